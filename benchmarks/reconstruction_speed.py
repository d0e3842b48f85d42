"""The time of `interp` and `interpolate_na` beside xarray's, and memory against length.

Run ``python -m benchmarks.reconstruction_speed``.
"""

from __future__ import annotations

import argparse
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import xsmooth
from benchmarks.tables import print_table
from benchmarks.timing import best_times
from tests.designs import positions
from xsmooth import integrate, interp, interpolate_na


def cube(design: str, n: int, count: int) -> xr.DataArray:
    """(curve, time) curves of mixed smoothness, which is the costly case for sharing weights."""
    rng = np.random.default_rng(0)
    kinds = (0.3, 0.7, 1.3, 1.7, 2.5)[:count]
    parts = [
        xsmooth.simulate.fbm(n, nu, size={"curve": count // len(kinds)}, rng=rng) for nu in kinds
    ]
    curves, t = xr.concat(parts, "curve"), positions(design, n, rng)
    if design != "even":  # exact draws at uneven positions are slow, and timing needs none
        curves = curves.interp(time=t, method="cubic")
    return curves.isel(curve=rng.permutation(curves.sizes["curve"]))


def speed(samples: int) -> Iterator[list[object]]:
    cubes = (("even", 100), ("even", 3650), ("random", 1000))
    cases = [(design, n, max(samples // n, 5)) for design, n in cubes]
    # Few curves have little to share, and fixed costs show.
    cases += [("even", 700, 70), ("random", 700, 70), ("even", samples // 4, 1)]
    for design, n, count in cases:
        data = cube(design, n, count)
        new = np.linspace(0, 1, n + 7)
        for first in ("time", "curve")[: data.sizes["curve"]]:
            data = data.transpose(first, ...)
            data = data.copy(data=np.ascontiguousarray(data))
            fit = xsmooth.estimate(data, "time")
            calls = (
                partial(data.interp, time=new, method="cubic"),
                partial(interp, data, time=new),
                partial(interp, data, time=new, smoothness=fit),
                partial(interp, data, time=new, return_stderr=True),
                partial(integrate, data, "time"),
            )
            cubic, *ours = best_times(calls)
            ratios = [f"{seconds / cubic:.2f}" for seconds in ours]
            yield [design, " x ".join(map(str, data.shape)), first, f"{cubic:.3f}", *ratios]


def daily_cubes(samples: int) -> Iterator[list[object]]:
    """Seasons and weather in float32, complete and with 40 % of the values missing."""
    rng = np.random.default_rng(0)
    for n in (3650, 365):
        shape = n, max(samples // n, 2)
        values = lfilter([1, 0.5], [1, -0.8], rng.standard_normal(shape), axis=0)
        values += 9 * np.sin(2 * np.pi * np.arange(n) / 365.25)[:, None]
        days = pd.date_range("2000", periods=n)
        data = xr.DataArray(values.astype(np.float32), {"time": days}, ["time", "cell"])
        gappy, noon = data.where(rng.random(shape) > 0.4), days[:-1] + pd.Timedelta("12h")
        cubic, ours, fixed, linear, filled, banded = best_times(
            (
                partial(data.interp, time=noon, method="cubic"),
                partial(interp, data, time=noon),
                partial(interp, data, time=noon, smoothness=0.8),
                partial(gappy.interpolate_na, "time"),
                partial(interpolate_na, gappy, "time"),
                partial(interpolate_na, gappy, "time", return_stderr=True),
            ),
            repeats=2,
        )
        ratios = ours / cubic, fixed / cubic, filled / linear, banded / linear
        yield [" x ".join(map(str, shape)), *(f"{ratio:.2f}" for ratio in ratios)]


def peak(call: Callable[[], object]) -> int:
    """The most bytes that NumPy holds at once during a call, after a first one has compiled."""
    call()
    tracemalloc.start()
    call()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def memory(lengths: Sequence[int]) -> Iterator[list[object]]:
    for n in lengths:
        curve = xsmooth.simulate.fbm(n, 1.3, rng=0)
        gappy = curve.where(np.arange(n) % 10 != 5)
        calls = (
            partial(interp, curve, time=np.linspace(0, 1, n + 7), return_stderr=True),
            partial(interpolate_na, gappy, return_stderr=True),
            partial(integrate, curve),
            partial(integrate, curve, return_stderr=True),
        )
        yield [n, *(round(peak(call) / n) for call in calls)]


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small arrays")
    args = parser.parse_args(argv)
    print_table(
        "Daily cubes: time over xarray's cubic interp, and over its linear interpolate_na",
        ["days x cells", "interp", "given a smoothness", "interpolate_na", "with errors"],
        daily_cubes(10_000 if args.quick else 4_000_000),
    )
    header = ["design", "shape", "first axis", "cubic (s)", "interp", "given a fit", "with errors"]
    print_table(
        "Time over that of xarray's cubic interp, to as many targets as samples",
        [*header, "integrate"],
        speed(10_000 if args.quick else 1_000_000),
    )
    print_table(
        "Peak memory for one curve, in bytes per sample",
        ["samples", "interp with errors", "interpolate_na with errors", "integrate", "with errors"],
        memory((1000, 4000) if args.quick else (10_000, 100_000, 1_000_000)),
    )


if __name__ == "__main__":
    main()
