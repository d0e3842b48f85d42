"""Find the model of each curve from the curve itself: its noise, and its roughness along the axis.

The finest wiggles give the noise's course along the axis, and the spectrum gives its size. The
roughness at each place then becomes the local mean of the squared fitted disturbances, over the
degrees of freedom that they use. It may vary only as far as the data show that it does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array
from xsmooth.denoising.batch import Batch
from xsmooth.denoising.kalman import last_to_first
from xsmooth.denoising.models import CLEAN, Lattice, lattice
from xsmooth.denoising.smoother import Model, disturbances, filtered, shares_for
from xsmooth.denoising.spectrum import LOOKS_NOISY, Split, measure_spectrum, split_spectrum
from xsmooth.denoising.wiggles import block_squares, quantile

#: The reach of the local mean, in degrees of freedom: at first, and in the later rounds.
_FIRST_REACH, _REACH = 1.5, 1.0
_ROUNDS = 2
#: The roughness varies freely once its variation is this many standard errors above chance.
_CONVINCING = 1.5
#: Some Brownian slope is always mixed in, which steadies the ends of the curve.
_STEEPEST = 5.3
#: Curves that are alike count as no more than this many, since no model is exact.
_MOST_WITNESSES = 6
#: The share of a curve that is tapered at each end.
_TAPER = 0.06
#: The mean square of the innovations in a stretch is held to this many times its median.
_STRETCH, _LOUDEST = 16, 4.0
#: On a smooth curve with peaks, at least this share of the finest wiggles is noise.
_FAINTEST = 0.7
#: Statistics of the slowly changing roughness look at every fourth sample.
_SOME = slice(None, None, 4)


class Noise(NamedTuple):
    """A model that is right about the noise, and what was learnt on the way."""

    model: Model
    split: Split
    freedom: Array  #: from 0 to 1, how far each curve's roughness may vary

    @property
    def variance(self) -> Array:
        """The variance of each sample's noise. The model's is larger if the noise is correlated."""
        return self.model.noise * (self.split.variance / self.split.density)

    @property
    def clean(self) -> Array:
        """Whether each curve shows no noise at all."""
        return self.split.kind == CLEAN


def find_noise(batch: Batch, noise: Array, *, known: bool = False, alike: bool = False) -> Noise:
    """Fit a first roughness, and a factor to the variances `noise` unless they are `known`.

    Curves that are `alike` have one spectrum, which they show together.
    """
    level = quantile(noise[::16], (batch.count + 15) // 16, 0.5)
    start = np.ones(len(level))
    model = Model(noise, np.ones(noise.shape), level * shares_for(2 * start, 0.7 * start))

    count, models = np.maximum(batch.count, 1), lattice(len(noise), True)
    split = split_spectrum(
        _spectra(batch, model, level, models, muffled=False), count, models, known
    )
    factor = np.clip(split.density, 0.3, 1.3)
    # A pilot that is steeper than the curve would leak power into the lowest frequencies.
    slope = np.where(split.slope < 2.4, 2.0, np.minimum(split.slope, _STEEPEST))
    shares = level * split.density * shares_for(slope, split.cutoff)
    model, level = Model(noise * factor, model.roughness, shares), level * factor

    roughness, freedom = _first_roughness(batch, model)
    typical = _geometric_mean(roughness, batch)
    model = Model(model.noise, roughness / typical, shares * typical)

    models = lattice(len(noise), False)
    power = _spectra(batch, model, level, models, muffled=True)
    if alike:
        units = level * batch.scale**2
        power = (power * units).mean(axis=1, keepdims=True) / units
        count = count * min(len(count), _MOST_WITNESSES)
    split = split_spectrum(power, count, models, known)
    if not known:
        # Peaks hide a faint noise from the spectrum, though the stretches between them show it.
        peaked = (freedom == 1) & (split.slope >= LOOKS_NOISY)
        split = split.at_least(np.where(peaked, _FAINTEST / factor, 0))
    shares = level * split.density * shares_for(np.minimum(split.slope, _STEEPEST), split.cutoff)
    return Noise(Model(model.noise * split.density, model.roughness, shares), split, freedom)


def adapt(batch: Batch, noise: Noise) -> Model:
    """The model with its roughness fitted along each curve."""
    model = noise.model
    for _ in range(_ROUNDS if noise.freedom.any() else 0):
        _, _, squares, used = disturbances(batch, model)
        _local_roughness(squares, used, _REACH, noise.freedom, model.roughness)
    return model


def shared_model(batch: Batch, noise: Array) -> Model:
    """One model, for a single column, that suits all of some complete curves with this `noise`.

    It is in the curves' own units, not in the batch's.
    """
    level = np.median(noise)
    shares = level * shares_for(np.array([4.0]), np.array([0.3]))
    model = Model(noise[:, None], np.ones((len(noise), 1)), shares)
    for reach in (np.inf, np.inf, np.inf, 2.0, 1.0, 1.0):
        _, _, squares, used = disturbances(batch, in_batch(model, batch))
        before = model.roughness.copy()
        squares, used = squares.mean(axis=1, keepdims=True), used.mean(axis=1, keepdims=True)
        _local_roughness(squares, used, reach, np.ones(1), model.roughness)
        if reach == np.inf and (before * used).mean() < 0.2:
            # A longer stride, since no roughness at all is approached slowly.
            model.roughness[:] *= np.clip(model.roughness / before, 0.1, 1) ** 2
    return model


def in_batch(model: Model, batch: Batch, noise: Array | None = None) -> Model:
    """A `shared_model` in the layout and units of a batch, which may have a `noise` of its own."""
    noise = batch.spread(model.noise[:, 0]) / batch.scale**2 if noise is None else noise
    return Model(noise, batch.spread(model.roughness[:, 0]), model.shares / batch.scale**2)


def _geometric_mean(array: Array, batch: Batch) -> Array:
    valid = batch.valid[_SOME]
    return np.exp((np.log(array[_SOME]) * valid).sum(axis=0) / np.maximum(valid.sum(axis=0), 1))


def _spectra(batch: Batch, model: Model, level: Array, models: Lattice, *, muffled: bool) -> Array:
    """The curves' spectra, over `level`, which is the typical variance of the model's noise."""
    innovations, precisions = filtered(batch, model)[3:]
    count = np.maximum(batch.count, 1)
    _standardise(innovations, precisions, count.astype(np.float64))
    if muffled:
        _muffle(innovations, count)
    return measure_spectrum(innovations, count, model.shares / level, models)


@kernel
def _standardise(innovations: Array, precisions: Array, count: Array) -> None:
    """Give them a mean variance of 1, and taper their ends, lest frequencies leak into others."""
    rate, gain = 1 / (_TAPER * count), 1 / np.sqrt(1 - _TAPER * 44 / 35)
    for t in range(len(innovations)):
        for c in range(len(count)):
            x = max(min(min(t + 0.5, count[c] - t - 0.5) * rate[c], 1.0), 0.0)
            innovations[t, c] *= np.sqrt(abs(precisions[t, c])) * gain * x * x * (3 - 2 * x)


def _muffle(innovations: Array, count: Array) -> None:
    """Turn down the stretches that are far louder than the rest, or they would be the spectrum."""
    squares = block_squares(innovations, _STRETCH)
    if len(squares) < 3:
        return
    limit = _LOUDEST * np.maximum(quantile(squares, count // _STRETCH, 0.5), 0.5)
    tail = (innovations[-_STRETCH:] ** 2).mean(axis=0)
    gains = np.sqrt(limit / np.maximum(np.vstack([squares[0], squares, tail, tail]), limit))
    _turn_down(innovations, np.minimum(gains[:-1], gains[1:]))


@kernel
def _turn_down(innovations: Array, gains: Array) -> None:
    """Multiply by a smooth curve through `gains`, which lie at the edges of the stretches."""
    for t in range(len(innovations)):
        before, after, x = gains[t // _STRETCH], gains[t // _STRETCH + 1], t % _STRETCH / _STRETCH
        for c in range(len(before)):
            innovations[t, c] *= before[c] + x * x * (3 - 2 * x) * (after[c] - before[c])


def _first_roughness(batch: Batch, model: Model) -> tuple[Array, Array]:
    """A roughness along each curve in place of a constant one, and its `freedom`."""
    _, _, squares, used = disturbances(batch, model)
    roughness = model.roughness.copy()
    _local_roughness(squares, used, _FIRST_REACH, np.ones(len(batch.count)), roughness)
    some, weights = roughness[_SOME], np.maximum(used[_SOME], 1e-300)
    degrees = np.maximum(used.sum(axis=0), 0)
    mean = np.average(some, axis=0, weights=weights)
    spread = np.log(mean) - np.average(np.log(some), axis=0, weights=weights)
    # Under a constant roughness the spread is about this, as simulations show.
    chance = (1 + 0.7 * degrees / np.maximum(batch.count, 1)) / (8 * _FIRST_REACH)
    score = (spread / chance - 1) * np.sqrt(degrees / (8 * _FIRST_REACH))
    freedom = np.clip(score / _CONVINCING, 0, 1)
    return 1 + freedom * (roughness - 1), freedom


def _local_roughness(
    squares: Array, used: Array, reach: float, freedom: Array, roughness: Array
) -> None:
    """Update `roughness` by two-sided exponential means, which decay with the freedom used."""
    length, curves = roughness.shape
    sums, running = np.empty((2, length, curves)), np.zeros((4, curves))
    _local_means(squares, used, reach, roughness, last_to_first(length), sums, running)
    np.multiply(sums[0], freedom, out=roughness)
    roughness += 1 - freedom + 1e-9


@kernel
def _local_means(
    squares: Array,
    used: Array,
    reach: float,
    roughness: Array,
    falling: Array,
    sums: Array,
    running: Array,
) -> None:
    """Sum the numerators and denominators from either end. `sums[0]` receives their ratio."""
    above, below = running[0], running[1]
    for t in range(len(roughness)):
        old, square, use, upper, lower = roughness[t], squares[t], used[t], sums[0, t], sums[1, t]
        for c in range(len(old)):
            share = max(old[c] * use[c], 0.0)
            keep = 1 / (1 + share / reach)
            upper[c] = above[c] = keep * above[c] + old[c] * old[c] * square[c]
            lower[c] = below[c] = keep * below[c] + share
    above, below = running[2], running[3]
    for t in falling:
        old, square, use, upper, lower = roughness[t], squares[t], used[t], sums[0, t], sums[1, t]
        for c in range(len(old)):
            share = max(old[c] * use[c], 0.0)
            keep = 1 / (1 + share / reach)
            upper[c] = (upper[c] + above[c]) / (lower[c] + below[c] + 1e-100)
            above[c] = keep * (above[c] + old[c] * old[c] * square[c])
            below[c] = keep * (below[c] + share)
