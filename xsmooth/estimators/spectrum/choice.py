"""Choose among models of a spectrum, with intervals that allow for the choice."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from xsmooth.core.curves import Array
from xsmooth.estimators.spectrum.newton import AMPLITUDE, COARSE, DEVIANCE, LOG_CROSSOVER, NOISE, NU
from xsmooth.estimators.spectrum.profile import NO_MEMORY, Model, Problem, Profile
from xsmooth.estimators.spectrum.two_scale import Aliases, spectra

#: What each further parameter must gain in deviance. Chance gains it once in two hundred curves.
_PRICE = 8.0
#: A parameter of the shape pays this much less to widen an interval than to be chosen.
_REBATE = 3.0
#: Noise pays this much more to be chosen beside a crossover. Taken there by chance, it would
#: explain all the roughness and leave a smoothness that is far too high.
_SURCHARGE = 6.0
#: A model does not fit if its deviance is this many standard deviations above what chance gives,
#: and the logarithm of its spectrum is off by this much, as a root mean square.
_MISFIT_ERRORS, _MISFIT_SIZE = 4.0, 0.2
#: Memory that outlasts this share of the record cannot be told from long memory.
_LONGEST_MEMORY = 0.025
#: A coarse exponent with this standard error is believed halfway.
_WELL_FIXED = 0.12


def cutoff(confidence: float) -> float:
    """The rise in deviance at which an interval ends."""
    return NormalDist().inv_cdf((1 + confidence) / 2) ** 2


class Choice:
    """The best of some models for each curve."""

    def __init__(self, problem: Problem, models: Sequence[Model], inflation: Array) -> None:
        self.problem, self.profiles = problem, _profiles(problem, models)
        least = np.array([profile.best[:, DEVIANCE] for profile in self.profiles])
        parameters = np.array([[model.parameters] for model in models])
        # A band with less than one ordinate adds less than its share.
        bands = np.minimum(2 * problem.evidence.counts, 1).sum(axis=1)
        spread = np.sqrt(2 * bands)
        #: (curve,) how many times the variance of a fit exceeds that under its model
        self.inflation = np.maximum(inflation, (least.min(axis=0) - 3 * spread) / bands)
        prices = _PRICE * parameters * self.inflation
        noisy = np.array([[model.noise] for model in models])
        self._interval_prices = prices - _REBATE * (parameters - noisy) * self.inflation
        risky = np.array([[model.noise and model.has_crossover] for model in models])
        prices += _SURCHARGE * risky * self.inflation
        #: (curve,) the number of the chosen model
        self.index = (least + prices).argmin(axis=0)
        everyone = np.arange(len(problem))
        #: (curve, column) its fit
        self.best = np.array([profile.best for profile in self.profiles])[self.index, everyone]
        excess = self.best[:, DEVIANCE] / inflation - bands
        size = excess / problem.evidence.counts.sum(axis=1)
        #: (curve,) whether even that model does not fit
        self.misfit = (excess > _MISFIT_ERRORS * spread) & (size > _MISFIT_SIZE**2)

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
            # Memory that is too weak to pay for its parameter may still be there.
            unpaid = profile.best[:, DEVIANCE] + margin
            wider = np.where(self._chose_no_memory(profile.model), np.maximum(level, unpaid), level)
            profile.explore(wider)
            fine.append(profile.exponent_limits(level, NU))
            coarse.append(profile.exponent_limits(wider, COARSE))
            if profile.model.has_crossover:
                crossover.append(profile.crossover_limits(wider))
            if profile.model.shape == "matern":
                coarse.append(self._short_memory(profile, margin))
        return _union(fine), _union(coarse), _union(crossover)

    def _chose(self, *models: Model) -> Array:
        return np.array([profile.model in models for profile in self.profiles])[self.index]

    def _chose_no_memory(self, model: Model) -> Array:
        """The curves whose chosen model is `model` with c held at no memory."""
        narrower = Model("matern", model.noise), Model("white", model.noise)
        return self._chose(*narrower) & (model.shape == "two-scale")

    def _short_memory(self, matern: Profile, margin: Array) -> Array:
        """(2, curve) no memory, where one power law was chosen but a short memory fits as well."""
        fits = matern.fits
        short = fits[..., LOG_CROSSOVER] < np.log(_LONGEST_MEMORY * self.problem.crossover[1])
        least = fits[..., DEVIANCE].min(axis=1, where=short, initial=np.inf)
        allowed = self._chose(Model("power", matern.model.noise))
        allowed &= least < self.best[:, DEVIANCE] + margin
        return np.where(allowed, NO_MEMORY, np.nan)[None].repeat(2, axis=0)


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
