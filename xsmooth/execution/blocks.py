"""Apply array code to whole curves, in memory or lazily with dask."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsmooth.core.curves import Array
from xsmooth.execution.tiles import TILE_SAMPLES, map_tiles
from xsmooth.inputs.source import Source


def is_lazy(data: Any) -> bool:
    """Whether `data` is a dask collection."""
    return hasattr(data, "__dask_graph__")


def arrange(array: xr.DataArray, dims: Sequence[Hashable], last: Hashable | None) -> Any:
    """The data of `array` with axes `dims` then `last`, of length 1 where it lacks them."""
    order = [*dims, last]
    variable = array.variable.transpose(*order, missing_dims="ignore")
    data = variable.data if variable.chunks is not None else np.asarray(variable.values)
    return data[tuple(slice(None) if dim in array.dims else None for dim in order)]


def source_arrays(source: Source) -> list[Any]:
    """The arguments of `source.reader`: values, and labels if curves have their own."""
    parts = [source.array]
    if source.reader.axis is None and source.coordinate is not None:
        parts.append(source.coordinate)
    return [arrange(part, source.other_dims, source.dim) for part in parts]


def whole_curves(arrays: Sequence[Any], output_size: int = 0) -> list[Any]:
    """Dask arrays with matching chunks, each of whole curves and of bounded size.

    `output_size` is the bytes that the result takes for one curve.
    """
    import dask.array as dsa
    from dask.array.core import normalize_chunks

    lead = arrays[0].shape[:-1]
    guide = next((a for a in arrays if is_lazy(a) and a.shape[:-1] == lead), None)
    if guide is None:
        guide = dsa.empty((*lead, 1), chunks=("auto",) * len(lead) + (1,))
    chunks = guide.chunks[:-1]
    curve_size = max(arrays[0].shape[-1] * arrays[0].dtype.itemsize, output_size)
    grows = curve_size > max(guide.chunks[-1]) * guide.dtype.itemsize
    if grows and lead and all(lead):
        chunks = normalize_chunks(
            "auto", lead, dtype=np.dtype(f"V{curve_size}"), previous_chunks=chunks
        )
    matched = []
    for array in arrays:
        own = (*(c if n != 1 else (1,) for c, n in zip(chunks, array.shape, strict=False)), -1)
        matched.append(array.rechunk(own) if is_lazy(array) else dsa.from_array(array, own))
    return matched


def map_arrays(
    function: Callable[..., Array],
    arrays: Sequence[Any],
    dtype: Any,
    shape: tuple[int, ...] = (),
    *,
    samples: int = TILE_SAMPLES,
) -> Any:
    """`map_tiles`, lazily if any array is lazy. `function` must survive pickling."""
    dtype = np.dtype(dtype)
    if not any(map(is_lazy, arrays)):
        return map_tiles(function, arrays, dtype, shape, samples=samples, threaded=True)
    import dask.array as dsa

    lead = list(range(arrays[0].ndim - 1))
    new = {len(lead) + i: size for i, size in enumerate(shape)}
    arguments: list[Any] = []
    for i, array in enumerate(whole_curves(arrays, dtype.itemsize * int(np.prod(shape)))):
        arguments += [array, [*lead, -1 - i]]
    return dsa.blockwise(
        partial(_map_block, function, dtype, shape, samples),
        [*lead, *new],
        *arguments,
        new_axes=new,
        concatenate=True,
        token="xsmooth",
        meta=np.empty((0,) * (len(lead) + len(shape)), dtype),
    )


def _map_block(
    function: Callable[..., Array],
    dtype: np.dtype,
    shape: tuple[int, ...],
    samples: int,
    *blocks: Array,
) -> Array:
    return map_tiles(function, [unmasked(block) for block in blocks], dtype, shape, samples=samples)


def unmasked(block: Array) -> Array:
    """A block as a plain array. Dask arrays from Iris or netCDF4 hold masked arrays."""
    if not isinstance(block, np.ma.MaskedArray):
        return np.asarray(block)
    return np.ma.filled(block if block.dtype.kind == "f" else block.astype(float), np.nan)


def map_curves(
    function: Callable[..., Array],
    source: Source,
    dtype: Any,
    shape: tuple[int, ...] = (),
    *,
    samples: int = TILE_SAMPLES,
) -> Any:
    """Apply `function(curves)` to all curves. The result is (*source.other_dims, *shape)."""
    reading = partial(source.reader.apply, function)
    return map_arrays(reading, source_arrays(source), dtype, shape, samples=samples)
