"""Labels that would be misread are refused, with the cause and the fix."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsmooth
from tests.samples import assert_same, paths

ARRAY = paths(n=200, count=3).drop_vars("time")
DETECTORS = np.r_[np.linspace(350, 1010, 120), np.linspace(971.5, 1900, 80)]


def layouts(labels):
    """The labels as one coordinate, as a lazy one, and as each curve's own."""
    shared = xr.DataArray(labels, dims="time")
    return shared, shared.chunk(), shared.broadcast_like(ARRAY).copy()


@pytest.mark.parametrize(
    ("freq", "form"),
    [
        ("3D", "%Y%j"),
        ("h", "%Y%m%d%H"),
        ("6h", "%Y%m%d%H"),
        ("30min", "%Y%m%d%H%M"),
        ("s", "%Y%m%d%H%M%S"),
        ("7min", "%Y%m%d%H%M%S"),
    ],
)
@pytest.mark.parametrize("kind", ["i8", "f8", "U"])
def test_long_dates_as_numbers(freq, form, kind):
    labels = pd.date_range("2001", periods=200, freq=freq).strftime(form).to_numpy("U").astype(kind)
    for coord in layouts(labels):
        with pytest.raises(ValueError, match=f"format='{form}'"):
            ARRAY.smooth.estimate("time", coord=coord).compute()


@pytest.mark.parametrize("start", [1_701_010_100, 1_701_010_100_000, 2_451_001])
def test_large_plain_numbers_are_not_dates(start):
    steps = np.flatnonzero(np.random.default_rng(0).random(400) < 0.6)[:200] * 7
    expected = ARRAY.assign_coords(time=steps).smooth.estimate("time")
    assert_same(ARRAY.assign_coords(time=start + steps).smooth.estimate("time"), expected)


@pytest.mark.parametrize("chunks", [None, {}])
def test_the_times_of_wrf(tmp_path, chunks):
    dates = pd.date_range("2020-02-27", periods=200, freq="3h")
    times = dates.strftime("%Y-%m-%d_%H:%M:%S").to_numpy("S19")
    xr.Dataset({"T2": ARRAY, "Times": ("time", times)}).to_netcdf(tmp_path / "wrfout.nc")
    dated = ARRAY.assign_coords(time=dates)
    with xr.open_dataset(tmp_path / "wrfout.nc", chunks=chunks) as file:
        fit = file.smooth.estimate("time", coord="Times").sel(variable="T2")
        assert_same(fit, dated.smooth.estimate("time"))
        slopes = file.T2.smooth.divided_differences(
            "time", order=1, coord=file.Times, datetime_unit="h"
        )
        np.testing.assert_allclose(slopes[:, :199], ARRAY.diff("time") / 3)


@pytest.mark.parametrize("labels", [DETECTORS, DETECTORS[::-1], DETECTORS.round(), 1e7 / DETECTORS])
def test_overlapping_detectors_are_named(labels):
    for coord in layouts(labels):
        with pytest.raises(ValueError, match=r"overlap from \d+.* to \d+.* index \d+") as caught:
            ARRAY.smooth.estimate("time", coord=coord).compute()
        assert "sort" not in str(caught.value)


@pytest.mark.parametrize(
    "order",
    [np.r_[100:200, 0:100], np.r_[0:200:2, 1:200:2], np.r_[0:50, 51, 50, 52:200]],
    ids=["files out of order", "two series to merge", "a swapped pair"],
)
def test_labels_that_only_need_sorting(order):
    array = ARRAY.assign_coords(time=np.arange(200))
    assert_same(array.isel(time=order).smooth.estimate("time"), array.smooth.estimate("time"))


def test_a_real_spectrometer_with_three_detectors(data_dir):
    table = np.loadtxt(data_dir / "ACPL_D2_P1_T_1_000.sig", skiprows=25, encoding="latin1")
    with pytest.raises(ValueError, match=r"overlap from 971.5 to 1011.3 .*, and from"):
        xr.DataArray(table[:, 3], {"nm": table[:, 0]}).smooth.estimate()


def test_simulated_curves_take_any_calendar():
    dates = xr.date_range("2000", periods=50, calendar="360_day").values
    expected = xsmooth.simulate.fbm(np.arange(50), rng=0)
    np.testing.assert_allclose(xsmooth.simulate.fbm(dates[::-1], rng=0)[::-1], expected)
