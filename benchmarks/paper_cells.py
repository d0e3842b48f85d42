"""A printed number beside two of ours, and the Monte Carlo error of the comparison."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tests.paper_printed import PATHS

#: Standard errors beyond which a cell is marked. At 2, chance would mark a dozen cells.
LIMIT = 3
_RESAMPLES = 200


@dataclass(frozen=True)
class Cell:
    """`values` are ours and the replica's; `errors` those of their differences from `paper`."""

    paper: float
    values: tuple[float, ...]
    errors: tuple[float, ...]
    digits: int

    def beyond(self, limit: float = LIMIT) -> list[bool]:
        """Whether each value is off by more than `limit` errors and the paper's rounding."""
        return [
            abs(value - self.paper) > limit * error + 0.5 * 10**-self.digits
            for value, error in zip(self.values, self.errors, strict=True)
        ]

    def __str__(self) -> str:
        paper, *ours = (f"{number:z.{self.digits}f}" for number in (self.paper, *self.values))
        if set(ours) == {paper} and self.paper in (0, 1):
            return paper
        marked = [f"**{s}**" if far else s for s, far in zip(ours, self.beyond(), strict=True)]
        digits = self.digits + (round(self.errors[0], self.digits) == 0)
        return f"{' / '.join([paper, *marked])} ±{self.errors[0]:.{digits}f}"


def share(paper: float, events: list[np.ndarray]) -> Cell:
    """How often each of `events` holds. The error is that of a test of two proportions."""
    errors = []
    for event in events:
        pooled = (event.sum() + paper * PATHS) / (len(event) + PATHS)
        errors.append(np.sqrt(pooled * (1 - pooled) * (1 / len(event) + 1 / PATHS)))
    return Cell(paper, tuple(event.mean() for event in events), tuple(errors), 3)


def statistics(
    paper: tuple[float, ...],
    samples: list[np.ndarray],
    measure: Callable[[np.ndarray], tuple[float, ...]],
    digits: int,
) -> list[Cell]:
    """`measure` of each (path, ...) sample. The errors come from resampling the paper's size."""
    rng = np.random.default_rng(0)
    values, errors = [], []
    for sample in samples:
        values.append(np.array(measure(sample)))
        again = [measure(rng.choice(sample, PATHS)) for _ in range(_RESAMPLES)]
        variance = np.mean((again - values[-1]) ** 2, axis=0)
        errors.append(np.sqrt(variance * (1 + PATHS / len(sample))))
    columns = zip(paper, np.transpose(values), np.transpose(errors), strict=True)
    return [Cell(printed, tuple(value), tuple(error), digits) for printed, value, error in columns]
