import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.designs import DESIGNS, positions
from tests.samples import assert_same, with_gaps
from xsmooth import simulate

SCALES = [4, 8, 16, 32]


def power_law(nu, count, length=2000):
    axis, size = np.arange(float(length)), {"curve": count}
    if nu < 0:
        return simulate.fgn(axis, nu + 1, size=size, rng=0)
    return simulate.fbm(axis, nu, size=size, rng=0)


def covers(fit, nu):
    return float(((fit.ci_low <= nu) & (nu <= fit.ci_high)).mean())


@pytest.mark.parametrize(("nu", "order"), [(0.5, 2), (1.5, 3), (2.5, 4)])
@pytest.mark.parametrize("scale", [1, 3, 8])
def test_the_fluctuation_is_the_literal_one(nu, order, scale):
    curve = power_law(nu, 1)[0]
    means = np.convolve(curve, np.ones(scale) / scale, "valid")
    weights = np.diff(np.eye(order + 1), order, axis=0)[0]
    starts = np.arange(0, len(means) - order * scale, 1 if scale % 2 else scale // 2)
    differences = means[starts[:, None] + scale * np.arange(order + 1)] @ weights
    expected = np.sqrt(2 * np.mean(differences**2) / np.sum(weights**2))
    fit = curve.smooth.scaling(scales=[scale])
    assert fit.order == order
    assert fit.fluctuation.item() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("nu", [-0.8, -0.5, -0.2, 0.3, 0.9, 1.5, 2.5])
def test_no_bias_and_honest_intervals(nu):
    fit = power_law(nu, 300).smooth.scaling("time", scales=SCALES)
    np.testing.assert_allclose(fit.smoothness.mean("curve"), nu, atol=0.02)
    assert 0.92 < covers(fit, nu) < 0.975
    assert fit.smooth.usable().mean() > 0.99


@pytest.mark.parametrize("nu", [-0.5, -0.2, 0.3, 2.5])
def test_half_the_samples_missing(nu):
    curves = power_law(nu, 300)
    kept = xr.DataArray(np.random.default_rng(1).random(2000) < 0.5, dims="time")
    fit = curves.where(kept).smooth.scaling("time", scales=SCALES)
    np.testing.assert_allclose(fit.smoothness.mean("curve"), nu, atol=0.03)
    assert 0.9 < covers(fit, nu) < 0.98


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("nu", [0.3, 1.5])
def test_every_design(design, nu):
    axis = 1000 * positions(design, 1000, np.random.default_rng(0))
    curves = simulate.fbm(axis, nu, size={"curve": 200}, rng=0)
    fit = curves.smooth.scaling("time", scales=SCALES[:3])
    np.testing.assert_allclose(fit.smoothness.mean("curve"), nu, atol=0.03)
    assert covers(fit, nu) > 0.9
    over_range = curves.smooth.estimate("time", scales=(4, 32))
    assert over_range.smoothness.mean() == pytest.approx(nu, abs=0.03)
    assert 0.9 < covers(over_range, nu) < 0.99
    assert over_range.smooth.usable().mean() > 0.97


def test_the_size_of_white_noise_allows_for_its_gaps():
    fit = with_gaps(3 * power_law(-0.5, 20), 0.3).smooth.scaling("time", scales=[4, 16])
    np.testing.assert_allclose(
        fit.fluctuation.mean("curve"), 3 * np.sqrt([2 / 4, 2 / 16]), rtol=0.05
    )
    assert fit.smooth.decode_flags().noise_like.mean() > 0.85


def test_means_need_no_allowance_at_the_finest_scale():
    means = power_law(0.3, 50, 16000).coarsen(time=16).mean()
    fit = means.smooth.scaling("time", sampling="mean")
    np.testing.assert_allclose(fit.smoothness.mean("curve")[:3], 0.3, atol=0.03)


def test_a_finite_memory_bends_the_slope():
    curves = simulate.matern(np.arange(4000.0), 1.5, length_scale=20, size={"curve": 40}, rng=0)
    slopes = curves.smooth.scaling("time", pool="curve").smoothness
    assert slopes.sel(scale=1) == pytest.approx(1.5, abs=0.07)
    assert slopes.sel(scale=256) == pytest.approx(-0.45, abs=0.15)
    assert curves.smooth.estimate("time", scales=(2, 256)).smooth.decode_flags().no_power_law.all()


def dated(count=5):
    curves = power_law(0.5, count, 1000).assign_attrs(units="K")
    return curves.assign_coords(time=pd.date_range("2001", periods=1000, freq="6h"))


def test_scales_are_in_the_axis_units_and_survive_a_file(tmp_path):
    fit = dated().smooth.scaling("time")
    np.testing.assert_array_equal(fit.scale, 0.25 * 2 ** np.arange(7))
    assert (fit.scale.units, fit.fluctuation.units) == ("d", "K")
    assert_same(dated().smooth.scaling("time", scales=fit.scale), fit)
    in_hours = dated().smooth.scaling("time", scales=["1D", "2D"], datetime_unit="h")
    assert_same(in_hours, fit.sel(scale=[1, 2]))
    np.testing.assert_array_equal(in_hours.scale, [24, 48])
    fit.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "fit.nc"), fit)


@pytest.mark.parametrize("pool", [None, "curve"])
def test_units_layout_and_chunks_do_not_matter(pool):
    curves = with_gaps(dated(), 0.1)
    fit = curves.smooth.scaling("time", pool=pool)
    lazy = curves.T[::-1].chunk(time=300, curve=2).smooth.scaling("time", pool=pool)
    assert lazy.smoothness.chunks is not None
    assert_same(lazy, fit)
    own = curves.time.broadcast_like(curves)
    assert_same(curves.smooth.scaling("time", pool=pool, coord=own), fit, 1e-7)
    tiny = (1e-100 * curves).smooth.scaling("time", pool=pool)
    assert_same(tiny.assign(fluctuation=1e100 * tiny.fluctuation), fit)
    both = xr.Dataset({"a": curves, "b": -curves}).smooth.scaling("time", pool=pool)
    assert_same(both.sel(variable="b"), fit)


@pytest.mark.parametrize("shared", [0, 0.5, 0.99])
def test_pooled_intervals_allow_for_curves_that_are_alike(shared):
    paths = simulate.fbm(np.arange(400.0), 0.6, size={"trial": 150, "curve": 13}, rng=0)
    curves = shared**0.5 * paths[:, 0] + (1 - shared) ** 0.5 * paths[:, 1:]
    fit = curves.smooth.scaling("time", scales=[2, 4, 8], pool="curve")
    assert 0.91 < covers(fit, 0.6) < 0.99
    over_range = curves.smooth.estimate("time", scales=(2, 16), pool="curve")
    assert 0.89 < covers(over_range, 0.6) < 0.995


def test_what_a_curve_cannot_show_is_flagged():
    curves = power_law(1.5, 4, 1000).copy()
    curves[0], curves[1] = 1.0, np.nan
    curves[2] += 1e4 * (curves.time > 500)
    fit = curves.smooth.scaling("time", scales=[0.1, 4, 1e30])
    flags = fit.smooth.decode_flags()
    assert flags.degenerate[0].all() and flags.too_few[1].all() and flags.dominated[2, 1]
    np.testing.assert_array_equal(flags.too_few[3], [True, False, True])
    np.testing.assert_array_equal(fit.smoothness[3].isnull(), [True, False, True])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scales": ("2D", "8D"), "dilations": (1, 4)}, "only one of them"),
        ({"scales": ("2D", "8D"), "method": "median"}, "does not use scales"),
        ({"scales": "2D"}, "the shortest and the longest"),
        ({"scales": ("8D", "2D")}, "increasing"),
        ({"scales": ("1h", "8D")}, "shows scales from 0.25 to 45.45 d"),
        ({"scales": ("2D", "1 year")}, "does not fit this axis"),
    ],
)
def test_bad_ranges_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        dated().smooth.estimate("time", **options)


def test_real_files(data_dir):
    for name, variable, expected in [
        ("tas.sresb1.giss_model_e_r.run1.atm.da.nc", "tas", -0.33),
        ("ahccd_1950-2013.nc", "tasmax", -0.34),
    ]:
        curves = xr.load_dataset(data_dir / name)[variable]
        fit = curves.smooth.estimate("time", scales=("16D", "256D"), cycles="year")
        assert fit.smoothness.median() == pytest.approx(expected, abs=0.07)
    core = pd.read_csv(data_dir / "edc3deuttemp2007.csv", index_col="Age").Deuterium.to_xarray()
    assert core.smooth.estimate(scales=(750, 25000)).smoothness == pytest.approx(0.54, abs=0.12)


@pytest.mark.parametrize("nu", [-0.5, 0.3, 1.9])
def test_curves_with_gaps_of_their_own_get_what_each_would_alone(nu):
    rng, curves = np.random.default_rng(2), power_law(nu, 14, 600)
    kept = rng.random(curves.shape) > np.linspace(0, 0.9, 14)[:, None]
    kept[2:6], kept[7] = kept[2], np.arange(600) % 2 == 0
    curves = curves.where(kept)
    for call in (
        lambda one: one.smooth.scaling("time"),
        lambda one: one.smooth.estimate("time", scales=(2, 32)),
    ):
        assert_same(call(curves), xr.concat(map(call, curves), "curve"), 1e-7)


@pytest.mark.parametrize(("nu", "missing"), [(0.1, 0.5), (0.3, 0.5), (1.5, 0.8), (2.5, 0.8)])
def test_intervals_cover_where_gaps_thin_out_the_finest_scales(nu, missing):
    """Rough points then look like means, and few short boxes are left for a smooth curve."""
    fit = with_gaps(power_law(nu, 200, 1500), missing).smooth.scaling("time", scales=[4, 8])
    known = fit.smoothness.notnull()
    assert (known == fit.stderr.notnull()).all()
    assert known.mean() > 0.8
    assert covers(fit, nu) / known.mean() > 0.85
