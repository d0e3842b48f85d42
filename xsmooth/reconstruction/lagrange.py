"""Piecewise Lagrange polynomials, as in section 4 of Blanke and Vial (2014).

Interval j runs from sample j to sample j + 1. Interval -1 and the last lie outside the samples.
"""

from __future__ import annotations

from xsmooth.core.compilation import strict_kernel
from xsmooth.core.curves import Array

# The slope between samples this close, as a share of the interval, is mostly rounding.
_COINCIDENT = 1e-4


@strict_kernel
def bracket(line: Array, j: int, index: Array) -> tuple[int, float]:
    """Start `index` with the samples that bound interval `j`: their number, and a local step."""
    last = len(line) - 1
    if 0 <= j < last:
        index[0], index[1] = j, j + 1
        return 2, line[j + 1] - line[j]
    index[0] = max(j, 0)
    steps = min(last, 4)
    if steps == 0:
        return 1, 1.0
    return 1, (line[steps] - line[0] if j < 0 else line[last] - line[last - steps]) / steps


@strict_kernel
def piece(line: Array, j: int, degree: int, count: int, step: float, index: Array) -> int:
    """Add the other samples of the piece that holds interval `j`, and count them all.

    Intervals left over at the end take the polynomial through the last samples.
    """
    last = len(line) - 1
    start = max(min(max(j, 0) // degree * degree, last - degree), 0)
    low, high = index[0], index[count - 1]
    for i in range(low - 1, start - 1, -1):
        if line[low] - line[i] > _COINCIDENT * step:
            index[count] = low = i
            count += 1
    for i in range(high + 1, min(start + degree, last) + 1):
        if line[i] - line[high] > _COINCIDENT * step:
            index[count] = high = i
            count += 1
    return count


@strict_kernel
def basis(places: Array, count: int, i: int, at: float) -> float:
    """The polynomial that is 1 at `places[i]` and 0 at the rest of the first `count` places."""
    above = below = 1.0
    for k in range(count):
        if k != i:
            above *= at - places[k]
            below *= places[i] - places[k]
    return above / below


@strict_kernel
def next_term(
    line: Array, values: Array, index: Array, places: Array, count: int, step: float
) -> float:
    """How far one more sample would move the polynomial in mid-interval; 0 if there is none."""
    low, high = index[0], index[0]
    for i in range(count):
        low, high = min(low, index[i]), max(high, index[i])
    extra = high + 1 if high + 1 < len(line) else low - 1
    if extra < 0:
        return 0.0
    at = (line[extra] - line[index[0]]) / step
    miss, factor = values[extra] - values[index[0]], 1.0
    for i in range(count):
        miss -= basis(places, count, i, at) * (values[index[i]] - values[index[0]])
        factor *= (0.5 - places[i]) / (at - places[i])
    return abs(miss * factor)
