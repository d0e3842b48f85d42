"""The biscuit spectra of Blanke and Vial (2014), and the paper's estimates from them."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

WAVELENGTHS = np.arange(1100, 2500, 2)
#: The paper uses this many spectra, less this one.
_SAMPLES, OUTLIER = 40, 23


def read(path: Path) -> xr.DataArray:
    """The first 40 rows of a CSV file with a header, whose last 700 columns are the spectra."""
    table = pd.read_csv(path)
    if len(table) < _SAMPLES or table.shape[1] - len(WAVELENGTHS) not in (0, 1):
        raise ValueError(
            f"{path} has {len(table)} rows and {table.shape[1]} columns; expected at least "
            f"{_SAMPLES} rows of {len(WAVELENGTHS)} values, after one optional column of names"
        )
    values = table.iloc[:_SAMPLES, -len(WAVELENGTHS) :].to_numpy(float)
    return xr.DataArray(values, {"sample": np.arange(_SAMPLES) + 1, "nm": WAVELENGTHS})


def twice_smoothness(
    spectra: xr.DataArray, method: str, p: int, m: int
) -> tuple[xr.DataArray, float]:
    """H with dilations up to `m`, and what comparing sums instead of means would add to it."""
    if method == "blanke-vial":
        dilations, known = [1, m], {"threshold": 1}
    else:  # Kent and Wood take the number of derivatives as known
        dilations, known = list(range(1, m + 1)), {"derivatives": 1}
    fit = spectra.smooth.estimate("nm", method=method, p=p, dilations=dilations, **known)
    return 2 * fit.smoothness, sums_shift(spectra.sizes["nm"], 1 + p, dilations)


def sums_shift(points: int, order: int, dilations: Sequence[int] = (1, 4)) -> float:
    """What H gains if sums of squares are compared instead of their means."""
    windows = points - order * np.array(dilations)
    return float(np.polyfit(np.log(dilations), np.log(windows), 1)[0])
