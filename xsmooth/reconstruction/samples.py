"""Prepare the samples that rules are made from."""

from __future__ import annotations

import math

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array, Curves, Packed
from xsmooth.reconstruction.model import NOISY_WIDTH, spectral_level

# The width of a bin, times the frequency at which the signal sinks under the noise.
_BIN = 0.7


def distinct(curves: Curves) -> Packed:
    """The valid samples in ascending order, with those at one position averaged."""
    packed = curves.packed(normalise=False)
    for row in np.flatnonzero(packed.repeated):
        valid = slice(packed.count[row])
        places, group = np.unique(packed.positions[row, valid], return_inverse=True)
        means = np.bincount(group, packed.values[row, valid]) / np.bincount(group)
        packed.count[row] = len(places)
        packed.positions[row, : len(places)], packed.values[row, : len(places)] = places, means
    return packed


def extremes(packed: Packed) -> Array:
    """(curve, 2) the lowest and the highest value; infinite for an empty curve."""
    out = np.empty((len(packed.count), 2))
    _extremes(packed.values, packed.count, out)
    return out


@kernel
def _extremes(values: Array, count: Array, out: Array) -> None:
    for row in range(len(values)):
        lowest, highest = np.inf, -np.inf
        for value in values[row, : count[row]]:
            lowest, highest = min(lowest, value), max(highest, value)
        out[row, 0], out[row, 1] = lowest, highest


def binned(
    values: Array, line: Array, nu: float, noise: float, scale: float
) -> tuple[Array, Array, Array]:
    """Values, positions and noise variances (over `scale`) of the bins of one noisy curve.

    Strong noise calls for hundreds of neighbours. Averaging them in bins too narrow for the
    signal to vary much brings them within reach of a rule of fixed width.
    """
    nugget, gaps = noise**2 / scale, np.diff(line)
    step = float(gaps[gaps <= 10 * np.median(gaps)].mean())
    reach = (nugget * step / (2 * math.pi * spectral_level(nu))) ** (1 / (2 * nu + 1))
    width = min(_BIN * reach, step * len(line) / (NOISY_WIDTH / 2))
    if width < 1.5 * step:
        return values, line, np.full(len(line), nugget)
    bins = math.ceil((line[-1] - line[0]) / width)
    # The offset keeps the samples of an even grid off the edges, where rounding would decide.
    number = np.floor((line - line[0]) / (line[-1] - line[0]) * bins * (1 - 1e-9))
    starts = np.flatnonzero(np.diff(number, prepend=-1))
    sizes = np.diff(starts, append=len(line))
    centres = line[0] + np.add.reduceat(line - line[0], starts) / sizes
    means = np.add.reduceat(values, starts) / sizes
    if nu > 1.5 and len(starts) > 2:
        # A mean lies off the curve by its curvature, which for a smooth curve is not small.
        spread = np.add.reduceat((line - np.repeat(centres, sizes)) ** 2, starts) / sizes
        bend = np.diff(np.diff(means) / np.diff(centres)) / (centres[2:] - centres[:-2])
        means -= spread * np.pad(bend, 1, mode="edge")
    return means, centres, nugget / sizes
