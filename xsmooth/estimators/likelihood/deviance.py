"""Curves grouped by design, and their restricted likelihood under any models."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array, Curves
from xsmooth.estimators.likelihood.kalman import Runs, Sums, filter_design
from xsmooth.estimators.likelihood.modes import mode_range, series

#: A gap below this share of those around it holds rounding errors rather than roughness.
_COINCIDENT = 1e-4
_AROUND = 8
#: No power law is trusted to carry over a gap this many times those around it.
_BREAK = 1e3
#: The filter's floor on variances: a few dozen rounding errors.
_FLOOR = 1e-14


class Stack:
    """Curves with at least two samples each, freed of gaps, near-coincident samples and units.

    Attributes
    ----------
    values
        (sample, curve), less the first value and divided by `scale`. Undefined after a curve ends.
    design
        (curve,) the index of its design. Curves with the same positions share one.
    gaps
        For each design, the distance from each sample to the one before, with a median of 1.
    """

    def __init__(self, curves: Curves) -> None:
        packed = curves.packed()
        self.design = leaders = np.arange(len(curves))
        if curves.shared:
            masks = np.ascontiguousarray(np.packbits(np.isfinite(curves.values), axis=1))
            keys = masks.view(f"V{masks.shape[1]}").ravel()
            _, leaders, self.design = np.unique(keys, return_index=True, return_inverse=True)
        self.leaders = leaders
        self.gaps = []
        kept = np.zeros((len(leaders), curves.length), np.bool_)
        for design, row in enumerate(leaders):
            positions = packed.positions[row, : packed.count[row]]
            _thin(positions, kept[design])
            gaps = np.diff(positions[kept[design, : len(positions)]])
            self.gaps.append(np.concatenate([[0.0], gaps / np.median(gaps)]))
        self.count = kept.sum(axis=1)
        self.shortest = np.array([gaps[1:].min() for gaps in self.gaps])
        self.span = np.array([gaps.sum() for gaps in self.gaps])
        self.longest = np.array([gaps.max() for gaps in self.gaps])
        self.fastest, self.modes = mode_range(self.shortest, self.longest, self.span)
        self.scale = np.empty(len(curves))
        _standardise(packed.values, packed.count, kept, self.design, self.scale)
        self.values = np.ascontiguousarray(packed.values[:, : self.count.max()].T)


class Trace(NamedTuple):
    """The prediction errors of some curves. They are 0 at samples that do not count."""

    errors: Array  #: (sample, lane), standardised up to one factor per curve
    log_variances: Array  #: (sample, run)
    lane: Array  #: (request,) its column of `errors`
    run: Array  #: (request,) its column of `log_variances`
    amplitude: Array  #: (request,) the log of the mean squared error


class Likelihood:
    """The likelihood of the differences of one order, for some rows of a stack.

    A request is a row, a smoothness in (0, order - 1/2] and a variance of the noise relative to
    the signal. The methods take arrays of requests.
    """

    def __init__(self, stack: Stack, order: int, rows: Array) -> None:
        self.stack, self.order = stack, order
        self._taylor = series(order)
        samples = np.arange(len(stack.values))
        #: (design, sample) whether the sample's prediction error enters the likelihood
        self.counted = (samples >= order) & (samples < stack.count[:, None])
        designs = np.unique(stack.design[rows])
        for design in designs[stack.longest[designs] > _BREAK]:
            for first in _breaks(stack.gaps[design]):
                self.counted[design, first : first + order] = False
        self._drop_imprecise(designs[stack.shortest[designs] < stack.longest[designs]])
        #: (curve,) how many do
        self.terms = self.counted.sum(axis=1)[stack.design]

    def deviance(self, rows: Array, nu: Array, noise: Array) -> tuple[Array, Array]:
        """Minus twice the log likelihood, up to a constant, and the log of the best amplitude.

        The amplitude is the factor of all variances, in the units of `Stack.values`.
        """
        sums, lane, run = self._filter(rows, nu, noise, _FLOOR, trace=False)
        amplitude = self._amplitude(rows, sums.squares[lane])
        return self.terms[rows] * amplitude + sums.log_det[run], amplitude

    def trace(self, rows: Array, nu: Array, noise: Array) -> Trace:
        """The terms of the likelihood, sample by sample."""
        sums, lane, run = self._filter(rows, nu, noise, _FLOOR, trace=True)
        amplitude = self._amplitude(rows, sums.squares[lane])
        return Trace(sums.errors, sums.log_variances, lane, run, amplitude)

    def _amplitude(self, rows: Array, squares: Array) -> Array:
        return np.log(np.maximum(squares / self.terms[rows], 1e-300))

    def _drop_imprecise(self, designs: Array) -> None:
        """Leave out samples whose variance is lost to rounding, where the spacing falls abruptly.

        They are those where the floor shows under the smoothest model, which cancels the most.
        """
        if len(designs):
            rows = self.stack.leaders[designs]
            model = np.full(len(rows), self.order - 0.5), np.zeros(len(rows))
            usual, raised = (
                self._filter(rows, *model, floor, trace=True)[0].log_variances
                for floor in (_FLOOR, 100 * _FLOOR)
            )
            self.counted[designs] &= np.abs(raised - usual).T < 0.1

    def _filter(
        self, rows: Array, nu: Array, noise: Array, floor: float, *, trace: bool
    ) -> tuple[Sums, Array, Array]:
        stack = self.stack
        ranked = np.lexsort((noise, nu, stack.design[rows]))
        design, nu, noise = stack.design[rows[ranked]], nu[ranked], noise[ranked]
        new = np.ones(len(rows), np.bool_)
        new[1:] = (np.diff(design) != 0) | (np.diff(nu) != 0) | (np.diff(noise) != 0)
        starts = np.flatnonzero(new)
        runs = Runs(nu[starts], noise[starts], np.append(starts, len(rows)), rows[ranked])
        length = len(stack.values) if trace else 0
        sums = Sums(
            np.zeros(len(rows)),
            np.zeros(len(starts)),
            np.zeros((length, len(rows)), np.float32),
            np.zeros((length, len(starts))),
        )
        designs, firsts = np.unique(design[starts], return_index=True)
        for d, first, last in zip(
            designs, firsts, [*firsts[1:], np.int64(len(starts))], strict=True
        ):
            grid = stack.gaps[d], self.counted[d], stack.fastest[d], stack.modes[d]
            filter_design(stack.values, *grid, self._taylor, floor, first, last, runs, sums)
        lane = np.empty_like(ranked)
        lane[ranked] = np.arange(len(rows))
        return sums, lane, (np.cumsum(new) - 1)[lane]


def _breaks(gaps: Array) -> Array:
    """The samples that follow a gap out of all proportion to those on both sides."""
    windows = sliding_window_view(np.pad(gaps, _AROUND), 2 * _AROUND + 1)
    around = np.maximum(windows[:, :_AROUND].max(axis=1), windows[:, -_AROUND:].max(axis=1))
    return np.flatnonzero(gaps > _BREAK * around)


@kernel
def _thin(positions: Array, kept: Array) -> None:
    """Mark the samples that do not nearly coincide with the last one marked."""
    n, previous = len(positions), 0
    kept[0] = True
    for i in range(1, n):
        # The closer side sets the scale, so that the edges of a long gap are not thinned.
        before = positions[i] - positions[i - _AROUND] if i >= _AROUND else np.inf
        after = positions[i - 1 + _AROUND] - positions[i - 1] if i + _AROUND <= n else np.inf
        around = min(before, after, positions[n - 1] - positions[0]) / _AROUND
        if positions[i] - positions[previous] > _COINCIDENT * around:
            kept[i] = True
            previous = i


@kernel
def _standardise(values: Array, count: Array, kept: Array, design: Array, scale: Array) -> None:
    for row in range(len(values)):
        line, keep = values[row, : count[row]], kept[design[row]]
        # Any measure of size will do, and unlike the largest value this one vectorises.
        origin, size, dropped = line[0], 1e-300, 0
        for j in range(len(line)):
            size += abs(line[j] - origin)
            dropped += not keep[j]
        scale[row] = size / len(line)
        factor = 1 / scale[row]
        for j in range(len(line)):
            line[j] = (line[j] - origin) * factor
        if dropped:
            n = 0
            for j in range(len(line)):
                line[n] = line[j]
                n += keep[j]
