"""`method="likelihood"` beside whittlehurst's `whittle`, on the same even curves.

Run `python -m benchmarks.whittle`. whittlehurst needs NumPy 1, so it is installed in an
environment of its own, in a temporary folder that is then removed.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import tempfile
import time
import venv
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.likelihood import fit
from benchmarks.tables import print_table
from tests.studies import rmse
from xsmooth import simulate

REQUIREMENTS = ("whittlehurst==1.4", "stochastic==0.6.0")

# It takes the increments, and is timed inside its own process, after a first call.
PEER = """
import sys, time
import numpy as np
from whittlehurst import whittle

increments = np.diff(np.load(sys.argv[1]))
whittle(increments[0])
start = time.process_time()
estimates = [whittle(row) for row in increments]
np.savez(sys.argv[2], estimates=estimates, seconds=time.process_time() - start)
"""


def install(folder: Path) -> Path:
    """Make an environment with whittlehurst in `folder`, and return its interpreter."""
    venv.create(folder, with_pip=True)
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    subprocess.run([python, "-m", "pip", "install", "--quiet", *REQUIREMENTS], check=True)
    return python


def theirs(python: Path, values: np.ndarray, folder: Path) -> tuple[np.ndarray, float]:
    """whittlehurst's estimates, and the CPU seconds that they took."""
    given, returned = folder / "curves.npy", folder / "result.npz"
    np.save(given, values)
    subprocess.run([python, "-I", "-c", PEER, given, returned], check=True)
    with np.load(returned) as result:
        return result["estimates"], float(result["seconds"])


def ours(values: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Our estimates, with intervals and labels, and the CPU and wall seconds that they took."""
    t = np.arange(values.shape[1])
    fit(values, t)
    cpu, wall = time.process_time(), time.perf_counter()
    estimates = fit(values, t).smoothness.values
    return estimates, time.process_time() - cpu, time.perf_counter() - wall


def rows(paths: int, python: Path | None, folder: Path) -> Iterator[list[object]]:
    """Our error for each smoothness, and the comparison if there is a `python` to make it."""
    for seed, nu in enumerate((0.2, 0.5, 0.8)):
        values = simulate.fbm(1000, nu, size={"curve": paths}, rng=seed).values
        estimates, cpu, wall = ours(values)
        error = rmse(estimates - nu)
        row: list[object] = [str(nu), f"{error:.4f}"]
        if python:
            estimates, longer = theirs(python, values, folder)
            other = rmse(estimates - nu)
            row += [f"{other:.4f}", error / other, f"{longer / wall:.0f}", f"{longer / cpu:.0f}"]
        yield row


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", type=Path, help="an interpreter that has whittlehurst")
    parser.add_argument("--quick", action="store_true", help="few curves; installs nothing")
    args = parser.parse_args(argv)
    paths = 20 if args.quick else 2000
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        python = args.python or (None if args.quick else install(folder / "environment"))
        header = ["nu", "our RMSE"]
        if python:
            header += ["whittle's RMSE", "ratio", "times faster", "the same in CPU time"]
        print_table(f"{paths} even curves of 1000 points", header, rows(paths, python, folder))


if __name__ == "__main__":
    main()
