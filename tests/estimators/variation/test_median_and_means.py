import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests import reference, studies
from tests.samples import assert_same, mixed, paths, raised, with_gaps


@pytest.mark.parametrize(("design", "tolerance"), [("even", 1e-8), ("random", 0.02)])
def test_median_is_the_literal_equation(design, tolerance):
    # Uneven medians have kinks between the tabulated nodes, far smaller than the error of 0.07.
    array = mixed(300, design)[::6]
    fit = array.smooth.estimate("time", method="median")
    expected = [
        reference.estimate(array.time.values, x, average=np.median)[0] for x in array.values
    ]
    np.testing.assert_allclose(fit.smoothness, expected, atol=tolerance)


@pytest.mark.parametrize(("design", "nu"), [("even", 0.5), ("even", 2.5), ("random", 1.5)])
def test_median_resists_spikes(design, nu):
    spiked = studies.with_spikes(paths(nu, 1000, 400, design), np.random.default_rng(0))
    robust = studies.score(spiked.smooth.estimate("time", method="median"), nu)
    assert abs(robust.bias) < 0.02
    assert 0.92 <= robust.coverage <= 0.98
    assert studies.score(spiked.smooth.estimate("time"), nu).bias < -0.4


def test_median_of_mostly_dry_days_gives_no_number():
    rain = np.random.default_rng(0).exponential(size=500) * (np.arange(500) % 50 < 5)
    fit = xr.DataArray(rain, dims="time").smooth.estimate(method="median")
    assert raised(fit) == {"degenerate", "ties"}
    assert np.isnan(fit.smoothness)


@pytest.mark.parametrize("design", ["even", "random", "gappy"])
@pytest.mark.parametrize("nu", [-0.3, 0.5, 1.5])
def test_means_are_the_literal_equation(design, nu):
    array, bounds = studies.interval_means(design, nu, 120, 16, np.random.default_rng(0))
    fit = array.smooth.estimate("time", sampling="mean", bounds=bounds).isel(path=0)
    valid = np.isfinite(array.values[0])
    expected = reference.index_of_means(
        bounds.values[valid], array.values[0, valid], int(fit.order)
    )
    assert fit.smoothness == pytest.approx(expected, abs=1e-3)


@pytest.fixture(scope="module")
def monthly():
    """Calendar-month means of daily Brownian motion, with CF bounds."""
    days = pd.date_range("1950-01-01", "2009-12-31")
    walk = np.random.default_rng(0).normal(size=(len(days), 200)).cumsum(axis=0)
    means = pd.DataFrame(walk, days).resample("MS").mean()
    edges = np.stack([means.index, means.index.shift(1)], axis=1)
    dataset = xr.Dataset(
        {"tas": (("time", "cell"), means.values), "time_bnds": (("time", "side"), edges)},
        {"time": means.index},
    )
    dataset.time.attrs["bounds"] = "time_bnds"
    dataset.tas.attrs["cell_methods"] = "time: mean"
    return dataset


@pytest.mark.parametrize("method", ["variation", "median", "kent-wood"])
def test_means_of_brownian_motion(monthly, method):
    for array in (monthly.tas, with_gaps(monthly.tas), monthly.tas.drop_vars("time")):
        fit = array.smooth.estimate("time", sampling="mean", method=method)
        assert fit.smoothness.mean() == pytest.approx(0.5, abs=0.02)


def test_means_are_never_assumed(monthly):
    assert monthly.tas.smooth.estimate("time").smoothness.mean() == pytest.approx(0.7, abs=0.02)


def test_bounds_come_from_the_dataset_or_from_periods(monthly):
    monthly = monthly.isel(time=np.arange(720) % 12 < 5)  # midpoints would be wrong
    given = monthly.tas.smooth.estimate("time", sampling="mean", bounds=monthly.time_bnds)
    assert given.smoothness.mean() == pytest.approx(0.5, abs=0.02)
    assert_same(monthly.smooth.estimate("time", sampling="mean").squeeze("variable"), given)
    periods = monthly.tas.assign_coords(time=monthly.indexes["time"].to_period("M"))
    assert_same(periods.smooth.estimate("time", sampling="mean"), given)
    backwards = monthly.isel(time=slice(None, None, -1), side=[1, 0])
    assert_same(backwards.smooth.estimate("time", sampling="mean").squeeze("variable"), given)


def test_means_with_positions_per_curve():
    array = paths(0.5, design="graded")
    own = 1e12 * array.time.broadcast_like(array)
    expected = array.smooth.estimate("time", sampling="mean")
    assert_same(array.smooth.estimate("time", sampling="mean", coord=own), expected, 1e-6)


def test_white_means_are_minus_a_half_and_noise_like():
    noise = xr.DataArray(np.random.default_rng(0).normal(size=(500, 1000)), dims=("curve", "t"))
    fit = noise.smooth.estimate("t", sampling="mean")
    assert fit.smoothness.mean() == pytest.approx(-0.5, abs=0.01)
    holds = (fit.ci_low <= -0.5) & (fit.ci_high >= -0.5)
    assert 0.92 <= holds.mean() <= 0.98
    assert (fit.smooth.decode_flags().noise_like == holds).all()


def test_bad_bounds_are_refused(monthly):
    with pytest.raises(ValueError, match="sampling='mean'"):
        monthly.tas.smooth.estimate("time", bounds=monthly.time_bnds)
    with pytest.raises(ValueError, match="size 2"):
        monthly.tas.smooth.estimate("time", sampling="mean", bounds=monthly.time)
    with pytest.raises(ValueError, match="empty"):
        monthly.tas.smooth.estimate("time", sampling="mean", bounds=monthly.time_bnds[:, [0, 0]])
