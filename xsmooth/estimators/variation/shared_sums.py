"""Moments of weighted squared differences, for complete curves on one uneven grid."""

from __future__ import annotations

import functools

import numpy as np

from xsmooth.core.compilation import strict_kernel
from xsmooth.core.curves import Array, Curves
from xsmooth.core.stencil import Pairs, Stencil
from xsmooth.core.weights import weigh
from xsmooth.estimators.variation.even_sums import flatten

_LANES = 256
#: About the most weights in a table.
_TABLE_SIZE = 1 << 20
#: Terms added to the sums at a time, which saves loading and storing them for each.
_GROUP = 4


def shared_moments(
    curves: Curves, stencil: Stencil, span: range, length: int, pairs: Pairs
) -> Array:
    """What `segment_moments` makes of the terms centred in `span`, with no array of segments.

    At every node that array would be larger than the data. So could the table of weights, which
    is therefore made for a few segments at a time.
    """
    step = max(_TABLE_SIZE // (len(stencil.dilations) * len(stencil.nodes) * length), 1) * length
    parts = (span[low : low + step] for low in range(0, len(span), step))
    return functools.reduce(np.add, (_moments(curves, stencil, p, length, pairs) for p in parts))


def _moments(curves: Curves, stencil: Stencil, span: range, length: int, pairs: Pairs) -> Array:
    assert curves.positions is not None
    dilations, nodes = np.array(stencil.dilations, np.int64), len(stencil.nodes)
    table = np.zeros((len(dilations), len(span) + _GROUP, stencil.order + nodes))
    for d, reach in enumerate(stencil.order * dilations):
        first = span.start - reach // 2
        starts = np.arange(max(first, 0), min(first + len(span), curves.length - reach))
        table[d, starts - first] = weigh(curves.positions, curves.bounds, starts, stencil, d)
    crossed = np.array(pairs, np.int64).reshape(-1, 2)
    begin, end = max(span.start - stencil.reach, 0), span.stop + stencil.reach
    parts = []
    for low in range(0, len(curves), _LANES):
        lanes = curves.values[low : low + _LANES, begin:end].T
        out = np.zeros((len(dilations) + 1 + len(crossed), nodes, lanes.shape[1]))
        _accumulate(
            *flatten(np.ascontiguousarray(lanes)), len(lanes), span.start - begin, length,
            stencil.binomials, dilations, table, crossed, out,
        )  # fmt: skip
        parts.append(out)
    return np.concatenate(parts, axis=2).transpose(2, 0, 1)


@strict_kernel
def _accumulate(
    flat: Array,
    pitch: int,
    samples: int,
    start: int,
    length: int,
    binomials: tuple[float, ...],
    dilations: Array,
    table: Array,
    pairs: Array,
    out: Array,
) -> None:
    """Of `binomials` only the length matters: the compiler knows it, and unrolls that loop."""
    order, centres, nodes = len(binomials), table.shape[1] - _GROUP, out.shape[1]
    lanes = np.uint64(out.shape[2])
    squares, factors = np.empty((_GROUP, out.shape[2])), np.empty(order)
    sums = np.empty((len(dilations), nodes, out.shape[2]))
    for low in range(0, centres, length):
        high = min(low + length, centres)
        for d in range(len(dilations)):
            reach, step = order * dilations[d], np.uint64(dilations[d] * pitch)
            for node in range(nodes):
                for j in range(lanes):
                    sums[d, node, j] = 0.0
            for centre in range(low, high, _GROUP):
                for g in range(_GROUP):
                    first = start + centre + g - reach // 2
                    inside = centre + g < high and first >= 0 and first + reach < samples
                    # With no step, a term that is not there gives 0.
                    at, far = np.uint64(first * pitch * inside), step * np.uint64(inside)
                    for i in range(order):
                        factors[i] = table[d, centre + g, i]
                    for j in range(lanes):
                        base, difference = np.float64(flat[at + j]), 0.0
                        for i in range(order):
                            difference += factors[i] * (
                                flat[at + np.uint64(i + 1) * far + j] - base
                            )
                        squares[g, j] = difference * difference
                w = table[d, centre:]
                for node in range(0, nodes, 2):  # their number is even
                    a, b = order + node, order + node + 1
                    a0, a1, a2, a3 = w[0, a], w[1, a], w[2, a], w[3, a]
                    b0, b1, b2, b3 = w[0, b], w[1, b], w[2, b], w[3, b]
                    this, next_ = np.uint64(node), np.uint64(node + 1)
                    for j in range(lanes):
                        s0, s1, s2, s3 = squares[0, j], squares[1, j], squares[2, j], squares[3, j]
                        sums[d, this, j] = sums[d, this, j] + a0 * s0 + a1 * s1 + a2 * s2 + a3 * s3
                        sums[d, next_, j] = (
                            sums[d, next_, j] + b0 * s0 + b1 * s1 + b2 * s2 + b3 * s3
                        )
                for node in range(nodes if d == 0 else 0):
                    a, fourths = order + node, out[len(dilations), node]
                    a0, a1, a2, a3 = w[0, a], w[1, a], w[2, a], w[3, a]
                    for j in range(lanes):
                        s0, s1 = a0 * squares[0, j], a1 * squares[1, j]
                        s2, s3 = a2 * squares[2, j], a3 * squares[3, j]
                        fourths[j] = fourths[j] + s0 * s0 + s1 * s1 + s2 * s2 + s3 * s3
        for node in range(nodes):
            for d in range(len(dilations)):
                for j in range(lanes):
                    out[d, node, j] += sums[d, node, j]
            for k in range(len(pairs)):
                row, left, right = (
                    out[len(dilations) + 1 + k, node],
                    sums[pairs[k, 0], node],
                    sums[pairs[k, 1], node],
                )
                for j in range(lanes):
                    row[j] += left[j] * right[j]
