"""What both pictures share: the points, the labels, the legend and the flags in words."""

from __future__ import annotations

import textwrap
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from xsmooth.core.curves import Array
from xsmooth.flags import DESCRIPTIONS
from xsmooth.inputs.durations import seconds_in
from xsmooth.inputs.source import Source
from xsmooth.inputs.units import position_unit

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

#: Names and units are the user's text, not formulas.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_BAND = (10, 90)
_CHARACTERS_PER_INCH = 15
_TIME_UNITS = {"D": "days", "h": "hours", "m": "minutes", "s": "s", "ms": "ms", "us": "µs"}
#: The share of the height that is left free around the data, and the most that words may take.
_MARGIN, _MOST_ROOM = 0.04, 0.36


class Points(NamedTuple):
    """The median of the curves at each length, and the band around it."""

    lengths: Array
    below: Array
    middle: Array
    above: Array


def draw_points(ax: Axes, lengths: Array, levels: Array) -> Points:
    """Draw (curve, length) levels, which are NaN where a curve has none."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")  # lengths that no curve can show
        below, middle, above = np.nanpercentile(levels, [_BAND[0], 50, _BAND[1]], axis=0)
    many = len(levels) > 1
    label = f"median of {len(levels)} curves, and 80 % band" if many else "data"
    ax.plot(lengths, middle, "o", color="C0", label=label)
    if many:
        ax.fill_between(lengths, below, above, color="C0", alpha=0.15, lw=0)
    return Points(lengths, below, middle, above)


def typical(fit: xr.Dataset, name: str) -> float:
    """The median of a variable over the curves that have a value, or NaN."""
    values = fit[name].values[np.isfinite(fit.smoothness.values)]
    values = values[~np.isnan(values)]
    return float(np.median(values)) if values.size else np.nan


def length_unit(source: Source, step: float) -> tuple[float, str]:
    """The unit of positions in the axis's own unit: along time, one that suits the step."""
    if source.coordinate is None:
        return 1.0, "samples"
    size, unit = position_unit(source, "s")
    if position_unit(source, "D")[1] == unit:
        return size, unit
    chosen = next((key for key in _TIME_UNITS if size * step >= 0.99 * seconds_in(key)), "us")
    return size / seconds_in(chosen), _TIME_UNITS[chosen]


def label_lengths(ax: Axes, source: Source, word: str, unit: str) -> None:
    """Label the horizontal axis, as in "lag in time [days]"."""
    along = source.dim if source.coordinate is None else source.coordinate.name
    ax.set_xlabel(f"{word} in {along}" + (f" [{unit}]" if unit else ""), **PLAIN)


def finish(ax: Axes, points: Points | None, flags: Array) -> None:
    """Add the legend and the flags, and set a view in which neither covers the `points`."""
    columns = max(int(_CHARACTERS_PER_INCH * ax.bbox.width / ax.figure.dpi), 20)
    lines = "\n".join(textwrap.fill(line, columns) for line in _flags_in_words(flags))
    words = ax.text(
        0.98, 0.03, lines, transform=ax.transAxes, ha="right", va="bottom", size="small", **PLAIN
    )
    if points is None:
        ax.text(0.5, 0.5, "no estimate", transform=ax.transAxes, ha="center", va="center")
        return
    ax.set(xscale="log", yscale="log")
    _label_short_range(ax, points.lengths)
    legend = ax.legend(loc="upper left", fontsize="small", labelspacing=0.25)
    for text in legend.get_texts():
        text.set(**PLAIN)
    known = np.isfinite(points.middle)
    if known.any():
        _make_room(ax, Points(*(part[known] for part in points)), legend, words)


def _make_room(ax: Axes, points: Points, legend: Artist, words: Artist) -> None:
    """Stretch the view until the data pass below the legend and above the words."""
    top, bottom = (
        box.get_window_extent().transformed(ax.transAxes.inverted()) for box in (legend, words)
    )
    left, right = np.log(ax.get_xlim())
    across = (np.log(points.lengths) - left) / (right - left)
    lows, highs = np.log(points.below), np.log(points.above)
    # Each constraint is a height in the data, and the share of the view to keep free beyond it.
    under = highs[across <= top.x1 + 0.15].max(initial=highs[0]), min(1 - top.y0, _MOST_ROOM)
    over = lows[across >= bottom.x0 - 0.15].min(initial=lows[-1]), min(bottom.y1, _MOST_ROOM)
    low, high = lows.min() - 0.1, highs.max() + 0.1
    for _ in range(100):
        height = high - low
        high = max(highs.max() + _MARGIN * height, under[0] + (under[1] + _MARGIN) * height)
        low = min(lows.min() - _MARGIN * height, over[0] - (over[1] + _MARGIN) * height)
    ax.set_ylim(np.exp(low - 0.05), np.exp(high + 0.05))


def _label_short_range(ax: Axes, lengths: Array) -> None:
    """Over few decades matplotlib labels minor ticks, which run into each other."""
    from matplotlib import ticker

    if lengths[-1] < 100 * lengths[0]:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def _flags_in_words(flags: Array) -> list[str]:
    """One line for each flag. Many flags are only named, to leave room for the data."""
    counts = {flag: n for flag in DESCRIPTIONS if (n := np.count_nonzero(flags & flag))}
    if len(counts) > 2:
        named = (
            f"{count} {flag.name}" if flags.size > 1 else str(flag.name)
            for flag, count in counts.items()
        )
        return [(f"of {flags.size}: " if flags.size > 1 else "") + ", ".join(named)]
    share = "{} of " + f"{flags.size}: " if flags.size > 1 else ""
    return [share.format(count) + DESCRIPTIONS[flag] for flag, count in counts.items()] or [
        "no flags"
    ]
