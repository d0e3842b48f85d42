"""Mean squared differences against their lag, with the line of one power law."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xsmooth.core.curves import Array
from xsmooth.core.stencil import Stencil
from xsmooth.estimators.variation.lags import power_law, variation_by_lag
from xsmooth.execution.blocks import map_curves
from xsmooth.inputs.source import Source
from xsmooth.options import MIN_TERMS, Options
from xsmooth.plotting import frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LAGS = 14


def draw(ax: Axes, source: Source, fit: xr.Dataset, options: Options) -> frame.Points:
    """Draw the curves at their most common order."""
    found = np.isfinite(fit.smoothness.values)
    order = max(int(np.bincount(fit.order.values[found]).argmax()), 1)
    largest = max((source.length - MIN_TERMS) // (4 * order), 1)
    spread = np.rint(np.geomspace(1, largest, _LAGS)).astype(int).tolist()
    dilations = tuple(sorted({*spread, *options.dilations}))
    stencil = Stencil(order, dilations, options.sampling == "mean")
    measure = partial(variation_by_lag, stencil=stencil, nu=frame.typical(fit, "smoothness"))
    table = np.asarray(map_curves(measure, source, np.float64, (len(dilations), 2)))
    table = table.reshape(-1, len(dilations), 2)
    table = table if "pool" in fit.attrs else table[found.ravel()]

    step = float(np.nanmedian(table[:, 0, 0]))
    size, unit = frame.length_unit(source, step)
    levels = np.where(table[..., 1] > 0, table[..., 1], np.nan) * source.reader.storage.scale**2
    points = frame.draw_points(ax, size * step * np.array(dilations), levels)
    _draw_power_law(ax, points, stencil, fit, options)
    units = source.array.attrs.get("units")
    frame.label_lengths(ax, source, "lag", unit)
    label = f"mean squared difference, order {order}" + (f" [({units})²]" if units else "")
    ax.set_ylabel(label, **frame.PLAIN)
    return points


def _draw_power_law(
    ax: Axes, points: frame.Points, stencil: Stencil, fit: xr.Dataset, options: Options
) -> None:
    """The line goes through the points that the estimate rests on."""
    lags, middle, noise = points.lengths, points.middle, 0.0
    used = np.isin(stencil.dilations, options.dilations)
    if "dilations" in options.method.uses:
        ax.axvspan(*lags[used][[0, -1]], color="0.5", alpha=0.12, lw=0, label="scales used")
    if "noise_std" in fit:
        noise = frame.typical(fit, "noise_std") ** 2 * (1 + np.sum(np.square(stencil.binomials)))
        ax.axhline(noise, color="C2", ls=":", label="fitted noise")
        used = middle > 2 * noise if (middle > 2 * noise).any() else middle == np.nanmax(middle)
        used &= np.cumsum(used) <= 4
    used &= middle > noise
    if not used.any():
        return

    def line(slope: float) -> Array:
        logs = power_law(stencil, slope)
        return np.exp(logs + np.mean(np.log(middle[used] - noise) - logs[used])) + noise

    nu, low, high = (frame.typical(fit, name) for name in ("smoothness", "ci_low", "ci_high"))
    ax.plot(lags, line(nu), color="C3", label=f"smoothness {nu:.2f}")
    label = f"{100 * options.confidence:g} % interval {low:.2f} to {high:.2f}"
    steepest = line(min(high, max(stencil.order, nu)))
    ax.fill_between(lags, line(low), steepest, color="C3", alpha=0.15, lw=0, label=label)
