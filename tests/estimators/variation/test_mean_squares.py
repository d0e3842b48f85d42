import numpy as np
import pytest
import xarray as xr

import xsmooth
from tests import reference, studies
from tests.designs import DESIGNS
from tests.samples import assert_same, mixed, paths, with_gaps


@pytest.mark.parametrize("dilations", [(1, 4), (1, 2), (2, 7)])
@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("layout", ["C", "F"])
def test_even_grid_is_the_closed_form(dilations, p, layout):
    array = mixed(1001)
    array = array.copy(data=np.asarray(array, order=layout))
    fit = array.smooth.estimate("time", dilations=dilations, p=p)
    np.testing.assert_array_equal(fit.order, np.repeat([0, 1, 2], 8) + p)
    expected = [
        reference.closed_form(x, r, dilations)
        for x, r in zip(array.values, fit.order.values, strict=True)
    ]
    np.testing.assert_allclose(fit.smoothness, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("design", DESIGNS[1:])
@pytest.mark.parametrize("nu", [0.1, 0.6, 1.01, 1.5, 2.5])
def test_uneven_grid_is_the_literal_equation(design, nu):
    array = paths(nu, 150, 16, design)
    fit = array.smooth.estimate("time")
    for i in range(2):
        smoothness, order = reference.estimate(array.time.values, array.values[i])
        assert fit.order[i] == order
        assert fit.smoothness[i] == pytest.approx(smoothness, abs=1e-3)


@pytest.mark.parametrize("design", ["even", "random"])
def test_gaps_that_differ_per_curve(design):
    array = with_gaps(mixed(200, design), 0.3)
    fit = array.smooth.estimate("time")
    for i in range(0, 24, 4):
        expected, _ = reference.estimate(array.time.values, array.values[i])
        assert fit.smoothness[i] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("gap", "nu"), [(1e-7, 0.5), (1e-5, 1.5), (1e3, 0.5), (300, 2.5)])
def test_near_coincident_points_and_long_holes(gap, nu):
    steps = np.ones(200)
    steps[[60, 130]] = gap
    array = xsmooth.simulate.fbm(np.cumsum(steps), nu, rng=0)
    expected, _ = reference.estimate(array.time.values, array.values)
    assert array.smooth.estimate().smoothness == pytest.approx(expected, abs=1e-3)


def test_a_hole_that_cancels_the_weights_away_changes_little():
    array = paths(2.5, 1000, 20)
    apart = array.assign_coords(time=np.arange(1000) + 1e9 * (np.arange(1000) >= 500))
    change = apart.smooth.estimate("time").smoothness - array.smooth.estimate("time").smoothness
    assert abs(change).max() < 0.03


def test_white_noise_goes_below_zero_with_the_end_weights():
    rng = np.random.default_rng(0)
    array = paths(design="random").copy(data=rng.normal(size=(20, 200)))
    fit = array.smooth.estimate("time")
    lowest = int(fit.smoothness.argmin("curve"))
    expected, _ = reference.estimate(array.time.values, array.values[lowest])
    assert expected < 0
    assert fit.smoothness[lowest] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("design", ["even", "random", "gappy"])
def test_every_kernel_gives_the_same(design):
    array = mixed(300, design)
    expected = array.smooth.estimate("time")
    assert_same(array.T.copy(data=array.values.T.copy()).smooth.estimate("time"), expected)
    assert_same(
        array.smooth.estimate("time", coord=array.time.broadcast_like(array)), expected, 1e-7
    )
    for i in (0, 23):
        assert_same(array[i].smooth.estimate(), expected.isel(curve=i))


def test_missing_values_and_missing_labels_agree():
    array = with_gaps(paths(count=1)[0])
    dropped = array.dropna("time").smooth.estimate()
    assert array.smooth.estimate().smoothness == pytest.approx(float(dropped.smoothness), abs=1e-10)


@pytest.mark.parametrize("design", ["even", "random"])
@pytest.mark.parametrize("method", ["variation", "median", "kent-wood"])
def test_units_offsets_trends_and_reversal_change_nothing(design, method):
    array = with_gaps(mixed(200, design), 0.002)
    expected = array.smooth.estimate("time", method=method)
    for scale in (1e-30, -3.0, 1e30):
        moved = (array * scale).assign_coords(time=array.time * abs(scale) ** -0.5)
        assert_same(moved.smooth.estimate("time", method=method), expected, 1e-6)
    for changed in (array + 2 + 3 * array.time, array.assign_coords(time=-array.time)):
        smoothness = changed.smooth.estimate("time", method=method).smoothness
        np.testing.assert_allclose(smoothness, expected.smoothness, atol=1e-6)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("nu", [0.2, 0.8, 2.5])
def test_accuracy_and_coverage(design, nu):
    long = studies.score(paths(nu, 1000, 600, design).smooth.estimate("time"), nu)
    assert long.rmse <= 0.04
    assert abs(long.bias) <= 0.012
    assert 0.92 <= long.coverage <= 0.98  # the target, 0.97, plus the error of 600 paths
    assert long.flagged <= 0.05
    assert studies.score(paths(nu, 30, 600, design).smooth.estimate("time"), nu).coverage >= 0.91


def test_interval_stays_honest_when_the_variance_changes():
    steps = np.random.default_rng(0).normal(size=(1000, 1000))
    steps[:, 300:400] *= 5
    fit = xr.DataArray(steps.cumsum(axis=1), dims=("curve", "t")).smooth.estimate("t")
    assert 0.92 <= studies.score(fit, 0.5).coverage <= 0.98


def test_confidence_sets_the_width():
    fit = paths(n=1000, count=1000).smooth.estimate("time", confidence=0.5)
    assert studies.score(fit, 0.5).coverage == pytest.approx(0.5, abs=0.05)


def test_known_derivatives_fix_the_order():
    array = paths(0.5)
    fit = array.smooth.estimate("time", derivatives=2)
    assert (fit.order == 4).all()
    np.testing.assert_allclose(fit.smoothness, reference.closed_form(array, 4), atol=1e-10)
