"""Judge whether even the best model of a spectrum fails to fit."""

from __future__ import annotations

import numpy as np

from xsmooth.core.curves import Array
from xsmooth.estimators.spectrum.bands import Bands

#: A model does not fit if its deviance is this many standard deviations above what chance gives,
#: and the logarithm of its spectrum is off by this much, as a root mean square.
_ERRORS, _SIZE = 4.0, 0.2
#: Where the samples show less than this share of a band, it rests on their densest stretches
#: alone, and scatters more than its count says.
_WELL_SHOWN = 0.4


def does_not_fit(bands: Bands, spectra: Array) -> Array:
    """(curve,) given the (curve, band) fitted spectra."""
    shown = bands.recovered
    counts = bands.counts * (shown > _WELL_SHOWN)
    ratios = bands.power / (shown * (shown * bands.whitening * spectra + 1 - shown))
    deviance = 2 * np.sum(counts * (ratios - 1 - np.log(ratios)), axis=1)
    degrees = degrees_of_freedom(counts)
    excess = deviance / bands.inflation - degrees
    return (excess > _ERRORS * np.sqrt(2 * degrees)) & (excess > _SIZE**2 * counts.sum(axis=1))


def degrees_of_freedom(counts: Array) -> Array:
    """(curve,) of the deviance. A band with less than one ordinate adds less than its share."""
    return np.minimum(2 * counts, 1).sum(axis=1)
