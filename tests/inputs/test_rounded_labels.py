"""Labels that were rounded are put back on their grid, and real unevenness stays."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xsmooth
from tests.samples import assert_same
from xsmooth.inputs.source import open_source

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
K = np.arange(512)
NOTE = "restored_positions"


def curves(positions, smoothness=1.5):
    scaled = (positions - positions.min()) / np.ptp(positions)
    return xsmooth.simulate.fbm(scaled, smoothness, size={"curve": 4}, rng=0).drop_vars("time")


def read(labels):
    """The distances from the first sample that the library works with, and its notes."""
    source = open_source(xr.DataArray(np.zeros(len(labels)), {"x": labels}), "x")
    axis = source.reader.axis
    positions = np.arange(len(labels)) if axis.positions is None else axis.positions
    return positions * axis.step, source.notes


CURVED = 868 + 1.66 * K + 2e-4 * K**2
GRIDS = {
    "whole nm": (868 + 1.76 * K, 0),
    "just over the quantum": (400.3 + 1.13 * K, 0),
    "a short repeat": (400 + 1.6 * K, 0),
    "halves": (400 + 2.5 * K, 0),
    "rare short steps": (400 + 3.985 * K, 0),
    "decimal years": (1950 + K / 12, 2),
    "descending": (4000 - 1.9285 * K, 1),
    "curved": (CURVED, 0),
    "cubic": (340 + 1.5 * K - 3e-4 * K**2 - 1e-7 * K**3, 1),
    "Raman shifts": (1e7 / 532 - 1e7 / (540 + 0.05 * K), 2),
    "a band cut out": (np.delete(868 + 1.76 * K, np.s_[200:290]), 0),
    "some channels dropped": (np.delete(400 + 3.27 * K, [7, 50, 51, 130, 300, 420]), 0),
    "two detectors": (np.r_[350 + 1.43 * K[:300], 781 + 3.77 * K[:212]], 1),
}


@pytest.mark.parametrize("name", GRIDS)
def test_rounded_grids_read_as_the_true_ones(name):
    true, decimals = GRIDS[name]
    array = curves(true)
    expected = array.assign_coords(time=true).smooth.estimate("time")
    fit = array.assign_coords(time=true.round(decimals)).smooth.estimate("time")
    np.testing.assert_allclose(fit.smoothness, expected.smoothness, atol=0.02)
    assert NOTE in fit.attrs and NOTE not in expected.attrs


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    st.integers(0, 10**6), st.sampled_from([1e-3, 1.0, 37.0]), st.sampled_from([np.round, np.floor])
)
def test_any_step_in_any_unit(seed, unit, rounder):
    rng = np.random.default_rng(seed)
    true = rng.uniform(0, 1000) + (rng.integers(1, 30) + rng.uniform(0.55, 0.65)) * K[:200]
    found, _ = read(rounder(true) * unit)
    np.testing.assert_allclose(found / unit, true - true[0], atol=0.25)


@pytest.mark.parametrize("name", ["whole nm", "curved", "decimal years", "rare short steps"])
@pytest.mark.parametrize("layout", ["lazy", "per curve", "both"])
def test_rounded_labels_that_travel_with_the_values(name, layout):
    true, decimals = GRIDS[name]
    array, labels = curves(true), xr.DataArray(true.round(decimals), dims="time")
    expected = array.smooth.estimate("time", coord=labels)
    own = labels if layout == "lazy" else labels + xr.DataArray([0, 1, 2, 3], dims="curve")
    own = own if layout == "per curve" else own.chunk(time=100)
    fit = array.smooth.estimate("time", coord=own)
    assert_same(fit[["smoothness"]], expected[["smoothness"]], 2e-3)
    assert (NOTE in fit.attrs) == (layout == "per curve")
    same = array.smooth.interp(time=own.compute().rename(time="new"), coord=own)
    np.testing.assert_allclose(same, array, atol=1e-9)


RNG = np.random.default_rng(0)
UNEVEN = {
    "weekdays": pd.bdate_range("2001", periods=400),
    "weekdays as numbers": np.flatnonzero(K % 7 < 5),
    "a week of six days": pd.bdate_range("2001", periods=400, freq="C", weekmask="1111110"),
    "three days a week": pd.bdate_range("2001", periods=400, freq="C", weekmask="1010100"),
    "one hour left out each day": pd.date_range("2001", periods=512, freq="h")[K % 24 > 0],
    "no leap days": (days := pd.date_range("1970", "1999"))[days.strftime("%m%d") != "0229"],
    "months": pd.date_range("2001", periods=100, freq="MS"),
    "months as days": np.tile([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], 9).cumsum(),
    "every eighth day of each year": (np.arange(0, 365, 8) + 365 * K[:9, None]).ravel(),
    "one gap": np.delete(K, 200),
    "two gaps": np.delete(K, [170, 340]),
    "random gaps": np.flatnonzero(RNG.random(512) > 0.2),
    "jitter": (2 + 0.3 * RNG.random(512)).cumsum().round(1),
    "squares": K**2,
    "geometric": np.geomspace(1, 1.5, 512),
}


@pytest.mark.parametrize("name", UNEVEN)
def test_real_unevenness_stays(name):
    labels = UNEVEN[name]
    found, notes = read(labels)
    given = labels - labels[0]
    expected = given.total_seconds() if isinstance(labels, pd.Index) else given
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    assert not notes


def test_random_gaps_are_not_taken_for_rounding():
    rng, restored, warned = np.random.default_rng(1), 0, 0
    for _ in range(400):
        count, share = rng.choice([24, 40, 100, 500]), rng.choice([0.01, 0.05, 0.2, 0.4])
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            restored += bool(read(np.flatnonzero(rng.random(count) > share))[1])
        warned += bool(said)
    assert restored == 0 and warned <= 4


@pytest.mark.parametrize("steps", [[1, 2], [1, 1, 2], [1, 2, 2], [1] * 9 + [2], [2, 3]])
def test_labels_that_could_be_either_get_a_warning(steps):
    labels = np.tile(steps, 60).cumsum()
    with pytest.warns(UserWarning, match=r"rounded.*assign_coords.*reindex") as said:
        found, notes = read(labels)
    np.testing.assert_allclose(found, labels - labels[0])
    assert not notes and said[0].filename == __file__


@pytest.mark.parametrize("minutes", [60, 10])
@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_float32_times_however_they_come(tmp_path, minutes, calendar):
    array = curves(K, 2.5)
    holed = array.where(K % 37 != 5)
    edges = np.float32(40000 + np.arange(513) * minutes / 1440)
    attrs = {"units": "days since 1900-01-01", "calendar": calendar}
    times = {
        "time": ("time", edges[:-1], attrs | {"bounds": "limits"}),
        "limits": (("time", "side"), np.c_[edges[:-1], edges[1:]]),
        "line": ("time", edges[:-1], attrs),
        "own": (array.dims, np.tile(edges[:-1], (4, 1)), attrs),
    }
    xr.Dataset({"v": holed}, times).to_netcdf(tmp_path / "a.nc")
    expected = holed.smooth.estimate("time").smoothness
    for chunks in (None, {"time": 200}):
        with xr.open_dataset(tmp_path / "a.nc", chunks=chunks) as file:
            for name in ("time", "line", "own"):
                fit = file.v.smooth.estimate("time", coord=name)
                np.testing.assert_allclose(fit.smoothness, expected, atol=2e-3, err_msg=name)
            means = file[["v", "limits"]].smooth.estimate("time", sampling="mean").smoothness[0]
            wanted = holed.smooth.estimate("time", sampling="mean").smoothness
            np.testing.assert_allclose(means, wanted, atol=2e-3)


@pytest.mark.parametrize("scale", [np.float32(0.1), 0.7])
def test_a_packed_coordinate(tmp_path, scale):
    array = curves(K, 2.5)
    packing = {"time": {"dtype": "i2", "scale_factor": scale, "add_offset": type(scale)(900)}}
    with warnings.catch_warnings(action="ignore"):  # xarray misses a fill value
        array.assign_coords(time=868 + 1.2345 * K).to_netcdf(tmp_path / "a.nc", encoding=packing)
    fit = xr.load_dataarray(tmp_path / "a.nc").smooth.estimate("time")
    assert_same(fit, array.smooth.estimate("time"))


def test_times_rounded_to_seconds():
    times = np.datetime64("2020-01-01") + np.round(2.37 * K).astype("m8[s]")
    array = curves(K)
    assert_same(
        array.assign_coords(time=times).smooth.estimate("time"), array.smooth.estimate("time")
    )


def test_targets_on_a_restored_grid():
    true = 868.3 + 1.76 * K
    wave = xr.DataArray(np.sin(true / 20), {"x": true.round()})
    np.testing.assert_allclose(wave.smooth.interp(x=wave.x[5:50], smoothness=3), wave[5:50])
    fine = np.arange(870, 1700, 0.5)
    np.testing.assert_allclose(
        wave.smooth.interp(x=fine, smoothness=3), np.sin(fine / 20), atol=2e-3
    )
    assert wave.smooth.interp(x=[868, 868.1, 900.5], smoothness=3).notnull().all()
    slopes = wave.smooth.divided_differences(order=1)
    np.testing.assert_allclose(slopes, np.diff(wave) / 1.76, rtol=1e-3)
    assert NOTE in slopes.attrs


def test_a_real_spectrometer_with_whole_nanometres(data_dir):
    table = pd.read_csv(data_dir / "Incombustible_Material_NIR.csv").iloc[:, 2:]
    spectra = xr.DataArray(table.to_numpy(), {"nm": table.columns.astype(int)}, ("sample", "nm"))
    fit = spectra.sel(nm=slice(950, 1600)).smooth.estimate("nm")
    assert float(fit.smoothness.median()) == pytest.approx(1.9, abs=0.1)
    assert "smooth grid" in fit.attrs[NOTE] and NOTE in spectra.smooth.estimate("nm").attrs


def test_three_real_detectors_once_their_overlaps_are_cut(data_dir):
    table = np.loadtxt(data_dir / "ACPL_D2_P1_T_1_000.sig", skiprows=25, encoding="latin1")
    found, notes = read(table[np.r_[0:512, 523:767, 769:1024], 0])
    assert NOTE in notes
    assert np.abs(np.diff(found[:512], 2)).max() < 0.01  # the labels' own change by 0.1


@pytest.mark.parametrize("length", [100, 1000])
def test_a_day_left_out_each_month_is_a_gap(length):
    days = pd.date_range("2000", periods=length)
    line = xr.DataArray(9.0 * np.arange(length), {"time": days})
    kept = line.where(line.time.dt.day != 8).dropna("time")
    np.testing.assert_allclose(kept.smooth.interp(time=days, smoothness=0.5), line)
