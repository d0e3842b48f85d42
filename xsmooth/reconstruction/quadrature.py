"""Write an integral as a sum of targets, and find its variance under the power law."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array, Curves
from xsmooth.reconstruction.evaluate import (
    Solution,
    Targets,
    alike,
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
# A cell that has to follow cycles is at most so many usual intervals long.
_LONG = 2.2361


def cells(
    curves: Curves,
    limits: tuple[Array | None, Array | None],
    weight: Weight | None,
    extrapolate: bool,
    split: bool,
) -> tuple[Targets, Array]:
    """The targets that sum to the integral, and (1 or curve,) its sign.

    The limits are (curve, 1) or (1, 1), by default the lowest and the highest position. With
    `split`, intervals far longer than the others get several cells.
    """
    line = curves.explicit_positions()
    line = np.sort(np.atleast_2d(np.where(np.isfinite(line), line, np.nan)), axis=1)
    start, stop = limits
    start = line[:, :1] if start is None else start
    stop = np.fmax.reduce(line, axis=1, keepdims=True) if stop is None else stop
    low, high = np.minimum(start, stop), np.maximum(start, stop)
    line = _split(line, low, high, extrapolate) if split else line
    return _gauss(line, low, high, weight, extrapolate), np.sign(stop - start)[:, 0]


def _split(lines: Array, low: Array, high: Array, extrapolate: bool) -> Array:
    """More positions in the long intervals of (curve, sample) `lines`: up to four times as many."""
    if extrapolate:
        size = max(len(lines), len(low))
        parts = (np.broadcast_to(part, (size, part.shape[1])) for part in (low, lines, high))
        lines = np.sort(np.concatenate(list(parts), axis=1), axis=1)
    rows = []
    for line in lines:
        line = np.unique(line[np.isfinite(line)])
        if len(line) > 2:
            widths = np.diff(line)
            step = max(_LONG * np.median(widths), np.ptp(line) / (3 * len(line)))
            edges = np.concatenate([[0], np.ceil(widths / step).cumsum()])
            line = np.interp(np.arange(edges[-1] + 1), edges, line)
        rows.append(line)
    out = np.full((len(rows), max(map(len, rows))), np.nan)
    for padded, line in zip(out, rows, strict=True):
        padded[: len(line)] = line
    return out


def power_law_errors(curves: Curves, model: Model, targets: Targets, pending: Array) -> Array:
    """(curve,) the standard errors of the `pending` integrals, under each curve's power law."""
    scale = scales(distinct(curves), model)
    pending = pending & np.isfinite(scale)
    return np.sqrt(power_law_variances(curves, model, targets, pending, scale) * scale)


def power_law_variances(
    curves: Curves, model: Model, targets: Targets, pending: Array, scale: Array | None = None
) -> Array:
    """Their variances at scale 1. Only noisy curves need their `scale`."""
    out, pending = np.full(len(curves), np.nan), pending.copy()
    if curves.shared and targets.shared:
        for rows in alike(model, pending & np.isfinite(curves.values).all(axis=1)):
            solution = solve_complete(curves, model.take(rows[:1]), targets)
            out[rows], pending[rows] = _variance(solution, targets, model.nu[rows[0]]), False
    scale = np.ones(len(curves)) if scale is None else scale
    for row, solution in one_by_one(curves, model, targets, np.flatnonzero(pending), scale):
        out[row] = _variance(solution, targets.take(slice(row, row + 1)), model.nu[row])
    return out


def _gauss(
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
