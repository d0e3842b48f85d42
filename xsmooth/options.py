"""The options of an estimate, checked once and passed inward."""

from __future__ import annotations

from dataclasses import dataclass

#: An estimate needs this many windows at the largest dilation.
MIN_WINDOWS = 8


@dataclass(frozen=True)
class Options:
    """See `xsmooth.estimate` for the meaning of each."""

    method: str = "variation"
    derivatives: int | None = None
    max_derivatives: int = 4
    p: int = 2
    confidence: float = 0.95
    dilations: tuple[int, ...] = (1, 4)
    threshold: float | None = None
    detector: str = "variation"
    noise: bool = False
    sampling: str = "point"
