"""The errors of `interp`, `interpolate_na` and `integrate`, beside those of fixed rules.

Run ``python -m benchmarks.reconstruction``. `benchmarks.filling` has the real files.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline, PchipInterpolator, make_interp_spline

import xsmooth
from benchmarks.tables import print_table
from tests.designs import positions
from tests.studies import rmse
from xsmooth import integrate, interp, interpolate_na

SMOOTHNESS = (0.2, 0.5, 0.8, 1.5, 2.2, 2.5)
FIXED = ("linear", "cubic", "PCHIP")
Z95 = 1.959964
#: Paths that share one draw of the design and of the targets.
BATCH = 25


class Errors(NamedTuple):
    """Errors by rule, with kriging's standard errors under "stderr"."""

    values: dict[str, np.ndarray]
    integrals: dict[str, np.ndarray]


def fine_paths(nu: float, steps: int, count: int, rng: np.random.Generator) -> xr.DataArray:
    """fBm on a grid of [0, 1] fine enough to stand for the whole curve."""
    return xsmooth.simulate.fbm(steps + 1, nu, size={"path": count}, rng=rng)


def sample(paths: xr.DataArray, design: str, n: int, rng: np.random.Generator) -> xr.DataArray:
    """The paths at the points of their grid that are nearest to a design."""
    nearest = np.rint(positions(design, n, rng) * (paths.sizes["time"] - 1))
    return paths.isel(time=np.unique(nearest).astype(int))


def errors(paths: xr.DataArray, nu: float, design: str, n: int, rng: np.random.Generator) -> Errors:
    """Errors at 200 uniform targets and of the integral, with nothing known of the paths."""
    samples = sample(paths, design, n, rng)
    t, grid = samples.time.values, paths.time.values
    truth = paths.sel(time=np.sort(rng.choice(np.setdiff1d(grid, t), 200, replace=False)))
    area = (simpson if nu > 1 else np.trapezoid)(paths.values, x=grid)
    fit = xsmooth.estimate(samples, "time")
    values, integrals = {}, {}
    options: dict[str, Any] = {"return_stderr": True}
    values["kriging"], values["stderr"] = interp(samples, time=truth.time, **options)
    integrals["kriging"], integrals["stderr"] = integrate(samples, "time", **options)
    values["lagrange"] = interp(samples, time=truth.time, smoothness=fit, method="lagrange")
    integrals["lagrange"] = integrate(samples, "time", smoothness=fit, method="lagrange")
    y = samples.values.T
    rules = make_interp_spline(t, y, k=1), CubicSpline(t, y), PchipInterpolator(t, y)
    for name, rule in zip(FIXED, rules, strict=True):
        values[name], integrals[name] = rule(truth.time.values).T, rule.integrate(0, 1)
    return Errors(
        {k: np.asarray(v) - (k != "stderr") * truth.values for k, v in values.items()},
        {k: np.asarray(v) - (k != "stderr") * area for k, v in integrals.items()},
    )


def study(
    nu: float,
    cases: Sequence[tuple[str, int]],
    count: int,
    steps: int,
    seed: int = 0,
    batch: int = BATCH,
) -> list[Errors]:
    """The errors for each (design, n), on the same `count` paths."""
    rng = np.random.default_rng([seed, round(100 * nu)])
    batches = []
    for _ in range(count // batch):
        paths = fine_paths(nu, steps, batch, rng)
        batches.append([errors(paths, nu, design, n, rng) for design, n in cases])
    return [
        Errors(*({k: np.concatenate([b[k] for b in part]) for k in part[0]} for part in parts))
        for parts in (zip(*case, strict=True) for case in zip(*batches, strict=True))
    ]


def over_best(found: dict[str, np.ndarray], rule: str) -> float:
    """A rule's RMSE over that of the best fixed rule."""
    return rmse(found[rule]) / min(rmse(found[name]) for name in FIXED)


def coverage(error: np.ndarray, stderr: np.ndarray) -> float:
    """The percentage of errors inside the 95 % band."""
    return 100 * float(np.mean(np.abs(error) <= Z95 * stderr))


def accuracy(count: int, smoothness: Sequence[float]) -> None:
    designs = ("even", "random", "gappy")
    cases = [(design, 200) for design in designs]
    results = {nu: study(nu, cases, count, 199 * 128) for nu in smoothness}
    rules = ("kriging", "lagrange", *FIXED)
    for part, title in enumerate(("Interpolation", "Integration")):
        rows = []
        for i, design in enumerate(designs):
            for nu in smoothness:
                found = results[nu][i][part]
                covered = f"{coverage(found['kriging'], found['stderr']):.1f}"
                rows.append([design, str(nu), *(over_best(found, r) for r in rules), covered])
        title += f": RMSE over the best fixed rule's (n = 200, {count} paths)"
        print_table(title, ["design", "nu", *rules, "95 % band covers"], rows)


def slopes(
    nu: float, design: str, sizes: Sequence[int], count: int, fineness: int = 32
) -> list[float]:
    """Of log RMSE on log n: kriging and Lagrange, to interpolate and then to integrate."""
    # On random times the few longest gaps make most of the error, so it takes many designs.
    batch = 4 if design == "random" else BATCH
    results = study(nu, [(design, n + 1) for n in sizes], count, fineness * max(sizes), 1, batch)
    return [
        -np.polyfit(np.log(sizes), [np.log(rmse(found[part][rule])) for found in results], 1)[0]
        for part in range(2)
        for rule in ("kriging", "lagrange")
    ]


def rates(count: int, smoothness: Sequence[float], sizes: Sequence[int]) -> None:
    header = ["design", "nu", "kriging", "lagrange", "nu + 1/2", "kriging", "lagrange"]
    rows = (
        [design, str(nu), *found[:2], f"{nu + 0.5:g}", *found[2:]]
        for design in ("even", "random", "graded")
        for nu in smoothness
        for found in [slopes(nu, design, sizes, count)]
    )
    title = f"Rates of interpolation and integration (n = {sizes[0]} to {sizes[-1]}, {count} paths)"
    print_table(title, header, rows)


def noisy_errors(
    nu: float, design: str, ratio: float, count: int, fitted: bool = True
) -> dict[str, np.ndarray]:
    """Errors at a hidden tenth of 1000 points, with noise `ratio` times the finest differences.

    Unless `fitted`, the true smoothness and noise stand in for the fit.
    """
    rng = np.random.default_rng([2, round(100 * nu)])
    t = positions(design, 1000, rng)
    clean = xsmooth.simulate.fbm(t, nu, size={"path": count}, rng=rng)
    even = xsmooth.simulate.fbm(1000, nu, size={"path": 10}, rng=rng)
    noise = ratio * rmse(np.diff(even.values, int(nu) + 1))
    hidden = xr.DataArray(rng.random(1000) < 0.1, dims="time")
    hidden[[0, -1]] = False
    data = (clean + noise * rng.standard_normal(clean.shape)).where(~hidden)
    fit = xr.Dataset({"smoothness": nu, "noise_std": noise})
    if fitted:
        fit = xsmooth.estimate(data, "time", method="likelihood", noise=True)
    filled, stderr = interpolate_na(data, "time", smoothness=fit, return_stderr=True)
    rules = {"with noise": filled, "without": interpolate_na(data, "time")}
    rules["linear"] = data.interpolate_na("time")
    found = {name: rule - clean for name, rule in rules.items()} | {"stderr": stderr}
    return {name: part.values[:, hidden.values] / noise for name, part in found.items()}


def noise(count: int, smoothness: Sequence[float]) -> None:
    rules = ("with noise", "without", "linear")
    rows = (
        [design, str(nu), str(ratio), *(rmse(found[rule]) for rule in rules), f"{covered:.1f}"]
        for design in ("even", "random")
        for nu in smoothness
        for ratio in (1, 5)
        for found in [noisy_errors(nu, design, ratio, count)]
        for covered in [coverage(found["with noise"], found["stderr"])]
    )
    title = f"Gaps in noisy curves: RMSE over the noise's standard deviation ({count} paths)"
    print_table(title, ["design", "nu", "noise", *rules, "95 % band covers"], rows)


def main(argv: Sequence[str] | None = None) -> None:
    tables = ("accuracy", "rates", "noise")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few paths and cases")
    parser.add_argument("--only", choices=tables, nargs="+", default=tables)
    args = parser.parse_args(argv)
    warnings.filterwarnings("ignore", "some gaps cannot be rehearsed")  # the hole of "gappy"
    few = (0.5,) if args.quick else (0.2, 0.5, 1.5, 2.5)
    if "accuracy" in args.only:
        accuracy(*((BATCH, few) if args.quick else (400, SMOOTHNESS)))
    if "rates" in args.only:
        rates(
            BATCH if args.quick else 100,
            few,
            (64, 128) if args.quick else (128, 512, 2048),
        )
    if "noise" in args.only:
        noise(2 if args.quick else 40, few if args.quick else few[1:])


if __name__ == "__main__":
    main()
