"""Walk along curves, finding and applying the rule for each target.

A target is a weighted sum of the curve at a few nodes between two samples: one node of mass 1
to interpolate, Gauss's nodes to integrate.

Finding a rule has three steps, each far dearer than applying one:

1. choose the samples around the target's interval;
2. factorise their covariance, which depends only on their *layout*: their positions measured
   from the start of the interval, in lengths of the interval;
3. solve for the weights, which also depend on where in the interval the target lies.

`sweep` keeps the outcome of each step, and repeats it only when its input changes, even from one
curve to the next. On an even grid it therefore factorises once for all inner intervals.
"""

from __future__ import annotations

import math

import numpy as np

from xsmooth.core.compilation import strict_kernel
from xsmooth.core.curves import Array
from xsmooth.reconstruction.kriging import SAME, factorise, misfit, neighbours, solve
from xsmooth.reconstruction.lagrange import bracket, next_term, piece
from xsmooth.reconstruction.model import power
from xsmooth.reconstruction.rules import SWING, Rules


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

    `nodes` and `masses` are (curve, target, node), where a length of 1 serves for all. These
    may be empty: `nuggets`, the noise variance of each sample of a single curve; and the outputs
    `variances` and `rules`. Variances are in units of the curve's scale.
    """
    width, order, noisy = rules.samples.shape[1], nodes.shape[2], len(nuggets) > 0
    # Step 1: the samples in use. The first `anchors` of them carry the polynomial.
    index, anchors, count = np.zeros(width, np.int64), 0, 0
    # Step 2: their layout and its factor, and how far a rule on it can leave the straight line.
    layout, noise, system = np.zeros(width), np.zeros(width), np.zeros((3, width, width))
    probes, gain, probe_variance = np.zeros((2, width)), 0.0, 0.0
    nu, step, unit = -1.0, 0.0, 0.0  # `unit` turns a variance on the layout into a true one
    # Step 3: the target that was last solved for, its weights and its variance.
    spots, shares, weights = np.zeros(order), np.zeros(order), np.zeros(width)
    solved, variance, spot, one = False, 0.0, np.zeros(1), np.ones(1)
    for row in range(len(values)):
        if counts[row] == 0:
            continue
        line, curve = positions[row, : counts[row]], values[row, : counts[row]]
        at, mass_of = nodes[min(row, len(nodes) - 1)], masses[min(row, len(masses) - 1)]
        j, current, regular, straight = 0, -2, False, False
        allowed = -1.0  # the swing, which is worked out when first needed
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
            j = locate(line, centre, j)
            if j >= 0 and line[j] == centre and not noisy:
                out[row, t] = mass * curve[j]
                if len(variances):
                    variances[row, t] = 0.0
                if len(rules.used):
                    rules.used[t], rules.mass[t] = 1, mass
                    rules.samples[t, 0], rules.weights[t, 0] = j, mass
                continue

            if j == current + 1 and regular and _continues(line, j, width // 2, step):
                current = j  # the same layout, one sample further on
                for i in range(count):
                    index[i] += 1
            elif j != current:
                current, before = j, (anchors, count)
                ends, local = bracket(line, j, index)
                anchors, count = _choose(line, j, degrees[row], smoothness[row], ends, local, index)
                same = (anchors, count) == before and nu == smoothness[row] and not noisy
                if local != step or nu != smoothness[row]:
                    step, nu = local, smoothness[row]
                    unit = power(step, nu)
                if not (same and _has_layout(line, index, count, step, layout)):
                    for i in range(count):
                        layout[i] = (line[index[i]] - line[index[0]]) / step
                        noise[i] = nuggets[index[i]] / unit if noisy else 0.0
                    if nu > 0:
                        factorise(layout, noise, anchors, count, nu, system)
                    same, solved, gain = False, False, -1.0
                regular = same and nu > 0 and _is_regular(line, j, width // 2, step)
                if ends == 2 and gain < 0:
                    gain, probe_variance = _probe(
                        layout, anchors, count, nu, system, spot, one, probes
                    )
                straight = False
                if ends == 2 and gain > SWING:
                    allowed = SWING * _extent(curve) if allowed < 0 else allowed
                    if _swing(curve, index, count, probes) > allowed:
                        if nu > 0:
                            misses = misfit(curve, index, anchors, count, system)
                            doubt = math.sqrt(probe_variance * misses)
                        else:
                            doubt = next_term(line, curve, index, layout, count, step)
                        straight = doubt > allowed / 2

            for q in range(order):
                place = (at[t, q] - line[index[0]]) / step
                solved = solved and abs(place - spots[q]) <= SAME * abs(place)
                solved = solved and shares[q] == mass_of[m, q]
            if not solved:
                for q in range(order):
                    spots[q], shares[q] = (at[t, q] - line[index[0]]) / step, mass_of[m, q]
                variance = solve(layout, anchors, count, nu, system, spots, shares, weights)
                solved = True
            # Differences from one sample keep a constant exact, and a large offset harmless.
            base, total = curve[index[0]], 0.0
            if straight:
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
def _choose(
    line: Array, j: int, degree: int, nu: float, ends: int, step: float, index: Array
) -> tuple[int, int]:
    """Add samples to the `ends` of interval `j` in `index`. Count the anchors, and all samples."""
    if degree:
        count = piece(line, j, degree, ends, step, index)
        return count, count
    count = neighbours(line, ends, step, nu, index)
    # Between samples a slope is always allowed for. That costs a rough curve next to nothing,
    # and saves a smooth one whose noise made it look rough.
    return min(max(int(nu) + 1, ends), count), count


@strict_kernel
def _has_layout(line: Array, index: Array, count: int, step: float, layout: Array) -> bool:
    for i in range(count):
        if not abs((line[index[i]] - line[index[0]]) / step - layout[i]) <= SAME:
            return False
    return True


@strict_kernel
def _probe(
    layout: Array,
    anchors: int,
    count: int,
    nu: float,
    system: Array,
    spot: Array,
    one: Array,
    probes: Array,
) -> tuple[float, float]:
    """Find the weights that give the rule's distance from the straight line, at two places.

    Returns the most that this distance can be, as a share of the curve's range, and the rule's
    variance there. Both are 0 for a layout that cannot swing.
    """
    gain = variance = 0.0
    if not 0 < nu <= 0.5 and _is_crowded(layout, count):
        for k in range(2):
            spot[0] = (k + 1) / 3
            variance = solve(layout, anchors, count, nu, system, spot, one, probes[k])
            gain = max(gain, _less_chord(probes[k], count, spot[0]))
    return gain, variance


@strict_kernel
def locate(line: Array, at: float, guess: int) -> int:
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
