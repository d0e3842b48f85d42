"""Fill the missing samples of curves."""

from __future__ import annotations

import numpy as np

from xsmooth.core.curves import Array, Curves
from xsmooth.reconstruction.evaluate import Targets, evaluate
from xsmooth.reconstruction.model import Model


def fill(
    curves: Curves, model: Model, wanted: Array | None, extrapolate: bool, stderr: bool
) -> tuple[Array, Array]:
    """The curves with their gaps filled, only where `wanted` if given, and standard errors."""
    known = np.array(curves.values, np.float64, order="C")
    valid = np.isfinite(known)
    known[np.isinf(known)] = np.nan
    places = curves.explicit_positions()
    if wanted is not None:
        places = np.where(wanted, places, np.nan)
    values, errors = evaluate(curves, model, Targets.points(places, extrapolate), stderr, known)
    return values, np.where(valid, model.noise[:, None], errors) if stderr else errors


def within_limits(values: Array, places: Array, limit: int | None, max_gap: float | None) -> Array:
    """Which samples are at most `limit` into a gap, and in one no longer than `max_gap`.

    As in xarray, a gap is measured between the valid samples around it, or to the end of the
    axis. `places` is (sample,) and ascending, or (curve, sample) in any order.
    """
    order = None
    if places.ndim == 2:
        places = np.where(np.isfinite(places), places, np.nan)
        order = np.argsort(places, axis=1)
        values, places = (np.take_along_axis(part, order, axis=1) for part in (values, places))
    places = np.broadcast_to(places, values.shape)
    placed = np.isfinite(places)
    valid, column = np.isfinite(values) & placed, np.arange(values.shape[1])
    last = placed.sum(axis=1, keepdims=True) - 1
    before = np.maximum.accumulate(np.where(valid, column, -1), axis=1)
    after = np.minimum.accumulate(np.where(valid, column, last)[:, ::-1], axis=1)[:, ::-1]
    wanted = np.ones(values.shape, np.bool_)
    if limit is not None:
        wanted &= np.where(before >= 0, column - before, after - column) <= limit
    if max_gap is not None:
        start, end = (np.take_along_axis(places, i.clip(0), axis=1) for i in (before, after))
        wanted &= end - start <= max_gap
    if order is not None:
        np.put_along_axis(wanted, order, wanted.copy(), axis=1)
    return wanted
