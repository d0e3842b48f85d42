"""The record that every estimator returns for each curve."""

from __future__ import annotations

import numpy as np

from xsmooth.flags import Flag
from xsmooth.numerics.curves import Array

RECORD = np.dtype(
    [
        ("smoothness", "f8"),
        ("derivatives", "f8"),
        ("holder", "f8"),
        ("stderr", "f8"),
        ("ci_low", "f8"),
        ("ci_high", "f8"),
        ("noise_std", "f8"),
        ("n_obs", "i8"),
        ("order", "i2"),
        ("flag", "i2"),
    ],
    align=True,
)


def blank(count: int) -> Array:
    """Records with no estimate and no flag."""
    one = np.zeros(1, RECORD)
    for name in RECORD.names or ():
        if RECORD[name].kind == "f":
            one[name] = np.nan
    return np.repeat(one, count)


def raise_flag(records: Array, flag: Flag, where: Array) -> None:
    """Set `flag` in the records where the mask `where` holds."""
    records["flag"] |= where * np.int16(flag)


def complete(records: Array, sampling: str = "point") -> Array:
    """Fill in, in place, what follows from the smoothness and its interval."""
    nu = records["smoothness"]
    records["derivatives"] = np.maximum(np.floor(nu), 0)
    records["holder"] = nu - records["derivatives"]
    low, high = records["ci_low"], records["ci_high"]
    high[(records["flag"] & Flag.too_smooth != 0) & np.isfinite(nu)] = np.inf
    noise_like = low <= 0 if sampling == "point" else (low <= -0.5) & (high >= -0.5)
    raise_flag(records, Flag.noise_like, noise_like)
    return records
