"""Walk along curves, finding and applying the rule for each target.

A target is a weighted sum of the curve at a few nodes between two samples: one node of mass 1
to interpolate, Gauss's nodes to integrate.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xsmooth.numerics.curves import Array
from xsmooth.numerics.jit import kernel, strict_kernel
from xsmooth.reconstruction.kriging import factorise, misfit, neighbours, solve
from xsmooth.reconstruction.lagrange import bracket, next_term, piece

# An interval is bridged by a straight line if its rule would leave that line by this share of
# the curve's whole range, and the samples leave half as much in doubt.
_SWING = 0.5
# Layouts that agree this closely, in steps, have the same weights.
_SAME = 1e-11


class Rules(NamedTuple):
    """The weights of samples for each target. With no rows, it gives only the rules' width."""

    index: Array  #: (target, width) the samples
    weights: Array  #: (target, width)
    used: Array  #: (target,) entries in use; 0 for a target of no mass, -1 for one out of reach
    mass: Array  #: (target,) what the weights sum to
    gain: Array  #: (target,) bound on the interval's swing, over the range of those samples

    @classmethod
    def empty(cls, targets: int, width: int) -> Rules:
        """Room for `sweep` to record in."""
        shape = targets, width
        return cls(
            np.zeros(shape, np.int64),
            np.zeros(shape),
            np.full(targets, -1, np.int64),
            np.zeros(targets),
            np.zeros(targets),
        )


@strict_kernel
def sweep(
    values: Array,
    positions: Array,
    counts: Array,
    nuggets: Array,
    smoothness: Array,
    degrees: Array,
    nodes: Array,
    masses: Array,
    extrapolate: bool,
    out: Array,
    variances: Array,
    rules: Rules,
) -> None:
    """Replace the NaN in `out`, (curve, target), for packed curves.

    `nodes` and `masses` are (curve, target, node), where a length of 1 serves for all. `nuggets`
    (the noise variance of each sample, for a single curve), `variances` and `rules` are skipped
    if empty. Variances are in units of the curve's scale.
    """
    width, order = rules.index.shape[1], nodes.shape[2]
    index, system = np.zeros(width, np.int64), np.zeros((3, width, width))
    places, noise, weights = np.zeros(width), np.zeros(width), np.zeros(width)
    probes, spots, shares = np.zeros((2, width)), np.zeros(order), np.zeros(order)
    spot, one = np.zeros(1), np.ones(1)
    count, nu, solved, tame = 0, -1.0, False, False
    step = unit = variance = gain = probe_variance = 0.0
    for row in range(len(values)):
        if counts[row] == 0:
            continue
        line, curve = positions[row, : counts[row]], values[row, : counts[row]]
        at, mass_of = nodes[min(row, len(nodes) - 1)], masses[min(row, len(masses) - 1)]
        j, current, allowed = 0, -2, -1.0
        for t in range(out.shape[1]):
            if out[row, t] == out[row, t]:
                continue
            m = min(t, len(mass_of) - 1)
            mass = bulk = 0.0
            for q in range(order):
                mass, bulk = mass + mass_of[m, q], bulk + abs(mass_of[m, q])
            centre = 0.5 * (at[t, 0] + at[t, order - 1])
            if bulk == 0:
                out[row, t] = 0.0
                if len(rules.used):
                    rules.used[t] = 0
                continue
            if not (line[0] <= centre <= line[-1] or (extrapolate and abs(centre) < np.inf)):
                continue
            j = _locate(line, centre, j)
            if j >= 0 and line[j] == centre and not len(nuggets):
                out[row, t] = mass * curve[j]
                if len(variances):
                    variances[row, t] = 0.0
                if len(rules.used):
                    rules.used[t], rules.mass[t] = 1, mass
                    rules.index[t, 0], rules.weights[t, 0] = j, mass
                continue

            if j != current:
                current, known = j, count
                ends, local = bracket(line, j, index)
                if degrees[row]:
                    count = piece(line, j, degrees[row], ends, local, index)
                else:
                    count = neighbours(line, ends, local, smoothness[row], index)
                same = count == known and nu == smoothness[row] and not len(nuggets)
                if local != step or nu != smoothness[row]:
                    step, nu = local, smoothness[row]
                    unit = step ** (2 * nu)
                for i in range(count):
                    place = (line[index[i]] - line[index[0]]) / step
                    same = same and abs(place - places[i]) <= _SAME
                if not same:
                    for i in range(count):
                        places[i] = (line[index[i]] - line[index[0]]) / step
                        noise[i] = nuggets[index[i]] / unit if len(nuggets) else 0.0
                    if nu > 0:
                        factorise(places, noise, count, nu, system)
                    solved, gain = False, -1.0
                tame = False
                if ends == 2 and gain < 0:
                    gain = 0.0
                    if not 0 < nu <= 0.5 and _is_crowded(places, count):
                        for k in range(2):
                            spot[0] = (k + 1) / 3
                            probe_variance = solve(places, count, nu, system, spot, one, probes[k])
                            gain = max(gain, _less_chord(probes[k], count, spot[0]))
                if ends == 2 and gain > _SWING:
                    if allowed < 0:
                        allowed = _SWING * _range(curve)
                    if _swing(curve, index, count, probes) > allowed:
                        if nu > 0:
                            doubt = probe_variance * misfit(curve, index, count, nu, system)
                            tame = math.sqrt(doubt) > allowed / 2
                        else:
                            tame = next_term(line, curve, index, places, count, step) > allowed / 2

            for q in range(order):
                place = (at[t, q] - line[index[0]]) / step
                solved = solved and abs(place - spots[q]) <= _SAME * abs(place)
                solved = solved and shares[q] == mass_of[m, q]
            if not solved:
                for q in range(order):
                    spots[q], shares[q] = (at[t, q] - line[index[0]]) / step, mass_of[m, q]
                variance, solved = solve(places, count, nu, system, spots, shares, weights), True
            # Differences from one sample keep a constant exact, and a large offset harmless.
            base, total = curve[index[0]], 0.0
            if tame:
                for q in range(order):
                    total += shares[q] * spots[q] * (curve[index[1]] - base)
            else:
                for i in range(1, count):
                    total += weights[i] * (curve[index[i]] - base)
            out[row, t] = mass * base + total
            if len(variances):
                variances[row, t] = variance * unit
            if len(rules.used):
                rules.used[t], rules.mass[t] = count, mass
                rules.gain[t] = gain if 0 <= j < len(line) - 1 else 0.0
                for i in range(count):
                    rules.index[t, i], rules.weights[t, i] = index[i], weights[i]


@kernel
def apply_rules(values: Array, rows: Array, rules: Rules, out: Array, unfinished: Array) -> None:
    """Fill `out[rows]` by rules made for a complete curve.

    Targets that meet a missing sample, or that might swing too far, are left to `sweep`.
    """
    index, weights, used, mass, gain = rules
    for row in rows:
        curve, allowed = values[row], -1.0
        for t in range(len(used)):
            if used[t] <= 0:
                out[row, t] = 0.0 if used[t] == 0 else np.nan
                continue
            base, total = curve[np.uint64(index[t, 0])], 0.0
            for i in range(1, used[t]):
                total += weights[t, i] * (curve[np.uint64(index[t, i])] - base)
            total += mass[t] * base
            if gain[t] > _SWING:
                if allowed < 0:
                    allowed = _SWING * _range(curve)
                low = high = base
                for i in range(1, used[t]):
                    value = curve[np.uint64(index[t, i])]
                    low, high = min(low, value), max(high, value)
                if gain[t] * (high - low) > allowed:
                    total = np.nan
            if abs(total) < np.inf:
                out[row, t] = total
            else:
                out[row, t], unfinished[row] = np.nan, True


@strict_kernel
def _locate(line: Array, at: float, guess: int) -> int:
    """The last sample not after `at`, or -1. Targets usually ascend, so try nearby first."""
    low, high = -1, len(line)
    if guess >= 0 and line[guess] <= at:
        low = guess
        if guess + 2 < high and line[guess + 2] > at:
            high = guess + 2
    while high - low > 1:
        middle = (low + high) // 2
        if line[middle] <= at:
            low = middle
        else:
            high = middle
    return low


@strict_kernel
def _is_crowded(places: Array, count: int) -> bool:
    """Whether some samples are much closer than the interval is long, so that it could swing."""
    for i in range(2, count):
        for k in range(i):
            if abs(places[i] - places[k]) < 0.49:
                return True
    return False


@strict_kernel
def _less_chord(weights: Array, count: int, at: float) -> float:
    """Take the straight line's weights from `weights`, and return the gain of what is left."""
    weights[0] -= 1 - at
    weights[1] -= at
    total = 0.0
    for i in range(count):
        total += abs(weights[i])
    return total / 2


@strict_kernel
def _swing(curve: Array, index: Array, count: int, probes: Array) -> float:
    first = second = 0.0
    for i in range(1, count):
        rise = curve[index[i]] - curve[index[0]]
        first, second = first + probes[0, i] * rise, second + probes[1, i] * rise
    return max(abs(first), abs(second))


@strict_kernel
def _range(curve: Array) -> float:
    low, high = np.inf, -np.inf
    for value in curve:
        if abs(value) < np.inf:
            low, high = min(low, value), max(high, value)
    return max(high - low, 0.0)
