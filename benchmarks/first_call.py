"""The wait for each verb's first call, in a new process whose cache of compiled code is empty."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence

from benchmarks.tables import print_table

#: The longest that a first call should take, in seconds.
TARGET = 10.0
#: Each follows ``da.smooth.``.
CALLS = (
    'estimate("time")',
    'estimate("time", method="kent-wood")',
    'estimate("time", method="median")',
    'estimate("time", method="blanke-vial")',
    'estimate("time", method="likelihood")',
    'estimate("time", method="likelihood", noise=True)',
    'estimate("time", method="likelihood", model="two-scale")',
    'estimate("time", method="auto")',
    'estimate("time", cycles="year")',
    'estimate("time", sampling="mean")',
    'estimate("time", pool="cell")',
    'local("time", window=200)',
    'scaling("time")',
    'anomalies("time")',
    'variations("time")',
    'divided_differences("time", order=2)',
    'interp(time=da.time[:-1] + np.timedelta64(12, "h"))',
    'interpolate_na("time")',
    'integrate("time", datetime_unit="D")',
    'denoise("time")',
    'denoise("time", pool="cell", robust=True)',
    'differentiate("time")',
    'noise_level("time")',
    'outliers("time")',
)
#: Three years of days with seasons and noise. It prints the seconds of the call alone.
_PROGRAM = """
import time
import numpy as np, xarray as xr, xsmooth

steps, noise, chance = np.random.default_rng(0).normal(size=(3, 1100, 8))
values = steps.cumsum(axis=0) + noise + 30 * np.sin(2 * np.pi * np.arange(1100) / 365.25)[:, None]
da = xr.DataArray(values, dims=("time", "cell")).astype("float32")
da["time"] = xr.date_range("2001", periods=1100)
if {gaps}:
    da = da.where(chance < 1.65)
start = time.perf_counter()
da.smooth.{call}
print(time.perf_counter() - start)
"""


def seconds(call: str, gaps: bool) -> float:
    """The time of one first call, Numba's import included."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", _PROGRAM.format(call=call, gaps=gaps)]
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        return float(subprocess.check_output(command, env=environment, text=True))


def rows(calls: Sequence[str], kinds: Sequence[bool]) -> Iterator[list[str]]:
    """Times over the target are in bold."""
    for call in calls:
        times = (seconds(call, gaps) for gaps in kinds)
        yield [f"`{call}`", *(f"**{t:.1f}**" if t > TARGET else f"{t:.1f}" for t in times)]


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("text", nargs="?", default="", help="only the calls that hold this text")
    parser.add_argument("--only", choices=("complete", "gaps"), help="one kind of cube, not both")
    parser.add_argument("--quick", action="store_true", help="one small call")
    args = parser.parse_args(argv)
    text, only = ("divided_differences", "complete") if args.quick else (args.text, args.only)
    kinds = [only] if only else ["complete", "gaps"]
    calls = [call for call in CALLS if text in call]
    table = rows(calls, [kind == "gaps" for kind in kinds])
    print_table("Seconds of a first call", ["call", *kinds], table)


if __name__ == "__main__":
    main()
