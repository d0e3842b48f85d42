"""The paper's table of near-infrared spectra of biscuit dough."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from benchmarks.tables import print_table
from tests import paper_printed as printed
from tests.biscuits import OUTLIER, twice_smoothness


def report(spectra: xr.DataArray) -> None:
    """Print the table, and the numbers that the paper gives in its text."""
    header = ["method", "p", "", *(f"m = {m}" for m in printed.BISCUIT_DILATIONS)]
    print_table("Biscuits: H over 39 spectra", header, _table(spectra.drop_sel(sample=OUTLIER)))
    print_table("Biscuits: numbers in the text", ["", "paper", "ours", "replica"], _text(spectra))


def _table(spectra: xr.DataArray) -> Iterator[list[object]]:
    for (method, p), table in printed.BISCUITS.items():
        means, spreads = [], []
        for m, (mean, spread) in zip(printed.BISCUIT_DILATIONS, table, strict=True):
            values, shift = twice_smoothness(spectra, method, p, m)
            means.append(f"{mean:.2f} / {values.mean():.3f} / {values.mean() + shift:.3f}")
            spreads.append(f"{spread:.2f} / {values.std(ddof=1):.3f}")
        yield [method, p, "mean", *means]
        yield ["", "", "s.d.", *spreads]


def _text(spectra: xr.DataArray) -> Iterator[list[object]]:
    kept = spectra.drop_sel(sample=OUTLIER)
    found = kept.smooth.estimate("nm", method="blanke-vial", threshold=1).derivatives
    yield ["spectra with r0 = 1", len(kept), int((found == 1).sum()), ""]
    for p, paper in printed.OUTLIER.items():
        value, shift = twice_smoothness(spectra.sel(sample=OUTLIER), "blanke-vial", p, 4)
        yield [f"H of spectrum {OUTLIER}, p = {p}", str(paper), float(value), float(value) + shift]
    steps = spectra.sizes["nm"] - 1
    unit_axis = kept.assign_coords(nm=np.linspace(0, 1, steps + 1))
    for order, paper in printed.BISCUIT_STATISTIC.items():
        level = unit_axis.smooth.variations("nm", orders=order, dilations=1).mean()
        statistic = float(level) * (math.factorial(order) / steps) ** 2
        yield [f"threshold statistic, order {order}", str(paper), f"{statistic:.6g}", ""]
