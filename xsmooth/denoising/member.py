"""Denoise curves as the stack's mean, plus its components, plus what is each curve's own.

That rest is smoothed with the roughness that the stack's rests have. A curve whose rest shows more
than that allows is odd, and its rest is denoised alone, so that it is not pulled to the crowd.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array, Curves
from xsmooth.denoising.alone import Denoised, Wanted, denoise_alone
from xsmooth.denoising.batch import batches
from xsmooth.denoising.components import Components, scores
from xsmooth.denoising.smoother import disturbances, error_variance, loses_features
from xsmooth.denoising.stencils import derivative_stencil, derivatives
from xsmooth.denoising.tuning import in_batch
from xsmooth.denoising.wiggles import clear_ratios, wiggle_sizes

#: Curves with weights of their own are scored this many at a time, to bound the memory.
_AT_ONCE = 256
#: In standard errors: a narrow bump that is given back.
_TIP = 4.6


class Segment(NamedTuple):
    """What is known of a stack over one segment."""

    components: Components | None  #: None if the curves have nothing to share
    noise: Array  #: its variance at each sample
    typical: float = np.inf  #: the geometric mean of the curves' wiggles
    reference: float = np.inf  #: the wiggles of a curve that has exactly that noise
    settled: bool = True  #: whether another pass would change nothing


def expected(values: Array, components: Components) -> Array:
    """The part of the curves that the stack explains, in their gaps too."""
    return _shared_part(values, np.sqrt(components.density)[None], components, Wanted()).values


def denoise_segment(
    curves: Curves, noise_std: Array | None, wanted: Wanted, segment: Segment
) -> Denoised:
    """Denoise curves of the stack, whose gaps are NaN. Those that it left out are treated alone."""
    components = segment.components
    if components is None:
        return denoise_alone(curves, wanted, noise_std)
    wiggles, count = wiggle_sizes(curves, noise_std)
    noise = _own_noise(wiggles / segment.reference, count, components)
    columns = components.columns
    unseen = np.setdiff1d(np.arange(curves.length), columns, assume_unique=True)
    apart = (wiggles == 0) | (count == 0) | np.isfinite(curves.values[:, unseen]).any(axis=1)
    if not apart.any() and np.array_equal(columns, np.arange(curves.length)):
        return _denoise(
            curves.values, noise if noise_std is None else noise_std, components, wanted
        )

    result = np.full((2, *curves.values.shape), np.nan)
    if apart.any():
        rows = np.flatnonzero(apart)
        found = denoise_alone(
            curves.take(rows), wanted, None if noise_std is None else noise_std[rows]
        )
        result[0, rows], result[1, rows] = found
    if not apart.all():
        where = np.ix_(~apart, columns)
        noise = np.broadcast_to(noise, (len(curves), len(columns)))[~apart]
        noise = noise if noise_std is None else noise_std[where]
        result[0][where], result[1][where] = _denoise(
            curves.values[where], noise, components, wanted
        )
    return Denoised(result[0], result[1] if wanted.stderr else None)


def _own_noise(ratio: Array, count: Array, components: Components) -> Array:
    """The stack's noise: one row, or a row each if some curves' wiggles are clearly unlike it."""
    factors = clear_ratios(ratio, count)
    return factors[: 1 if (factors == 1).all() else None, None] * np.sqrt(components.density)


def _denoise(values: Array, noise_std: Array, components: Components, wanted: Wanted) -> Denoised:
    noise_std = np.maximum(noise_std, 1e-4 * np.sqrt(components.density))
    shared = _shared_part(values, noise_std, components, wanted)
    rest = Curves(values - shared.values, components.positions)
    own = _own_part(rest, np.broadcast_to(noise_std, values.shape), components, wanted)
    denoised = shared.values + own.values
    tips = np.zeros(values.shape, bool)
    _mark_tips(np.ascontiguousarray((values - denoised) / noise_std), tips)
    np.copyto(denoised, values, where=tips)
    if shared.variance is None or own.variance is None:
        return Denoised(denoised, None)
    variance = shared.variance + own.variance
    if wanted.order == 0:
        np.copyto(variance, noise_std**2, where=tips)
    return Denoised(denoised, variance)


@kernel
def _mark_tips(removed: Array, tips: Array) -> None:
    """Find the tips of narrow peaks in what was removed, in units of the noise.

    Components take the broad part of such a peak, and leave too little for the rest to show.
    """
    for row in range(len(removed)):
        r = removed[row]
        for t in range(len(r) - 4):
            match = 0.73 * r[t + 2] + 0.22 * (r[t + 1] + r[t + 3]) - 0.43 * (r[t] + r[t + 4])
            if abs(match) > _TIP:
                for k in range(t, t + 5):
                    tips[row, k] = True


def _shared_part(
    values: Array, noise_std: Array, components: Components, wanted: Wanted
) -> Denoised:
    shapes, errors = components.denoised
    deviations, weights, gaps = values - components.mean, noise_std**-2.0, np.isnan(values)
    if gaps.any():
        deviations[gaps], weights = 0, np.where(gaps, 0, weights)
    fitted = np.empty(values.shape)
    variance = np.empty(values.shape) if wanted.stderr else None
    for rows, their_weights in _by_weights(weights):
        found, covariances = scores(deviations[rows], their_weights, shapes[1:])
        fitted[rows] = shapes[0] + found @ shapes[1:]
        if variance is not None and errors is not None:
            slopes = derivatives(Curves(shapes, components.positions), wanted.order)[1:]
            of_scores = [((covariance @ slopes) * slopes).sum(axis=0) for covariance in covariances]
            variance[rows] = errors[0] + found**2 @ errors[1:] + np.array(of_scores)
    return Denoised(fitted, variance)


def _by_weights(weights: Array) -> Iterator[tuple[Array | slice, Array]]:
    """Groups of rows with their weights: one row for those that have the usual ones."""
    usual = weights[np.argsort(weights.sum(axis=1))[len(weights) // 2]]
    alike = (weights == usual).all(axis=1)
    yield slice(None) if alike.all() else np.flatnonzero(alike), usual[None]
    others = np.flatnonzero(~alike)
    for start in range(0, len(others), _AT_ONCE):
        yield others[start : start + _AT_ONCE], weights[others[start : start + _AT_ONCE]]


def _own_part(rest: Curves, noise_std: Array, components: Components, wanted: Wanted) -> Denoised:
    values, odd = np.empty(rest.values.shape), np.empty(len(rest), bool)
    variance = np.empty(values.shape) if wanted.stderr else None
    for rows, batch in batches(rest):
        model = in_batch(components.rest, batch, batch.variances(noise_std[rows]))
        scaled = disturbances(batch, model)[0]
        values[rows] = batch.restore(batch.values - model.noise * scaled)
        odd[rows] = loses_features(batch, model, scaled)
        if variance is not None:
            errors = error_variance(batch, model, derivative_stencil(batch, wanted.order))
            variance[rows] = batch.scatter(errors * batch.scale**2)
    if odd.any():
        alone = denoise_alone(
            rest.take(np.flatnonzero(odd)), wanted, noise_std[odd], keep_lone=True
        )
        values[odd] = alone.values
        if variance is not None:
            variance[odd] = alone.variance
    return Denoised(values, variance)
