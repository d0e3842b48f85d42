"""Time and error of the default method beside its peers, then its time on every kind of input."""

from __future__ import annotations

import argparse
import importlib.util
import math
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import xsmooth
from benchmarks.tables import print_table
from benchmarks.timing import best_times
from tests.studies import rmse
from xsmooth.estimators.table import METHODS

Rows = Iterator[Sequence[object]]
#: Peers that loop over curves, or are as slow, run on this many and are scaled up.
SAMPLE = 1000


def brownian(shape: tuple[int, int], rng: np.random.Generator) -> xr.DataArray:
    """A (time, cell) float32 cube with smoothness 0.5."""
    values = rng.standard_normal(shape, dtype=np.float32).cumsum(axis=0)
    return xr.DataArray(values, {"time": xr.date_range("2001", periods=shape[0])}, ("time", "cell"))


def time_last(cube: xr.DataArray) -> xr.DataArray:
    """The same cube in the other memory order."""
    return cube.T.copy(data=np.ascontiguousarray(cube.values.T))


def plain_xarray(cube: xr.DataArray) -> Any:
    """The closed form at order 2, with no order search, interval or flags."""
    fine, coarse = (
        ((cube.shift(time=d) - 2 * cube + cube.shift(time=-d)) ** 2).mean("time") for d in (1, 4)
    )
    return np.log(coarse / fine) / (2 * math.log(4))


def plain_numpy(cube: xr.DataArray) -> Any:
    """The same in NumPy."""
    x = cube.values
    fine, coarse = (((x[2 * d :] - 2 * x[d:-d] + x[: -2 * d]) ** 2).mean(axis=0) for d in (1, 4))
    return np.log(coarse / fine) / (2 * math.log(4))


def ours(cube: xr.DataArray, **options: Any) -> Any:
    """The whole estimate."""
    return cube.smooth.estimate("time", **options).smoothness


def peers(cube: xr.DataArray, repeats: int) -> dict[str, tuple[float, float]]:
    """Seconds for the cube, and RMSE where the call estimates something."""
    few = time_last(cube[:, :SAMPLE])
    calls: dict[str, tuple[Callable[[xr.DataArray], Any], xr.DataArray]] = {
        "ndarray.sum": (lambda array: array.values.sum(), cube),
        "xsmooth": (ours, cube),
        "da.std": (lambda array: array.std("time"), cube),
        "formula in NumPy": (plain_numpy, cube),
        "formula in xarray": (plain_xarray, cube),
        "xsmooth, likelihood": (partial(ours, method="likelihood"), cube),
        "xsmooth, median": (partial(ours, method="median"), few),
    }
    if importlib.util.find_spec("antropy"):
        import antropy

        def loop(function: Callable[[Any], float], array: xr.DataArray) -> Any:
            return np.array([function(curve.astype(float)) for curve in array.values])

        calls["antropy Higuchi loop"] = lambda a: 2 - loop(antropy.higuchi_fd, a), few
        calls["antropy DFA loop"] = lambda a: loop(antropy.detrended_fluctuation, a) - 1, few
    else:
        print("antropy is not installed (extra 'bench'), so its rows are left out")
    results = {}
    times = best_times([partial(call, array) for call, array in calls.values()], repeats)
    for (name, (call, array)), seconds in zip(calls.items(), times, strict=True):
        estimates = name not in ("ndarray.sum", "da.std")
        error = rmse(call(array) - 0.5) if estimates else np.nan
        results[name] = seconds * cube.size / array.size, error
    return results


def draw(results: dict[str, tuple[float, float]], path: Path) -> None:
    """Bars of time, with each estimator's error written beside."""
    from matplotlib.figure import Figure

    figure = Figure((7.5, 3.6), layout="constrained")
    ax = figure.subplots()
    times = [seconds / results["da.std"][0] for seconds, _ in results.values()]
    bars = ax.barh(
        list(results), times, color=["C0" if "xsmooth" in name else "0.7" for name in results]
    )
    notes = ["" if np.isnan(error) else f"RMSE {error:.3f}" for _, error in results.values()]
    ax.bar_label(bars, notes, padding=4)
    ax.set(xscale="log", xlabel="time, relative to da.std", xlim=(min(times) / 2, max(times) * 8))
    ax.invert_yaxis()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
    print(f"\nWrote {path}")


def cases(
    cube: xr.DataArray, shrink: int, rng: np.random.Generator
) -> Iterator[tuple[str, xr.DataArray, Any]]:
    """Names, arrays and their per-curve positions."""
    length, cells = cube.shape
    months = cube.assign_coords(time=xr.date_range("1700", periods=length, freq="MS"))
    gappy = cube.where(rng.random(cube.shape, dtype=np.float32) > 0.05)
    for name, array in (("even", cube), ("one uneven grid", months), ("5 % gaps", gappy)):
        yield f"{name}, time first", array, None
        yield f"{name}, time last", time_last(array), None
    yield "30 % land", cube.where(xr.DataArray(rng.random(cells) > 0.3, dims="cell")), None
    steps = 0.01 + rng.standard_exponential((cells, length))
    walk = (rng.standard_normal(steps.shape) * np.sqrt(steps)).cumsum(axis=1).astype(np.float32)
    own = xr.DataArray(steps.cumsum(axis=1), dims=("cell", "time"))
    yield "a coordinate per curve", own.copy(data=walk), own
    spectra = xsmooth.simulate.fbm(700, 1.5, size={"cell": 100_000 // shrink}, rng=rng)
    yield "smooth spectra, order 3", spectra.astype(np.float32), None
    yield "short curves", time_last(brownian((60, 1_000_000 // shrink), rng)), None
    steps = rng.standard_normal(100_000_000 // shrink, dtype=np.float32)
    yield (
        "one long curve",
        xr.DataArray(steps.cumsum(dtype=float).astype(np.float32), dims="time"),
        None,
    )


def inputs(cube: xr.DataArray, shrink: int, repeats: int, rng: np.random.Generator) -> Rows:
    """Each case against `std` and `sum` of the same array."""
    for name, array, coord in cases(cube, shrink, rng):
        call = partial(ours, array, coord=coord)
        seconds, spread, total = best_times(
            (call, partial(array.std, "time"), array.values.sum), repeats if coord is None else 2
        )
        tracemalloc.start()
        call()
        extra = tracemalloc.get_traced_memory()[1] / array.nbytes
        tracemalloc.stop()
        shape = " x ".join(map(str, array.shape))
        yield (
            name,
            shape,
            seconds,
            f"{seconds / spread:.2f}",
            f"{seconds / total:.1f}",
            f"{extra:.0%}",
        )


def lengths(shrink: int, repeats: int, rng: np.random.Generator) -> Rows:
    """Nanoseconds a sample for each method, on 100 noisy curves of two lengths."""
    arrays = [time_last(brownian((n // shrink + 50, 100), rng)) for n in (2000, 20_000)]
    arrays = [array + rng.standard_normal(array.shape, np.float32) for array in arrays]
    calls = {method: partial(ours, method=method) for method in METHODS}
    calls["likelihood, noise=True"] = partial(ours, method="likelihood", noise=True)
    calls['variation, sampling="mean"'] = partial(ours, sampling="mean")
    for window in (100, 1000):
        window = max(window // shrink, 20)
        calls[f"local, window {window}, step 50"] = partial(
            xsmooth.local, dim="time", window=window, step=50
        )
    for name, call in calls.items():
        times = best_times([partial(call, array) for array in arrays], min(repeats, 2))
        yield name, *(f"{1e9 * t / a.size:.0f}" for t, a in zip(times, arrays, strict=True))


def simulation(shrink: int) -> Rows:
    """Seconds for one even curve of a million points."""
    for nu in (0.7, 1.5, 1.7):
        (seconds,) = best_times([partial(xsmooth.simulate.fbm, 10**6 // shrink, nu, rng=0)], 1)
        yield str(nu), f"{seconds:.2f}"


def main(argv: Sequence[str] | None = None) -> None:
    """Print the tables, and plot the first."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=Path("output/speed.png"))
    parser.add_argument("--quick", action="store_true", help="small arrays, to see that it runs")
    args = parser.parse_args(argv)
    shrink, repeats = (500, 1) if args.quick else (1, 4)
    rng = np.random.default_rng(0)
    cube = brownian((3650, 20_000 // shrink), rng)
    results = peers(cube, repeats)
    rows = (
        (name, seconds, f"{seconds / results['xsmooth'][0]:.2f}", "" if np.isnan(error) else error)
        for name, (seconds, error) in results.items()
    )
    print_table(f"Brownian motion, {cube.shape}", ("call", "seconds", "x xsmooth", "RMSE"), rows)
    draw(results, args.plot)
    header = ("input", "shape", "seconds", "x da.std", "x ndarray.sum", "extra memory")
    print_table("The default method", header, inputs(cube, shrink, repeats, rng))
    header = ("method", "2000 points", "20000 points")
    print_table("Nanoseconds a sample", header, lengths(shrink, repeats, rng))
    print_table("A million points of fBm", ("smoothness", "seconds"), simulation(shrink))


if __name__ == "__main__":
    main()
