"""Fit the two models of `filters` to how a curve's differences grow with the lag."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array, Packed
from xsmooth.reconstruction.filters import TwoStates

# Lags are 1, 2, 4, ... samples, and memories are tried by octaves too.
_LAGS, _MEMORIES = 14, 17
# A little of each part keeps the filter's matrices invertible.
_LEAST = 1e-5
# Second differences of a curve with a slope to follow grow by more than this in some octave.
# Those of Brownian motion double, and those of its integral grow eightfold.
_STEEP = 2.6


class Variogram(NamedTuple):
    """(curve, lag) mean squares of differences, and 0 in every array at lags that have none."""

    distances: Array  #: in steps
    squares: Array
    weights: Array

    @classmethod
    def of(cls, packed: Packed, step: Array, rows: Array, order: int) -> Variogram:
        """Of the curves in `rows`: half the squared differences, or at `order` 2 the squared
        distances of samples from the line through their neighbours."""
        table = cls(*np.zeros((3, len(step), _LAGS)))
        _tabulate(packed.values, packed.positions, packed.count, step, rows, order, table)
        return table


class TwoScale(NamedTuple):
    """(curve,) a fit of the spectrum ``w**-(2 c + 1) * (1 + (w s)**2) ** (c - nu)``."""

    smoothness: Array
    coarse: Array
    crossover: Array  #: in the units of the positions; NaN under one power law
    noise: Array

    def variogram(self, observed: Variogram, step: Array) -> Variogram:
        """The model's variogram at the level of the observed one, which stands if none fits."""
        turns = np.geomspace(1e-3, 1e3, 60)  # frequency times distance
        # Beyond a few turns the cosine only averages out.
        rise = (1 - np.cos(turns) * np.exp(-((turns / 8) ** 2))) * turns
        nu, coarse, noise = (p[:, None, None] for p in (self.smoothness, self.coarse, self.noise))
        scale = np.nan_to_num(self.crossover / step)[:, None, None]
        with np.errstate(all="ignore"):
            w = turns / observed.distances[..., None]
            spectrum = w ** -(2 * coarse + 1) * (1 + (w * scale) ** 2) ** (coarse - nu)
            shape = (spectrum / (1 + (w / (4 * np.pi)) ** 4)) @ rise / observed.distances
            floor = np.nan_to_num(noise[..., 0]) ** 2
            share, rest = shape / observed.squares, 1 - floor / observed.squares
            level = np.nansum(observed.weights * share * rest, axis=1, keepdims=True)
            level /= np.nansum(observed.weights * share**2, axis=1, keepdims=True)
            fits = (level > 0) & (observed.weights > 0)
            return observed._replace(
                squares=np.where(fits, floor + level * shape, observed.squares)
            )


def memory_model(packed: Packed, step: Array, rows: Array, known: TwoScale | None) -> TwoStates:
    """Noise and two memories for each of `rows`, as close as they come to a `known` fit."""
    table = Variogram.of(packed, step, rows, 1)
    model = _blank(packed, step, False)
    _fit_memory(table if known is None else known.variogram(table, step), rows, model)
    return model


def slope_model(packed: Packed, step: Array, rows: Array) -> TwoStates:
    """Noise, a wandering level and a wandering slope, for those of `rows` that have a slope."""
    model = _blank(packed, step, True)
    _fit_slope(Variogram.of(packed, step, rows, 2), rows, model)
    return model


def _blank(packed: Packed, step: Array, sloping: bool) -> TwoStates:
    size, valid = len(step), np.arange(packed.values.shape[1]) < packed.count[:, None]
    centre = packed.values.sum(axis=1, where=valid) / packed.count
    unit = np.full(size, np.nan)
    return TwoStates(sloping, step, centre, unit, np.ones((size, 3)), np.zeros((size, 2)))


@kernel
def _tabulate(
    values: Array,
    positions: Array,
    count: Array,
    step: Array,
    rows: Array,
    order: int,
    table: Variogram,
) -> None:
    for row in rows:
        size, lag, found = count[row], 1, 0
        curve, line = values[row, :size], positions[row, :size]
        mean_step = (line[-1] - line[0]) / (size - 1)
        while (order + 2) * lag < size and found < _LAGS:
            # Differences across a gap stay out.
            longest = 1.4142 * order * (step[row] if lag == 1 else lag * mean_step)
            middle, last, at_middle = curve[lag:], curve[order * lag :], line[lag:]
            at_last, terms, distance, squares = line[order * lag :], 0.0, 0.0, 0.0
            for k in range(len(last)):
                width, change = at_last[k] - line[k], middle[k] - curve[k]
                if order == 2:
                    change -= (last[k] - curve[k]) * (at_middle[k] - line[k]) / width
                near = 1.0 if width < longest else 0.0
                terms, distance = terms + near, distance + near * width
                squares += near * change * change
            if squares > 0:
                table.distances[row, found] = distance / (terms * order * step[row])
                table.squares[row, found] = squares * order / (2 * terms)
                table.weights[row, found] = math.sqrt(terms / lag)
                found += 1
            lag *= 2


@kernel
def _normal_equations(shapes: Array, table: Variogram, row: int, gram: Array, sums: Array) -> None:
    """For fitting the (part, lag) `shapes` to the table, by relative errors."""
    for i in range(len(shapes)):
        sums[i] = 0.0
        for k in range(shapes.shape[1]):
            shapes[i, k] *= table.squares[row, 0] / table.squares[row, k]
            sums[i] += table.weights[row, k] * shapes[i, k]
        for j in range(i + 1):
            gram[i, j] = 0.0
            for k in range(shapes.shape[1]):
                gram[i, j] += table.weights[row, k] * shapes[i, k] * shapes[j, k]


@kernel
def _improve(gram: Array, sums: Array, fast: int, slow: int, best: float, sizes: Array) -> float:
    """Fit part `slow`, with or without parts 0 and `fast`, and return the fall in the squares.

    If that is above `best` and no size is negative, the three go to `sizes`.
    """
    for choice in range(0 if fast == 1 else 2, 4):
        noisy, both = float(choice & 1), float(choice >> 1)
        a, b, c = gram[0, 0], noisy * both * gram[fast, 0], noisy * gram[slow, 0]
        d, e, f = gram[fast, fast], both * gram[slow, fast], gram[slow, slow]
        x, y, z = noisy * sums[0], both * sums[fast], sums[slow]
        d, e, f, y, z = d - b * b / a, e - b * c / a, f - c * c / a, y - b * x / a, z - c * x / a
        pivot = f - e * e / d
        third = (z - e * y / d) / pivot
        second = (y - e * third) / d
        first = (x - b * second - c * third) / a
        gain = first * sums[0] + second * sums[fast] + third * sums[slow]
        sound = first >= 0 and second >= 0 and third > 0 and pivot > 1e-7 * gram[slow, slow]
        if sound and gain > best * (1 + 1e-7):
            best, sizes[0], sizes[1] = gain, first + _LEAST, second + _LEAST
            sizes[2] = third
    return best


@kernel
def _count_lags(table: Variogram, row: int) -> int:
    lags = 0
    for k in range(_LAGS):
        lags += table.weights[row, k] > 0
    return lags


@kernel
def _fit_memory(table: Variogram, rows: Array, model: TwoStates) -> None:
    gram, sums = np.empty((_MEMORIES, _MEMORIES)), np.empty(_MEMORIES)
    for row in rows:
        lags, best = _count_lags(table, row), 0.0
        if lags < 2:
            continue
        shapes = np.empty((lags + 3, lags))
        for i in range(len(shapes)):  # part 0 is the noise, and part 1 forgets in one step
            for k in range(lags):
                shapes[i, k] = 1 - math.exp(-2 * table.distances[row, k] / (1 << i)) if i else 1.0
        _normal_equations(shapes, table, row, gram, sums)
        for fast in range(1, len(shapes) - 1):
            for slow in range(fast + 1, len(shapes)):
                gain = _improve(gram, sums, fast, slow, best, model.sizes[row])
                if gain > best:
                    best, model.unit[row] = gain, math.sqrt(table.squares[row, 0])
                    model.rates[row, 0], model.rates[row, 1] = 2 / (1 << fast), 2 / (1 << slow)


@kernel
def _fit_slope(table: Variogram, rows: Array, model: TwoStates) -> None:
    """Real curves level off, so only the lags up to the steepest growth are fitted."""
    gram, sums = np.empty((3, 3)), np.empty(3)
    for row in rows:
        lags, steepest = 0, _STEEP
        for k in range(1, _count_lags(table, row)):
            octaves = math.log2(table.distances[row, k] / table.distances[row, k - 1])
            growth = (table.squares[row, k] / table.squares[row, k - 1]) ** (1 / octaves)
            # The longest lags have few terms, and may be steep by chance.
            growth /= 1 + 2 / table.weights[row, k]
            if growth > steepest:
                lags, steepest = k + 1, growth
        if lags == 0:
            continue
        shapes = np.empty((3, lags))
        for k in range(lags):
            h = table.distances[row, k]
            shapes[0, k], shapes[1, k], shapes[2, k] = 1.5, h / 2, h**3 / 6
        _normal_equations(shapes, table, row, gram, sums)
        if _improve(gram, sums, 1, 2, 0.0, model.sizes[row]) > 0:
            model.unit[row] = math.sqrt(table.squares[row, 0])
