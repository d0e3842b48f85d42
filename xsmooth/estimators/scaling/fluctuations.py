"""Measure the fluctuations of a stack of curves at several lengths."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xsmooth.core.curves import Array, Curves
from xsmooth.core.near_grid import near_grid
from xsmooth.estimators.scaling import theory
from xsmooth.estimators.scaling.boxes import Boxes, Samples

#: The finest octaves are always measured: they show whether the values behave like points.
FINEST = 5
#: A length needs this many fluctuations.
MIN_FLUCTUATIONS = 6


class Group(NamedTuple):
    """Some `rows` of a stack that have the same valid samples."""

    rows: Array
    values: Array  #: (sample, row)
    samples: Samples

    def take(self, kept: Array) -> Group:
        """Some of the curves."""
        return self._replace(rows=self.rows[kept], values=self.values.compress(kept, axis=1))


class Fluctuations(NamedTuple):
    """Of one group. Lengths are the `FINEST` octaves of its step, then those asked for."""

    order: int
    lengths: Array  #: (length,) in steps, whole on a grid
    counts: Array  #: (length,) as many fluctuations of equal weight; 0 if there are too few
    excess: Array  #: (2, length, node) see `theory.excess`
    covariance: Array  #: (length, length, node) of `logs`, for a Gaussian power law
    logs: Array  #: (curve, length) of the mean squares, and 0 where there are too few
    shares: Array  #: (curve, length, segment) of the sum of squares, less those expected
    kurtosis: Array  #: (curve, length)


def groups(curves: Curves, rows: Array, n_obs: Array) -> Iterator[Group]:
    """Groups that hold each of `rows` once. The fullest curves on a shared axis go together."""
    if not curves.shared:
        packed = curves.take(rows).packed(normalise=False)
        for i, (row, count) in enumerate(zip(rows, packed.count, strict=True)):
            bounds = None if curves.bounds is None else curves.bounds[row][packed.source[i, :count]]
            samples = samples_at(packed.positions[i, :count], bounds)
            yield Group(rows[i : i + 1], packed.values[i, :count, None].copy(), samples)
        return
    samples = samples_at(curves.explicit_positions(), curves.bounds)
    while rows.size:
        columns = np.flatnonzero(np.isfinite(curves.values[rows[n_obs[rows].argmax()]]))
        fullest = rows[n_obs[rows] == len(columns)]
        values = (curves if len(fullest) == len(curves) else curves.take(fullest)).values.T
        if len(columns) < curves.length:
            values = values[columns]
            same = np.isfinite(values).all(axis=0)
            values, fullest = values[:, same], fullest[same]
        yield Group(fullest, np.array(values, order="C"), samples.take(columns))
        rows = np.setdiff1d(rows, fullest, assume_unique=True)


def samples_at(positions: Array, bounds: Array | None) -> Samples:
    """Ascending positions, in steps of their grid, or else of their median spacing."""
    grid, widths = near_grid(positions, bounds), np.zeros(len(positions))
    step = float(np.median(np.diff(positions))) if grid is None else grid.step
    steps = (positions - positions[0]) / step + 0.5
    if grid is not None:
        return Samples(
            grid.nodes + 0.5, grid.nodes + 0.5 if grid.exact else steps, widths, step, True
        )
    if bounds is not None:
        widths = (bounds[:, 1] - bounds[:, 0]) / step
    return Samples(steps, steps, widths, step, False)


def measure(group: Group, asked: Array, order: int) -> Fluctuations:
    """At the lengths `asked`, which are in the units of `Curves.positions`."""
    samples, values = group.samples, group.values
    lengths = np.concatenate([2.0 ** np.arange(FINEST), asked / samples.step])
    lengths = np.floor(lengths + 0.501) if samples.on_grid else lengths.round(9)
    distinct, index = np.unique(lengths, return_inverse=True)
    # Fourth powers must neither overflow nor vanish, whatever the unit.
    sizes = np.ptp(values[:: max(len(values) // 64, 1)], axis=0).astype(np.float64)
    sizes = sizes if sizes.all() else np.ptp(values, axis=0).astype(np.float64)
    parts = [_at_length(group, 1 / sizes, length, order) for length in distinct]
    cells, strides, counts, products, logs, shares, kurtosis = map(
        np.array, zip(*parts, strict=True)
    )
    excess = theory.excess(products, cells, distinct, samples.on_grid, order)
    usable = (counts >= MIN_FLUCTUATIONS) & np.isfinite(excess).all(axis=(0, 2))
    excess[:, ~usable] = logs[~usable] = shares[~usable] = kurtosis[~usable] = counts[~usable] = 0
    logs[usable] += 2 * np.log(sizes)
    covariance = theory.log_covariance(order, distinct, strides, counts)
    by_curve = (np.moveaxis(part[index], -1, 0) for part in (logs, shares, kurtosis))
    return Fluctuations(
        order, lengths, counts[index], excess[:, index], covariance[np.ix_(index, index)], *by_curve
    )


def _at_length(
    group: Group, factors: Array, length: float, order: int
) -> tuple[Array | float, ...]:
    """The entries of `Fluctuations` at one length, with the curves on the last axis."""
    # A box shorter than a step of the grid holds nothing, like one that is longer than the curve.
    length = length or 2 * group.samples.places[-1] + 8
    boxes = Boxes.along(group.samples, length, order)
    squares, fourths, weights = boxes.sum_squares(group.values, factors)
    total, weight = squares.sum(axis=0), weights.sum()
    count = weight**2 / np.sum(boxes.weights**2)
    return (
        boxes.cells,
        boxes.stride / boxes.cells,
        count if weight else 0.0,
        boxes.products / weight,
        np.log(total / weight),
        squares / total - weights[:, None] / weight,
        count * fourths / total**2,
    )
