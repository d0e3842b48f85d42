"""The spectrum ``w**-(2 c + 1) * (1 + (w s)**2) ** (c - nu)``, as an even grid sees it.

Sampling folds the frequencies 2 pi k + w and 2 pi k - w onto w. The two lowest of these aliases
are evaluated for every w. The rest change slowly with w, so they are summed at three frequencies,
the farthest as an integral, and interpolated.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array

_ANCHORS = np.pi * np.array([0.0, 0.5, 1.0])
#: For each anchor: four more aliases, then the starts of the integrals over all the others.
_FAR_MULTIPLES, _FAR_SIGNS = np.array([2, 4, 4, 6, 5, 7]), np.array([1, -1, 1, -1, 1, -1])
_FAR, _SUMMED = 6, 4


class Aliases(NamedTuple):
    """What the spectrum at some frequencies is made of, whatever the model's parameters."""

    squares: Array  #: (alias,) squared frequencies: those asked for, their mirrors, the far ones
    logs: Array  #: (alias,) the logarithms of `squares`
    offsets: Array  #: (alias,) the log of each one's factor in the sum, with the model's 1 / w
    mixing: Array  #: (anchor, frequency) weights that interpolate the far aliases
    lowest: float  #: the smoothness at which the sum diverges: 0 for points and -1 for means
    reference: int  #: the frequency at which spectra are scaled to 1

    @classmethod
    def of(cls, frequencies: Array, means: bool) -> Aliases:
        """For frequencies in (0, pi], of point samples or of means over one step."""
        far = np.pi * _FAR_MULTIPLES + _FAR_SIGNS * _ANCHORS[:, None]
        every = np.concatenate([frequencies, 2 * np.pi - frequencies, far.ravel()])
        widths = np.where(np.arange(_FAR) < _SUMMED, 1, far / (2 * np.pi)).ravel()
        box = 4 * np.sin(frequencies / 2) ** 2 if means else np.ones(len(frequencies))
        factors = np.concatenate([box, box, widths]) / every ** (3 if means else 1)
        mixing = np.linalg.solve(np.vander(_ANCHORS, 3).T, np.vander(frequencies, 3).T) * box
        reference = int(np.abs(frequencies - 1.5).argmin())
        return cls(every**2, np.log(every**2), np.log(factors), mixing, -float(means), reference)


def spectra(aliases: Aliases, log_crossover: Array, nu: Array, coarse: Array) -> Array:
    """(curve, frequency) the spectrum of each model, scaled to 1 at the reference frequency."""
    out = np.empty((len(nu), 3, aliases.mixing.shape[1]))
    bends, work = np.empty(len(aliases.logs)), np.empty((3, len(aliases.logs)))
    _evaluate_each(aliases, np.array([log_crossover, nu, coarse], float), bends, work, out)
    return out[:, 0]


@kernel
def _evaluate_each(aliases: Aliases, models: Array, bends: Array, work: Array, out: Array) -> None:
    for row in range(len(out)):
        set_crossover(aliases, models[0, row], bends)
        evaluate(aliases, bends, models[1, row], models[2, row], work, out[row])


@kernel
def set_crossover(aliases: Aliases, log_crossover: float, bends: Array) -> None:
    """Fill `bends` with log(1 + (w s)**2) for each alias."""
    square = math.exp(2 * log_crossover)
    for k in range(len(bends)):
        bends[k] = math.log(1 + square * aliases.squares[k])


@kernel
def evaluate(
    aliases: Aliases, bends: Array, nu: float, coarse: float, work: Array, out: Array
) -> None:
    """Fill the rows of `out` with the scaled spectrum, and its derivatives by nu and by c."""
    logs, offsets, mixing, reference = aliases.logs, aliases.offsets, aliases.mixing, aliases[5]
    count, excess = mixing.shape[1], nu - aliases.lowest
    shift = (coarse - nu) * bends[reference] - coarse * logs[reference]
    for k in range(len(bends)):
        term = _exp(offsets[k] + (coarse - nu) * bends[k] - coarse * logs[k] - shift)
        work[0, k], work[1, k], work[2, k] = term, -term * bends[k], term * (bends[k] - logs[k])
    for k in range(2 * count, len(bends)):
        if (k - 2 * count) % _FAR >= _SUMMED:
            work[1, k] -= work[0, k] / excess
            for row in range(3):
                work[row, k] /= 2 * excess
    for row in range(3):
        first = second = third = 0.0
        for k in range(2 * count, 2 * count + _FAR):
            first += work[row, k]
            second += work[row, k + _FAR]
            third += work[row, k + 2 * _FAR]
        for j in range(np.uint64(count)):
            far = first * mixing[0, j] + second * mixing[1, j] + third * mixing[2, j]
            out[row, j] = work[row, j] + work[row, np.uint64(count) + j] + far
    scale = 1 / out[0, reference]
    by_nu, by_coarse = scale * out[1, reference], scale * out[2, reference]
    for k in range(count):
        out[0, k] *= scale
        out[1, k] = scale * out[1, k] - by_nu * out[0, k]
        out[2, k] = scale * out[2, k] - by_coarse * out[0, k]


@kernel
def _exp(x: float) -> float:
    """exp(x) to 1e-8 for |x| up to 200, in arithmetic that vectorises."""
    y = x / 1024
    y = 1 + y * (1 + y / 2 * (1 + y / 3 * (1 + y / 4 * (1 + y / 5 * (1 + y / 6 * (1 + y / 7))))))
    y *= y
    y *= y
    y *= y
    y *= y
    y *= y
    y *= y
    y *= y
    y *= y
    y *= y
    return y * y
