"""Fit the sizes of errors to signs of trouble, and widen the result into a 95 % band."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array

_Z95 = 1.959964
_ROUNDS = 16
# The sizes of errors are taken to follow Lomax's law with this exponent, so spikes sway little.
_TAIL = 10.0
# A standard error is kept within these multiples of the error that is expected.
_NARROWEST, _WIDEST = 0.5, 3.0
# With so many independent trials, the calm or the lively ones get half a say of their own.
_ENOUGH = 15.0


class Widening(NamedTuple):
    """What turns expected errors into standard errors, where a curve is calm and where lively.

    The two differ, since errors have longer tails where little was expected.
    """

    levels: Array  #: (2, case) the mean liveliness of each
    factors: Array  #: (2, case)

    @classmethod
    def fit(cls, ratios: Array, liveliness: Array, starts: Array, independent: Array) -> Widening:
        """From (trial, place) errors over their expected sizes, and (case,) counts of trials."""
        size = np.diff(starts)

        def means(part: Array) -> Array:
            return np.add.reduceat(part.mean(axis=1), starts[:-1]) / size

        lively = liveliness > 1.001 * means(liveliness).repeat(size)[:, None]
        overall, levels, factors = _quantiles(ratios, np.ones_like(lively), starts), [], []
        for chosen in (~lively, lively):
            number = means(chosen) * independent
            say = number / (number + _ENOUGH)
            levels.append(means(liveliness * chosen) / np.maximum(means(chosen), 1e-300))
            factors.append(say * _quantiles(ratios, chosen, starts) + (1 - say) * overall)
        return cls(np.array(levels), np.array(factors))

    def at(self, case: Array, liveliness: Array) -> Array:
        """(stretch, place) the factor for each liveliness."""
        (low, high), (calm, lively) = self.levels[:, case, None], self.factors[:, case, None]
        share = np.divide(
            liveliness - low, high - low, np.zeros(liveliness.shape), where=high > low
        )
        return calm + share.clip(0, 1) * (lively - calm)


def _quantiles(ratios: Array, chosen: Array, starts: Array) -> Array:
    """(case,) the 95 % quantile of the `chosen` ratios, over that of the normal law."""
    size, places = np.diff(starts), ratios.shape[1]
    table = np.full((len(size), size.max(), places), np.inf)
    table[np.arange(size.max()) < size[:, None]] = np.where(chosen, ratios, np.inf)
    table = np.sort(table.reshape(len(size), -1), axis=1)
    number = np.add.reduceat(chosen.sum(axis=1), starts[:-1]) / places
    rank = np.clip(0.95 * (number + 0.5), 0, np.maximum(number - 0.5, 0)) * places
    return np.clip(table[np.arange(len(size)), rank.astype(np.int64)] / _Z95, _NARROWEST, _WIDEST)


def weigh_signs(signs: Array, sizes: Array, starts: Array) -> Array:
    """(case, sign) weights of (sign, trial, place) signs that make the `sizes` of errors likely.

    The updates multiply, so no weight turns negative. A few rounds from equal shares come close
    to the best weights, and stop short of fitting chance.
    """
    weights = np.zeros((len(starts) - 1, len(signs)))
    _weigh(signs.reshape(len(signs), -1), sizes.ravel(), starts * sizes.shape[1], weights)
    return weights


@kernel
def _weigh(signs: Array, sizes: Array, starts: Array, out: Array) -> None:
    for case in range(len(out)):
        first, last = starts[case], starts[case + 1]
        own, weights = sizes[first:last], out[case]
        inverse, surprise = np.empty(len(own)), np.empty(len(own))
        total = 0.0
        for k in range(len(own)):
            total += own[k]
        for i in range(len(weights)):
            sign, bulk = signs[i, first:last], 0.0
            for k in range(len(own)):
                bulk += sign[k]
            weights[i] = total / bulk / len(weights) if bulk > 1e-6 * total else 0.0
        for _ in range(_ROUNDS if total > 0 else 0):
            for k in range(len(own)):
                inverse[k] = 1e-2 * total / len(own)
            for i in range(len(weights)):
                sign = signs[i, first:last]
                for k in range(len(own)):
                    inverse[k] += weights[i] * sign[k]
            for k in range(len(own)):
                inverse[k] = 1 / inverse[k]
                surprise[k] = (_TAIL + 1) * own[k] * inverse[k] / (_TAIL + own[k] * inverse[k])
            for i in range(len(weights)):
                sign, seen, expected = signs[i, first:last], 0.0, 1e-300
                for k in range(len(own)):
                    seen += sign[k] * inverse[k] * surprise[k]
                    expected += sign[k] * inverse[k]
                weights[i] *= seen / expected
