"""Integrate the reconstructed curves, and find the variance of the result."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array, Curves
from xsmooth.reconstruction.evaluate import (
    Memo,
    Solution,
    Targets,
    alike,
    evaluate,
    one_by_one,
    solve_complete,
)
from xsmooth.reconstruction.model import WIDTH, Model, spectral_level
from xsmooth.reconstruction.rules import Rules
from xsmooth.reconstruction.samples import distinct
from xsmooth.reconstruction.scale import scales

#: Gives the weight at (curve, node) positions, where one row may stand for all curves.
Weight = Callable[[Array], Array]

# The error's kernel is sampled this often in a typical interval. Its spectrum is trusted up to
# so many cycles in that interval: midway between the harmonics of an even grid.
_CELLS, _CYCLES = 16, 3.5


def integrate(
    curves: Curves,
    model: Model,
    start: Array | None = None,
    stop: Array | None = None,
    weight: Weight | None = None,
    *,
    extrapolate: bool = False,
    stderr: bool = False,
    memo: Memo | None = None,
) -> tuple[Array, Array]:
    """Integrals and, if asked, their standard errors.

    The limits are (curve, 1) or (1, 1), by default the lowest and the highest position.
    """
    line = curves.explicit_positions()
    line = np.sort(np.atleast_2d(np.where(np.isfinite(line), line, np.nan)), axis=1)
    start = line[:, :1] if start is None else start
    stop = np.fmax.reduce(line, axis=1, keepdims=True) if stop is None else stop
    targets = _cells(line, np.minimum(start, stop), np.maximum(start, stop), weight, extrapolate)
    targets = targets._replace(memo=memo)
    total = evaluate(curves, model, targets, False)[0].sum(axis=1) * np.sign(stop - start)[:, 0]
    count = (np.isfinite(curves.values) & np.isfinite(curves.explicit_positions())).sum(axis=1)
    total[(count < 2) | ~np.isfinite(total)] = np.nan
    errors = np.full(len(curves), np.nan)
    if stderr:
        scale = scales(distinct(curves), model)
        pending = np.isfinite(total) & np.isfinite(scale)
        if curves.shared and targets.shared:
            for rows in alike(model, pending & (count == curves.length)):
                solution = solve_complete(curves, model.take(rows[:1]), targets)
                errors[rows], pending[rows] = _variance(solution, targets, model.nu[rows[0]]), False
        for row, solution in one_by_one(curves, model, targets, np.flatnonzero(pending), scale):
            errors[row] = _variance(solution, targets.take(slice(row, row + 1)), model.nu[row])
        errors = np.sqrt(errors * scale)
    return total, errors


def _cells(
    line: Array, low: Array, high: Array, weight: Weight | None, extrapolate: bool
) -> Targets:
    """Gauss's rule between each two positions, whether or not a curve has a value there."""
    inner = np.fmax(np.fmin(line, high), low)
    ends = [np.broadcast_to(end, (len(inner), 1)) for end in (low, high)]
    edges = np.concatenate([ends[0], inner, ends[1]], axis=1)
    widths = np.diff(edges, axis=1)[..., None]
    spots, shares = np.polynomial.legendre.leggauss(WIDTH)
    nodes, masses = edges[:, :-1, None] + widths * (spots + 1) / 2, widths * shares / 2
    if weight is not None:
        # Empty cells lie on the limits, where a weight such as 1 / sqrt(t) has no value.
        asked = np.where(widths > 0, nodes, np.nan).reshape(len(nodes), -1)
        found = weight(asked).reshape(-1, *nodes.shape[1:])
        masses = np.where(widths == 0, 0.0, masses * np.where(np.isfinite(found), found, np.nan))
    return Targets(nodes, masses, extrapolate)


def _variance(solution: Solution, targets: Targets, nu: float) -> float:
    """The variance of an integral's error, at scale 1.

    Errors in neighbouring intervals largely cancel, and so do the terms of the textbook double
    sum, beyond what floats can hold. Instead the error is written as the integral of its Peano
    kernel against derivative floor(nu) + 1 of the curve, and summed over frequencies.
    """
    from scipy.fft import next_fast_len

    rules, line = solution.rules, solution.line
    active = rules.used > 0
    if not active.any():
        return 0.0
    used = np.arange(rules.samples.shape[1]) < rules.used[:, None]
    weights = np.bincount(rules.samples[used], rules.weights[used], len(line))
    nodes, masses = targets.nodes[0], targets.masses[0]
    first = min(line[rules.samples[used].min()], nodes[active].min())
    span = max(line[rules.samples[used].max()], nodes[active].max()) - first
    # Long intervals make most of the error, so they set the resolution.
    intervals = np.abs(np.diff(line[rules.samples[active, :2]], axis=1))[:, 0]
    typical = np.average(intervals, weights=np.abs(masses[active]).sum(axis=1))
    cell = max(typical, span / (4 * (active.sum() + 64))) / _CELLS
    integrated = np.zeros(int(span / cell) + 3)
    _peano((line - first) / cell, (nodes - first) / cell, masses, rules, int(nu), integrated)

    # Zeros keep the two ends from meeting.
    size = next_fast_len(len(integrated) + min(len(integrated), 1 << 16), real=True)
    kept = int(size * _CYCLES / _CELLS)
    spectrum = np.fft.rfft(np.diff(integrated), size)[:kept] / np.sinc(np.arange(kept) / size)
    edges = 2 * np.pi / size * np.maximum(np.arange(kept + 1) - 0.5, 0)
    power = 2 - 2 * (nu - int(nu))
    resolved = np.abs(spectrum) ** 2 @ np.diff(edges**power) / power
    # At higher frequencies only the samples are left, and they add up out of phase.
    beyond = weights @ weights * edges[-1] ** (-2 * nu) / (2 * nu)
    noise = weights**2 @ solution.nuggets if len(solution.nuggets) else 0.0
    return float(2 * spectral_level(nu) * (resolved + beyond) * cell ** (2 * nu) + noise)


@kernel
def _peano(line: Array, nodes: Array, masses: Array, rules: Rules, drift: int, out: Array) -> None:
    """Add each rule's error on (t - s)_+^(drift + 1) / (drift + 1)!, for s = 0, 1, 2, ...

    Before a rule's first point that error is constant, and after its last it is 0. Only
    differences of `out` matter, so the constants are summed apart and added at the end.
    """
    index, weights, used = rules.samples, rules.weights, rules.used
    order, factor = nodes.shape[1], 1 / math.gamma(drift + 2.0)
    constants = np.zeros(len(out))
    for t in range(len(used)):
        if used[t] <= 0:
            continue
        low = nodes[t, 0]
        for i in range(used[t]):
            low = min(low, line[index[t, i]])
        start = int(low)
        for i in range(used[t] + order):
            if i < order:
                at, mass = nodes[t, i], factor * masses[t, i]
            else:
                at, mass = line[index[t, i - order]], -factor * weights[t, i - order]
            for s in range(start, int(at) + 1):
                term = mass
                for _ in range(drift + 1):
                    term *= at - s
                out[s] += term
                if s == start:
                    constants[s] += term
    total = 0.0
    for s in range(len(out) - 1, -1, -1):
        out[s] += total
        total += constants[s]
