"""The options of an estimate, checked once and passed inward."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from xsmooth.estimators import METHODS, Method

#: An estimate needs this many windows at the largest dilation.
MIN_WINDOWS = 8
#: Beyond this, differences of float64 values are rounding error on all but the shortest curves.
MAX_DERIVATIVES = 10
_ALWAYS_USED = ("method", "derivatives", "max_derivatives", "confidence")


class _Default(tuple):
    """Reads as a plain tuple in a signature, but shows that the caller passed nothing."""


DEFAULT_DILATIONS: tuple[int, ...] = _Default((1, 4))


@dataclass(frozen=True)
class Options:
    """See `xsmooth.estimate` for the meaning of each."""

    method: str = "variation"
    derivatives: int | None = None
    max_derivatives: int = 4
    p: int = 2
    confidence: float = 0.95
    dilations: tuple[int, ...] = DEFAULT_DILATIONS
    threshold: float | None = None
    detector: str = "variation"
    noise: bool = False
    sampling: str = "point"

    @property
    def tested_orders(self) -> range:
        """The orders of difference to try, in turn."""
        if self.derivatives is not None:
            return range(self.derivatives + self.p, self.derivatives + self.p + 1)
        return range(2, self.max_derivatives + 3)

    @property
    def needed_orders(self) -> range:
        """Every order that an estimate may come from."""
        tested = self.tested_orders
        return tested if self.derivatives is not None else range(self.p, tested.stop)

    def points_for(self, order: int) -> int:
        """The valid points that an estimate from differences of this order needs."""
        return order * self.dilations[-1] + MIN_WINDOWS

    @property
    def estimator(self) -> Method:
        """The method's entry in the table."""
        return METHODS[self.method]

    @property
    def min_points(self) -> int:
        """The valid points below which the method can say nothing."""
        if self.estimator.min_points and self.derivatives is None:
            return self.estimator.min_points
        return self.points_for(self.tested_orders[0])

    def attrs(self) -> dict[str, Any]:
        """The options in use, as strings and numbers that any file format stores."""
        values = {name: getattr(self, name) for name in (*_ALWAYS_USED, *self.estimator.options)}
        if "dilations" in values:
            values["dilations"] = " ".join(map(str, self.dilations))
        if "noise" in values:
            values["noise"] = int(self.noise)
        return {name: value for name, value in values.items() if value is not None}


def check_options(**given: Any) -> Options:
    """Options from a user's arguments, or an error that names the argument and the fix."""
    names = [field.name for field in fields(Options)]
    for name in given.keys() - names:
        raise TypeError(f"unknown option {name!r}; the options are {', '.join(names)}")
    raw = Options(**given)
    method = METHODS[_choice("method", raw.method, tuple(METHODS))]
    if not isinstance(raw.noise, bool | np.bool_):
        raise TypeError(f"noise must be True or False, got {raw.noise!r}; its size is estimated")
    options = Options(
        method=str(raw.method),
        derivatives=None
        if raw.derivatives is None
        else whole_number("derivatives", raw.derivatives, 0, MAX_DERIVATIVES),
        max_derivatives=whole_number("max_derivatives", raw.max_derivatives, 0, MAX_DERIVATIVES),
        p=whole_number("p", raw.p, 1, 2),
        confidence=_between("confidence", raw.confidence, 0, 1),
        dilations=_dilations(raw.dilations, raw.method),
        threshold=None if raw.threshold is None else _between("threshold", raw.threshold, 0),
        detector=_choice("detector", raw.detector, ("variation", "lagrange")),
        noise=bool(raw.noise),
        sampling=_choice("sampling", raw.sampling, ("point", "mean")),
    )
    default = Options(dilations=method.dilations)
    for name in names:
        value = getattr(options, name)
        if name not in (*_ALWAYS_USED, *method.options) and value != getattr(default, name):
            users = " or ".join(repr(key) for key, m in METHODS.items() if name in m.options)
            raise ValueError(
                f"method={options.method!r} does not use {name}={value!r}; leave it out, or "
                f"choose method={users}"
            )
    if options.derivatives is not None and (options.threshold or options.detector != "variation"):
        raise ValueError(
            f"threshold and detector find the derivatives, but derivatives={options.derivatives} "
            "is given; leave one or the other out"
        )
    return options


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """`value` as an int from `low` to `high`."""
    whole = isinstance(value, numbers.Real) and float(value).is_integer()
    if isinstance(value, bool) or not whole or not low <= value <= high:
        limits = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be a whole number {limits}, got {value!r}")
    return int(value)


def _between(name: str, value: Any, low: float, high: float = math.inf) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not low < float(value) < high
    ):
        limits = f"above {low}" if high == math.inf else f"between {low} and {high}"
        raise ValueError(f"{name} must be a number {limits}, got {value!r}")
    return float(value)


def _choice(name: str, value: Any, allowed: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name}={value!r} is not one of {', '.join(map(repr, allowed))}")
    return str(value)


def _dilations(given: Any, method: str) -> tuple[int, ...]:
    if given is DEFAULT_DILATIONS or given is None:
        return METHODS[method].dilations
    listed = list(given) if isinstance(given, Iterable) else [given]
    values = tuple(whole_number("each of dilations", value, 1) for value in listed)
    many = METHODS[method].regression
    if len(values) < 2 or (len(values) > 2 and not many) or sorted(set(values)) != list(values):
        raise ValueError(
            f"method={method!r} needs two {'or more ' * many}increasing dilations, such as "
            f"{METHODS[method].dilations}; got {given!r}"
        )
    return values
