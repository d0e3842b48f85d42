"""Split each curve's spectrum into the curve and its noise.

The innovations of a filter are white on any design if its model is right. Their periodogram, times
the model's spectrum, is therefore the curve's spectrum as if it were evenly sampled. Whittle's
likelihood compares that with a lattice of models.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array
from xsmooth.denoising.models import (
    CLEAN,
    CORRELATED,
    DENSITY,
    LOG_CUTOFF,
    MEMORY,
    SLOPE,
    VARIANCE,
    WHITE,
    Lattice,
)

#: A curve with a lower slope than this is hard to tell from noise, which must then earn its place
#: by this deviance.
LOOKS_NOISY, _NOISE_COST = 2.9, 3.0
#: A shorter curve than this cannot show its noise so clearly, and is not asked to.
_LONG = 100
#: The deviances by which correlated noise must beat white noise, and no noise.
_OVER_WHITE, _OVER_CLEAN = 8.0, 20.0
#: Models whose deviance is this far above the best are left out of the average.
_HOPELESS = 12.0


class Split(NamedTuple):
    """What was found for each curve. Variances are in units of the pilot model's noise."""

    slope: Array
    cutoff: Array
    density: Array  #: the variance of white noise that is as strong at the cutoff
    variance: Array  #: the noise's own variance
    kind: Array  #: of the model: WHITE, CLEAN or CORRELATED

    def at_least(self, variance: Array) -> Split:
        """The same curves, with noise of at least this variance."""
        gain = np.maximum(variance / self.variance, 1)
        cutoff = self.cutoff * gain ** (-1 / self.slope)
        return Split(self.slope, cutoff, self.density * gain, self.variance * gain, self.kind)


def measure_spectrum(innovations: Array, count: Array, pilot: Array, models: Lattice) -> Array:
    """(bin, curve) power, from the standardised innovations of a model with the shares `pilot`."""
    from scipy import fft

    waves = np.ascontiguousarray(fft.rfft(innovations, models.size, axis=0))
    power = np.zeros((len(models.edges) - 1, len(count)))
    _bin_power(waves.view(np.float64), models.edges, power)
    return power * (1 + models.brownian @ pilot) / count


def split_spectrum(power: Array, count: Array, models: Lattice, known: bool) -> Split:
    """Fit the spectra of `count` samples each. With `known`, the noise is white, of variance 1."""
    misfits = np.maximum(power, 1e-30).T @ models.inverse
    if known:
        misfits = _at_known_scale(misfits[:, : models.starts[CORRELATED]], models.traits)
    found = np.zeros((5, len(count)))
    _average(misfits, count, models.traits, models.starts, known, found)
    return Split(*found)


def _at_known_scale(misfits: Array, traits: Array) -> Array:
    """The misfits that would give the same deviances if the scale were free."""
    density = traits[: misfits.shape[1], DENSITY]
    excess = misfits * density - 1
    return np.exp(np.minimum(excess, 50 + np.log1p(np.abs(excess)))) / density


@kernel
def _bin_power(waves: Array, edges: Array, power: Array) -> None:
    for b in range(len(power)):
        share = 1 / (edges[b + 1] - edges[b])
        for k in range(edges[b], edges[b + 1]):
            for c in range(power.shape[1]):
                power[b, c] += share * (waves[k, 2 * c] ** 2 + waves[k, 2 * c + 1] ** 2)


@kernel
def _best(misfits: Array) -> tuple[int, float]:
    place, least = 0, np.inf
    for j in range(len(misfits)):
        if misfits[j] < least:
            place, least = j, misfits[j]
    return place, least


@kernel
def _average(
    misfits: Array, count: Array, traits: Array, starts: Array, known: bool, found: Array
) -> None:
    """Choose the kind of noise, and average its models by their likelihood, into a `Split`.

    A model's deviance is the count times the logarithm of its misfit, which is also its scale.
    """
    for c in range(len(misfits)):
        misfit, n = misfits[c], count[c]
        best, least = _best(misfit[: starts[CORRELATED]])
        bare, clean = _best(misfit[starts[CLEAN] : starts[CORRELATED]])
        rival, correlated = _best(misfit[starts[CORRELATED] : starts[MEMORY]])
        memory = _best(misfit[starts[MEMORY] :])[1]
        doubtful = traits[starts[CLEAN] + bare, SLOPE] < LOOKS_NOISY and n >= _LONG and not known
        kind = CLEAN if doubtful and clean < least * np.exp(_NOISE_COST / n) else WHITE
        first, last = 0, starts[CORRELATED]
        white, clean = least * np.exp(-_OVER_WHITE / n), clean * np.exp(-_OVER_CLEAN / n)
        if correlated < min(white, clean, memory):
            kind, first, last = CORRELATED, starts[CORRELATED], starts[MEMORY]
            best, least = first + rival, correlated
        # The models' curves are compared at one frequency, near all of their cutoffs.
        anchor = min(traits[best, LOG_CUTOFF], 0.7)
        limit = least * np.exp(_HOPELESS / n)
        total = slope = strength = density = variance = 0.0
        for j in range(first, last):
            if misfit[j] <= limit:
                weight = (misfit[j] / least) ** (-0.5 * n)
                scale = 1 / traits[j, DENSITY] if known else misfit[j]
                above = traits[j, SLOPE] * (traits[j, LOG_CUTOFF] - anchor)
                total += weight
                slope += weight * traits[j, SLOPE]
                strength += weight * (np.log(scale * traits[j, DENSITY]) + above)
                density += weight * scale * traits[j, DENSITY]
                variance += weight * scale * traits[j, VARIANCE]
        found[0, c] = slope / total
        found[1, c] = np.exp(anchor + (strength - total * np.log(density / total)) / slope)
        found[2, c], found[3, c], found[4, c] = density / total, variance / total, kind
