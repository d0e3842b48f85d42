"""Block sums of weighted squared differences, for curves that each have their own points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xsmooth.numerics.curves import Array
from xsmooth.numerics.even_sums import finite_difference
from xsmooth.numerics.jit import kernel, strict_kernel
from xsmooth.numerics.stencil import Stencil, Tally, compiled_block_length
from xsmooth.numerics.weights import weigh

#: Shapes weighed at a time: few enough for their table to stay in cache.
_SHAPES = 4096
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
    shape is weighed once.
    """
    count, blocks = len(points.sizes), int(points.blocks.max(initial=0)) + 1
    out = np.zeros((count * blocks, len(stencil.dilations), len(stencil.nodes)))
    values, line = points.values.reshape(-1), points.positions.reshape(-1)
    bounds = points.bounds.reshape(-1, 2) if points.bounds.size else None
    dilations = np.array(stencil.dilations, np.int64)
    starts, targets = np.empty((2, len(dilations), len(values) + 1), np.int64)
    listed = np.zeros(len(dilations), np.int64)
    binomials, nodes = stencil.binomials, tuple(stencil.nodes.tolist())
    _add_regular(points, bounds is None, binomials, dilations, out, starts, targets, listed)
    shapes, examples = np.empty(len(values), np.int32), np.empty(_SHAPES, np.int64)
    for d, dilation in enumerate(stencil.dilations):
        done = 0
        while done < listed[d]:
            rest = starts[d, done : listed[d]]
            named, distinct = _name_shapes(
                line, rest, bounds is None, stencil.order, dilation, shapes, examples
            )
            table = weigh(line, bounds, examples[:distinct], stencil, d)
            _add_weighted(
                values, rest[:named], targets[d, done:], shapes, table, binomials, nodes, dilation,
                d, out,
            )  # fmt: skip
            done += named
    return out.reshape(count, blocks, *out.shape[1:])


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
def _add_regular(
    points: Points,
    alike: bool,
    binomials: tuple[float, ...],
    dilations: Array,
    out: Array,
    starts: Array,
    targets: Array,
    listed: Array,
) -> None:
    """Add the windows with unit steps, and list the others with the row of `out` they go to."""
    curves, width = points.values.shape
    gaps, edges = np.empty(width + 1, np.int64), np.empty(width + 1, np.int64)
    for curve in range(curves):
        values, line, blocks = points.values[curve], points.positions[curve], points.blocks[curve]
        size, row = points.sizes[curve], curve * (len(out) // curves)
        holes, runs, on_grid = np.uint64(0), np.uint64(1), alike
        for j in range(size - 1):
            gap = line[j + 1] - line[j]
            on_grid &= gap == np.floor(gap)
            gaps[holes], edges[runs] = j, j + 1
            holes += np.uint64(gap != 1)
            runs += np.uint64(blocks[j + 1] != blocks[j])
        edges[0], edges[runs] = 0, size
        for d in range(len(dilations)):
            step, reach = np.uint64(dilations[d]), len(binomials) * dilations[d]
            half, windows, far = reach // 2, size - reach, np.uint64(reach)
            for run in range(np.int64(runs) if on_grid else 0):
                low, high = max(edges[run] - half, 0), min(edges[run + 1] - half, windows)
                if low < high and blocks[edges[run]] >= 0:
                    total = 0.0
                    for k in range(np.uint64(low), np.uint64(high)):
                        difference = finite_difference(values, k, step, binomials)
                        total += (
                            difference * difference if line[k + far] - line[k] == reach else 0.0
                        )
                    sums = out[row + blocks[edges[run]], d]
                    for node in range(len(sums)):
                        sums[node] += total
            left, high = np.uint64(listed[d]), 0
            for hole in range(np.int64(holes) if on_grid else 1):
                low = max(gaps[hole] - reach + 1, high) if on_grid else 0
                high = max(min(gaps[hole] + 1, windows) if on_grid else windows, low)
                for k in range(np.uint64(low), np.uint64(high)):
                    block = blocks[k + np.uint64(half)]
                    starts[d, left], targets[d, left] = curve * width + np.int64(k), row + block
                    left += np.uint64(block >= 0)
            listed[d] = left


@kernel
def _name_shapes(
    line: Array,
    starts: Array,
    alike: bool,
    order: int,
    dilation: int,
    shapes: Array,
    examples: Array,
) -> tuple[int, int]:
    """Number the shapes of windows until `examples` holds as many as it can.

    Returns how many windows and shapes that makes. A shape's key packs its gaps, if they are
    small whole numbers; windows without a key are each a shape of their own.
    """
    keys = np.empty(1 << _SLOT_BITS, np.uint64)
    numbers = np.empty(1 << _SLOT_BITS, np.int32)
    for slot in range(len(keys)):
        keys[slot] = 0
    bits, step, distinct = np.uint64(60 // order), np.uint64(dilation), 0
    for k in range(len(starts)):
        at, key, seen, whole = np.uint64(starts[k]), np.uint64(0), np.uint64(0), alike
        for _ in range(order):
            gap = line[at + step] - line[at]
            whole &= gap == np.int64(gap)
            if not whole:
                break
            field = np.uint64(np.int64(gap))
            key, seen, at = key << bits | field, seen | field, at + step
        whole &= seen >> bits == 0
        place = key * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - _SLOT_BITS)
        if whole and keys[place] == key:
            shapes[k] = numbers[place]
            continue
        if distinct == len(examples):
            return k, distinct
        if whole:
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
    """Only the lengths of the tuples matter: the compiler knows them, and unrolls the loops."""
    column = np.uint64(d)
    for k in range(len(starts)):
        at, shape, target = np.uint64(starts[k]), np.uint64(shapes[k]), np.uint64(targets[k])
        difference = 0.0
        for i in range(len(binomials)):
            other = values[at + np.uint64((i + 1) * dilation)]
            difference += table[shape, i] * (other - values[at])
        square = difference * difference
        for node in range(len(nodes)):
            out[target, column, node] += square * table[shape, len(binomials) + node]
