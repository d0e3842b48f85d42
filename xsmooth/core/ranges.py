"""Sums and maxima over many overlapping ranges, at a cost that ignores the overlap."""

from __future__ import annotations

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array, read_only

#: Ranges that cover each point no more often than this, on average, are simply added up.
_LITTLE_OVERLAP = 4


def over_ranges(table: Array, starts: Array, stops: Array, *, maximum: bool = False) -> Array:
    """(curve, range, ...) totals of a (curve, point, ...) table, or maxima if none is negative.

    `starts` and `stops` are (curve, range), and neither may fall along a row. Empty ranges give
    0. Nothing is subtracted, so a huge term cannot spoil ranges that do not hold it.
    """
    flat = table.reshape(*table.shape[:2], -1)
    out = np.zeros((*starts.shape, flat.shape[2]))
    if np.sum(stops - starts) <= _LITTLE_OVERLAP * table.shape[0] * table.shape[1]:
        _one_by_one(read_only(flat), read_only(starts), read_only(stops), maximum, out)
    else:
        flat = read_only(flat.astype(np.float64, copy=False))
        _two_stacks(flat, read_only(starts), read_only(stops), maximum, out)
    return out.reshape(*starts.shape, *table.shape[2:])


@kernel
def _one_by_one(table: Array, starts: Array, stops: Array, maximum: bool, out: Array) -> None:
    for curve in range(len(table)):
        for w in range(starts.shape[1]):
            for point in range(starts[curve, w], stops[curve, w]):
                for j in range(table.shape[2]):
                    a, b = out[curve, w, j], np.float64(table[curve, np.uint64(point), j])
                    out[curve, w, j] = (a if a > b else b) if maximum else a + b


@kernel
def _two_stacks(table: Array, starts: Array, stops: Array, maximum: bool, out: Array) -> None:
    """Each range is a stored suffix up to a pivot, and a running total from the pivot on."""
    columns = table.shape[2]
    suffix = np.empty((table.shape[1] + 1, columns))
    running = np.empty(columns)
    for curve in range(len(table)):
        pivot = reached = 0
        for w in range(starts.shape[1]):
            start, stop = starts[curve, w], stops[curve, w]
            if stop <= start:
                continue
            if start >= pivot:
                pivot = reached = stop
                for j in range(columns):
                    suffix[stop, j] = running[j] = 0.0
                for i in range(stop - 1, start - 1, -1):
                    for j in range(columns):
                        a, b = suffix[i + 1, j], table[curve, i, j]
                        suffix[i, j] = max(a, b) if maximum else a + b
            for i in range(reached, stop):
                for j in range(columns):
                    a, b = running[j], table[curve, i, j]
                    running[j] = max(a, b) if maximum else a + b
            reached = stop
            for j in range(columns):
                a, b = suffix[start, j], running[j]
                out[curve, w, j] = max(a, b) if maximum else a + b
