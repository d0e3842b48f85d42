"""Estimates in windows along each curve."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xsmooth.core.curves import Array, Curves
from xsmooth.core.ranges import over_ranges
from xsmooth.core.stencil import Tally, block_length
from xsmooth.estimators.record import blank
from xsmooth.estimators.variation.equation import Equation
from xsmooth.estimators.variation.groups import TERM_SAMPLES, batches, centre_terms, pack, subset
from xsmooth.estimators.variation.ragged_sums import Points
from xsmooth.estimators.variation.solving import solve_all
from xsmooth.estimators.variation.summary import Summary, mark_repeats
from xsmooth.options import Options


@dataclass(frozen=True)
class Windows:
    """Ascending half-open ranges, `low` to `high`, of a key that ascends along each curve."""

    low: Array
    high: Array
    key: str  #: "column" of a shared axis; a curve's own "position", or "rank" of its valid points
    typical: int  #: points in a typical window

    def __len__(self) -> int:
        return len(self.low)

    def ranks(self, curves: Curves, columns: Array, sizes: Array) -> tuple[Array, Array]:
        """(curve, window) the first valid point of each window, and the one after its last."""
        out = np.empty((2, len(curves), len(self)), np.int64)
        limits = np.array([self.low, self.high])
        for row, size in enumerate(sizes):
            keys = np.arange(size) if self.key == "rank" else columns[row, :size]
            if self.key == "position":
                assert curves.positions is not None
                keys = curves.positions[row, keys]
            out[:, row] = keys.searchsorted(limits)
        return out[0], out[1]


def fit(curves: Curves, options: Options, windows: Windows) -> Array:
    """(curve, window) records."""
    count = len(curves) * len(windows)
    if options.method.additive:
        records = solve_all(summaries(curves, options, windows), count, curves, options)
        return records.reshape(len(curves), len(windows))
    records = blank(count, options.variables).reshape(len(curves), len(windows))
    for w, part in enumerate(_cut(curves, windows)):
        records[:, w] = options.method.fit(part, options)
    if not curves.shared:
        packed = curves.packed()
        records[packed.repeated] = blank(1, options.variables)
        mark_repeats(records, np.broadcast_to(packed.set_aside[:, None], records.shape))
    return records


def _cut(curves: Curves, windows: Windows) -> Iterator[Curves]:
    """The curves within each window, with one missing sample where it holds none."""
    nothing = Curves(np.full((len(curves), 1), np.nan))
    positions, bounds = curves.positions, curves.bounds
    if windows.key == "column":
        for low, high in zip(windows.low, windows.high, strict=True):
            yield (
                nothing
                if low == high
                else replace(
                    curves,
                    values=curves.values[:, low:high],
                    positions=None if positions is None else positions[low:high],
                    bounds=None if bounds is None else bounds[low:high],
                )
            )
        return
    assert positions is not None
    packed = curves.packed()
    starts, stops = windows.ranks(curves, packed.source, packed.count)
    rows = np.arange(len(curves))[:, None]
    for start, stop in zip(starts.T, stops.T, strict=True):
        ranks = start[:, None] + np.arange(max((stop - start).max(), 1))
        inside = ranks < stop[:, None]
        columns = np.where(inside, packed.source[rows, ranks * inside], 0)
        yield replace(
            curves,
            values=np.where(inside, curves.values[rows, columns], np.nan),
            positions=positions[rows, columns],
            bounds=None if bounds is None else bounds[rows, columns],
        )


def summaries(curves: Curves, options: Options, windows: Windows) -> Iterator[Summary]:
    """Summaries whose rows are each curve's windows in turn. Every term is computed once."""
    count, dilation = len(windows), options.dilations[-1]
    length = block_length(windows.typical, dilation)
    for rows in batches(np.arange(len(curves)), curves.length, TERM_SAMPLES):
        part = subset(curves, rows)
        points, columns, repeated = pack(part, dilation)
        starts, stops = windows.ranks(part, columns, points.sizes)
        n_obs = (stops - starts).ravel()
        equal = points.values[:, 1:] == points.values[:, :-1]
        tally = Tally(
            n_obs,
            over_ranges(equal, starts, stops - 1).ravel().astype(np.int64),
            over_ranges(np.abs(points.values), starts, stops, maximum=True).ravel(),
            n_obs * np.minimum(n_obs, length).astype(float),
        )
        yield Summary(
            np.arange(rows[0] * count, (rows[-1] + 1) * count),
            partial(_moments, points, starts, stops, length),
            tally,
            np.repeat(repeated, count),
        )


def _moments(
    points: Points, starts: Array, stops: Array, length: int, equation: Equation, rows: Array
) -> Array:
    """Sums over exactly the differences inside each window.

    Products come from blocks that slide point by point, since fixed ones would not line up with
    the windows, and are scaled to what a partition of the window would give.
    """
    curve, window = np.divmod(rows, starts.shape[1])
    needed, curve = np.unique(curve, return_inverse=True)
    starts, stops = starts[needed], stops[needed]
    stencil = equation.stencil
    terms = centre_terms(points.take(needed), stencil)

    def centres(dilation: int) -> tuple[Array, Array]:
        reach = stencil.order * dilation
        return starts + reach // 2, stops - (reach - reach // 2)

    sums = [
        over_ranges(terms[:, :, d], *centres(dilation))[curve, window]
        for d, dilation in enumerate(stencil.dilations)
    ]
    fourths = over_ranges(terms[:, :, 0] ** 2, *centres(stencil.dilations[0]))[curve, window]
    first = np.tile(np.arange(terms.shape[1]), (len(needed), 1))
    sliding = over_ranges(terms, first, np.minimum(first + length, terms.shape[1]))
    low, high = centres(stencil.dilations[-1])
    high = high - length + 1
    totals = over_ranges(sliding, low, high)[curve, window]
    slides, n_obs = ((b - a)[curve, window, None] for a, b in ((low, high), (starts, stops)))
    products = []
    for a, b in equation.pairs:
        crossed = over_ranges(sliding[:, :, a] * sliding[:, :, b], low, high)[curve, window]
        share = crossed / totals[:, a] / totals[:, b] * slides * length / n_obs
        products.append(np.where(slides > 0, np.fmin(share, 1), 1) * sums[a] * sums[b])
    return np.stack([*sums, fourths, *products], axis=1)
