import dask
import dask.array
import numpy as np
import pytest
import xarray as xr

import xsmooth
from tests.samples import assert_same, mixed, paths, with_gaps


class CountingScheduler:
    calls = 0

    def __call__(self, graph, keys, **options):
        self.calls += 1
        return dask.get(graph, keys, **options)


CALLS = {
    "default": lambda a: a.smooth.estimate("time"),
    "means": lambda a: a.smooth.estimate("time", sampling="mean", max_derivatives=2),
    "median": lambda a: a.smooth.estimate("time", method="median"),
    "own positions": lambda a: a.smooth.estimate("time", coord=a.fillna(0) * 0 + a.time),
    "pool": lambda a: a.smooth.estimate("time", pool="curve"),
    "local": lambda a: a.smooth.local("time", window=100),
    "local pool": lambda a: a.smooth.local("time", window=100, pool="curve"),
    "dataset": lambda a: xr.Dataset({"a": a, "b": a[0]}).smooth.estimate("time"),
    "flags": lambda a: a.smooth.estimate("time").smooth.decode_flags(),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize("chunks", [{"curve": 5}, {"time": 170}, {"time": 1, "curve": 13}])
def test_lazy_and_equal_to_the_result_in_memory(call, chunks):
    array = with_gaps(mixed(400), 0.002).T
    scheduler = CountingScheduler()
    with dask.config.set(scheduler=scheduler):
        lazy = call(array.chunk(chunks))
        assert scheduler.calls == 0
        assert all(variable.chunks is not None for variable in lazy.values())
        assert_same(lazy, call(array))
        assert scheduler.calls == 1


@pytest.mark.parametrize("count", [1, 20])
def test_uneven_axis_in_chunks(count):
    array = paths(1.5, 3500, count, "random")
    for variant in (array, with_gaps(array), array.isel(time=slice(None, None, -1))):
        assert_same(
            variant.chunk(time=365).smooth.estimate("time"), variant.smooth.estimate("time")
        )


def test_near_coincident_positions_in_chunks():
    steps = np.ones(2500)
    steps[[600, 1300]] = 1e-6
    array = xsmooth.simulate.fbm(steps.cumsum(), 0.5, size={"curve": 4}, rng=0)
    lazy = array.chunk(time=1100).smooth.estimate("time")
    assert_same(lazy, array.smooth.estimate("time"), 1e-3)


def test_one_curve_many_chunks_and_empty_chunks():
    curve = paths(n=6000, count=1)[0]
    expected = curve.smooth.estimate()
    assert_same(curve.chunk(time=160).smooth.estimate(), expected)
    assert_same(curve.chunk(time=(0, 3000, 0, 2999, 1, 0)).smooth.estimate(), expected)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("chunks", [None, {"time": 200}])
def test_no_curves(call, chunks):
    array = paths(n=400).expand_dims(station=0, axis=1)
    result = CALLS[call](array if chunks is None else array.chunk(chunks)).compute()
    assert result.sizes["station"] == 0


def test_each_chunk_is_read_once_and_tasks_grow_linearly():
    reads = []

    def read(block):
        reads.append(block.shape)
        return block

    def lazy(chunks):
        array = paths(n=200 * chunks, count=2).chunk(time=200)
        array.data = array.data.map_blocks(read, meta=np.empty((0, 0)))
        return array.smooth.estimate("time")

    lazy(20).compute(scheduler="sync")
    assert reads == [(2, 200)] * 20
    tasks = [len(dict(lazy(chunks).__dask_graph__())) for chunks in (20, 40, 80)]
    assert tasks[2] - tasks[1] == 2 * (tasks[1] - tasks[0])


def test_whole_curve_methods_rechunk_to_bounded_blocks():
    cube = xr.DataArray(
        dask.array.zeros((36500, 180, 360), chunks=(365, -1, -1)), dims=("t", "y", "x")
    )
    with dask.config.set({"array.chunk-size": "64MiB"}):
        blocks = cube.smooth.estimate("t", method="median").smoothness.data
    assert np.prod(blocks.chunksize) * 36500 * 8 <= 1.25 * 2**26


def test_bad_calls_raise_before_any_compute():
    scheduler = CountingScheduler()
    array = paths().chunk(time=50)
    with dask.config.set(scheduler=scheduler), pytest.raises(ValueError, match="repeats"):
        array.assign_coords(time=np.arange(200) // 2).smooth.estimate("time")
    assert scheduler.calls == 0


def test_many_threads():
    array = with_gaps(paths(n=400, count=256), 0.001)
    lazy = array.chunk(curve=4, time=200).smooth.estimate("time")
    assert_same(lazy.compute(scheduler="threads", num_workers=32), array.smooth.estimate("time"))


def test_options_and_positions_keep_graphs_apart():
    array = paths(n=400).chunk(time=200)
    variants = [
        (array, {}),
        (array, {"dilations": (1, 2)}),
        (array, {"method": "median"}),
        (array, {"method": "median", "p": 1}),
        (array.assign_coords(time=array.time**2), {}),
        (array.assign_coords(time=array.time**3), {}),
    ]
    together = dask.compute(*(a.smooth.estimate("time", **options) for a, options in variants))
    for fit, (a, options) in zip(together, variants, strict=True):
        assert_same(fit, a.compute().smooth.estimate("time", **options))
