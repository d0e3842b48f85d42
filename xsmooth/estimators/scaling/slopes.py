"""Turn fluctuations into exponents, each over a set of lengths, with their errors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xsmooth.core.curves import Array
from xsmooth.estimators.scaling import theory
from xsmooth.estimators.scaling.boxes import SEGMENTS
from xsmooth.estimators.scaling.fluctuations import FINEST, Fluctuations

#: The variance under a Gaussian power law counts as much as that seen in so many segments.
_THEORY_WEIGHT = 8
#: Points must fit the finest octaves better than means by this much in chi-square, and fit them
#: within the second figure, to be believed where means would give an exponent below 0.
_CLEARLY_BETTER, _FITS = 5.0, 25.0
#: An exponent with this standard error is trusted halfway to say how much the gaps add.
_TRUSTED = 0.03


class Slopes(NamedTuple):
    """(curve, slope) arrays, NaN where there are too few lengths."""

    nu: Array
    variance: Array
    degrees: Array  #: of freedom of `variance`
    influence: Array  #: (curve, slope, segment) what each part of the curve adds to the error
    segments: Array  #: (slope,) how many parts are long enough to be independent

    def first(self) -> Slopes:
        """Only the first slope of each curve."""
        nu, variance, degrees, influence = (part[:, :1] for part in self[:4])
        return Slopes(nu, variance, degrees, influence, self.segments[:1])


def slopes(measured: Fluctuations, used: Array, aliased: Array | None = None) -> Slopes:
    """The exponents of straight lines through the lengths that each row of `used` marks.

    `aliased` is the exponent at the finest scale of each curve that is made of points, else NaN.
    """
    contrasts = _contrasts(measured.lengths, used)
    as_means, as_points = contrasts @ measured.excess
    rough = measured.logs @ contrasts.T
    variance, bias = (theory.at(table, rough) for table in _sampling_error(measured, contrasts))
    nu, gain = _allow_for_design(measured, as_means, rough - bias, variance)
    if aliased is not None:
        shift = theory.at(as_means - as_points, np.fmax(aliased[:, None], nu))
        nu += np.where(np.isnan(aliased)[:, None], 0, gain * shift)

    influence = contrasts @ measured.shares
    fewest = np.where(used, measured.counts, np.inf).min(axis=1) / (3 * (measured.order + 1))
    segments = 2 ** np.floor(np.log2(np.clip(fewest, 1, SEGMENTS)))
    seen = segments * spread(influence, segments)
    degrees = _THEORY_WEIGHT + segments - 1
    variance = gain**2 * (_THEORY_WEIGHT * variance + seen) / degrees
    # Theory has no sampling error, so only the share that was seen makes the variance unsure.
    degrees = np.broadcast_to(degrees**2 / np.maximum(segments - 1, 1), nu.shape)
    nu[:, ~contrasts.any(axis=1)] = np.nan
    return Slopes(nu, variance, degrees, gain[..., None] * influence, segments)


def spread(influence: Array, segments: Array) -> Array:
    """The sum of squares over the last axis, once it is merged into so many `segments`."""
    total = np.zeros(influence.shape[:-1])
    while influence.shape[-1] > 1:
        total += (segments == influence.shape[-1]) * np.einsum("...s,...s", influence, influence)
        influence = influence[..., ::2] + influence[..., 1::2]
    return total


def _contrasts(lengths: Array, used: Array) -> Array:
    """(slope, length) half the weights of a least-squares slope against the log of the length."""
    logs = np.log(np.maximum(lengths, 1e-9))
    centred = used * (logs - (used @ logs / np.maximum(used.sum(axis=1), 1))[:, None])
    squares = np.sum(centred**2, axis=1, keepdims=True)
    return centred / np.where(squares > 1e-6, 2 * squares, np.inf)


def _sampling_error(measured: Fluctuations, contrasts: Array) -> tuple[Array, Array]:
    """(slope, node) the variance of each contrast of the logs, and its bias."""
    covariance = measured.covariance
    variances = np.einsum("aan->an", covariance)
    variance = np.einsum("sa,san->sn", contrasts, np.tensordot(contrasts, covariance, 1))
    return variance, -contrasts @ (variances / (2 + variances / 2))


def _allow_for_design(
    measured: Fluctuations, excess: Array, seen: Array, variance: Array
) -> tuple[Array, Array]:
    """The exponents behind the slopes `seen`, and their derivatives by those.

    What gaps add to a slope depends on the exponent. Judged by an unsure slope alone, it would
    magnify that slope's error, so there the exponent of the finest octaves decides.
    """
    nu, gain = _solve(excess, seen)
    finest = (measured.counts > 0) & (np.arange(len(measured.counts)) < FINEST)
    if finest.sum() < 3:
        return nu, gain
    contrast = _contrasts(measured.lengths, finest[None])
    fine, _ = _solve(contrast @ measured.excess[0], measured.logs @ contrast.T)
    trust = _TRUSTED**2 / (_TRUSTED**2 + variance)
    # The second term allows for the error of the finest octaves, which overlaps with the slope's.
    extra = trust * (gain - 1) + (np.sqrt(trust) - trust) * np.minimum(gain - 1, 0.5)
    return seen - theory.at(excess, fine + trust * (nu - fine)), 1 + extra


def _solve(excess: Array, seen: Array) -> tuple[Array, Array]:
    """The nu at which nu + excess(nu) is the slope `seen`, and its derivative by that slope."""
    nodes = theory.SPACING * (np.arange(excess.shape[1]) + 0.5) - 1
    nu, gain = np.empty((2, *seen.shape))
    for k, row in enumerate(excess):
        # Where a design hides the exponent, a wide interval must follow, and no fold.
        rises = np.maximum(np.diff(nodes + row), 0.2 * theory.SPACING)
        expected = nodes[-1] + row[-1] - np.append(np.cumsum(rises[::-1])[::-1], 0)
        nu[:, k] = seen[:, k] - np.interp(seen[:, k], expected, expected - nodes)
        gain[:, k] = np.interp(nu[:, k], nodes[1:] - theory.SPACING / 2, theory.SPACING / rises)
    return nu, gain


def exponent_of_points(measured: Fluctuations) -> Array:
    """(curve,) the exponent at the finest scale where the values behave like points, else NaN.

    Points of a rough curve vary more within a small box than its mean would. White noise, and
    any other series that is rougher than points can be, only makes sense as means.
    """
    columns = np.flatnonzero(measured.counts[:FINEST])
    if len(columns) < 2:
        return np.full(len(measured.logs), np.nan)
    finest = _contrasts(
        measured.lengths, np.isin(np.arange(len(measured.lengths)), columns[:2])[None]
    )
    seen = measured.logs @ finest.T
    as_means, as_points = (_solve(finest @ table, seen)[0][:, 0] for table in measured.excess)
    (misfit_of_means, _), (misfit, nu) = (_one_law(measured, columns, kind) for kind in (0, 1))
    better = (misfit < np.minimum(misfit_of_means - _CLEARLY_BETTER, _FITS)) & (nu > 0.04)
    return np.where(better, nu, np.where(as_means > 0, as_points, np.nan))


def _one_law(measured: Fluctuations, columns: Array, kind: int) -> tuple[Array, Array]:
    """(curve,) the chi-square and exponent of one rough power law through some of the lengths."""
    tried = np.arange(0.03 if kind else -1.0, 1.0, 0.01)[:, None]
    table, logs = measured.excess[kind, columns], np.log(measured.lengths[columns])
    expected = theory.at(table, tried + 0 * logs) + 2 * tried * logs
    covariance = measured.covariance[..., 10][np.ix_(columns, columns)]  # at nu = 0.05
    # Differences between lengths remove the amplitude. Whitening them makes this a distance.
    differences = np.diff(np.eye(len(columns)), axis=0)
    variances, axes = np.linalg.eigh(differences @ covariance @ differences.T)
    whiten = differences.T @ axes / np.sqrt(np.maximum(variances, 0.02 * covariance[0, 0]))
    seen, expected = measured.logs[:, columns] @ whiten, expected @ whiten
    misfits = np.sum(expected**2, axis=1) - 2 * seen @ expected.T
    return misfits.min(axis=1) + np.sum(seen**2, axis=1), tried[misfits.argmin(axis=1), 0]
