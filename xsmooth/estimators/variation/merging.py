"""Merge interval means into wider boxes, as wide dilations need.

Means over short intervals far apart are nearly uncorrelated for any smoothness below 0, so their
differences cannot tell one such smoothness from another. Means over boxes that touch can.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from xsmooth.core.curves import Array, Curves
from xsmooth.options import Options


def box_width(options: Options) -> int:
    """The samples that are merged into one box."""
    return options.dilations[0] if options.sampling == "mean" else 1


def box_dilations(options: Options) -> tuple[int, ...]:
    """The dilations as the nearest whole numbers of boxes. Only the finest becomes 1."""
    width = box_width(options)
    if width == 1:
        return options.dilations
    return (1, *sorted({max(round(d / width), 2) for d in options.dilations[1:]}))


def merged(curves: Curves, width: int) -> Curves:
    """The means over boxes of `width` samples. Samples left over at the end make no box."""
    values, bounds = curves.values, _bounds(curves)
    if not curves.shared:
        ascending = np.argsort(bounds[..., 0], axis=1)  # missing positions go last
        values = np.take_along_axis(values, ascending, axis=1)
        bounds = np.take_along_axis(bounds, ascending[..., None], axis=1)
    values, centres = _by_box(values, width), _by_box(bounds.mean(axis=2), width)
    widths = np.nan_to_num(_by_box(np.diff(bounds)[..., 0], width))
    held = np.where(np.isfinite(values), widths, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        means = np.sum(np.where(held > 0, values, 0) * held, axis=2) / held.sum(axis=2)
        middle, spread = _centre_and_spread(centres, widths)
        if (held != widths).any():
            means += _for_missing(means, *_centre_and_spread(centres, held), middle, spread)
    if curves.positions is None or curves.length < width:
        return replace(curves, values=means, positions=None, bounds=None)
    # The interval with that centre and spread: where the intervals touch, it is their union.
    outline = (middle[..., None] + np.sqrt(3 * spread)[..., None] * [-1, 1]) / width
    if curves.shared:
        return replace(curves, values=means, positions=middle[0] / width, bounds=outline[0])
    middle[curves.packed().repeated] = 0  # these must still repeat a position, to be flagged
    return replace(curves, values=means, positions=middle / width, bounds=outline)


def _bounds(curves: Curves) -> Array:
    """(curve, sample, 2) bounds, with one row for all if they are shared."""
    bounds = curves.bounds
    if bounds is None:
        bounds = curves.explicit_positions()[..., None] + [-0.5, 0.5]
    return np.broadcast_to(bounds, (1 if curves.shared else len(curves), curves.length, 2))


def _by_box(table: Array, width: int) -> Array:
    """(row, box, sample in box) view of a (row, sample) table. One too short gives a NaN box."""
    count = table.shape[1] // width
    if not count:
        return np.full((len(table), 1, 1), np.nan)
    return table[:, : count * width].reshape(len(table), count, width)


def _centre_and_spread(centres: Array, widths: Array) -> tuple[Array, Array]:
    """(row, box) the mean and the variance of position, over each box's intervals together."""
    origin = centres[..., 0]
    offsets = np.where(widths > 0, centres - origin[..., None], 0)
    shares = widths / widths.sum(axis=2, keepdims=True)
    middle = np.sum(shares * offsets, axis=2)
    spread = np.sum(shares * ((offsets - middle[..., None]) ** 2 + widths**2 / 12), axis=2)
    return origin + middle, spread


def _for_missing(
    means: Array, centre: Array, spread: Array, full_centre: Array, full_spread: Array
) -> Array:
    """What to add to the mean of a box's valid samples, to stand for the whole box.

    Without it, the slope of a smooth curve would pass for noise. It is exact for the parabola
    that has the means of the box and of its two nearest neighbours with any samples.
    """
    valid = np.isfinite(means)
    count, rank = valid.sum(axis=1, keepdims=True), valid.cumsum(axis=1) - 1
    boxes = np.argsort(~valid, axis=1, kind="stable")
    before = np.where(rank > 0, rank - 1, 2)
    after = np.where(rank < count - 1, rank + 1, count - 3)

    def change_to(ranks: Array) -> tuple[Array, Array, Array]:
        """From each box to another: of the mean, and of the mean of x and of x**2 about it."""
        others = np.take_along_axis(boxes, ranks.clip(0, means.shape[1] - 1), axis=1)
        rise, shift, widening = (
            np.take_along_axis(table, others, axis=1) - table for table in (means, centre, spread)
        )
        return rise, shift, shift**2 + widening

    (y0, x0, xx0), (y1, x1, xx1) = change_to(before), change_to(after)
    slope, curvature = np.array([y0 * xx1 - y1 * xx0, x0 * y1 - x1 * y0]) / (x0 * xx1 - x1 * xx0)
    shift = full_centre - centre
    return np.where(count >= 3, slope * shift + curvature * (shift**2 + full_spread - spread), 0)
