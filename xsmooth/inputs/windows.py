"""Lay windows along an axis, from a count or a length, and label their centres."""

from __future__ import annotations

import datetime
import numbers
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsmooth.core.curves import Array
from xsmooth.estimators.windows import Windows
from xsmooth.inputs import labels
from xsmooth.inputs.source import Source

Extent = int | float | str | datetime.timedelta | np.timedelta64

#: Keeps a sample that lies on a window's edge on the same side whatever the rounding.
_NUDGE = 1e-6


class Layout(NamedTuple):
    """Windows, the source to read them from, and their centres."""

    windows: Windows
    source: Source
    centres: xr.Variable


def lay_windows(source: Source, window: Extent, step: Extent | None) -> Layout:
    """Whole windows from the start of the axis. An integer is a count, anything else a length."""
    coordinate, name = source.coordinate, str(source.dim)
    counted = _is_count(window)
    own = source.reader.axis is None
    if own and step is not None and _is_count(step) != counted:
        raise ValueError(
            f"with positions per curve, window={window!r} and step={step!r} must both be counts "
            "or both be lengths"
        )
    if coordinate is None or (own and counted):
        coordinate = xr.DataArray(np.arange(source.length), dims=name)
    elif coordinate.chunks is not None:
        raise ValueError(
            f"window={window!r} is a length, which needs the range of {coordinate.name!r}; load "
            "that coordinate first, or give the window as a count"
        )
    plain = labels.plain(coordinate, name)
    origin = labels.first_present(plain.ravel())
    distance = labels.offsets(plain, origin)
    ordered = np.sort(distance.reshape(-1)) if plain.ndim == 1 else distance
    start, end = np.nanmin(ordered), np.nanmax(ordered)
    spacing = (end - start) / max(source.length - 1, 1)
    if source.reader.axis is not None and source.reader.axis.positions is None:
        ordered = start + spacing * np.arange(source.length)  # as the estimate sees them

    size = _extent("window", window, plain)
    stride = (
        (max(size // 2, 1) if counted else size / 2)
        if step is None
        else _extent("step", step, plain)
    )
    by_count = isinstance(stride, int)
    nudge = _NUDGE * spacing
    if counted:
        if by_count:
            low = np.arange(0, source.length - size + 1, stride)
        else:
            low = np.unique(ordered.searchsorted(np.arange(start, end + nudge, stride) - nudge))
            low = low[low + size <= source.length]
        high, typical = low + size, size
        middle = (distance[low] + distance[high - 1]) / 2
    else:
        # A sample stands for one step, so 365 daily values fill a window of 365 days.
        last = end + spacing - size + nudge
        edges = (
            ordered[::stride]
            if by_count
            else start + stride * np.arange((last - start) // stride + 1)
        )
        edges = edges[edges <= last]
        low, high = edges - nudge, edges + size - nudge
        middle, typical = edges + size / 2, int(size / spacing)
        if not own:
            low, high = ordered.searchsorted(low), ordered.searchsorted(high)
    if not len(low):
        raise ValueError(
            f"window={window!r} is longer than {name!r}, which has {source.length} samples. An "
            "integer counts samples; for a length in the coordinate's units pass a float"
        )
    if own and not counted:  # every curve must measure from the same origin
        moved = coordinate.copy(data=distance)
        source = replace(source, coordinate=moved, reader=replace(source.reader, coord_fills=()))
    key = "column" if not own else "rank" if counted else "position"
    attrs = {
        k: v
        for k, v in coordinate.attrs.items()
        if k in ("units", "long_name", "standard_name", "axis", "positive", "calendar")
    }
    centres: Any = labels.shifted(origin, middle)
    if plain.ndim == 1 and (zone := labels.time_zone(coordinate)) is not None:
        centres = labels.in_zone(centres, zone)
    return Layout(Windows(low, high, key, typical), source, xr.Variable(source.dim, centres, attrs))


def _is_count(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, np.timedelta64)


def _extent(name: str, value: Any, plain: Array) -> Any:
    """A count as an int, or a length as a float (seconds along a time axis)."""
    duration = isinstance(value, str | datetime.timedelta | np.timedelta64)
    if isinstance(value, bool) or not (duration or isinstance(value, numbers.Real)):
        raise TypeError(f"{name} must be a count or a length, got {value!r}")
    if _is_count(value):
        amount: float = int(value)
    elif duration != labels.is_time(plain):
        wanted = "a number" if duration else "a duration such as '365D'"
        raise ValueError(f"{name}={value!r} does not suit this axis; pass a count, or {wanted}")
    elif not duration:
        amount = float(value)
    else:
        try:
            amount = labels.duration(value) / pd.Timedelta(1, "s")
        except ValueError as error:
            raise ValueError(
                f"{name}={value!r} is not a fixed duration; use days or finer, such as '365D'"
            ) from error
    if not 0 < amount < np.inf:
        raise ValueError(f"{name} must be above 0, got {value!r}")
    return amount
