"""What `interp`, `interpolate_na` and `integrate` share: a smoothness plugged into their rules."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsmooth.core.curves import Array, Curves
from xsmooth.estimators.variation import mean_squares
from xsmooth.execution.blocks import arrange, map_arrays, source_arrays
from xsmooth.inputs.axis import Axis
from xsmooth.inputs.source import Reader, Source
from xsmooth.options import Options
from xsmooth.reconstruction.model import Model, as_points, kriging_model, lagrange_model

Smoothness = float | xr.DataArray | xr.Dataset | None
Result = xr.DataArray | tuple[xr.DataArray, xr.DataArray]

#: Curves in a tile share their weights, so tiles are larger than for an estimate.
SHARING_TILE = 1 << 21
#: Attributes that describe stored numbers, which the results no longer are.
_STORAGE_ATTRS = ("_FillValue", "missing_value", "_Unsigned")
RANGE_ATTRS = ("valid_range", "valid_min", "valid_max", "actual_range")


class Tile(NamedTuple):
    """Some curves, and all that is known about them."""

    curves: Curves
    model: Model
    axis: Axis
    inputs: dict[str, Array]


@dataclass(frozen=True)
class Plan:
    """The checked options of a call. It holds no curves, so it is cheap to send to workers."""

    reader: Reader
    axis: Axis | None
    method: str
    extrapolate: bool
    stderr: bool
    means: bool = False
    integrating: bool = False

    def read(self, inputs: dict[str, Array]) -> Tile:
        """Read a tile, and estimate the smoothness of its curves unless it is given."""
        curves = self.reader(inputs["values"], inputs.get("labels"))
        axis = self.axis or self.reader.own_axis(inputs["labels"])
        if "smoothness" in inputs:
            smoothness = inputs["smoothness"][:, 0].astype(np.float64)
        else:
            smoothness = estimated(curves)["smoothness"]
        if self.means:
            smoothness = as_points(smoothness)
        if self.method == "lagrange":
            derivatives = inputs["derivatives"][:, 0] if "derivatives" in inputs else smoothness
            model = lagrange_model(derivatives, integrating=self.integrating)
        else:
            model = kriging_model(smoothness, inputs["noise"][:, 0] if "noise" in inputs else 0.0)
        return Tile(curves, model, axis, inputs)


def estimated(curves: Curves) -> Array:
    """The records of the default estimator."""
    return mean_squares.fit(curves, Options(mean_squares.VARIATION))


def prepare(
    source: Source,
    method: str,
    smoothness: Smoothness,
    extrapolate: bool,
    return_stderr: bool,
    *,
    integrating: bool = False,
) -> tuple[Plan, dict[str, Any]]:
    """Check the options that all three calls take, and gather the arrays to cut tiles from."""
    if method not in ("kriging", "lagrange"):
        raise ValueError(
            f"method={method!r} is not 'kriging' or 'lagrange'; for a fixed rule such as "
            "'linear', use xarray's own method of this name"
        )
    for name, value in (("extrapolate", extrapolate), ("return_stderr", return_stderr)):
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, got {value!r}")
    if return_stderr and method == "lagrange":
        raise ValueError("method='lagrange' gives no standard errors; use method='kriging'")
    inputs = dict(zip(("values", "labels"), source_arrays(source), strict=False))
    means = isinstance(smoothness, xr.Dataset) and smoothness.attrs.get("sampling") == "mean"
    for key, part in _given(smoothness, method, means).items():
        if source.dim in part.dims:
            raise ValueError(
                f"smoothness varies along {source.dim!r}, but each curve takes one value; pass "
                f"the result of estimate({source.dim!r})"
            )
        inputs[key] = arrange(matched(part, source, "smoothness"), source.other_dims, None)
    options = method, bool(extrapolate), bool(return_stderr), means, integrating
    return Plan(source.reader, source.labelled_axis(), *options), inputs


def _given(smoothness: Smoothness, method: str, means: bool) -> dict[str, xr.DataArray]:
    if smoothness is None:
        return {}
    if isinstance(smoothness, xr.Dataset):
        if "smoothness" not in smoothness:
            raise ValueError(
                f"smoothness= got a Dataset of {list(smoothness)}; pass the result of estimate()"
            )
        parts = {"smoothness": smoothness["smoothness"]}
        if "noise_std" in smoothness:
            if method == "lagrange":
                raise ValueError(
                    "method='lagrange' cannot allow for the noise_std of this fit; use "
                    "method='kriging', or pass fit.smoothness to ignore the noise"
                )
            parts["noise"] = smoothness["noise_std"]
        if method == "lagrange" and "derivatives" in smoothness and not means:
            parts["derivatives"] = smoothness["derivatives"]
        return parts
    if isinstance(smoothness, np.ndarray) and smoothness.ndim == 0:
        smoothness = smoothness.item()
    if isinstance(smoothness, numbers.Real) and not isinstance(smoothness, bool):
        if not np.isfinite(smoothness):
            raise ValueError(f"smoothness must be finite, got {smoothness}; or leave it out")
        smoothness = xr.DataArray(float(smoothness))
    if not isinstance(smoothness, xr.DataArray) or smoothness.dtype.kind not in "iuf":
        raise TypeError(
            "smoothness must be a number, a DataArray of numbers or the result of estimate(), "
            f"got {getattr(smoothness, 'dtype', repr(smoothness))} in a {type(smoothness).__name__}"
        )
    return {"smoothness": smoothness}


def matched(
    other: xr.DataArray, source: Source, name: str, new: Sequence[Hashable] = ()
) -> xr.DataArray:
    """`other` at the labels of the source's curves. It may also have the dimensions `new`."""
    array = source.array
    for dim in other.dims:
        if dim in new:
            continue
        if dim not in source.other_dims:
            raise ValueError(
                f"{name} has the dimension {dim!r}, but the curves lie along {source.other_dims}; "
                "select one entry of it"
            )
        if dim in other.indexes and dim in array.indexes:
            theirs, ours = other.indexes[dim], array.indexes[dim]
            if theirs.equals(ours):
                continue
            if theirs.is_unique and (found := theirs.get_indexer(ours)).min(initial=0) >= 0:
                other = other.isel({dim: found})
                continue
        elif other.sizes[dim] == array.sizes[dim]:
            continue
        raise ValueError(
            f"{name} does not have the data's labels along {dim!r} (sizes {other.sizes[dim]} and "
            f"{array.sizes[dim]}); select the same part of both"
        )
    return other


def run(
    function: Callable[[dict[str, Array]], tuple[Array, Array]],
    plan: Plan,
    inputs: Mapping[str, Any],
    size: int,
    samples: int = SHARING_TILE,
) -> Any:
    """(*other_dims, 1 or 2, size) values and errors, as `function` gives them for each tile."""
    dtype = inputs["values"].dtype
    dtype = np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64
    call = partial(_call, function, tuple(inputs), plan.stderr)
    return map_arrays(call, list(inputs.values()), dtype, (1 + plan.stderr, size), samples=samples)


def _call(
    function: Callable[..., tuple[Array, Array]], names: Sequence[str], both: bool, *tiles: Array
) -> Array:
    results = function(dict(zip(names, tiles, strict=True)))
    return np.stack(results, axis=1) if both else results[0]


def carried_attrs(array: xr.DataArray) -> dict[Hashable, Any]:
    """The attributes of `array`, less those that would corrupt new values in a file."""
    packed = "scale_factor" in array.encoding or "add_offset" in array.encoding
    stale = _STORAGE_ATTRS + RANGE_ATTRS * packed
    return {key: value for key, value in array.attrs.items() if key not in stale}


def to_result(
    data: Any, array: xr.DataArray, shape: Callable[[Any], xr.DataArray], attrs: dict[Hashable, Any]
) -> Result:
    """Name what `run` gave after `array`. `shape` labels (*other_dims, size) data."""
    results = [shape(data[..., k, :]).rename(array.name) for k in range(data.shape[-2])]
    results[0].attrs = attrs
    for result in results:
        result.encoding = {k: v for k, v in array.encoding.items() if k == "grid_mapping"}
    if len(results) == 1:
        return results[0]
    values, errors = results
    errors.name = "stderr" if array.name is None else f"{array.name}_stderr"
    errors.attrs = {k: attrs[k] for k in ("units", "scale_factor", "grid_mapping") if k in attrs}
    errors.attrs["long_name"] = f"standard error of {attrs.get('long_name', array.name or 'value')}"
    return values, errors
