"""The paper's table of near-infrared spectra of biscuit dough."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks import paper_printed as printed
from benchmarks.paper_simulations import sums_shift
from benchmarks.tables import print_table

WAVELENGTHS = np.arange(1100, 2500, 2)
_SAMPLES, _OUTLIER = 40, 23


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


def h(spectra: xr.DataArray, method: str, p: int, m: int) -> tuple[xr.DataArray, float]:
    """H with dilations up to `m`, and what comparing sums instead of means would add to it."""
    if method == "blanke-vial":
        dilations, known = [1, m], {"threshold": 1}
    else:  # Kent and Wood take the number of derivatives as known
        dilations, known = list(range(1, m + 1)), {"derivatives": 1}
    fit = spectra.smooth.estimate("nm", method=method, p=p, dilations=dilations, **known)
    return 2 * fit.smoothness, sums_shift(spectra.sizes["nm"], 1 + p, dilations)


def report(spectra: xr.DataArray) -> None:
    """Print the table, and the numbers that the paper gives in its text."""
    header = ["method", "p", "", *(f"m = {m}" for m in printed.BISCUIT_DILATIONS)]
    print_table("Biscuits: H over 39 spectra", header, _table(spectra.drop_sel(sample=_OUTLIER)))
    print_table("Biscuits: numbers in the text", ["", "paper", "ours", "replica"], _text(spectra))


def _table(spectra: xr.DataArray) -> Iterator[list[object]]:
    for (method, p), table in printed.BISCUITS.items():
        means, spreads = [], []
        for m, (mean, spread) in zip(printed.BISCUIT_DILATIONS, table, strict=True):
            values, shift = h(spectra, method, p, m)
            means.append(f"{mean:.2f} / {values.mean():.3f} / {values.mean() + shift:.3f}")
            spreads.append(f"{spread:.2f} / {values.std(ddof=1):.3f}")
        yield [method, p, "mean", *means]
        yield ["", "", "s.d.", *spreads]


def _text(spectra: xr.DataArray) -> Iterator[list[object]]:
    kept = spectra.drop_sel(sample=_OUTLIER)
    found = kept.smooth.estimate("nm", method="blanke-vial", threshold=1).derivatives
    yield ["spectra with r0 = 1", len(kept), int((found == 1).sum()), ""]
    for p, paper in printed.OUTLIER.items():
        value, shift = h(spectra.sel(sample=_OUTLIER), "blanke-vial", p, 4)
        yield [f"H of spectrum {_OUTLIER}, p = {p}", str(paper), float(value), float(value) + shift]
    steps = spectra.sizes["nm"] - 1
    unit_axis = kept.assign_coords(nm=np.linspace(0, 1, steps + 1))
    for order, paper in printed.BISCUIT_STATISTIC.items():
        level = unit_axis.smooth.variations("nm", orders=order, dilations=1).mean()
        statistic = float(level) * (math.factorial(order) / steps) ** 2
        yield [f"threshold statistic, order {order}", str(paper), f"{statistic:.6g}", ""]
