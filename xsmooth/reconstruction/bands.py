"""Size the error bands by the errors that were made in trials.

An error is expected to be a sum of *signs* of trouble: the errors of the trials near by, how far
the rules disagree, how much the samples beside the gap change, and the height of the value. Each
case weighs the signs by its own trials, and widens their sum until it covers 95 % of these.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array, Packed
from xsmooth.reconstruction.calibration import Widening, weigh_signs
from xsmooth.reconstruction.samples import extremes
from xsmooth.reconstruction.stretches import Stretches, Trials

# "Near by" is tried as so many trials to each side, counting only those that do not overlap.
_REACHES = (2, 6, 24)
# Where all trials near by were exact, errors still count as this share of the typical one.
_FLOOR = 0.003
# What the signs missed within so many trials corrects them, by this power of its mean square.
_CORRECTING_REACH, _CORRECTING_POWER = 10, 0.4
# The most that one error counts for, in expected errors.
_LARGEST_MISS = 6.0
# The gain in log likelihood from which the signs are fully trusted, and their share without any.
_CLEAR_GAIN, _LEAST_TRUST = 3.0, 0.7
# With so many independent trials, a band may be three times the worst of their errors.
_MANY_TRIALS = 30.0
# Running sums are whole multiples of one over this.
_ONE = 2**32


class Forecast(NamedTuple):
    """(stretch, place) what is known of some predictions without the truth."""

    values: Array
    spread: Array  #: the standard error under the rules' models, at any scale for each case
    discord: Array  #: how far the rules are apart
    jump: Array  #: the change across the stretch, fading towards its ends


class Surroundings(NamedTuple):
    """What the samples themselves show of where a curve is lively."""

    sizes: Array  #: (curve,) samples
    extremes: Array  #: (curve, 2) the lowest and the highest
    #: (order, curve, sample) running sums of the sizes of first and second differences, each
    #: over what the curve's power law expects at its width
    changes: Array

    @classmethod
    def of(cls, plain: Packed, rest: Packed, smoothness: Array) -> Surroundings:
        """From curves, and the same less their cycles."""
        changes = np.zeros((2, *rest.values.shape))
        _sum_changes(rest.values, rest.positions, rest.count, smoothness, changes)
        return cls(plain.count, extremes(plain), changes)

    def activity(self, stretches: Stretches, reach: Array) -> Iterator[Array]:
        """(stretch,) for each order, its mean size over `reach` differences to each side."""
        row, left, right, _ = stretches
        for order, sums in enumerate(self.changes, 1):
            last = self.sizes[row] - order
            before, after = (left + 1 - order).clip(0, last), right.clip(0, last)
            low, high = np.maximum(before - reach, 0), np.minimum(after + reach, last)
            total = sums[row, before] - sums[row, low] + sums[row, high] - sums[row, after]
            yield total / np.maximum(before - low + high - after, 1)


class Bands:
    """What the trials of some cases say of the size of errors."""

    def __init__(
        self, surroundings: Surroundings, trials: Trials, forecast: Forecast, errors: Array
    ) -> None:
        self.surroundings, self.starts, case = surroundings, trials.starts, trials.case
        around = self._index(trials)
        relative = _ratio(errors, forecast.spread).mean(axis=1)
        self.typical, self.errors = self._means(relative), self._running_sums(relative)
        # No trial has shown what a discord far beyond this means.
        self.most_discord = 4 * np.maximum.reduceat(forecast.discord.max(axis=1), self.starts[:-1])

        signs = self._signs(case, trials.stretches, forecast, around)
        self.weights = weigh_signs(signs, np.abs(errors), self.starts)
        expected = self._expected(case, signs)
        misses = _ratio(errors, expected).clip(0, _LARGEST_MISS)
        self.misses = self._running_sums((misses**2).mean(axis=1))
        expected *= self._correction(case, around)

        # On a curve that is alike all along, the signs mostly add their own noise.
        usual, independent = self._usual(case, forecast), np.diff(self.starts) / self.overlap
        self.level, score = self._judge(errors, expected)
        gain = (score - self._judge(errors, usual)[1]) * independent
        self.trust = np.clip(gain / _CLEAR_GAIN, _LEAST_TRUST, 1)
        liveliness = self._liveliness(case, expected, usual)
        ratios = _ratio(errors, liveliness * usual)
        self.widening = Widening.fit(ratios, liveliness, self.starts, independent)
        # Errors are larger where nothing was fitted to them: the more so the fewer the trials, and
        # the more alike the errors within one.
        alike = self._means(np.sign(errors[:, 0]) * np.sign(errors[:, -1])).clip(0.1, 0.6)
        self.margin = 1 + 4.5 * alike / independent
        # Signs that coincide multiply. Many trials show how large an error can be at all.
        worst = np.maximum.reduceat(_ratio(errors, usual).max(axis=1), self.starts[:-1])
        self.ceiling = worst * (0.5 + _MANY_TRIALS / independent)

    def stderr(self, case: Array, stretches: Stretches, forecast: Forecast) -> Array:
        """(stretch, place) half the width of the 95 % band, over 1.96."""
        around = self._around(case, stretches.left, stretches.right)
        signs, usual = self._signs(case, stretches, forecast, around), self._usual(case, forecast)
        expected = self._expected(case, signs) * self._correction(case, around)
        liveliness = self._liveliness(case, expected, usual)
        factor = liveliness * self.widening.at(case, liveliness) * self.margin[case, None]
        return usual * np.minimum(factor, self.ceiling[case, None])

    def _index(self, trials: Trials) -> tuple[Array, Array]:
        """Prepare to look trials up by their place, and look up those around each trial."""
        case, (row, left, right, _) = trials.case, trials.stretches
        count = self.surroundings.sizes[row]
        outside = (left < 0) | (right >= count)
        left = np.where(outside, trials.hidden[:, 0] - 1, left)
        right = np.where(outside, trials.hidden[:, 0] + 1, right)
        # One ascending key for the trials of all cases, so that one search finds any of them.
        self.stride = int(count.max()) + 2
        self.lefts = case * self.stride + left
        self.rights = np.maximum.accumulate(case * self.stride + right)
        hidden = right - left - 1
        #: (case,) the trials that hide any one sample, and the samples that lie beside a gap
        self.overlap = np.maximum(np.bincount(case, hidden) / count[self.starts[:-1]], 1)
        self.beside = (self._means(hidden) // 2 + 2).astype(np.int64)
        return self._around(case, left, right)

    def _usual(self, case: Array, forecast: Forecast) -> Array:
        """(stretch, place) the error to expect if the curve were alike all along."""
        return forecast.spread * self.typical[case, None]

    def _means(self, sizes: Array) -> Array:
        """(case,) of (trial,) sizes."""
        return np.add.reduceat(sizes, self.starts[:-1]) / np.diff(self.starts)

    def _judge(self, errors: Array, expected: Array) -> tuple[Array, Array]:
        """(case,) the factor that `expected` lacks, and with it the log likelihood of a trial."""
        level = self._means(_ratio(errors, expected).clip(0, 3 * _LARGEST_MISS).mean(axis=1))
        with np.errstate(divide="ignore", invalid="ignore"):  # where every trial was exact
            score = -self._means(np.log(expected).mean(axis=1)) - np.log(level)
        return level, np.where(np.isfinite(score), score, 0)

    def _liveliness(self, case: Array, expected: Array, usual: Array) -> Array:
        """(stretch, place) how many times the `usual` error to expect."""
        trust = self.trust[case, None]
        return trust * self.level[case, None] * _ratio(expected, usual) + 1 - trust

    def _running_sums(self, sizes: Array) -> Array:
        """Of (trial,) sizes over the mean of their case.

        They are whole numbers, which add up exactly: no case feels the rounding of those before.
        """
        means = self._means(sizes).repeat(np.diff(self.starts))
        whole = np.rint(_ratio(sizes, means) * _ONE).astype(np.int64)
        return np.concatenate([[0], whole.cumsum()])

    def _correction(self, case: Array, around: tuple[Array, Array]) -> Array:
        """(stretch, 1) for a part of the curve where the signs promise too much or too little."""
        return (
            self._nearby(self.misses, case, around, _CORRECTING_REACH)[:, None] ** _CORRECTING_POWER
        )

    def _expected(self, case: Array, signs: Array) -> Array:
        return np.einsum("sk,ksq->sq", self.weights[case], signs)

    def _around(self, case: Array, left: Array, right: Array) -> tuple[Array, Array]:
        """Where the trials before each stretch stop, and those after it start.

        Only trials that share no sample with it count, so that no trial judges itself.
        """
        first, last = self.starts[case], self.starts[case + 1]
        before = np.searchsorted(self.rights, case * self.stride + left, "right")
        after = np.searchsorted(self.lefts, case * self.stride + right)
        return before.clip(first, last), after.clip(first, last)

    def _nearby(self, sums: Array, case: Array, around: tuple[Array, Array], reach: int) -> Array:
        """(stretch,) the mean size over the trials within `reach`, from their running `sums`."""
        (before, after), number = (
            around,
            np.rint(reach * self.overlap + 0.01).astype(np.int64)[case],
        )
        low = np.maximum(before - number, self.starts[case])
        high = np.minimum(after + number, self.starts[case + 1])
        total, trials = (
            sums[before] - sums[low] + sums[high] - sums[after],
            before - low + high - after,
        )
        return np.where(trials > 0, total / _ONE / np.maximum(trials, 1), 1.0) + _FLOOR

    def _signs(
        self, case: Array, stretches: Stretches, forecast: Forecast, around: tuple[Array, Array]
    ) -> Array:
        """(sign, stretch, place)."""
        usual = self._usual(case, forecast)
        discord = np.minimum(forecast.discord, self.most_discord[case, None])
        nearby = [
            usual * self._nearby(self.errors, case, around, reach)[:, None] for reach in _REACHES
        ]
        activity = self.surroundings.activity(stretches, self.beside[case])
        # Errors may grow with the value, as for sunshine, or fall with it, as for temperature.
        lowest, highest = self.surroundings.extremes[stretches.row].T[..., None]
        height = np.clip((forecast.values - lowest) / (highest - lowest), 0, 1)
        levels = nearby[-1] * height, nearby[-1] * (1 - height)
        lively = (usual * part[:, None] for part in activity)
        return np.array([discord, forecast.jump, *nearby, *lively, *levels])


@kernel
def _sum_changes(values: Array, positions: Array, count: Array, nu: Array, out: Array) -> None:
    for row in range(len(values)):
        curve, line = values[row], positions[row]
        for order in range(1, 3):
            sums, last, width, factor = out[order - 1, row], count[row] - order, 0.0, 0.0
            for k in range(last):
                if line[k + order] - line[k] != width:
                    width = line[k + order] - line[k]
                    factor = (width / (line[last] - line[0])) ** -min(nu[row], order)
                change = curve[k + 1] - curve[k]
                if order == 2:
                    change -= (curve[k + 2] - curve[k]) * (line[k + 1] - line[k]) / width
                sums[k + 1] = sums[k] + factor * abs(change)
            scale = last / sums[last] if sums[last] > 0 else 0.0
            for k in range(last + 1):
                sums[k] *= scale


def _ratio(errors: Array, expected: Array) -> Array:
    return np.divide(np.abs(errors), expected, np.zeros(errors.shape), where=expected > 0)
