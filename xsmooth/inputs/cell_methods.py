"""Read from CF's `cell_methods` whether values stand for intervals."""

from __future__ import annotations

import re
from collections.abc import Hashable

import xarray as xr

from xsmooth.inputs.durations import time_axis


def is_averaged(array: xr.DataArray, dim: Hashable, coordinate: xr.DataArray | None = None) -> bool:
    """Whether `cell_methods` says that each value is a mean or a sum over an interval of `dim`.

    `coordinate` gives the positions, if they are not the labels of `dim`.
    """
    if coordinate is None and dim in array.coords:
        coordinate = array.coords[dim]
    names = {dim}
    if coordinate is not None:
        names |= {coordinate.name, coordinate.attrs.get("standard_name")}
    if time_axis(coordinate) is not None:
        names |= {"time", "year", "month", "day"}
    without_comments = re.sub(r"\(.*?\)", "", str(array.attrs.get("cell_methods", "")))
    return any(
        method.lower() in ("mean", "sum") and names.intersection(re.findall(r"\w+", axes))
        for axes, method in re.findall(r"((?:\w+:\s*)+)(\w+)", without_comments)
    )
