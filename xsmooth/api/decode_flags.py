"""`decode_flags`: the bits of a result's `flag`, by name."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xsmooth.flags import DESCRIPTIONS, Flag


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
