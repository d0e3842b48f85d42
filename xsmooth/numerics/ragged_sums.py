"""Block sums of weighted squared differences, for curves that each have their own points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xsmooth.numerics.curves import Array
from xsmooth.numerics.jit import kernel, strict_kernel
from xsmooth.numerics.stencil import Stencil, Tally, compiled_block_length
from xsmooth.numerics.weights import BATCH, Workspace, reference, weigh

_SEGMENT = 512
_SLOT_BITS = 11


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


class ShapeCache(NamedTuple):
    """Coefficients and weights of window shapes seen before. Gaps in a grid make few shapes."""

    keys: Array  #: (dilation, slot)
    rows: Array  #: (dilation, slot, order + node)

    @classmethod
    def for_stencil(cls, stencil: Stencil) -> ShapeCache:
        """An empty cache."""
        shape = len(stencil.dilations), 1 << _SLOT_BITS
        return cls(
            np.zeros(shape, np.uint64), np.empty((*shape, stencil.order + len(stencil.nodes)))
        )


def ragged_sums(points: Points, stencil: Stencil) -> Array:
    """(curve, block, dilation, node) sums."""
    blocks = int(points.blocks.max(initial=0)) + 1
    out = np.zeros((len(points.sizes), blocks, len(stencil.dilations), len(stencil.nodes)))
    _accumulate(
        points, np.array(stencil.binomials), np.array(stencil.dilations, np.int64),
        reference(stencil), Workspace.for_stencil(stencil), ShapeCache.for_stencil(stencil), out,
    )  # fmt: skip
    return out


def ragged_tally(points: Points) -> Tally:
    """The tally of the points that are not skipped."""
    tally = Tally.zeros(len(points.sizes))
    _count(points, tally)
    return tally


@kernel
def number_blocks(index: Array, sizes: Array, samples: int, dilation: int) -> None:
    """Replace each point's place on an axis of `samples` by its block, and padding by -1.

    With no shared axis (`samples` is 0), blocks count the curve's own points.
    """
    for curve in range(len(index)):
        length = compiled_block_length(samples if samples else sizes[curve], dilation)
        inverse = 1.0 / length
        for j in range(sizes[curve]):
            index[curve, j] = int(((index[curve, j] if samples else j) + 0.5) * inverse)
        for j in range(sizes[curve], index.shape[1]):
            index[curve, j] = -1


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
def _accumulate(
    points: Points,
    binomials: Array,
    dilations: Array,
    scale: Array,
    work: Workspace,
    cache: ShapeCache,
    out: Array,
) -> None:
    starts = np.empty(_SEGMENT, np.int64)
    squares = np.empty(_SEGMENT)
    plain = np.empty(out.shape[1] + 1)
    for curve in range(len(out)):
        size = points.sizes[curve]
        values, line = points.values[curve], points.positions[curve]
        blocks, bounds = points.blocks[curve], points.bounds[curve]
        fractions = len(bounds)
        for j in range(size):
            fractions += line[j] != np.floor(line[j])
        on_grid = fractions == 0
        sums = out[curve]
        for d in range(len(dilations)):
            dilation = dilations[d]
            reach = len(binomials) * dilation
            for block in range(len(plain)):
                plain[block] = 0.0
            for first in range(0, size - reach, _SEGMENT):
                count = min(_SEGMENT, size - reach - first)
                if on_grid:
                    _regular_squares(values, line, first, count, dilation, binomials, squares)
                count = _sift(blocks, first, count, reach, on_grid, squares, plain, starts)
                if on_grid:
                    count = _add_known(
                        values, line, blocks, starts, count, dilation, d, cache, sums
                    )
                for low in range(0, count, BATCH):
                    batch = starts[low : min(low + BATCH, count)]
                    weigh(line, bounds, batch, len(batch), dilation, scale[d], work)
                    _add_weighed(values, blocks, batch, dilation, d, work, sums)
                    if on_grid:
                        _remember(line, batch, dilation, d, work, cache)
            for block in range(len(sums)):
                for node in range(sums.shape[2]):
                    sums[block, d, node] += plain[block + 1]


@strict_kernel
def _regular_squares(
    values: Array, line: Array, first: int, count: int, dilation: int, binomials: Array, out: Array
) -> None:
    """Squared finite differences of windows without a gap, and -1 for the others."""
    reach = len(binomials) * dilation
    base, start, end = values[first:], line[first:], line[first + reach :]
    for j in range(count):
        out[j] = 0.0
    for i in range(len(binomials)):
        factor, other = binomials[i], values[first + (i + 1) * dilation :]
        for j in range(count):
            out[j] += factor * (other[j] - base[j])
    for j in range(count):
        out[j] = out[j] * out[j] if end[j] - start[j] == reach else -1.0


@kernel
def _sift(
    blocks: Array,
    first: int,
    count: int,
    reach: int,
    on_grid: bool,
    squares: Array,
    plain: Array,
    starts: Array,
) -> int:
    """Add regular windows to `plain`, whose entry 0 takes the skipped ones, and list the rest."""
    centres = blocks[first + reach // 2 :]
    left = np.uint64(0)
    for j in range(count):
        square = squares[j] if on_grid else -1.0
        plain[np.uint64(centres[j] + 1)] += max(square, 0.0)
        starts[left] = first + j
        left += np.uint64((square < 0) & (centres[j] >= 0))
    return np.int64(left)  # type: ignore[return-value]


@kernel
def _shape_key(line: Array, start: int, dilation: int, order: int) -> tuple[np.uint64, np.uint64]:
    """A window's gaps packed in one number, 0 if they do not fit, and its slot in the cache."""
    bits = np.uint64(60 // order)
    at, key, seen = np.uint64(start), np.uint64(0), np.uint64(0)
    for _ in range(order):
        gap = np.uint64(np.int64(line[at + np.uint64(dilation)] - line[at]))
        key, seen, at = key << bits | gap, seen | gap, at + np.uint64(dilation)
    key = np.uint64(0) if seen >> bits else key
    return key, key * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - _SLOT_BITS)


@strict_kernel
def _add_known(
    values: Array,
    line: Array,
    blocks: Array,
    starts: Array,
    count: int,
    dilation: int,
    d: int,
    cache: ShapeCache,
    sums: Array,
) -> int:
    """Add the windows whose shape is in the cache, and leave the rest in `starts`."""
    keys, rows = cache
    nodes = sums.shape[2]
    order = rows.shape[2] - nodes
    left = 0
    for k in range(count):
        start = np.uint64(starts[k])
        key, slot = _shape_key(line, starts[k], dilation, order)
        if key == 0 or keys[d, slot] != key:
            starts[left] = starts[k]
            left += 1
            continue
        difference = 0.0
        for i in range(order):
            other = values[start + np.uint64((i + 1) * dilation)]
            difference += rows[d, slot, i] * (other - values[start])
        square = difference * difference
        block = np.uint64(blocks[start + np.uint64(order * dilation // 2)])
        for node in range(nodes):
            sums[block, d, node] += square * rows[d, slot, np.uint64(order + node)]
    return left


@strict_kernel
def _add_weighed(
    values: Array, blocks: Array, starts: Array, dilation: int, d: int, work: Workspace, sums: Array
) -> None:
    coefficients, weights = work.coefficients, work.weights
    order = len(coefficients) - 1
    for k in range(len(starts)):
        start = np.uint64(starts[k])
        difference = 0.0
        for i in range(1, order + 1):
            other = values[start + np.uint64(i * dilation)]
            difference += coefficients[i, k] * (other - values[start])
        square = difference * difference
        block = np.uint64(blocks[start + np.uint64(order * dilation // 2)])
        for node in range(len(weights)):
            sums[block, d, node] += square * weights[node, k]


@kernel
def _remember(
    line: Array, starts: Array, dilation: int, d: int, work: Workspace, cache: ShapeCache
) -> None:
    order = len(work.coefficients) - 1
    for k in range(len(starts)):
        key, slot = _shape_key(line, starts[k], dilation, order)
        cache.keys[d, slot] = key
        for i in range(order):
            cache.rows[d, slot, i] = work.coefficients[i + 1, k]
        for node in range(len(work.weights)):
            cache.rows[d, slot, order + node] = work.weights[node, k]
