"""Whittle's likelihood of a banded periodogram, maximised at one crossover by Fisher's scoring."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array
from xsmooth.estimators.spectrum.two_scale import Aliases, evaluate, set_crossover

#: The columns of a fit. The first four are the parameters that are searched here.
AMPLITUDE, NU, COARSE, NOISE, LOG_CROSSOVER, DEVIANCE, NU_ERROR, COARSE_ERROR = range(8)
COLUMNS, _FREE = 8, 4
_MOST_STEPS, _ROUGH_STEPS = 40, 4


class Evidence(NamedTuple):
    """For each curve and band, `observed` is a mean of `counts` exponential variables.

    Under a spectrum f its expectation is ``gains * f + floors``. The last band is no band of
    frequencies: its f is the sum of the others' with the weights `pooled`. See `bands.py`.
    """

    counts: Array
    observed: Array
    gains: Array
    floors: Array
    pooled: Array


@kernel
def maximise(
    evidence: Evidence,
    aliases: Aliases,
    rows: Array,
    limits: Array,
    one_law: bool,
    bars: Array,
    fits: Array,
) -> None:
    """Improve each of `fits` in place, within the (2, parameter) `limits`.

    With `one_law`, c follows nu. The further a deviance lies above its bar, the less closely it
    is worked out. The deviance includes a half-Cauchy prior on nu, which only matters where the
    data say little: there it keeps nu from running off along a ridge.
    """
    bands = evidence.counts.shape[1]
    bends, work = np.empty(len(aliases.logs)), np.empty((3, len(aliases.logs)))
    shape, slopes = np.empty((3, bands)), np.empty((_FREE + 2, bands))
    system, swept = np.empty((_FREE + 1, _FREE + 1)), np.empty((_FREE + 1, _FREE + 1))
    step = np.empty(_FREE)
    for i in range(len(rows)):
        fit, best = fits[i], np.inf
        set_crossover(aliases, fit[LOG_CROSSOVER], bends)
        for attempt in range(_MOST_STEPS):
            fit[COARSE] = fit[NU] if one_law else fit[COARSE]
            evaluate(aliases, bends, fit[NU], fit[COARSE], work, shape)
            may_be_far = attempt < _ROUGH_STEPS
            deviance, far = _score(
                evidence, rows[i], fit, shape, one_law, may_be_far, slopes, system
            )
            if not deviance <= best:
                if best == np.inf:
                    break
                for a in range(_FREE):  # the step was too long: go half of the way back
                    step[a] /= 2
                    fit[a] -= step[a]
                continue
            gain = _step(system, limits, fit, swept, step)
            for a in range(_FREE):
                fit[a] = min(max(fit[a] + step[a], limits[0, a]), limits[1, a])
            best = np.inf if far else deviance
            if not far and gain < min(0.01 + 0.03 * max(deviance - bars[i], 0.0), 0.1 * deviance):
                best -= gain
                break
        fit[COARSE] = fit[NU] if one_law else fit[COARSE]
        fit[DEVIANCE] = best
        for a in range(_FREE):
            step[a] = limits[0, a] < limits[1, a]
        _sweep(system, step, swept)
        fit[NU_ERROR] = math.sqrt(abs(swept[NU, NU])) * step[NU]
        fit[COARSE_ERROR] = math.sqrt(abs(swept[COARSE, COARSE])) * step[COARSE]


@kernel
def _score(
    evidence: Evidence,
    row: int,
    fit: Array,
    shape: Array,
    one_law: bool,
    may_be_far: bool,
    slopes: Array,
    system: Array,
) -> tuple[float, bool]:
    """The deviance. `system` gets the information, bordered by the score.

    Far from the best fit the score is a poor guide, and a regression of logarithms takes its
    place. The second result says whether it did.
    """
    counts, observed, gains, floors, pooled = evidence
    last, amplitude, noise = counts.shape[1] - 1, math.exp(fit[AMPLITUDE]), fit[NOISE]
    for k in range(last):
        slopes[AMPLITUDE, k], slopes[NOISE, k] = amplitude * shape[0, k], 1.0
        slopes[NU, k] = amplitude * (shape[1, k] + one_law * shape[2, k])
        slopes[COARSE, k] = amplitude * shape[2, k]
    for a in range(_FREE):
        total = 0.0
        for k in range(last):
            total += pooled[row, k] * slopes[a, k]
        slopes[a, last] = total
    for k in range(last + 1):
        spectrum = slopes[AMPLITUDE, k] + noise * slopes[NOISE, k]
        inverse = 1 / (gains[row, k] * spectrum + floors[row, k])
        factor = gains[row, k] * inverse
        slopes[0, k], slopes[1, k] = factor * slopes[0, k], factor * slopes[1, k]
        slopes[2, k], slopes[3, k] = factor * slopes[2, k], factor * slopes[3, k]
        slopes[_FREE, k] = observed[row, k] * inverse
    deviance = ordinates = 0.0
    for k in range(last + 1):
        slopes[_FREE + 1, k] = math.log(slopes[_FREE, k])
        slopes[_FREE, k] -= 1
        deviance += 2 * counts[row, k] * (slopes[_FREE, k] - slopes[_FREE + 1, k])
        ordinates += counts[row, k]
    far = may_be_far and deviance > 0.5 * ordinates + 3 * last
    for a in range(_FREE):
        for b in range(a, _FREE + 1):
            other, total = np.uint64(b + (far and b == _FREE)), 0.0
            for k in range(last + 1):
                total += counts[row, k] * slopes[a, k] * slopes[other, k]
            system[a, b] = system[b, a] = total
    nu = max(fit[NU], 0.0)
    system[NU, NU] += 0.5 / (1 + nu * nu)
    system[NU, _FREE] = system[_FREE, NU] = system[NU, _FREE] - 2 * nu / (1 + nu * nu)
    system[COARSE, COARSE] += 0.05
    system[_FREE, _FREE] = 0.0
    return deviance + 2 * math.log(1 + nu * nu), far


@kernel
def _step(system: Array, limits: Array, fit: Array, swept: Array, step: Array) -> float:
    """Fill `step`, within the limits, and return the fall in deviance that it promises."""
    for a in range(_FREE):
        step[a] = limits[0, a] < limits[1, a]
    blocked = True
    while blocked:  # hold still the parameters that press against a limit
        _sweep(system, step, swept)
        blocked = False
        for a in range(_FREE):
            edge = limits[1 if swept[a, _FREE] > 0 else 0, a]
            if step[a] and fit[a] == edge and not blocked:
                step[a], blocked = 0.0, True
    share = 1.0
    for a in range(_FREE):
        step[a] *= swept[a, _FREE]
        room = abs(limits[1 if step[a] > 0 else 0, a] - fit[a]) * (1 + 1e-9)
        room = min(room, 1.0) if a == NU or a == COARSE else room  # noqa: SIM109
        if share * abs(step[a]) > room:
            share = room / abs(step[a])
    for a in range(_FREE):
        step[a] *= share
    # A step that is cut short says nothing of what is left to gain.
    return -swept[_FREE, _FREE] if share == 1 or swept[_FREE, _FREE] > -0.003 else np.inf


@kernel
def _sweep(system: Array, free: Array, out: Array) -> None:
    """Invert the information of the `free` parameters. The border becomes their Newton step."""
    size = len(system)
    for a in range(size):
        for b in range(size):
            out[a, b] = system[a, b]
    for k in range(_FREE):
        if free[k]:
            inverse = 1 / max(out[k, k], 1e-13 * system[k, k], 1e-300)
            for a in range(size):
                for b in range(size):
                    if a != k and b != k:
                        out[a, b] -= out[a, k] * out[k, b] * inverse
            for a in range(size):
                out[a, k] = out[k, a] = out[a, k] * inverse
            out[k, k] = -inverse
