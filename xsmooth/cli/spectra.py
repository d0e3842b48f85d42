"""Measure a stack of spectra, and denoise or differentiate it.

    xsmooth spectra                       infrared spectra of coffee from three countries
    xsmooth spectra mine.csv              your own: a spectrum a row, positions in the header
    xsmooth spectra mine.csv --denoise    and the same table again, without its noise

Columns before or after the positions, such as names and classes, are kept. Writes a table with a
row for each spectrum, a NetCDF file and a picture. The sample is from Pau Cabaneros's chemotools
package (MIT licence).
"""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Callable, Hashable
from pathlib import Path

import numpy as np
import xarray as xr

import xsmooth
from xsmooth.cli import output
from xsmooth.cli.sheet import Sheet
from xsmooth.cli.spectra_table import Table, read_table
from xsmooth.cli.terminal import report, say
from xsmooth.core.curves import Array
from xsmooth.denoising.stencils import MAX_ORDER
from xsmooth.inputs.label_checks import refuse_overlap

_MOST_CLASSES = 10


def add_options(parser: argparse.ArgumentParser) -> None:
    """The options that say how to read the table, and what to do with it."""
    add = parser.add_argument
    add("file", nargs="?", type=Path, metavar="FILE", help="a CSV file (default: the sample)")
    add("--band", nargs=2, type=float, metavar=("LOW", "HIGH"), help="use only these positions")
    add("--window", type=int, help="points in each window (default: a twentieth, at least 32)")
    add("--noise", action="store_true", help="allow for white noise; needs --method likelihood")
    add("--transpose", action="store_true", help="the file has one spectrum a column")
    add("--encoding", help="needed if the file is neither UTF-8 nor UTF-16")
    add("--decimal", choices=["point", "comma"], help="needed if the numbers leave it in doubt")
    add("--denoise", action="store_true", help="also write the table without its noise")
    add(
        "--derivative",
        type=int,
        choices=range(1, MAX_ORDER + 1),
        metavar="N",
        help=f"also write the table's Nth derivative, up to {MAX_ORDER}",
    )
    add("--pool", action="store_true", help="let the spectra help to denoise each other")
    add("--robust", action="store_true", help="in denoising, replace spikes and keep steps sharp")


def run(args: argparse.Namespace) -> None:
    """Read the table, and write what the arguments ask for."""
    if args.noise and args.method != "likelihood":
        args.refuse("--noise needs --method likelihood")
    if (args.pool or args.robust) and not (args.denoise or args.derivative):
        args.refuse("--pool and --robust need --denoise or --derivative")
    table = _load(args)
    kept = _within_band(table.spectra, args.band)
    stem, inputs = (args.file.stem, [args.file]) if args.file else ("coffee", [])

    def path(ending: str) -> Path:
        return output.output_path(args.output, f"{stem}_{ending}", inputs)

    _measure(table.spectra.isel(position=kept), args, path)
    if args.denoise or args.derivative:
        _process(table, kept, args, path)


def _load(args: argparse.Namespace) -> Table:
    if args.file is None:
        table = read_table(Sheet.read(_sample()))
        table.spectra.position.attrs["long_name"] = "channel"
    else:
        decimal = {"point": ".", "comma": ","}.get(args.decimal)
        try:
            sheet = Sheet.read(args.file.read_bytes(), args.encoding)
            table = read_table(sheet, decimal=decimal, transpose=args.transpose)
        except ValueError as error:
            raise ValueError(f"{args.file}: {error}") from None
    spectra = table.spectra
    low, high = spectra.position.min(), spectra.position.max()
    say(f"Spectra: {len(spectra)}. Positions: {spectra.position.size}, from {low:g} to {high:g}.")
    if columns := [repr(column.attrs["column"]) for column in _columns(spectra)]:
        say(f"Columns kept as labels: {', '.join(columns)}.")
    return table


def _sample() -> bytes:
    try:
        from chemotools.datasets import load_coffee
    except ImportError:
        raise ImportError("name a file, or get the sample: pip install chemotools") from None
    spectra, labels = load_coffee()
    return spectra.set_index(labels["labels"].rename("origin")).to_csv().encode()


def _within_band(spectra: xr.DataArray, band: list[float] | None) -> Array:
    """The numbers of the positions to use."""
    positions = spectra.position.values
    low, high = sorted(band or [-np.inf, np.inf])
    kept = np.flatnonzero((positions >= low) & (positions <= high))
    if band:
        say(f"--band keeps {len(kept)} positions.")
    try:
        refuse_overlap(positions[kept], "position")
    except ValueError as error:
        found = str(error).partition(". ")[0]  # the rest is advice for the library
        raise ValueError(
            f"{found}. Choose a range without overlap by --band LOW HIGH, or delete one "
            "detector's part of each overlap from the file."
        ) from None
    return kept


def _measure(spectra: xr.DataArray, args: argparse.Namespace, path: Callable[[str], Path]) -> None:
    """Each spectrum as a whole, and all together along the axis."""
    table, netcdf, picture = (path(f"smoothness{end}") for end in (".csv", ".nc", ".png"))
    method = {"method": args.method} | ({"noise": True} if args.noise else {})
    fit = spectra.smooth.estimate("position", **method)
    length = spectra.position.size
    window = min(max(length // 20, 32), length) if args.window is None else args.window
    # A short window of one spectrum says little; the same window of all of them says enough.
    pool = "spectrum" if len(spectra) > 1 else None
    along = spectra.smooth.local("position", window=window, pool=pool)
    along = along if pool else along.isel(spectrum=0)

    report(fit)
    if (column := _find_classes(spectra)) is not None:
        for name, median in fit.smoothness.to_series().groupby(fit[column].values).median().items():
            print(f"{median:8.3f} median of {name}")
    _advise(fit, args)
    output.write(table, _as_sheet(fit).save)
    output.write(netcdf, fit.to_netcdf)
    if output.can_draw():
        from xsmooth.cli.spectra_pictures import draw_estimates

        figure = draw_estimates(spectra.sortby("position"), column, fit, along, method)
        output.write(picture, figure.savefig)


def _process(
    table: Table, kept: Array, args: argparse.Namespace, path: Callable[[str], Path]
) -> None:
    """Write the table again with denoised values or a derivative, and draw what has changed."""
    spectra = table.spectra.isel(position=kept)
    options = {"pool": "spectrum" if args.pool else None, "robust": args.robust}
    denoised = spectra.smooth.denoise("position", **options)
    results = {"denoised": denoised} if args.denoise else {}
    if args.derivative:
        derivative = spectra.smooth.differentiate("position", order=args.derivative, **options)
        results[f"derivative{args.derivative}"] = derivative
    removed = np.sqrt(((spectra - denoised) ** 2).mean("position")).median()
    say(f"Denoising changes the typical spectrum by {removed:.3g} (root mean square).")
    suffix = args.file.suffix if args.file and args.file.suffix.lower() != ".png" else ".csv"
    for name, result in results.items():
        output.write(path(name + suffix), table.with_values(result.values, kept).save)
        if output.can_draw():
            from xsmooth.cli.spectra_pictures import draw_denoising

            shown = None if result is denoised else (args.derivative, result)
            output.write(path(f"{name}.png"), draw_denoising(spectra, denoised, shown).savefig)


def _columns(spectra: xr.DataArray | xr.Dataset) -> list[xr.DataArray]:
    return [column for column in spectra.coords.values() if "column" in column.attrs]


def _find_classes(spectra: xr.DataArray) -> Hashable | None:
    """The first column that sorts the spectra into a few groups."""
    for column in _columns(spectra):
        if 1 < len(set(column.values)) <= min(_MOST_CLASSES, len(spectra) / 2):
            return column.name
    return None


def _advise(fit: xr.Dataset, args: argparse.Namespace) -> None:
    flags = xsmooth.decode_flags(fit)
    if (flags.noise_like | flags.no_power_law).any() and args.method != "auto" and not args.noise:
        say(
            "Some spectra are noisy or bend in the scaling plot. Leave out bad bands with --band, "
            "or allow for noise with --method likelihood --noise."
        )
    if flags.dominated.any() and args.method != "median":
        say(
            "In some spectra a few places set the estimate: narrow peaks, spikes or steps. Leave "
            "them out with --band, or describe the rest with --method median."
        )


def _as_sheet(fit: xr.Dataset) -> Sheet:
    """A row for each spectrum: the user's columns, the estimates, and the flags in words."""
    ours = fit.reset_coords(drop=True).to_dataframe()
    raised = xsmooth.decode_flags(fit).reset_coords(drop=True).to_dataframe()
    ours["flag"] = [" ".join(raised.columns[row]) for row in raised.to_numpy()]
    theirs = [column.attrs["column"] for column in _columns(fit)]
    for name in ours.columns.intersection(theirs):
        say(f"Note: the file has a column {name!r}, so the estimate's is 'xsmooth_{name}'.")
    headings = _distinct([*theirs, *("xsmooth_" * (name in theirs) + name for name in ours)])
    cells = ours.astype(object).where(ours.notna(), "").map(str).to_numpy()
    rows = np.column_stack([*(column.values for column in _columns(fit)), cells]).tolist()
    # The byte-order mark makes Excel read names as UTF-8.
    return Sheet(dict(enumerate([headings, *rows])), byte_order_mark=True)


def _distinct(headings: list[str]) -> list[str]:
    """The headings, with a number after any that repeats one before it."""
    seen: Counter[str] = Counter()
    distinct: list[str] = []
    for heading in headings:
        name = heading
        while name in distinct or (name != heading and name in headings):
            seen[heading] += 1
            name = f"{heading}_{seen[heading] + 1}"
        distinct.append(name)
    return distinct
