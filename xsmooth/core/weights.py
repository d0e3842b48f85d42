"""Divided differences on any points, and their variance under a power law.

Kernels here work on a batch of differences along their last axis, so that the loops vectorise.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from xsmooth.core.compilation import kernel, strict_kernel
from xsmooth.core.curves import Array, read_only
from xsmooth.core.stencil import Stencil

_BATCH = 128
#: A variance below this share of the terms that make it is lost to cancellation.
_RELIABLE = 1e-12
#: Edges of intervals that are closer than this, in steps, are one edge.
_TOUCHING = 1e-9


@functools.cache
def reference(stencil: Stencil) -> Array:
    """(dilation, node) variance of the finite difference on unit steps, up to a factor per node.

    Weights are relative to it, so that a regular difference counts as its plain square
    at every node, and even grids need no weights at all.
    """
    out = np.empty((len(stencil.dilations), len(stencil.nodes)))
    for row, dilation in zip(out, stencil.dilations, strict=True):
        row[:-1] = [regular_variance(stencil, dilation, node) for node in stencil.nodes[:-1]]
        row[-1] = float(math.factorial(stencil.order) * dilation**stencil.order) ** 2
    return out


def regular_variance(stencil: Stencil, dilation: int, nu: float) -> float:
    """The variance of the finite difference on unit steps, up to a factor that depends on `nu`."""
    r = stencil.order
    places, signed = dilation * np.arange(r + 1.0), np.array([(-1.0) ** r, *stencil.binomials])
    if stencil.means:  # a mean is a difference of the integral, which is one degree smoother
        places, signed = (places[:, None] + [0, 1]).ravel(), np.outer(signed, [-1, 1]).ravel()
    distance = np.abs(places[:, None] - places)
    powers = np.where(distance > 0, distance ** (2 * (nu - stencil.lowest)), 0)
    return float(abs(signed @ powers @ signed) / 2)


def weigh(
    positions: Array, bounds: Array | None, starts: Array, stencil: Stencil, d: int, stride: int = 0
) -> Array:
    """(difference, order + node): a row for each difference that begins at one of `starts`.

    It holds the coefficients of all points but the first, then the weight at each node. The
    differences belong to the stencil's `d`th dilation, and their points are that far apart in
    `positions` unless `stride` says otherwise. `bounds` is (sample, 2), and counts only for
    interval means, where None stands for unit steps.
    """
    points, nodes = stencil.order + 1, len(stencil.nodes)
    given = np.empty((0, 2)) if bounds is None else bounds
    bounds = read_only(given) if stencil.means else None
    places = 2 * points if stencil.means else points
    rows = places, points, places, nodes, nodes, 2 * points
    batch = _Batch(*(np.empty((count, _BATCH)) for count in rows))
    table = np.empty((len(starts), stencil.order + nodes))
    stride, scale = stride or stencil.dilations[d], reference(stencil)[d]
    _weigh(read_only(positions), bounds, starts, stride, stencil.square_roots, scale, batch, table)
    return table


class _Batch(NamedTuple):
    """Work space for a batch of differences, each of which has a column in every table."""

    places: Array  #: the positions of the points, or both edges of each interval
    coefficients: Array  #: of each point or interval
    signed: Array  #: of each edge, in the same difference written with the curve's integral
    weights: Array  #: at each node, the variance and then the weight
    size: Array  #: at each node, the sum of the absolute values of what made the variance
    scratch: Array


@kernel
def _weigh(
    positions: Array,
    bounds: Array | None,
    starts: Array,
    stride: int,
    roots: int,
    scale: Array,
    batch: _Batch,
    table: Array,
) -> None:
    """For each batch: find the places, then the coefficients, their variance, and its inverse."""
    places, coefficients, signed, weights, size, scratch = batch
    order = len(coefficients) - 1
    for low in range(0, len(starts), _BATCH):
        count, rows = min(_BATCH, len(starts) - low), table[low:]
        _gather(positions, bounds, starts[low:], stride, order, count, places)
        if bounds is None:
            _point_coefficients(places, count, coefficients)
            _variances(places, coefficients, count, 0.0, roots, weights, size, scratch)
        else:
            _mean_coefficients(places, count, coefficients, signed, scratch)
            _variances(places, signed, count, _TOUCHING, roots, weights, size, scratch)
        _invert(weights, size, count, scale)
        for k in range(count):
            for i in range(order):
                rows[k, i] = coefficients[i + 1, k]
            for node in range(len(weights)):
                rows[k, np.uint64(order + node)] = weights[node, k]


@kernel
def _gather(
    positions: Array,
    bounds: Array | None,
    starts: Array,
    stride: int,
    order: int,
    count: int,
    places: Array,
) -> None:
    for i in range(order + 1):
        for k in range(count):
            at = np.uint64(starts[k] + i * stride)
            if bounds is None:
                places[i, k] = positions[at]
            elif len(bounds):
                places[2 * i, k], places[2 * i + 1, k] = bounds[at, 0], bounds[at, 1]
            else:
                places[2 * i, k], places[2 * i + 1, k] = positions[at] - 0.5, positions[at] + 0.5


@strict_kernel
def _point_coefficients(places: Array, count: int, out: Array) -> None:
    for i in range(len(out)):
        for k in range(count):
            out[i, k] = 1.0
        for j in range(len(out)):
            if j != i:
                for k in range(count):
                    out[i, k] *= places[i, k] - places[j, k]
        for k in range(count):
            out[i, k] = 1.0 / out[i, k]


@strict_kernel
def _mean_coefficients(edges: Array, count: int, out: Array, signed: Array, table: Array) -> None:
    """The contrast of interval means that gives 0 for lower powers of t and 1 for t**order.

    Newton's recurrence, dividing by what each step makes of the next power. Row i of `table`
    holds a contrast's coefficients, and row `points + i` its value for each power.
    """
    points = len(out)
    for k in range(count):
        origin = edges[points, k]
        for i in range(points):
            low, high = edges[2 * i, k] - origin, edges[2 * i + 1, k] - origin
            total, power = 0.0, 1.0
            for m in range(points):
                total = total * high + power
                power *= low
                table[i, m] = m == i
                table[points + i, m] = total / (m + 1)
        for level in range(1, points):
            for i in range(points - level):
                gap = table[points + i + 1, level] - table[points + i, level]
                for m in range(points):
                    table[i, m] = (table[i + 1, m] - table[i, m]) / gap
                    table[points + i, m] = (table[points + i + 1, m] - table[points + i, m]) / gap
        for i in range(points):
            out[i, k] = table[0, i]
            # A mean is a difference of the integral, which is one degree smoother.
            signed[2 * i + 1, k] = table[0, i] / (edges[2 * i + 1, k] - edges[2 * i, k])
            signed[2 * i, k] = -signed[2 * i + 1, k]


@strict_kernel
def _variances(
    places: Array,
    signed: Array,
    count: int,
    touch: float,
    roots: int,
    out: Array,
    size: Array,
    scratch: Array,
) -> None:
    """Sum over pairs of b_i b_j |t_i - t_j| ** exponent, for the exponent of each node.

    At the first node the exponent is 0, so only places that `touch` differ from the rest. At the
    last the curve is a polynomial, and the variance is 1. Between them each power is the one
    before times a root of the distance, which `roots` square roots give.
    """
    last = len(out) - 1
    for node in range(last + 1):
        for k in range(count):
            out[node, k] = size[node, k] = node == last
    for i in range(len(places)):
        for k in range(count):
            out[0, k] -= 0.5 * signed[i, k] * signed[i, k]
        for j in range(i):
            for k in range(count):
                distance = abs(places[i, k] - places[j, k])
                product = signed[i, k] * signed[j, k]
                apart = distance > touch
                out[0, k] -= 0.0 if apart else product
                scratch[0, k] = math.sqrt(distance if apart else 0.0)
                scratch[1, k] = product
            for _ in range(roots - 1):
                for k in range(count):
                    scratch[0, k] = math.sqrt(scratch[0, k])
            for k in range(count):
                scratch[1, k] *= math.sqrt(scratch[0, k])
            root, term = scratch[0], scratch[1]
            for node in range(1, last):
                for k in range(count):
                    out[node, k] += term[k]
                    size[node, k] += abs(term[k])
                    term[k] *= root[k]


@kernel
def _invert(variance: Array, size: Array, count: int, scale: Array) -> None:
    """Replace variances by weights. One lost to cancellation is read off its neighbours."""
    lost = 0
    for node in range(len(variance)):
        factor = scale[node]
        for k in range(count):
            value = abs(variance[node, k])
            sound = value > _RELIABLE * size[node, k]
            variance[node, k] = factor / value if sound else 0.0
            lost += not sound
    if lost:
        for k in range(count):
            below = 0
            for node in range(1, len(variance)):
                if variance[node, k] > 0:
                    ratio = variance[node, k] / variance[below, k]
                    for i in range(below + 1, node):
                        variance[i, k] = variance[below, k] * ratio ** (
                            (i - below) / (node - below)
                        )
                    below = node
