"""Time and peak memory of each verb on a cube in yearly NetCDF files, and the cost of starting up.

The cube is 30 years of daily maps of 240 x 400 cells: 4.2 GB. Each measurement runs in a process of
its own and writes its result to a file. Linux and macOS.
"""

from __future__ import annotations

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.scale_job import VERBS
from benchmarks.tables import print_table

Rows = Iterator[Sequence[object]]

_STUDIES = ("threads", "cluster", "killed", "start")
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


def run(*arguments: object, **environment: str) -> Any:
    """What a fresh interpreter prints, as JSON."""
    command = [sys.executable, *map(str, arguments)]
    root = Path(__file__).parents[1]
    return json.loads(subprocess.check_output(command, env=os.environ | environment, cwd=root))


def write_years(folder: Path, args: argparse.Namespace) -> list[Path]:
    """Daily Brownian motion with a yearly cycle in the first rows, and land in the rest."""
    rng, level, paths = np.random.default_rng(0), np.float32(280), []
    maps = np.full((365, *((8, 8) if args.quick else (240, 400))), np.nan, np.float32)
    sea = maps[:, : max(round(args.sea * maps.shape[1]), 1)]
    seasons = 10 * np.sin(2 * np.pi * np.arange(365) / 365)[:, None, None]
    for year in range(args.years):
        sea[:] = level + rng.standard_normal(sea.shape, dtype=np.float32).cumsum(axis=0)
        level = sea[-1].copy()
        sea += seasons
        sea[rng.random(sea.shape, dtype=np.float32) < args.gaps] = np.nan
        time = np.datetime64("1900", "s") + np.timedelta64(1, "D") * (365 * year + np.arange(365))
        time += rng.integers(0, 4 * 3600, 365) * args.uneven
        paths.append(folder / f"{year:03}.nc")
        xr.DataArray(maps, {"time": time}, ("time", "y", "x"), "tas").to_netcdf(paths[-1])
    return paths


def write_result(
    verb: str, paths: list[Path], target: Path, memory_limit: float = 0, kill: bool = False
) -> list[str]:
    """The seconds and the GB that it takes."""
    job = {"verb": verb, "paths": paths, "target": target, "memory_limit": memory_limit}
    found = run("-m", "benchmarks.scale_job", json.dumps(job | {"kill": kill}, default=str))
    return [f"{found['seconds']:.1f}", f"{found['peak']:.2f}"]


def each_verb(verbs: list[str], paths: list[Path], memory_limit: float) -> Rows:
    """Threads write NetCDF. A cluster writes Zarr, which its workers can do at the same time."""
    for verb in verbs:
        with tempfile.TemporaryDirectory(dir=paths[0].parent) as scratch:
            target = Path(scratch, "result.zarr" if memory_limit else "result.nc")
            yield verb, *write_result(verb, paths, target, memory_limit)


def killed(paths: list[Path], memory_limit: float) -> Rows:
    """The result of a cluster that loses a worker, against that of the default scheduler."""
    for verb in ("auto", "denoise"):
        calm, troubled = (paths[0].with_name(f"{name}.zarr") for name in ("calm", "troubled"))
        figures = write_result(verb, paths, calm)
        figures += write_result(verb, paths, troubled, memory_limit, kill=True)
        one, other = (xr.open_zarr(path, consolidated=False) for path in (calm, troubled))
        differing = ((one != other) & (one.notnull() | other.notnull())).sum().compute()
        # Blocks of another shape round their matrix products differently. A value that only one
        # of the two has counts as infinitely far off.
        one, other = one.astype(float), other.astype(float)
        apart = (abs(one - other) / np.maximum(abs(one), 1)).fillna(np.inf)
        largest = apart.where((one != other) & (one.notnull() | other.notnull()), 0).max().compute()
        yield (
            verb,
            *figures,
            int(sum(differing.values())),
            f"{max(map(float, largest.values())):.0e}",
        )
        shutil.rmtree(calm)
        shutil.rmtree(troubled)


def starting(quick: bool) -> Rows:
    """The import beyond xarray's own, and the first call with an empty and a filled cache."""
    for case in ("even", "uneven", "gaps", "chunks", "chunks with gaps")[: 1 if quick else None]:
        with tempfile.TemporaryDirectory() as cache:
            (_, cold), (imported, cached) = (
                run("-c", _START, case, NUMBA_CACHE_DIR=cache) for _ in "12"
            )
        yield case, *(f"{seconds:.2f}" for seconds in (imported, cold, cached))


def main(argv: Sequence[str] | None = None) -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("studies", nargs="*", metavar="STUDY", help=f"some of {', '.join(_STUDIES)} (default: all)")
    add("--verbs", nargs="+", choices=VERBS, default=list(VERBS), help="for threads and cluster")
    add("--years", type=int, default=30, help="files of 140 MB (default: 30)")
    add("--sea", type=float, default=0.01, help="the share of cells with values (default: 0.01)")
    add("--gaps", type=float, default=0.05, help="the share of those missing (default: 0.05)")
    add("--uneven", action="store_true", help="move each time by up to four hours")
    add("--worker-memory", type=int, default=750, help="MB for each worker (default: 750)")
    add("--folder", type=Path, help="where to put temporary files of three times the cube's size")
    add("--quick", action="store_true", help="tiny files, to see that it runs")
    args = parser.parse_args(argv)
    if args.quick:
        args.years, args.verbs, args.studies = 2, ["estimate"], args.studies or ["threads", "start"]
    studies = set(args.studies or _STUDIES)
    if studies - set(_STUDIES):
        parser.error(f"a STUDY is one of {', '.join(_STUDIES)}")

    with tempfile.TemporaryDirectory(dir=args.folder) as folder:
        paths = write_years(Path(folder).resolve(), args) if studies - {"start"} else []
        size = f"{sum(path.stat().st_size for path in paths) / 1e9:.2f} GB"
        header = "verb", "seconds", "peak GB"
        cluster = f"two workers of {args.worker_memory} MB"
        limit = 1e6 * args.worker_memory
        if "threads" in studies:
            print_table(f"{size}, default scheduler", header, each_verb(args.verbs, paths, 0))
        if "cluster" in studies:
            print_table(f"{size}, {cluster}", header, each_verb(args.verbs, paths, limit))
        if "killed" in studies:
            columns = *header, "on the cluster", "peak GB", "values that differ", "by at most"
            title = f"{size}, on threads and on {cluster}, one killed"
            print_table(title, columns, killed(paths, limit))
    if "start" in studies:
        stages = ("input", "import", "first call, cold", "first call, cached")
        print_table("Starting up, in seconds", stages, starting(args.quick))


if __name__ == "__main__":
    main()
