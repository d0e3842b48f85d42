"""Estimators of smoothness: arrays in, one record per curve out.

To add one, write a module with `fit(curves, options) -> records` and list it in `METHODS`.
"""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Method:
    """What the rest of the package needs to know of an estimator."""

    module: str
    options: tuple[str, ...]  #: those it uses, beyond `derivatives`, its limit and `confidence`
    dilations: tuple[int, ...] = (1, 4)
    regression: bool = False  #: takes more than two dilations
    equation: bool = False  #: has `summaries`, so pooling solves one equation for all curves
    additive: bool = False  #: its sums add along a curve, so chunks merge and windows overlap
    min_points: int | None = None  #: if it says something from fewer than an estimate needs

    def load(self) -> Any:
        """The estimator's module."""
        return importlib.import_module(f"{__name__}.{self.module}")


_SCALES = ("p", "dilations")
METHODS = {
    "variation": Method("variation", (*_SCALES, "sampling"), equation=True, additive=True),
    "kent-wood": Method(
        "variation",
        (*_SCALES, "sampling"),
        dilations=(1, 2, 3, 4),
        regression=True,
        equation=True,
        additive=True,
    ),
    "median": Method("median", (*_SCALES, "sampling"), equation=True),
    "blanke-vial": Method("blanke_vial", (*_SCALES, "threshold", "detector"), min_points=10),
    "likelihood": Method("likelihood", ("noise",)),
}
