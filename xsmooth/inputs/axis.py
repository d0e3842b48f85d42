"""The positions that all curves share, from a one-dimensional coordinate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from xsmooth.core.curves import Array, tolerance
from xsmooth.core.grids import midpoint_bounds, snap
from xsmooth.inputs import labels

_SLAB = 1 << 20
#: Steps in YYYYMMDD from one month to the next: daily, and monthly over a new year.
_ROLLOVERS = [70, 71, 72, 73, 8870, 8900]


@dataclass(frozen=True)
class Axis:
    """A sorted axis without missing labels, in units of its own typical step.

    Attributes
    ----------
    indexer
        Picks the samples that have a position, in ascending order.
    step
        One unit of `positions` in the coordinate's units (seconds for times).
    positions, bounds
        As in `Curves`: positions start at 0, and are None where the axis is even.
    """

    indexer: slice | Array
    step: float = 1.0
    positions: Array | None = None
    bounds: Array | None = None


def read_axis(coordinate: xr.DataArray) -> Axis:
    """Sort a coordinate, refuse repeats, and snap it to a regular grid if it is on one."""
    name = str(coordinate.name)
    plain = labels.plain(coordinate, name)
    even = _even(coordinate, plain)
    if even is not None:
        return even
    distance = labels.offsets(plain, labels.first_present(plain)) if plain.size else np.empty(0)
    order = np.argsort(distance, kind="stable")[: np.isfinite(distance).sum()]
    if len(order) < 2:
        return Axis(order)
    distance = labels.offsets(plain[order], plain[order[:1]])
    repeats = np.flatnonzero(np.diff(distance) == 0)
    if repeats.size:
        dim = coordinate.dims[0]
        label = coordinate.values[order[repeats[0] + 1]]
        fix = f"drop_duplicates({dim!r})"
        if name != dim or plain.dtype != coordinate.dtype:
            fix = f"make the positions the coordinate of {dim!r}, then {fix}"
        raise ValueError(
            f"{name!r} repeats the position {label!s}. A curve has one value per position: "
            f"{fix}, or average the repeats."
        )
    if plain.dtype.kind in "iuf":
        _refuse_dates_as_numbers(plain[order], name)
    step, positions = snap(distance, _rounding(coordinate, plain, order[[0, -1]], distance[-1]))
    indexer: slice | Array = order
    if len(order) == len(plain) and (np.abs(np.diff(order)) == 1).all():
        indexer = slice(None, None, int(order[1] - order[0]))  # a view, not a copy
    return Axis(indexer, step, positions)


def _even(coordinate: xr.DataArray, plain: Array) -> Axis | None:
    """The common case, checked in slabs so that a very long axis is never copied."""
    if len(plain) < 2:
        return None
    span = labels.offsets(plain[-1:], plain[:1])[0]
    step = span / (len(plain) - 1)
    if not abs(step) > 0:
        return None
    allowed = tolerance(_rounding(coordinate, plain, np.array([0, -1]), abs(span)) / abs(step))
    for start in range(0, len(plain), _SLAB):
        steps = labels.offsets(plain[start : start + _SLAB], plain[:1]) / step
        if not (np.abs(steps - np.arange(start, start + len(steps))) <= allowed).all():
            return None
    return Axis(slice(None, None, 1 if step > 0 else -1), abs(step))


def _refuse_dates_as_numbers(ascending: Array, name: str) -> None:
    """As numbers, 200112 and 200201 are 89 steps apart, which would pass for a gap."""
    if len(ascending) <= 12 or not 1000 < ascending[0] < ascending[-1] < 3e7:
        return
    for form, factor, jumps in (("%Y%m", 1, [89]), ("%Y.%m", 100, [89]), ("%Y%m%d", 1, _ROLLOVERS)):
        scaled = ascending.astype(float) * factor
        digits = np.rint(scaled) if factor > 1 else np.floor(scaled)  # a fraction is a time of day
        months, days = np.divmod(digits, 100) if form.endswith("d") else (digits, np.ones(1))
        valid = (months > 1e5) & (months < 3e5) & (months % 100 >= 1) & (months % 100 <= 12)
        if (
            valid.all()
            and ((days >= 1) & (days <= 31)).all()
            and np.isin(np.diff(digits), jumps).any()
        ):
            raise ValueError(
                f"{name!r} looks like dates written as numbers, such as {ascending[0]}. Convert "
                f"them with pandas.to_datetime(labels, format={form!r}), or subtract the first "
                "from all if they are plain numbers."
            )


def _rounding(coordinate: xr.DataArray, plain: Array, ends: Array, span: float) -> float:
    """How far storage as floats may have moved a label, in the coordinate's units."""
    epsilon = labels.precision(coordinate)
    if not labels.is_time(plain):
        return epsilon * float(np.abs(plain[ends].astype(float)).max())
    if epsilon < 1e-10 or "since" not in coordinate.encoding.get("units", ""):
        return 0.0
    encoding = {key: coordinate.encoding.get(key) for key in ("units", "calendar")}
    times = xr.Variable("end", plain[ends], encoding={**encoding, "dtype": np.dtype(float)})
    stored = xr.coders.CFDatetimeCoder().encode(times).values
    return epsilon * span * float(np.abs(stored).max() / np.ptp(stored))


def with_bounds(axis: Axis, coordinate: xr.DataArray | None, bounds: xr.DataArray | None) -> Axis:
    """Add the intervals that values are means over: given, implied by the labels, or midpoints."""
    limits = _limits(coordinate, bounds)
    if limits is None:
        # Labels on a regular grid with some left out are steps with gaps, not wider intervals.
        if axis.positions is None or (axis.positions == np.rint(axis.positions)).all():
            return axis
        return replace(axis, bounds=midpoint_bounds(axis.positions))
    limits = limits[axis.indexer]
    edges = np.sort(labels.offsets(limits, limits[:1, :1]), axis=1)
    centres, widths = edges.mean(axis=1), edges[:, 1] - edges[:, 0]
    sound = (widths > 0) & (np.diff(centres, prepend=-np.inf) > 0)
    if not sound.all():
        raise ValueError(
            f"bounds {limits[sound.argmin()]} are missing, empty or out of order. Each sample "
            "needs an interval of its own, in the order of the coordinate."
        )
    epsilon = 0.0 if bounds is None or labels.is_time(limits) else labels.precision(bounds)
    rounding = epsilon and epsilon * float(np.abs(limits).max())
    step, positions = snap(centres - centres[0], rounding)
    on_grid = positions is None or (positions == np.rint(positions)).all()
    if on_grid and (np.abs(widths / step - 1) <= tolerance(rounding / step)).all():
        return Axis(axis.indexer, step, positions)
    return Axis(axis.indexer, step, (centres - centres[0]) / step, (edges - centres[0]) / step)


def _limits(coordinate: xr.DataArray | None, bounds: xr.DataArray | None) -> Array | None:
    if bounds is not None:
        return labels.plain(bounds, str(bounds.name))
    index = None if coordinate is None else coordinate.to_index()
    if isinstance(index, pd.PeriodIndex):
        sides = index, index + 1
    elif isinstance(index, pd.IntervalIndex):
        sides = index.left, index.right
    else:
        return None
    return np.stack([labels.plain(side, "bounds") for side in sides], axis=1)
