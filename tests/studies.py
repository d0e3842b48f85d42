"""Simulated curves and scores that the tests and the accuracy studies share."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import xsmooth
from tests.designs import positions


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


def switching(paths: int, rng: np.random.Generator) -> xr.DataArray:
    """Curves of 2000 points whose smoothness goes from 0.3 to 0.8 halfway."""
    halves = [
        xsmooth.simulate.fbm(np.arange(1001), nu, size={"path": paths}, rng=rng)
        for nu in (0.3, 0.8)
    ]
    steps = np.concatenate([np.diff(half.values) for half in halves], axis=1)
    return xr.DataArray(steps.cumsum(axis=1), dims=("path", "time"))


def alike(curves: xr.DataArray, correlation: float) -> xr.DataArray:
    """All but the first along `path`, each mixed with the first so that they are correlated."""
    common, own = curves.isel(path=0), curves.isel(path=slice(1, None))
    return (1 - correlation) ** 0.5 * own + correlation**0.5 * common


def has_flag(fit: xr.Dataset, name: str) -> float:
    """The share of the curves that have a flag."""
    return float(fit.smooth.decode_flags()[name].mean())
