"""Walk along curves, finding and applying the rule for each target.

A target is a weighted sum of the curve at a few nodes between two samples: one node of mass 1
to interpolate, Gauss's nodes to integrate.
"""

from __future__ import annotations

import math

import numpy as np

from xsmooth.core.compilation import strict_kernel
from xsmooth.core.curves import Array
from xsmooth.reconstruction.kriging import factorise, misfit, neighbours, solve
from xsmooth.reconstruction.lagrange import bracket, next_term, piece
from xsmooth.reconstruction.model import power
from xsmooth.reconstruction.rules import SWING, Rules

# Layouts that agree this closely, in steps, have the same weights.
_SAME = 1e-11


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
    width, order = rules.samples.shape[1], nodes.shape[2]
    index, system = np.zeros(width, np.int64), np.zeros((3, width, width))
    places, noise, weights = np.zeros(width), np.zeros(width), np.zeros(width)
    probes, spots, shares = np.zeros((2, width)), np.zeros(order), np.zeros(order)
    spot, one = np.zeros(1), np.ones(1)
    anchors, count, nu, solved, tame = 0, 0, -1.0, False, False
    step = unit = variance = gain = probe_variance = 0.0
    for row in range(len(values)):
        if counts[row] == 0:
            continue
        line, curve = positions[row, : counts[row]], values[row, : counts[row]]
        at, mass_of = nodes[min(row, len(nodes) - 1)], masses[min(row, len(masses) - 1)]
        j, current, allowed, regular = 0, -2, -1.0, False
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
                    rules.samples[t, 0], rules.weights[t, 0] = j, mass
                continue

            if j == current + 1 and regular and _continues(line, j, width // 2, step):
                current = j
                for i in range(count):
                    index[i] += 1
            elif j != current:
                current, known = j, (anchors, count)
                ends, local = bracket(line, j, index)
                if degrees[row]:
                    count = piece(line, j, degrees[row], ends, local, index)
                    anchors = count
                else:
                    count = neighbours(line, ends, local, smoothness[row], index)
                    # Between samples a slope is always allowed for. That costs a rough curve next
                    # to nothing, and saves a smooth one whose noise made it look rough.
                    anchors = min(max(int(smoothness[row]) + 1, ends), count)
                same = (anchors, count) == known and nu == smoothness[row] and not len(nuggets)
                if local != step or nu != smoothness[row]:
                    step, nu = local, smoothness[row]
                    unit = power(step, nu)
                for i in range(count):
                    place = (line[index[i]] - line[index[0]]) / step
                    same = same and abs(place - places[i]) <= _SAME
                if not same:
                    for i in range(count):
                        places[i] = (line[index[i]] - line[index[0]]) / step
                        noise[i] = nuggets[index[i]] / unit if len(nuggets) else 0.0
                    if nu > 0:
                        factorise(places, noise, anchors, count, nu, system)
                    solved, gain = False, -1.0
                tame, regular = False, same and nu > 0 and _is_regular(line, j, width // 2, step)
                if ends == 2 and gain < 0:
                    gain = 0.0
                    if not 0 < nu <= 0.5 and _is_crowded(places, count):
                        for k in range(2):
                            spot[0] = (k + 1) / 3
                            probe_variance = solve(
                                places, anchors, count, nu, system, spot, one, probes[k]
                            )
                            gain = max(gain, _less_chord(probes[k], count, spot[0]))
                if ends == 2 and gain > SWING:
                    if allowed < 0:
                        allowed = SWING * _extent(curve)
                    if _swing(curve, index, count, probes) > allowed:
                        if nu > 0:
                            doubt = probe_variance * misfit(curve, index, anchors, count, system)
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
                variance, solved = (
                    solve(places, anchors, count, nu, system, spots, shares, weights),
                    True,
                )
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
                rules.risky[t] = gain > SWING and 0 <= j < len(line) - 1
                for i in range(count):
                    rules.samples[t, i], rules.weights[t, i] = index[i], weights[i]
                for i in range(count if rules.risky[t] else 0):
                    rules.probes[t, 0, i], rules.probes[t, 1, i] = probes[0, i], probes[1, i]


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
def _is_regular(line: Array, j: int, half: int, step: float) -> bool:
    """Whether `half` samples lie one step apart on each side of interval `j`."""
    if j < half - 1 or j + half >= len(line):
        return False
    for i in range(j - half + 1, j + half):  # noqa: SIM110
        if line[i + 1] - line[i] != step:
            return False
    return True


@strict_kernel
def _continues(line: Array, j: int, half: int, step: float) -> bool:
    """Whether interval `j` is regular, given that the one before it is."""
    return j + half < len(line) and line[j + half] - line[j + half - 1] == step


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
def _extent(curve: Array) -> float:
    low = high = curve[0]
    for value in curve:
        low, high = min(low, value), max(high, value)
    return high - low


@strict_kernel
def _swing(curve: Array, index: Array, count: int, probes: Array) -> float:
    first = second = 0.0
    for i in range(1, count):
        rise = curve[index[i]] - curve[index[0]]
        first, second = first + probes[0, i] * rise, second + probes[1, i] * rise
    return max(abs(first), abs(second))
