"""Estimate for every variable of a Dataset."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import xarray as xr

from xsmooth.api.result import refuse_clashes
from xsmooth.execution.pooling import PoolDims, as_dims
from xsmooth.inputs.source import Coord


def over_variables(
    function: Callable[..., xr.Dataset],
    dataset: xr.Dataset,
    dim: Hashable | None,
    coord: Coord | None,
    pool: PoolDims,
    bounds: Any,
    means: bool,
) -> xr.Dataset:
    """`function(array, dim, coord, pool, bounds)` of each variable, along a new dimension."""
    refuse_clashes(["variable"], [*dataset.dims, *dataset.coords])
    skipped = _bounds_variables(dataset)
    if isinstance(coord, Hashable) and coord in dataset.data_vars:
        coord = dataset[coord]
    if isinstance(coord, xr.DataArray):
        skipped.add(coord.name)
    numeric = {
        name: array
        for name, array in dataset.data_vars.items()
        if array.dtype.kind in "iuf" and name not in skipped
    }
    if dim is None:
        dims = {d for array in numeric.values() for d in array.dims}
        if len(dims) != 1:
            raise ValueError(
                f"pass dim=, the dimension along the curves: one of {tuple(dataset.dims)}"
            )
        (dim,) = dims
    arrays = {name: array for name, array in numeric.items() if dim in array.dims}
    if not arrays:
        raise ValueError(
            f"no numeric variable has the dimension {dim!r}; the dimensions are "
            f"{tuple(dataset.dims)}"
        )
    for name in as_dims(pool):
        if name is not ... and not any(name in array.dims for array in arrays.values()):
            raise ValueError(f"cannot pool over {name!r}; the dimensions are {tuple(dataset.dims)}")
    if bounds is None and means:
        label = dim if coord is None else coord
        if isinstance(label, Hashable) and label in dataset.variables:
            declared = _declared_bounds(dataset.variables[label])
            bounds = next((name for name in declared if name in dataset.variables), None)
    if isinstance(bounds, Hashable) and bounds in dataset.variables:
        bounds = dataset[bounds]

    results = []
    for array in arrays.values():
        positions = dataset.coords.get(coord) if isinstance(coord, Hashable) else coord
        if positions is not None and not set(positions.dims) <= set(array.dims):
            array = array.broadcast_like(positions)
        own = [name for name in as_dims(pool) if name is ... or name in array.dims]
        results.append(function(array, dim, coord, own, bounds))
    names = xr.DataArray([str(name) for name in arrays], dims="variable", name="variable")
    # Variables may differ in their dimensions; attributes stay where all of them agree.
    merged = xr.concat(
        xr.broadcast(*results),
        names,
        data_vars="all",
        coords="minimal",
        compat="override",
        join="exact",
        combine_attrs="drop_conflicts",
    )
    return merged.transpose("variable", ...)


def _declared_bounds(variable: xr.Variable) -> list[str]:
    found = (where.get("bounds") for where in (variable.attrs, variable.encoding))
    return [name for name in found if isinstance(name, str)]


def _bounds_variables(dataset: xr.Dataset) -> set[Hashable]:
    """Those declared as such, and those named like it, since operations drop attributes."""
    names: set[Hashable] = set()
    for name, variable in dataset.variables.items():
        names.update(_declared_bounds(variable), [variable.attrs.get("climatology")])
        if str(name).endswith(("_bnds", "_bounds")) and variable.ndim > 1:
            names.add(name)
    return names
