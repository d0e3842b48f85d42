"""Kent and Wood's regression against `np.polyfit`, and the order selection that it borrows."""

import dask
import numpy as np
import pytest
import xarray as xr

from tests.designs import positions
from xsmooth import simulate
from xsmooth.flags import Flag


def kent_wood(curves, **options):
    return curves.smooth.estimate("time", method="kent-wood", **options)


def regression(values, order, dilations):
    levels = []
    for u in dilations:
        differences = values
        for _ in range(order):
            differences = differences[:, u:] - differences[:, :-u]
        levels.append(np.mean(differences**2, axis=1))
    return np.polyfit(np.log(dilations), np.log(levels), 1)[0] / 2


@pytest.mark.parametrize("r0", [0, 1, 2])
@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("dilations", [None, (2, 3, 7)])
def test_equals_least_squares_at_the_order_it_finds(r0, p, dilations):
    curves = simulate.fbm(600, r0 + 0.4, size={"curve": 4}, rng=0)
    fit = kent_wood(curves, p=p, **({"dilations": dilations} if dilations else {}))
    assert (fit.order == r0 + p).all()
    expected = regression(curves.values, r0 + p, dilations or (1, 2, 3, 4))
    np.testing.assert_allclose(fit.smoothness, expected, atol=1e-9)


def test_known_derivatives_fix_the_order():
    curves = simulate.fbm(300, 0.4, size={"curve": 3}, rng=0)
    fit = kent_wood(curves, derivatives=1, dilations=range(1, 11))
    np.testing.assert_allclose(fit.smoothness, regression(curves.values, 3, range(1, 11)))


def test_chooses_the_orders_of_the_default_method():
    curves = simulate.fbm(100, 0.97, size={"curve": 100}, rng=0)
    orders = kent_wood(curves).order
    assert set(orders.values) == {2, 3}
    xr.testing.assert_equal(orders, curves.smooth.estimate("time").order)


def test_two_dilations_give_the_default_method():
    rng = np.random.default_rng(0)
    curves = simulate.fbm(positions("random", 200, rng), 1.3, size={"curve": 3}, rng=rng)
    xr.testing.assert_allclose(kent_wood(curves, dilations=(1, 4)), curves.smooth.estimate("time"))


@pytest.mark.parametrize(("design", "nu"), [("even", 0.3), ("random", 1.5), ("gappy", 0.8)])
def test_unbiased_with_intervals_that_cover(design, nu):
    rng = np.random.default_rng(1)
    fit = kent_wood(simulate.fbm(positions(design, 500, rng), nu, size={"curve": 1000}, rng=rng))
    assert fit.smoothness.mean() == pytest.approx(nu, abs=0.012)
    assert 0.92 <= ((fit.ci_low < nu) & (nu < fit.ci_high)).mean() <= 0.98


def test_units_gaps_and_a_coordinate_per_curve():
    rng = np.random.default_rng(2)
    curves = simulate.fbm(200, 1.5, size={"curve": 3}, rng=rng)
    curves = curves.where(rng.random(curves.shape) > 0.1)
    expected = [kent_wood(curve.dropna("time")).smoothness for curve in curves]
    depth = curves.time * xr.DataArray([1, 1e6, 1e-6], dims="curve")
    for fit in (kent_wood(1e-9 * curves), kent_wood(curves, coord=depth)):
        np.testing.assert_allclose(fit.smoothness, expected, atol=1e-6)


def test_bad_curves_are_flagged():
    curves = simulate.fbm(100, size={"curve": 3}, rng=0)
    curves[0], curves[1, 15:] = curves.time, np.nan
    fit = kent_wood(curves)
    assert fit.flag.values.tolist() == [Flag.degenerate, Flag.too_few, 0]
    assert fit.smoothness.isnull().values.tolist() == [True, True, False]


def test_lazy_with_any_chunks():
    curves = simulate.fbm(300, 1.5, size={"curve": 3}, rng=0)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed early")):
        lazy = kent_wood(curves.chunk(curve=2, time=110))
    xr.testing.assert_allclose(lazy.compute(), kent_wood(curves))
    assert list(lazy) == list(curves.smooth.estimate("time"))


@pytest.mark.parametrize("method", ["variation", "kent-wood"])
@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5])
def test_matern_smoothness_is_recovered(method, nu):
    curves = simulate.matern(1000, nu, length_scale=0.2, size={"curve": 300}, rng=0)
    found = curves.smooth.estimate("time", method=method).smoothness.values
    assert np.sqrt(np.mean((found - nu) ** 2)) < 0.05
