"""Fisher's scoring: the same maximum as the lattice finds, from a few models instead of dozens.

It needs a likelihood that is close to a parabola, as that of a long curve with a clear signal is.
The parameters are the smoothness and, with noise, ``log(1 + noise / Likelihood.noise_unit)``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xsmooth.core.curves import Array
from xsmooth.estimators.likelihood.deviance import Likelihood
from xsmooth.estimators.likelihood.residuals import review
from xsmooth.estimators.likelihood.scores import Comparison, compare

#: For each parameter: the change that gives the slopes, and the longest step.
_NUDGE, _LONGEST = np.array([[1e-3], [4e-3]]), np.array([[0.3], [2.0]])
#: Models are rounded to about these multiples of 1 / sqrt(terms), so that curves share them.
_ROUNDING = np.array([[0.7], [4.0]])
#: The search ends with a step that lowers the deviance by less than this. With noise it must also
#: move the smoothness by less than this many standard errors. A few percent of it are left to go.
_LAST_GAIN, _LAST_STEP = 4.0, 0.8
_MOST_STEPS = 8
#: The parabola is trusted up to this standard error, and this many of them away from the ends.
_WIDEST, _CLEAR = 0.06, 4.0


class Parabola(NamedTuple):
    """The deviance near its least, as ``(p - centre) @ information @ (p - centre)``.

    Without noise the second parameter is held at 0. With it the centre may lie below 0, where
    no model is.
    """

    centre: Array  #: (2, row)
    information: Array  #: (2, 2, row)

    def least(self) -> Array:
        """(2, row) the best model that there is."""
        (nu, noise), (by_nu, mixed) = self.centre, self.information[0]
        return np.stack([nu + np.minimum(noise, 0) * mixed / by_nu, np.maximum(noise, 0)])

    def at(self, parameters: Array) -> Array:
        """The deviance of (2, row) models."""
        away = parameters - self.centre
        return np.einsum("ar,abr,br->r", away, self.information, away)

    @property
    def ridge(self) -> Array:
        """How the best noise changes with the smoothness."""
        return -self.information[0, 1] / self.information[1, 1]

    @property
    def stderr(self) -> Array:
        """Of the smoothness, were the noise free to go below 0."""
        return (self.information[0, 0] + self.information[0, 1] * self.ridge) ** -0.5

    def limits(self, rise: Array) -> Array:
        """(2, row) the range of smoothness within `rise` of the least deviance."""
        level, sides = self.at(self.least()) + rise, np.array([[-1], [1]])
        free = sides * self.stderr * np.sqrt(level)
        # Where that would take a noise below 0, the range ends among the models without noise.
        noise, (by_nu, mixed), by_noise = (
            self.centre[1],
            self.information[0],
            self.information[1, 1],
        )
        room = np.maximum(level - noise**2 * (by_noise - mixed**2 / by_nu), 0)
        held = noise * mixed / by_nu + sides * np.sqrt(room / by_nu)
        return self.centre[0] + np.where(noise + self.ridge * free < 0, held, free)

    def with_prior(self) -> Parabola:
        """Tilted by the half-Cauchy prior on the smoothness."""
        nu = self.least()[0]
        shift = -2 * nu / (1 + nu * nu) * self.stderr**2
        return Parabola(self.centre + np.stack([shift, shift * self.ridge]), self.information)


class Scored(NamedTuple):
    """The curves for which the search ended at a parabola that can be trusted."""

    rows: Array
    parabola: Parabola
    best: Array  #: (2, row) the estimates
    noise_std: Array
    inflation: Array
    flags: Array


def search(likelihood: Likelihood, rows: Array, nu: Array, noise: Array | None) -> list[Scored]:
    """Start from these models. The rows that are not returned are left to the lattice."""
    free, found = 1 if noise is None else 2, []
    here = np.stack(
        [nu, 0 * nu if noise is None else np.log1p(noise / likelihood.noise_unit(rows, nu))]
    )
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        here = _rounded(likelihood, rows, here)
        here[0] = np.clip(here[0], 0.02, likelihood.order - 0.51)
        tried = here[:, None] + (_NUDGE * np.eye(2, free + 1, 1))[..., None]
        comparison = compare(likelihood, rows, tried[0], _noise(likelihood, rows, tried))
        with np.errstate(all="ignore"):
            parabola = _parabola(comparison, here)
            step, stderr = parabola.least() - here, parabola.stderr
            gain = parabola.at(here) - parabola.at(here + step)
            ended = (gain < _LAST_GAIN) & ((free == 1) | (np.abs(step[0]) < _LAST_STEP * stderr))
            share = np.minimum((_LONGEST / np.abs(step)).min(axis=0), 1)
            after = here + share * step
            room = np.minimum(after[0], likelihood.order - 0.5 - after[0])
            chosen = ended & (stderr < _WIDEST) & (room > _CLEAR * stderr)
        if chosen.any():
            found.append(_describe(likelihood, rows, comparison, here, chosen))
        going = ~ended & (stderr < 2 * _WIDEST) & (room > 0)
        rows, here = rows[going], after[:, going]
    return found


def _rounded(likelihood: Likelihood, rows: Array, parameters: Array) -> Array:
    step = _ROUNDING * 2 ** -np.rint(np.log2(likelihood.terms[rows]) / 2)
    return np.rint(parameters / step) * step


def _noise(likelihood: Likelihood, rows: Array, parameters: Array) -> Array:
    return likelihood.noise_unit(rows, parameters[0]) * np.expm1(parameters[1])


def _parabola(comparison: Comparison, here: Array) -> Parabola:
    free, count = len(comparison.information), here.shape[1]
    information, slope = np.eye(2)[..., None].repeat(count, axis=2), np.zeros((2, count))
    nudge, rise = _NUDGE[:free], comparison.deviance[1:] - comparison.deviance[0]
    information[:free, :free] = comparison.information / (nudge[:, None] * nudge)
    slope[:free] = (rise - np.diagonal(comparison.information).T) / nudge
    (by_nu, mixed), by_noise = information[0], information[1, 1]
    step = np.stack([mixed * slope[1] - by_noise * slope[0], mixed * slope[0] - by_nu * slope[1]])
    return Parabola(here + step / (2 * (by_nu * by_noise - mixed**2)), information)


def _describe(
    likelihood: Likelihood, rows: Array, comparison: Comparison, here: Array, chosen: Array
) -> Scored:
    comparison, rows, here = comparison.take(chosen), rows[chosen], here[:, chosen]
    parabola, free = _parabola(comparison, here), len(comparison.information)
    best = (parabola.with_prior() if free == 2 else parabola).least()
    nudges = ((best - here) / _NUDGE)[:free]
    amplitude = comparison.amplitude[0] + np.sum(
        nudges * (comparison.amplitude[1:] - comparison.amplitude[0]), axis=0
    )
    noise_std = np.sqrt(_noise(likelihood, rows, best) * np.exp(amplitude))
    along = np.stack([np.ones(len(rows)), parabola.ridge * (best[1] > 0)])
    inflation = comparison.inflation((along / _NUDGE)[:free])
    flags = review(comparison.errors_at(nudges), likelihood.terms[rows], parabola.stderr)
    return Scored(rows, parabola, best, noise_std * likelihood.stack.scale[rows], inflation, flags)
