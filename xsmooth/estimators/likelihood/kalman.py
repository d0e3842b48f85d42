"""The Kalman filter that turns curves into independent prediction errors.

The state is the curve and its first ``order - 1`` derivatives (the *chain*), then the modes of
`modes`. The chain starts unknown, so the likelihood is that of the differences of that
order. A *run* is one model on one design; the curves that share it, its *lanes*, share its
covariances and are updated side by side.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array
from xsmooth.estimators.likelihood.modes import intensities, mode_rates, transition

#: Transitions kept at a time. Gaps in an even grid have few distinct lengths.
_SLOTS = 32


class Runs(NamedTuple):
    """The models to try, sorted by design."""

    nu: Array  #: (run,)
    noise: Array  #: (run,) variance of the noise, for a signal with spectrum w**-(2 nu + 1)
    lanes: Array  #: (run + 1,) where each run's lanes start
    curve: Array  #: (lane,) the column of the values


class Sums(NamedTuple):
    """What the filter returns. The last two may be empty, if they are not wanted."""

    squares: Array  #: (lane,) sum of squared standardised errors, to be passed in as zeros
    log_det: Array  #: (run,) sum of their log variances, likewise
    errors: Array  #: (sample, lane) standardised errors, in float32
    log_variances: Array  #: (sample, run)


@kernel
def filter_design(
    values: Array,
    gaps: Array,
    counted: Array,
    fastest: float,
    modes: int,
    taylor: Array,
    floor: float,
    first: int,
    last: int,
    runs: Runs,
    sums: Sums,
) -> None:
    """Filter (sample, curve) values under the runs from `first` up to `last`.

    ``gaps[i]`` precedes sample i. Every sample informs the predictions, but only the `counted`
    ones enter the sums. Each update leaves a share `floor` of every variance in place, so that
    rounding cannot make a covariance indefinite.
    """
    nus, noises, lanes, curve = runs
    squares, log_det, errors, log_variances = sums
    one = np.uint64(1)  # unsigned indices spare the checks that stop loops from vectorising
    order = np.uint64(len(taylor))
    size = order + np.uint64(modes)
    count, offset = last - first, lanes[first]
    # Rows that are a power of two apart would compete for the same lines of the cache.
    width = (lanes[last] - offset + 7) // 16 * 16 + 8
    rates = np.empty(modes)
    mode_rates(fastest, rates)
    power, lumps = np.empty((count, modes)), np.empty((count, 2))
    levels = np.empty(count, np.int64)
    cov = np.empty((count, len(taylor) + modes, len(taylor) + modes))
    top = -1
    for run in range(count):
        levels[run], lumps[run, 0], lumps[run, 1] = intensities(nus[first + run], rates, power[run])
        if power[run, 0] > 0:
            top = max(top, levels[run])
        for a in range(size):
            for b in range(size):
                cov[run, a, b] = 0.0
        for j in range(modes):
            cov[run, len(taylor) + j, len(taylor) + j] = power[run, j] / (2 * rates[j])
    state, error = np.empty((len(taylor) + modes, width)), np.empty(width)
    for a in range(size):
        for lane in range(width):
            state[a, lane] = 0.0
    known = np.empty(_SLOTS)
    for slot in range(_SLOTS):
        known[slot] = -1.0
    carry = np.empty((_SLOTS, len(taylor), modes))
    shock = np.empty((_SLOTS, len(taylor), len(taylor), modes))
    work, moved = np.empty((len(taylor), len(taylor))), np.empty((len(taylor), len(taylor) + modes))
    step, newton = np.empty(len(taylor)), np.empty(len(taylor))
    cross, gain = np.empty(len(taylor) + modes), np.empty(len(taylor) + modes)
    columns, totals = curve[offset:], squares[offset:]

    for i in range(len(gaps)):
        gap = gaps[i]
        slot = int(min(gap, 1e9) * 2) % _SLOTS
        if top >= 0 and known[slot] != gap:
            known[slot] = gap
            transition(gap, rates, top, taylor, work, carry[slot], shock[slot])
        step[0] = 1.0
        for a in range(1, len(taylor)):
            step[a] = step[a - 1] * gap / a
        starting = i < len(taylor)
        if starting:
            _newton(gaps, i, newton)

        for run in range(count):
            level = np.uint64(levels[run])
            # At half-integer nu the process is Markov, and needs no modes.
            active = np.uint64(modes if power[run, 0] > 0 else 0)
            size = order + active

            # Move the covariance over the gap: the chain's rows, its columns, then the modes.
            for a in range(order):
                for c in range(size):
                    moved[a, c] = cov[run, a, c]
                for b in range(a + one, order):
                    factor = step[b - a]
                    for c in range(size):
                        moved[a, c] += factor * cov[run, b, c]
                if a < level:
                    for j in range(active):
                        factor = carry[slot, level - a, j]
                        for c in range(size):
                            moved[a, c] += factor * cov[run, order + j, c]
            for a in range(order):
                for b in range(a + one):
                    total = 0.0
                    for c in range(b, order):
                        total += step[c - b] * moved[a, c]
                    if b < level:
                        for j in range(active):
                            total += carry[slot, level - b, j] * moved[a, order + j]
                    if a <= level:
                        m, n = level - a, level - b
                        total += lumps[run, 0] * step[m] * step[n] * gap / (m + n + one)
                        if a < level:
                            total += (
                                lumps[run, 1] * step[m - one] * step[n - one] * gap / (m + n - one)
                            )
                            for j in range(active):
                                total += power[run, j] * shock[slot, m, n, j]
                    cov[run, a, b] = cov[run, b, a] = total
                for j in range(active):
                    total = moved[a, order + j] * carry[slot, 0, j]
                    if a < level:
                        total += power[run, j] * shock[slot, level - a, 0, j]
                    cov[run, a, order + j] = cov[run, order + j, a] = total
            for j in range(active):
                factor = carry[slot, 0, j]
                for c in range(active):
                    cov[run, order + j, order + c] *= factor * carry[slot, 0, c]
                cov[run, order + j, order + j] += power[run, j] * shock[slot, 0, 0, j]

            # Observe. The modes are part of the value itself only at level 0.
            seen = active if level == 0 else np.uint64(0)
            for c in range(size):
                cross[c] = cov[run, 0, c]
            for j in range(seen):
                for c in range(size):
                    cross[c] += cov[run, order + j, c]
            variance = cross[0] + noises[first + run] + (lumps[run, 1] if level == 0 else 0.0)
            for j in range(seen):
                variance += cross[order + j]
            precision = 1 / max(abs(variance), 1e-300)
            for c in range(size):
                if starting:
                    gain[c] = newton[c] if c < order else 0.0
                else:
                    gain[c] = cross[c] * precision
                cross[c] -= variance * gain[c] / 2
            for a in range(size):
                kept = floor * abs(cov[run, a, a])
                left, right = gain[a], cross[a]
                for c in range(size):
                    cov[run, a, c] -= left * cross[c] + right * gain[c]
                cov[run, a, a] += kept

            # The same two steps for the state of each curve.
            low = np.uint64(lanes[first + run] - offset)
            high = np.uint64(lanes[first + run + 1] - offset)
            for a in range(order):
                for b in range(a + one, order):
                    factor = step[b - a]
                    for lane in range(low, high):
                        state[a, lane] += factor * state[b, lane]
                if a < level:
                    for j in range(active):
                        factor = carry[slot, level - a, j]
                        for lane in range(low, high):
                            state[a, lane] += factor * state[order + j, lane]
            for lane in range(low, high):
                error[lane] = values[i, np.uint64(columns[lane])] - state[0, lane]
            for j in range(seen):
                factor = carry[slot, 0, j]
                for lane in range(low, high):
                    error[lane] -= factor * state[order + j, lane]
            for a in range(size):
                factor, left = 1.0 if a < order else carry[slot, 0, a - order], gain[a]
                for lane in range(low, high):
                    state[a, lane] = factor * state[a, lane] + left * error[lane]

            if counted[i]:
                log_variance = -math.log(precision)
                log_det[first + run] += log_variance
                for lane in range(low, high):
                    totals[lane] += precision * error[lane] * error[lane]
                if len(errors):
                    log_variances[i, first + run] = log_variance
                    factor = math.sqrt(precision)
                    for lane in range(low, high):
                        errors[i, np.uint64(offset) + lane] = factor * error[lane]


@kernel
def _newton(gaps: Array, i: int, gain: Array) -> None:
    """Derivatives at sample i of the polynomial that is 1 there and 0 at those before.

    While the chain is still unknown, the best prediction is the polynomial through the samples
    so far, and this is its gain.
    """
    for a in range(len(gain)):
        gain[a] = 1.0 if a == 0 else 0.0
    distance = 0.0
    for back in range(i, 0, -1):
        distance += gaps[back]
        for a in range(i, 0, -1):
            gain[a] += a * gain[a - 1] / distance
