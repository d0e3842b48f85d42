"""Block sums of weighted squared differences, for curves that each have their own points."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from xsmooth.core.compilation import kernel, strict_kernel
from xsmooth.core.curves import Array
from xsmooth.core.stencil import Stencil, Tally, compiled_block_length
from xsmooth.core.weights import weigh
from xsmooth.estimators.variation.even_sums import finite_difference

#: Shapes weighed at a time: enough to pay for the calls, with a table of a few megabytes.
_SHAPES = 1 << 14
_SLOT_BITS = 12


class Points(NamedTuple):
    """Valid points at the front of each row, in ascending position."""

    values: Array  #: (curve, point) float64
    positions: Array  #: (curve, point) float64
    bounds: Array  #: (curve, point, 2), or (curve, 0, 2) where there are none
    blocks: Array  #: (curve, point) ascending block of the windows centred there; -1 to skip them
    sizes: Array  #: (curve,) valid points

    def take(self, rows: Array) -> Points:
        """The points of some curves, whose numbers ascend."""
        return self if len(rows) == len(self.sizes) else Points(*(part[rows] for part in self))


def ragged_sums(points: Points, stencil: Stencil) -> Array:
    """(curve, block, dilation, node) sums.

    Regular windows need no weights. Gaps in a grid leave the others few distinct shapes, so each
    shape is weighed once. Kernels are handed their work space: allocating is slow to compile.
    """
    (count, width), blocks = points.values.shape, int(points.blocks.max(initial=0)) + 1
    out = np.zeros((count * blocks, len(stencil.dilations), len(stencil.nodes)))
    values, line = points.values.reshape(-1), points.positions.reshape(-1)
    bounds = points.bounds.reshape(-1, 2) if points.bounds.size else None
    dilations = np.array(stencil.dilations, np.int64)
    starts, targets = np.empty((2, len(dilations), len(values) + 1), np.int64)
    listed, gridded = np.zeros(len(dilations), np.int64), np.full(count, bounds is None)
    _list_irregular(
        line, points.blocks, points.sizes, stencil.order * dilations, blocks,
        np.empty(width + 1, np.int64), gridded, starts, targets, listed,
    )  # fmt: skip
    if gridded.any():
        sizes = points.sizes * gridded
        _add_regular(values, line, points.blocks, sizes, stencil.binomials, dilations, out)
    on_grid = bool(gridded.all())
    binomials: Any = stencil.binomials
    nodes: Any = tuple(stencil.nodes.tolist())
    if stencil.order > 2:  # longer loops gain nothing from unrolling, and so compile only once
        binomials, nodes = np.array(binomials), stencil.nodes
    for d, dilation in enumerate(stencil.dilations):
        irregular = starts[d, : listed[d]]
        for part, shapes, examples in _shapes(line, irregular, on_grid, stencil.order, dilation):
            table = weigh(line, bounds, examples, stencil, d)
            _add_weighted(
                values, irregular[part], targets[d, part], shapes, table, binomials, nodes,
                dilation, d, out,
            )  # fmt: skip
    return out.reshape(count, blocks, *out.shape[1:])


def _shapes(
    line: Array, starts: Array, on_grid: bool, order: int, dilation: int
) -> Iterator[tuple[slice, Array, Array]]:
    """Runs of the windows, the number of each one's shape, and the start of one of each shape."""
    shapes = np.empty(len(starts), np.int32) if on_grid else np.arange(_SHAPES, dtype=np.int32)
    done = 0
    while done < len(starts):
        if on_grid:
            keys, numbers = (
                np.zeros(1 << _SLOT_BITS, np.uint64),
                np.empty(1 << _SLOT_BITS, np.int32),
            )
            examples = np.empty(_SHAPES, np.int64)
            named, distinct = _name_shapes(
                line, starts[done:], order, dilation, keys, numbers, shapes, examples
            )
            examples = examples[:distinct]
        else:
            examples = starts[done : done + _SHAPES]
            named = len(examples)
        yield slice(done, done + named), shapes, examples
        done += named


def ragged_tally(points: Points) -> Tally:
    """The tally of the points that are not skipped."""
    tally = Tally.zeros(len(points.sizes))
    _count(points, tally)
    return tally


@kernel
def number_blocks(index: Array, sizes: Array, samples: int, dilation: int, out: Array) -> None:
    """Each point's block, from its `index` on an axis of `samples`, and -1 for the padding.

    With no shared axis (`samples` is 0), blocks count the curve's own points.
    """
    for curve in range(len(index)):
        length = compiled_block_length(samples if samples else sizes[curve], dilation)
        j = block = 0
        while j < sizes[curve]:  # block by block, which spares a division for each point
            stop = min(j + length, sizes[curve])
            while samples and stop > j and index[curve, stop - 1] >= (block + 1) * length:
                stop -= 1
            for k in range(np.uint64(j), np.uint64(stop)):
                out[curve, k] = block
            j, block = stop, block + 1
        for j in range(sizes[curve], index.shape[1]):
            out[curve, j] = -1


@kernel
def _count(points: Points, tally: Tally) -> None:
    for curve in range(len(points.sizes)):
        values, blocks = points.values[curve], points.blocks[curve]
        n_obs = ties = run = crowding = 0
        peak, previous, block = 0.0, np.nan, -1
        for j in range(points.sizes[curve]):
            if blocks[j] >= 0:
                n_obs += 1
                ties += values[j] == previous
                peak = max(peak, abs(values[j]))
                run = run + 1 if blocks[j] == block else 1
                crowding += 2 * run - 1
            previous, block = values[j], blocks[j]
        tally.n_obs[curve], tally.ties[curve] = n_obs, ties
        tally.peak[curve], tally.crowding[curve] = peak, crowding


@kernel
def _list_irregular(
    line: Array,
    blocks: Array,
    sizes: Array,
    reaches: Array,
    rows: int,
    gaps: Array,
    gridded: Array,
    starts: Array,
    targets: Array,
    listed: Array,
) -> None:
    """List the windows without unit steps, each with the row of sums it goes to.

    Clears `gridded` for the curves that lie on no grid, all of whose windows are listed.
    """
    for curve in range(len(sizes)):
        first, holes, on_grid = curve * blocks.shape[1], np.uint64(0), gridded[curve]
        for j in range(sizes[curve] - 1):
            gap = line[np.uint64(first + j + 1)] - line[np.uint64(first + j)]
            on_grid &= gap == np.int64(gap)
            gaps[holes] = j
            holes += np.uint64(gap != 1)
        gridded[curve] = on_grid
        for d in range(len(reaches)):
            half, windows = np.uint64(reaches[d] // 2), sizes[curve] - reaches[d]
            left, high = np.uint64(listed[d]), 0
            for hole in range(np.int64(holes) if on_grid else 1):
                low = max(gaps[hole] - reaches[d] + 1, high) if on_grid else 0
                high = max(min(gaps[hole] + 1, windows) if on_grid else windows, low)
                for k in range(np.uint64(low), np.uint64(high)):
                    block = blocks[curve, k + half]
                    starts[d, left], targets[d, left] = first + np.int64(k), curve * rows + block
                    left += np.uint64(block >= 0)
            listed[d] = left


@kernel
def _add_regular(
    values: Array,
    line: Array,
    blocks: Array,
    sizes: Array,
    binomials: tuple[float, ...],
    dilations: Array,
    out: Array,
) -> None:
    """Write the sums of the windows with unit steps, which are the same at every node."""
    for curve in range(len(sizes)):
        first, size, stop = curve * blocks.shape[1], sizes[curve], 0
        while stop < size:
            start, block = stop, blocks[curve, stop]
            while stop < size and blocks[curve, np.uint64(stop)] == block:
                stop += 1
            row = np.uint64(curve * (len(out) // len(sizes)) + block)
            for d in range(len(dilations) if block >= 0 else 0):
                step, reach = np.uint64(dilations[d]), len(binomials) * dilations[d]
                low, far, total = max(start - reach // 2, 0), np.uint64(reach), 0.0
                high = max(min(stop - reach // 2, size - reach), low)
                for k in range(np.uint64(first + low), np.uint64(first + high)):
                    difference = finite_difference(values, k, step, binomials)
                    total += difference * difference if line[k + far] - line[k] == reach else 0.0
                for node in range(out.shape[2]):
                    out[row, d, node] = total


@kernel
def _name_shapes(
    line: Array,
    starts: Array,
    order: int,
    dilation: int,
    keys: Array,
    numbers: Array,
    shapes: Array,
    examples: Array,
) -> tuple[int, int]:
    """Number the shapes of windows on a grid until `examples` holds as many as it can.

    Returns how many windows and shapes that makes. A shape's key packs its gaps, if they are
    small; windows without a key are each a shape of their own.
    """
    bits, step, distinct = np.uint64(60 // order), np.uint64(dilation), 0
    for k in range(len(starts)):
        at, key, seen = np.uint64(starts[k]), np.uint64(0), np.uint64(0)
        for _ in range(order):
            field = np.uint64(np.int64(line[at + step] - line[at]))
            key, seen, at = key << bits | field, seen | field, at + step
        keyed = seen >> bits == 0
        place = key * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - _SLOT_BITS)
        if keyed and keys[place] == key:
            shapes[k] = numbers[place]
            continue
        if distinct == len(examples):
            return k, distinct
        if keyed:
            keys[place], numbers[place] = key, distinct
        shapes[k], examples[distinct] = distinct, starts[k]
        distinct += 1
    return len(starts), distinct


@strict_kernel
def _add_weighted(
    values: Array,
    starts: Array,
    targets: Array,
    shapes: Array,
    table: Array,
    binomials: tuple[float, ...],
    nodes: tuple[float, ...],
    dilation: int,
    d: int,
    out: Array,
) -> None:
    """Only the lengths of `binomials` and `nodes` matter. Given tuples, the loops unroll."""
    column = np.uint64(d)
    for k in range(len(starts)):
        at, shape, target = np.uint64(starts[k]), np.uint64(shapes[k]), np.uint64(targets[k])
        difference = 0.0
        for i in range(len(binomials)):
            other = values[at + np.uint64((i + 1) * dilation)]
            difference += table[shape, i] * (other - values[at])
        square = difference * difference
        for node in range(len(nodes)):
            out[target, column, node] += square * table[shape, np.uint64(len(binomials) + node)]
