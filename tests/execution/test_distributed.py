"""On a real cluster of worker processes, which need nothing but the install."""

import io
import os
import signal

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.diagnostics import ProgressBar
from distributed import Client, Event, LocalCluster

from tests.samples import assert_same

pytestmark = pytest.mark.filterwarnings("ignore:.*(Consolidated|specification)")


@pytest.fixture(scope="module")
def cube():
    rng = np.random.default_rng(0)
    time = pd.date_range("2001", "2006-12-31")
    values = (280 + rng.normal(size=(len(time), 6, 8)).cumsum(axis=0)).astype("f4")
    values[:, 0] = np.nan
    values[300:500, 1, 2] = np.nan
    return xr.DataArray(values, {"time": time, "lat": np.arange(6)}, ("time", "lat", "lon"), "tas")


@pytest.fixture(scope="module")
def files(cube, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cube")
    for year, part in cube.groupby("time.year"):
        part.to_netcdf(folder / f"{year}.nc")
    cube.chunk(time=400, lat=3).to_zarr(folder / "cube.zarr")
    return folder


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "5 minutes"}),
        LocalCluster(host="127.0.0.1", processes=True, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_netcdf_and_zarr_in_and_out(client, cube, files, tmp_path):
    expected = cube.smooth.estimate("time")
    with client.as_current(), xr.open_mfdataset(str(files / "*.nc")) as yearly:
        yearly.tas.smooth.estimate("time").to_netcdf(tmp_path / "fit.nc")
        stored = xr.open_zarr(files / "cube.zarr").tas
        stored.smooth.estimate("time").to_zarr(tmp_path / "fit.zarr")
        local = stored.smooth.local("time", window="365D", pool="lon").compute()
    assert_same(xr.load_dataset(tmp_path / "fit.nc"), expected)
    assert_same(xr.open_zarr(tmp_path / "fit.zarr"), expected)
    assert_same(local, cube.smooth.local("time", window="365D", pool="lon"))
    assert any("xsmooth" in str(entry) for entry in client.cluster.scheduler.transition_log)


@pytest.mark.parametrize(
    ("verb", "options", "rechunking"),
    [("estimate", {"method": "auto"}, "p2p"), ("denoise", {}, "tasks")],
)
def test_killing_a_worker_midway(client, cube, files, verb, options, rechunking):
    """A small version of `benchmarks/scale.py killed`, with both ways to regroup the cube."""
    reached, killed = f"{verb} reached", f"{verb} killed"

    def hold(block, block_id=None):
        if block_id[0] == 3:
            Event(reached).set()
            Event(killed).wait(60)
        return block

    stored = xr.open_zarr(files / "cube.zarr").tas
    stored.data = stored.data.map_blocks(hold, meta=stored.data._meta)
    expected = getattr(cube.smooth, verb)("time", **options)
    client.wait_for_workers(2)
    settings = {"array.chunk-size": cube.nbytes // 8, "array.rechunk.method": rechunking}
    with dask.config.set(settings, scheduler=client):
        lazy = getattr(stored.smooth, verb)("time", **options)
    layers = lazy.__dask_graph__().layers
    assert any("p2p" in name for name in layers) == (rechunking == "p2p")
    future = client.compute(lazy)
    assert Event(reached, client).wait(120)
    running = client.processing()
    victim = max(running, key=lambda worker: len(running[worker]))
    assert running[victim]
    os.kill(client.run(os.getpid, workers=[victim])[victim], signal.SIGKILL)
    Event(killed, client).set()
    xr.testing.assert_allclose(future.result(timeout=180), expected, rtol=1e-5, atol=1e-6)


def test_workers_with_little_memory_spill_instead_of_buffering(client, files, monkeypatch):
    stored = xr.open_zarr(files / "cube.zarr").tas
    for limit, buffers in ((750e6, False), (4e9, True)):
        about = {"workers": {"any": {"memory_limit": limit, "nthreads": 1}}}
        monkeypatch.setattr(client, "scheduler_info", lambda about=about: about)
        with dask.config.set({"array.chunk-size": stored.nbytes // 8}, scheduler=client):
            layers = stored.smooth.anomalies("time").__dask_graph__().layers
        assert any("p2p" in name for name in layers) == buffers


def test_progress_bar(files):
    out = io.StringIO()
    with xr.open_mfdataset(str(files / "*.nc")) as yearly, ProgressBar(out=out, dt=0.001):
        yearly.tas.smooth.estimate("time").compute(scheduler="threads")
    assert "100% Completed" in out.getvalue()
