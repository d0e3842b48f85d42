"""Denoise each curve from its own samples."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xsmooth.core.curves import Array, Curves
from xsmooth.denoising.batch import MIN_SAMPLES, Batch, batches
from xsmooth.denoising.profile import fine_variance
from xsmooth.denoising.smoother import Model, disturbances, error_variance, smooth
from xsmooth.denoising.spikes import find_defects, lone_excess
from xsmooth.denoising.stencils import derivative_stencil
from xsmooth.denoising.tuning import adapt, find_noise

#: The roughness across a step, over the noise: enough to let the curve start afresh.
_BREAK = 1e4
#: A lone sample this many noise levels from its neighbours is kept, not spread over them.
_NO_NOISE = 50.0


class Wanted(NamedTuple):
    """The options of a call."""

    order: int = 0  #: of the derivative, along the curves' positions
    robust: bool = False
    stderr: bool = False


class Denoised(NamedTuple):
    """(curve, sample) arrays, which are NaN in the gaps."""

    values: Array
    variance: Array | None  #: of the error of the wanted derivative of `values`


def denoise_alone(
    curves: Curves, wanted: Wanted, noise_std: Array | None = None, *, keep_lone: bool = False
) -> Denoised:
    """Denoise the curves, whose noise may be given as (curve, sample) standard deviations.

    Curves too short to judge are left as they are, with a variance of NaN.
    """
    values = np.empty(curves.values.shape)
    variance = np.empty(values.shape) if wanted.stderr else None
    for rows, batch in batches(curves):
        short = batch.count < MIN_SAMPLES
        smoothed, errors = batch.values, np.full(batch.values.shape[1], np.nan)
        if not short.all():
            given = None if noise_std is None else batch.variances(noise_std[rows])
            smoothed, model = _denoise(batch, given, wanted.robust, keep_lone)
            if wanted.stderr:
                errors = error_variance(batch, model, derivative_stencil(batch, wanted.order))
                errors *= np.where(short, np.nan, ~batch.flat | (given is not None))
        values[rows] = batch.restore(np.where(short, batch.values, smoothed))
        if variance is not None:
            variance[rows] = batch.scatter(np.broadcast_to(errors * batch.scale**2, smoothed.shape))
    return Denoised(values, variance)


def noise_alone(curves: Curves) -> Array:
    """(curve, sample): the standard deviation of each sample's noise."""
    out = np.full(curves.values.shape, np.nan)
    for rows, batch in batches(curves):
        if (batch.count >= MIN_SAMPLES).any():
            fine = fine_variance(batch)
            tamed = replace(batch, values=batch.values - lone_excess(batch, fine))
            scale = np.where(batch.count < MIN_SAMPLES, np.nan, batch.scale * ~batch.flat)
            out[rows] = batch.scatter(np.sqrt(find_noise(tamed, fine).variance) * scale)
    return out


def _denoise(
    batch: Batch, given: Array | None, robust: bool, keep_lone: bool
) -> tuple[Array, Model]:
    """The smoothed values and their model, in which defects and lone samples have no say."""
    defects = find_defects(batch, given) if robust else None
    rest = batch if defects is None else defects.removed_from(batch)
    fine = fine_variance(rest) if given is None else given
    lone = lone_excess(rest, fine)
    if lone.any():
        rest = replace(rest, values=rest.values - lone)
    noise = find_noise(rest, fine, known=given is not None)
    model = adapt(rest, noise)
    if defects is not None:
        afresh = _BREAK * (defects.steps != 0) * model.noise / model.shares.sum(axis=0)
        np.maximum(model.roughness, afresh, out=model.roughness)
    smoothed, model = smooth(rest, model)
    if lone.any() and not robust:
        as_noise = np.where(keep_lone | (lone**2 > _NO_NOISE**2 * fine), 0, lone)
        smoothed += lone - model.noise * disturbances(replace(rest, values=as_noise), model)[0]
    if noise.clean.any():
        smoothed = np.where(noise.clean, rest.values + lone * (not robust), smoothed)
    return smoothed if defects is None else smoothed + defects.steps.cumsum(axis=0), model
