"""One model's deviance as a function of the crossover, at the best of its other parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xsmooth.core.curves import Array
from xsmooth.estimators.spectrum.newton import (
    AMPLITUDE,
    COARSE,
    COARSE_ERROR,
    COLUMNS,
    DEVIANCE,
    LOG_CROSSOVER,
    NOISE,
    NU,
    NU_ERROR,
    Evidence,
    maximise,
)
from xsmooth.estimators.spectrum.two_scale import Aliases, spectra

#: The shapes of spectrum, in the order of their codes in a result.
SHAPES = ("power", "matern", "two-scale", "white")
NO_MEMORY = -0.5
#: The first search tries crossovers this far apart, in logarithms: at short ones, and at long.
_NEAR_STEP, _FAR_STEP = 0.7, 1.2
_REFINEMENTS, _WALK = 7, 9
#: How close to the lowest smoothness a fit may go. Points of that smoothness are white noise.
_EDGE = 1e-7


class Model(NamedTuple):
    """A shape of spectrum, with or without white noise on top."""

    shape: str
    noise: bool = False

    @property
    def has_crossover(self) -> bool:
        """Whether it has two scales."""
        return self.shape in ("matern", "two-scale")

    @property
    def parameters(self) -> int:
        """How many it has beside the amplitude."""
        return {"white": 0, "power": 1, "matern": 2, "two-scale": 3}[self.shape] + self.noise


@dataclass(frozen=True)
class Problem:
    """The evidence of some curves, and the ranges to search. Lengths are in steps of the grid."""

    evidence: Evidence
    aliases: Aliases
    smoothness: tuple[float, float]
    crossover: tuple[float, float]

    def __len__(self) -> int:
        return len(self.evidence.counts)

    def limits(self, model: Model) -> Array:
        """(2, parameter) the lowest and highest values. Equal ones hold a parameter fixed."""
        low, high = max(self.smoothness[0], self.aliases.lowest + _EDGE), self.smoothness[1]
        if model.shape == "matern":
            low = max(low, _EDGE)  # below that, even among means, it only mimics long memory
        nu = (_EDGE, _EDGE) if model.shape == "white" else (low, high)
        coarse = (-1.0, max(high, 2.0)) if model.shape == "two-scale" else (NO_MEMORY, NO_MEMORY)
        return np.array([(-np.inf, np.inf), nu, coarse, (0, np.inf if model.noise else 0)]).T.copy()

    def first_guess(self, noise: bool) -> Array:
        """(curve, column) a power law through the lowest bands, over noise at the highest."""
        counts, observed, gains, floors, _ = (part[:, :-1] for part in self.evidence)
        logs = np.log(np.maximum(observed - floors, 0.1 * observed) / gains)
        fits = np.zeros((len(self), COLUMNS))
        fits[:, NU] = fits[:, COARSE] = np.clip(0.8, *self.smoothness)
        (shape,) = np.log(spectra(self.aliases, *fits[:1, [LOG_CROSSOVER, NU, COARSE]].T))
        below = np.cumsum(counts, axis=1)
        weights = counts * (below - counts < 8) if noise else counts
        fits[:, AMPLITUDE] = np.sum(weights * (logs - shape), axis=1) / weights.sum(axis=1)
        if noise:
            weights = counts * (below > 0.9 * below[:, -1:])
            fits[:, NOISE] = 0.7 * np.exp(np.sum(weights * logs, axis=1) / weights.sum(axis=1))
        return fits


class Profile:
    """The fits of one model to each curve, at all the crossovers tried so far."""

    def __init__(self, problem: Problem, model: Model, start: Array) -> None:
        self.problem, self.model, self._limits = problem, model, problem.limits(model)
        self._all, self._range = np.arange(len(problem)), np.log(problem.crossover)
        self._fits: list[Array] = []
        #: (curve, column) the fit with the least deviance
        self.best = start.copy()
        self.best[:, DEVIANCE] = np.inf
        if model.has_crossover:
            self._scan(start)
            self._refine()
        else:
            self._try(self._all, start, 0.0, np.full(len(start), np.inf))

    @property
    def fits(self) -> Array:
        """(curve, fit, column) all of them. Those not made have an infinite deviance."""
        return np.stack(self._fits, axis=1)

    def _try(self, rows: Array, start: Array, log_crossover: Array | float, bars: Array) -> Array:
        """Fit `rows` at these crossovers, keep the fits and return them."""
        fits = start.copy()
        fits[:, : NOISE + 1] = np.clip(fits[:, : NOISE + 1], *self._limits)
        fits[:, LOG_CROSSOVER] = log_crossover
        problem, one_law = self.problem, not self.model.has_crossover
        maximise(problem.evidence, problem.aliases, rows, self._limits, one_law, bars, fits)
        failed = ~np.isfinite(fits).all(axis=1)
        fits[failed, : NOISE + 1], fits[failed, DEVIANCE:] = start[failed, : NOISE + 1], np.inf
        self._fits.append(np.full(self.best.shape, np.inf))
        self._fits[-1][rows] = fits
        better = fits[:, DEVIANCE] < self.best[rows, DEVIANCE]
        self.best[rows[better]] = fits[better]
        return fits

    def _scan(self, start: Array) -> None:
        """Go from the longest crossover, where the model is one power law, to the shortest."""
        low, high = self._range
        knee = min(low + 5 * _NEAR_STEP, high)
        far = np.linspace(high, knee, math.ceil((high - knee) / _FAR_STEP), endpoint=False)
        bars = np.full(len(start), 2.0 * self.problem.evidence.counts.shape[1])
        for log_crossover in [*far, *np.linspace(knee, low, 6)]:
            start = self._try(self._all, start, log_crossover, bars)

    def _refine(self) -> None:
        """Close in on the least deviance, by parabolas through the best fit and its neighbours."""
        rows = np.flatnonzero(np.isfinite(self.best[:, DEVIANCE]))
        for turn in range(_REFINEMENTS):
            (left, right), rises = self._neighbours(rows)
            with np.errstate(all="ignore"):
                curvature = (rises[0] / -left + rises[1] / right) / (right - left)
                move = (right - rises[1] / (right * curvature)) / 2
                gain = curvature * move**2
            inside = np.isfinite(gain)
            # A parabola through distant fits is not to be trusted: then try close to the best.
            wide = np.where(inside, np.minimum(*rises) > 8, False)
            with np.errstate(all="ignore"):
                move = np.where(wide & (gain < 1), np.copysign(curvature**-0.5, move), move)
            move = np.where(inside, move, np.where(np.isfinite(right), right, left) / 3)
            going = np.where(inside, wide | (gain > 0.003), turn < 1) & np.isfinite(move)
            rows, move = rows[going], move[going]
            if not rows.size:
                break
            best = self.best[rows]
            self._try(rows, best, best[:, LOG_CROSSOVER] + move, best[:, DEVIANCE].copy())

    def _neighbours(self, rows: Array) -> tuple[Array, Array]:
        """(2, row) how far the fits on both sides of the best are, and their extra deviance."""
        fits, best = self.fits[rows], self.best[rows]
        away = fits[..., LOG_CROSSOVER] - best[:, LOG_CROSSOVER, None]
        away[~np.isfinite(fits[..., DEVIANCE])] = np.nan
        sides = np.array([np.where(sign * away > 0, sign * away, np.inf) for sign in (-1, 1)])
        rises = fits[np.arange(len(rows)), sides.argmin(axis=2), DEVIANCE] - best[:, DEVIANCE]
        return sides.min(axis=2) * np.array([[-1], [1]]), rises

    def explore(self, level: Array) -> None:
        """Walk away from the best crossover in both directions, until the deviance is `level`."""
        inside = np.flatnonzero(self.best[:, DEVIANCE] < level)
        if not self.model.has_crossover or not inside.size:
            return
        distances, rises = self._neighbours(inside)
        origin = self.best[inside]
        for side, end in enumerate(self._range):
            rows, last = inside, origin
            # The root of the extra deviance grows about linearly. Cover its range in four steps.
            wanted = np.sqrt(level[rows] - last[:, DEVIANCE]) / 3.7
            stride = np.abs(distances[side]) * wanted / np.sqrt(np.maximum(rises[side], 1e-9))
            for _ in range(_WALK):
                going = (last[:, LOG_CROSSOVER] != end) & (last[:, DEVIANCE] < level[rows])
                rows, last, wanted, stride = (part[going] for part in (rows, last, wanted, stride))
                if not rows.size:
                    break
                stride = np.minimum(stride, _NEAR_STEP)
                place = np.clip(last[:, LOG_CROSSOVER] + (2 * side - 1) * stride, *self._range)
                new = self._try(rows, last, place, level[rows])
                roots = np.sqrt(np.array([new, last])[..., DEVIANCE] - self.best[rows, DEVIANCE])
                stride *= np.clip(wanted / np.maximum(roots[0] - roots[1], 1e-9), 0.5, 2)
                last = new

    def exponent_limits(self, level: Array, column: int) -> Array:
        """(2, curve) the range of nu or c among the fits below `level`; NaN if there is none."""
        fits = self.fits
        if column == COARSE and self.model.shape == "white":
            return np.where(self.best[:, DEVIANCE] < level, NO_MEMORY, np.nan)[None].repeat(2, 0)
        error = COARSE_ERROR if column == COARSE and self.model.has_crossover else NU_ERROR
        with np.errstate(invalid="ignore"):
            half = fits[..., error] * np.sqrt(level[:, None] - fits[..., DEVIANCE])
            ends = fits[..., column] - half, fits[..., column] + half
        return np.array([np.fmin.reduce(ends[0], axis=1), np.fmax.reduce(ends[1], axis=1)])

    def crossover_limits(self, level: Array) -> Array:
        """(2, curve) the range of crossovers below `level`: 0 or infinite where it is open."""
        fits, limits = self.fits, []
        with np.errstate(invalid="ignore", divide="ignore"):
            roots = np.sqrt(fits[..., DEVIANCE] - self.best[:, DEVIANCE, None])
            goal = np.sqrt(level - self.best[:, DEVIANCE])
            for sign in (-1, 1):
                places = np.where(np.isfinite(roots), sign * fits[..., LOG_CROSSOVER], np.nan)
                inner = np.where(roots < goal[:, None], places, -np.inf).argmax(axis=1)
                near, root = places[self._all, inner], roots[self._all, inner]
                beyond = np.where(places > near[:, None], places, np.inf)
                share = (goal - root) / (roots[self._all, beyond.argmin(axis=1)] - root)
                end = np.where(np.isinf(beyond.min(axis=1)), np.inf, beyond.min(axis=1) - near)
                end = near + np.where(np.isinf(end), end, share * end)
                limits.append(np.where(goal > 0, np.exp(sign * end), np.nan))
        return np.array(limits)
