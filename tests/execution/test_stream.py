"""Curves that cannot be regrouped are summarised chunk by chunk, with the same result."""

import shutil

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.samples import assert_same, mixed, paths, with_gaps

#: With chunks this small, a curve of a few hundred samples is too long to hold whole.
TINY = {"array.chunk-size": "16KiB", "scheduler": "sync"}
CURVES = mixed(500)[::3]


def is_streamed(fit):
    return any("xsmooth-summarise" in str(key) for key in fit.smoothness.data.dask)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    cuts=st.lists(st.integers(0, 500), min_size=1, max_size=6),
    across=st.integers(1, 8),
    missing=st.sampled_from([0, 0.01, 0.4]),
    hole=st.tuples(st.integers(0, 500), st.integers(0, 300)),
    streamed=st.booleans(),
)
def test_any_chunks_give_the_result_in_memory(cuts, across, missing, hole, streamed):
    array = with_gaps(CURVES, missing)
    array[::2, hole[0] : sum(hole)] = np.nan
    array[1] += 50 * array[1].std() * (array.time > 0.5)
    chunks = {"time": tuple(np.diff([0, *sorted(cuts), 500])), "curve": across}
    with dask.config.set(TINY if streamed else {}):
        lazy = array.chunk(chunks).smooth.estimate("time", max_derivatives=2)
        assert is_streamed(lazy) == streamed
        assert_same(lazy, array.smooth.estimate("time", max_derivatives=2))


def test_many_chunks_are_each_read_once():
    reads = []

    def read(block):
        reads.append(block.shape)
        return block

    array = paths(n=8000, count=2)
    lazy = array.chunk(time=200)
    lazy.data = lazy.data.map_blocks(read, meta=np.empty((0, 0)))
    with dask.config.set(TINY):
        assert_same(lazy.smooth.estimate("time"), array.smooth.estimate("time"))
    assert reads == [(2, 200)] * 40


def test_a_cube_is_streamed_where_scratch_space_would_not_hold_it(monkeypatch):
    cube = xr.DataArray(dask.array.zeros((3650, 10**5), chunks=(365, -1)), dims=("time", "cell"))
    usage = shutil.disk_usage(".")
    for free, expected in ((10 * cube.nbytes, False), (cube.nbytes, True)):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, free=free: usage._replace(free=free))
        assert is_streamed(cube.smooth.estimate("time")) == expected


@pytest.mark.parametrize("case", ["wide means", "near duplicates"])
def test_what_needs_whole_curves_is_never_streamed(case):
    array, options = CURVES, {"sampling": "mean", "dilations": (4, 16)}
    if case == "near duplicates":
        steps = np.where(np.arange(500) % 100 == 50, 1e-4, 1)
        array, options = CURVES.assign_coords(time=steps.cumsum()), {}
    with dask.config.set(TINY):
        lazy = array.chunk(time=200).smooth.estimate("time", **options)
        assert_same(lazy, array.smooth.estimate("time", **options))
