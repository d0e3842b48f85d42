"""The Dataset that an estimate returns."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsmooth.flags import DESCRIPTIONS, Flag
from xsmooth.labelled.blocks import is_lazy
from xsmooth.labelled.source import Source
from xsmooth.options import Options

_LONG_NAMES = {
    "smoothness": "smoothness (derivatives + Hölder index)",
    "derivatives": "number of derivatives",
    "holder": "Hölder index of the last derivative",
    "stderr": "standard error of the smoothness",
    "ci_low": "lower confidence limit of the smoothness",
    "ci_high": "upper confidence limit of the smoothness",
    "fractal_dimension": "fractal dimension",
    "noise_std": "standard deviation of the measurement noise",
    "order": "order of the differences used",
    "n_obs": "valid observations",
    "flag": "quality flags",
}


def to_dataset(
    records: Any,
    dims: Sequence[Hashable],
    coords: xr.Coordinates,
    source: Source,
    options: Options,
    extra: Mapping[str, Any],
) -> xr.Dataset:
    """Label an array of records, lazy or not. `extra` holds further attributes."""
    names = [name for name in _LONG_NAMES if name != "noise_std" or options.noise]
    refuse_clashes(names, [*dims, *coords])
    variables = {}
    for name in names:
        if name == "fractal_dimension":
            # Straight from the records: dask.compute() fails on a Dataset in which one variable
            # is the only use of another.
            data = (
                records.map_blocks(_dimension, dtype=float)
                if is_lazy(records)
                else _dimension(records)
            )
        else:
            data = records[name] if is_lazy(records) else records[name].copy()
        attrs: dict[str, Any] = {"long_name": _LONG_NAMES[name]}
        if name == "flag":
            attrs["flag_masks"] = np.array([flag.value for flag in Flag], np.int16)
            attrs["flag_meanings"] = " ".join(Flag.__members__)
        elif name == "noise_std" and "units" in source.array.attrs:
            attrs["units"] = source.array.attrs["units"]
        variables[name] = xr.Variable(dims, data, attrs)
    about = {"dim": str(source.dim), **options.attrs(), **extra}
    if source.coordinate is not None:
        about["coord"] = str(source.coordinate.name)
    return xr.Dataset(variables, coords, about)


def _dimension(records: np.ndarray) -> np.ndarray:
    return np.asarray(2 - records["smoothness"].clip(0, 1))


def refuse_clashes(needed: Sequence[str], taken: Sequence[Hashable]) -> None:
    """Raise if the result needs a name that the input already uses."""
    for name in needed:
        if name in taken:
            raise ValueError(
                f"the result needs the name {name!r}, which is a coordinate or dimension of the "
                f"input; rename that first, with .rename({{{name!r}: ...}})"
            )


def decode_flags(result: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Turn a result's `flag` into one boolean variable for each of its meanings.

    Parameters
    ----------
    result
        What `estimate` or `local` returned, or its `flag` variable. Where `flag` has been
        masked to NaN, every meaning is false.

    Returns
    -------
    xarray.Dataset
        `too_few`, `degenerate`, `bad_coordinate`, `too_smooth`, `rounding`, `noise_like`,
        `no_power_law` and `ties`. Lazy if `result` is.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xsmooth
    >>> fit = xr.DataArray(np.ones(50), dims="time").smooth.estimate()
    >>> bool(fit.smooth.decode_flags().degenerate)
    True
    """
    flag = result.get("flag") if isinstance(result, xr.Dataset) else result
    if not isinstance(flag, xr.DataArray) or not (
        flag.name == "flag" or "too_few" in flag.attrs.get("flag_meanings", "")
    ):
        got = list(result) if isinstance(result, xr.Dataset) else getattr(result, "name", result)
        raise ValueError(
            f"expected the result of estimate() or local(), or its 'flag' variable; got {got!r}"
        )
    bits = flag.fillna(0).astype(np.int16).drop_attrs(deep=False)
    return xr.Dataset(
        {
            name: (bits & member.value != 0).assign_attrs(long_name=DESCRIPTIONS[member])
            for name, member in Flag.__members__.items()
        }
    )
