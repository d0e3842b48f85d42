"""Which differences to take, and how their squares are grouped into blocks."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xsmooth.numerics.curves import Array
from xsmooth.numerics.jit import kernel


@dataclass(frozen=True)
class Stencil:
    """Differences of one order at ascending dilations, of point samples or of interval means.

    The window of dilation `d` centred on valid point `c` starts at `c - order * d // 2`.
    """

    order: int
    dilations: tuple[int, ...]
    means: bool = False

    @property
    def reach(self) -> int:
        """Steps between the ends of the widest window."""
        return self.order * self.dilations[-1]

    @property
    def lowest(self) -> float:
        """The smoothness below which the power-law model does not exist."""
        return -1.0 if self.means else 0.0

    @property
    def nodes(self) -> Array:
        """The values of smoothness at which weights are tabulated.

        Both ends, and odd eighths between: those avoid the poles at whole numbers, and make
        each power of a distance the previous one times a square root.
        """
        inner = np.arange(self.lowest + 0.125, self.order, 0.25)
        return np.concatenate([[self.lowest], inner, [self.order]])

    @property
    def binomials(self) -> tuple[float, ...]:
        """The finite difference's coefficients for all points but the first.

        They multiply each point's distance from the first, which is exact where values are
        close, so that a large offset costs nothing.
        """
        r = self.order
        return tuple(float((-1) ** (r - i) * math.comb(r, i)) for i in range(1, r + 1))

    def windows(self, n_obs: Array) -> Array:
        """(curve, dilation) windows in curves of `n_obs` valid points."""
        return n_obs[:, None] - self.order * np.array(self.dilations)


class Tally(NamedTuple):
    """What is known of each curve apart from its differences."""

    n_obs: Array  #: valid points
    ties: Array  #: valid points equal to the one before
    peak: Array  #: largest absolute value
    crowding: Array  #: sum over blocks of the squared number of valid points

    @classmethod
    def zeros(cls, count: int) -> Tally:
        """The tally of curves with no points."""
        return cls(*(np.zeros(count, kind) for kind in ("i8", "i8", "f8", "f8")))

    def take(self, rows: Array) -> Tally:
        """The tally of some of the curves."""
        return Tally(*(part[rows] for part in self))

    def join(self, other: Tally) -> Tally:
        """The tally of two stretches of the same curves that share no block."""
        return Tally(
            self.n_obs + other.n_obs,
            self.ties + other.ties,
            np.maximum(self.peak, other.peak),
            self.crowding + other.crowding,
        )


def block_length(samples: int, dilation: int) -> int:
    """Samples in each of the blocks whose spread gives the interval.

    Long enough that blocks are nearly independent. Capped, rather than a share of the curve,
    so that the summary of a chunk has to keep only a few points near its ends.
    """
    return min(max(samples // 32, 1), dilation) * 8


compiled_block_length = kernel(block_length)
