"""The stretches between valid samples: real ones, and those that are hidden for a rehearsal.

Intervals are sorted into *kinds* by their length, measured in the usual steps of their own part
of the curve. Kind 0 holds the ordinary intervals, and each further kind is twice as long as the
last. What lies beyond a curve's ends is a kind of its own. A *case* is one kind in one curve.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xsmooth.core.compilation import strict_kernel
from xsmooth.core.curves import Array, Packed
from xsmooth.reconstruction.sweep import locate

ORDINARY, OUTSIDE, KINDS = 0, 23, 24
#: In place of a kind: a target on a valid sample, and one that needs no rule or is out of reach.
ON_SAMPLE, SKIPPED = -1, -2

# No ratio of small whole numbers is near these, so that rounding never decides on a grid.
_FIRST_GAP, _LONG_ENOUGH, _FAR_TOO_LONG, _ALIKE = 1.4142, 0.9137, 2.8284, 1.1237
# Multiples of these spread evenly over (0, 1), and fall in time with no cycle.
_SCATTER = (0.6180339887, 0.7548776662)
# The usual step is judged from so many intervals, in up to so many parts of a curve.
_WINDOW, _PARTS = 15, 32
#: A trial hides at most this share of a curve's samples.
MOST_HIDDEN = 0.25


class Stretches(NamedTuple):
    """Places to predict, each from the packed samples up to `left` and from `right` on.

    `left` is -1, or `right` the number of samples, where there are none on that side.
    """

    row: Array  #: (stretch,) the curve
    left: Array  #: (stretch,)
    right: Array  #: (stretch,)
    at: Array  #: (stretch, place) positions

    def take(self, chosen: Array) -> Stretches:
        """Those with these ascending numbers."""
        if len(chosen) == len(self.row):
            return self
        return Stretches(*(part.take(chosen, axis=0) for part in self))


class Trials(NamedTuple):
    """Stretches of valid samples to hide. Those of one case are together, in ascending order."""

    stretches: Stretches
    hidden: Array  #: (trial, place) the samples to predict
    starts: Array  #: (case + 1,) where each case begins

    @property
    def case(self) -> Array:
        """(trial,) the case of each."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def truth(self, values: Array) -> Array:
        """(trial, place) the hidden ones among packed (curve, sample) values."""
        return values.take(self.stretches.row[:, None] * values.shape[1] + self.hidden)


class Spacing(NamedTuple):
    """How far apart the valid samples of each curve lie."""

    steps: Array  #: (curve, part) the usual interval in each part of the curve
    part_size: Array  #: (curve,) the samples in a part
    kinds: Array  #: (curve, sample) the kind of the interval that starts there
    lengths: Array  #: (curve, kind) the length, in steps, of the typical interval of each kind

    @classmethod
    def of(cls, packed: Packed) -> Spacing:
        """Measure packed curves of at least `_WINDOW` + 1 samples."""
        size = len(packed.count)
        spacing = cls(
            np.full((size, _PARTS), np.nan),
            np.maximum(packed.count // _PARTS + 1, 4),
            np.empty(packed.values.shape, np.int8),
            np.zeros((size, KINDS)),
        )
        _measure(packed.positions, packed.count, spacing)
        return spacing

    @property
    def step(self) -> Array:
        """(curve,) the usual interval of the whole curve."""
        middle = (np.isfinite(self.steps).sum(axis=1, keepdims=True) - 1) // 2
        return np.take_along_axis(np.sort(self.steps, axis=1), middle, axis=1)[:, 0]


@strict_kernel
def _usual_step(line: Array, centre: int, widths: Array) -> float:
    """The step of the grid around sample `centre`, or a longish interval if there is no grid."""
    first = min(max(centre - _WINDOW // 2, 0), len(line) - 1 - _WINDOW)
    for i in range(_WINDOW):
        width, k = line[first + i + 1] - line[first + i], i
        while k > 0 and widths[k - 1] > width:
            widths[k], k = widths[k - 1], k - 1
        widths[k] = width
    on_grid = widths[3] < _ALIKE * widths[1] and widths[7] < 4.1231 * widths[1]
    return widths[3] if on_grid else widths[11]


@strict_kernel
def _measure(positions: Array, count: Array, spacing: Spacing) -> None:
    widths, totals = np.empty(_WINDOW), np.empty(KINDS)
    for row in range(len(count)):
        line, size = positions[row, : count[row]], spacing.part_size[row]
        kinds, lengths = spacing.kinds[row], spacing.lengths[row]
        for kind in range(KINDS):
            totals[kind] = 1e-300
        for part in range((len(line) - 1) // size + 1):
            spacing.steps[row, part] = step = _usual_step(line, part * size + size // 2, widths)
            for j in range(part * size, min((part + 1) * size, len(line) - 1)):
                width, kind, limit = line[j + 1] - line[j], 0, _FIRST_GAP * step
                while width > limit and kind < OUTSIDE - 1:
                    kind, limit = kind + 1, 2 * limit
                kinds[j] = kind
                if kind != ORDINARY:  # long intervals hold more targets, so they count for more
                    totals[kind] += width / step
                    lengths[kind] += (width / step) ** 2
        for kind in range(KINDS):
            lengths[kind] = max(lengths[kind] / totals[kind], 2.0)


@strict_kernel
def place_targets(
    positions: Array,
    count: Array,
    kinds: Array,
    centres: Array,
    wanted: Array,
    extrapolate: bool,
    left: Array,
    found: Array,
    present: Array,
) -> None:
    """For (1 or curve, target) `centres`, find the sample to the `left` and the interval's kind.

    The kinds go to `found`, and those that occur are marked in (curve, kind) `present`.
    """
    for row in range(len(count)):
        line, at, j = positions[row, : count[row]], centres[min(row, len(centres) - 1)], -1
        for t in range(len(at)):
            kind = SKIPPED
            if wanted[row, t] and abs(at[t]) < np.inf:
                j = locate(line, at[t], j)
                if j >= 0 and line[j] == at[t]:
                    kind = ON_SAMPLE
                elif 0 <= j < len(line) - 1:
                    kind = kinds[row, j]
                elif extrapolate:
                    kind = OUTSIDE
            left[row, t], found[row, t] = j, kind
            if kind >= 0:
                present[row, kind] = True


def choose_trials(
    packed: Packed, spacing: Spacing, rows: Array, kinds: Array, wanted: Array, places: int
) -> Trials:
    """Up to `wanted` trials for each case, spread evenly along its curve.

    Each has `places` samples to predict, spread evenly over those that it hides.
    """
    wanted = np.minimum(wanted.astype(np.int64) // 2 * 2, packed.count[rows] - 2)
    left, right = np.empty((2, wanted.sum()), np.int64)
    hidden, starts = np.empty((len(left), places), np.int64), np.zeros(len(rows) + 1, np.int64)
    _choose(
        packed.positions, packed.count, spacing, rows, kinds, wanted, left, right, hidden, starts
    )
    row, used = np.repeat(rows, np.diff(starts)), slice(starts[-1])
    at = packed.positions.take(row[:, None] * packed.positions.shape[1] + hidden[used])
    return Trials(Stretches(row, left[used], right[used], at), hidden[used], starts)


@strict_kernel
def _spread(number: int, taken: int, available: int) -> int:
    """One of `taken` ascending whole numbers below `available`."""
    low, high = number * available // taken, (number + 1) * available // taken
    return low + int(number * _SCATTER[1] % 1 * (high - low))


@strict_kernel
def _mirrored(number: int, taken: int, available: int) -> int:
    """Like `_spread`, but the same from either end. `taken` is even, or all that are available."""
    if taken == available:
        return number
    low = _spread(min(number, taken - 1 - number), taken // 2, available // 2)
    return low if 2 * number < taken else available - 1 - low


@strict_kernel
def _choose(
    positions: Array,
    count: Array,
    spacing: Spacing,
    rows: Array,
    kinds: Array,
    wanted: Array,
    left: Array,
    right: Array,
    hidden: Array,
    starts: Array,
) -> None:
    found, places = 0, hidden.shape[1]
    for case in range(len(rows)):
        row, size = rows[case], count[rows[case]]
        line, length = positions[row, :size], spacing.lengths[row, kinds[case]]
        if kinds[case] == OUTSIDE:
            # One sample is predicted from one side, from one sample away up to a tenth of all.
            furthest = size // 10 + 1
            margin = furthest + 4  # a rule needs some samples to start from
            taken = min(wanted[case], size - 2 * margin)
            for number in range(taken):
                sample = margin + _spread(number, taken, size - 2 * margin)
                distance = int((furthest + 1.0) ** (number * _SCATTER[0] % 1))
                left[found] = -1 if number % 2 else sample - distance
                right[found] = sample + distance if number % 2 else size
                for place in range(places):
                    hidden[found, place] = sample
                found += 1
        else:
            most = int(MOST_HIDDEN * size) + 1
            for number in range(wanted[case]):
                start = _spread(number, wanted[case], size - 2)
                if kinds[case] == ORDINARY:
                    start = _mirrored(number, wanted[case], size - 2)
                reach = length * spacing.steps[row, start // spacing.part_size[row]]
                stop = start + 2
                if kinds[case] != ORDINARY:
                    stop = max(locate(line, line[start] + _LONG_ENOUGH * reach, start) + 1, stop)
                    stop = min(stop, start + most)
                # One that takes in a far longer gap is left out, unless there may be no others.
                needed = found == starts[case] and 2 * number > wanted[case]
                if stop >= size or (
                    line[stop] - line[start] > _FAR_TOO_LONG * reach and not needed
                ):
                    continue
                left[found], right[found] = start, stop
                for place in range(places):
                    share = (place + number * _SCATTER[0] % 1) / places
                    hidden[found, place] = start + 1 + int(share * (stop - start - 1))
                found += 1
        starts[case + 1] = found
