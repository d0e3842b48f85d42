"""How well method="auto" and the models with a crossover do on curves whose truth is known.

    python3 run.py bench automatic [STUDY ...] [--curves N] [--quick]

The studies are "truths", "bound", "memory" and "cycles". By default all of them run.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg, signal

from benchmarks.tables import print_table
from xsmooth import simulate


class Truth(NamedTuple):
    """A process on unit steps. One power law has no crossover."""

    name: str
    nu: float
    coarse: float
    crossover: float = np.nan

    @classmethod
    def matern(cls, nu: float, length_scale: float) -> Truth:
        """Matérn's process, by its range."""
        return cls(f"Matérn {nu}, range {length_scale}", nu, -0.5, length_scale / (2 * nu) ** 0.5)

    @property
    def model(self) -> str:
        """The right value of `model=`."""
        if np.isnan(self.crossover):
            return "power"
        return "matern" if self.coarse == -0.5 else "two-scale"

    def draw(self, length: int, count: int, missing: float) -> xr.DataArray:
        """Curves that each lose a share of their samples at random."""
        rng, axis, size = np.random.default_rng(0), np.arange(float(length)), {"curve": count}
        if self.model == "power":
            paths = simulate.fbm(axis, self.nu, size=size, rng=rng)
        elif self.model == "matern":
            scale = self.crossover * (2 * self.nu) ** 0.5
            paths = simulate.matern(axis, self.nu, length_scale=scale, size=size, rng=rng)
        else:
            shape = {"coarse_smoothness": self.coarse, "crossover": self.crossover}
            paths = simulate.two_scale(axis, self.nu, **shape, size=size, rng=rng)
        return paths.where(rng.random(paths.shape) >= missing)


TRUTHS = [
    *(Truth.matern(0.5, length_scale) for length_scale in (2, 5, 20)),
    *(Truth.matern(1.5, length_scale) for length_scale in (3, 10)),
    Truth("nu 1, c -0.3, s 3", 1.0, -0.3, 3.0),
    *(Truth(f"one power law, {nu}", nu, nu) for nu in (0.3, 0.7)),
]
DESIGNS = {"even": 0.0, "a third missing": 1 / 3}


def rmse(errors: xr.DataArray) -> float:
    """The root mean square. It is NaN if any curve has no estimate."""
    return float(np.sqrt(np.mean(errors.values**2)))


def covered(low: xr.DataArray, high: xr.DataArray, truth: float) -> str:
    """The share of all the intervals that hold the truth, in per cent."""
    return (
        "" if np.isnan(truth) else f"{100 * np.mean((low <= truth) & (truth <= high)).item():.0f}"
    )


def truths(length: int, count: int, missing: float) -> Iterator[list[object]]:
    """What "auto" makes of each truth."""
    for truth in TRUTHS:
        fit = truth.draw(length, count, missing).smooth.estimate("time", method="auto")
        errors = fit.smoothness - truth.nu
        yield [
            truth.name,
            float(np.mean(errors.values)),
            rmse(errors),
            covered(fit.ci_low, fit.ci_high, truth.nu),
            covered(fit.crossover_low, fit.crossover_high, truth.crossover),
            covered(fit.coarse_low, fit.coarse_high, truth.coarse),
            rmse(fit.coarse_smoothness - truth.coarse),
            f"{100 * float(1 - fit.smooth.usable().mean()):.1f}",
        ]


def variogram(nu: float, coarse: float, crossover: float, length: int) -> np.ndarray:
    """Half the mean squared difference at lags 0, 1, ..., by summing the aliased spectrum."""
    size = 64 * length
    frequencies = 2 * np.pi * (np.arange(size // 2) + 0.5) / size

    def spectrum(w: np.ndarray) -> np.ndarray:
        return w ** -(2 * coarse + 1) * (1 + (w * crossover) ** 2) ** (coarse - nu)

    folded = sum(spectrum(np.abs(frequencies + 2 * np.pi * k)) for k in range(-20, 21))
    for edge in (41 * np.pi + frequencies, 41 * np.pi - frequencies):
        folded = folded + spectrum(edge) * edge / (4 * np.pi * nu)  # the integral of the rest
    turned = np.fft.fft(folded, size)[:length] * np.exp(-1j * np.pi * np.arange(length) / size)
    return (folded.sum() - turned.real) / size


def bound(truth: Truth, valid: np.ndarray) -> float:
    """The Cramér-Rao bound on nu, from the exact covariance of the differences of the samples.

    Information grows as the length, so it is found for half of the curve and doubled.
    """
    valid = valid[: len(valid) // 2]
    places = np.flatnonzero(valid)

    def covariance(change: np.ndarray) -> np.ndarray:
        nu = truth.nu + change[0]
        if truth.model == "power":
            halves = np.arange(len(valid), dtype=float) ** (2 * nu)
        else:
            crossover = truth.crossover * np.exp(change[1])
            halves = variogram(nu, truth.coarse + change[2], crossover, len(valid))
        return -np.diff(np.diff(halves[np.abs(places[:, None] - places)], axis=0), axis=1)

    factor = linalg.cho_factor(covariance(np.zeros(3)))
    steps = 1e-4 * np.eye(3)[: {"power": 1, "matern": 2, "two-scale": 3}[truth.model]]
    slopes = [linalg.cho_solve(factor, (covariance(h) - covariance(-h)) / 2e-4) for h in steps]
    slopes.append(np.eye(len(places) - 1))  # the amplitude
    information = np.array([[np.sum(a * b.T) / 2 for a in slopes] for b in slopes])
    return float(np.linalg.inv(2 * information)[0, 0] ** 0.5)


def given_the_model(length: int, count: int, missing: float) -> Iterator[list[object]]:
    """The likelihood of the right model, against the bound for the first curve's gaps."""
    for truth in TRUTHS:
        paths = truth.draw(length, count, missing)
        fit = paths.smooth.estimate("time", method="likelihood", model=truth.model)
        error, least = (
            rmse(fit.smoothness - truth.nu),
            bound(truth, paths.isel(curve=0).notnull().values),
        )
        yield [truth.name, error, least, error / least, covered(fit.ci_low, fit.ci_high, truth.nu)]


def memory(length: int, count: int) -> Iterator[list[object]]:
    """How often long memory is claimed, with and without it."""
    rng = np.random.default_rng(0)
    series = {}
    for phi in (0.0, 0.3, 0.5, 0.7, 0.9):
        filtered = signal.lfilter([1], [1, -phi], rng.normal(size=(count, length + 200)))
        series[f"AR(1), phi = {phi}"] = xr.DataArray(filtered[:, 200:], dims=("curve", "time"))
    for hurst in (0.6, 0.8):
        series[f"fractional noise, H = {hurst}"] = simulate.fgn(
            length, hurst, size={"curve": count}, rng=rng
        )
    for name, paths in series.items():
        row: list[object] = [name]
        for sampling in ("point", "mean"):
            fit = paths.smooth.estimate("time", method="auto", sampling=sampling)
            row += [f"{100 * float((fit.coarse_low > -0.5).mean()):.1f}"]
            row += [float(fit.coarse_smoothness.median()) + 1]
        yield row


def cycles(count: int) -> Iterator[list[object]]:
    """The default estimate of 50 years of months, with a yearly cycle and without."""
    months = xr.date_range("1951", periods=600, freq="MS")
    phase = 2 * np.pi * xr.DataArray(months.day_of_year, {"time": months}) / 365.25
    for nu in (0.2, 0.5, 0.8, 1.5):
        paths = simulate.fbm(phase.time, nu, size={"curve": count}, rng=0)
        finest = paths.diff("time", n=int(nu) + 1).std()
        plain = paths.smooth.estimate("time").smoothness
        fits = [
            (paths + size * finest * np.sin(phase + 1)).smooth.estimate("time", cycles="auto")
            for size in (0, 1, 3, 10)
        ]
        growth = rmse(fits[0].smoothness - nu) / rmse(plain - nu)
        left_in = (paths + 10 * finest * np.sin(phase + 1)).smooth.estimate("time")
        yield [
            nu,
            growth,
            *(float((fit.smoothness - plain).mean()) for fit in [*fits[1:], left_in]),
        ]


def main(arguments: list[str] | None = None) -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["truths", "bound", "memory", "cycles"])
    parser.add_argument("--curves", type=int, default=1000)
    parser.add_argument("--quick", action="store_true")
    given = parser.parse_args(arguments)
    length, count = (120, 3) if given.quick else (3650, given.curves)
    size = f"n = {length}, {count} curves"
    for design, missing in DESIGNS.items():
        if "truths" in given.studies:
            header = ["truth", "bias", "RMSE", "covers nu", "covers s", "covers c", "RMSE of c"]
            title = f'method="auto", {design}, {size}; shares in %'
            print_table(title, [*header, "voided"], truths(length, count, missing))
        if "bound" in given.studies:
            header = ["truth", "RMSE", "bound", "ratio", "covers nu"]
            title = f"Given the right model, {design}, {size}"
            print_table(title, header, given_the_model(length, count, missing))
    if "memory" in given.studies:
        header = ["truth", "claimed, points", "median H", "claimed, means", "median H"]
        print_table(f"Long memory claimed, in %, {size}", header, memory(length, count))
    if "cycles" in given.studies:
        header = ["nu", "RMSE ratio, no cycle", "shift at 1", "at 3", "at 10", "at 10, left in"]
        print_table(f'cycles="auto", 600 months, {count} curves', header, cycles(count))


if __name__ == "__main__":
    main()
