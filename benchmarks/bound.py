"""The Cramér-Rao bound on the smoothness: the least error that an unbiased estimate can have."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.tables import print_table
from tests.bound import bounds
from tests.designs import positions

SMOOTHNESS = (0.2, 0.5, 0.8, 1.5, 2.5)
DESIGNS = ("even", "random", "gappy")


def rows(n: int) -> Iterator[list[str]]:
    """The bounds for each design and smoothness."""
    for design in DESIGNS:
        t = positions(design, n, np.random.default_rng(0))
        for nu in SMOOTHNESS:
            yield [design, str(nu), *(f"{bound:.4f}" for bound in bounds(t, nu, (None, 0, 1, 5)))]


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="100 points instead of 1000")
    n = 100 if parser.parse_args(argv).quick else 1000
    header = ("design", "nu", "no noise", "noise 0, fitted", "noise 1", "noise 5")
    print_table(f"The bound at {n} points", header, rows(n))


if __name__ == "__main__":
    main()
