"""Time and peak memory on cubes in yearly NetCDF files, and the cost of starting up.

Each measurement runs in a process of its own, with dask's default scheduler. Linux and macOS.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.tables import print_table

Rows = Iterator[Sequence[object]]

_CUBE = """
import json, resource, sys, time, xarray as xr, xsmooth
options, chunks = map(json.loads, sys.argv[1:3])
tas = xr.open_mfdataset(sys.argv[3:], chunks=chunks).tas
if chunks:
    tas = tas.chunk(time=-1)
def lazy(array):
    return array.std("time") if options is None else array.smooth.estimate("time", **options)
lazy(tas[:1460, :4]).compute()
start = time.perf_counter()
result = lazy(tas)
result.compute()
seconds = time.perf_counter() - start
if sys.platform == "linux":  # ru_maxrss would carry over the parent's peak
    peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([seconds, peak / 1e9, len(dict(result.__dask_graph__()))]))
"""
_START = """
import json, sys, time, numpy as np, xarray as xr
rng = np.random.default_rng(0)
cube = xr.DataArray(rng.normal(size=(500, 100)).cumsum(0).astype("f4"), dims=("time", "cell"))
if "gaps" in sys.argv[1]:
    cube[5, ::2] = np.nan
if "uneven" in sys.argv[1]:
    cube["time"] = rng.uniform(28, 31, 500).cumsum()
if "chunks" in sys.argv[1]:
    cube = cube.chunk(time=250)
start = time.perf_counter()
import xsmooth
imported = time.perf_counter()
cube.smooth.estimate("time").compute()
print(json.dumps([imported - start, time.perf_counter() - imported]))
"""


def run(code: str, *arguments: object, **environment: str) -> list[float]:
    """What a fresh interpreter prints."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


def write_years(folder: Path, years: int, shape: tuple[int, int], kind: str) -> list[Path]:
    """Daily Brownian motion, a file for each year."""
    rng, level, paths = np.random.default_rng(0), np.float32(280), []
    for year in range(years):
        values = level + rng.standard_normal((365, *shape), dtype=np.float32).cumsum(axis=0)
        level = values[-1].copy()
        if kind == "5 % gaps":
            values[rng.random(values.shape, dtype=np.float32) < 0.05] = np.nan
        time = xr.date_range(str(1800 + year), periods=365, calendar="noleap")
        if kind == "uneven":
            time = 365 * year + np.arange(365) + rng.uniform(-0.1, 0.1, 365)
        paths.append(folder / f"{year}.nc")
        xr.DataArray(values, {"time": time}, ("time", "y", "x"), "tas").to_netcdf(paths[-1])
    return paths


def cubes(folder: Path | None, quick: bool) -> Rows:
    """Each plan is a shape, a kind of cube, and runs of (years, options, chunks to open with)."""
    whole = {"method": "blanke-vial"}  # the cheapest of those that need whole curves
    strips, rough = {"y": 16}, {"max_derivatives": 1}
    plans: list[tuple[tuple[int, int], str, list[tuple[int, dict, dict]]]] = [
        ((240, 400), "even", [(30, {}, {}), (30, whole, {}), (30, whole, strips)]),
        ((100, 200), "even", [(15, {}, {}), (150, {}, {})]),
        ((240, 400), "uneven", [(9, {}, {}), (9, rough, {}), (9, {}, strips)]),
        ((240, 400), "5 % gaps", [(9, {}, {}), (9, rough, {}), (9, {}, strips)]),
    ]
    for shape, kind, runs in [((8, 8), "even", [(2, {}, {})])] if quick else plans:
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            paths = write_years(Path(scratch), max(years for years, *_ in runs), shape, kind)
            for years, options, chunks in runs:
                size = sum(path.stat().st_size for path in paths[:years]) / 1e9
                calls: list[tuple[dict | None, dict]] = [(options, chunks), (None, {})]
                pairs = [
                    [run(_CUBE, *map(json.dumps, call), *paths[:years]) for call in calls]
                    for _ in range(1 if quick else 2)
                ]
                (seconds, peak, tasks), (other, other_peak, _) = map(min, zip(*pairs, strict=True))
                given = [f"`{key}={value!r}`" for key, value in options.items()]
                figures = size, seconds, seconds / other, peak, other_peak
                yield (
                    f"{years} years of {shape[0]} x {shape[1]}, {kind}",
                    ", ".join(given + ["in strips"] * bool(chunks)),
                    *(f"{figure:.2f}" for figure in figures),
                    tasks,
                )


def starting(quick: bool) -> Rows:
    """The import beyond xarray's own, and the first call with an empty and a filled cache."""
    for case in ("even", "uneven", "gaps", "chunks", "chunks with gaps")[: 1 if quick else None]:
        with tempfile.TemporaryDirectory() as cache:
            (_, cold), (imported, cached) = (run(_START, case, NUMBA_CACHE_DIR=cache) for _ in "12")
        yield case, *(f"{seconds:.2f}" for seconds in (imported, cold, cached))


def main(argv: Sequence[str] | None = None) -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="where to put 4.4 GB of temporary files")
    parser.add_argument("--quick", action="store_true", help="tiny files, to see that it runs")
    args = parser.parse_args(argv)
    header = ("cube", "given", "GB", "seconds", "x std", "peak GB", "std's peak GB", "tasks")
    print_table("Yearly files", header, cubes(args.folder, args.quick))
    stages = ("input", "import", "first call, cold", "first call, cached")
    print_table("Starting up, in seconds", stages, starting(args.quick))


if __name__ == "__main__":
    main()
