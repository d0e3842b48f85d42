"""`method="likelihood"`. What holds with `noise=True` as well is tested both ways here."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests import bound
from tests.designs import DESIGNS, positions
from xsmooth import simulate
from xsmooth.core.curves import Curves
from xsmooth.estimators.likelihood.power_law import fit
from xsmooth.estimators.table import check_options
from xsmooth.flags import Flag

both_ways = pytest.mark.parametrize("noise", [False, True])
ESTIMATES = ("smoothness", "stderr", "ci_low", "ci_high")


def estimate(values, t=None, **options):
    return fit(Curves(np.atleast_2d(values), t), check_options(method="likelihood", **options))


def paths(t, nu, count, seed=0):
    return simulate.fbm(t, nu, size={"curve": count}, rng=seed).values


def coverage(records, nu):
    return np.mean((records["ci_low"] <= nu) & (nu <= records["ci_high"]))


def assert_same(found, expected, atol=1e-6):
    assert np.isfinite(expected["smoothness"]).all()
    for name in (*ESTIMATES, "order", "flag", "n_obs"):
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=atol, err_msg=name)


@pytest.fixture(scope="module")
def mixed():
    """Rough, smooth, noisy and white curves on one uneven grid, half of them with gaps."""
    rng = np.random.default_rng(3)
    t = positions("random", 120, rng)
    values = np.concatenate([paths(t, nu, 3, rng) for nu in (0.3, 0.9, 2.4)])
    values[::3] += 0.02 * rng.standard_normal((3, 120))
    values = np.concatenate([values, rng.standard_normal((2, 120))])
    values[::2][rng.random((6, 120)) < 0.1] = np.nan
    return values, t


@pytest.mark.parametrize(
    ("design", "nu"), [*zip(DESIGNS, (0.2, 0.5, 0.8, 1.5, 2.5), strict=True), ("random", 0.2)]
)
def test_near_the_bound_with_honest_intervals(design, nu):
    t = positions(design, 400, np.random.default_rng(0))
    records = estimate(paths(t, nu, 1000), t)
    error = records["smoothness"] - nu
    assert abs(error.mean()) < 0.006
    assert np.sqrt(np.mean(error**2)) < 1.15 * bound.bounds(t, nu, [None])[0]
    assert 0.92 <= coverage(records, nu) <= 0.97
    assert np.median(records["stderr"]) == pytest.approx(error.std(), rel=0.1)
    assert np.mean(records["order"] == int(nu) + 2) > 0.99
    assert np.mean(records["flag"] != 0) < 0.02
    assert "noise_std" not in records.dtype.names


@pytest.mark.parametrize("nu", [0.5, 0.999, 1.5])
def test_short_curves_are_covered(nu):
    assert 0.92 <= coverage(estimate(paths(30, nu, 2000)), nu) <= 0.97


def test_interval_widens_when_the_variance_changes():
    steps = np.diff(paths(601, 0.7, 500)) * np.where(np.arange(600) // 100 == 2, 5, 1)
    assert coverage(estimate(steps.cumsum(axis=1)), 0.7) > 0.9


@both_ways
def test_confidence_changes_only_the_interval(noise):
    values = paths(200, 0.6, 600) + 0.04 * noise * np.random.default_rng(1).normal(size=(600, 200))
    usual, narrow = (estimate(values, noise=noise, confidence=c) for c in (0.95, 0.5))
    for name in "smoothness", "stderr", "order":
        np.testing.assert_array_equal(narrow[name], usual[name])
    assert coverage(narrow, 0.6) == pytest.approx(0.5, abs=0.07)


@both_ways
def test_each_curve_is_fitted_on_its_own(mixed, noise):
    values, t = mixed
    together = estimate(values, t, noise=noise)
    assert_same(np.concatenate([estimate(row, t, noise=noise) for row in values]), together)
    shuffle = np.random.default_rng(0).permutation(len(t))
    per_curve = np.tile(t[shuffle], (len(values), 1))
    apart = estimate(values[:, shuffle], per_curve, noise=noise)
    assert_same(apart[:-2], together[:-2])
    # White noise borrows its interval from the default method, whose paths differ slightly.
    assert_same(apart[-2:], together[-2:], atol=0.005)


@both_ways
@pytest.mark.parametrize("factor", [1e-30, 1e30])
def test_units_change_nothing(mixed, noise, factor):
    values, t = mixed
    usual, scaled = (
        estimate(values, t, noise=noise),
        estimate(values * factor, t * 1e9, noise=noise),
    )
    assert_same(scaled, usual)
    if noise:
        np.testing.assert_allclose(scaled["noise_std"] / factor, usual["noise_std"], 1e-5, 1e-9)


def test_reversal_and_a_linear_trend_change_nothing(mixed):
    values, t = mixed
    expected = estimate(values, t)["smoothness"]
    for other in estimate(values[:, ::-1], -t[::-1]), estimate(values + 100 * t - 7, t):
        np.testing.assert_allclose(other["smoothness"], expected, atol=1e-4)


@both_ways
def test_dask_equals_memory(mixed, noise):
    values, t = mixed
    curves = xr.DataArray(values.T, dims=("time", "curve"), coords={"time": t})
    eager, lazy = (
        data.smooth.estimate("time", method="likelihood", noise=noise)
        for data in (curves, curves.chunk(time=50, curve=4))
    )
    assert lazy.smoothness.chunks is not None
    assert ("noise_std" in eager) == noise
    xr.testing.assert_allclose(lazy.compute(), eager, rtol=0, atol=1e-6)


@both_ways
def test_bad_curves_are_flagged_and_leave_the_others_alone(noise):
    good, t = paths(60, 0.5, 1)[0], np.arange(60.0)
    values = np.stack([good, np.full(60, np.nan), np.ones(60), t**2, good, good, good])
    values[4, 15:] = np.inf
    coordinate = np.tile(t, (7, 1))
    coordinate[5, 9] = 8
    coordinate[6] = t // 6 + 1e-9 * t  # only ten distinct places
    records = estimate(values, coordinate, noise=noise)
    few, flat = Flag.too_few, Flag.degenerate
    for record, flag in zip(
        records[1:], (few, flat, flat, few, Flag.bad_coordinate, few), strict=True
    ):
        assert record["flag"] & flag
        assert np.isnan([record[name] for name in (*ESTIMATES, *["noise_std"] * noise)]).all()
    assert_same(records[:1], estimate(good, noise=noise))
    assert len(estimate(np.empty((0, 60)), noise=noise)) == 0


@pytest.mark.parametrize("differenced", [0, 1])
def test_the_lower_edge_is_never_confident(differenced):
    values = np.diff(np.random.default_rng(0).standard_normal((200, 500)), differenced)
    records = estimate(values)
    assert np.abs(records["smoothness"]).max() < 0.02
    assert np.mean(records["flag"] & Flag.noise_like != 0) > 0.95
    assert (records["stderr"][records["smoothness"] == 0] > 0.01).all()


@both_ways
def test_the_upper_edge_is_never_confident(noise):
    smooth = paths(300, 2.7, 5)
    for records, order in (
        (estimate(np.sin(np.linspace(0, 40, 300)), noise=noise), 6),
        (estimate(smooth, noise=noise, max_derivatives=1), 3),
        (estimate(smooth, noise=noise, derivatives=0), 2),
        (estimate(smooth[:, :19], noise=noise), 2),
    ):
        assert (records["flag"] & Flag.too_smooth).all()
        assert (records["order"] == order).all()
        assert (records["ci_high"] == np.inf).all()


@pytest.mark.parametrize(("derivatives", "nu"), [(0, 1.2), (3, 0.5), (4, 4.5)])
def test_derivatives_fixes_the_order(derivatives, nu):
    records = estimate(paths(200, nu, 50), derivatives=derivatives)
    assert (records["order"] == derivatives + 2).all()
    assert not (records["flag"] & Flag.too_smooth).any()
    assert records["smoothness"].mean() == pytest.approx(nu, abs=0.03)


STEPS = np.arange(300.0)
AWKWARD = {
    "close": np.sort(np.concatenate([STEPS, STEPS[::10] + 1e-3, STEPS[::20] + 2e-3])),
    "coincident": np.sort(np.concatenate([STEPS, STEPS[::10] + 1e-9, STEPS[::20] + 2e-9])),
    "bursts": STEPS + 1e3 * (STEPS // 6),
    "six decades": np.geomspace(1, 1e6, 300),
}


@both_ways
@pytest.mark.parametrize("nu", [0.3, 1.5])
@pytest.mark.parametrize("design", AWKWARD)
def test_awkward_spacing(design, nu, noise):
    records = estimate(paths(AWKWARD[design], nu, 100), AWKWARD[design], noise=noise)
    assert records["smoothness"].mean() == pytest.approx(nu, abs=0.04 if noise else 0.015)
    assert coverage(records, nu) > 0.87


@pytest.mark.parametrize("nu", [0.3, 2.5])
@pytest.mark.parametrize("gap", [1e4, 1e12])
def test_unrelated_pieces_across_a_very_long_gap(nu, gap):
    values = np.hstack([paths(150, nu, 300, seed) for seed in (1, 2)])
    records = estimate(values, STEPS + gap * (STEPS >= 150))
    assert records["smoothness"].mean() == pytest.approx(nu, abs=0.01)


def test_variance_that_follows_the_spacing_is_flagged():
    t = positions("graded", 1000, np.random.default_rng(0))
    steps = np.diff(paths(t, 0.5, 20), prepend=0) * np.geomspace(1, 100, 1000)
    assert (estimate(steps.cumsum(axis=1), t)["flag"] & Flag.no_power_law).all()


def test_nile_minima_have_long_memory(data_dir):
    minima = pd.read_csv(data_dir / "nile_minima.csv").iloc[:, -1].to_numpy(float)
    record = estimate(minima.cumsum())[0]
    # whittlehurst's `whittle` gives 0.839 for the same series.
    assert record["smoothness"] == pytest.approx(0.84, abs=0.01)
    assert record["flag"] == 0
