"""Check the arguments that say where the curves are, and read blocks of them as `Curves`."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsmooth.core.curves import Array, Curves
from xsmooth.core.grids import midpoint_bounds
from xsmooth.inputs import labels
from xsmooth.inputs.axis import Axis, read_axis, with_bounds

Coord = Hashable | xr.DataArray


@dataclass(frozen=True)
class Storage:
    """How a variable's values are stored."""

    fills: tuple[Any, ...]
    unsigned: bool
    resolution: float
    epsilon: float

    @classmethod
    def of(cls, array: xr.DataArray) -> Storage:
        """Read it from the type, the attributes and the encoding."""
        stored = np.dtype(array.encoding.get("dtype", np.float64))
        if array.dtype.kind != "f":
            resolution = 1.0
        elif stored.kind in "iu":
            resolution = float(np.abs(array.encoding.get("scale_factor", 1.0)).max())
        else:
            resolution = 0.0
        unsigned = array.dtype.kind == "i" and str(array.attrs.get("_Unsigned")).lower() == "true"
        epsilon = max(labels.precision(array), float(np.finfo(np.float64).eps))
        return cls(labels.fill_values(array.attrs), unsigned, resolution, epsilon)

    def decode(self, raw: Array) -> Array:
        """Native floats with NaN for fill values. A view of `raw` where nothing has to change."""
        values = raw.astype(raw.dtype.str.replace("i", "u")) if self.unsigned else raw
        narrow = raw.dtype.itemsize <= (4 if raw.dtype.kind == "f" else 2)
        values = np.require(values, np.float32 if narrow else np.float64, "A")
        if self.fills:
            filled = labels.is_fill(raw, self.fills)
            if filled.any():
                values = np.where(filled, np.nan, values)
        return values


@dataclass(frozen=True)
class Reader:
    """Makes `Curves` of raw blocks. It holds no data, so it is cheap to send to workers."""

    storage: Storage
    axis: Axis | None  #: None where each curve has its own positions
    coord_name: str = ""
    coord_fills: tuple[Any, ...] = ()
    coord_epsilon: float = 0.0
    means: bool = False
    #: Applied to the curves as they are read, as to remove their cycles. It needs whole curves.
    prepare: Callable[[Curves], Curves] | None = None

    def __call__(self, raw: Array, raw_labels: Array | None = None) -> Curves:
        """Read (curve, sample) values, and labels of that shape if curves have their own."""
        if self.axis is not None:
            positions, bounds = self.axis.positions, self.axis.bounds
        else:
            plain = labels.plain(raw_labels, self.coord_name, self.coord_fills)
            if plain.dtype.kind == "f":
                positions = plain.astype(np.float64, copy=False)
            else:
                positions = labels.offsets(plain, labels.first_present(plain))
            bounds = None
            if self.means:
                bounds = midpoint_bounds(np.where(np.isfinite(positions), positions, np.nan))
        storage = self.storage
        values = storage.decode(raw)
        curves = Curves(
            values, positions, bounds, storage.resolution, storage.epsilon, self.coord_epsilon
        )
        return curves if self.prepare is None else self.prepare(curves)

    def apply(self, function: Callable[[Curves], Array], *tiles: Array) -> Array:
        """`function` of the curves in `tiles`."""
        return function(self(*tiles))


@dataclass(frozen=True)
class Source:
    """Checked input.

    Attributes
    ----------
    array
        The user's array. With a shared axis, sorted along `dim` and without the samples that
        have no position.
    coordinate
        Its labels along `dim`, in the same order, or None if it has none. Per-curve labels are
        not broadcast.
    """

    array: xr.DataArray
    dim: Hashable
    coordinate: xr.DataArray | None
    reader: Reader

    @property
    def other_dims(self) -> tuple[Hashable, ...]:
        """The dimensions that index curves."""
        return tuple(dim for dim in self.array.dims if dim != self.dim)

    @property
    def length(self) -> int:
        """Samples per curve, missing ones included."""
        return self.array.sizes[self.dim]

    def other_coords(self, *dropped: Hashable) -> xr.Coordinates:
        """The coordinates that depend neither on `dim` nor on the `dropped` dimensions."""
        return (
            self.array.coords.to_dataset().drop_dims([self.dim, *dropped], errors="ignore").coords
        )


def open_source(
    array: xr.DataArray,
    dim: Hashable | None,
    coord: Coord | None = None,
    *,
    minimum: int = 0,
    means: bool = False,
    bounds: xr.DataArray | None = None,
) -> Source:
    """Check a call, computing nothing, and prepare to read the curves along `dim`."""
    if not isinstance(array, xr.DataArray):
        raise TypeError(
            f"expected an xarray.DataArray, got {type(array).__name__}; select one variable of a "
            "Dataset, or wrap an array with xarray.DataArray(values, dims=...)"
        )
    if not isinstance(array.dtype, np.dtype) and array.dtype.kind in "iufb":
        array = array.copy(data=array.data.to_numpy(float, na_value=np.nan))  # pandas nullable
    if array.dtype.kind not in "iufb":
        fix = "take abs(), .real or .imag" if array.dtype.kind == "c" else "use astype(float)"
        raise TypeError(f"values must be real numbers, got {array.dtype}; {fix}")
    dim = _find_dim(array, dim)
    coordinate = _find_coordinate(array, dim, coord)
    storage = Storage.of(array)
    if coordinate is not None and (coordinate.ndim > 1 or coordinate.chunks is not None):
        # Reading a lazy coordinate now would compute it, so it travels with the values.
        if bounds is not None:
            raise ValueError(
                "bounds need one coordinate for all curves, in memory; load it, or leave bounds "
                "out to use midpoints"
            )
        name = str(coordinate.name)
        if coordinate.chunks is None and coordinate.dtype.kind not in "iufmM":
            parsed = labels.plain(coordinate, name)
            coordinate = xr.DataArray(parsed, coordinate.coords, coordinate.dims, coordinate.name)
        elif coordinate.dtype.kind in "bc":
            labels.plain(np.empty(0, coordinate.dtype), name)
        epsilon = labels.precision(coordinate) if coordinate.dtype.kind == "f" else 0.0
        reader = Reader(storage, None, name, labels.fill_values(coordinate.attrs), epsilon, means)
    else:
        axis = Axis(slice(None)) if coordinate is None else read_axis(coordinate)
        if means and array.sizes[dim] >= max(minimum, 2):
            axis = with_bounds(axis, coordinate, _checked_bounds(array, dim, bounds))
        array = array.isel({dim: axis.indexer})
        coordinate = None if coordinate is None else coordinate.isel({dim: axis.indexer})
        reader = Reader(storage, Axis(slice(None), axis.step, axis.positions, axis.bounds))
    if array.sizes[dim] < minimum:
        raise ValueError(
            f"dimension {dim!r} has {array.sizes[dim]} positions, and this call needs at least "
            f"{minimum}"
        )
    return Source(array, dim, coordinate, reader)


def _find_dim(array: xr.DataArray, dim: Hashable | None) -> Hashable:
    if dim is None:
        if array.ndim != 1:
            raise ValueError(f"pass dim=, the dimension along the curves: one of {array.dims}")
        return array.dims[0]
    if not isinstance(dim, Hashable) or dim not in array.dims:
        hint = ""
        if isinstance(dim, str) and dim in array.coords:
            hint = f"; to use it as positions, pass its dimension and coord={dim!r}"
        raise ValueError(f"{dim!r} is not a dimension; the dimensions are {array.dims}{hint}")
    return dim


def _find_coordinate(
    array: xr.DataArray, dim: Hashable, coord: Coord | None
) -> xr.DataArray | None:
    if isinstance(coord, xr.DataArray):
        coordinate = coord if coord.name is not None else coord.rename("coord")
    elif coord is None:
        if dim not in array.coords:
            return None
        coordinate = array[dim]
    elif not isinstance(coord, Hashable):
        raise TypeError(
            f"coord must be a name or a DataArray, got {type(coord).__name__}; wrap it with "
            f"xarray.DataArray(positions, dims={dim!r})"
        )
    elif coord in array.coords:
        coordinate = array[coord]
    else:
        raise ValueError(
            f"coord={coord!r} is not among the coordinates {tuple(array.coords)}; to use a data "
            f"variable, pass it whole: coord=ds[{coord!r}]"
        )
    if coordinate.name == dim and isinstance(coordinate.indexes.get(dim), pd.MultiIndex):
        raise ValueError(
            f"{dim!r} is a MultiIndex of {tuple(array.indexes[dim].names)}, which gives no "
            f"positions; unstack it or name a level with coord=. The dimensions are {array.dims}"
        )
    if dim not in coordinate.dims or not set(coordinate.dims) <= set(array.dims):
        raise ValueError(
            f"coord {coordinate.name!r} has dimensions {coordinate.dims}; it needs {dim!r}, and "
            f"none outside {array.dims}"
        )
    return _aligned(array, coordinate) if isinstance(coord, xr.DataArray) else coordinate


def _aligned(array: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    try:
        xr.align(array, other, join="exact", copy=False)
    except ValueError as error:
        raise ValueError(
            f"{other.name!r} (sizes {dict(other.sizes)}) does not have the labels of the data "
            f"(sizes {dict(array.sizes)}); select the same part of both"
        ) from error
    return other


def _checked_bounds(
    array: xr.DataArray, dim: Hashable, bounds: xr.DataArray | None
) -> xr.DataArray | None:
    if bounds is None:
        return None
    if not isinstance(bounds, xr.DataArray):
        raise TypeError(f"bounds must be a DataArray, got {type(bounds).__name__}")
    if bounds.ndim != 2 or dim not in bounds.dims or bounds.transpose(dim, ...).shape[1] != 2:
        raise ValueError(
            f"bounds have sizes {dict(bounds.sizes)}; they need {dim!r} and a dimension of size 2"
        )
    return _aligned(array, bounds).transpose(dim, ...)
