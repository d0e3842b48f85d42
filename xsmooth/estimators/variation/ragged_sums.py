"""Segment sums of weighted squared differences, for curves that each have their own points."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from xsmooth.core.compilation import kernel, strict_kernel
from xsmooth.core.curves import Array, read_only
from xsmooth.core.stencil import Stencil, Tally
from xsmooth.core.weights import weigh

#: Shapes weighed at a time: enough to pay for the calls, with a table of a few megabytes.
_SHAPES = 1 << 14
_SLOT_BITS = 12
#: The table of common shapes has at most 2**10 rows for each dilation.
_TABLE_BITS = 10
#: Terms added to the sums at a time, which saves loading and storing them for each.
_GROUP = 4
_OFFSETS = (np.uint64(1), np.uint64(2), np.uint64(3))


class Points(NamedTuple):
    """Valid points at the front of each row, in ascending position, and their segments.

    A segment holds the terms centred on its points. Points in no segment serve as neighbours.
    """

    values: Array  #: (curve, point) float64
    positions: Array  #: (curve, point) float64
    bounds: Array  #: (curve, point, 2), or (curve, 0, 2) where there are none
    sizes: Array  #: (curve,) valid points
    starts: Array  #: (curve, segment) the first point of each segment, ascending
    stops: Array  #: (curve, segment) the point after its last

    def take(self, rows: Array) -> Points:
        """The points of some curves, whose numbers ascend."""
        return self if len(rows) == len(self.sizes) else Points(*(part[rows] for part in self))

    def cut_at(self, edges: Array) -> Points:
        """The same points, with a segment between each two of the (curve, edge) `edges`."""
        edges = np.minimum(edges, self.sizes[:, None])
        return self._replace(starts=edges[:, :-1].copy(), stops=edges[:, 1:].copy())


def ragged_sums(points: Points, stencil: Stencil) -> Array:
    """(curve, segment, column, node) segment sums.

    Gaps in a grid leave differences of few distinct *shapes*, so each shape is weighed once, and
    the common ones once for all. Kernels are handed their work space: allocating compiles slowly.
    """
    (count, width), segments = points.values.shape, points.starts.shape[1]
    out = np.zeros((count * segments, len(stencil.dilations) + 1, len(stencil.nodes)))
    values, positions = points.values.reshape(-1), points.positions.reshape(-1)
    bounds = points.bounds.reshape(-1, 2) if points.bounds.size else None
    binomials: Any = stencil.binomials
    nodes: Any = tuple(stencil.nodes.tolist())
    if stencil.order > 2:  # longer loops gain little from unrolling, and so compile only once
        binomials, nodes = np.array(binomials), stencil.nodes
    on_grid = np.zeros(count, bool)
    if bounds is None:
        _find_grids(points.positions, points.sizes, on_grid)
    rare, floats = np.empty((2, len(values)), np.int64), np.empty((4, width + _GROUP))
    integers = np.empty((2, width + _GROUP), np.uint64)
    for d, dilation in enumerate(stencil.dilations):
        listed = _add_common(
            points, on_grid, _common_weights(stencil, d), 1 << _excess_bits(stencil),
            stencil.order, dilation, d, nodes, floats, integers, rare, out,
        )  # fmt: skip
        firsts, targets = rare[:, :listed]
        for part, shapes, examples in _shapes(
            positions, firsts, bool(on_grid.all()), stencil.order, dilation
        ):
            table = weigh(positions, bounds, examples, stencil, d)
            _add_weighted(
                values, firsts[part], targets[part], shapes, table, binomials, nodes, dilation, d,
                out,
            )  # fmt: skip
    return out.reshape(count, segments, *out.shape[1:])


def _excess_bits(stencil: Stencil) -> int:
    """A common shape misses fewer than 2**bits samples between any two of its points."""
    return min(_TABLE_BITS // stencil.order, 5)


@functools.lru_cache(maxsize=256)
def _common_weights(stencil: Stencil, d: int) -> Array:
    """(shape, node) weights of the common shapes. A shape's number packs the samples missed."""
    order, dilation = stencil.order, stencil.dilations[d]
    missing = np.indices((1 << _excess_bits(stencil),) * order).reshape(order, -1).T
    positions = np.pad((dilation + missing).cumsum(axis=1), ((0, 0), (1, 0))).astype(float)
    starts = (order + 1) * np.arange(len(positions))
    return read_only(weigh(positions.ravel(), None, starts, stencil, d, stride=1)[:, order:])


def _shapes(
    positions: Array, starts: Array, on_grid: bool, order: int, dilation: int
) -> Iterator[tuple[slice, Array, Array]]:
    """Runs of the terms, the number of each one's shape, and the start of one of each shape."""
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
    """The tally of the points that are in a segment."""
    lengths = points.stops - points.starts
    count = len(lengths)
    ties, peak = np.zeros(count, np.int64), np.zeros(count, np.int64)
    _count(points, points.values.view(np.int64), ties, peak)
    crowding = np.einsum("cs,cs->c", lengths, lengths).astype(float)
    return Tally(lengths.sum(axis=1), ties, peak.view(np.float64), crowding)


@kernel
def _count(points: Points, bits: Array, ties: Array, peak: Array) -> None:
    """Sizes of floats order as their `bits` do, and only a maximum of integers vectorises."""
    values, starts, stops = points.values, points.starts, points.stops
    for curve in range(len(values)):
        equal = largest = segment = 0
        while segment < starts.shape[1]:
            start = starts[curve, segment]
            segment += 1
            while segment < starts.shape[1] and starts[curve, segment] == stops[curve, segment - 1]:
                segment += 1  # segments that touch make one long loop
            stop = np.uint64(stops[curve, segment - 1])
            for j in range(np.uint64(start), stop):
                largest = max(largest, bits[curve, j] & 0x7FFFFFFFFFFFFFFF)
            for j in range(np.uint64(max(start, 1)), stop):
                equal += values[curve, j] == values[curve, j - _OFFSETS[0]]
        ties[curve], peak[curve] = equal, largest


@kernel
def _find_grids(positions: Array, sizes: Array, on_grid: Array) -> None:
    """Mark the curves whose points are whole steps apart."""
    for curve in range(len(sizes)):
        strays = 0
        for j in range(np.uint64(sizes[curve])):
            distance = positions[curve, j] - positions[curve, 0]
            strays += np.floor(distance) != distance
        on_grid[curve] = strays == 0


@kernel
def _add_common(
    points: Points,
    on_grid: Array,
    weights: Array,
    limit: int,
    order: int,
    dilation: int,
    d: int,
    nodes: tuple[float, ...],
    floats: Array,
    integers: Array,
    rare: Array,
    out: Array,
) -> int:
    """Add the terms of common shapes to `out`, and return how many others there are.

    Those are listed in `rare`, as their first point and the row of `out` that they go to. Only
    the length of `nodes` matters: given a tuple, the loops over it unroll.
    """
    width, segments, reach = points.values.shape[1], points.starts.shape[1], order * dilation
    squares, shapes, queued_squares = floats[0], floats[1], floats[2]
    queue, queued_shapes = integers[0], integers[1]
    listed, column, last = 0, np.uint64(d), np.uint64(out.shape[1] - 1)
    regular_weight, (one, two, three) = weights[0, -1], _OFFSETS
    for curve in range(len(on_grid)):
        size = points.sizes[curve]
        if on_grid[curve]:
            values, positions = points.values[curve], points.positions[curve]
            _describe(values, positions, size, order, dilation, limit, floats)
        for segment in range(segments):
            target = np.uint64(curve * segments + segment)
            low = max(points.starts[curve, segment] - reach // 2, 0)
            high = max(min(points.stops[curve, segment] - reach // 2, size - reach), low)
            if not on_grid[curve]:
                for first in range(low, high):
                    rare[0, listed], rare[1, listed] = curve * width + first, target
                    listed += 1
                continue
            # Differences without a gap weigh the same at every node, so they are added once.
            regular = regular_fourth = 0.0
            queued = np.uint64(0)
            for k in range(np.uint64(low), np.uint64(high)):
                term = regular_weight * squares[k] if shapes[k] == 0 else 0.0
                regular, regular_fourth = regular + term, regular_fourth + term * term
            for k in range(np.uint64(low), np.uint64(high)):
                # Always write, then advance or not: scattered gaps would defeat a branch.
                queue[queued] = k
                queued += np.uint64(shapes[k] != 0)
            for node in range(len(nodes)):
                out[target, column, node] = regular
                if d == 0:
                    out[target, last, node] = regular_fourth
            for i in range(queued):
                k = queue[i]
                if shapes[k] < len(weights):
                    queued_squares[i], queued_shapes[i] = squares[k], np.int64(shapes[k])
                else:
                    queued_squares[i], queued_shapes[i] = 0.0, 0
                    rare[0, listed], rare[1, listed] = curve * width + np.int64(k), target
                    listed += 1
            for g in range(_GROUP):
                queued_squares[queued + np.uint64(g)], queued_shapes[queued + np.uint64(g)] = 0.0, 0
            for group in range((np.int64(queued) + _GROUP - 1) // _GROUP):
                q = np.uint64(_GROUP * group)
                s0, s1 = queued_squares[q], queued_squares[q + one]
                s2, s3 = queued_squares[q + two], queued_squares[q + three]
                r0, r1 = queued_shapes[q], queued_shapes[q + one]
                r2, r3 = queued_shapes[q + two], queued_shapes[q + three]
                for node in range(len(nodes)):
                    t0, t1 = s0 * weights[r0, node], s1 * weights[r1, node]
                    t2, t3 = s2 * weights[r2, node], s3 * weights[r3, node]
                    out[target, column, node] += t0 + t1 + t2 + t3
                    if d == 0:
                        out[target, last, node] += t0 * t0 + t1 * t1 + t2 * t2 + t3 * t3
    return listed


@strict_kernel
def _describe(
    values: Array, positions: Array, size: int, order: int, dilation: int, limit: int, out: Array
) -> None:
    """Write the squared divided difference that starts at each point, and its shape's number.

    They go to the first two rows of `out`. The number has a digit in base `limit` for the samples
    missed between each two points, and is infinite where that is too many.
    """
    _divide(values, positions, dilation, dilation, size - dilation, out[3])
    for level in range(2, order + 1):
        # Newton's recurrence alternates between two rows, so that its loop can vectorise.
        span = level * dilation
        _divide(out[3 - level % 2], positions, dilation, span, size - span, out[2 + level % 2])
    count = np.uint64(max(size - order * dilation, 0))
    differences, squares, shapes = out[2 + order % 2], out[0], out[1]
    for k in range(count):
        squares[k], shapes[k] = differences[k] * differences[k], 0.0
    for i in range(order):
        here, ahead = positions[i * dilation :], positions[(i + 1) * dilation :]
        for k in range(count):
            missed = ahead[k] - here[k] - dilation
            shapes[k] = shapes[k] * limit + (missed if missed < limit else np.inf)


@strict_kernel
def _divide(table: Array, positions: Array, step: int, span: int, count: int, out: Array) -> None:
    ahead, far = table[step:], positions[span:]
    for k in range(np.uint64(max(count, 0))):
        out[k] = (ahead[k] - table[k]) / (far[k] - positions[k])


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
    """Number the shapes of terms on a grid until `examples` holds as many as it can.

    Returns how many terms and shapes that makes. A shape's key packs its gaps, if they are
    small; terms without a key are each a shape of their own.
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
