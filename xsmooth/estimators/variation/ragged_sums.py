"""Block sums of weighted squared differences, for curves that each have their own points."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from xsmooth.core.compilation import kernel, strict_kernel
from xsmooth.core.curves import Array, read_only
from xsmooth.core.stencil import Stencil, Tally, compiled_block_length
from xsmooth.core.weights import weigh

#: Shapes weighed at a time: enough to pay for the calls, with a table of a few megabytes.
_SHAPES = 1 << 14
_SLOT_BITS = 12
#: The table of common shapes has at most 2**10 rows for each dilation.
_TABLE_BITS = 10
#: Windows added to the sums at a time, which saves loading and storing them for each.
_GROUP = 4
_OFFSETS = (np.uint64(1), np.uint64(2), np.uint64(3))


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
    """(curve, block, column, node) block sums.

    Gaps in a grid leave windows of few distinct *shapes*, so each shape is weighed once, and the
    common ones once for all. Kernels are handed their work space: allocating is slow to compile.
    """
    (count, width), blocks = points.values.shape, int(points.blocks.max(initial=0)) + 1
    out = np.zeros((count * blocks, len(stencil.dilations) + 1, len(stencil.nodes)))
    values, positions = points.values.reshape(-1), points.positions.reshape(-1)
    bounds = points.bounds.reshape(-1, 2) if points.bounds.size else None
    binomials: Any = stencil.binomials
    nodes: Any = tuple(stencil.nodes.tolist())
    if stencil.order > 2:  # longer loops gain little from unrolling, and so compile only once
        binomials, nodes = np.array(binomials), stencil.nodes
    gridded = np.full(count, bounds is None)
    steps, ends = np.empty((count, width), np.int64), np.empty((count, blocks + 1), np.int64)
    _find_grids(points, gridded, steps, ends)
    starts, targets = np.empty((2, len(values) + 1), np.int64)
    squares, rows = np.empty(width + _GROUP), np.empty(width + _GROUP, np.uint64)
    for d, dilation in enumerate(stencil.dilations):
        listed = _add_common(
            points, gridded, steps, ends, _common_shapes(stencil, d), _excess_bits(stencil),
            binomials, nodes, dilation, d, squares, rows, starts, targets, out,
        )  # fmt: skip
        rare = starts[:listed]
        for part, shapes, examples in _shapes(
            positions, rare, bool(gridded.all()), stencil.order, dilation
        ):
            table = weigh(positions, bounds, examples, stencil, d)
            _add_weighted(
                values, rare[part], targets[part], shapes, table, binomials, nodes, dilation, d, out
            )
    return out.reshape(count, blocks, *out.shape[1:])


def _excess_bits(stencil: Stencil) -> int:
    """A common shape misses fewer than 2**bits samples between any two of its points."""
    return min(_TABLE_BITS // stencil.order, 5)


@functools.lru_cache(maxsize=256)
def _common_shapes(stencil: Stencil, d: int) -> Array:
    """The rows of `weigh` for the common shapes. A row's number packs the samples it misses."""
    order, dilation = stencil.order, stencil.dilations[d]
    missing = np.indices((1 << _excess_bits(stencil),) * order).reshape(order, -1).T
    positions = np.pad((dilation + missing).cumsum(axis=1), ((0, 0), (1, 0))).astype(float)
    starts = (order + 1) * np.arange(len(positions))
    table = weigh(positions.ravel(), None, starts, stencil, d, stride=1)
    table[0, :order], table[0, order:] = stencil.binomials, 1  # exactly as on an even grid
    return read_only(table)


def _shapes(
    positions: Array, starts: Array, on_grid: bool, order: int, dilation: int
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
                positions, starts[done:], order, dilation, keys, numbers, shapes, examples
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
def _find_grids(points: Points, gridded: Array, steps: Array, ends: Array) -> None:
    """Write positions as whole `steps`, and clear `gridded` for curves whose positions are not.

    `ends` gets the first point that counts, and then the point after each block.
    """
    positions, blocks = points.positions, points.blocks
    for curve in range(len(gridded)):
        size, strays = points.sizes[curve], 0
        for j in range(np.uint64(size)):
            distance = positions[curve, j] - positions[curve, 0]
            steps[curve, j] = np.int64(distance)
            strays += steps[curve, j] != distance
        gridded[curve] &= strays == 0
        at = 0
        while at < size and blocks[curve, at] < 0:
            at += 1
        ends[curve, 0] = at
        for block in range(ends.shape[1] - 1):
            while at < size and blocks[curve, np.uint64(at)] <= block:
                at += 1
            ends[curve, block + 1] = at


@strict_kernel
def _add_common(
    points: Points,
    gridded: Array,
    steps: Array,
    ends: Array,
    table: Array,
    bits: int,
    binomials: tuple[float, ...],
    nodes: tuple[float, ...],
    dilation: int,
    d: int,
    squares: Array,
    rows: Array,
    starts: Array,
    targets: Array,
    out: Array,
) -> int:
    """Write the sums of the windows of common shapes, and return how many others there are.

    Those are listed in `starts`, each with the row of `out` that it goes to in `targets`.
    Only the lengths of `binomials` and `nodes` matter. Given tuples, the loops unroll.
    """
    values, blocks, order = points.values, points.blocks, len(binomials)
    reach, step, shift = order * dilation, np.uint64(dilation), np.uint64(bits)
    listed, column, last = 0, np.uint64(d), np.uint64(out.shape[1] - 1)
    for curve in range(np.uint64(len(gridded))):
        off_grid = np.uint64(not gridded[curve]) << shift
        for block in range(ends.shape[1] - 1):
            target = np.uint64(np.int64(curve) * (ends.shape[1] - 1) + block)
            low = max(ends[curve, block] - reach // 2, 0)
            high = max(min(ends[curve, block + 1] - reach // 2, points.sizes[curve] - reach), low)
            regular = regular_fourth = 0.0
            queued = np.uint64(0)
            for start in range(low, high):
                k = np.uint64(start)
                if blocks[curve, k + np.uint64(reach // 2)] < 0:
                    continue
                at, row, seen = k, np.uint64(0), off_grid
                for _ in range(order):
                    missing = np.uint64(steps[curve, at + step] - steps[curve, at] - dilation)
                    row, seen, at = row << shift | missing, seen | missing, at + step
                if seen >> shift:
                    starts[listed] = np.int64(curve) * values.shape[1] + np.int64(k)
                    targets[listed] = target
                    listed += 1
                    continue
                difference = 0.0
                for i in range(order):
                    other = values[curve, k + np.uint64(i + 1) * step]
                    difference += table[row, i] * (other - values[curve, k])
                # Always write, then advance or not: scattered gaps would defeat a branch.
                squares[queued], rows[queued] = difference * difference, row
                plain = difference * difference * (row == 0)
                regular, regular_fourth = regular + plain, regular_fourth + plain * plain
                queued += np.uint64(row != 0)
            for node in range(len(nodes)):  # a regular window weighs 1 at every node
                out[target, column, node] = regular
                if d == 0:
                    out[target, last, node] = regular_fourth
            for g in range(_GROUP):
                squares[queued + np.uint64(g)], rows[queued + np.uint64(g)] = 0.0, 0
            for group in range((np.int64(queued) + _GROUP - 1) // _GROUP):
                q, (one, two, three) = np.uint64(_GROUP * group), _OFFSETS
                s0, s1, s2, s3 = squares[q], squares[q + one], squares[q + two], squares[q + three]
                r0, r1, r2, r3 = rows[q], rows[q + one], rows[q + two], rows[q + three]
                for node in range(len(nodes)):
                    w = np.uint64(order + node)
                    t0, t1 = s0 * table[r0, w], s1 * table[r1, w]
                    t2, t3 = s2 * table[r2, w], s3 * table[r3, w]
                    out[target, column, node] += t0 + t1 + t2 + t3
                    if d == 0:
                        out[target, last, node] += t0 * t0 + t1 * t1 + t2 * t2 + t3 * t3
    return listed


@kernel
def _name_shapes(
    positions: Array,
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
            field = np.uint64(np.int64(positions[at + step] - positions[at]))
            key, seen, at = key << bits | field, seen | field, at + step
        keyed = seen >> bits == 0
        slot = key * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - _SLOT_BITS)
        if keyed and keys[slot] == key:
            shapes[k] = numbers[slot]
            continue
        if distinct == len(examples):
            return k, distinct
        if keyed:
            keys[slot], numbers[slot] = key, distinct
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
    column, last = np.uint64(d), np.uint64(out.shape[1] - 1)
    for k in range(len(starts)):
        at, shape, target = np.uint64(starts[k]), np.uint64(shapes[k]), np.uint64(targets[k])
        difference = 0.0
        for i in range(len(binomials)):
            other = values[at + np.uint64((i + 1) * dilation)]
            difference += table[shape, i] * (other - values[at])
        square = difference * difference
        for node in range(len(nodes)):
            term = square * table[shape, np.uint64(len(binomials) + node)]
            out[target, column, node] += term
            if d == 0:
                out[target, last, node] += term * term
