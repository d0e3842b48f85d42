"""The types of the options of `estimate`, for users' editors and type checkers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, TypedDict

MethodName = Literal["variation", "kent-wood", "median", "blanke-vial", "likelihood"]
Detector = Literal["variation", "lagrange"]
Sampling = Literal["point", "mean"]


class EstimateOptions(TypedDict, total=False):
    """The options that `local` and `plot` hand on to `estimate`."""

    method: MethodName
    derivatives: int | None
    max_derivatives: int
    p: int
    confidence: float
    dilations: Sequence[int] | None
    threshold: float | None
    detector: Detector
    noise: bool
    sampling: Sampling
