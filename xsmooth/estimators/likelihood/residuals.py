"""What the prediction errors say about the model that made them."""

from __future__ import annotations

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array
from xsmooth.estimators.likelihood.profile import Profile

#: Stretches of the curve whose scores are compared.
_BLOCKS = 128
#: Chance alone often gives this ratio, so it is ignored, and larger ones are phased in.
_BY_CHANCE = 1.18
#: Lags of the portmanteau test, and the 99 % point of chi-square with two degrees fewer.
_LAGS, _CRITICAL = 8, 16.8
#: Autocorrelations this small do not move the estimate, however long the curve.
_NEGLIGIBLE = 0.03


def inflation(profile: Profile) -> Array:
    """How many times more the score varies along each curve than the model says, at least 1.

    It is near 1 where the model holds. It grows if the variance or the smoothness changes along
    the curve, and the variance of the estimate grows with it.
    """
    likelihood, rows = profile.likelihood, profile.rows
    centre = np.clip(profile.lattice.best, 1, profile.top - 1)
    nu, noise = np.concatenate([profile.model(centre - 1), profile.model(centre + 1)], axis=1)
    trace = likelihood.trace(np.tile(rows, 2), nu, noise)
    lanes, runs, amplitudes = (part.reshape(2, -1) for part in trace[2:])
    designs, terms = likelihood.stack.design[rows], likelihood.terms[rows]
    blocks = np.minimum(_BLOCKS, terms)
    sums = np.zeros((6, len(rows)))
    counted, factors = likelihood.counted, np.exp(-amplitudes / 2)
    shifts, shares = amplitudes[1] - amplitudes[0], (blocks + 1e-9) / terms
    _sum_scores(*trace[:2], lanes, runs, factors, shifts, counted, designs, shares, sums)
    expected, total, squares, fourths = sums[:4]
    ratio = (squares * blocks - total**2) / ((blocks - 1) * np.maximum(expected, 1e-300))
    # Where a few blocks hold all the variance, the ratio is uncertain and the fit has absorbed
    # some of it. With Satterthwaite's degrees of freedom f, the first costs 2.5 / f (Student's
    # quantile over the normal one, squared) and the second 1 / f.
    student = 1 + 3.5 * fourths / np.maximum(3 * squares**2, 1e-300)
    return np.fmax(np.minimum(ratio * student, 1 + 2 * (ratio - _BY_CHANCE)), 1)


def is_white(profile: Profile) -> Array:
    """Whether the best model leaves no correlation between nearby prediction errors."""
    likelihood, rows = profile.likelihood, profile.rows
    trace = likelihood.trace(rows, *profile.model(profile.lattice.best))
    errors = trace.errors.astype(float)
    errors /= np.sqrt(np.maximum((errors**2).sum(axis=0), 1e-300))
    statistic, size = np.zeros((2, len(rows)))
    for lag in range(1, _LAGS + 1):
        products = errors[lag:] * errors[:-lag]
        squared = products.sum(axis=0) ** 2
        # Scaled by its own spread, so that a changing variance does not read as correlation.
        statistic += squared / np.maximum((products**2).sum(axis=0), 1e-300)
        size = np.maximum(size, squared)
    return ((statistic < _CRITICAL) | (size < _NEGLIGIBLE**2))[trace.lane]


@kernel
def _sum_scores(
    errors: Array,
    log_variances: Array,
    lanes: Array,
    runs: Array,
    factors: Array,
    shifts: Array,
    counted: Array,
    designs: Array,
    shares: Array,
    sums: Array,
) -> None:
    """Sum the score, the difference in deviance between two close models, block by block.

    The first four rows of `sums` get its variance under the model, and the sums of the first,
    second and fourth powers of its block sums. Each sample fills a share of a block.
    """
    expected, total, squares, fourths = sums[0], sums[1], sums[2], sums[3]
    score, filled = sums[4], sums[5]
    index = np.uint64
    for i in range(len(errors)):
        for row in range(len(shares)):
            if counted[index(designs[row]), i]:
                z = factors[0, row] * errors[i, index(lanes[0, row])]
                other = factors[1, row] * errors[i, index(lanes[1, row])]
                spread = shifts[row] + log_variances[i, index(runs[1, row])]
                spread -= log_variances[i, index(runs[0, row])]
                # The models differ in the prediction by `mean`, in the log variance by `spread`.
                mean = other - z + (other + z) * spread / 4
                expected[row] += 4 * mean * mean + 2 * spread * spread
                score[row] += other * other - z * z + spread
                filled[row] += shares[row]
                if filled[row] >= 1:
                    filled[row] -= 1
                    total[row] += score[row]
                    squares[row] += score[row] * score[row]
                    fourths[row] += (score[row] * score[row]) ** 2
                    score[row] = 0.0
