"""The rules that compete in a rehearsal. Each can predict any stretch of a curve."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from xsmooth.core.compilation import strict_kernel
from xsmooth.core.curves import Array, Packed
from xsmooth.reconstruction.bands import Forecast
from xsmooth.reconstruction.filters import Filter
from xsmooth.reconstruction.kriging import CLOSE, SAME, factorise, solve
from xsmooth.reconstruction.lines import join
from xsmooth.reconstruction.model import WIDTH, Model, power
from xsmooth.reconstruction.samples import extremes
from xsmooth.reconstruction.stretches import Spacing, Stretches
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
        if rule in self.filters:
            values, variances = self.filters[rule].predict(self.rest, stretches)
            if rule == SLOPE:  # samples that nearly coincide can show any slope
                lowest, highest = self._extremes[stretches.row].T[..., None]
                values.clip(2 * lowest - highest, 2 * highest - lowest, out=values)
            return values, variances
        packed = self.plain if rule == PLAIN_LINE else self.rest
        curves = packed.values, packed.positions, packed.count
        values, variances = np.empty((2, *stretches.at.shape))
        if rule == KRIGING:
            ranges = np.ptp(self._extremes, axis=1)
            _krige(*curves, self.model.nu, ranges, stretches, values, variances)
        else:
            join(*curves, rule == MONOTONE, stretches, values, variances)
        return values, variances

    def predict_each(self, stretches: Stretches, asked: Array) -> Found:
        """By the rules that (stretch, rule) `asked` marks."""
        found = Found(*np.zeros((2, len(RULES), *stretches.at.shape)))
        for rule in RULES:
            if (some := np.flatnonzero(asked[:, rule])).size:
                into: Array | slice = slice(None) if len(some) == len(asked) else some
                predicted = self.predict(rule, stretches.take(some))
                found.values[rule, into], found.variances[rule, into] = predicted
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
    def _extremes(self) -> Array:
        return extremes(self.rest)


def mixed(parts: Array, shares: Array) -> Array:
    """(stretch, place) the sum of (rule, stretch, place) parts times (stretch, rule) shares."""
    return np.einsum("sr,rsq->sq", shares, parts)


@strict_kernel
def _gather(
    positions: Array, row: int, count: int, left: int, right: int, most: int, index: Array
) -> tuple[int, int, float]:
    """List the samples at the ends of a stretch, and up to `most` in all, from each side in turn.

    Returns the number of ends, that of all samples, and the length to measure their layout in.
    """
    ends = 0
    for k in (left, right):
        index[ends] = k
        ends += 0 <= k < count
    inner = index[1] if ends == 2 else index[0] + (1 if left < 0 else -1)
    step, found = abs(positions[row, inner] - positions[row, index[0]]), ends
    before, after, closest = left - 1, right + 1, CLOSE * step
    while found < most and (before >= 0 or after < count):
        while before >= 0 and positions[row, left] - positions[row, before] < closest:
            before -= 1
        if before >= 0:
            index[found], found, left, before = before, found + 1, before, before - 1
        while after < count and positions[row, after] - positions[row, right] < closest:
            after += 1
        if after < count and found < most:
            index[found], found, right, after = after, found + 1, after, after + 1
    return ends, found, step


@strict_kernel
def _krige(
    values: Array,
    positions: Array,
    count: Array,
    smoothness: Array,
    ranges: Array,
    stretches: Stretches,
    out: Array,
    variances: Array,
) -> None:
    """Like `sweep`, this keeps a factor while the layout stays, and weights while the spot does.

    Rough curves take fewer neighbours, since the memory rule looks further for them.
    """
    index, layout, weights = np.empty(WIDTH, np.int64), np.zeros(WIDTH), np.zeros(WIDTH)
    system, nuggets = np.zeros((3, WIDTH, WIDTH)), np.zeros(WIDTH)
    spot, one = np.zeros(1), np.zeros(1)
    nu = step = unit = variance = 0.0
    anchors, size, one[0] = 0, 0, 1.0
    for s in range(len(out)):
        row, left, right = stretches.row[s], stretches.left[s], stretches.right[s]
        most = min(2 * int(smoothness[row]) + 4, WIDTH)
        ends, found, width = _gather(positions, row, count[row], left, right, most, index)
        needed = min(max(int(smoothness[row]) + 1, ends), found)
        same = nu == smoothness[row] and size == found and anchors == needed
        if not same or width != step:
            unit = power(width, smoothness[row])
        nu, step, size, anchors = smoothness[row], width, found, needed
        origin, base, inverse = positions[row, index[0]], values[row, index[0]], 1 / step
        for i in range(size):
            same &= abs((positions[row, index[i]] - origin) * inverse - layout[i]) <= SAME
        if not same:
            for i in range(size):
                layout[i] = (positions[row, index[i]] - origin) * inverse
            factorise(layout, nuggets, anchors, size, nu, system)
        for q in range(out.shape[1]):
            at = (stretches.at[s, q] - origin) * inverse
            if not (same and abs(at - spot[0]) <= SAME * abs(at)):
                spot[0], same = at, True
                variance = solve(layout, anchors, size, nu, system, spot, one, weights)
            rise = 0.0
            for i in range(1, size):
                rise += weights[i] * (values[row, index[i]] - base)
            if ends == 2:  # a swing that no sample bears out is more likely a flaw in one
                line = at * (values[row, index[1]] - base)
                rise = min(max(rise, line - ranges[row]), line + ranges[row])
            # Where too few samples are left for the drift, the variance is only a guess.
            out[s, q], variances[s, q] = base + rise, unit * (variance if size > nu else 1.0)
