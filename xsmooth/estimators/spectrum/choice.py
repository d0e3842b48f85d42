"""Choose among models of a spectrum, with intervals that allow for the choice."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from xsmooth.core.curves import Array
from xsmooth.estimators.spectrum.misfit import degrees_of_freedom
from xsmooth.estimators.spectrum.newton import AMPLITUDE, COARSE, DEVIANCE, LOG_CROSSOVER, NOISE, NU
from xsmooth.estimators.spectrum.profile import NO_MEMORY, Model, Problem, Profile
from xsmooth.estimators.spectrum.two_scale import Aliases, spectra

#: What each further parameter must gain in deviance. Chance gains it once in two hundred curves.
_PRICE = 8.0
#: A parameter of the shape pays this much less to widen an interval than to be chosen.
_REBATE = 3.0
#: The log of a number of ordinates that is ample to tell a finite memory from a power law.
_AMPLE = 7.0
#: Noise pays this much more to be chosen beside a crossover. Taken there by chance, it would
#: explain all the roughness and leave a smoothness that is far too high.
_SURCHARGE = 6.0
#: Memory that outlasts this share of the longest crossover tried, which is twice the curve, cannot
#: be told from long memory.
_LONGEST_MEMORY = 0.025
#: A coarse exponent with this standard error is believed halfway.
_WELL_FIXED = 0.12
#: Fine scales whose exponent is within this of white noise's are as good as white.
_NEARLY_WHITE = 0.1
#: A coarse exponent above this makes them noise on top of a curve.
_RISING = 0.25
#: However poor the fit, prices rise only so far, or a wild curve would pass for white noise.
_MOST_DOUBT = 3.0


def cutoff(confidence: float) -> float:
    """The rise in deviance at which an interval ends."""
    return NormalDist().inv_cdf((1 + confidence) / 2) ** 2


class Choice:
    """The best of some models for each curve."""

    def __init__(self, problem: Problem, models: Sequence[Model], inflation: Array) -> None:
        self.problem, self.profiles = problem, _profiles(problem, models)
        fits = np.array([profile.best for profile in self.profiles])
        least, degrees = fits[..., DEVIANCE].copy(), degrees_of_freedom(problem.evidence.counts)
        scatter = (least.min(axis=0) - 3 * np.sqrt(2 * degrees)) / degrees
        #: (curve,) how many times the variance of a fit exceeds that under its model
        self.inflation = np.maximum(inflation, scatter)
        ordinates = problem.evidence.counts.sum(axis=1)
        prices = np.array([_prices(model, ordinates) for model in models])
        self._interval_prices = prices[:, 1] * self.inflation
        self._white = problem.aliases.lowest / 2 + _NEARLY_WHITE
        if Model("two-scale") in models and Model("power", True) in models:
            # White fine scales below smoother coarse ones are noise by another name.
            k = models.index(Model("two-scale"))
            least[k, (fits[k, :, NU] < self._white) & (fits[k, :, COARSE] > _RISING)] = np.inf
        #: (curve,) the number of the chosen model
        self.index = (least + prices[:, 0] * np.minimum(self.inflation, _MOST_DOUBT)).argmin(axis=0)
        #: (curve, column) its fit
        self.best = fits[self.index, np.arange(len(problem))]

    def spectra(self, aliases: Aliases) -> Array:
        """(curve, frequency) the chosen spectra, at frequencies that share the reference one."""
        best = self.best
        shapes = spectra(aliases, best[:, LOG_CROSSOVER], best[:, NU], best[:, COARSE])
        return np.exp(best[:, AMPLITUDE, None]) * shapes + best[:, NOISE, None]

    def coarse(self) -> Array:
        """(curve,) the exponent beyond the crossover.

        That no memory fits does not show that there is none. So where Matérn's model was chosen
        the value comes from the two-scale model, as far as the data can fix it there.
        """
        coarse = self.best[:, COARSE].copy()
        for profile in self.profiles:
            if profile.model.shape == "two-scale":
                low, high = profile.exponent_limits(profile.best[:, DEVIANCE] + 4, COARSE)
                weight = 1 / (1 + ((high - low) / (4 * _WELL_FIXED)) ** 4)
                rows = self._chose(Model("matern", profile.model.noise)) & np.isfinite(weight)
                coarse[rows] += (weight * (profile.best[:, COARSE] - NO_MEMORY))[rows]
        return np.where(self._chose(Model("white")), NO_MEMORY, coarse)

    def limits(self, confidence: float) -> tuple[Array, Array, Array]:
        """(2, curve) limits of nu, of c and of the crossover.

        They hold every value that some model allows, once it has paid for its parameters.
        """
        margin, everyone = cutoff(confidence) * self.inflation, np.arange(len(self.index))
        fine, coarse, crossover = [], [], [np.full((2, len(everyone)), np.nan)]
        paid = self.best[:, DEVIANCE] + self._interval_prices[self.index, everyone]
        for profile, price in zip(self.profiles, self._interval_prices, strict=True):
            level = paid + margin - price
            level[self._noise_by_another_name(profile, level)] = -np.inf
            # Memory that is too weak to pay for its parameter may still be there.
            unpaid = profile.best[:, DEVIANCE] + margin
            wider = np.where(self._chose_no_memory(profile.model), np.maximum(level, unpaid), level)
            profile.explore(wider)
            fine.append(profile.exponent_limits(level, NU))
            if profile.model.shape == "matern":
                coarse.append(self._no_memory(profile, level, margin))
            else:
                coarse.append(profile.exponent_limits(wider, COARSE))
            if profile.model.has_crossover:
                crossover.append(profile.crossover_limits(wider))
        return _union(fine), _union(coarse), _union(crossover)

    def _chose(self, *models: Model) -> Array:
        return np.array([profile.model in models for profile in self.profiles])[self.index]

    def _noise_by_another_name(self, profile: Profile, level: Array) -> Array:
        """Where noise was chosen, and this model without it can only fit with white fine scales."""
        if profile.model != Model("two-scale"):
            return np.zeros(len(level), np.bool_)
        noisy = self._chose(*(other.model for other in self.profiles if other.model.noise))
        return noisy & (profile.exponent_limits(level, NU)[0] < self._white)

    def _chose_no_memory(self, model: Model) -> Array:
        """The curves whose chosen model is `model` with c held at no memory."""
        narrower = Model("matern", model.noise), Model("white", model.noise)
        return self._chose(*narrower) & (model.shape == "two-scale")

    def _no_memory(self, matern: Profile, level: Array, margin: Array) -> Array:
        """(2, curve) the exponent of no memory where Matérn's model allows it, and else NaN.

        Against one power law it pays nothing, but only a memory far shorter than the curve counts.
        """
        fits = matern.fits
        short = fits[..., LOG_CROSSOVER] < np.log(_LONGEST_MEMORY * self.problem.crossover[1])
        least = fits[..., DEVIANCE].min(axis=1, where=short, initial=np.inf)
        same_noise = self._chose(Model("power", matern.model.noise))
        allowed = np.where(
            self._chose(Model("power"), Model("power", True)),
            least < np.where(same_noise, self.best[:, DEVIANCE] + margin, level),
            matern.best[:, DEVIANCE] < level,
        )
        return np.where(allowed, NO_MEMORY, np.nan)[None].repeat(2, axis=0)


def _prices(model: Model, ordinates: Array) -> Array:
    """(2, curve) the deviance that a model must gain to be chosen, and to widen an interval."""
    price = np.full(len(ordinates), _PRICE * model.parameters)
    rebate = _REBATE * (model.parameters - model.noise) + 0 * price
    if model.shape == "matern":  # a short curve cannot rule out a finite memory
        rebate += np.clip(_AMPLE - np.log(ordinates), 0, _PRICE - _REBATE)
    return np.array([price + _SURCHARGE * (model.noise and model.has_crossover), price - rebate])


def _profiles(problem: Problem, models: Sequence[Model]) -> list[Profile]:
    """Every search starts from the best single power law."""
    powers = {
        noise: Profile(problem, Model("power", noise), problem.first_guess(noise))
        for noise in {model.noise for model in models}
    }
    return [
        powers[model.noise]
        if model.shape == "power"
        else Profile(problem, model, powers[model.noise].best)
        for model in models
    ]


def _union(ranges: list[Array]) -> Array:
    low, high = np.array(ranges).transpose(1, 0, 2)
    return np.array([np.fmin.reduce(low), np.fmax.reduce(high)])
