"""Plain divided differences of packed curves."""

from __future__ import annotations

import numpy as np

from xsmooth.core.compilation import strict_kernel
from xsmooth.core.curves import Array, Packed


def divided(packed: Packed, order: int, dilation: int) -> Array:
    """(curve, point) difference of the window that starts at each point; NaN where none does."""
    out = packed.values.copy()
    _recur(out, packed.positions, packed.usable, order, dilation)
    return out


def mean_of_windows(terms: Array, packed: Packed, reach: int) -> Array:
    """The mean of (curve, point) `terms` over the points that start a window; NaN if none does."""
    windows = packed.usable - reach
    inside = np.arange(terms.shape[1]) < windows[:, None]
    return np.sum(terms, axis=1, where=inside) / np.where(windows > 0, windows, np.nan)


@strict_kernel
def _recur(table: Array, positions: Array, sizes: Array, order: int, dilation: int) -> None:
    for curve in range(len(table)):
        row, line = table[curve], positions[curve]
        for level in range(1, order + 1):
            ahead, far = row[dilation:], line[level * dilation :]
            for k in range(sizes[curve] - level * dilation):
                row[k] = (ahead[k] - row[k]) / (far[k] - line[k])
        for k in range(max(sizes[curve] - order * dilation, 0), len(row)):
            row[k] = np.nan
