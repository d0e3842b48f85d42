"""Recognise positions that lie on an even grid, or nearly do, as months do."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xsmooth.core.curves import Array

#: Samples within this share of a step from an even grid count as lying near it.
_NEARLY = 0.125
#: A grid has at most this many nodes for each sample.
NODES_PER_SAMPLE = 32


class NearGrid(NamedTuple):
    """The node of each sample, from 0, and the distance between nodes."""

    nodes: Array
    step: float
    exact: bool  #: whether the samples lie on their nodes, and any intervals are one step wide


def near_grid(positions: Array, bounds: Array | None, *, drifting: bool = False) -> NearGrid | None:
    """The grid of two or more ascending positions, with their intervals if they are means.

    If `drifting`, it is enough that most gaps are near whole steps, as with composites of eight
    days that start anew each year.
    """
    gaps = np.diff(positions)
    short = np.quantile(gaps, 0.1, method="lower")
    unit = gaps[(gaps > 0.7 * short) & (gaps < 1.4 * short)].mean()
    nodes = np.concatenate([[0], np.cumsum(np.rint(gaps / unit))])
    if (np.diff(nodes) == 0).any() or nodes[-1] > NODES_PER_SAMPLE * len(nodes):
        return None
    step = (positions[-1] - positions[0]) / nodes[-1]
    off = np.ptp((positions - positions[0]) / step - nodes) / 2
    widths = np.zeros(1) if bounds is None else np.abs(np.diff(bounds) / step - 1)
    off = max(off, widths.max())
    if drifting and off > _NEARLY:
        off = max(np.std(gaps / step - np.diff(nodes)), np.sqrt(np.mean(widths**2)), 1e-6)
    return (
        NearGrid(nodes.astype(np.int64), float(step), bool(off < 1e-6)) if off <= _NEARLY else None
    )
