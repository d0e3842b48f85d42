"""Recognise regular grids, and the cells around the points of any grid."""

from __future__ import annotations

import numpy as np

from xsmooth.core.curves import Array, tolerance


def snap(distance: Array, rounding: float) -> tuple[float, Array | None]:
    """The typical step of ascending distances from 0, and the distances in that unit.

    They are whole numbers if all lie on a regular grid, and None if they also fill it.
    """
    gaps = np.diff(distance)
    unit = gaps[gaps < 1.5 * gaps.min()].mean()
    whole = np.concatenate([[0.0], np.cumsum(np.rint(gaps / unit))])
    step = distance[-1] / whole[-1]
    filled = len(distance) / (whole[-1] + 1)
    # Any positions lie near some very fine grid, so that alone proves nothing.
    if filled > 1e-4 and (np.abs(distance / step - whole) <= tolerance(rounding / step)).all():
        return float(step), None if filled == 1 else whole
    step = distance[-1] / len(gaps)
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
