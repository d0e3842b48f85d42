"""Draw the estimates of a cube: as maps, or as points where there is one dimension."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

import xsmooth
from xsmooth.cli import geography
from xsmooth.cli.output import literal
from xsmooth.core.curves import Array
from xsmooth.flags import VOIDING, Flag

_MOST_LABELS = 30
_NO_VALUE = "0.85"
_FLAG_COLOURS = {
    "too_few": _NO_VALUE,
    "degenerate": "tab:brown",
    "bad_coordinate": "tab:pink",
    "too_smooth": "tab:purple",
    "rounding": "tab:olive",
    "noise_like": "tab:blue",
    "no_power_law": "tab:orange",
    "ties": "tab:red",
    "dominated": "tab:green",
}


class _Panel(NamedTuple):
    name: str
    title: str
    colours: str
    interval: tuple[str, str] | None = None


class _Canvas(NamedTuple):
    """How to put a field on a map."""

    paint: Callable[..., Any]  #: from axes, a field and matplotlib's options to what was drawn
    aspect: float  #: the map's width over its height


def draw(fit: xr.Dataset, title: str) -> Figure:
    """The estimates, the error of the first, and the flags."""
    fit = fit.squeeze(drop=True)
    # Of more than two dimensions, a picture has room for the last two.
    first = dict.fromkeys(fit.flag.dims[:-2], 0)
    title += "".join(f", at the first {dim}" for dim in first)
    fit = fit.isel(first) if fit.flag.ndim else fit.expand_dims(curve=1)
    flags = {str(name): on.values for name, on in xsmooth.decode_flags(fit).items() if on.any()}
    if "crossover" in fit:
        fit = fit.where(xsmooth.usable(fit))
    panels, canvas = _panels(fit), _canvas(fit)
    figure, axes = _layout(len(panels) + 1, 9 if canvas is None else canvas.aspect)
    figure.suptitle(literal(title), wrap=True)
    for ax, heading in zip(axes, [*(panel.title for panel in panels), "Flags"], strict=True):
        ax.set_title(literal(heading), loc="left", size="medium")
    if canvas is None:
        _draw_points(axes, fit, panels, flags)
    else:
        for ax, panel in zip(axes, panels, strict=False):
            _draw_map(ax, canvas, fit, panel)
        _draw_flags(axes[-1], canvas, flags, fit.flag.shape)
    if len(axes) == len(figure.axes) or (canvas is not None and canvas.aspect > 3):
        for ax in axes[:-1]:
            ax.set_xlabel("")
    return figure


def _panels(fit: xr.Dataset) -> list[_Panel]:
    interval = "ci_low", "ci_high"
    if "crossover" not in fit:
        white = -0.5 if fit.attrs.get("sampling") == "mean" else 0
        title = f"Smoothness ({white} is white noise, 0.5 Brownian motion)"
        return [
            _Panel("smoothness", title, "viridis", interval),
            _Panel("stderr", "Standard error", "magma"),
        ]
    units = fit.crossover.attrs.get("units", "")
    units = f" [{'days' if units == 'd' else units}]" if units else ""
    return [
        _Panel("smoothness", "Fine smoothness (0.5 is Brownian motion)", "viridis", interval),
        _Panel(
            "crossover",
            f"Crossover{units} (blank: one power law)",
            "plasma",
            ("crossover_low", "crossover_high"),
        ),
        _Panel(
            "coarse_smoothness",
            "Coarse smoothness (-0.5 is no memory)",
            "cividis",
            ("coarse_low", "coarse_high"),
        ),
        _Panel("stderr", "Standard error of the fine smoothness", "magma"),
    ]


def _layout(count: int, aspect: float) -> tuple[Figure, list[Axes]]:
    """Wide maps one above the other, and the rest side by side."""
    columns = 1 if aspect > 3 else 3
    rows = -(-count // columns)
    size = (
        (9, 0.5 + 1.6 * rows) if columns == 1 else (15, 0.4 + rows * (0.8 + 3.8 / max(aspect, 0.9)))
    )
    figure = Figure(figsize=size, layout="constrained")
    axes = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for ax in axes[1:]:
        ax.sharex(axes[0])
    return figure, axes


def _canvas(fit: xr.Dataset) -> _Canvas | None:
    """None where the curves are few or have no places, and so are drawn as points."""
    dims = fit.flag.dims
    places = geography.find_places(fit.coords.to_dataset(), dims)
    if places is not None and all(place.dims and {*place.dims} == {*dims} for place in places):
        north, east = (place.transpose(*dims).values for place in places)
        if (np.isfinite(east) & (np.abs(north) <= 90)).sum() > (
            4 if len(dims) == 2 else _MOST_LABELS
        ):
            return _on_the_globe(north, east)
    if len(dims) == 1:
        return None
    turned = places is not None and places[0].dims == dims[1:]
    rows, columns = (fit[dim] for dim in (dims[::-1] if turned else dims))

    def paint(ax: Axes, field: Array, **style: Any) -> Any:
        x, y = _axis(ax, "x", columns), _axis(ax, "y", rows)
        ax.yaxis.set_inverted(rows.attrs.get("positive") == "down")
        return ax.pcolormesh(x, y, field.T if turned else field, **style)

    if places is not None and {place.name for place in places} == {*dims}:
        return _Canvas(paint, _aspect(columns.values, rows.values))
    return _Canvas(paint, columns.size / rows.size)


def _on_the_globe(north: Array, east: Array) -> _Canvas:
    """For a curvilinear grid, or for stations or a mesh along one dimension."""
    raster = geography.rasterise(north, east) if north.ndim == 2 else None
    x, y = (geography.unbroken(east), north) if raster is None else raster[:2]

    def paint(ax: Axes, field: Array, **style: Any) -> Any:
        ax.set(xlabel="longitude [°E]", ylabel="latitude [°N]")
        if raster is not None:
            return ax.pcolormesh(x, y, raster.of(field), **style)
        ax.update_datalim([(np.nanmin(x), np.nanmin(y)), (np.nanmax(x), np.nanmax(y))])
        return ax.scatter(x, y, np.clip(4e4 / x.size, 1, 30), field, linewidths=0, **style)

    return _Canvas(paint, _aspect(x, y))


def _aspect(east: Array, north: Array) -> float:
    width, height = (float(np.nanmax(part) - np.nanmin(part)) for part in (east, north))
    return width / height if width and height else 1.0


def _draw_map(ax: Axes, canvas: _Canvas, fit: xr.Dataset, panel: _Panel) -> None:
    field = fit[panel.name].values
    is_length = panel.name == "crossover"
    finite = field[np.isfinite(field)]
    low, high = np.percentile(finite, [2, 98]) if finite.size else (0.1, 1)
    ax.set_facecolor(_NO_VALUE)
    if is_length:
        measured = np.where(fit.smoothness.notnull(), 0, np.nan)
        canvas.paint(ax, measured, cmap=ListedColormap(["white"]))
    norm = LogNorm(low / 1.1, high * 1.1) if is_length else Normalize(low, high)
    drawn = canvas.paint(ax, field, cmap=panel.colours, norm=norm)
    bar = ax.figure.colorbar(drawn, extend="both", aspect=12, pad=0.02)
    if is_length:
        _label_lengths(bar.ax, high / low)
    bar.ax.set_visible(finite.size > 0)


def _label_lengths(ax: Axes, ratio: float) -> None:
    steps = (1,) if ratio > 100 else (1, 2, 5) if ratio > 4 else (1, 1.5, 2, 3, 4, 5, 7)
    ax.yaxis.set_major_locator(LogLocator(subs=steps))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())


def _draw_flags(ax: Axes, canvas: _Canvas, flags: dict[str, Array], shape: tuple[int, ...]) -> None:
    # Of several flags, a cell shows one that voids it, and the rarest, so that no kind is hidden.
    names = sorted(flags, key=lambda name: (Flag[name] in VOIDING, -flags[name].sum()))
    shown = np.zeros(shape)
    for number, name in enumerate(names, 1):
        shown[flags[name]] = number
    key = ListedColormap(["white", *(_FLAG_COLOURS.get(name, "black") for name in names)])
    ax.set_facecolor(_NO_VALUE)
    drawn = canvas.paint(ax, shown, cmap=key, norm=Normalize(-0.5, len(names) + 0.5))
    bar = ax.figure.colorbar(drawn, aspect=12, pad=0.02)
    bar.set_ticks(range(len(names) + 1), labels=["none", *names])


def _draw_points(
    axes: list[Axes], fit: xr.Dataset, panels: list[_Panel], flags: dict[str, Array]
) -> None:
    bottom = axes[-1]
    x = _axis(bottom, "x", fit[fit.flag.dims[0]])
    for ax, panel in zip(axes, panels, strict=False):
        ax.plot(x, fit[panel.name], ".")
        ax.tick_params(labelbottom=False)
        if panel.interval:
            ax.vlines(x, fit[panel.interval[0]], fit[panel.interval[1]], alpha=0.4)
        if panel.name == "crossover" and fit.crossover.count():
            ax.set_yscale("log")
            low, high = ax.get_ylim()
            _label_lengths(ax, high / low)
    for row, on in enumerate(flags.values()):
        bottom.plot(x[on], np.full(on.sum(), row), "|", color="C3")
    bottom.set_yticks(range(len(flags) or 1), list(flags) or ["none"])
    bottom.set_ylim(-0.5, max(len(flags), 1) - 0.5)


def _axis(ax: Axes, which: str, labels: xr.DataArray) -> Array:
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
