"""Sums over a stack of curves that can be taken block by block, and then added up."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xsmooth.core.curves import Array


@dataclass(frozen=True)
class Scatter:
    """The weighted mean of some complete curves, and their sums of products about it.

    The sums are ``rows.T @ rows + products``. They stay rows while those take less room.
    """

    weight: float
    mean: Array
    rows: Array
    products: Array | float = 0.0

    @classmethod
    def of(cls, values: Array, weights: Array) -> Scatter:
        """Of at least one (curve, sample) curve."""
        mean = weights @ values / weights.sum()
        return cls(weights.sum(), mean, (values - mean) * np.sqrt(weights)[:, None])._compact()

    def __add__(self, other: Scatter) -> Scatter:
        weight, shift = self.weight + other.weight, other.mean - self.mean
        between = shift * np.sqrt(self.weight * other.weight / weight)
        mean = self.mean + shift * (other.weight / weight)
        rows = np.vstack([self.rows, other.rows, between])
        return Scatter(weight, mean, rows, self.products + other.products)._compact()

    def _compact(self) -> Scatter:
        if len(self.rows) <= len(self.mean):
            return self
        products = self.rows.T @ self.rows + self.products
        return Scatter(self.weight, self.mean, np.empty((0, len(self.mean))), products)

    def root(self) -> Array:
        """At most as many rows as there are samples, with the same sums of products."""
        from scipy.linalg import lapack

        if np.ndim(self.products) == 0:
            return self.rows
        products = self.rows.T @ self.rows + self.products
        size = np.sqrt(np.diag(products))
        size[size == 0] = 1
        factor, order, rank, _ = lapack.dpstrf(products / size / size[:, None])
        return np.triu(factor[:rank])[:, np.argsort(order)] * size


@dataclass(frozen=True)
class Totals:
    """All that is kept of a stack's curves, over one segment of the axis."""

    count: int
    scatter: Scatter  #: of the curves with their gaps filled
    seen: Array  #: at each sample, the weights of the curves that have it
    given: Array  #: and the weighted sum of the variances that the user gave for them
    positions: Array  #: (2, sample) the lowest and the highest position of each sample
    wiggles: Array  #: the sum of the logarithms of the curves' wiggles, and of weighted squares
    loudest: float  #: the largest of those wiggles
    gaps: bool

    def __add__(self, other: Totals) -> Totals:
        low = np.fmin(self.positions[0], other.positions[0])
        high = np.fmax(self.positions[1], other.positions[1])
        return Totals(
            self.count + other.count,
            self.scatter + other.scatter,
            self.seen + other.seen,
            self.given + other.given,
            np.array([low, high]),
            self.wiggles + other.wiggles,
            max(self.loudest, other.loudest),
            self.gaps or other.gaps,
        )
