"""No verb holds a cube of yearly maps in memory on its way to a file."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback
from dask.sizeof import sizeof

import xsmooth

VERBS = {
    "estimate": {},
    "estimate, auto": {"method": "auto"},
    "estimate, pooled": {"pool": "x"},
    "local": {"window": 365},
    "scaling": {},
    "variations": {},
    "divided_differences": {"order": 1},
    "anomalies": {},
    "denoise": {},
    "denoise, pooled": {"pool": ...},
    "differentiate": {},
    "noise_level": {},
    "noise_level, pooled": {"pool": "x"},
    "outliers": {},
    "interpolate_na": {},
    "interpolate_na, with errors": {"return_stderr": True},
    "interp": {"time": pd.date_range("2001-01-01T12", periods=600)},
    "integrate": {"datetime_unit": "D"},
}


@pytest.fixture(scope="module")
def cube():
    """Ten chunks of whole maps. Most cells are land, which takes memory but little time."""
    rng = np.random.default_rng(0)
    values = np.full((730, 40, 30), np.nan, np.float32)
    values[:, ::13, :2] = rng.normal(size=(730, 4, 2)).cumsum(axis=0)
    values[100:103, 0] = np.nan
    time = pd.date_range("2001", periods=730)
    return xr.DataArray(values, {"time": time}, ("time", "y", "x"), "tas")


def apply(name, array):
    verb, options = getattr(xsmooth, name.partition(",")[0]), VERBS[name]
    result = verb(array, **options) if name == "interp" else verb(array, "time", **options)
    if isinstance(result, tuple):
        return xr.Dataset(dict(zip(("value", "error"), result, strict=True)))
    return result if isinstance(result, xr.Dataset) else result.to_dataset(name="value")


@pytest.mark.parametrize("name", VERBS)
def test_the_scheduler_holds_a_small_part_of_the_cube(cube, tmp_path, name):
    held = []

    def weigh(key, result, graph, state, worker):
        arrays = (value for value in state["cache"].values() if isinstance(value, np.ndarray))
        held.append(sum(map(sizeof, arrays)))

    cube.to_netcdf(tmp_path / "cube.nc")
    with (
        dask.config.set({"array.chunk-size": cube.nbytes // 10, "scheduler": "sync"}),
        xr.open_dataarray(tmp_path / "cube.nc", chunks={"time": 73}) as lazy,
        Callback(posttask=weigh),
    ):
        apply(name, lazy).to_netcdf(tmp_path / "result.nc")
    assert 0 < max(held) < 0.4 * cube.nbytes
    written = xr.load_dataset(tmp_path / "result.nc", decode_timedelta=False)
    for variable, expected in apply(name, cube).items():
        np.testing.assert_allclose(written[variable], expected, rtol=1e-4, atol=1e-5)
