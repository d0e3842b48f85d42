"""From a profile likelihood to the estimate, its interval and the noise."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from xsmooth.core.curves import Array
from xsmooth.estimators.likelihood.profile import Profile
from xsmooth.estimators.likelihood.residuals import review
from xsmooth.estimators.likelihood.scores import compare
from xsmooth.estimators.likelihood.scoring import Scored
from xsmooth.options import Options

#: The interval that gives `stderr` and settles the order, so that neither follows `confidence`.
STANDARD = 0.95
#: A place this near the end of the lattice, in nodes, has run into it.
_EDGE = 1e-6


def summarise(
    records: Array, profile: Profile, pilot: Array, options: Options
) -> tuple[Array, Array]:
    """Fill in the records of the profile's rows, and return their standard interval."""
    lattice, likelihood = profile.lattice, profile.likelihood
    sides = np.clip(lattice.best, 1, profile.top - 1) + np.array([[-1], [1]])
    comparison = compare(likelihood, profile.rows, *profile.model(sides))
    factor = comparison.inflation(np.ones((1, len(records))))
    lattice.explore(factor * _quantile(STANDARD) ** 2)
    where, least = lattice.minimum()
    limits = _limits(profile, where, least, factor, STANDARD, options.own["noise"])
    low, high = _smoothness(profile, limits)
    peak = where
    if options.own["noise"]:
        # A weak signal leaves a long flat tail towards smooth curves, where the plain maximum
        # strays. A half-Cauchy prior stops that, and otherwise moves it by under stderr**2.
        prior = 2 * np.log1p(profile.smoothness_at(np.arange(profile.top + 1)) ** 2)
        peak = np.clip(lattice.minimum(prior)[0], *limits)
    nu = records["smoothness"] = _smoothness(profile, peak)
    records["order"] = profile.likelihood.order
    open_above = limits[1] > profile.top - _EDGE
    arms = np.stack([nu - low, high - nu])
    half = np.where((low == 0) | open_above, arms.max(axis=0), arms.mean(axis=0))
    records["stderr"] = half / _quantile(STANDARD)
    errors = comparison.errors_at(np.clip((where - sides[:1]) / 2, 0, 1))
    found = review(errors, likelihood.terms[profile.rows], records["stderr"] / np.sqrt(factor))
    found.mark(records, pilot, options.own["noise"])

    if options.own["noise"]:
        # As the smoothness tends to 0 the signal turns white and takes the noise for its own.
        middle = np.clip(profile.node_at(np.maximum(high / 2, 1e-9)), peak, limits[1])
        records["noise_std"] = profile.noise_std(np.where(low == 0, middle, peak))

    if options.confidence != STANDARD:
        lattice.explore(factor * _quantile(options.confidence) ** 2)
        limits = _limits(profile, where, least, factor, options.confidence, options.own["noise"])
    records["ci_low"] = np.minimum(_smoothness(profile, limits[0]), nu)
    records["ci_high"] = np.maximum(_smoothness(profile, limits[1]), nu)
    records["ci_high"][limits[1] > profile.top - _EDGE] = np.inf
    if not options.own["noise"]:
        _widen_at_zero(records, pilot, options.confidence)
    return low, np.where(open_above, np.inf, high)


def summarise_scored(records: Array, scored: Scored, pilot: Array, options: Options) -> None:
    """Fill in the records of rows whose likelihood is a parabola, but for their order."""
    standard, asked = (
        scored.parabola.limits(scored.inflation * _quantile(confidence) ** 2)
        for confidence in (STANDARD, options.confidence)
    )
    nu = records["smoothness"] = scored.smoothness
    records["stderr"] = (standard[1] - standard[0]) / (2 * _quantile(STANDARD))
    records["ci_low"], records["ci_high"] = np.clip(asked[0], 0, nu), np.maximum(asked[1], nu)
    scored.review.mark(records, pilot, options.own["noise"])
    if options.own["noise"]:
        records["noise_std"] = scored.noise_std


def _smoothness(profile: Profile, place: Array) -> Array:
    return np.where(place < _EDGE, 0.0, profile.smoothness_at(place))


def _quantile(confidence: float) -> float:
    return -NormalDist().inv_cdf((1 - confidence) / 2)


def _limits(
    profile: Profile, where: Array, least: Array, factor: Array, confidence: float, noise: bool
) -> Array:
    """The (2, row) places on the lattice where the profile-likelihood interval ends."""
    lattice, z = profile.lattice, _quantile(confidence)
    low, high = lattice.limits(where, least + factor * z**2)
    if noise:
        limit, nu = profile.smoothness_at(low), profile.smoothness_at(where)
        cutoff = _cutoff_near_zero(confidence, z * limit / np.maximum(nu - limit, 1e-9))
        # Where the noise is at its own bound, the profile is too steep for that to apply.
        cutoff[profile.is_noiseless(low.astype(np.int64))] = z**2
        low, _ = lattice.limits(where, least + factor * cutoff)
    return np.stack([low, high])


def _cutoff_near_zero(confidence: float, errors: Array) -> Array:
    """Feldman and Cousins's cutoff for a limit that is so many standard errors above 0.

    No estimate falls below 0, so the usual cutoff would reject such a smoothness too seldom.
    """
    from scipy.special import ndtr, ndtri

    z = np.full(len(errors), _quantile(confidence))
    for _ in range(8):
        near = np.minimum(errors, z) + 1e-9
        tail = ndtr(-(z * z + near * near) / (2 * near))
        z = np.maximum((z - ndtri(1 - confidence - tail)) / 2, 1e-6)
    return z * z


def _widen_at_zero(records: Array, pilot: Array, confidence: float) -> None:
    """Give an estimate of 0 the pilot's uncertainty.

    The model ends there, and its likelihood is steepest for the curves that it fits worst.
    """
    edge = np.flatnonzero(records["smoothness"] == 0)
    records["stderr"][edge] = np.fmax(records["stderr"], pilot["stderr"])[edge]
    half = _quantile(confidence) * records["stderr"][edge]
    records["ci_low"][edge] = np.fmin(pilot["smoothness"][edge], 0) - half
    records["ci_high"][edge] = np.fmax(records["ci_high"][edge], half)
