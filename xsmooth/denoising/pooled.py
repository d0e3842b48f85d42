"""Denoise curves with the help of the stack that they belong to.

A pass over the stack adds up `Sums` over blocks of curves, and `fit_stack`
turns them into a `Stack`. If there are gaps or unusually noisy curves, a second pass fills and
weighs the curves by the first. Long curves are treated in overlapping segments, so that time and
memory grow only with their length.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xsmooth.core.curves import Array, Curves
from xsmooth.denoising.alone import Denoised, Wanted, denoise_alone, noise_alone
from xsmooth.denoising.batch import batches
from xsmooth.denoising.components import fit_components
from xsmooth.denoising.member import Segment, denoise_segment, expected
from xsmooth.denoising.scatter import Scatter, Totals
from xsmooth.denoising.spikes import find_defects
from xsmooth.denoising.wiggles import clear_ratios, wiggle_sizes

#: The samples in a segment. Fitting many curves takes a time that grows as the cube of that.
_LONGEST, _LONGEST_FOR_MANY, _MANY = 1100, 450, 300
_OVERLAP = 64
#: Curves are weighed by their noise, but none counts for more than this many typical ones.
_HEAVIEST = 4.0
#: The most components that the first pass hands on to fill gaps. More would only repeat the
#: errors of its own crude filling.
_MOST_TO_FILL = 4
#: Curves share their positions if these differ by less than this share of a step.
_SAME_PLACE = 0.05


class Span(NamedTuple):
    """Where a segment lies."""

    columns: slice
    weights: Array  #: they add up to 1 across the segments


Stack = list[Segment]


@dataclass(frozen=True)
class Sums:
    """The totals of each segment, or None where it has no curves."""

    totals: list[Totals | None]
    resolution: float

    def __add__(self, other: Sums) -> Sums:
        pairs = zip(self.totals, other.totals, strict=True)
        return Sums([a + b if a and b else a or b for a, b in pairs], self.resolution)


def spans_of(length: int, count: int) -> list[Span]:
    """The segments for a stack of `count` curves of this length."""
    longest = _LONGEST if count <= _MANY else _LONGEST_FOR_MANY
    number = max(-(-(length - _OVERLAP) // (longest - _OVERLAP)), 1)
    starts = np.linspace(0, length - _OVERLAP, number + 1).astype(int)
    rise = np.sin(np.pi / 2 * (np.arange(_OVERLAP) + 0.5) / _OVERLAP) ** 2
    spans = []
    for k in range(number):
        weights = np.ones(starts[k + 1] + _OVERLAP - starts[k])
        if k > 0:
            weights[:_OVERLAP] = rise
        if k < number - 1:
            weights[-_OVERLAP:] = 1 - rise
        spans.append(Span(slice(starts[k], starts[k + 1] + _OVERLAP), weights))
    return spans


def add_up(
    curves: Curves, noise_std: Array | None, spans: list[Span], robust: bool, before: Stack | None
) -> Sums | None:
    """The sums of some curves, which are filled and weighed by the stack as fitted `before`."""
    if before is not None and all(segment.settled for segment in before):
        return None
    if robust:
        curves = _without_defects(curves, noise_std)[0]
    totals = []
    for k, (columns, _) in enumerate(spans):
        segment = None if before is None else before[k]
        skip = segment is not None and segment.settled
        totals.append(None if skip else _totals(*_cut(curves, noise_std, columns), segment))
    return Sums(totals, curves.resolution)


def fit_stack(sums: Sums | None, spans: list[Span], wanted: Wanted, before: Stack | None) -> Stack:
    """Fit each segment that has totals. The others stay as they were `before`."""
    stack = []
    for k, (_, weights) in enumerate(spans):
        if sums is not None and (totals := sums.totals[k]) is not None:
            stack.append(
                _fit_segment(totals, wanted, sums.resolution**2 / 12, first=before is None)
            )
        else:
            stack.append(before[k] if before else Segment(None, np.full(len(weights), np.nan)))
    return stack


def stack_noise(stack: Stack, spans: list[Span]) -> Array:
    """The standard deviation of the stack's noise at each sample."""
    variance = np.zeros(spans[-1].columns.stop)
    for segment, (columns, weights) in zip(stack, spans, strict=True):
        variance[columns] += weights * segment.noise
    return np.sqrt(variance)


def denoise_pooled(
    curves: Curves, wanted: Wanted, noise_std: Array | None, stack: Stack, spans: list[Span]
) -> Denoised:
    """Denoise some of the curves that `stack` was fitted to."""
    if all(segment.components is None for segment in stack):
        return denoise_alone(curves, wanted, noise_std)
    if len(stack) == 1 and not wanted.robust:
        return denoise_segment(*_cut(curves, noise_std, slice(None)), wanted, stack[0])
    values = np.zeros(curves.values.shape)
    if wanted.robust:
        curves, values = _without_defects(curves, noise_std)
    wanted = wanted._replace(robust=False)
    variance = np.zeros(values.shape) if wanted.stderr else None
    for segment, (columns, weights) in zip(stack, spans, strict=True):
        part = denoise_segment(*_cut(curves, noise_std, columns), wanted, segment)
        values[:, columns] += weights * part.values
        if variance is not None:
            variance[:, columns] += weights * part.variance
    return Denoised(values, variance)


def _cut(curves: Curves, noise_std: Array | None, columns: slice) -> tuple[Curves, Array | None]:
    """A segment of the curves, with explicit positions, and NaN in all that is missing."""
    positions, values = curves.explicit_positions()[..., columns], curves.values[:, columns]
    valid = np.isfinite(values) & np.isfinite(positions)
    values = np.asarray(values if valid.all() else np.where(valid, values, np.nan), np.float64)
    part = replace(curves, values=values, positions=positions)
    return part, None if noise_std is None else noise_std[:, columns]


def _without_defects(curves: Curves, noise_std: Array | None) -> tuple[Curves, Array]:
    """The curves without their spikes and steps, and the offsets that the steps made."""
    values, offsets = np.empty((2, *curves.values.shape))
    for rows, batch in batches(curves):
        defects = find_defects(
            batch, None if noise_std is None else batch.variances(noise_std[rows])
        )
        values[rows] = batch.restore(defects.removed_from(batch).values)
        offsets[rows] = batch.scatter(defects.steps.cumsum(axis=0) * batch.scale)
    return replace(curves, values=values), offsets


def _totals(curves: Curves, noise_std: Array | None, before: Segment | None) -> Totals | None:
    wiggles, count = wiggle_sizes(curves, noise_std)
    rows = np.flatnonzero(wiggles > 0)
    if len(rows) == 0:
        return None
    if len(rows) < len(curves):
        curves, wiggles, count = curves.take(rows), wiggles[rows], count[rows]
        noise_std = None if noise_std is None else noise_std[rows]
    weights = np.ones(len(curves))
    if before is not None:
        weights = np.minimum(clear_ratios(wiggles / before.typical, count) ** -2, _HEAVIEST)
    valid = np.isfinite(curves.values)
    positions = np.atleast_2d(curves.explicit_positions())
    if not curves.shared:
        positions = np.where(valid, positions, np.nan)
    given = np.zeros(curves.length)
    if noise_std is not None:
        given = weights @ np.where(valid, np.maximum(noise_std, 1e-10 * wiggles[:, None]), 0) ** 2
    return Totals(
        len(curves),
        Scatter.of(curves.values if valid.all() else _filled(curves, noise_std, before), weights),
        weights @ valid,
        given,
        np.array([np.fmin.reduce(positions), np.fmax.reduce(positions)]),
        np.array([np.log(wiggles).sum(), weights @ wiggles**2]),
        wiggles.max(),
        not valid.all(),
    )


def _filled(curves: Curves, noise_std: Array | None, before: Segment | None) -> Array:
    """The values with their gaps filled: by the components, and by lines through what is left."""
    filled = curves.values.copy()
    rows = np.flatnonzero(np.isnan(filled).any(axis=1))
    gappy, given = curves.take(rows), None if noise_std is None else noise_std[rows]
    shared = np.zeros(gappy.values.shape)
    if before is None or before.components is None:
        left = denoise_alone(gappy, Wanted(), given).values
    else:
        columns = before.components.columns
        shared[:, columns] = expected(gappy.values[:, columns], before.components)
        left = denoise_segment(gappy, given, Wanted(), before).values - shared
    line = curves.explicit_positions() if curves.shared else np.arange(curves.length)
    for row, common, own in zip(rows, shared, left, strict=True):
        gaps = np.isnan(own)
        filled[row, gaps] = common[gaps] + np.interp(line[gaps], line[~gaps], own[~gaps])
    return filled


def _fit_segment(totals: Totals, wanted: Wanted, floor: float, *, first: bool) -> Segment:
    columns = np.flatnonzero(totals.seen > 0)
    columns = columns[np.argsort(totals.positions[0, columns], kind="stable")]
    low, high = totals.positions[:, columns]
    noise = np.full(len(totals.seen), np.nan)
    if (high - low > _SAME_PLACE * np.median(np.diff(low))).any() or not np.diff(low).all():
        return Segment(None, noise)
    if totals.count == 1:
        noise[columns] = noise_alone(Curves(totals.scatter.mean[None, columns], low))[0] ** 2
        return Segment(None, noise)
    most = _MOST_TO_FILL if first and totals.gaps else None
    noise[columns], components = fit_components(totals, columns, wanted, floor, most)
    typical = np.exp(totals.wiggles[0] / totals.count)
    reference = np.sqrt(totals.wiggles[1] / totals.scatter.weight)
    # The loudest of many curves strays further than any one would.
    settled = not totals.gaps and clear_ratios(totals.loudest / typical, len(columns) / 2) == 1
    return Segment(components, noise, typical, reference, bool(settled))
