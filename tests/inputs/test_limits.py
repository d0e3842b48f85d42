"""Sizes that would exhaust memory are refused before anything is allocated."""

import itertools
import tracemalloc

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.samples import assert_same, paths

CURVE = paths(n=500, count=1)[0].assign_coords(time=pd.date_range("2000", periods=500))
APART = CURVE.assign_coords(time=np.r_[0:250, 10**12 : 10**12 + 250].astype(float))


@pytest.mark.parametrize(
    ("verb", "options", "message"),
    [
        ("variations", {"orders": (1, 4), "dilations": (1, 2**62)}, "from 1 to 1000000000"),
        ("variations", {"orders": (1, 2**40)}, "from 1 to 50"),
        ("variations", {"orders": 10**400}, "from 1 to 50"),
        ("variations", {"dilations": range(1, 10**12)}, "at most 3333"),
        ("variations", {"dilations": itertools.count(1)}, "at most 3333"),
        ("divided_differences", {"order": 2**62}, "from 1 to 50"),
        ("divided_differences", {"order": 4, "dilation": 2**62}, "from 1 to 1000000000"),
        ("divided_differences", {"order": 4, "dilation": 10**8}, "needs at least"),
        ("estimate", {"method": "kent-wood", "dilations": range(1, 101)}, "at most 48"),
        ("estimate", {"dilations": (1, 2**62)}, "from 1 to"),
        ("local", {"window": "1ms"}, "the limit for this array is 100000"),
        ("local", {"window": "100D", "step": "1ns"}, "the limit for this array"),
        ("local", {"window": 10**30}, "longer than"),
        ("local", {"window": 10**400}, "longer than"),
        ("local", {"window": "1e30 years"}, "longer than"),
        ("local", {"window": "1e30 years", "step": 1}, "longer than"),
        ("local", {"window": "1e30 years", "step": "1ns"}, "longer than"),
    ],
)
def test_large_sizes_are_refused_at_no_cost(verb, options, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            getattr(CURVE.smooth, verb)(**options)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_windows_across_one_huge_gap():
    with pytest.raises(ValueError, match="cut the axis at its long gaps"):
        APART.smooth.local(window=100.0)
    assert APART.smooth.local(window=100, step=50.0).sizes["time"] == 9


def test_the_limit_on_windows_counts_the_curves():
    with pytest.raises(ValueError, match="the limit for this array is 1000"):
        CURVE.expand_dims(curve=10**6).smooth.local("time", window="100D", step="1h")


def test_empty_windows_in_a_gap():
    curve = CURVE.assign_coords(time=np.r_[0:250, 5000:5250].astype(float))
    fit = curve.smooth.local(window=50.0, step=50.0, method="median")
    assert fit.n_obs.values.tolist() == [50] * 5 + [0] * 95 + [50] * 5


def test_extreme_steps_of_a_counted_window():
    assert_same(CURVE.smooth.local(window=99, step="1ns"), CURVE.smooth.local(window=99, step=1))
    for step in (10**30, "1e30 years"):
        assert CURVE.smooth.local(window=99, step=step).sizes["time"] == 1
        assert CURVE.smooth.local(window="99D", step=step).sizes["time"] == 1


def test_a_dilation_beyond_the_curve_has_no_variation():
    found = CURVE.smooth.variations(orders=(1, 50), dilations=(1, 10**9))
    assert found[0, 0] > 0 and found[:, 1].isnull().all()


@pytest.mark.parametrize("verb", ["estimate", "scaling", "anomalies", "denoise", "interpolate_na"])
def test_unknown_chunk_sizes_are_refused_by_name(verb):
    data = dask.array.from_array(CURVE.values, 100)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        getattr(xr.DataArray(data[data > 0]).smooth, verb)()


@pytest.mark.parametrize("dims", [(0, 1), (("a", 1), ("b", 2))], ids=str)
def test_dimensions_that_are_not_strings(dims):
    named = paths(count=3).drop_vars("time")
    array = xr.DataArray(named.values, dims=dims)
    expected = named.smooth.estimate("time").smoothness
    np.testing.assert_array_equal(array.smooth.estimate(dims[1]).smoothness, expected)
    found = array.smooth.divided_differences(dims[1], order=1)
    np.testing.assert_allclose(found, named.diff("time"))
    with pytest.raises(ValueError, match="rename"):  # xarray can only label a named dimension
        array.smooth.local(dims[1], window=50)
    with pytest.raises(ValueError, match="rename"):
        array.smooth.interp({dims[1]: [2.5]})
