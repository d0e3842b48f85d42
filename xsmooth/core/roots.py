"""Interpolate smooth functions tabulated at a stencil's nodes, and find their roots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array, read_only

_POINTS = 6


class Root(NamedTuple):
    """A solution for each curve."""

    nu: Array
    slope: Array  #: how fast the function falls there
    doubt: Array  #: roughly how far interpolation between nodes may have moved it

    def take(self, rows: Array | slice) -> Root:
        """The solutions of some of the curves."""
        return Root(*(part[rows] for part in self))


def solve(table: Array, nodes: Array, end_slope: float = 1.0) -> Root:
    """The first root of each falling (curve, node) function.

    Beyond the nodes a function continues straight: at `end_slope` below, and at 1 above.
    """
    root = Root(*np.zeros((3, len(table))))
    _solve(read_only(table), read_only(nodes), end_slope, *root)
    return root


def interpolate(table: Array, nodes: Array, at: Array) -> Array:
    """Each (curve, node) function at its own point, held constant beyond the nodes."""
    if table.shape[1] == 1:
        return table[:, 0]
    out = np.empty(len(table))
    _interpolate(read_only(table), read_only(nodes), read_only(at), out)
    return out


@kernel
def _newton_form(values: Array, nodes: Array, above: int, out: Array) -> int:
    """Coefficients of the polynomial through the nodes around `above`, and the first of those."""
    first = min(max(above - _POINTS // 2, 0), len(nodes) - _POINTS)
    for i in range(_POINTS):
        out[i] = values[first + i]
    for level in range(1, _POINTS):
        for i in range(_POINTS - 1, level - 1, -1):
            out[i] = (out[i] - out[i - 1]) / (nodes[first + i] - nodes[first + i - level])
    return first


@kernel
def _evaluate(form: Array, nodes: Array, first: int, x: float) -> tuple[float, float]:
    value, derivative = form[_POINTS - 1], 0.0
    for i in range(_POINTS - 2, -1, -1):
        derivative = derivative * (x - nodes[first + i]) + value
        value = value * (x - nodes[first + i]) + form[i]
    return value, derivative


@kernel
def _solve(
    table: Array, nodes: Array, end_slope: float, root: Array, slope: Array, doubt: Array
) -> None:
    form = np.empty(_POINTS)
    last = len(nodes) - 1
    for curve in range(len(table)):
        values = table[curve]
        if not values[0] > 0:
            root[curve], slope[curve] = nodes[0] + values[0] / end_slope, end_slope
            continue
        if not values[last] < 0:
            root[curve], slope[curve] = nodes[last] + values[last], 1.0
            continue
        above = 1
        while values[above] > 0:
            above += 1
        first = _newton_form(values, nodes, above, form)
        low, high = nodes[above - 1], nodes[above]
        slope[curve] = (values[above - 1] - values[above]) / (high - low)
        x = low + values[above - 1] / slope[curve]
        for _ in range(60):
            value, derivative = _evaluate(form, nodes, first, x)
            if abs(value) < 1e-14:
                break
            low, high = (x, high) if value > 0 else (low, x)
            x -= value / derivative
            if not low < x < high:
                x = (low + high) / 2
        root[curve] = x
        if derivative < 0:
            slope[curve] = -derivative
        # The last two terms of the polynomial midway between nodes; either can vanish by chance.
        middle, product = (nodes[above - 1] + nodes[above]) / 2, 1.0
        for i in range(_POINTS - 2):
            product *= middle - nodes[first + i]
        last_term = form[_POINTS - 1] * (middle - nodes[first + _POINTS - 2])
        doubt[curve] = abs(product) * max(abs(last_term), abs(form[_POINTS - 2]) / 8) / slope[curve]


@kernel
def _interpolate(table: Array, nodes: Array, at: Array, out: Array) -> None:
    form = np.empty(_POINTS)
    for curve in range(len(table)):
        x = min(max(at[curve], nodes[0]), nodes[-1])
        above = 1
        while nodes[above] < x:
            above += 1
        first = _newton_form(table[curve], nodes, above, form)
        out[curve] = _evaluate(form, nodes, first, x)[0]
