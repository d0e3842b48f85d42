"""Check single arguments. Each error names the argument, its value and what is allowed."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """`value` as an int from `low` to `high`."""
    whole = isinstance(value, numbers.Integral) or (
        isinstance(value, numbers.Real) and float(value).is_integer()
    )
    if isinstance(value, bool) or not whole or not low <= value <= high:
        limits = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be a whole number {limits}, got {value!r}")
    return int(value)


def between(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """`value` as a float strictly between `low` and `high`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not low < float(value) < high
    ):
        limits = f"above {low}" if high == math.inf else f"between {low} and {high}"
        raise ValueError(f"{name} must be a number {limits}, got {value!r}")
    return float(value)


def choice(name: str, value: Any, allowed: tuple[str, ...]) -> str:
    """`value` as one of the `allowed` words."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name}={value!r} is not one of {', '.join(map(repr, allowed))}")
    return str(value)


def switch(name: str, value: Any) -> bool:
    """`value` as True or False. Numbers and text are refused, since they may mean more."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def as_list(name: str, value: Any, most: int) -> list[Any]:
    """One value or several, as a list of at `most` that many. Text is one value."""
    if isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        return [value]
    # One more than is allowed is enough to refuse, however long the iterable is.
    listed = list(islice(value, most + 1))
    if len(listed) > most:
        raise ValueError(f"{name} takes at most {most} values")
    return listed
