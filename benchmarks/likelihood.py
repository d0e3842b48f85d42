"""Accuracy of `method="likelihood"` against the Cramér-Rao bound, and its intervals' coverage.

Run `python -m benchmarks.likelihood [clean | noise | short | varying]`.
"""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Sequence

import numpy as np
import xarray as xr

import xsmooth
from benchmarks.bound import DESIGNS, SMOOTHNESS, bounds, finest_difference
from tests.designs import positions
from tests.studies import score
from xsmooth import simulate


def fit(values: np.ndarray, t: np.ndarray, noise: bool = False) -> xr.Dataset:
    """The likelihood estimate of each row."""
    curves = xr.DataArray(values, dims=("curve", "time"), coords={"time": t})
    return xsmooth.estimate(curves, "time", method="likelihood", noise=noise)


def against_bound(n: int, paths: int, noises: Sequence[float | None], cases: Sequence) -> None:
    """One row for each design and smoothness, and one cell for each level of noise."""
    print("Each cell: bias, RMSE, RMSE over the bound, coverage of the 95 % interval.\n")
    names = ["no noise" if noise is None else f"noise {noise}" for noise in noises]
    print(f"| design | nu | {' | '.join(names)} |\n|---|---|{'---|' * len(noises)}")
    for seed, (design, nu) in enumerate(cases):
        t, rng = positions(design, n, np.random.default_rng(0)), np.random.default_rng([1, seed])
        signal = simulate.fbm(t, nu, size={"curve": paths}, rng=rng).values
        white = finest_difference(t, nu) * rng.standard_normal(signal.shape)
        cells = []
        for noise, bound in zip(noises, bounds(t, nu, noises), strict=True):
            result = fit(signal + (noise or 0) * white, t, noise is not None)
            rmse, bias, coverage, _ = score(result, nu)
            cells.append(f"{bias:+.3f}, {rmse:.3f}, {rmse / bound:.2f}, {100 * coverage:.1f} %")
        print(f"| {design} | {nu} | {' | '.join(cells)} |", flush=True)


def varying(n: int, paths: int) -> None:
    """Increments whose standard deviation changes along an even grid."""
    t = np.linspace(0, 1, n)
    shapes = {
        "grows tenfold": 10**t,
        "ten cycles, threefold": 2 + np.sin(20 * np.pi * t),
        "fivefold in one tenth": np.where(np.abs(t - 0.5) < 0.05, 5, 1),
    }
    print("| standard deviation | nu | bias | RMSE | coverage |\n|---|---|---|---|---|")
    for seed, (name, nu) in enumerate(itertools.product(shapes, (0.3, 0.8))):
        signal = simulate.fbm(t, nu, size={"curve": paths}, rng=seed).values
        values = np.cumsum(np.diff(signal, prepend=0) * shapes[name], axis=1)
        rmse, bias, coverage, _ = score(fit(values, t), nu)
        print(f"| {name} | {nu} | {bias:+.3f} | {rmse:.3f} | {100 * coverage:.1f} % |")


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=("clean", "noise", "short", "varying"))
    parser.add_argument("--quick", action="store_true", help="a few short curves")
    args = parser.parse_args(argv)
    n, paths = (100, 20) if args.quick else (1000, 2000)
    cases = [("random", 0.8)] if args.quick else list(itertools.product(DESIGNS, SMOOTHNESS))
    studies = {
        "clean": lambda: against_bound(n, paths, [None], cases),
        "noise": lambda: against_bound(n, paths, [0, 1, 5], cases),
        "short": lambda: against_bound(30, paths, [None, 1], cases[:10]),
        "varying": lambda: varying(n, paths),
    }
    for name in [args.study] if args.study else studies:
        print(f"\n## {name}\n")
        studies[name]()


if __name__ == "__main__":
    main()
