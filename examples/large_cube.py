"""Measure a cube that is split over many files and need not fit in memory.

    python3 run.py large                              simulated yearly files of daily values
    python3 run.py large "tas_*.nc" --variable tas    your own files

This is `xsmooth climate --method variation --keep-cycle`, which reads each file once and is the
fastest way through a cube. A seasonal cycle hardly shows at lags of days, but does at months.
"""

import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

import xsmooth
from xsmooth import cli

IN_ONE_PASS = ["climate", "--method", "variation", "--keep-cycle", "--prefix", ""]


def simulate_files(folder: Path, years: int) -> None:
    """Write a file a year of daily values, whose smoothness rises from south to north."""
    time = xr.date_range("2001", periods=365 * years, calendar="noleap", use_cftime=True)
    rng = np.random.default_rng(0)
    rows = [
        xsmooth.simulate.fbm(len(time), smoothness=nu, size={"lon": 60}, rng=rng).astype("float32")
        for nu in np.linspace(0.2, 0.8, 30)
    ]
    cube = xr.concat(rows, "lat").transpose("time", "lat", "lon").drop_attrs()
    cube = cube.assign_coords(time=time, lat=np.arange(-87, 90, 6), lon=np.arange(3, 360, 6))
    for year, part in cube.groupby("time.year"):
        part.rename("simulated").to_netcdf(folder / f"{year}.nc")


def show_the_library(folder: Path) -> None:
    """Estimate from the files as they are, with no rechunking."""
    with xr.open_mfdataset(sorted(folder.glob("*.nc"))) as files:
        lazy = files.simulated.smooth.estimate("time")  # no value has been read yet
        by_latitude = lazy.smoothness.mean("lon").compute()
    south, north = by_latitude.values[[0, -1]]
    print(f"Simulated: 0.2 in the south, 0.8 in the north. Found: {south:.2f} and {north:.2f}.\n")


def main(argv: Sequence[str]) -> None:
    """Map the files named, or else simulated ones."""
    if cli.make_parser().parse_args([*IN_ONE_PASS, *argv]).files:
        cli.run([*IN_ONE_PASS, *argv])
        return
    with tempfile.TemporaryDirectory() as folder:
        simulate_files(Path(folder), years=10)
        show_the_library(Path(folder))
        cli.run([*IN_ONE_PASS, folder, *argv])


if __name__ == "__main__":
    with cli.plain_messages():
        main(sys.argv[1:])
