"""Merging summaries of stretches, cut anywhere and joined in any grouping."""

import itertools

import numpy as np
import pytest

from tests.samples import mixed
from xsmooth.core.curves import Curves
from xsmooth.core.grids import midpoint_bounds
from xsmooth.estimators.table import check_options
from xsmooth.estimators.variation import mean_squares
from xsmooth.estimators.variation.chunk_summaries import Merger


def spoil(values, pattern, rng):
    values = values.copy()
    if pattern == "land":
        values[::3] = np.nan
    elif pattern == "scattered":
        values[rng.random(values.shape) < 0.2] = np.nan
    elif pattern == "stretches":
        for row in values:
            row[slice(*np.sort(rng.integers(0, len(row), 2)))] = np.nan
        values[0, 20:], values[1, :-17], values[2], values[3, 5::7] = np.nan, np.nan, 1.0, np.inf
    elif pattern == "late land":
        values[::2, 250:] = np.nan
    return values


@pytest.mark.parametrize("design", ["even", "random"])
@pytest.mark.parametrize("pattern", ["none", "land", "scattered", "stretches", "late land"])
@pytest.mark.parametrize(
    ("cuts", "given"),
    [
        ([250], {}),
        (range(1, 500), {"max_derivatives": 1}),
        ([1, 2, 40, 41, 200, 250, 499], {"p": 1, "max_derivatives": 2, "dilations": (1, 3)}),
        (range(96, 500, 96), {"sampling": "mean", "max_derivatives": 2}),
        ([130, 250], {"method": "kent-wood", "derivatives": 1}),
    ],
)
def test_merged_pieces_equal_whole_curves(design, pattern, cuts, given):
    rng = np.random.default_rng(0)
    array, options = mixed(500, design), check_options(**given)
    values = spoil(array.values, pattern, rng)
    t = None if design == "even" else array.time.values * 499
    bounds = midpoint_bounds(t) if t is not None and "sampling" in given else None
    merger = Merger(Curves(values[:0], t, bounds), options)
    pieces = [merger.summarise(values[:, a:b], a) for a, b in itertools.pairwise([0, *cuts, 500])]
    while len(pieces) > 1:
        i = rng.integers(len(pieces) - 1)
        pieces[i : i + 2] = [merger.merge(*pieces[i : i + 2])]
    actual, expected = (
        merger.finish(pieces[0]),
        mean_squares.fit(Curves(values, t, bounds), options),
    )
    for name in expected.dtype.names:
        np.testing.assert_allclose(actual[name], expected[name], rtol=0, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("pattern", ["none", "stretches"])
def test_a_summary_does_not_grow_with_the_curve(pattern):
    rng = np.random.default_rng(0)
    values = spoil(rng.normal(size=(20, 20000)), pattern, rng)
    merger = Merger(Curves(values[:0]), check_options())
    piece = merger.summarise(values[:, :1000], 0)
    for start in range(1000, 20000, 1000):
        piece = merger.merge(piece, merger.summarise(values[:, start : start + 1000], start))
        assert piece.kept.values.shape[1] <= 2 * (32 + 24)
