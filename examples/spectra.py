"""Measure a stack of spectra: each one as a whole, and all together along the axis.

    python3 run.py spectra                 infrared spectra of coffee from three countries
    python3 run.py spectra mine.csv        your own: a spectrum a row, positions in the header

Columns before or after the positions, such as names and classes, are kept. Writes a table with a
row for each spectrum, a NetCDF file and a picture. The sample is from Pau Cabaneros's chemotools
package (MIT licence).
"""

from __future__ import annotations

import argparse
from collections.abc import Hashable, Sequence
from functools import partial
from pathlib import Path

import common
import numpy as np
import pandas as pd
import xarray as xr
from common import literal, say
from matplotlib.figure import Figure
from spectra_csv import read_spectra

import xsmooth

_MOST_CLASSES = 10
_MOST_DRAWN = 60


def load(args: argparse.Namespace) -> xr.DataArray:
    """The user's spectra or the sample, within the band asked for."""
    if args.file is None:
        from chemotools.datasets import load_coffee

        table, labels = load_coffee()
        coords = {
            "position": ("position", table.columns.astype(float), {"long_name": "channel"}),
            "column_origin": ("spectrum", list(labels["labels"]), {"column": "origin"}),
        }
        spectra = xr.DataArray(table.to_numpy(), coords, ("spectrum", "position"))
    else:
        decimal = {"point": ".", "comma": ","}.get(args.decimal)
        try:
            spectra = read_spectra(
                args.file, encoding=args.encoding, decimal=decimal, transpose=args.transpose
            )
        except ValueError as error:
            raise ValueError(f"{args.file}: {error}") from None
    spectra = spectra.sortby("position")
    low, high = spectra.position.values[[0, -1]]
    say(f"Spectra: {len(spectra)}. Positions: {spectra.position.size}, from {low:g} to {high:g}.")
    if kept := [repr(c.attrs["column"]) for c in spectra.coords.values() if "column" in c.attrs]:
        say(f"Columns kept as labels: {', '.join(kept)}.")
    if args.band:
        spectra = spectra.sel(position=slice(*sorted(args.band)))
        say(f"--band keeps {spectra.position.size} positions.")
    return spectra


def find_classes(spectra: xr.DataArray) -> Hashable | None:
    """The first column that sorts the spectra into a few groups."""
    for name, column in spectra.coords.items():
        kinds = len(set(column.values))
        if column.dims == ("spectrum",) and 1 < kinds <= min(_MOST_CLASSES, len(spectra) / 2):
            return name
    return None


def draw(spectra: xr.DataArray, fit: xr.Dataset, along: xr.Dataset, method: dict) -> Figure:
    """The spectra, their smoothness along the axis and one by one, and the scaling plot."""
    figure = Figure(figsize=(12, 7.5), layout="constrained")
    axes = figure.subplot_mosaic([["spectra", "each"], ["along", "scaling"]])
    column = find_classes(spectra)
    classes = np.full(len(spectra), "") if column is None else spectra[column].values
    rows = np.arange(len(spectra))
    drawn = rows % (1 + (len(spectra) - 1) // _MOST_DRAWN) == 0
    handles, names = [], list(dict.fromkeys(classes))
    for number, name in enumerate(names):
        own, colour = classes == name, f"C{number}"
        if (own & drawn).any():
            axes["spectra"].plot(spectra.position, spectra[own & drawn].T, color=colour, lw=0.5)
        part = fit.isel(spectrum=own)
        axes["each"].vlines(rows[own] + 1, part.ci_low, part.ci_high, color=colour, alpha=0.3)
        handles += axes["each"].plot(rows[own] + 1, part.smoothness, ".", color=colour)
    if column is not None:
        axes["spectra"].legend(handles, map(literal, names))
    flagged = fit.flag.values != 0
    axes["each"].plot(rows[flagged] + 1, fit.smoothness[flagged], "kx", ms=5, mew=0.7)
    axes["along"].fill_between(along.position, along.ci_low, along.ci_high, color="0.8")
    axes["along"].plot(along.position, along.smoothness, "k.-")
    axes["along"].sharex(axes["spectra"])
    spectra.smooth.plot("position", ax=axes["scaling"], **method)

    position = spectra.position.attrs.get("long_name", "position")
    axes["spectra"].set(title="Spectra", xlabel=position)
    axes["each"].set(title="Each spectrum, with its 95 % interval (x: flagged)")
    axes["each"].set(xlabel="spectrum", ylabel="smoothness")
    axes["along"].set(title=f"All together, {along.window} points at a time, by variation")
    axes["along"].set(xlabel=position, ylabel="smoothness")
    axes["scaling"].set(title="Is it one power law?")
    return figure


def as_table(fit: xr.Dataset) -> pd.DataFrame:
    """A row for each spectrum: the user's columns, the estimates, and the flags in words."""
    theirs = [column for column in fit.coords.values() if column.dims == ("spectrum",)]
    ours = fit.reset_coords(drop=True).to_dataframe()
    raised = xsmooth.decode_flags(fit).reset_coords(drop=True).to_dataframe()
    ours["flag"] = [" ".join(raised.columns[row]) for row in raised.to_numpy()]
    return pd.concat([*(pd.Series(c.values, name=c.attrs["column"]) for c in theirs), ours], axis=1)


def main(argv: Sequence[str] | None = None) -> None:
    """Run the example."""
    parser = common.make_parser(__doc__)
    add = parser.add_argument
    add("file", nargs="?", type=Path, help="a CSV file (default: the sample)")
    add("--band", nargs=2, type=float, metavar=("LOW", "HIGH"), help="use only these positions")
    add("--window", type=int, help="points in each window (default: a twentieth, at least 32)")
    add("--noise", action="store_true", help="allow for white noise; needs --method likelihood")
    add("--transpose", action="store_true", help="the file has one spectrum a column")
    add("--encoding", help="needed if the file is neither UTF-8 nor UTF-16")
    add("--decimal", choices=["point", "comma"], help="needed if the numbers leave it in doubt")
    args = parser.parse_args(argv)
    if args.noise and args.method != "likelihood":
        parser.error("--noise needs --method likelihood")

    spectra = load(args)
    stem, inputs = (args.file.stem, [args.file]) if args.file else ("coffee", [])
    table, netcdf, picture = (
        common.output_path(args.output, f"{stem}_smoothness{end}", inputs)
        for end in (".csv", ".nc", ".png")
    )
    method = {"method": args.method, "noise": args.noise}
    fit = spectra.smooth.estimate("position", **method)
    length = spectra.position.size
    window = min(max(length // 20, 32), length) if args.window is None else args.window
    # A short window of one spectrum says little; the same window of all of them says enough.
    pool = "spectrum" if len(spectra) > 1 else None
    along = spectra.smooth.local("position", window=window, pool=pool)
    along = along if pool else along.isel(spectrum=0)

    common.report(fit)
    if (column := find_classes(spectra)) is not None:
        for name, median in fit.smoothness.to_series().groupby(fit[column].values).median().items():
            print(f"{median:8.3f} median of {name}")
    flags = fit.smooth.decode_flags()
    if (flags.noise_like | flags.no_power_law).any() and not args.noise:
        say(
            "Some spectra are noisy or bend in the scaling plot. Leave out bad bands with --band, "
            "or allow for noise with --method likelihood --noise."
        )
    # The byte-order mark makes Excel read names as UTF-8.
    common.write(table, partial(as_table(fit).to_csv, index=False, encoding="utf-8-sig"))
    common.write(netcdf, fit.to_netcdf)
    common.write(picture, draw(spectra, fit, along, method).savefig)


if __name__ == "__main__":
    common.run(main)
