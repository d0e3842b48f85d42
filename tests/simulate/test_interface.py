from functools import partial

import numpy as np
import pytest
import xarray as xr

from xsmooth import simulate

PROCESSES = [
    partial(simulate.fbm, smoothness=0.7),
    partial(simulate.fbm, smoothness=1.5),
    partial(simulate.matern, smoothness=1.2),
    simulate.ou,
    partial(simulate.two_scale, smoothness=1.0, coarse_smoothness=-0.3, crossover=0.3),
    partial(simulate.fgn, hurst=0.8),
    partial(simulate.carma, ar=(3, 2), stationary=False),
]


@pytest.mark.parametrize("process", PROCESSES)
def test_shapes_and_seeds(process):
    curves = process(9, size={"y": 2, "x": 3}, rng=0)
    assert curves.dims == ("y", "x", "time")
    np.testing.assert_array_equal(curves.time, np.linspace(0, 1, 9))
    assert len(np.unique(curves[..., -1])) == 6
    assert curves.identical(process(9, size={"y": 2, "x": 3}, rng=np.random.default_rng(0)))
    assert not curves.equals(process(9, size={"y": 2, "x": 3}, rng=1))
    assert process(9, size={"x": 0}).shape == (0, 9)
    assert process(1).shape == (1,)


@pytest.mark.parametrize("process", PROCESSES)
def test_order_and_repeats_do_not_change_the_curve(process):
    t, pick = np.array([0, 1, 3, 8], dtype=np.uint8), [3, 0, 2, 2, 1]
    assert process(t[pick], rng=0).identical(process(t, rng=0)[pick])


def test_labels_are_kept():
    axis = xr.Dataset(coords={"depth": ("depth", [5, 1, 2], {"units": "m"})}).depth
    assert simulate.fbm(axis).depth.identical(axis)
    pressure = xr.DataArray([5.0, 1, 2], coords={"level": list("abc")}, name="pressure")
    curve = simulate.fbm(pressure, rng=0)
    assert curve.level.values.tolist() == list("abc")
    np.testing.assert_array_equal(curve.pressure, pressure)
    np.testing.assert_array_equal(curve, simulate.fbm(axis, rng=0))
    np.testing.assert_array_equal(simulate.fbm(axis / 2).position, [2.5, 0.5, 1])


@pytest.mark.parametrize("resolution", ["h", "s", "ns"])
def test_dates_count_in_days(resolution):
    dates = np.array(["2020-01-01", "2020-01-02T12", "2020-02-01"], f"datetime64[{resolution}]")
    curve = simulate.fbm(dates, 1.5, rng=0)
    np.testing.assert_array_equal(curve, simulate.fbm([0, 1.5, 31], 1.5, rng=0))
    np.testing.assert_array_equal(curve.time, dates)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (partial(simulate.fbm, 9, 2), "whole"),
        (partial(simulate.fbm, 9, -0.5), "above 0"),
        (partial(simulate.fbm, 9, np.nan), "finite"),
        (partial(simulate.matern, 9, 10.5), "at most 10"),
        (partial(simulate.matern, 9, length_scale=0), "length_scale"),
        (partial(simulate.fbm, 0), "count above 0"),
        (partial(simulate.fgn, 9, 1.0), "hurst"),
        (partial(simulate.fgn, [0, 1e-15, 1], 0.8), "merge"),
        (partial(simulate.two_scale, 9, coarse_smoothness=-1, crossover=1), "coarse_smoothness"),
        (partial(simulate.two_scale, 9, coarse_smoothness=0, crossover=0), "crossover"),
        (partial(simulate.fbm, np.ones((2, 2))), "1-D"),
        (partial(simulate.fbm, [0, np.nan]), "missing"),
        (partial(simulate.fbm, [2**60, 2**60 + 1]), "origin"),
        (partial(simulate.fbm, [1e-300, 1], 0.3), "merge"),
        (partial(simulate.fbm, 9, size=3), "size must map"),
        (partial(simulate.fbm, 9, size={"time": 3}), "another name"),
        (partial(simulate.ou, [-1, 1], stationary=False), "starts at position 0"),
        (partial(simulate.carma, 9, (0, 1)), "no stationary"),
        (partial(simulate.carma, 9, (1,), (1, 1)), "q < p"),
        (partial(simulate.carma, 9, (1j,)), "real numbers"),
        (partial(simulate.carma, [1, 1e4], (-1,), stationary=False), "overflows"),
        (partial(simulate.carma, [1, 1e4], (-1, -1, -1), stationary=False), "overflows"),
        (partial(simulate.regular_design, 1, np.exp), "at least 2"),
        (partial(simulate.regular_design, 9, lambda t: t - 0.5), "positive"),
        (partial(simulate.regular_design, 9, np.exp, interval=(1, 0)), "ascending"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_text_positions():
    with pytest.raises(TypeError, match="numbers"):
        simulate.fbm(["a", "b"])


@pytest.mark.parametrize("n", [2, 3, 1000])
def test_regular_design_is_the_quantiles(n):
    design = simulate.regular_design(n, np.exp, interval=(-1, 2))
    np.testing.assert_allclose(design, np.log(np.linspace(np.exp(-1), np.exp(2), n)), atol=1e-12)
    np.testing.assert_allclose(simulate.regular_design(n, lambda t: 3), np.linspace(0, 1, n))
