"""Block sums of weighted squared differences, for complete curves on one uneven grid."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from xsmooth.numerics.curves import Array, Curves, read_only
from xsmooth.numerics.jit import kernel, strict_kernel
from xsmooth.numerics.stencil import Stencil
from xsmooth.numerics.weights import BATCH, Workspace, reference, weigh

_LANES = 128
#: Windows added to the sums at a time, which saves loading and storing them for each.
_GROUP = 4


def shared_sums(curves: Curves, stencil: Stencil, span: range, length: int) -> Iterator[Array]:
    """(curve, block, dilation, node) sums over the windows centred in `span`, in runs of curves."""
    dilations = np.array(stencil.dilations, np.int64)
    nodes = len(stencil.nodes)
    coefficients = np.zeros((len(dilations), len(span), stencil.order))
    weights = np.zeros((len(dilations), len(span) + _GROUP, nodes))
    assert curves.positions is not None
    bounds = np.empty((0, 2)) if curves.bounds is None else curves.bounds
    _tabulate(
        np.array(curves.positions), np.array(bounds, order="C"), span.start, dilations,
        reference(stencil), Workspace.for_stencil(stencil), coefficients, weights,
    )  # fmt: skip
    for low in range(0, len(curves), _LANES):
        lanes = read_only(curves.values[low : low + _LANES].T)
        out = np.zeros((-(-len(span) // length), len(dilations), nodes, lanes.shape[1]))
        _accumulate(lanes, span.start, length, dilations, coefficients, weights, out)
        yield out.transpose(3, 0, 1, 2)


@kernel
def _tabulate(
    line: Array,
    bounds: Array,
    start: int,
    dilations: Array,
    scale: Array,
    work: Workspace,
    coefficients: Array,
    weights: Array,
) -> None:
    centres, order = coefficients.shape[1:]
    starts = np.empty(BATCH, np.int64)
    for d in range(len(dilations)):
        reach = order * dilations[d]
        stop = min(start + centres - reach // 2, len(line) - reach)
        for first in range(max(start - reach // 2, 0), stop, BATCH):
            count = min(BATCH, stop - first)
            for k in range(count):
                starts[k] = first + k
            weigh(line, bounds, starts, count, dilations[d], scale[d], work)
            for k in range(count):
                centre = first + k + reach // 2 - start
                for i in range(order):
                    coefficients[d, centre, i] = work.coefficients[i + 1, k]
                for node in range(weights.shape[2]):
                    weights[d, centre, node] = work.weights[node, k]


@strict_kernel
def _accumulate(
    lanes: Array,
    start: int,
    length: int,
    dilations: Array,
    coefficients: Array,
    weights: Array,
    out: Array,
) -> None:
    centres, order = coefficients.shape[1:]
    samples, width = lanes.shape
    squares = np.empty((_GROUP, width))
    for block in range(len(out)):
        stop = min((block + 1) * length, centres)
        for d in range(len(dilations)):
            reach = order * dilations[d]
            for centre in range(block * length, stop, _GROUP):
                for g in range(_GROUP):
                    for j in range(width):
                        squares[g, j] = 0.0
                    first = start + centre + g - reach // 2
                    if centre + g < stop and first >= 0 and first + reach < samples:
                        for i in range(order):
                            factor = coefficients[d, centre + g, i]
                            row = first + (i + 1) * dilations[d]
                            for j in range(width):
                                rise = np.float64(lanes[row, j]) - lanes[first, j]
                                squares[g, j] += factor * rise
                        for j in range(width):
                            squares[g, j] *= squares[g, j]
                for node in range(out.shape[2]):
                    w0, w1 = weights[d, centre, node], weights[d, centre + 1, node]
                    w2, w3 = weights[d, centre + 2, node], weights[d, centre + 3, node]
                    for j in range(width):
                        near = w0 * squares[0, j] + w1 * squares[1, j]
                        out[block, d, node, j] += near + w2 * squares[2, j] + w3 * squares[3, j]
