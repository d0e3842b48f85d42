"""The rules that cannot overshoot: straight lines, and monotone cubics as in PCHIP."""

from __future__ import annotations

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array
from xsmooth.reconstruction.stretches import ON_SAMPLE, ORDINARY, Stretches


@kernel
def join(
    values: Array,
    positions: Array,
    count: Array,
    curved: bool,
    stretches: Stretches,
    out: Array,
    variances: Array,
) -> None:
    """Straight lines or monotone cubics, with the variances of Brownian motion.

    Both stay level beyond the ends.
    """
    for s in range(len(out)):
        row, left, right = stretches.row[s], stretches.left[s], stretches.right[s]
        left, right = right if left < 0 else left, left if right >= count[row] else right
        width, first, second = positions[row, right] - positions[row, left], 0.0, 0.0
        inverse, rise = 1 / width if width > 0 else 0.0, values[row, right] - values[row, left]
        if curved and width > 0:
            first, second = _bends(values, positions, row, count[row], left, right)
        for q in range(out.shape[1]):
            distance = stretches.at[s, q] - positions[row, left]
            u = distance * inverse
            out[s, q] = values[row, left] + u * (rise + (1 - u) * ((1 - u) * first - u * second))
            variances[s, q] = abs(distance) * (1 - u)


@kernel
def _bends(
    values: Array, positions: Array, row: int, count: int, left: int, right: int
) -> tuple[float, float]:
    """How far the tangents of Fritsch and Butland's monotone cubic miss the other end.

    At a share u of the way, that cubic is above the line by u (1 - u) ((1 - u) first - u second).
    """
    width, rise = (
        positions[row, right] - positions[row, left],
        values[row, right] - values[row, left],
    )
    first = second = 0.0
    if left > 0:
        step = (positions[row, left] - positions[row, left - 1]) / width
        first = _tangent(rise, values[row, left] - values[row, left - 1], step) - rise
    if right + 1 < count:
        step = (positions[row, right + 1] - positions[row, right]) / width
        second = _tangent(rise, values[row, right + 1] - values[row, right], step) - rise
    return first, second


@kernel
def _tangent(rise: float, beside: float, step: float) -> float:
    """A harmonic mean of the slopes over one unit and over `step`, or 0 at a turning point."""
    share = (1 + 2 * step) / (3 + 3 * step)
    mean = rise * (beside / (share * beside + (1 - share) * rise * step))
    return mean if (rise > 0 and beside > 0) or (rise < 0 and beside < 0) else 0.0


@kernel
def mix_in_ordinary(
    plain: Array,
    rest: Array,
    positions: Array,
    count: Array,
    nodes: Array,
    masses: Array,
    left: Array,
    kinds: Array,
    shares: Array,
    out: Array,
) -> None:
    """Mix the rules in ordinary intervals, copy the samples, and give NaN elsewhere.

    `shares` are each curve's of plain lines, lines, cubics and kriging. `out` starts as what
    kriging gives, where that has a share.
    """
    for row in range(len(out)):
        at, mass_of = nodes[min(row, len(nodes) - 1)], masses[min(row, len(masses) - 1)]
        of_plain, of_cubic = shares[row, 0], shares[row, 2]
        of_rest, of_kriging = shares[row, 1] + of_cubic, shares[row, 3]
        for t in range(out.shape[1]):
            j, m, total = left[row, t], min(t, len(mass_of) - 1), 0.0
            if kinds[row, t] == ORDINARY:
                start = of_plain * plain[row, j] + of_rest * rest[row, j]
                rise = of_plain * plain[row, j + 1] + of_rest * rest[row, j + 1] - start
                first = second = 0.0
                if of_cubic > 0:
                    first, second = _bends(rest, positions, row, count[row], j, j + 1)
                inverse = 1 / (positions[row, j + 1] - positions[row, j])
                for q in range(at.shape[1] if of_kriging < 1 else 0):
                    u = (at[t, q] - positions[row, j]) * inverse
                    bend = of_cubic * (1 - u) * ((1 - u) * first - u * second)
                    total += mass_of[m, q] * (start + u * (rise + bend))
                total += of_kriging * out[row, t] if of_kriging > 0 else 0.0
            elif kinds[row, t] == ON_SAMPLE:
                for q in range(at.shape[1]):
                    total += mass_of[m, q] * plain[row, j]
            else:
                total = np.nan
            out[row, t] = total
