"""Damage that a few places do is flagged, and curves without any are not."""

import numpy as np
import pytest
import xarray as xr

import xsmooth
from tests.designs import DESIGNS
from tests.samples import assert_same, paths, with_gaps
from tests.studies import has_flag, score

DAMAGE = {
    "step": lambda a: a + 0.02 * a.std() * (a.time > 0.3),
    "band of zeros": lambda a: (5 + a).where(abs(a.time - 0.5) > 0.03, 0),
    "spike": lambda a: a + 0.02 * a.std() * (a.time == a.time[200]),
}


def misled(fit, nu):
    covered = (fit.ci_low <= nu) & (nu <= fit.ci_high)
    return float(((fit.flag == 0) & ~covered).mean())


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("n", [16, 30, 200])
def test_clean_curves_are_rarely_flagged(design, n):
    for nu in (0.2, 0.9, 1.5):
        assert has_flag(paths(nu, n, 1000, design).smooth.estimate("time"), "dominated") <= 0.01


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("design", ["even", "jitter"])
def test_damage_is_flagged_with_and_without_gaps(damage, design):
    damaged = DAMAGE[damage](paths(1.5, 600, 20, design))
    for array in (
        damaged,
        with_gaps(damaged).fillna(damaged.where(damaged.time == damaged.time[200])),
    ):
        assert has_flag(array.smooth.estimate("time"), "dominated") >= 0.95


@pytest.mark.parametrize("method", ["kent-wood", "blanke-vial", "likelihood", "auto"])
def test_every_method_that_a_step_moves_is_flagged(method):
    array = DAMAGE["step"](paths(1.5, 600, 10))
    assert has_flag(array.smooth.estimate("time", method=method), "dominated") == 1


@pytest.mark.parametrize("damage", ["step", "spike"])
def test_the_median_needs_no_flag(damage):
    fit = DAMAGE[damage](paths(1.5, 600, 100)).smooth.estimate("time", method="median")
    assert has_flag(fit, "dominated") == 0
    assert abs(score(fit, 1.5).bias) < 0.03


def test_no_height_of_a_step_slips_through():
    clean = paths(1.5, 1000, 200)
    step = clean.diff("time", 2).std() * (clean.time > 0.3)
    for height in (3, 6, 9, 12, 20, 1e4):
        assert misled((clean + height * step).smooth.estimate("time"), 1.5) < 0.1


def test_only_the_windows_with_the_step_are_flagged():
    fit = DAMAGE["step"](paths(1.5, 1000, 5)).smooth.local("time", window=200)
    assert (fit.smooth.decode_flags().dominated == (abs(fit.time - 0.3) < 0.095)).all()


def test_skewed_steps_with_a_seasonal_variance_are_not_flagged():
    rng = np.random.default_rng(0)
    seasons = 2 + np.cos(2 * np.pi * np.arange(3650) / 365)
    steps = seasons * (rng.gamma(3, size=(100, 3650)) - 3)
    fit = xr.DataArray(steps.cumsum(axis=1), dims=("cell", "time")).smooth.estimate("time")
    assert has_flag(fit, "dominated") <= 0.01


def test_daily_temperatures_are_not_flagged(data_dir):
    for name, variable in (
        ("tas.sresb1.giss_model_e_r.run1.atm.da.nc", "tas"),
        ("ahccd_1950-2013.nc", "tasmax"),
    ):
        fit = xr.load_dataset(data_dir / name)[variable].smooth.estimate("time")
        assert has_flag(fit, "dominated") == 0


def scenes(nu, noise, burst=2):
    """200 regular scenes, of which every twentieth is taken `burst` times within seconds."""
    again = np.arange(5, 200, 20)[:, None] + 3e-5 * np.arange(1, burst)
    array = xsmooth.simulate.fbm(
        np.sort(np.r_[0:200, again.ravel()]), nu, size={"curve": 100}, rng=0
    )
    return array + noise * np.random.default_rng(1).normal(size=array.shape)


@pytest.mark.parametrize("burst", [2, 6])
@pytest.mark.parametrize(("nu", "noise"), [(0.5, 0.03), (0.5, 0.1), (1.5, 0.01)])
def test_noise_in_near_duplicates_misleads_nobody(nu, noise, burst):
    array = scenes(nu, noise, burst)
    fit = array.smooth.estimate("time")
    assert misled(fit, nu) < 0.1
    assert misled(array.smooth.local("time", window=150), nu) < 0.1
    assert array.smooth.estimate("time", pool="curve").smoothness == pytest.approx(nu, abs=0.03)
    own = array.smooth.estimate("time", coord=array.time.broadcast_like(array))
    assert_same(own[["smoothness", "flag"]], fit[["smoothness", "flag"]], 1e-3)


def test_near_duplicates_without_noise_are_used():
    fit = scenes(0.5, 0).smooth.estimate("time")
    assert has_flag(fit, "dominated") <= 0.01
    assert score(fit, 0.5).rmse < 0.055  # it is 0.07 without them
