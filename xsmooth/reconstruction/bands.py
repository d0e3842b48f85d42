"""Size the error bands by the errors that were made in trials.

An error is expected to be a sum of *signs* of trouble, each times a weight of its own case: the
rule's standard error under its model, that again times the errors of the trials near by, and so
on. The weights are fitted to the trials, and then scaled until the band covers 95 % of them.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array, Packed
from xsmooth.reconstruction.samples import extremes
from xsmooth.reconstruction.stretches import Stretches, Trials

_Z95 = 1.959964
# "Near by" is tried as so many trials to each side, counting only those that do not overlap.
_REACHES = (2, 6, 24)
# Where all trials near by were exact, errors still count as this share of the typical one.
_FLOOR = 0.003
_ONE = 2**32
# What the signs missed within so many trials corrects them, by this power of its mean square.
# A miss counts up to so many times the expected error.
_CORRECTING_REACH, _CORRECTING_POWER, _LARGEST_MISS = 10, 0.4, 6.0
_ROUNDS = 16
# The sizes of errors are taken to follow Lomax's law with this exponent, so spikes sway little.
_TAIL = 10.0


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
        case, (row, left, right, _) = trials.case, trials.stretches
        self.surroundings, self.starts = surroundings, trials.starts
        size, count = np.diff(self.starts), surroundings.sizes[row[self.starts[:-1]]]
        outside = (left < 0) | (right >= count[case])
        left = np.where(outside, trials.hidden[:, 0] - 1, left)
        right = np.where(outside, trials.hidden[:, 0] + 1, right)
        # One ascending key for the trials of all cases, so that one search finds any of them.
        self.stride = int(count.max()) + 2
        self.lefts = case * self.stride + left
        self.rights = np.maximum.accumulate(case * self.stride + right)

        hidden = np.bincount(case, right - left - 1)
        self.overlap, self.reach = (
            np.maximum(hidden / count, 1),
            (hidden // (2 * size) + 2).astype(int),
        )
        ratios = (np.abs(errors) / forecast.spread).mean(axis=1)
        self.typical = np.bincount(case, ratios) / size
        self.errors = self._running_sums(ratios)

        around = self._around(case, left, right)
        signs = self._signs(case, trials.stretches, forecast, around)
        # No trial has shown what a discord far beyond this means.
        self.most_discord = 2 * np.maximum.reduceat(forecast.discord.max(axis=1), self.starts[:-1])
        self.weights = np.zeros((len(count), len(signs)))
        _fit(signs, np.abs(errors), self.starts, self.weights)
        expected = self._expected(case, signs)
        self.misses = self._running_sums(
            (_ratio(errors, expected).clip(0, _LARGEST_MISS) ** 2).mean(axis=1)
        )
        expected *= self._correction(case, around)
        self.widening = _widening(_ratio(errors, expected), self.starts, size / self.overlap)

    def stderr(self, case: Array, stretches: Stretches, forecast: Forecast) -> Array:
        """(stretch, place) half the width of the 95 % band, over 1.96."""
        around = self._around(case, stretches.left, stretches.right)
        discord = np.minimum(forecast.discord, self.most_discord[case, None])
        signs = self._signs(case, stretches, forecast._replace(discord=discord), around)
        factor = self._correction(case, around) * self.widening[case, None]
        return self._expected(case, signs) * factor

    def _running_sums(self, sizes: Array) -> Array:
        """Of (trial,) sizes over the mean of their case.

        They are whole numbers, which add up exactly: no case feels the rounding of those before.
        """
        number = np.diff(self.starts)
        means = np.add.reduceat(sizes, self.starts[:-1]) / number
        whole = np.rint(_ratio(sizes, means.repeat(number)) * _ONE).astype(np.int64)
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
        usual = forecast.spread * self.typical[case, None]
        nearby = [
            usual * self._nearby(self.errors, case, around, reach)[:, None] for reach in _REACHES
        ]
        activity = self.surroundings.activity(stretches, self.reach[case])
        # Errors may grow with the value, as for sunshine, or fall with it, as for temperature.
        lowest, highest = self.surroundings.extremes[stretches.row].T[..., None]
        height = np.clip((forecast.values - lowest) / (highest - lowest), 0, 1)
        levels = nearby[-1] * height, nearby[-1] * (1 - height)
        lively = (usual * part[:, None] for part in activity)
        return np.array([forecast.discord, forecast.jump, *nearby, *lively, *levels])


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


def _widening(ratios: Array, starts: Array, independent: Array) -> Array:
    """(case,) what turns expected errors into standard errors, from (trial, place) their ratios."""
    size = np.diff(starts)
    table = np.full((len(size), size.max(), ratios.shape[1]), np.inf)
    table[np.arange(size.max()) < size[:, None]] = ratios
    table = np.sort(table.reshape(len(size), -1), axis=1)
    rank = np.minimum(0.95 * (size + 1), size - 0.5) * ratios.shape[1]
    quantile = table[np.arange(len(size)), rank.astype(np.int64)]
    # Errors are larger where nothing was fitted to them, the more so the fewer the trials.
    return np.clip(quantile / _Z95, 0.5, 3.0) * (1 + 2 / independent)


@kernel
def _fit(signs: Array, errors: Array, starts: Array, out: Array) -> None:
    """Weights that make the sizes of errors likely.

    The updates multiply, so no weight turns negative. A few rounds from equal shares come close
    to the best weights, and stop short of fitting chance.
    """
    flat, sizes = signs.reshape(len(signs), -1), errors.reshape(-1)
    for case in range(len(out)):
        first, last = starts[case] * errors.shape[1], starts[case + 1] * errors.shape[1]
        own, weights = sizes[first:last], out[case]
        inverse, surprise = np.empty(len(own)), np.empty(len(own))
        total = 0.0
        for k in range(len(own)):
            total += own[k]
        for i in range(len(weights)):
            sign, bulk = flat[i, first:last], 0.0
            for k in range(len(own)):
                bulk += sign[k]
            weights[i] = total / bulk / len(weights) if bulk > 1e-6 * total else 0.0
        for _ in range(_ROUNDS if total > 0 else 0):
            for k in range(len(own)):
                inverse[k] = 1e-3 * total / len(own)
            for i in range(len(weights)):
                sign = flat[i, first:last]
                for k in range(len(own)):
                    inverse[k] += weights[i] * sign[k]
            for k in range(len(own)):
                inverse[k] = 1 / inverse[k]
                surprise[k] = (_TAIL + 1) * own[k] * inverse[k] / (_TAIL + own[k] * inverse[k])
            for i in range(len(weights)):
                sign, seen, expected = flat[i, first:last], 0.0, 1e-300
                for k in range(len(own)):
                    seen += sign[k] * inverse[k] * surprise[k]
                    expected += sign[k] * inverse[k]
                weights[i] *= seen / expected
