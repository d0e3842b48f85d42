"""Recognise regular grids, and the cells around the points of any grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xsmooth.core.curves import Array, tolerance


class Grids(NamedTuple):
    """The regular grid nearest to each of some rows of positions."""

    step: Array  #: (row,)
    counts: Array  #: (row, sample) whole steps from the first sample
    furthest: Array  #: (row,) how far any sample lies from the grid, in steps
    fits: Array  #: (row,) whether every sample lies on the grid, to within rounding


def nearest_grids(distances: Array, rounding: Array | float) -> Grids:
    """The grids of (row, sample) distances that ascend from 0, with any NaN last.

    `rounding` is how far storage may have moved the labels of each row. A grid may have gaps.
    """
    gaps = np.diff(distances)
    counts = np.zeros(distances.shape)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        single = gaps < 1.5 * np.fmin.reduce(gaps, axis=1, keepdims=True)
        unit = np.sum(gaps, axis=1, where=single) / single.sum(axis=1)
        np.cumsum(np.rint(gaps / unit[:, None]), axis=1, out=counts[:, 1:])
        last = np.fmax.reduce(counts, axis=1)
        step = np.fmax.reduce(distances, axis=1) / last
        furthest = np.fmax.reduce(np.abs(distances / step[:, None] - counts), axis=1)
        # Any positions lie near some very fine grid, so that alone proves nothing.
        filled = (last > 0) & (np.isfinite(distances).sum(axis=1) > 1e-4 * (last + 1))
        return Grids(step, counts, furthest, filled & (furthest <= tolerance(rounding / step)))


def snap(distance: Array, rounding: float) -> tuple[float, Array | None]:
    """The typical step of ascending distances from 0, and the distances in that unit.

    They are whole numbers if all lie on a regular grid, and None if they also fill it.
    """
    (step,), (counts,), _, (fits,) = nearest_grids(distance[None], rounding)
    if fits:
        return float(step), None if counts[-1] == len(counts) - 1 else counts
    step = distance[-1] / (len(distance) - 1)
    return float(step), distance / step


def midpoint_bounds(positions: Array) -> Array:
    """(..., sample, 2) cells that meet halfway between positions, given in any order, with NaN."""
    order = np.argsort(positions, axis=-1)
    ascending = np.take_along_axis(positions, order, axis=-1)
    half = np.diff(ascending, axis=-1, prepend=np.nan, append=np.nan) / 2
    below, above = half[..., :-1], half[..., 1:]
    edges = (
        ascending - np.where(np.isnan(below), above, below),
        ascending + np.where(np.isnan(above), below, above),
    )
    bounds = np.empty((*positions.shape, 2))
    for side, edge in enumerate(edges):
        np.put_along_axis(bounds[..., side], order, edge, axis=-1)
    return bounds
