"""Files that are larger than a block are read in parts, with the same values."""

import dask
import numpy as np
import pytest
import xarray as xr

from tests.samples import peak_of
from xsmooth.execution.blocks import arrange

STORAGE = {
    "plain": {},
    "packed": {"dtype": "i2", "scale_factor": 0.01, "add_offset": 1.0, "_FillValue": -32768},
    "compressed": {"zlib": True, "chunksizes": (100, 12, 10)},
}
SELECTIONS = {
    "all": {},
    "period": {"time": slice(30, 170)},
    "flipped": {"y": slice(None, None, -1), "time": slice(None, None, 2)},
    "one column": {"x": 3},
}


@pytest.fixture(scope="module", params=STORAGE)
def files(request, tmp_path_factory):
    values = np.random.default_rng(0).normal(size=(200, 12, 10)).cumsum(axis=0)
    values[values > 25] = np.nan
    cube = xr.DataArray(values, {"time": np.arange(200)}, ("time", "y", "x"), "v")
    paths = [tmp_path_factory.mktemp("cube") / f"{i}.nc" for i in range(2)]
    for path, part in zip(paths, (cube[:100], cube[100:]), strict=True):
        part.to_netcdf(path, encoding={"v": STORAGE[request.param]})
    with xr.open_mfdataset(paths) as dataset:
        yield dataset.v


@pytest.mark.parametrize("selection", SELECTIONS)
def test_parts_hold_the_same_values(files, selection):
    cube = files.isel(SELECTIONS[selection])
    others = cube.dims[1:]
    largest = np.prod(cube.data.chunksize)
    with dask.config.set({"array.chunk-size": int(largest * 8 // 4)}):
        parts = arrange(cube, others, "time")
    assert np.prod(parts.chunksize) <= largest / 3
    # A compressed map is unpacked whole, so it must not be cut.
    assert (parts.numblocks[0] > 1) == cube.encoding["contiguous"]
    np.testing.assert_array_equal(parts, cube.transpose(*others, "time"))


@pytest.mark.parametrize("step", [lambda v: v - 1, lambda v: v[[1, 5, 150]], lambda v: v.compute()])
def test_other_graphs_are_left_alone(files, step):
    cube = step(files).chunk()
    with dask.config.set({"array.chunk-size": 200}):
        assert arrange(cube, ["time", "y"], "x").name == cube.data.name


def test_one_large_file_is_never_held(tmp_path):
    values = np.random.default_rng(0).random((500, 40, 400))
    xr.DataArray(values, dims=("time", "y", "x"), name="v").to_netcdf(tmp_path / "cube.nc")
    with (
        dask.config.set({"array.chunk-size": "4MB", "scheduler": "sync"}),
        xr.open_mfdataset([tmp_path / "cube.nc"]) as dataset,
    ):
        expected = dataset.v[:, 7].compute().smooth.estimate("time")
        found, peak = peak_of(dataset.v.smooth.estimate("time").compute)
    xr.testing.assert_allclose(found.isel(y=7), expected)
    assert peak < values.nbytes / 2
