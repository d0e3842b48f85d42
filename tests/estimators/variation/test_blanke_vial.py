"""The published method against its formulas, written as loops, and against the paper's numbers."""

import math

import dask
import numpy as np
import pytest
import xarray as xr

from tests import biscuits, paper_printed
from tests.designs import DESIGNS, positions
from xsmooth import simulate
from xsmooth.flags import Flag

DETECTORS = ("variation", "lagrange")


def published(curves, **options):
    return curves.smooth.estimate("time", method="blanke-vial", **options)


def variation(t, x, r, u):
    squares = []
    for k in range(len(t) - u * r):
        window = range(k, k + u * r + 1, u)
        terms = (x[i] / math.prod(t[i] - t[m] for m in window if m != i) for i in window)
        squares.append(sum(terms) ** 2)
    return np.mean(squares)


def interpolation_error(t, x, r):
    squares = []
    for k in range((len(t) - 1) // (2 * r)):
        knots = range(2 * k * r, 2 * (k + 1) * r + 1, 2)
        for s in range(knots[0] + 1, knots[-1], 2):
            basis = (
                math.prod((t[s] - t[j]) / (t[i] - t[j]) for j in knots if j != i) for i in knots
            )
            squares.append((x[s] - sum(x[i] * b for i, b in zip(knots, basis, strict=True))) ** 2)
    return np.mean(squares)


def on_unit_axis(t, x):
    valid = np.isfinite(t + x)
    t, x = np.array(sorted(zip(t[valid], x[valid], strict=True))).T
    return (t - t[0]) / (t[-1] - t[0]), x


def critical_threshold(t, x, r0, detector):
    """The largest b_n that the test for `r0` derivatives passes."""
    n = len(t) - 1
    if detector == "lagrange":
        return interpolation_error(t, x, r0 + 1) * n ** (2 * r0 + 2)
    return math.factorial(r0 + 2) ** 2 * variation(t, x, r0 + 2, 1) / n**2


def literal(t, x, detector="variation", p=2, dilations=(1, 4)):
    t, x = on_unit_axis(t, x)
    b = 1 / math.log(len(t) - 1)
    r0 = next(r for r in range(5) if critical_threshold(t, x, r, detector) >= b)
    u, v = dilations
    ratio = variation(t, x, r0 + p, u) / variation(t, x, r0 + p, v)
    return r0, p + math.log(ratio) / math.log(u / v) / 2


def mixed(times, rng, nus=(0.3, 0.95, 1.5, 1.95, 2.5), each=1):
    return xr.concat(
        [simulate.fbm(times, nu, size={"curve": each}, rng=rng) for nu in nus], "curve"
    )


def assert_literal(fit, times, values, **options):
    pairs = zip(np.broadcast_to(times, values.shape), values, strict=True)
    r0, beta = np.transpose([literal(t, x, **options) for t, x in pairs])
    assert len(set(r0)) > 2
    np.testing.assert_array_equal(fit.derivatives, r0)
    np.testing.assert_allclose(fit.holder, beta, atol=1e-6)
    np.testing.assert_allclose(fit.smoothness, r0 + beta, atol=1e-6)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    "options", [{}, {"detector": "lagrange"}, {"p": 1}, {"dilations": (2, 3)}], ids=str
)
def test_equals_the_formulas(design, options):
    rng = np.random.default_rng(0)
    times = positions(design, 61, rng)
    curves = mixed(times, rng)
    assert_literal(published(curves, **options), times, curves.values, **options)


def test_a_large_stack_on_one_uneven_axis_equals_the_formulas():
    rng = np.random.default_rng(1)
    times = positions("graded", 50, rng)
    curves = mixed(times, rng, each=8)
    assert_literal(published(curves), times, curves.values)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("design", ["even", "jitter"])
@pytest.mark.parametrize("r0", [0, 1, 2])
def test_the_threshold_is_met_exactly_where_the_formula_says(detector, design, r0):
    rng = np.random.default_rng(2)
    times = positions(design, 48, rng)  # the last Lagrange piece is incomplete at each degree
    curve = simulate.fbm(times, r0 + 0.5, rng=rng)
    curve[[0, 20]] = np.nan
    b = critical_threshold(*on_unit_axis(times, curve.values), r0, detector)
    assert published(curve, detector=detector, threshold=b * (1 - 1e-6)).derivatives == r0
    assert published(curve, detector=detector, threshold=b * (1 + 1e-6)).derivatives == r0 + 1


@pytest.mark.parametrize("detector", DETECTORS)
def test_gaps_that_differ_per_curve(detector):
    rng = np.random.default_rng(3)
    curves = mixed(90, rng)
    curves = curves.where(rng.random(curves.shape) > 0.2)
    fit = published(curves, detector=detector)
    assert_literal(fit, curves.time.values, curves.values, detector=detector)
    np.testing.assert_array_equal(fit.n_obs, curves.count("time"))


@pytest.mark.parametrize("detector", DETECTORS)
def test_a_shuffled_and_padded_coordinate_per_curve(detector):
    rng = np.random.default_rng(4)
    times = np.array([rng.permutation(positions("jitter", 70, rng)) for _ in range(3)])
    values = np.array([simulate.fbm(t, r0 + 0.5, rng=rng) for r0, t in enumerate(times)])
    times = 500 + times * [[1], [1e3], [0.1]]
    times[1, -9:] = np.nan
    curves = xr.DataArray(values, {"depth": (("curve", "time"), times)}, ("curve", "time"))
    fit = published(curves, coord="depth", detector=detector)
    assert_literal(fit, times, values, detector=detector)


@pytest.mark.parametrize("detector", DETECTORS)
def test_ten_points_give_derivatives_but_no_index(detector):
    curves = mixed(10, np.random.default_rng(5), nus=(0.5, 1.5), each=4)
    fit = published(curves, detector=detector)
    expected = [literal(curves.time.values, x, detector, 1, (1, 2))[0] for x in curves.values]
    np.testing.assert_array_equal(fit.derivatives, expected)
    assert fit.smoothness.isnull().all() and (fit.flag == Flag.too_few).all()


def test_nine_points_are_too_few():
    curves = simulate.fbm(10, size={"curve": 3}, rng=0)
    curves[0, 4] = curves[1] = np.nan
    fit = published(curves)
    np.testing.assert_array_equal(fit.derivatives, [np.nan, np.nan, 0])
    np.testing.assert_array_equal(fit.n_obs, [9, 0, 10])
    with pytest.raises(ValueError, match="10"):
        published(curves[:, :9])


@pytest.mark.parametrize("detector", DETECTORS)
def test_no_order_passes(detector):
    curve = simulate.fbm(200, 2.5, rng=0)
    assert published(curve, detector=detector, max_derivatives=2).derivatives == 2
    fit = published(curve, detector=detector, max_derivatives=1)
    assert fit.flag == Flag.too_smooth and fit.n_obs == 200
    assert fit[["smoothness", "derivatives", "holder", "stderr"]].to_array().isnull().all()


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize(("design", "n"), [("even", 12), ("even", 2000), ("random", 2000)])
def test_polynomials_are_degenerate(detector, design, n):
    t = positions(design, n, np.random.default_rng(0))
    curves = xr.DataArray(
        [0 * t, 7 + 0 * t, 3 * t + 1, (t * t - t) / 9], {"curve": range(4), "time": t}
    )
    fit = published(curves, detector=detector)
    assert (fit.flag & ~Flag.ties == Flag.degenerate).all()
    assert fit.smoothness.isnull().all() and fit.derivatives.isnull().all()


@pytest.mark.parametrize("design", ["even", "random"])
def test_rounding_error_does_not_pass_the_threshold(design):
    t = positions(design, 2000, np.random.default_rng(0))
    fit = published(xr.DataArray(np.sin(3 * t), {"time": t}))
    assert fit.flag == Flag.too_smooth | Flag.rounding
    assert fit.derivatives.isnull() and fit.smoothness.isnull()


def test_a_repeated_position_spoils_only_its_own_curve():
    curves = simulate.fbm(50, size={"curve": 2}, rng=0)
    depth = xr.ones_like(curves).cumsum("time")
    depth[0, 7] = depth[0, 6]
    fit = published(curves, coord=depth)
    assert fit.flag[0] == Flag.bad_coordinate and fit.derivatives[0].isnull()
    assert fit.smoothness[1] == pytest.approx(float(published(curves[1]).smoothness))


def test_the_units_of_positions_and_their_direction_do_not_matter():
    curves = mixed(101, np.random.default_rng(6))
    dates = np.datetime64("2000-01-01", "ns") + np.arange(101) * np.timedelta64(1, "D")
    for other in (curves.assign_coords(time=dates), curves[:, ::-1], curves.T):
        xr.testing.assert_allclose(published(other), published(curves))


def test_the_units_of_values_change_the_derivatives_but_not_a_known_order():
    curve = simulate.fbm(500, 1.5, rng=0)
    assert [published(curve * k).derivatives for k in (1e-3, 1, 1e3)] == [2, 1, 0]
    xr.testing.assert_allclose(published(curve * 1e3, derivatives=1), published(curve))


def test_an_index_at_its_ceiling_is_flagged_as_a_lower_bound():
    fit = published(1e6 * simulate.fbm(500, 2.5, rng=0))
    assert fit.derivatives == 0 and fit.flag == Flag.too_smooth and fit.ci_high == np.inf


def test_an_index_near_one_is_not_flagged():
    fit = published(simulate.fbm(500, 0.95, size={"curve": 50}, rng=0), p=1)
    assert (fit.holder > 0.95).any() and not (fit.flag & Flag.too_smooth).any()
    np.testing.assert_allclose(fit.ci_low + fit.ci_high, 2 * fit.smoothness)


@pytest.mark.parametrize("detector", DETECTORS)
def test_lazy_with_any_chunks(detector):
    curves = mixed(80, np.random.default_rng(7))
    curves[1, 30:35] = np.nan
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed early")):
        lazy = published(curves.chunk(curve=2, time=17), detector=detector)
    xr.testing.assert_allclose(lazy.compute(), published(curves, detector=detector))
    assert list(lazy) == list(curves.smooth.estimate("time"))


@pytest.mark.parametrize(("design", "nu"), [("even", 0.3), ("even", 1.5), ("graded", 0.8)])
def test_intervals_cover_on_regular_designs(design, nu):
    rng = np.random.default_rng(8)
    fit = published(simulate.fbm(positions(design, 500, rng), nu, size={"curve": 1000}, rng=rng))
    assert 0.92 <= ((fit.ci_low < nu) & (nu < fit.ci_high)).mean() <= 0.98


def test_detection_rate_of_the_paper():
    curves = simulate.fbm(51, 0.95, size={"curve": 4000}, rng=0)
    assert (published(curves).derivatives == 0).mean() == pytest.approx(0.969, abs=0.03)
    # The printed equation has no factor (2!)^2, which is to say a threshold four times as high.
    assert (published(curves, threshold=4 / math.log(50)).derivatives >= 1).all()


@pytest.mark.parametrize("nu", [0.2, 0.95, 1.5])
def test_mean_squared_errors_of_the_paper(nu):
    curves = simulate.fbm(1001, nu, size={"curve": 2000}, rng=0)
    for p, (mse, _) in enumerate(paper_printed.ERRORS[nu], 1):
        errors = 2 * (published(curves, p=p).smoothness - nu)
        assert (errors**2).mean() == pytest.approx(mse, rel=0.2)


class TestBiscuits:
    @pytest.fixture
    def spectra(self, data_dir):
        return biscuits.read(data_dir / "biscuit_nir.csv")

    def test_one_derivative_as_fractions_and_none_as_percent(self, spectra):
        spectra = spectra.drop_sel(sample=23).rename(nm="time")
        assert published(spectra, threshold=1).derivatives.values.tolist() == [1] * 39
        assert (published(100 * spectra, threshold=1).derivatives == 0).all()

    @pytest.mark.parametrize(("method", "p"), paper_printed.BISCUITS)
    def test_table(self, spectra, method, p):
        cells = zip(paper_printed.BISCUIT_DILATIONS, paper_printed.BISCUITS[method, p], strict=True)
        for m, (mean, spread) in cells:
            h, shift = biscuits.twice_smoothness(spectra.drop_sel(sample=23), method, p, m)
            assert h.mean() == pytest.approx(mean, abs=0.02)
            assert h.mean() + shift == pytest.approx(mean, abs=0.005)
            assert h.std(ddof=1) == pytest.approx(spread, abs=0.005)

    @pytest.mark.parametrize(("p", "expected"), [(1, 3.64), (2, 3.55)])
    def test_outlier(self, spectra, p, expected):
        fit = published(spectra.sel(sample=23).rename(nm="time"), threshold=1, p=p)
        assert 2 * fit.smoothness == pytest.approx(expected, abs=0.02)
