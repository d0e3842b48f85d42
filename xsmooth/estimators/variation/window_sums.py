"""Summaries of windows that may overlap, with every term computed once.

Tables here are (group, point, ..., lane), and the lanes of a group share their windows. A curve
with its own points is a group, whose lanes are the nodes. Complete curves on an even grid need
only one node, so they are the lanes of one group.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array
from xsmooth.core.ranges import over_ranges
from xsmooth.core.stencil import Stencil, Tally, segment_length
from xsmooth.estimators.variation.equation import Equation
from xsmooth.estimators.variation.even_sums import even_sums
from xsmooth.estimators.variation.groups import centre_terms
from xsmooth.estimators.variation.ragged_sums import Points
from xsmooth.estimators.variation.sections import Sections, section_cuts
from xsmooth.estimators.variation.summary import Summary

_TERMS, _LANES = 1 << 20, 16
#: Gives (group, window, part + 1) the valid points before each of so many parts of each window.
Edges = Callable[[int], Array]
#: A statistic of some terms: from those and their groups, to (group, window, ..., lane).
_Statistic = Callable[[Array, Array], Array]


def of_even_grid(
    rows: Array, values: Array, edges_of: Edges, typical: int, stencil: Stencil
) -> Summary:
    """The summary of the windows of `rows`, whose `values` are complete or wholly missing."""
    group, samples = np.zeros(1, int), values.shape[1]
    # Few lanes at a time, so that their terms stay in cache, but a number that fills vectors.
    size = max(_TERMS // (samples * (len(stencil.dilations) + 1)), 1)
    size = size if size < _LANES else size // _LANES * _LANES
    runs = [np.ascontiguousarray(values[low : low + size].T) for low in range(0, len(rows), size)]

    def apply(statistic: _Statistic, stencil: Stencil, curves: Array) -> Array:
        parts = []
        for run in np.unique(curves // size):
            terms = even_sums(runs[run].T, stencil, range(samples), 1).transpose(3, 1, 2, 0)
            lanes = curves[slice(*curves.searchsorted([run * size, (run + 1) * size]))] % size
            parts.append(statistic(np.ascontiguousarray(terms), group)[..., lanes])
        return np.concatenate(parts, axis=-1).swapaxes(0, -1)

    windows = _Windows(edges_of, typical, segment_length(typical, stencil.dilations[-1]), apply)
    tally = windows.tally(np.ascontiguousarray(values.T)[None])
    tally.n_obs[~np.isfinite(values[:, 0]).repeat(len(tally.n_obs) // len(rows))] = 0
    return windows.summary(rows, tally)


def of_points(
    rows: Array, points: Points, edges_of: Edges, typical: int, stencil: Stencil
) -> Summary:
    """The summary of the windows of `rows`, which have these `points`."""

    def apply(statistic: _Statistic, stencil: Stencil, curves: Array) -> Array:
        return statistic(centre_terms(points.take(curves), stencil), curves)

    windows = _Windows(edges_of, typical, segment_length(typical, stencil.dilations[-1]), apply)
    return windows.summary(rows, windows.tally(points.values[..., None]))


@dataclass(frozen=True)
class _Windows:
    """The windows of some curves, and the way to their terms."""

    edges_of: Edges
    typical: int  #: points in a typical window
    length: int  #: points in a segment
    #: Gives (curve, window, ..., node) a statistic of the terms of a stencil, for some curves.
    apply: Callable[[_Statistic, Stencil, Array], Array]

    def tally(self, values: Array) -> Tally:
        """The tally of each window of each curve in turn, from (group, point, lane) values."""
        starts, stops = np.moveaxis(self.edges_of(1), 2, 0)
        ties = over_ranges(values[:, 1:] == values[:, :-1], starts, stops - 1)
        peak = over_ranges(np.abs(values), starts, stops, maximum=True)
        n_obs = np.broadcast_to((stops - starts)[..., None], peak.shape)
        n_obs, ties, peak = (table.swapaxes(1, 2).flatten() for table in (n_obs, ties, peak))
        crowding = n_obs * np.minimum(n_obs, self.length).astype(float)
        return Tally(n_obs, ties.astype(np.int64), peak, crowding)

    def summary(self, rows: Array, tally: Tally) -> Summary:
        """The summary of the windows of the curves in `rows`."""
        ends = self.edges_of(1)
        count = ends.shape[1]

        def of_windows(statistic: _Statistic, equation: Equation, chosen: Array) -> Array:
            curve, window = np.divmod(chosen, count)
            needed, curve = np.unique(curve, return_inverse=True)
            return self.apply(statistic, equation.stencil, needed)[curve, window]

        def moments_of(equation: Equation, chosen: Array) -> Array:
            def moments(terms: Array, groups: Array) -> Array:
                return _moments(terms, ends[groups], self.length, equation)

            return of_windows(moments, equation, chosen)

        def sections_of(equation: Equation, chosen: Array) -> Sections:
            edges = self.edges_of(len(section_cuts(max(self.typical, 1))) - 1)

            def sums(terms: Array, groups: Array) -> Array:
                return _section_sums(terms, edges[groups], equation.stencil)

            own = np.broadcast_to(edges, (len(rows), *edges.shape[1:]))[np.divmod(chosen, count)]
            return Sections(of_windows(sums, equation, chosen), own - own[:, :1])

        numbers = (rows[:, None] * count + np.arange(count)).ravel()
        return Summary(numbers, moments_of, tally, sections_of=sections_of)


def _centres(ends: Array, reach: int) -> tuple[Array, Array]:
    """The range of points on which the differences that lie inside each window are centred."""
    return ends[..., 0] + reach // 2, ends[..., -1] - (reach - reach // 2)


def _section_sums(terms: Array, edges: Array, stencil: Stencil) -> Array:
    """(group, window, section, dilation, lane) sums of the terms inside each window."""
    parts = []
    for d, dilation in enumerate(stencil.dilations):
        low, high = (end[..., None] for end in _centres(edges, stencil.order * dilation))
        cuts = np.moveaxis(np.clip(edges, low, high), 2, 0)
        column = np.ascontiguousarray(terms[:, :, d])
        sums = [over_ranges(column, cuts[i], cuts[i + 1]) for i in range(len(cuts) - 1)]
        parts.append(np.stack(sums, axis=2))
    return np.stack(parts, axis=3)


def _moments(terms: Array, ends: Array, length: int, equation: Equation) -> Array:
    """(group, window, statistic, lane) moments of exactly the differences inside each window.

    Products come from segments that slide point by point, since fixed ones would not line up with
    the windows, and are scaled to what a partition of the window would give. The points are first
    added up in *pieces*, which run from one end of any range that is needed to the next.
    """
    stencil, columns = equation.stencil, terms.shape[2]
    ranges = [_centres(ends, stencil.order * d) for d in (*stencil.dilations, stencil.dilations[0])]
    low, high = ranges[-2]
    ranges.append((low, high - length + 1))  # the first points of the sliding segments
    cuts, groups = np.array(ranges).clip(0, terms.shape[1]), np.arange(len(terms))[:, None]
    is_cut = np.zeros((len(terms), terms.shape[1] + 1), bool)
    is_cut[groups, cuts] = True
    piece = is_cut.cumsum(axis=1)
    *singles, slid = piece[groups, cuts]

    used, pairs = np.unique(equation.pairs, return_inverse=True)
    pairs = pairs.reshape(-1, 2)
    shape = len(terms), piece.max() + 1, columns + len(used) + len(pairs), terms.shape[3]
    pieces, work = np.zeros(shape), np.empty((length + 2, len(used), terms.shape[3]))
    _add_pieces(terms, piece, used, pairs, work, pieces)
    sums = [over_ranges(pieces[:, :, k], *cut) for k, cut in enumerate(singles)]
    sliding = over_ranges(pieces[:, :, columns:], *slid)

    slides, n_obs = (high - length + 1 - low)[..., None], np.diff(ends)
    products = []
    for k, (a, b) in enumerate(pairs, len(used)):
        share = sliding[:, :, k] / sliding[:, :, a] / sliding[:, :, b] * slides * length / n_obs
        products.append(np.where(slides > 0, np.fmin(share, 1), 1) * sums[used[a]] * sums[used[b]])
    return np.stack([*sums, *products], axis=2)


@kernel
def _add_pieces(
    terms: Array, piece: Array, used: Array, pairs: Array, work: Array, out: Array
) -> None:
    """Add to each point's piece: its terms, the sums of the segment it starts, and their products.

    Nothing is subtracted, so that a huge term spoils only the segments that hold it. Instead the
    points go in runs of one segment's length, and each segment is the end of one run (a row of
    `work`) plus the start of the next (its second last row). The last row is their sum.
    """
    points, columns, lanes = terms.shape[1], terms.shape[2], np.uint64(terms.shape[3])
    length = len(work) - 2
    ahead, segment = np.uint64(length), np.uint64(length + 1)
    for group in range(len(terms)):
        for first in range(0, points, length):
            count = min(length, points - first)
            for u in range(len(used)):
                column = np.uint64(used[u])
                for j in range(lanes):
                    work[ahead, u, j] = 0.0
                for i in range(count - 1, -1, -1):
                    here, point = np.uint64(i), np.uint64(first + i)
                    later = np.uint64(i + 1) if i + 1 < count else ahead
                    for j in range(lanes):
                        work[here, u, j] = work[later, u, j] + terms[group, point, column, j]
            for i in range(count):
                here, point = np.uint64(i), np.uint64(first + i)
                target = np.uint64(piece[group, point])
                for c in range(columns):
                    for j in range(lanes):
                        out[group, target, c, j] += terms[group, point, c, j]
                for u in range(len(used)):
                    column, row = np.uint64(used[u]), np.uint64(columns + u)
                    for j in range(lanes):
                        work[segment, u, j] = work[here, u, j] + work[ahead, u, j]
                        out[group, target, row, j] += work[segment, u, j]
                    if first + i + length < points:
                        for j in range(lanes):
                            work[ahead, u, j] += terms[group, point + ahead, column, j]
                for k in range(len(pairs)):
                    a, b = np.uint64(pairs[k, 0]), np.uint64(pairs[k, 1])
                    row = np.uint64(columns + len(used) + k)
                    for j in range(lanes):
                        out[group, target, row, j] += work[segment, a, j] * work[segment, b, j]
