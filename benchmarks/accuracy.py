"""Error, coverage and false flags of the variation methods, on simulated curves."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

import xsmooth
from benchmarks.tables import print_table
from tests.designs import DESIGNS, positions
from tests.studies import alike, has_flag, interval_means, score, switching, with_spikes

Rows = Iterator[Sequence[object]]
CORRELATIONS = (0, 0.3, 0.8, 0.99)
LENGTHS = (16, 24, 50, 100, 300)


def curves(design: str, nu: float, n: int, paths: int, rng: np.random.Generator) -> xr.DataArray:
    """fBm paths with a coordinate `t`. Random designs are drawn anew for each tenth of them."""
    parts = []
    for _ in range(1 if design in ("even", "graded") else 10):
        size = paths if design in ("even", "graded") else paths // 10
        part = xsmooth.simulate.fbm(positions(design, n, rng), nu, size={"path": size}, rng=rng)
        parts.append(part.assign_coords(t=part.time.broadcast_like(part)).drop_vars("time"))
    return xr.concat(parts, "path")


def default_method(paths: int, rng: np.random.Generator) -> Rows:
    """Long and short curves on every design."""
    for design in DESIGNS:
        for nu in (0.2, 0.5, 0.8, 1.2, 1.5, 1.8, 2.5):
            long, *short = (
                score(curves(design, nu, n, paths, rng).smooth.estimate("time", coord="t"), nu)
                for n in (1000, 100, 30)
            )
            yield design, str(nu), *long.cells(), *(f"{s.coverage:.1%}" for s in short)


def changing_variance(paths: int, rng: np.random.Generator) -> Rows:
    """Brownian motion whose steps are not identically Gaussian."""
    for n in (100, 1000):
        t = np.linspace(0, 1, n)
        steps = {
            "amplitude grows tenfold": rng.normal(size=(paths, n)) * 10**t,
            "a tenth is five times as wild": rng.normal(size=(paths, n))
            * (1 + 4 * (abs(t - 0.4) < 0.05)),
            "Student steps, 5 degrees": rng.standard_t(5, size=(paths, n)),
        }
        for name, step in steps.items():
            array = xr.DataArray(step.cumsum(axis=1), dims=("path", "time"))
            yield name, n, *score(array.smooth.estimate("time"), 0.5).cells()[:3]


def spikes(paths: int, rng: np.random.Generator) -> Rows:
    """The median method without and with spikes, and the default with them."""
    for design in ("even", "random", "gappy"):
        for nu in (0.2, 0.5, 0.8, 1.5, 2.5):
            clean = curves(design, nu, 1000, paths, rng)
            spiked = with_spikes(clean, rng)
            yield (
                design,
                str(nu),
                *score(clean.smooth.estimate("time", coord="t", method="median"), nu).cells()[::2],
                *score(spiked.smooth.estimate("time", coord="t", method="median"), nu).cells()[:3],
                score(spiked.smooth.estimate("time", coord="t"), nu).cells()[1],
            )


def means(paths: int, rng: np.random.Generator) -> Rows:
    """Interval means read as means, and as if they were points."""
    for design in ("even", "random", "gappy"):
        for nu in (-0.5, -0.2, 0.2, 0.5, 1.5):
            array, bounds = interval_means(design, nu, 1000, paths, rng)
            fit = array.smooth.estimate("time", sampling="mean", bounds=bounds)
            as_points = float(array.smooth.estimate("time").smoothness.mean())
            yield design, str(nu), *score(fit, nu).cells()[:3], as_points


def switch(paths: int, rng: np.random.Generator) -> Rows:
    """`local` on curves that switch from 0.3 to 0.8 halfway through 2000 points."""
    fit = switching(paths, rng).smooth.local("time", window=200)
    for nu, part in ((0.3, slice(None, 900)), (0.8, slice(1099, None))):
        yield str(nu), *score(fit.sel(time=part), nu).cells()[:3]


def pooled(pools: int, rng: np.random.Generator) -> Rows:
    """500 curves of 40 random points each, with amplitudes over four decades."""
    for nu in (0.2, 0.5, 0.8, 1.5, 2.5):
        parts = []
        for _ in range(500):
            t = positions("random", 40, rng)
            part = xsmooth.simulate.fbm(t, nu, size={"pool": pools}, rng=rng).drop_vars("time")
            parts.append(part.assign_coords(t=("time", t)) * 10 ** rng.uniform(-2, 2))
        stack = xr.concat(parts, "path", coords=["t"])
        yield str(nu), *score(stack.smooth.estimate("time", coord="t", pool="path"), nu).cells()[:3]


def correlated(pools: int, rng: np.random.Generator) -> Rows:
    """Coverage of pools of curves with smoothness 0.6, by the correlation between the curves."""
    cases = [("variation", n, size) for n, size in ((300, 30), (100, 10), (40, 100), (300, 3))]
    cases += [(method, 300, 10) for method in ("kent-wood", "median", "likelihood", "blanke-vial")]
    for method, n, size in cases:
        stack = xsmooth.simulate.fbm(n, 0.6, size={"pool": pools, "path": size + 1}, rng=rng)
        options: dict[str, Any] = {"method": method, "max_derivatives": 1}
        if method == "blanke-vial":  # its threshold depends on the units
            options["derivatives"] = 0
        fits = [
            alike(stack, r).smooth.estimate("time", pool="path", **options) for r in CORRELATIONS
        ]
        single = alike(stack, 0).smooth.estimate("time", **options).smoothness
        plain = single.std("path", ddof=1).mean() / size**0.5 * stdtrit(size - 1, 0.975)
        width = float((fits[0].smoothness - fits[0].ci_low).mean() / plain)
        coverages = (f"{score(fit, 0.6).coverage:.1%}" for fit in fits)
        yield method, n, size, *coverages, f"{width:.2f}"


def false_alarms(paths: int, rng: np.random.Generator) -> Rows:
    """The share of clean curves that are `dominated`, at the worst of five smoothnesses."""
    for design in DESIGNS:
        shares = []
        for n in LENGTHS:
            stacks = (curves(design, nu, n, paths, rng) for nu in (0.1, 0.5, 0.95, 1.5, 2.5))
            fits = (stack.smooth.estimate("time", coord="t") for stack in stacks)
            shares.append(f"{max(has_flag(fit, 'dominated') for fit in fits):.1%}")
        yield design, *shares


def one_step(paths: int, rng: np.random.Generator) -> Rows:
    """Smoothness 1.5 with one step, in standard deviations of the second differences."""
    clean = xsmooth.simulate.fbm(1000, 1.5, size={"path": paths}, rng=rng)
    step = clean.diff("time", 2).std() * (clean.time > 0.3)
    for height in (0, 5, 10, 15, 20, 100):
        fit = (clean + height * step).smooth.estimate("time")
        misled = (fit.flag == 0) & ((fit.ci_low > 1.5) | (fit.ci_high < 1.5))
        bias = score(fit, 1.5).cells()[1]
        yield height, bias, f"{has_flag(fit, 'dominated'):.1%}", f"{float(misled.mean()):.1%}"


def wide_means(paths: int, rng: np.random.Generator) -> Rows:
    """3650 interval means at dilations (16, 64)."""
    for design in ("even", "gappy"):
        for nu in (-0.5, -0.2, 0.5, 1.5):
            array, bounds = interval_means(design, nu, 3650, paths, rng)
            fit = array.smooth.estimate("time", sampling="mean", bounds=bounds, dilations=(16, 64))
            yield design, str(nu), *score(fit, nu).cells()[:3]


def main(argv: Sequence[str] | None = None) -> None:
    """Print the tables."""
    errors = ("RMSE", "bias", "coverage")
    studies = {
        "default": (
            default_method,
            2000,
            ("design", "nu", *errors, "flagged", "n = 100", "n = 30"),
        ),
        "variance": (changing_variance, 2000, ("curve", "n", *errors)),
        "spikes": (
            spikes,
            2000,
            ("design", "nu", "clean RMSE", "clean coverage", *errors, "default's bias"),
        ),
        "means": (means, 2000, ("design", "nu", *errors, "read as points")),
        "local": (switch, 2000, ("nu", *errors)),
        "pool": (pooled, 400, ("nu", *errors)),
        "correlated": (
            correlated,
            1000,
            ("method", "n", "curves", *map(str, CORRELATIONS), "width"),
        ),
        "alarms": (false_alarms, 2000, ("design", *(f"n = {n}" for n in LENGTHS))),
        "steps": (one_step, 2000, ("step", "bias", "dominated", "wrong without a flag")),
        "wide": (wide_means, 500, ("design", "nu", *errors)),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    parser.add_argument("--quick", action="store_true", help="a few paths, to see that it runs")
    args = parser.parse_args(argv)
    for name in args.only:
        study, count, header = studies[name]
        count = 10 if args.quick else count
        print_table(
            f"{study.__doc__} ({count} runs)", header, study(count, np.random.default_rng(0))
        )


if __name__ == "__main__":
    main()
