"""Measure a cube that is split over many files and need not fit in memory.

    python3 run.py large                              simulated yearly files of daily values
    python3 run.py large "tas_*.nc" --variable tas    your own files

The default method streams through the files, with no rechunking. Writes a NetCDF file and a
picture. A seasonal cycle is left in: it hardly shows at lags of days, but does at lags of months.
"""

from __future__ import annotations

import argparse
import glob
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import common
import cubes
import numpy as np
import seasons
import xarray as xr
from common import say
from dask.diagnostics import ProgressBar

import xsmooth


def simulate_files(folder: Path, years: int) -> list[Path]:
    """Write a file a year of daily values, whose smoothness rises from south to north."""
    time = xr.date_range("2001", periods=365 * years, calendar="noleap", use_cftime=True)
    truth = np.linspace(0.2, 0.8, 30)
    rng = np.random.default_rng(0)
    rows = [
        xsmooth.simulate.fbm(len(time), smoothness=nu, size={"lon": 60}, rng=rng).astype("float32")
        for nu in truth
    ]
    cube = xr.concat(rows, "lat").transpose("time", "lat", "lon").drop_attrs()
    cube = cube.assign_coords(time=time, lat=np.arange(-87, 90, 6), lon=np.arange(3, 360, 6))
    say(f"Simulating {years} yearly files. The smoothness is 0.2 in the south, 0.8 in the north.")
    for year, part in cube.groupby("time.year"):
        part.rename("simulated").to_netcdf(folder / f"{year}.nc")
    return sorted(folder.glob("*.nc"))


def find_files(patterns: Sequence[str]) -> list[Path]:
    """The files that `patterns` name, whether or not the shell has expanded them."""
    paths: set[Path] = set()
    for pattern in patterns:
        given = Path(pattern).expanduser()
        if given.is_dir():
            found = list(given.glob("*.nc"))
        else:
            found = [given] if given.exists() else [Path(name) for name in glob.glob(str(given))]
        if not found:
            raise FileNotFoundError(f"no file matches {pattern}")
        paths.update(path.resolve() for path in found)
    return sorted(paths)


def measure(paths: list[Path], args: argparse.Namespace) -> None:
    """Estimate from the files as one cube, and write the result."""
    # "minimal" spares a copy of the fixed variables for each file; "exact" refuses unlike grids.
    join = partial(
        xr.open_mfdataset,
        paths,
        data_vars="minimal",
        coords="minimal",
        compat="override",
        join="exact",
    )
    try:
        dataset = cubes.opened(join, "the files")
    except ValueError as error:
        raise ValueError(
            f"the {len(paths)} files do not join into one cube. They need the same grid, and "
            f"times that do not overlap. xarray says: {error}"
        ) from error
    with dataset:
        array, dim = cubes.choose(dataset, args)
        netcdf, picture = (
            common.output_path(args.output, f"{array.name}_smoothness{end}", paths)
            for end in (".nc", ".png")
        )
        options = cubes.estimate_options(dataset, array, dim, args)
        fit = array.smooth.estimate(dim, **options)  # lazy: no value has been read yet
        if cubes.is_dates(array[dim]) and 5 < seasons.step_in_days(array[dim]) < 300:
            say("Note: at this step a seasonal cycle reads as smoothness. `climate` removes it.")
        say(f"Reading {array.nbytes / 1e6:.0f} MB from {len(paths)} files.")
        with ProgressBar():
            fit = fit.compute()

    common.report(fit)
    common.write(netcdf, fit.to_netcdf)
    common.write(picture, cubes.draw(fit, f"{array.name} along {dim}, {len(paths)} files").savefig)


def main(argv: Sequence[str] | None = None) -> None:
    """Run the example."""
    parser = common.make_parser(__doc__)
    parser.add_argument("files", nargs="*", help="NetCDF files, a pattern or a folder")
    cubes.add_options(parser)
    args = parser.parse_args(argv)
    if args.files:
        measure(find_files(args.files), args)
    else:
        with tempfile.TemporaryDirectory() as folder:
            measure(simulate_files(Path(folder), years=10), args)


if __name__ == "__main__":
    common.run(main)
