"""Hide blocks in real files and fill them, beside straight lines, PCHIP and a climatology.

Run ``python -m benchmarks.filling``, with the files in the folder that XSMOOTH_TEST_DATA names.
A simulated tide gauge needs no files.
"""

from __future__ import annotations

import argparse
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.ndimage import uniform_filter1d

import xsmooth
from benchmarks.filling_data import Series, along, real_series, stack
from benchmarks.tables import print_table

Z95 = 1.959964
RULES = ("xsmooth", "PCHIP", "climatology")


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def tide_gauge() -> Series:
    """A month of levels every six minutes: five constituents, surges and noise."""
    rng, hours = np.random.default_rng(0), np.arange(7440) / 10
    waves = {12.4206: 1.5, 12.0: 0.45, 12.6583: 0.3, 23.9345: 0.2, 6.2103: 0.1}
    tide = sum(a * np.cos(2 * np.pi * (hours / p + rng.random())) for p, a in waves.items())
    surge = xsmooth.simulate.matern(hours, 1.5, length_scale=20, rng=rng).values
    level = tide + 0.15 * surge + 0.02 * rng.standard_normal(len(hours))
    return Series("simulated tide", stack(level, hours, "hours"), (1, 10, 30, 120, 240))


def hide(shape: tuple[int, ...], gap: int, rng: np.random.Generator) -> np.ndarray:
    """One block at a random place in every stretch of ten times its length, or of all samples."""
    count, length = shape
    stretches = max((length - 2) // (10 * gap), 1)
    edges = np.linspace(1, length - 1, stretches + 1).astype(int)
    starts = rng.integers(edges[:-1], edges[1:] - gap, (count, stretches))
    hidden = np.zeros(shape, bool)
    for k in range(gap):
        np.put_along_axis(hidden, starts + k, True, axis=1)
    return hidden


def climatology(curve: np.ndarray, period: int) -> np.ndarray:
    """The mean at each phase: smoothed over a month for days, or over two weeks for hours."""
    table = np.pad(curve, (0, -len(curve) % period), constant_values=np.nan).reshape(-1, period)
    size = (1 if period == 365 else 15, 31 if period == 365 else 1)
    parts = np.nan_to_num(table), np.isfinite(table) * 1.0
    if period in (12, 365):
        parts, size = tuple(part.sum(axis=0, keepdims=True) for part in parts), (1, size[1])
    total, count = (
        uniform_filter1d(uniform_filter1d(part, size[0], 0, mode="constant"), size[1], mode="wrap")
        for part in parts
    )
    mean = np.where(count > 1e-9, total / np.maximum(count, 1e-9), np.nanmean(curve))
    return np.broadcast_to(mean, table.shape).ravel()[: len(curve)]


def rivals(data: xr.DataArray, period: int) -> dict[str, np.ndarray]:
    """The curves filled by lines, by PCHIP, and by their climatology plus lines."""
    found = {name: np.full(data.shape, np.nan) for name in ("lines", *RULES[1:])}
    for row, (curve, x) in enumerate(
        zip(data.values, np.broadcast_to(data.x, data.shape), strict=True)
    ):
        valid = np.flatnonzero(np.isfinite(curve + x))
        valid = valid[np.unique(x[valid], return_index=True)[1]]
        if len(valid) > 2:
            found["lines"][row] = np.interp(x, x[valid], curve[valid], np.nan, np.nan)
            found["PCHIP"][row] = PchipInterpolator(x[valid], curve[valid])(x)
            if period:
                usual = climatology(curve, period)
                found["climatology"][row] = usual + np.interp(x, x[valid], (curve - usual)[valid])
    return found


def liveliest(curves: xr.DataArray) -> np.ndarray:
    """The tenth of the axis where the curves change the most from one sample to the next."""
    squares = np.diff(curves.values, append=np.nan) ** 2
    parts = np.nansum(squares, axis=0), np.isfinite(squares).sum(axis=0) * 1.0
    total, count = (uniform_filter1d(part, max(len(part) // 50, 5)) for part in parts)
    change = total / np.maximum(count, 1e-9)
    return change > np.quantile(change, 0.9)


def trial(series: Series, gap: int, samples: int, seed: int = 0) -> dict[str, np.ndarray]:
    """Errors by rule at the hidden ones of about `samples` samples, and what is known there."""
    rng, curves = np.random.default_rng([seed, gap]), series.curves
    count = max(samples // curves.shape[1], 1)
    truth = curves[np.resize(rng.permutation(len(curves)), count)]
    hidden = hide(truth.shape, gap, rng)
    data = truth.where(~hidden)
    filled, stderr = xsmooth.interpolate_na(data, "sample", coord="x", return_stderr=True)
    rules = {"xsmooth": filled.values, **rivals(data, series.period)}
    found = {name: values - truth.values for name, values in rules.items()}
    found |= {"stderr": stderr.values, "lively": liveliest(curves), "x": truth.x.values}
    scored = hidden & np.isfinite(found["lines"])
    return {name: np.broadcast_to(part, hidden.shape)[scored] for name, part in found.items()}


def covered(found: dict[str, np.ndarray], where: np.ndarray | slice = slice(None)) -> float:
    """The percentage of errors inside the band, where there is one."""
    errors, stderr = np.abs(found["xsmooth"][where]), found["stderr"][where]
    return 100 * float(np.mean((errors <= Z95 * stderr)[np.isfinite(stderr)]))


def rows(series: Series, samples: int, seed: int) -> Iterator[list[object]]:
    for gap in series.gaps:
        found = trial(series, gap, samples * (1 if gap < 10 else 3), seed)
        ratios = [rms(found[rule]) / rms(found["lines"]) for rule in RULES]
        shares = covered(found), covered(found, found["lively"])
        cells = [ratio if np.isfinite(ratio) else "-" for ratio in ratios]
        yield [series.name, gap, *cells, *(f"{share:.1f}" for share in shares)]


def to_hourly(folder: Path) -> Iterator[list[object]]:
    """ERA5 from every sixth hour, starting at each of the six."""
    truth = along(folder / "era5_uk_2019-03_hourly.nc", "t2m", "time").swap_dims(sample="x")
    for first in range(6):
        coarse = truth[:, first::6]
        between = truth.sel(x=slice(coarse.x[0], coarse.x[-1])).drop_sel(x=coarse.x)
        ours, stderr = xsmooth.interp(coarse, x=between.x, return_stderr=True)
        splines = [
            rule(coarse.x, coarse, axis=1)(between.x) for rule in (PchipInterpolator, CubicSpline)
        ]
        lines = rms((coarse.interp(x=between.x) - between).values)
        ratios = [rms(np.asarray(rule) - between.values) / lines for rule in (ours, *splines)]
        yield [first, *ratios, f"{100 * float((abs(ours - between) <= Z95 * stderr).mean()):.1f}"]


def by_depth(argo: Series, samples: int) -> Iterator[list[object]]:
    found = trial(argo, 1, samples)
    for top, bottom in ((0, 200), (200, 700), (700, 1200), (1200, 2100)):
        layer = (found["x"] >= top) & (found["x"] < bottom) & np.isfinite(found["stderr"])
        width = rms(found["stderr"][layer]) / rms(found["xsmooth"][layer])
        yield [argo.name, f"{top}-{bottom}", width, f"{covered(found, layer):.1f}"]


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the simulated tide alone")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the series' names")
    parser.add_argument("--samples", type=int, default=60_000, help="in each trial")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    folder = None if args.quick else os.environ.get("XSMOOTH_TEST_DATA")
    samples = 5000 if args.quick else args.samples
    warnings.filterwarnings("ignore", "some gaps cannot be rehearsed")  # they are scored too
    every = [tide_gauge(), *(real_series(Path(folder)) if folder else ())]
    chosen = [series for series in every if any(part in series.name for part in args.only)]
    print_table(
        "Hidden blocks: RMSE over that of straight lines, and the share inside the 95 % band",
        ["series", "gap", *RULES, "covered, %", "in the liveliest tenth"],
        (row for series in chosen for row in rows(series, samples, args.seed)),
    )
    if folder and any(series.name == "ERA5 hourly" for series in chosen):
        header = ["first hour", "xsmooth", "PCHIP", "cubic", "covered, %"]
        print_table("ERA5 from 6-hourly to hourly", header, to_hourly(Path(folder)))
    if profiles := [series for series in chosen if series.name.startswith("Argo")]:
        print_table(
            "Argo by depth: standard error over real error",
            ["series", "dbar", "ratio", "covered, %"],
            (row for series in profiles for row in by_depth(series, samples)),
        )
    if not folder and not args.quick:
        print("\nSet XSMOOTH_TEST_DATA to the folder of real files for their tables.")


if __name__ == "__main__":
    main()
