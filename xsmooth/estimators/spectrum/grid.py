"""Put curves on even grids, where a gap is a node that holds no sample.

Uneven positions go to the nearest nodes of a grid several times finer than their spacing. That
moves a sample by an eighth of the spacing at most, which a rough curve does not notice. A smooth
one would, so there each sample first slides along the curve to its node.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xsmooth.core.curves import Array, Curves
from xsmooth.core.near_grid import NODES_PER_SAMPLE, near_grid

#: Nodes in the usual spacing of uneven samples.
_SUBDIVISION = 4
#: A curve that fills less than this share of a shared grid is better served by one of its own.
_SPARSE = 0.4
#: From this smoothness on, samples slide to their nodes.
_SLIDES = 0.62
#: Gaps beyond this many times the median do not count towards the usual spacing.
_OUTLYING = 20
#: Curves are put on grids in batches of about so many nodes, which bounds the memory.
_BATCH_NODES = 1 << 21


class Gridded(NamedTuple):
    """Some `rows` of a stack, each on an even grid of the same length."""

    rows: Array
    values: Array  #: (row, node), NaN in the gaps
    steps: Array  #: (row,) between nodes, in the units of the positions
    spacing: int  #: the usual number of steps between samples


def on_grids(curves: Curves, rows: Array, smoothness: Array, means: bool) -> Iterator[Gridded]:
    """Groups that hold each of `rows` once. `smoothness` is a first estimate for every curve."""
    positions = curves.explicit_positions()
    nodes = _SUBDIVISION * curves.length
    if curves.shared:
        nodes = np.ptp(positions) / np.median(np.diff(positions))
        nodes = np.clip(nodes, curves.length, NODES_PER_SAMPLE * curves.length)
    for batch in np.array_split(rows, math.ceil(len(rows) / max(_BATCH_NODES // nodes, 1))):
        yield from _batch_on_grids(curves, batch, smoothness, means)


def _batch_on_grids(
    curves: Curves, rows: Array, smoothness: Array, means: bool
) -> Iterator[Gridded]:
    if curves.shared:
        positions = curves.explicit_positions()
        grid = near_grid(positions, curves.bounds, drifting=True)
        if grid is not None:
            nodes, step, exact = grid
            part = curves.values if len(rows) == len(curves) else curves.take(rows).values
            values = np.full((len(rows), nodes[-1] + 1), np.nan)
            values[:, nodes if len(nodes) <= nodes[-1] else slice(None)] = part
            suits = exact | ~(smoothness[rows] > _SLIDES)
            if not means:
                suits &= np.isfinite(values).sum(axis=1) >= _SPARSE * values.shape[1]
            if suits.any():
                values = values if suits.all() else values[suits]
                yield Gridded(rows[suits], values, np.full(len(values), step), 1)
            rows = rows[~suits]
    if rows.size:
        yield from _on_own_grids(curves.take(rows), rows, smoothness[rows], means)


def _on_own_grids(curves: Curves, rows: Array, smoothness: Array, means: bool) -> Iterator[Gridded]:
    packed = curves.packed(normalise=False)
    groups = defaultdict(list)
    for i, count in enumerate(packed.count):
        values, positions = packed.values[i, :count], packed.positions[i, :count]
        bounds = None
        if means and curves.bounds is not None:
            own = curves.bounds if curves.bounds.ndim == 2 else curves.bounds[i]
            bounds = own[packed.source[i, :count]]
        elif means:
            bounds = positions[:, None] + [-0.5, 0.5]
        series, step, spacing = _on_own_grid(values, positions, bounds, smoothness[i])
        # Curves are fitted together where they can be, at lengths that depend on each one alone.
        length = math.ceil(2 ** (math.ceil(8 * math.log2(len(series))) / 8))
        series = np.pad(series, (0, length - len(series)), constant_values=np.nan)
        groups[length, spacing].append((rows[i], series, step))
    for (_, spacing), members in groups.items():
        numbers, series, steps = map(np.array, zip(*members, strict=True))
        yield Gridded(numbers, series, steps, spacing)


def _on_own_grid(
    values: Array, positions: Array, bounds: Array | None, smoothness: float
) -> tuple[Array, float, int]:
    """One curve's valid samples on a grid: the series, its step, and the spacing in steps."""
    gaps = np.diff(positions)
    usual = gaps[gaps <= _OUTLYING * np.median(gaps)].mean()
    grid = near_grid(positions, bounds)
    if grid is not None and (bounds is not None or usual < 1.5 * _SUBDIVISION * grid.step):
        nodes, step, exact = grid
    elif bounds is not None:
        return *_merged_means(values, bounds), 1
    else:
        step, exact = usual / _SUBDIVISION, False
        nodes = np.rint((positions - positions[0]) / step).astype(np.int64)
    places = (positions - positions[0]) / step
    by_distance = np.argsort(np.abs(places - nodes), kind="stable")
    kept = by_distance[np.unique(nodes[by_distance], return_index=True)[1]]
    values, places, nodes = values[kept], places[kept], nodes[kept]
    if not exact and smoothness > _SLIDES and len(nodes) > 5:
        from scipy.interpolate import make_interp_spline

        target = nodes + np.mean(places - nodes)
        values = make_interp_spline(places, values, 5 if smoothness > 2.2 else 3)(target)
    return _spread(values, nodes), step, 1 if bounds is not None else max(round(usual / step), 1)


def _merged_means(values: Array, bounds: Array) -> tuple[Array, float]:
    """Means over intervals of unequal widths, merged into cells that hold two or more."""
    widths = bounds[:, 1] - bounds[:, 0]
    step = 2 * float(np.quantile(widths, 0.9))
    cells = np.floor((bounds.mean(axis=1) - bounds[0, 0]) / step).astype(np.int64)
    nodes, member = np.unique(cells, return_inverse=True)
    covered = np.bincount(member, widths)
    means = np.bincount(member, widths * values) / covered
    return _spread(np.where(covered > 0.5 * step, means, np.nan), nodes), step


def _spread(values: Array, nodes: Array) -> Array:
    """The series that holds `values` at `nodes`, with any vast gap cut short."""
    gaps, longest = np.diff(nodes), nodes[-1] - nodes[0]
    while gaps.sum() > NODES_PER_SAMPLE * len(nodes) and longest > 1:
        longest //= 2
        gaps = np.minimum(gaps, longest)
    series = np.full(gaps.sum() + 1, np.nan)
    series[np.concatenate([[0], np.cumsum(gaps)])] = values
    return series
