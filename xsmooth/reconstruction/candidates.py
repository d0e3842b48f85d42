"""The rules that compete in a rehearsal. Each can predict any stretch of a curve."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array, Packed, read_only
from xsmooth.reconstruction.bands import Forecast
from xsmooth.reconstruction.filters import Filter
from xsmooth.reconstruction.lines import join
from xsmooth.reconstruction.model import WIDTH, Model
from xsmooth.reconstruction.rules import Rules
from xsmooth.reconstruction.samples import extremes
from xsmooth.reconstruction.stretches import Spacing, Stretches
from xsmooth.reconstruction.sweep import sweep
from xsmooth.reconstruction.variograms import TwoScale, memory_model, slope_model

#: From the plainest to the boldest. All but the first work on the curve less its cycles.
RULES = PLAIN_LINE, LINE, MONOTONE, KRIGING, MEMORY, SLOPE = range(6)


class Found(NamedTuple):
    """(rule, stretch, place) what each rule predicts; 0 where it was not asked."""

    values: Array
    variances: Array


class Candidates:
    """The rules for some curves. Only those in `gappy` get the rules that need a filter."""

    def __init__(
        self,
        plain: Packed,
        rest: Packed,
        spacing: Spacing,
        model: Model,
        gappy: Array,
        known: TwoScale | None,
    ) -> None:
        self.plain, self.rest, self.model = plain, rest, model
        self.filters: dict[int, Filter] = {}
        if gappy.size:
            step = spacing.step
            self.filters[MEMORY] = Filter.run(rest, memory_model(rest, step, gappy, known))
            self.filters[SLOPE] = Filter.run(rest, slope_model(rest, step, gappy))

    @property
    def available(self) -> Array:
        """(curve, rule) whether the curve has the rule."""
        found = np.zeros((len(self.rest.count), len(RULES)), np.bool_)
        found[:, : KRIGING + 1] = True
        for rule, fitted in self.filters.items():
            found[:, rule] = np.isfinite(fitted.model.unit)
        return found

    def predict(self, rule: int, stretches: Stretches) -> tuple[Array, Array]:
        """(stretch, place) values, and their variances at an arbitrary scale for each curve."""
        if rule == KRIGING:
            return self._krige(stretches)
        if rule in self.filters:
            return self.filters[rule].predict(self.rest, stretches)
        packed = self.plain if rule == PLAIN_LINE else self.rest
        values, variances = np.empty((2, *stretches.at.shape))
        curves = packed.values, packed.positions, packed.count
        join(*curves, rule == MONOTONE, stretches, values, variances)
        return values, variances

    def predict_each(self, stretches: Stretches, asked: Array) -> Found:
        """By the rules that (stretch, rule) `asked` marks."""
        found = Found(*np.zeros((2, len(RULES), *stretches.at.shape)))
        for rule in RULES:
            if asked[:, rule].any():
                some = slice(None) if asked[:, rule].all() else np.flatnonzero(asked[:, rule])
                predicted = self.predict(rule, stretches.take(some))
                found.values[rule, some], found.variances[rule, some] = predicted
        return found

    def forecast(
        self, stretches: Stretches, values: Array, found: Found, shares: Array, asked: Array
    ) -> Forecast:
        """The signs of trouble in `values`, to which the rules gave (stretch, rule) `shares`."""
        # Lines and cubics have no model, so they borrow the variance of kriging.
        say = shares[:, KRIGING:].copy()
        say[:, 0] = 1 - say[:, 1:].sum(axis=1)
        logs = np.log(np.maximum(found.variances[KRIGING:], 1e-300))
        spread = np.exp(mixed(logs, say / 2))
        discord = mixed(np.abs(found.values[MONOTONE:] - found.values[LINE]), asked[:, MONOTONE:])
        row, left = stretches.row, stretches.left.clip(0)
        right = np.minimum(stretches.right, self.rest.count[row] - 1)
        rise, width = (part[row, right] - part[row, left] for part in self.rest[:2])
        slope = np.divide(np.abs(rise), width, np.zeros(len(row)), where=width > 0)
        return Forecast(values, spread, discord, slope[:, None] * found.variances[LINE])

    @cached_property
    def _ranges(self) -> Array:
        return np.diff(extremes(self.rest))[:, 0]

    def _krige(self, stretches: Stretches) -> tuple[Array, Array]:
        """The samples around each stretch go to `sweep` as a short curve of their own."""
        rest, rows = self.rest, stretches.row
        excerpts, counts = np.empty((2, len(rows), WIDTH)), np.empty(len(rows), np.int64)
        _excerpt(rest.values, rest.positions, rest.count, stretches, excerpts, counts)
        curves = *excerpts, counts, np.empty(0), self._ranges[rows]
        targets = read_only(stretches.at[..., None]), read_only(np.ones((1, 1, 1))), True
        values, variances = np.full((2, *stretches.at.shape), np.nan)
        model = self.model.take(rows)
        sweep(*curves, model.nu, model.degree, *targets, values, variances, Rules.empty(0, WIDTH))
        return values, variances


def mixed(parts: Array, shares: Array) -> Array:
    """(stretch, place) the sum of (rule, stretch, place) parts times (stretch, rule) shares."""
    return np.einsum("sr,rsq->sq", shares, parts)


@kernel
def _excerpt(
    values: Array, positions: Array, count: Array, stretches: Stretches, out: Array, counts: Array
) -> None:
    for s in range(len(counts)):
        row, left, right = stretches.row[s], stretches.left[s], stretches.right[s]
        before = min(left + 1, max(WIDTH // 2, WIDTH - (count[row] - right)))
        counts[s] = min(WIDTH, before + count[row] - right)
        for i in range(counts[s]):
            k = left + 1 - before + i if i < before else right + i - before
            out[0, s, i], out[1, s, i] = values[row, k], positions[row, k]
