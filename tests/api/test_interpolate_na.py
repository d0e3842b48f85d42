from itertools import pairwise

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xsmooth import estimate, interp, interpolate_na
from xsmooth.simulate import fbm


@pytest.fixture(scope="module")
def gappy():
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.integers(1, 4, 150))
    curves = fbm(t, 1.6, size={"station": 5}, rng=rng).T.rename("level")
    curves = curves.where(rng.random(curves.shape) > 0.35).assign_coords(station=list("abcde"))
    curves[:3, 0] = curves[-3:, 0] = curves[:, 4] = np.nan
    return curves.drop_attrs().assign_attrs(units="m")


@pytest.mark.parametrize("method", ["kriging", "lagrange"])
def test_gaps_get_what_interp_gives_and_the_rest_is_untouched(gappy, method):
    before = gappy.copy()
    filled = interpolate_na(gappy, "time", method=method)
    xr.testing.assert_identical(gappy, before)
    xr.testing.assert_identical(filled.where(gappy.notnull()), gappy)
    xr.testing.assert_allclose(filled, interp(gappy, time=gappy.time, method=method))
    xr.testing.assert_equal(filled.isnull(), gappy.interpolate_na("time").isnull())


def test_ends_and_standard_errors(gappy):
    filled, errors = interpolate_na(gappy, "time", extrapolate=True, return_stderr=True)
    assert filled[:, :4].notnull().all()
    assert filled[:, 4].isnull().all() and errors[:, 4].isnull().all()
    xr.testing.assert_equal(errors == 0, gappy.notnull())
    filled, errors = interpolate_na(gappy, "time", limit=1, return_stderr=True)
    xr.testing.assert_equal(errors.isnull(), filled.isnull())


@pytest.mark.parametrize(
    "options",
    [
        {"limit": 1},
        {"limit": 2},
        {"max_gap": 4},
        {"max_gap": 6, "limit": 2},
        {"use_coordinate": False},
    ],
)
def test_limits_are_xarrays(gappy, options):
    found = interpolate_na(gappy, "time", smoothness=0.5, **options)
    for name in gappy.station.values:
        curve = gappy.sel(station=name).to_series()
        valid = curve.dropna().index.to_numpy()
        expected = gappy.sel(station=name).interpolate_na(
            "time", **{k: v for k, v in options.items() if k != "max_gap"}
        )
        for start, stop in pairwise(valid):
            if stop - start > options.get("max_gap", np.inf):
                expected.loc[start + 1 : stop - 1] = np.nan
        xr.testing.assert_allclose(found.sel(station=name), expected)


def test_limits_at_the_ends_count_from_the_samples():
    data = xr.DataArray([np.nan, np.nan, 1, 1, np.nan, np.nan, np.nan], dims="x")
    filled = interpolate_na(data, limit=1, extrapolate=True)
    assert filled.notnull().values.tolist() == [0, 1, 1, 1, 1, 0, 0]
    filled = interpolate_na(data, max_gap=2, extrapolate=True)
    assert filled.notnull().values.tolist() == [1, 1, 1, 1, 0, 0, 0]


@pytest.mark.parametrize("gap", ["4D", pd.Timedelta(hours=96), np.timedelta64(4, "D")])
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_max_gap_along_time(gappy, gap, calendar):
    days = xr.date_range("2001-01-01", periods=500, calendar=calendar)[gappy.time.values]
    found = interpolate_na(gappy.assign_coords(time=days), "time", max_gap=gap)
    np.testing.assert_allclose(found, interpolate_na(gappy, "time", max_gap=4))
    for bad in (4, "4"):
        with pytest.raises(ValueError, match="duration"):
            interpolate_na(gappy.assign_coords(time=days), "time", max_gap=bad)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_max_gap_allows_for_rounded_labels(dtype):
    data = xr.DataArray(
        np.tile([1, np.nan, np.nan], 30)[:-2], {"x": (0.1 * np.arange(88)).astype(dtype)}
    )
    assert interpolate_na(data, max_gap=0.3).notnull().all()


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("lazy", [False, True])
def test_the_order_and_samples_without_a_position_are_kept(gappy, own, lazy):
    z = gappy.time.astype(float).where(gappy.time != gappy.time[40])
    data = gappy.assign_coords(z=z.broadcast_like(gappy) if own else z)
    options = {"limit": 2, "max_gap": 9, "return_stderr": True}
    expected = interpolate_na(gappy.drop_isel(time=40), "time", **options)
    order = np.random.default_rng(1).permutation(150)
    data = data.isel(time=order)
    data = data.chunk(time=30, station=2) if lazy else data
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        found = interpolate_na(data, "time", use_coordinate="z", **options)
    xr.testing.assert_identical(found[0].where(data.notnull()), data)
    for part, wanted in zip(found, expected, strict=True):
        xr.testing.assert_allclose(part.drop_vars("z").sel(time=wanted.time), wanted)
    np.testing.assert_array_equal(found[0].sel(time=gappy.time[40]), gappy[40])


def test_descending(gappy):
    found = interpolate_na(gappy[::-1], "time")
    xr.testing.assert_identical(found, interpolate_na(gappy, "time")[::-1])


def test_infinity_and_undecoded_fill_values_are_gaps():
    data = xr.DataArray([1, np.inf, 3, np.inf], dims="x")
    np.testing.assert_array_equal(interpolate_na(data), [1, 2, 3, np.nan])
    raw = xr.DataArray(np.int16([1, -99, 2, -99]), dims="x", attrs={"_FillValue": -99, "a": 1})
    filled = interpolate_na(raw)
    np.testing.assert_array_equal(filled, [1, 1.5, 2, np.nan])
    assert filled.attrs == {"a": 1}
    assert interpolate_na(raw, keep_attrs=False).attrs == {}


def test_a_filled_peak_survives_a_packed_file(tmp_path):
    x = np.linspace(0, 3, 60)
    wave = xr.DataArray(np.sin(x), {"x": x}, name="w", attrs={"valid_range": [-32000, 32767]})
    packing = {"dtype": "int16", "scale_factor": 0.98 / 32767, "_FillValue": -32768}
    wave.where(wave < 0.98).to_netcdf(tmp_path / "in.nc", encoding={"w": packing})
    with xr.open_dataarray(tmp_path / "in.nc") as packed:
        filled = interpolate_na(packed, smoothness=2.5)
    filled.to_netcdf(tmp_path / "out.nc")
    assert "valid_range" not in filled.attrs
    np.testing.assert_allclose(xr.load_dataarray(tmp_path / "out.nc"), wave, atol=2e-3)


def test_noise_is_allowed_for_in_the_gaps_only():
    clean = fbm(600, 1.5, size={"curve": 6}, rng=0)
    noisy = clean + 0.01 * np.random.default_rng(0).normal(size=clean.shape)
    noisy = noisy.where(xr.DataArray(np.arange(600) % 7 != 3, dims="time"))
    noisy[0, 5:] = np.nan
    fit = estimate(noisy, "time", method="likelihood", noise=True)
    filled, errors = interpolate_na(noisy, "time", smoothness=fit, return_stderr=True)
    xr.testing.assert_equal(filled.where(noisy.notnull()), noisy)
    assert (filled - clean)[1:, 3::7].std() < 0.003
    np.testing.assert_array_equal(errors[1:, 0], fit.noise_std[1:])
    assert filled[0, 3] == pytest.approx(noisy[0, [2, 4]].mean())


def test_shapes_at_the_edge(gappy):
    for data in (gappy[:, :0], gappy[:, :0].chunk(), gappy[5:6], gappy.astype("f4")[5:6].chunk()):
        xr.testing.assert_identical(interpolate_na(data, "time").compute(), data.compute())
        assert interpolate_na(data, "time").dtype == data.dtype
    stacked = gappy.expand_dims(run=[1, 2]).stack(cell=["run", "station"])
    filled = interpolate_na(stacked, "time").unstack().sel(run=2, drop=True)
    xr.testing.assert_allclose(filled, interpolate_na(gappy, "time"))


def test_a_real_cube_with_a_missing_step(data_dir):
    with xr.open_dataset(data_dir / "Tstorm.cdf") as ds:
        filled = interpolate_na(ds.t, ds.t.dims[0])
    assert filled.dtype == np.float32
    assert (filled.isnull().sum(filled.dims[1:]) == 224).all()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({}, ValueError, "pass dim="),
        ({"dim": "day"}, ValueError, "not a dimension"),
        ({"dim": "time", "limit": 0}, ValueError, "limit"),
        ({"dim": "time", "max_gap": "3D"}, TypeError, "pass a number"),
        ({"dim": "time", "max_gap": -1}, ValueError, "negative"),
        ({"dim": "time", "coord": "time", "use_coordinate": False}, ValueError, "only one"),
    ],
)
def test_bad_calls(gappy, arguments, error, message):
    with pytest.raises(error, match=message):
        interpolate_na(gappy, **arguments)
