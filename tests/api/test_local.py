import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsmooth
from tests import studies
from tests.samples import assert_same, mixed, paths, raised, with_gaps


@pytest.mark.parametrize("design", ["even", "random"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"p": 1},
        {"sampling": "mean"},
        *({"method": m} for m in ("kent-wood", "median", "blanke-vial", "likelihood")),
    ],
    ids=str,
)
def test_each_window_is_an_estimate_of_its_samples(design, options):
    array = with_gaps(mixed(260, design)[::4])
    if "sampling" in options:
        half = np.diff(array.time).min() / 2
        options = {**options, "bounds": array.time + xr.DataArray([-half, half], dims="side")}
    fit = array.smooth.local("time", window=100, step=53, **options)
    assert fit.sizes["time"] == 4
    for w in range(4):
        part = {"time": slice(53 * w, 53 * w + 100)}
        own = {k: v.isel(part) if k == "bounds" else v for k, v in options.items()}
        expected = array.isel(part).smooth.estimate("time", **own)
        names = ["smoothness", "order", "n_obs"]
        assert_same(fit[names].isel(time=w), expected[names], 1e-4)
        assert fit.time[w] == pytest.approx(float(array.time.isel(part)[[0, -1]].mean()))


def test_finds_a_change_of_regime():
    fit = studies.switching(100, np.random.default_rng(0)).smooth.local("time", window=200)
    for nu, part in ((0.3, slice(None, 900)), (0.8, slice(1099, None))):
        score = studies.score(fit.sel(time=part), nu)
        assert abs(score.bias) < 0.04
        assert 0.92 <= score.coverage <= 0.98


def test_a_spike_does_not_leak_into_other_windows():
    curve = paths(n=1000, count=1)[0]
    spiked = curve.where(curve.time != curve.time[10], 1e12)
    fits = (c.smooth.local(window=100, step=1).isel(time=slice(11, None)) for c in (spiked, curve))
    assert_same(*fits)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "zoned"])
def test_windows_of_a_duration(calendar):
    if calendar == "zoned":
        time = pd.date_range("2001", periods=1100, tz="Asia/Tokyo")
    else:
        time = xr.date_range("2001", periods=1100, calendar=calendar)
    array = paths(n=1100, count=2).assign_coords(time=time)
    fit = array.smooth.local("time", window="365D", step=np.timedelta64(365, "D"))
    assert_same(fit, array.smooth.local("time", window=365, step=365))
    assert fit.n_obs.values.tolist() == [[365] * 3] * 2
    assert fit.indexes["time"][0] == time[0] + pd.Timedelta(days=182.5)


def test_windows_of_a_length_on_an_uneven_descending_axis():
    array = paths(n=600, count=2, design="gappy").isel(time=slice(None, None, -1))
    fit = array.smooth.local("time", window=0.08, step=0.01)
    np.testing.assert_allclose(fit.time[:3], [0.04, 0.05, 0.06])
    inside = (array.time >= fit.time.values[20] - 0.04) & (array.time < fit.time.values[20] + 0.04)
    expected = array.where(inside, drop=True).smooth.estimate("time").smoothness
    np.testing.assert_allclose(fit.smoothness[:, 20], expected)
    assert raised(fit.isel(curve=0).sel(time=0.45, method="nearest")) == {"too_few"}


@pytest.mark.parametrize("method", ["variation", "median"])
@pytest.mark.parametrize("window", [0.3, 80])
def test_positions_per_curve(method, window):
    array = paths(n=300, count=3, design="random")
    expected = array.smooth.local("time", window=window, method=method)
    shuffled = array.isel(time=np.random.default_rng(0).permutation(300))
    shuffled = shuffled.assign_coords(p=shuffled.time.broadcast_like(shuffled).copy()).drop_vars(
        "time"
    )
    shuffled.p[2, 5] = shuffled.p[2, 6]
    fit = shuffled.smooth.local("time", coord="p", window=window, method=method)
    assert_same(fit.isel(curve=[0, 1]), expected.isel(curve=[0, 1]), 1e-4)
    np.testing.assert_allclose(fit.p[0] if window == 80 else fit.time, expected.time)
    assert fit.smooth.decode_flags().bad_coordinate[2].all()


def test_pooled_windows_find_a_noisy_band():
    spectra = paths(1.5, 400, 60)
    noise = np.random.default_rng(0).normal(size=spectra.shape) * (spectra.time.values > 0.75)
    fit = xsmooth.local(spectra + 0.01 * noise, "time", window=40, pool="curve")
    assert fit.smoothness.dims == ("time",)
    np.testing.assert_allclose(fit.smoothness.sel(time=slice(0, 0.69)), 1.5, atol=0.1)
    assert (fit.smoothness.sel(time=slice(0.8, 1)) < 0.1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 201}, "longer than 'time'"),
        ({"window": 1.5}, "longer than 'time'"),
        ({"window": 10}, "needs 16"),
        ({"window": 50, "step": 0}, "step must be above 0"),
        ({"window": "30D"}, "does not suit"),
    ],
)
def test_bad_windows(options, message):
    with pytest.raises(ValueError, match=message):
        paths().smooth.local("time", **options)


@pytest.mark.parametrize("window", ["30", 30.0])
def test_time_axes_need_a_duration(window):
    array = paths().assign_coords(time=pd.date_range("2001", periods=200))
    with pytest.raises(ValueError, match="'3D'"):
        array.smooth.local("time", window=window)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "zoned"])
def test_windows_of_calendar_years(calendar):
    if calendar == "zoned":
        time = pd.date_range("2003", "2006-12-31", tz="Asia/Tokyo")
    else:
        time = xr.date_range("2003", "2006-12-31", calendar=calendar)
    curve = paths(n=len(time), count=1)[0].assign_coords(time=time)
    days = [365, 365 + (calendar != "noleap"), 365, 365]
    for year in ("1YS", "1 year", "12MS", pd.DateOffset(years=1)):
        assert curve.smooth.local(window=year, step=year).n_obs.values.tolist() == days
    months = curve.smooth.local(window="1MS", step="1MS")
    np.testing.assert_array_equal(months.n_obs, np.array(time.days_in_month)[time.day == 1])
    assert curve.smooth.local(window=100, step="1 year").sizes["time"] == 4


@pytest.mark.parametrize("labelled", ["MS", "ME", "middle"])
def test_windows_of_monthly_values_hold_whole_months(labelled):
    time = pd.date_range("2001", periods=121, freq="ME" if labelled == "ME" else "MS")
    time = time[:-1] + (time[1:] - time[:-1]) / 2 if labelled == "middle" else time[:-1]
    curve = paths(n=120, count=1)[0].assign_coords(time=time)
    fit = curve.smooth.local(window="25MS", step="1MS")
    assert_same(fit, curve.smooth.local(window=25, step=1))


def test_a_duration_along_times_that_did_not_decode():
    time = xr.Variable("time", np.arange(120.0), {"units": "months since 1960-01"})
    curve = paths(n=120, count=1)[0].assign_coords(time=time)
    assert_same(curve.smooth.local(window="2 years"), curve.smooth.local(window=24))


def test_cycles_are_found_on_the_whole_curve():
    array = paths(n=730, count=2).assign_coords(time=pd.date_range("2001", periods=730))
    array = array + np.sin(2 * np.pi * np.arange(730) / 50)
    fit = array.smooth.local("time", window=40, cycles="50D")
    expected = array.smooth.anomalies("time", cycles="50D").smooth.local("time", window=40)
    assert_same(fit[["smoothness"]], expected[["smoothness"]], 1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "auto", "cycles": ()},
        {"method": "likelihood", "model": "matern"},
        {"scales": (0.004, 0.03)},
    ],
    ids=str,
)
def test_windows_take_the_models_and_scales_of_estimate(options):
    array = paths(n=800, count=2)
    fit = array.smooth.local("time", window=400, step=400, **options)
    expected = array.isel(time=slice(400, None)).smooth.estimate("time", **options)
    assert_same(fit[["smoothness"]].isel(time=1), expected[["smoothness"]], 1e-3)
