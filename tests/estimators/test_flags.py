import numpy as np
import pytest
import xarray as xr

from tests.samples import assert_same, paths, raised

RNG = np.random.default_rng(0)
T = np.linspace(0, 1, 500)
WALK = RNG.normal(size=500).cumsum()
UNEVEN = np.sort(RNG.random(500))
METHODS = ["variation", "kent-wood", "median", "likelihood", "blanke-vial"]


def fit_of(values, t=None, **options):
    coords = None if t is None else {"t": t}
    return xr.DataArray(values, coords, "t").smooth.estimate(**options)


def test_sixteen_points_are_enough_and_fifteen_are_not():
    enough, few = (fit_of(np.where(np.arange(500) < n, WALK, np.nan)) for n in (16, 15))
    assert np.isfinite(enough.smoothness)
    assert raised(few) == {"too_few"}
    assert (few.n_obs, few.order) == (15, 0)
    assert few.drop_vars(["n_obs", "order", "flag"]).to_dataarray().isnull().all()


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("t", [T, UNEVEN])
@pytest.mark.parametrize("polynomial", [[0], [273.15], [3, 1], [2, -1, 5], [1, 0, -2, 0.3]])
def test_polynomials_are_degenerate(dtype, t, polynomial):
    fit = fit_of(np.polyval(polynomial, t).astype(dtype), t)
    if dtype == "f4" and t is UNEVEN and len(polynomial) == 4:
        # Rounding at the closest points settles the order before the cubic term is gone.
        assert "rounding" in raised(fit)
        return
    assert raised(fit) - {"ties"} == {"degenerate"}
    assert np.isnan(fit.smoothness)


def test_a_smooth_curve_is_not_a_polynomial_just_because_each_window_is():
    array = (300 + paths(2.5, 2000, 20)).astype("f4")
    fit = array.smooth.estimate("time")
    assert fit.smooth.decode_flags().rounding.all()
    assert fit.smoothness.notnull().all()
    assert_same(array.chunk(time=300).smooth.estimate("time"), fit)


def test_small_changes_on_a_large_offset_are_not_degenerate():
    assert_same(fit_of(1e9 + 1e-2 * WALK), fit_of(WALK), 1e-4)


def test_too_smooth_gives_a_lower_bound():
    for fit in (
        paths(2.5, 500, 1)[0].smooth.estimate(max_derivatives=0),
        paths(2.5, 500, 1)[0].smooth.estimate(derivatives=0),
        paths(3.5, 18, 1)[0].smooth.estimate(),
    ):
        assert "too_smooth" in raised(fit)
        assert 1.5 < fit.smoothness < 2.5
        assert fit.ci_high == np.inf
    assert "too_smooth" in raised(fit_of(np.sin(40 * T)))


def test_rounding():
    assert "rounding" in raised(fit_of((1e7 + WALK).astype("f4")))
    assert "rounding" in raised(fit_of(np.rint(WALK).astype(int)))
    assert raised(fit_of(np.rint(100 * WALK).astype(int))) == set()
    packed = xr.DataArray(np.rint(WALK) / 100, dims="t")
    packed.encoding = {"dtype": np.dtype("i2"), "scale_factor": 0.01}
    assert "rounding" in raised(packed.smooth.estimate())


def test_white_noise_is_noise_like_and_not_clipped():
    fit = xr.DataArray(RNG.normal(size=(400, 500)), dims=("curve", "t")).smooth.estimate("t")
    assert fit.smooth.decode_flags().noise_like.mean() > 0.95
    assert (fit.smoothness < 0).mean() == pytest.approx(0.5, abs=0.1)
    assert (fit.derivatives == 0).all()
    assert fit.fractal_dimension.max() == 2


def test_noise_on_a_smooth_curve_is_no_power_law():
    curve = paths(1.5, 2000, 1)[0]
    noise = np.diff(curve, 2).std() * np.random.default_rng(1).normal(size=2000)
    assert "no_power_law" in raised((curve + noise).smooth.estimate())


@pytest.mark.parametrize("layout", ["C", "F"])
@pytest.mark.parametrize(("equal", "flagged"), [(25, False), (26, True)])
def test_ties_begin_above_a_quarter(layout, equal, flagged):
    steps = np.random.default_rng(0).normal(size=(20, 101))
    steps[:, 1 : 3 * equal : 3] = 0
    array = xr.DataArray(np.asarray(steps.cumsum(axis=1), order=layout), dims=("curve", "t"))
    for variant in (array, array.pad(t=1)):
        assert (variant.smooth.estimate("t").smooth.decode_flags().ties == flagged).all()


@pytest.mark.parametrize("method", METHODS)
def test_bad_curves_are_flagged_and_leave_their_neighbours_alone(method):
    array = paths(count=6)
    own = array.time.broadcast_like(array).copy()
    expected = array.smooth.estimate("time", coord=own, method=method)
    array[0], array[1], own[2, 7] = np.nan, 4.0, own[2, 90]
    fit = array.smooth.estimate("time", coord=own, method=method)
    assert [raised(fit.isel(curve=i)) - {"ties"} for i in range(3)] == [
        {"too_few"},
        {"degenerate"},
        {"bad_coordinate"},
    ]
    assert fit.smoothness[:3].isnull().all()
    assert_same(fit.isel(curve=slice(3, None)), expected.isel(curve=slice(3, None)), 1e-6)


@pytest.mark.parametrize("scale", [1e-200, 1e-100, 1e100, 1e200])
def test_absurd_magnitudes_give_the_right_number_or_none(scale):
    fit, expected = fit_of(WALK * scale), fit_of(WALK)
    if 1e-150 < scale < 1e150:
        assert fit.smoothness == pytest.approx(float(expected.smoothness))
        assert fit.stderr == pytest.approx(float(expected.stderr), rel=0.3)
    else:
        assert raised(fit) == {"degenerate"}
