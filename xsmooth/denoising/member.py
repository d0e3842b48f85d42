"""Denoise curves as the stack's mean, plus its components, plus what is each curve's own.

That rest is smoothed with the roughness that the stack's rests have. A curve whose rest shows more
than that allows is odd, and its rest is denoised alone, so that it is not pulled to the crowd.
"""

from __future__ import annotations

import numpy as np

from xsmooth.core.curves import Array, Curves
from xsmooth.denoising.alone import Denoised, Wanted, denoise_alone
from xsmooth.denoising.batch import batches
from xsmooth.denoising.components import Components, scores
from xsmooth.denoising.smoother import disturbances, error_variance, loses_features
from xsmooth.denoising.stencils import derivative_stencil, derivatives
from xsmooth.denoising.tuning import in_batch

#: Curves with weights of their own are scored this many at a time, to bound the memory.
_AT_ONCE = 256


def expected(values: Array, components: Components) -> Array:
    """The part of the curves that the stack explains, in their gaps too."""
    noise_std = np.broadcast_to(np.sqrt(components.density), values.shape)
    return _shared_part(values, noise_std, components, Wanted()).values


def denoise_member(
    values: Array, noise_std: Array, components: Components, wanted: Wanted
) -> Denoised:
    """Denoise (curve, sample) values at the positions of the components."""
    noise_std = np.maximum(noise_std, 1e-4 * np.sqrt(components.density))
    shared = _shared_part(values, noise_std, components, wanted)
    own = _own_part(
        Curves(values - shared.values, components.positions), noise_std, components, wanted
    )
    if shared.variance is None or own.variance is None:
        return Denoised(shared.values + own.values, None)
    return Denoised(shared.values + own.values, shared.variance + own.variance)


def _shared_part(
    values: Array, noise_std: Array, components: Components, wanted: Wanted
) -> Denoised:
    shapes, errors = components.denoised
    valid = np.isfinite(values)
    deviations = np.where(valid, values - components.mean, 0)
    weights = np.where(valid, 1 / (noise_std * noise_std), 0)
    usual = weights[np.argsort(weights.sum(axis=1))[len(weights) // 2]]
    alike = (weights == usual).all(axis=1)
    others = np.flatnonzero(~alike)
    groups = [(np.flatnonzero(alike), usual[None])]
    groups += [
        (rows, weights[rows]) for rows in np.split(others, range(0, len(others), _AT_ONCE))[1:]
    ]

    fitted = np.empty(values.shape)
    variance = np.empty(values.shape) if wanted.stderr else None
    for rows, their_weights in groups:
        found, covariances = scores(deviations[rows], their_weights, shapes[1:])
        fitted[rows] = shapes[0] + found @ shapes[1:]
        if variance is not None and errors is not None:
            slopes = derivatives(Curves(shapes, components.positions), wanted.order)[1:]
            of_scores = [((covariance @ slopes) * slopes).sum(axis=0) for covariance in covariances]
            variance[rows] = errors[0] + found**2 @ errors[1:] + np.array(of_scores)
    return Denoised(fitted, variance)


def _own_part(rest: Curves, noise_std: Array, components: Components, wanted: Wanted) -> Denoised:
    values, odd = np.empty(rest.values.shape), np.empty(len(rest), bool)
    variance = np.empty(values.shape) if wanted.stderr else None
    for rows, batch in batches(rest):
        model = in_batch(components.rest, batch)._replace(noise=batch.variances(noise_std[rows]))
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
