"""Error, coverage and false flags of the variation methods, on simulated curves."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import xsmooth
from benchmarks.tables import print_table
from tests.designs import DESIGNS, positions

Rows = Iterator[Sequence[object]]


class Score(NamedTuple):
    """How a set of estimates did."""

    rmse: float
    bias: float
    coverage: float
    flagged: float

    def cells(self) -> tuple[object, ...]:
        """For a table."""
        return self.rmse, f"{self.bias:+.3f}", f"{self.coverage:.1%}", f"{self.flagged:.1%}"


def rmse(errors: Any) -> float:
    """The root of the mean square."""
    return float(np.sqrt(np.mean(np.asarray(errors) ** 2)))


def score(fit: xr.Dataset, truth: float) -> Score:
    """Compare estimates with the truth."""
    error = fit.smoothness.values - truth
    covered = (fit.ci_low <= truth) & (truth <= fit.ci_high)
    flagged = float((fit.flag != 0).mean())
    return Score(rmse(error), float(error.mean()), float(covered.mean()), flagged)


def curves(design: str, nu: float, n: int, paths: int, rng: np.random.Generator) -> xr.DataArray:
    """fBm paths with a coordinate `t`. Random designs are drawn anew for each tenth of them."""
    parts = []
    for _ in range(1 if design in ("even", "graded") else 10):
        size = paths if design in ("even", "graded") else paths // 10
        part = xsmooth.simulate.fbm(positions(design, n, rng), nu, size={"path": size}, rng=rng)
        parts.append(part.assign_coords(t=part.time.broadcast_like(part)).drop_vars("time"))
    return xr.concat(parts, "path")


def with_spikes(array: xr.DataArray, rng: np.random.Generator) -> xr.DataArray:
    """1 % of the points moved, either way, by ten standard deviations of their curve."""
    signs = rng.choice([-10.0, 0.0, 10.0], array.shape, p=[0.005, 0.99, 0.005])
    return array + array.std("time") * array.copy(data=signs)


def interval_means(design: str, nu: float, n: int, paths: int, rng: np.random.Generator) -> Any:
    """Exact means of a power law over intervals, as differences of its integral, and the bounds.

    In the gappy design the intervals are equal and half of them are missing.
    """
    edges = (
        positions("even", 2 * n + 1, rng) if design == "gappy" else positions(design, n + 1, rng)
    )
    integral = xsmooth.simulate.fbm(edges, nu + 1, size={"path": paths}, rng=rng)
    values = np.diff(integral.values) / np.diff(edges)
    if design == "gappy":
        values[:, rng.permutation(2 * n)[:n]] = np.nan
    middles = {"time": (edges[1:] + edges[:-1]) / 2}
    bounds = xr.DataArray(np.stack([edges[:-1], edges[1:]], 1), middles, ("time", "side"))
    return xr.DataArray(values, middles, ("path", "time")), bounds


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
    halves = [
        xsmooth.simulate.fbm(np.arange(1001), nu, size={"path": paths}, rng=rng)
        for nu in (0.3, 0.8)
    ]
    steps = np.concatenate([np.diff(half.values) for half in halves], axis=1)
    fit = xr.DataArray(steps.cumsum(axis=1), dims=("path", "time")).smooth.local("time", window=200)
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
