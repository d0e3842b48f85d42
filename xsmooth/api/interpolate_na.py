"""Fill the gaps in curves."""

from __future__ import annotations

import datetime
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsmooth.api import reconstruction
from xsmooth.api.reconstruction import Plan, Result, Smoothness
from xsmooth.core.arguments import whole_number
from xsmooth.core.curves import Array
from xsmooth.execution.blocks import arrange
from xsmooth.execution.tiles import TILE_SAMPLES
from xsmooth.inputs.durations import read_length
from xsmooth.inputs.source import Coord, Source, open_source
from xsmooth.reconstruction.gaps import fill, within_limits

Gap = float | str | datetime.timedelta | np.timedelta64

_COLUMN = "_xsmooth_column"


def interpolate_na(
    array: xr.DataArray,
    /,
    dim: Hashable | None = None,
    *,
    method: str = "kriging",
    limit: int | None = None,
    use_coordinate: bool | Hashable = True,
    max_gap: Gap | None = None,
    keep_attrs: bool | None = None,
    coord: Coord | None = None,
    smoothness: Smoothness = None,
    extrapolate: bool = False,
    return_stderr: bool = False,
) -> Result:
    """Fill missing values, with the rule that suits each curve's smoothness.

    Valid samples come back exactly, in the order given. A curve with no estimate, such as a
    constant or a short one, is filled linearly.

    Parameters
    ----------
    dim : name, optional
        The dimension along the curves. It may be left out for 1-D data.
    method : {"kriging", "lagrange"}
        As in `interp`.
    limit : int, optional
        Fill at most this many samples of each gap, from its lower end.
    use_coordinate : bool or name
        False takes the samples as evenly spaced. A name is the same as `coord`.
    max_gap : number, str or timedelta, optional
        Leave longer gaps unfilled. As in xarray, a gap is measured between the valid samples
        around it, in the coordinate's units: ``"3D"`` along a time axis.
    keep_attrs : bool, optional
        False drops the attributes.
    coord : name or DataArray, optional
        The samples' positions, if not the dimension's labels. They may differ per curve.
    smoothness : float, DataArray or Dataset, optional
        A known smoothness, or a result of `estimate`; by default it is estimated. If the result
        has `noise_std`, gaps are filled with the curve behind the noise.
    extrapolate : bool
        Also fill before the first valid sample and after the last.
    return_stderr : bool
        Also return the standard error of each value (kriging only). At valid samples it is 0,
        or `noise_std`.

    Returns
    -------
    xarray.DataArray, or a pair of them: values and standard errors
        Lazy if any input is. float32 stays float32.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xsmooth
    >>> x = np.linspace(0, 6, 61)
    >>> wave = xr.DataArray(np.sin(x), coords={"x": x})
    >>> filled = wave.where(abs(wave.x - 1.5) > 0.25).smooth.interpolate_na("x")
    >>> bool(abs(filled - wave).max() < 1e-4)
    True
    """
    switch = isinstance(use_coordinate, bool | np.bool_)
    if coord is not None and not (switch and use_coordinate):
        raise ValueError(f"got both coord= and use_coordinate={use_coordinate!r}; pass only one")
    if not switch:
        coord = use_coordinate
    source, columns = _open_in_place(array, dim, coord, not switch or bool(use_coordinate))
    plan, inputs = reconstruction.prepare(source, method, smoothness, extrapolate, return_stderr)
    if columns is not None:
        inputs["values"] = arrange(array, source.other_dims, source.dim)
    limit = None if limit is None else whole_number("limit", limit, 1)
    filler = _Filler(plan, columns, limit, None if max_gap is None else _gap(max_gap, source))

    def shape(data: Any) -> xr.DataArray:
        variable = xr.Variable([*source.other_dims, source.dim], data)
        return xr.DataArray(variable.transpose(*array.dims), array.coords)

    if keep_attrs is None:
        keep_attrs = xr.get_options()["keep_attrs"] is not False
    data = reconstruction.run(filler, plan, inputs, array.sizes[source.dim], TILE_SAMPLES)
    return reconstruction.to_result(
        data, array, shape, reconstruction.carried_attrs(array) if keep_attrs else {}
    )


def _open_in_place(
    array: xr.DataArray, dim: Hashable | None, coord: Coord | None, labelled: bool
) -> tuple[Source, Array | None]:
    """The source, and the columns of `array` that it holds unless they are all, in order."""
    bare = xr.DataArray(array.variable) if isinstance(array, xr.DataArray) else array
    dim = open_source(bare, dim).dim if dim is None or not labelled else dim
    if not labelled:
        along = [name for name, other in array.coords.items() if dim in other.dims]
        return open_source(array.drop_vars(along), dim, minimum=1), None
    if dim not in getattr(array, "dims", ()):
        return open_source(array, dim, coord), None  # raises
    every = np.arange(array.sizes[dim])
    source = open_source(array.assign_coords({_COLUMN: ([dim], every)}), dim, coord, minimum=1)
    columns = source.array[_COLUMN].values
    return source, None if np.array_equal(columns, every) else columns


def _gap(max_gap: Gap, source: Source) -> float:
    """`max_gap` in the axis' units (seconds for times), with room for their rounding."""
    length = read_length("max_gap", max_gap, source.coordinate, allow_limits=True).longest
    return length * (1 + 1e-12)


@dataclass(frozen=True)
class _Filler:
    plan: Plan
    columns: Array | None
    limit: int | None
    max_gap: float | None

    def __call__(self, inputs: dict[str, Array]) -> tuple[Array, Array]:
        if self.columns is None:
            return self._fill(inputs)
        raw = inputs["values"]
        filled, spread = self._fill({**inputs, "values": raw[:, self.columns]})
        # Samples without a position stay as they are.
        values = self.plan.reader.storage.decode(raw).astype(np.float64)
        values[np.isinf(values)] = np.nan
        errors = values * 0
        values[:, self.columns] = filled
        if self.plan.stderr:
            errors[:, self.columns] = spread
        return values, np.abs(errors)

    def _fill(self, inputs: dict[str, Array]) -> tuple[Array, Array]:
        curves, model, axis, _ = self.plan.read(inputs)
        wanted = None
        if self.limit is not None or self.max_gap is not None:
            places: Any = curves.positions if axis.distances is None else axis.distances
            longest = None if self.max_gap is None else self.max_gap + axis.slack
            wanted = within_limits(curves.values, places, self.limit, longest)
        return fill(curves, model, wanted, self.plan.extrapolate, self.plan.stderr)
