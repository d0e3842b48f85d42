"""Merge interval means into wider boxes, as wide dilations need.

Means over short intervals far apart are nearly uncorrelated for any smoothness below 0, so their
differences cannot tell one such smoothness from another. Means over boxes that touch can.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xsmooth.core.curves import Array, Curves
from xsmooth.options import Options

#: By how much of itself a dilation may change to become a whole number of boxes.
_SLACK = 0.1


def box_width(options: Options) -> int:
    """The samples to merge: the finest dilation, or fewer if the others are not its multiples."""
    return _widest_box(options.dilations) if options.sampling == "mean" else 1


@functools.lru_cache(maxsize=64)
def _widest_box(dilations: tuple[int, ...]) -> int:
    given = np.array(dilations)
    for boxes in range(1, dilations[0] + 1):
        width = dilations[0] // boxes
        rounded = np.rint(given / width) * width
        if (np.abs(rounded - given) <= _SLACK * given).all() and (np.diff(rounded) > 0).all():
            return width
    return 1


def merged(curves: Curves, width: int) -> Iterator[tuple[Array, Curves, Array]]:
    """Rows of the curves, their means over boxes of `width` samples, and their valid samples.

    Samples left over at the end make no box.
    """
    rows = np.arange(len(curves))
    if not curves.shared:
        yield rows, _merge_own(curves, width), curves.packed().count
        return
    samples = np.isfinite(curves.values).sum(axis=1)
    bounds = curves.bounds
    if bounds is None:
        bounds = curves.explicit_positions()[:, None] + [-0.5, 0.5]
    widths = _by_box(np.diff(bounds).T, width)
    outline = _outline(_by_box(bounds.mean(axis=1)[None], width), widths)[0]
    positions = outline.mean(axis=1)
    gappy = (samples > 0) & (samples < curves.length)
    for chosen, own_bounds in ((rows[~gappy], False), (rows[gappy], True)):
        if not chosen.size:
            continue
        values, held = _box_means(_by_box(curves.take(chosen).values, width), widths)
        boxes = replace(curves, values=values, positions=positions, bounds=outline / width)
        if own_bounds:
            centres = _by_box(bounds.mean(axis=1)[None], width)
            boxes = replace(boxes, bounds=_outline(centres, held) / width)
        elif curves.positions is None or curves.length < width:
            boxes = replace(boxes, positions=None, bounds=None)
        yield chosen, boxes, samples[chosen]


def _merge_own(curves: Curves, width: int) -> Curves:
    """Boxes of `width` valid samples, for curves that each have their own positions."""
    assert curves.bounds is not None
    packed = curves.packed()
    inside = np.arange(curves.length) < packed.count[:, None]
    columns = np.where(inside, packed.source, 0)
    bounds = np.broadcast_to(curves.bounds, (*columns.shape, 2))
    bounds = np.take_along_axis(bounds, columns[..., None], axis=1)
    values = _by_box(np.where(inside, packed.values, np.nan), width)
    values, held = _box_means(values, _by_box(np.diff(bounds)[..., 0], width))
    outline = _outline(_by_box(bounds.mean(axis=2), width), held)
    # A curve that repeats a position must still do so, to be flagged.
    positions = np.where(packed.repeated[:, None], 0, outline.mean(axis=2))
    return replace(curves, values=values, positions=positions, bounds=outline)


def _by_box(table: Array, width: int) -> Array:
    """(row, box, sample in box) view of a (row, sample) table. One too short gives a NaN box."""
    count = table.shape[1] // width
    if not count:
        return np.full((len(table), 1, 1), np.nan)
    return table[:, : count * width].reshape(len(table), count, width)


def _box_means(values: Array, widths: Array) -> tuple[Array, Array]:
    """The mean of each box, and the widths of its intervals with 0 for the missing ones."""
    valid = np.isfinite(values)
    held = np.where(valid, widths, 0)
    with np.errstate(invalid="ignore"):
        return np.sum(np.where(valid, values, 0) * held, axis=2) / held.sum(axis=2), held


def _outline(centres: Array, widths: Array) -> Array:
    """(row, box, 2) the interval with the centre and the spread of each box's intervals together.

    Where they touch, that is their union. Where some are missing, it is the single interval over
    which polynomials up to degree 2 have the same mean.
    """
    origin = centres[..., :1]
    offsets = np.where(widths > 0, centres - origin, 0)
    with np.errstate(invalid="ignore"):
        shares = widths / widths.sum(axis=2, keepdims=True)
    middle = np.sum(shares * offsets, axis=2, keepdims=True)
    spread = np.sum(shares * ((offsets - middle) ** 2 + widths**2 / 12), axis=2, keepdims=True)
    return origin + middle + np.sqrt(3 * spread) * [-1, 1]
