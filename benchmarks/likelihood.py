"""`method="likelihood"`: its error against the Cramér-Rao bound, its flags and its speed."""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import xarray as xr
from scipy.signal import savgol_filter

import xsmooth
from benchmarks.bound import DESIGNS, SMOOTHNESS
from benchmarks.tables import print_table
from benchmarks.timing import best_times
from tests.bound import bounds, finest_difference
from tests.designs import positions
from tests.studies import score
from xsmooth import simulate

Rows = Iterator[Sequence[object]]
Noises = Sequence[float | None]
STUDIES = ("clean", "noise", "short", "varying", "flags", "speed")
_SCORES = ("bias", "RMSE", "RMSE / bound", "coverage", "dominated", "no_power_law")


def fit(values: np.ndarray, t: np.ndarray, noise: bool = False) -> xr.Dataset:
    """The likelihood estimate of each row."""
    curves = xr.DataArray(values, dims=("curve", "time"), coords={"time": t})
    return xsmooth.estimate(curves, "time", method="likelihood", noise=noise)


def flagged(result: xr.Dataset) -> list[str]:
    """The shares of curves with each of the two flags that the residuals raise."""
    flags = result.smooth.decode_flags()
    return [f"{100 * float(flags[name].mean()):.1f} %" for name in _SCORES[-2:]]


def against_bound(n: int, paths: int, noises: Noises, cases: Sequence[tuple[str, float]]) -> Rows:
    """One row for each design, smoothness and level of noise."""
    for seed, (design, nu) in enumerate(cases):
        t, rng = positions(design, n, np.random.default_rng(0)), np.random.default_rng([1, seed])
        signal = simulate.fbm(t, nu, size={"curve": paths}, rng=rng).values
        white = finest_difference(t, nu) * rng.standard_normal(signal.shape)
        for noise, bound in zip(noises, bounds(t, nu, noises), strict=True):
            result = fit(signal + (noise or 0) * white, t, noise is not None)
            rmse, bias, coverage, _ = score(result, nu)
            errors = f"{bias:+.3f}", rmse, f"{rmse / bound:.2f}", f"{100 * coverage:.1f} %"
            yield design, str(nu), "none" if noise is None else noise, *errors, *flagged(result)


def varying(n: int, paths: int) -> Rows:
    """Increments whose standard deviation changes along an even grid."""
    t = np.linspace(0, 1, n)
    shapes = {
        "grows tenfold": 10**t,
        "ten cycles, threefold": 2 + np.sin(20 * np.pi * t),
        "fivefold in one tenth": np.where(np.abs(t - 0.5) < 0.05, 5, 1),
    }
    for seed, (name, nu) in enumerate(itertools.product(shapes, (0.3, 0.8))):
        signal = simulate.fbm(t, nu, size={"curve": paths}, rng=seed).values
        result = fit(np.cumsum(np.diff(signal, prepend=0) * shapes[name], axis=1), t)
        rmse, bias, coverage, _ = score(result, nu)
        yield name, str(nu), f"{bias:+.3f}", rmse, f"{100 * coverage:.1f} %", *flagged(result)


def damaged(n: int, paths: int, designs: Sequence[str]) -> Rows:
    """Curves that are no power law plus noise, fitted with `noise=True`."""
    for design in designs:
        rng, i = np.random.default_rng(2), np.arange(n)
        t = positions(design, n, rng)
        white = rng.standard_normal((paths, n))
        signal = simulate.fbm(t, 1.5, size={"curve": paths}, rng=rng).values
        noisy = signal / finest_difference(t, 1.5) + white
        kinds = {
            "a spike of 10 noise levels": noisy + 10 * (i == n // 3),
            "a step of 20 noise levels": noisy + 20 * (i > n // 3),
            "white noise after a Savitzky-Golay filter": savgol_filter(white, 11, 2),
            "a memory of 2 steps": simulate.ou(t, rate=n / 2, size={"c": paths}, rng=rng).values,
        }
        for name, values in kinds.items():
            yield name, design, *flagged(fit(values, t, noise=True))


def speed(cells: int, repeats: int) -> Rows:
    """Wall time on 3650 days of float32: Brownian motion, with noise as large as its steps."""
    rng = np.random.default_rng(0)
    steps, errors = rng.standard_normal((2, 3650, cells), dtype=np.float32)
    clean = xr.DataArray(steps.cumsum(axis=0), dims=("time", "cell"))
    valid = rng.random(clean.shape) > 0.05
    cases = (
        ("clean", clean, False),
        ("clean", clean, True),
        ("noisy", clean + errors, True),
    )
    for name, cube, noise in cases:
        call = partial(xsmooth.estimate, dim="time", method="likelihood", noise=noise)
        calls = partial(cube.std, "time"), partial(call, cube), partial(call, cube.where(valid))
        spread, complete, gappy = best_times(calls, repeats)
        yield name, noise, f"{complete / spread:.0f}", f"{gappy / complete:.1f}"


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table of one study, or of all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=STUDIES)
    parser.add_argument("--quick", action="store_true", help="a few short curves")
    args = parser.parse_args(argv)
    n, paths = (100, 20) if args.quick else (1000, 1000)
    cases = [("random", 0.8)] if args.quick else list(itertools.product(DESIGNS, SMOOTHNESS))
    scores, flags = ("design", "nu", "noise", *_SCORES), _SCORES[-2:]
    tables = {
        "clean": (
            f"{2 * paths} clean curves of {n} points",
            scores,
            against_bound(n, 2 * paths, [None], cases),
        ),
        "noise": (f"noise=True on {n} points", scores, against_bound(n, paths, [0, 1, 5], cases)),
        "short": ("Curves of 30 points", scores, against_bound(30, paths, [None, 1], cases[:10])),
        "varying": (
            "A variance that changes",
            ("standard deviation", "nu", "bias", "RMSE", "coverage", *flags),
            varying(n, paths),
        ),
        "flags": (
            "Flags of damaged curves",
            ("damage", "design", *flags),
            damaged(n, paths // 5, DESIGNS[:1] if args.quick else DESIGNS),
        ),
        "speed": (
            "Time on 3650 days",
            ("curves", "noise=", "x da.std", "with 5 % gaps, x without"),
            speed(2, 1) if args.quick else speed(4000, 2),
        ),
    }
    for name in [args.study] if args.study else STUDIES:
        print_table(*tables[name])


if __name__ == "__main__":
    main()
