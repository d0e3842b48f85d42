"""Integrate curves."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsmooth.api import reconstruction
from xsmooth.api.reconstruction import Plan, Result, Smoothness, Tile
from xsmooth.core.curves import Array
from xsmooth.execution.blocks import arrange
from xsmooth.flags import Flag
from xsmooth.inputs import labels
from xsmooth.inputs.axis import Axis
from xsmooth.inputs.durations import seconds_in
from xsmooth.inputs.source import Coord, Source, open_source
from xsmooth.inputs.storage import Storage
from xsmooth.inputs.targets import comparable, example_label
from xsmooth.reconstruction import quadrature
from xsmooth.reconstruction.evaluate import Memo, Targets, evaluate
from xsmooth.reconstruction.model import SMOOTHEST, kriging_model

# Where curves have their own nodes, each sample takes a few hundred bytes.
_OWN_TILE = 1 << 17
_UNIT_SYMBOLS = {"W": "week", "D": "d", "m": "min"}


def integrate(
    array: xr.DataArray,
    /,
    dim: Hashable | None = None,
    *,
    method: str = "kriging",
    weight: Callable[[Array], Any] | xr.DataArray | None = None,
    limits: tuple[Any, Any] | None = None,
    datetime_unit: str | None = None,
    coord: Coord | None = None,
    smoothness: Smoothness = None,
    extrapolate: bool = False,
    return_stderr: bool = False,
) -> Result:
    """Integrate along one dimension, with the rule that suits each curve's smoothness.

    Gaps are bridged. A curve whose valid samples do not reach both limits gives NaN. A curve
    with no estimate, such as a constant or a short one, takes the trapezoid rule.

    The integral runs from the lowest position to the highest however the axis is sorted, so a
    positive curve has a positive integral. xarray's own changes sign on a descending axis.

    Parameters
    ----------
    dim : name, optional
        The dimension along the curves, or a 1-D coordinate along it. It may be left out for 1-D
        data, or if `coord` is 1-D.
    method : {"kriging", "lagrange"}
        Integrate the kriged curve, or the paper's piecewise polynomials of degree
        ``derivatives + 1``.
    weight : function or DataArray, optional
        Multiplies the curve. A function gets a 1-D NumPy array of positions (numbers or dates,
        like the coordinate). A DataArray holds the weight at the samples.
    limits : (start, stop), optional
        Labels, or DataArrays with one for each curve. None stands for that end of the axis. The
        sign changes if `start` lies above `stop`.
    datetime_unit : {"W", "D", "h", "m", "s", "ms", "us", "ns"}
        The unit of time, which a time axis must be given.
    coord : name or DataArray, optional
        The samples' positions, if not the dimension's labels. They may differ per curve.
    smoothness : float, DataArray or Dataset, optional
        A known smoothness, or a result of `estimate`; by default it is estimated.
    extrapolate : bool
        Continue each curve beyond its outermost valid samples, to reach the limits.
    return_stderr : bool
        Also return the standard error of each integral (kriging only).

    Returns
    -------
    xarray.DataArray, or a pair of them: integrals and standard errors
        Lazy if any input is. `units` gains those of the axis; a weight counts as a pure number.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xsmooth
    >>> x = np.linspace(0, np.pi, 40)
    >>> wave = xr.DataArray(np.sin(x), coords={"x": x})
    >>> round(float(wave.smooth.integrate("x")), 7)
    2.0
    >>> round(float(wave.smooth.integrate("x", weight=np.cos, limits=(0, np.pi / 2))), 7)
    0.5
    """
    source = open_source(array, *_axis_of(array, dim, coord), minimum=1)
    if np.any(array.attrs.get("add_offset", 0)):
        raise ValueError(
            f"the values are still packed (add_offset={array.attrs['add_offset']}); open the file "
            "with mask_and_scale=True, or use xarray.decode_cf"
        )
    unit, symbol = _unit(source, datetime_unit)
    plan, inputs = reconstruction.prepare(
        source, method, smoothness, extrapolate, return_stderr, integrating=True
    )
    inputs |= _limits(limits, source)
    if isinstance(weight, numbers.Real):
        weight = xr.DataArray(weight)
    job = _Integrator(plan, unit, weight if callable(weight) else None)
    if isinstance(weight, xr.DataArray):
        inputs["weight"] = _weights(weight, array, source, coord)
        job = replace(job, weight_storage=Storage.of(weight))
    elif weight is not None and not callable(weight):
        raise TypeError(
            f"weight must be a function or a DataArray, got {type(weight).__name__}; wrap it with "
            f"xarray.DataArray(weight, dims={source.dim!r})"
        )
    own = [inputs[key] for key in ("start", "stop", "weight", "labels") if key in inputs]
    shared = all(part.size == part.shape[-1] for part in own) and plan.axis is not None
    job = replace(job, memo=Memo()) if shared else job
    data = reconstruction.run(
        job, plan, inputs, 1, reconstruction.SHARING_TILE if shared else _OWN_TILE
    )

    def shape(data: Any) -> xr.DataArray:
        return xr.DataArray(data[..., 0], source.other_coords(), source.other_dims)

    stale = ("standard_name", *reconstruction.RANGE_ATTRS)
    attrs = {
        key: value for key, value in reconstruction.carried_attrs(array).items() if key not in stale
    }
    if "units" in attrs:
        # Not the weight's: xarray leaves cos(latitude) in "degrees_north".
        attrs["units"] = _product([str(factor) for factor in (attrs["units"], symbol) if factor])
    return reconstruction.to_result(data, array, shape, attrs)


def _axis_of(array: xr.DataArray, dim: Hashable | None, coord: Coord | None) -> tuple[Any, Any]:
    """`dim` and `coord`, allowing xarray's habit of naming only a 1-D coordinate."""
    named = coord if dim is None else dim if coord is None else None
    if isinstance(named, Hashable) and named in getattr(array, "coords", ()):
        along = array[named].dims
    elif isinstance(named, Hashable) and named in getattr(array, "dims", ()):
        return named, None
    else:
        along = named.dims if dim is None and isinstance(named, xr.DataArray) else ()
    return (along[0], named) if len(along) == 1 else (dim, coord)


def _unit(source: Source, datetime_unit: str | None) -> tuple[float, str | None]:
    """The unit to integrate in, measured in the axis' own, and its symbol."""
    if labels.is_time(example_label(source)):
        if datetime_unit is None:
            raise ValueError(
                f"{source.dim!r} is a time axis, so the integral needs a unit of time: pass "
                "datetime_unit='W', 'D', 'h', 'm', 's', 'ms', 'us' or 'ns'"
            )
        return seconds_in(datetime_unit), _UNIT_SYMBOLS.get(datetime_unit, datetime_unit)
    if datetime_unit is not None:
        raise ValueError(
            f"datetime_unit={datetime_unit!r} does not apply: the positions along {source.dim!r} "
            "are numbers. Leave it out, or decode the times first"
        )
    units = getattr(source.coordinate, "attrs", {}).get("units")
    return 1.0, None if units is None else str(units).partition(" since ")[0]


def _product(units: list[str]) -> str:
    units = [unit for unit in units if unit != "1"] or ["1"]
    return " ".join(f"({unit})" if "/" in unit and len(units) > 1 else unit for unit in units)


def _limits(limits: Any, source: Source) -> dict[str, Any]:
    if limits is None:
        return {}
    if isinstance(limits, slice) and limits.step is None:
        limits = limits.start, limits.stop
    if isinstance(limits, str) or not hasattr(limits, "__len__") or len(limits) != 2:
        raise ValueError(f"limits must be a pair (start, stop), got {limits!r}")
    inputs = {}
    for key, limit in zip(("start", "stop"), limits, strict=True):
        if limit is None:
            continue
        plain = comparable(limit, source, "limits")
        if isinstance(limit, xr.DataArray):
            limit = reconstruction.matched(
                xr.DataArray(plain, limit.coords, limit.dims), source, "a limit"
            )
        elif plain.ndim or labels.is_missing(plain):
            raise ValueError(
                f"a limit must be one finite label, None for the end of the axis, or a DataArray "
                f"with a label for each curve; got {limit!r}"
            )
        else:
            limit = xr.DataArray(plain)
        inputs[key] = arrange(limit, source.other_dims, None)
    return inputs


def _weights(weight: xr.DataArray, array: xr.DataArray, source: Source, coord: Coord | None) -> Any:
    """The weight at the source's samples, with a last axis of 1 if it is constant along them."""
    dim = source.dim
    if weight.dtype.kind not in "iufb":
        raise TypeError(f"weight must hold real numbers, got {weight.dtype}")
    weight = reconstruction.matched(weight, source, "weight", [dim])
    if dim in weight.dims:
        try:
            weight = reconstruction.matched(
                weight, replace(source, array=array, dim=None), "weight"
            )
        except ValueError as error:
            raise ValueError(
                f"weight is not given at the samples along {dim!r}; pass a function, or "
                "interpolate it to them first"
            ) from error
        if source.reader.axis is not None and source.coordinate is not None:
            given = coord if isinstance(coord, xr.DataArray) else array[source.coordinate.name]
            bare = xr.DataArray(weight.variable)
            weight = open_source(bare, dim, given).array
    return arrange(weight, source.other_dims, dim)


@dataclass(frozen=True)
class _Integrator:
    plan: Plan
    unit: float
    function: Callable[[Array], Any] | None = None
    weight_storage: Storage | None = None
    memo: Memo | None = None

    def __call__(self, inputs: dict[str, Array]) -> tuple[Array, Array]:
        tile = self.plan.read(inputs)
        start, stop = (
            tile.axis.place(_once(inputs[key])) if key in inputs else None
            for key in ("start", "stop")
        )
        weight: quadrature.Weight | None = None
        factor: Any = tile.axis.step / self.unit
        if self.function is not None:
            weight = partial(_call_weight, self.function, tile.axis)
        elif self.weight_storage is not None and inputs["weight"].shape[1] > 1:
            weight = partial(_interpolate_weight, tile, self.weight_storage, self.plan.extrapolate)
        elif self.weight_storage is not None:
            factor = factor * self.weight_storage.decode(inputs["weight"])[:, 0].astype(np.float64)
        total, error = quadrature.integrate(
            tile.curves,
            tile.model,
            start,
            stop,
            weight,
            extrapolate=self.plan.extrapolate,
            stderr=self.plan.stderr,
            memo=self.memo,
        )
        return total * factor, error * np.abs(factor)


def _once(rows: Array) -> Array:
    """A single row if all are views of it, so that the curves can share their rules."""
    return rows[:1] if rows.strides[0] == 0 else rows


def _call_weight(function: Callable[[Array], Any], axis: Axis, nodes: Array) -> Array:
    asked = np.isfinite(nodes)
    origins = np.broadcast_to(axis.origin, nodes.shape)[asked]
    places = replace(axis, origin=origins).label(nodes[asked])
    found = np.asarray(function(places) if places.size else 0.0)
    if found.shape not in (places.shape, ()) or found.dtype.kind not in "iufb":
        raise ValueError(
            f"weight returned {found.dtype} of shape {found.shape} for {len(places)} positions; it "
            "must return one real number for each"
        )
    out = np.zeros(nodes.shape)
    out[asked] = found
    return out


def _interpolate_weight(tile: Tile, storage: Storage, extrapolate: bool, nodes: Array) -> Array:
    """The weight between the samples, by the rule that suits its own smoothness."""
    raw = tile.inputs["weight"]
    values = storage.decode(_once(raw) if tile.curves.shared and len(nodes) == 1 else raw)
    weights = replace(
        tile.curves, values=values, resolution=storage.resolution, epsilon=storage.epsilon
    )
    records = reconstruction.estimated(weights)
    # A polynomial has no estimate, and the smoothest rule is exact for it.
    exact = (records["flag"] & Flag.degenerate != 0) & (storage.resolution == 0)
    smoothness = np.where(exact, SMOOTHEST, records["smoothness"])
    # Kriging a rough weight would flatten its steps and peaks: join them with straight lines.
    model = kriging_model(np.where(smoothness < 1, np.nan, smoothness))
    return evaluate(weights, model, Targets.points(nodes, extrapolate), False)[0]
