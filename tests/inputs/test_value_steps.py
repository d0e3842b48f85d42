"""The flag `rounding` needs no encoding."""

import numpy as np
import pytest
import xarray as xr

import xsmooth
from tests.samples import mixed, paths, with_gaps

SMOOTH = 280 + 5 * xsmooth.simulate.matern(1000, 2.5, length_scale=0.3, size={"curve": 20}, rng=0)


@pytest.fixture(autouse=True)
def read_chunk_by_chunk(monkeypatch):
    """Small arrays would be regrouped into whole curves."""
    monkeypatch.setattr("xsmooth.execution.stream._can_regroup", lambda data: False)


def flagged(array, **options):
    return array.smooth.estimate("time", **options).smooth.decode_flags().rounding


@pytest.mark.parametrize("decimals", [0, 1, 2])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_rounding_survives_arithmetic_masks_and_chunks(decimals, dtype):
    kelvin = SMOOTH.round(decimals).astype(dtype)
    for array in (kelvin, kelvin - 273.15, 1.8 * kelvin - 459.67, with_gaps(kelvin - 273.15)):
        assert flagged(array).all()
        assert flagged(array.astype(float).chunk(time=170)).all()


def test_the_flag_is_that_of_the_integers():
    sizes = xr.DataArray(np.geomspace(10, 80, 200), dims="curve")
    whole = np.rint(sizes * paths(0.5, 500, 200)).astype(int)
    expected = flagged(whole)
    assert 0.3 < expected.mean() < 0.8
    np.testing.assert_array_equal(flagged(0.37 * whole - 11.1), expected)


def test_a_flat_start_that_spans_chunks():
    array = SMOOTH.round(2).where(SMOOTH.time > 0.2, 280) - 273.15
    np.testing.assert_array_equal(flagged(array.chunk(time=170)), flagged(array))


def test_the_step_of_float32_shows_in_float64():
    narrow = (300 + paths(2.5, 2000, 20)).astype("f4")
    assert flagged(narrow.astype(float) - 300).all()


def test_other_ways_of_estimating():
    celsius = SMOOTH.round(2)[:3] - 273.15
    assert flagged(celsius, method="median").all() and flagged(celsius, pool="curve")
    windows = celsius.smooth.local("time", window=200)
    assert windows.smooth.decode_flags().rounding.all()
    pooled = celsius.smooth.local("time", window=200, pool="curve", method="median")
    assert pooled.smooth.decode_flags().rounding.all()


def test_curves_that_were_not_rounded():
    ramp = paths(0.5, 300, 50).where(lambda walk: (walk.time == 0) | (walk.time > 0.4))
    spike = xr.DataArray(5.0 * (np.arange(300) == 9), dims="time") + 1e-9 * paths(0.5, 300, 5)
    for array in (mixed(), paths(0.5, 20, 3000), ramp.interpolate_na("time"), spike):
        assert not flagged(array).any()
