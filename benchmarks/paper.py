"""Reproduce the tables of Blanke and Vial (2014), and add the uneven designs that it lacks."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks import paper_biscuits
from benchmarks.paper_cells import LIMIT, Cell
from benchmarks.paper_simulations import Row, Study
from benchmarks.tables import print_table
from tests import biscuits
from tests import paper_printed as printed
from tests.designs import DESIGNS, positions
from tests.studies import rmse
from xsmooth import simulate

_ERROR_TITLES = {
    "plain": "MSE and bias of H, n = 1000",
    "d0": "MSE and bias of H with a varying d0",
    "trend": "MSE and bias of H with a trend",
}


def simulation_tables(study: Study) -> Iterator[tuple[str, list[str], Iterable[Row]]]:
    """The title, header and rows of each of the paper's simulation tables."""
    events = [f"{detector}: {event}" for detector in printed.SHORT for event in ("r0", "r0 + 1")]
    yield "Derivatives found in short curves", ["process", "n", *events], study.short()
    header = ["process", *(f"n = {n}" for n in printed.DETECTION_SIZES)]
    for detector, rows in study.detection().items():
        yield f"Share of paths with r0 right, {detector} detector", header, rows
    for key, rows in study.errors().items():
        yield _ERROR_TITLES[key], ["process", *_columns("p", (1, 2), "MSE", "bias")], rows
    yield "Rates of convergence", ["process", *_columns("p", (1, 2), "slope", "R²")], study.rates()
    header = ["process", "order", *_columns("n", printed.WRONG_ORDER_SIZES, "mean", "s.d.")]
    yield "H from too low an order", header, study.wrong_order()


def _columns(symbol: str, values: Sequence[int], *names: str) -> list[str]:
    return [f"{name}, {symbol} = {value}" for value in values for name in names]


def uneven_rows(count: int, rng: np.random.Generator) -> Iterator[list[object]]:
    """The published method against the default, on one draw of each design."""
    for design in DESIGNS:
        times = positions(design, 1000, rng)
        for nu in (0.2, 0.8, 1.5):
            curves = simulate.fbm(times, nu, size={"path": count}, rng=rng)
            published = curves.smooth.estimate("time", method="blanke-vial")
            default = curves.smooth.estimate("time")
            yield [
                design,
                str(nu),
                float((published.derivatives == int(nu)).mean()),
                *(rmse(fit.smoothness - nu) for fit in (published, default)),
                *(float(((f.ci_low < nu) & (nu < f.ci_high)).mean()) for f in (published, default)),
            ]


def matern_rows(count: int, rng: np.random.Generator) -> Iterator[list[object]]:
    """The default method on a process that is a power law only at fine scales."""
    for nu in (0.5, 1.5, 2.5):
        curves = simulate.matern(1000, nu, length_scale=0.2, size={"path": count}, rng=rng)
        found = curves.smooth.estimate("time").smoothness.values
        yield [str(nu), float(found.mean()), rmse(found - nu)]


def main(argv: Sequence[str] | None = None) -> None:
    """Print every table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--biscuits", type=Path, metavar="FILE", help="CSV of the biscuit spectra")
    parser.add_argument("--quick", action="store_true", help="40 paths a cell, not 5000")
    arguments = parser.parse_args(argv)
    try:  # before the minutes of simulation
        spectra = biscuits.read(arguments.biscuits) if arguments.biscuits else None
    except (OSError, ValueError) as error:
        parser.error(f"--biscuits: {error}")
    count, rng = 40 if arguments.quick else 5000, np.random.default_rng(0)

    print(
        f"Cells are paper / ours / replica, from {printed.PATHS} / {count} / {count} paths, and "
        f"the standard error of ours - paper.\nBold: off by more than {LIMIT} errors."
    )
    cells: list[Cell] = []
    squares: list[Cell] = []
    for title, header, lazy_rows in simulation_tables(Study(count, rng)):
        rows = list(lazy_rows)
        print_table(title, header, rows)
        for row in rows:
            named = [(name, c) for name, c in zip(header, row, strict=True) if isinstance(c, Cell)]
            cells += [cell for _, cell in named]
            squares += [cell for name, cell in named if name.startswith("MSE")]
    print_table(
        f"Cells that differ from the paper, of {len(cells)}",
        ["by more than", "ours", "replica"],
        ([f"{k} errors", *np.sum([cell.beyond(k) for cell in cells], axis=0)] for k in (2, LIMIT)),
    )
    worst = max(abs(cell.values[0] / cell.paper - 1) for cell in squares)
    print(f"\nOur {len(squares)} MSEs are within {100 * worst:.0f} % of the paper's.")
    if spectra is None:
        print("\nBiscuits: skipped; give the spectra with --biscuits FILE.")
    else:
        paper_biscuits.report(spectra)
    print("\nRoller heights: not reproduced, because the data could not be found.")

    count = min(count, 1000)
    header = ["design", "nu", "r0 right, published"]
    header += [
        f"{what}, {how}" for what in ("RMSE", "coverage") for how in ("published", "default")
    ]
    print_table(f"Uneven designs, n = 1000, {count} paths", header, uneven_rows(count, rng))
    title = f"Matérn, default method, n = 1000, {count} paths"
    print_table(title, ["nu", "mean", "RMSE"], matern_rows(count, rng))


if __name__ == "__main__":
    main()
