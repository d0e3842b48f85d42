"""`interp` and `integrate` of values that are means over intervals."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xsmooth import integrate, interp
from xsmooth.simulate import fbm

MEAN = {"sampling": "mean"}


def monthly(calendar="standard", years=4):
    """Daily values, their monthly means labelled at the middle, and the bounds of the months."""
    edges = xr.date_range("2001", periods=12 * years + 1, freq="MS", calendar=calendar)
    days = xr.date_range(edges[0], edges[-1], calendar=calendar)[:-1]
    slow = fbm(len(days), 1.2, size={"c": 3}, rng=0).values
    values = 5 + 3 * np.sin(np.arange(len(days)) / 58.13) + slow / slow.std()
    daily = xr.DataArray(values, {"time": days}, ["c", "time"])
    middles = [a + (b - a) / 2 for a, b in pairwise(edges)]
    means = daily.resample(time="MS").mean().assign_coords(time=middles)
    return daily, means, xr.DataArray(np.c_[edges[:-1], edges[1:]], dims=["time", "side"])


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_the_total_is_exact_however_the_intervals_are_given(calendar):
    daily, means, bounds = monthly(calendar)
    total, stderr = integrate(means, "time", "D", bounds=bounds, return_stderr=True, **MEAN)
    assert (stderr == 0).all()
    ds = xr.Dataset({"v": means, "edges": bounds})
    ds.time.attrs["bounds"] = "edges"
    order = np.random.default_rng(0).permutation(48)
    for found in (
        total,
        integrate(means[:, order], "time", "D", bounds=bounds[order], **MEAN),
        integrate(ds.chunk(c=1, time=12), "time", "D", **MEAN).v,
        integrate(daily.resample(time="MS").mean(), "time", "D", **MEAN),
        integrate(daily, "time", "D", **MEAN),
    ):
        np.testing.assert_allclose(found, daily.sum("time"), rtol=1e-12)


def test_leap_years_keep_their_extra_day():
    years = xr.DataArray([1.0, 2, 1], {"t": pd.period_range("2003", periods=3, freq="Y")})
    assert integrate(years, "t", "D", **MEAN) == pytest.approx(2 * 365 + 2 * 366, rel=1e-12)


@pytest.mark.parametrize("hours", [0, 12, 24])
def test_months_to_days_keep_each_mean(hours):
    daily, means, bounds = monthly()
    labels = daily.time + np.timedelta64(hours, "h")
    found = interp(means, time=labels, bounds=bounds, **MEAN).assign_coords(time=daily.time)
    np.testing.assert_allclose(found.resample(time="MS").mean(), means, rtol=1e-12)
    assert (found - daily).std() < 0.3 * (means.interp(time=daily.time) - daily).std()


def test_a_climatology_gives_a_smooth_year():
    daily, means, _ = monthly(years=1)
    found = interp(means, time=daily.time, **MEAN)
    assert abs(found.diff("time")).max() < 1.5 * abs(daily.diff("time")).max()


def test_coarser_means_and_parts_of_intervals():
    daily, means, _ = monthly()
    years = daily.resample(time="YS").mean()
    np.testing.assert_allclose(interp(means, time=years.time, **MEAN), years, rtol=1e-12)
    part = daily.sel(time=slice("2001-03-10", "2002-07-19"))
    limits = "2001-03-10", "2002-07-20"
    total, stderr = integrate(means, "time", "D", limits=limits, return_stderr=True, **MEAN)
    assert (abs(total - part.sum("time")) < 3 * stderr).all()
    assert (stderr < 1).all()
    np.testing.assert_allclose(interp(means, time=part.time, **MEAN).sum("time"), total)
    np.testing.assert_allclose(integrate(means, "time", "D", limits=limits[::-1], **MEAN), -total)
    assert integrate(means, "time", "D", limits=("2000", None), **MEAN).isnull().all()


@pytest.mark.parametrize("nu", [0.3, 1.5])
def test_the_band_of_finer_means_covers(nu):
    fine = fbm(np.arange(2400.0), nu, size={"c": 10}, rng=0).coarsen(time=6).mean()
    found, stderr = interp(fine.coarsen(time=4).mean(), time=fine.time, return_stderr=True, **MEAN)
    assert 0.9 < (abs(found - fine) < 1.96 * stderr).mean() < 0.98


def test_clipping_keeps_the_means_too():
    daily, means, _ = monthly()
    rain = (means - 5).clip(0, 2)
    assert interp(rain, time=daily.time, **MEAN).min() < 0
    found = interp(rain, time=daily.time, clip=(0, 2), **MEAN)
    assert (found.min(), found.max()) == (0, 2)
    np.testing.assert_allclose(found.resample(time="MS").mean(), rain, atol=1e-12)


def test_missing_and_absent_intervals_are_bridged():
    daily, means, bounds = monthly()
    kept = np.arange(48) // 2 != 10
    options = {"return_stderr": True, **MEAN}
    total, stderr = integrate(
        means.where(means.time[kept].reindex_like(means).notnull()), "time", "D", **options
    )
    absent, _ = integrate(means[:, kept], "time", "D", bounds=bounds[kept], **options)
    assert (abs(total - daily.sum("time")) < 3 * stderr).all()
    assert (stderr < 20).all()
    np.testing.assert_allclose(absent, total, atol=1)
    assert integrate(means[:, kept], "time", "D", max_gap="2MS", **MEAN).isnull().all()
    days = interp(means[:, kept], time=daily.time, max_gap="2MS", **MEAN)
    assert (days.isnull().sum("time") == 61).all()


def test_weights_and_positions_of_each_curve():
    edges = np.linspace(0, 3, 41)
    means = xr.DataArray(np.diff(-np.cos(edges)) / 0.075, {"x": edges[1:] - 0.0375})
    assert integrate(means, weight=np.cos, **MEAN) == pytest.approx(np.sin(3) ** 2 / 2, abs=1e-4)
    assert integrate(means, weight=means, **MEAN) == pytest.approx(0.075 * (means**2).sum())
    depth = means.x * xr.DataArray([1, 2], dims="c")
    both = means.broadcast_like(depth)
    found = integrate(both, "x", coord=depth, **MEAN)
    np.testing.assert_allclose(found, (1 - np.cos(3)) * np.array([1, 2]))
    new = np.arange(0.505, 2, 0.01)
    found = interp(both, x=new, coord=depth, **MEAN).transpose("c", "x")
    np.testing.assert_allclose(found, np.sin([new, new / 2]), atol=1e-3)


def test_bad_calls():
    _, means, bounds = monthly(years=1)
    running = bounds + xr.DataArray(np.array([0, 20], "m8[D]"), dims="side")
    for options, message in (
        ({"sampling": "sum"}, "not one of"),
        ({"bounds": bounds}, "pass sampling='mean'"),
        ({"method": "lagrange", **MEAN}, "point samples"),
        ({"bounds": running, **MEAN}, "overlap"),
        ({"bounds": bounds[:, 0], **MEAN}, "size 2"),
    ):
        with pytest.raises(ValueError, match=message):
            integrate(means, "time", "D", **options)
    with pytest.raises(ValueError, match="two or more"):
        interp(means, time="2001-05-05", **MEAN)
