"""What method="auto" and `scales=` say of real files, and what they and `cycles=` cost.

    python3 run.py bench climate [STUDY ...] [--quick]

The studies are "files", "time" and "memory". The first reads the folder that XSMOOTH_TEST_DATA
names, and without it only the samples that can be installed.
"""

from __future__ import annotations

import argparse
import os
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import iris_sample_data
import numpy as np
import xarray as xr

from benchmarks.filling_data import others
from benchmarks.speed import brownian
from benchmarks.tables import print_table
from benchmarks.timing import best_times

GISS = "tas.sresb1.giss_model_e_r.run1.atm.da.nc"
#: Each is a name, a file, a variable and the dimension along its curves.
INSTALLED = [
    ("OSTIA, monthly", "ostia_monthly.nc", "surface_temperature", "time"),
    ("A1B, yearly", "A1B_north_america.nc", "air_temperature", "time"),
]
OTHER_CUBES = [
    ("GISS, daily", GISS, "tas", "time"),
    *((f"stations, {name}", "ahccd_1950-2013.nc", name, "time") for name in ("tasmax", "pr")),
    ("ERA5, hourly", "era5_uk_2019-03_hourly.nc", "t2m", "time"),
    ("ERA5, along latitude", "era5_1995-07-14T12.nc", "t2m", "latitude"),
    *((f"Tharandt, {name}", "tharandt_1997.nc", name, "time") for name in ("Tair", "NEE", "Rg")),
    ("sea ice", "sea_ice.nc", "fice", "time"),
    ("storm", "Tstorm.cdf", "t", "timestep"),
]
CALLS: dict[str, Callable[[xr.DataArray], object]] = {
    'cycles="year"': lambda cube: cube.smooth.estimate("time", cycles="year"),
    'cycles="auto"': lambda cube: cube.smooth.estimate("time", cycles="auto"),
    "anomalies": lambda cube: cube.smooth.anomalies("time"),
    "scaling": lambda cube: cube.smooth.scaling("time"),
    'method="auto"': lambda cube: cube.smooth.estimate("time", method="auto"),
}


def describe(name: str, curves: xr.DataArray, dim: str, coord: str | None = None) -> list[object]:
    """The medians over the curves that have an estimate, and the share of those that is usable."""
    fit = curves.smooth.estimate(dim, coord=coord, method="auto")
    estimated = int(fit.smoothness.count())
    flags = fit.smooth.decode_flags()[["rounding", "no_power_law", "ties", "dominated"]].sum()
    commonest = max(flags, key=lambda flag: int(flags[flag]))
    crossover = f"{float(fit.crossover.median()):.3g}" if fit.crossover.count() else ""
    return [
        name,
        estimated,
        float(fit.smoothness.median()),
        crossover if 2 * fit.crossover.count() >= estimated else "",
        float(fit.coarse_smoothness.median()),
        f"{100 * int(fit.smooth.usable().sum()) / estimated:.0f}",
        commonest if flags[commonest] else "",
    ]


def files(folder: Path | None, every: int) -> Iterator[list[object]]:
    """One row for each variable. Of the installed cubes, `every` so many columns are used."""
    for name, file, variable, dim in INSTALLED:
        cube = xr.load_dataset(Path(iris_sample_data.path) / file, decode_timedelta=False)
        yield describe(name, cube[variable][..., ::every], dim)
    if folder is None:
        return
    for name, file, variable, dim in OTHER_CUBES:
        curves = xr.load_dataset(folder / file, decode_timedelta=False)[variable]
        yield describe(name, curves, dim)
        for days in (2, 4) if file == GISS else ():
            means = curves.coarsen(time=days).mean(keep_attrs=True)
            yield describe(f"GISS, means of {days} days", means, dim)
    for series in others(folder):
        yield describe(series.name, series.curves, "sample", "x")


def weather(days: int, cells: int) -> xr.DataArray:
    """A float32 cube of seasons and of red noise with a memory of five days."""
    from scipy.signal import lfilter

    cube = brownian((days, cells), np.random.default_rng(0))
    red = lfilter([1, -1], [1, -0.8], cube.values, axis=0)
    seasons = 10 * np.sin(2 * np.pi * np.arange(days) / 365.2425)[:, None]
    return cube.copy(data=np.ascontiguousarray(280 + seasons + red, np.float32))


def times(days: int, cells: int) -> Iterator[list[object]]:
    """Each call beside `da.std` of the same cube, even and with 5 % of it missing."""
    cube = weather(days, cells)
    cloudy = cube[:, : cells // 10].copy()
    cloudy = cloudy.where(np.random.default_rng(1).random(cloudy.shape) > 0.05)
    for name, call in CALLS.items():
        timed = [partial(cube.std, "time"), partial(call, cube), partial(call, cloudy)]
        reference, even, gaps = best_times(timed, 2)
        yield [name, f"{even / reference:.2f}", f"{10 * gaps / reference:.1f}"]


def memory(days: int) -> Iterator[list[object]]:
    """The most memory held at once, for one curve with gaps and for one ten times as long."""
    for name, call in CALLS.items():
        peaks = []
        for length in (days, days, 10 * days):  # the first compiles
            curve = weather(length, 1).drop_vars("time")
            curve = curve.assign_coords(time=("time", np.arange(length), {"units": "days"}))
            curve = curve.where(np.random.default_rng(1).random(curve.shape) > 0.05)
            tracemalloc.start()
            call(curve)
            peaks.append(tracemalloc.get_traced_memory()[1] / length)
            tracemalloc.stop()
        yield [name, round(peaks[1]), round(peaks[2])]


def main(arguments: list[str] | None = None) -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["files", "time", "memory"])
    parser.add_argument("--quick", action="store_true")
    given = parser.parse_args(arguments)
    folder = None if given.quick else os.environ.get("XSMOOTH_TEST_DATA")
    if "files" in given.studies:
        header = ["file", "curves", "smoothness", "crossover", "coarse", "usable, %", "voided by"]
        rows = files(Path(folder) if folder else None, 50 if given.quick else 1)
        print_table('Medians from method="auto"; crossovers in time are in days', header, rows)
    if "time" in given.studies:
        days, cells = (400, 10) if given.quick else (3650, 10_000)
        title = f"Time over that of da.std of the even cube, {days} days by {cells} cells"
        print_table(title, ["call", "even", "5 % gaps"], times(days, cells))
    if "memory" in given.studies:
        days = 400 if given.quick else 100_000
        header = ["call", f"n = {days}", f"n = {10 * days}"]
        print_table("Bytes for each sample of one curve", header, memory(days))


if __name__ == "__main__":
    main()
