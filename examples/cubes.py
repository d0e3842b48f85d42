"""Find the curves in a NetCDF file, and draw their estimates."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr
from common import literal, say
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

import xsmooth

_MOST_LABELS = 30
_FLAG_COLOURS = {
    "too_few": "0.85",
    "degenerate": "tab:brown",
    "bad_coordinate": "tab:pink",
    "too_smooth": "tab:purple",
    "rounding": "tab:olive",
    "noise_like": "tab:blue",
    "no_power_law": "tab:orange",
    "ties": "tab:red",
}


def add_options(parser: argparse.ArgumentParser) -> None:
    """The options that pick the curves and say how they were sampled."""
    parser.add_argument("--variable", help="needed if the file has several")
    parser.add_argument("--dim", help="the dimension along the curves (default: time)")
    parser.add_argument("--coord", help="the variable that holds positions along it, if another")
    parser.add_argument(
        "--sampling",
        choices=["point", "mean"],
        default="point",
        help="'mean' if each value is an average over its interval (default: point)",
    )


def opened(opener: Callable[..., xr.Dataset], what: object) -> xr.Dataset:
    """What `opener` opens. Times that cannot be decoded ("months since") stay numbers."""
    try:
        try:
            return opener(engine="netcdf4", decode_timedelta=False)
        except ValueError as error:
            if "decode time" not in str(error):
                raise
            say(f"Note: the times in {what} cannot be read as dates, and are used as numbers.")
            return opener(engine="netcdf4", decode_times=False)
    except OSError as error:
        raise OSError(f"cannot read {what} as NetCDF: {error}") from error


def is_dates(array: xr.DataArray) -> bool:
    """Whether `array` holds dates, of any calendar."""
    return array.size > 0 and (array.dtype.kind == "M" or hasattr(array.values.flat[0], "calendar"))


def choose(dataset: xr.Dataset, args: argparse.Namespace) -> tuple[xr.DataArray, Hashable]:
    """The variable and the dimension asked for or, where there is no doubt, the obvious ones."""
    numeric = {
        str(name): array
        for name, array in dataset.data_vars.items()
        if array.dtype.kind in "iuf" and array.ndim and name != args.coord
    }
    if args.variable is not None and args.variable not in numeric:
        raise ValueError(f"--variable {args.variable} is not one of: {', '.join(numeric)}")
    if args.coord is not None and args.coord not in dataset.variables:
        raise ValueError(
            f"--coord {args.coord} is not one of: {', '.join(map(str, dataset.variables))}"
        )
    sizes = (dataset if args.variable is None else dataset[args.variable]).sizes
    listed = ", ".join(f"{name} ({size})" for name, size in sizes.items())
    dim = args.dim
    if dim is None:
        times = [d for d in sizes if str(d).lower().startswith("time") or is_dates(dataset[d])]
        if len(times) != 1 and len(sizes) != 1:
            raise ValueError(f"say which dimension the curves run along, with --dim: {listed}")
        (dim,) = times or sizes
    elif dim not in sizes:
        raise ValueError(f"--dim {dim} is not one of: {listed}")
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    names = [
        name
        for name, array in numeric.items()
        if dim in array.dims and name not in bounds and not name.endswith(("_bnds", "_bounds"))
    ]
    if args.variable is None and not names:
        raise ValueError(f"no numeric variable runs along {dim}; choose a --dim from: {listed}")
    if args.variable is None and len(names) > 1:
        raise ValueError(f"say which variable to measure, with --variable: {', '.join(names)}")
    array = dataset[args.variable or names[0]]
    shape = ", ".join(f"{name} {size}" for name, size in array.sizes.items())
    say(f"Measuring {array.name} ({shape}) along {dim}.")
    return array, dim


def estimate_options(
    dataset: xr.Dataset, array: xr.DataArray, dim: Hashable, args: argparse.Namespace
) -> dict[str, Any]:
    """The arguments for `estimate`. Says so where the file calls for `--sampling mean`."""
    options = {"method": args.method, "sampling": args.sampling}
    if args.coord is not None:
        options["coord"] = dataset[args.coord]
    positions = dataset[args.coord or dim]
    methods = str(array.attrs.get("cell_methods", ""))
    if args.sampling == "mean":
        if positions.attrs.get("bounds") in dataset.variables:
            options["bounds"] = dataset[positions.attrs["bounds"]].compute()
    elif _averaged(methods, positions):
        say(
            f"Note: cell_methods is {methods!r}, so each value stands for an interval. Averaging "
            "makes a curve look smoother: means of Brownian motion read 0.7, not 0.5. This run "
            "describes the series as stored; for the process behind it, add --sampling mean."
        )
    return options


def _averaged(cell_methods: str, positions: xr.DataArray) -> bool:
    names = {positions.name, positions.attrs.get("standard_name")}
    if is_dates(positions):
        names |= {"time", "year", "month", "day"}
    entries = re.findall(r"((?:\w+:\s*)+)(\w+)", re.sub(r"\(.*?\)", "", cell_methods))
    return any(
        method in ("mean", "sum") and names.intersection(re.findall(r"\w+", axes))
        for axes, method in entries
    )


def draw(fit: xr.Dataset, title: str) -> Figure:
    """The estimate, its error and its flags: maps, or points where there is one dimension."""
    fit = fit.squeeze(drop=True)
    # Of more than two dimensions, a picture has room for the last two.
    first = dict.fromkeys(fit.flag.dims[:-2], 0)
    title += "".join(f", at the first {dim}" for dim in first)
    fit = fit.isel(first) if fit.flag.ndim else fit.expand_dims(curve=1)
    figure = Figure(figsize=(9, 6), layout="constrained")
    figure.suptitle(literal(title), wrap=True)
    top, middle, bottom = figure.subplots(3, sharex=True)
    white = -0.5 if fit.attrs.get("sampling") == "mean" else 0
    scale = f"{white} is white noise, 0.5 Brownian motion"
    top.set_title(f"Smoothness ({scale})", loc="left", size="medium")
    middle.set_title("Standard error", loc="left", size="medium")
    bottom.set_title("Flags", loc="left", size="medium")
    flags = {str(name): on.values for name, on in xsmooth.decode_flags(fit).items() if on.any()}
    x = _axis(bottom, "x", fit[fit.flag.dims[-1]])
    if fit.flag.ndim == 1:
        top.vlines(x, fit.ci_low, fit.ci_high, alpha=0.4)
        top.plot(x, fit.smoothness, ".")
        middle.plot(x, fit.stderr, ".")
        for row, on in enumerate(flags.values()):
            bottom.plot(x[on], np.full(on.sum(), row), "|", color="C3")
        bottom.set_yticks(range(len(flags) or 1), list(flags) or ["none"])
        bottom.set_ylim(-0.5, max(len(flags), 1) - 0.5)
        return figure

    for ax in (top, middle, bottom):
        y = _axis(ax, "y", fit[fit.flag.dims[0]])
        ax.set_facecolor("0.85")
    for ax, field, colours in ((top, fit.smoothness, "viridis"), (middle, fit.stderr, "magma")):
        finite = field.values[np.isfinite(field.values)]
        low, high = np.percentile(finite, [2, 98]) if finite.size else (0, 1)
        mesh = ax.pcolormesh(x, y, field, cmap=colours, vmin=low, vmax=high)
        figure.colorbar(mesh, extend="both", aspect=10, pad=0.02)
    # Where a cell has several flags the rarest is shown, so that no kind is hidden.
    names = sorted(flags, key=lambda name: -flags[name].sum())
    shown = np.zeros(fit.flag.shape)
    for number, name in enumerate(names, 1):
        shown[flags[name]] = number
    key = ListedColormap(["white", *(_FLAG_COLOURS.get(name, "black") for name in names)])
    mesh = bottom.pcolormesh(x, y, shown, cmap=key, vmin=-0.5, vmax=len(names) + 0.5)
    bar = figure.colorbar(mesh, aspect=10, pad=0.02)
    bar.set_ticks(range(len(names) + 1), labels=["none", *names])
    return figure


def _axis(ax: Axes, which: str, labels: xr.DataArray) -> np.ndarray:
    """Label one axis, and return where to draw: at the labels if they are ordered numbers."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    units = re.sub(
        r"^degrees?_(.).*", lambda m: f"°{m[1].upper()}", str(labels.attrs.get("units", ""))
    )
    axis.set_label_text(literal(f"{labels.name} [{units}]" if units else labels.name))
    if labels.dtype.kind in "iuf" and labels.size > 1:
        steps = np.diff(labels.values.astype(float))
        if (steps > 0).all() or (steps < 0).all():
            return labels.values
    places = np.arange(labels.size)
    ticks = places[:: 1 + labels.size // (8 if which == "y" else _MOST_LABELS)]
    texts = labels.to_index().astype(str)[ticks]
    axis.set_ticks(ticks, [literal(text) for text in texts])
    if which == "x" and sum(map(len, texts)) > 80:
        axis.set_tick_params(rotation=90)
    return places
