"""The picture that tells whether to trust an estimate."""

from __future__ import annotations

import textwrap
import warnings
from collections.abc import Hashable
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import xarray as xr

from xsmooth.api.calls import open_call
from xsmooth.api.differences import position_unit
from xsmooth.api.estimate import estimate
from xsmooth.api.hints import EstimateOptions
from xsmooth.core.curves import Array
from xsmooth.core.stencil import Stencil
from xsmooth.estimators.table import check_options
from xsmooth.estimators.variation.lags import power_law, scaling
from xsmooth.execution.blocks import map_curves
from xsmooth.execution.pooling import PoolDims
from xsmooth.flags import DESCRIPTIONS
from xsmooth.inputs.durations import seconds_in
from xsmooth.inputs.source import Coord, Source
from xsmooth.options import MIN_WINDOWS, Options

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_DILATION = 256
_BAND = (10, 90)
_CHARACTERS_PER_INCH = 15
_TIME_UNITS = {"D": "days", "h": "hours", "m": "minutes", "s": "s", "ms": "ms", "us": "µs"}
#: Names and units are the user's text, not formulas.
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def plot(
    array: xr.DataArray,
    dim: Hashable | None = None,
    *,
    ax: Axes | None = None,
    coord: Coord | None = None,
    bounds: xr.DataArray | None = None,
    pool: PoolDims = None,
    **options: Unpack[EstimateOptions],
) -> Axes:
    """Plot variation against lag on log-log axes, with the estimate and its flags.

    A power law is a straight line of slope twice the smoothness. A flat start is noise; a bend
    means that the answer depends on the scale. For many curves the plot shows the median and the
    band that holds 80 % of them, at their most common order. Lazy data is computed.

    Parameters
    ----------
    array, dim, coord, bounds, pool
        As for `estimate`.
    ax
        The axes to draw on, by default the current ones.
    **options
        `method` and the other options of `estimate`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "plot() needs matplotlib; install xsmooth with its 'plot' extra (xsmooth[plot]), or "
            "run: pip install matplotlib"
        ) from error

    checked = check_options(**options)
    call = open_call(checked, array, dim, coord, pool, bounds)
    source, checked = call.without_cycles(), call.options
    fit = estimate(array, dim, coord=coord, bounds=bounds, pool=pool, **options).compute()
    ax = plt.gca() if ax is None else ax
    name = str(array.attrs.get("long_name", array.name or ""))
    ax.set_title(name, **_PLAIN)
    found = np.isfinite(fit.smoothness.values)
    if found.any():
        _draw(ax, source, fit, found, checked)
    else:
        ax.text(0.5, 0.5, "no estimate", transform=ax.transAxes, ha="center", va="center")
    columns = max(int(_CHARACTERS_PER_INCH * ax.bbox.width / ax.figure.dpi), 20)
    ax.text(
        0.98,
        0.03,
        "\n".join(textwrap.fill(line, columns) for line in _flags_in_words(fit.flag.values)),
        transform=ax.transAxes,
        ha="right",
        va="bottom",
        fontsize="small",
        bbox={"facecolor": "white", "alpha": 0.8, "edgecolor": "none"},
        **_PLAIN,
    )
    return ax


def _draw(ax: Axes, source: Source, fit: xr.Dataset, found: Array, options: Options) -> None:
    nu, low, high = (
        float(np.median(fit[name].values[found])) for name in ("smoothness", "ci_low", "ci_high")
    )
    order = max(int(np.bincount(fit.order.values[found]).argmax()), 1)
    largest = min(max((source.length - MIN_WINDOWS) // (4 * order), 1), _LARGEST_DILATION)
    spread = np.rint(np.geomspace(1, largest, 14)).astype(int).tolist()
    stencil = Stencil(
        order, tuple(sorted({*spread, *options.dilations})), options.sampling == "mean"
    )
    measure = partial(scaling, stencil=stencil, nu=nu)
    table = np.asarray(map_curves(measure, source, np.float64, (len(stencil.dilations), 2)))
    table = table.reshape(-1, *table.shape[-2:])
    if "pool" not in fit.attrs:
        table = table[found.ravel()]
    table[~(table[..., 1] > 0)] = np.nan
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")  # lags too long for every curve
        steps = np.nanmedian(table[..., 0] / stencil.dilations)
        below, middle, above = np.nanpercentile(table[..., 1], [_BAND[0], 50, _BAND[1]], axis=0)
    step, unit = _lag_unit(source, steps)
    lags = step * steps * np.array(stencil.dilations)

    many = len(table) > 1
    ax.plot(
        lags, middle, "o", color="C0", label=f"median of {len(table)} curves" if many else "data"
    )
    if many:
        ax.fill_between(lags, below, above, color="C0", alpha=0.15, lw=0, label="80 % of curves")
    used = np.isin(stencil.dilations, options.dilations)
    if "dilations" in options.method.uses:
        ax.axvspan(*lags[used][[0, -1]], color="0.5", alpha=0.12, lw=0, label="scales used")
    noise = 0.0
    if options.own.get("noise"):
        noise = float(np.median(fit.noise_std.values[found])) ** 2 * (
            1 + np.sum(np.square(stencil.binomials))
        )
        ax.axhline(noise, color="C2", ls=":", label="fitted noise")
        used = middle > 2 * noise if (middle > 2 * noise).any() else middle == np.nanmax(middle)
        used &= np.cumsum(used) <= 4
    used &= middle > noise

    def line(slope: float) -> Array:
        logs = power_law(stencil, slope)
        return np.exp(logs + np.mean(np.log(middle[used] - noise) - logs[used])) + noise

    if used.any():
        typical = "median " if found.sum() > 1 else ""
        ax.plot(lags, line(nu), color="C3", label=f"{typical}smoothness {nu:.2f}")
        ax.fill_between(
            lags,
            line(low),
            line(min(high, max(order, nu))),
            color="C3",
            alpha=0.15,
            lw=0,
            label=f"{typical}{100 * options.confidence:g} % interval {low:.2f} to {high:.2f}",
        )
    ax.set(xscale="log", yscale="log")
    _label_short_range(ax, lags)
    if np.isfinite(middle).any():  # the data set the view, not a line that leaves them
        ax.set_ylim(np.nanmin(below) / 4, np.nanmax(above) * 4)
    units = source.array.attrs.get("units")
    along = source.dim if source.coordinate is None else source.coordinate.name
    ax.set_xlabel(f"lag in {along}" + (f" [{unit}]" if unit else ""), **_PLAIN)
    ax.set_ylabel(
        f"mean squared difference, order {order}" + (f" [({units})²]" if units else ""), **_PLAIN
    )
    ax.legend(loc="upper left", fontsize="small")


def _label_short_range(ax: Axes, lags: Array) -> None:
    """Over few decades matplotlib labels minor ticks, which run into each other."""
    from matplotlib import ticker

    if lags[-1] < 100 * lags[0]:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def _lag_unit(source: Source, steps: float) -> tuple[float, str]:
    """The unit of positions in the axis's own unit: along time, one that suits the step."""
    if source.coordinate is None:
        return 1.0, "samples"
    step, unit = position_unit(source, "s")
    if position_unit(source, "D")[1] == unit:
        return step, unit
    chosen = next((key for key in _TIME_UNITS if step * steps >= 0.99 * seconds_in(key)), "us")
    return step / seconds_in(chosen), _TIME_UNITS[chosen]


def _flags_in_words(flags: Array) -> list[str]:
    lines = []
    for flag, words in DESCRIPTIONS.items():
        count = np.count_nonzero(flags & flag)
        if count:
            lines.append(f"{count} of {flags.size}: {words}" if flags.size > 1 else words)
    return lines or ["no flags"]
