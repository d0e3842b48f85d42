"""Find the gaps that targets lie in, and those that may be bridged."""

from __future__ import annotations

import numpy as np

from xsmooth.core.compilation import strict_kernel
from xsmooth.core.curves import Array, Packed, read_only
from xsmooth.reconstruction.sweep import locate


def preceding(packed: Packed, at: Array) -> Array:
    """(curve, place) the last sample not after each of (1 or curve, place) positions, or -1."""
    out = np.empty((len(packed.count), at.shape[1]), np.int64)
    _preceding(packed.positions, packed.count, read_only(at), out)
    return out


@strict_kernel
def _preceding(positions: Array, count: Array, at: Array, out: Array) -> None:
    for row in range(len(count)):
        line, own, j = positions[row, : count[row]], at[min(row, len(at) - 1)], -1
        for t in range(len(own)):
            out[row, t] = j = locate(line, own[t], j)


def in_short_gaps(packed: Packed, at: Array, max_gap: float) -> Array:
    """(curve, place) whether each place is on a valid sample, or in a gap up to `max_gap` long.

    Beyond the ends of a curve, the gap runs from its outermost sample to the place.
    """
    left, last = preceding(packed, at), np.maximum(packed.count[:, None] - 1, 0)
    low, high = (np.take_along_axis(packed.positions, k.clip(0, last), 1) for k in (left, left + 1))
    with np.errstate(all="ignore"):  # the positions of an empty curve are undefined
        return (at == low) | (np.maximum(high, at) - np.minimum(low, at) <= max_gap)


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
