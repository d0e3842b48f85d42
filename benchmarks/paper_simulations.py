"""The paper's simulation tables, each computed twice from the same paths.

*Ours* follows the paper's formulas. The *replica* adds what its numbers suggest that its code did:

- n points a step of 1/n apart, not n + 1;
- sums of squares divided by one number, not each by its own count of windows;
- fBm with its first value overwritten by 0, as the R function circFBM returns it.

On short curves it keeps all n + 1 points, and has CARMA noise of a strength fitted to that table.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from benchmarks.paper_cells import Cell, share, statistics
from tests import paper_printed as printed
from tests.biscuits import sums_shift
from xsmooth import simulate

Row = list[str | Cell]
#: The paper gives no coefficients. These are the Butterworth filters with a cut-off of 1.
CAR = {1.5: (math.sqrt(2), 1.0), 2.5: (2.0, 2.0, 1.0)}
REPLICA_SIGMA = 1.2


@dataclass(frozen=True)
class Paths:
    """Curves of smoothness `nu` with n steps, and the replica's version of them."""

    nu: float
    ours: xr.DataArray
    replica: xr.DataArray

    def changed(self, change: Callable[[xr.DataArray, int], xr.DataArray]) -> Paths:
        """The paths with a trend or a factor, which may depend on r0."""
        return Paths(self.nu, change(self.ours, int(self.nu)), change(self.replica, int(self.nu)))

    def excess(self, detector: str) -> list[np.ndarray]:
        """The derivatives found, less the true number."""
        steps, order = self.replica.sizes["time"] - 1, int(self.nu) + 2
        # Dividing the sum by the steps is raising the threshold, at the order that decides.
        raised = steps / (steps + 1 - order) if detector == "variation" else 1
        fits = (
            curves.smooth.estimate("time", method="blanke-vial", detector=detector, threshold=b)
            for curves, b in ((self.ours, None), (self.replica, raised / math.log(steps)))
        )
        return [fit.derivatives.values - int(self.nu) for fit in fits]

    def h(self, p: int, derivatives: int | None = None) -> list[np.ndarray]:
        """Estimates of H = 2 nu."""
        ours, replica = (
            curves.smooth.estimate("time", method="blanke-vial", p=p, derivatives=derivatives)
            for curves in (self.ours, self.replica)
        )
        orders, which = np.unique(replica.order, return_inverse=True)
        shifts = np.array([sums_shift(self.replica.sizes["time"], order) for order in orders])
        return [2 * ours.smoothness.values, 2 * replica.smoothness.values + shifts[which]]

    def errors(self, p: int) -> list[np.ndarray]:
        """Errors of the estimates of H."""
        return [h - 2 * self.nu for h in self.h(p)]


@dataclass(frozen=True)
class Study:
    """The rows of each table, from `count` paths a cell."""

    count: int
    rng: np.random.Generator

    def fbm(self, nu: float, n: int) -> Paths:
        """Fractional Brownian motion, or its integral."""
        curves = simulate.fbm(n + 1, nu, size={"path": self.count}, rng=self.rng)
        if nu > 1:
            return Paths(nu, curves, curves[:, :-1])
        replica = curves[:, 1:].copy()
        replica[:, 0] = 0
        return Paths(nu, curves, replica)

    def carma(self, nu: float, n: int, *, stationary: bool) -> Paths:
        """The paper's CARMA(2,1) or CARMA(3,1)."""
        size = {"path": self.count}
        curves = simulate.carma(n + 1, CAR[nu], stationary=stationary, size=size, rng=self.rng)
        return Paths(nu, curves, curves[:, :-1])

    def short(self) -> Iterator[Row]:
        """Both detectors on 10 and 25 steps."""
        for nu, label in {0.5: "Wiener", 1.5: "CARMA(2,1)", 2.5: "CARMA(3,1)"}.items():
            for i, n in enumerate(printed.SHORT_SIZES):
                curves = (self.carma(nu, n, stationary=False) if nu > 1 else self.fbm(nu, n)).ours
                paths = Paths(nu, curves, REPLICA_SIGMA * curves if nu > 1 else curves)
                row: Row = [label, str(n)]
                for detector, table in printed.SHORT.items():
                    excess = paths.excess(detector)
                    row += [share(table[nu][i][k], [e == k for e in excess]) for k in (0, 1)]
                yield row

    def detection(self) -> dict[str, list[Row]]:
        """Each detector on fBm and its integral, near a whole number of derivatives."""
        rows: dict[str, list[Row]] = {detector: [] for detector in printed.DETECTION}
        for nu in printed.DETECTION["variation"]:
            for table in rows.values():
                table.append([name(nu)])
            for i, n in enumerate(printed.DETECTION_SIZES):
                paths = self.fbm(nu, n)
                for detector, table in rows.items():
                    right = [excess == 0 for excess in paths.excess(detector)]
                    table[-1].append(share(printed.DETECTION[detector][nu][i], right))
        return rows

    def errors(self) -> dict[str, list[Row]]:
        """MSE and bias: as simulated, with a varying d0, and with a trend."""
        tables = {
            "plain": (printed.ERRORS, lambda x, r0: x),
            "d0": (printed.VARYING_D0, lambda x, r0: x * (x.time ** (r0 + 0.7) + 1)),
            "trend": (printed.TREND, lambda x, r0: x + (1 + x.time) ** 2),
        }
        rows: dict[str, list[Row]] = {key: [] for key in tables}
        for nu in printed.ERRORS:
            paths = self.fbm(nu, 1000)
            for key, (table, change) in tables.items():
                if nu in table:
                    changed = paths.changed(change)
                    rows[key].append([name(nu)])
                    for p, paper in enumerate(table[nu], 1):
                        rows[key][-1] += statistics(paper, changed.errors(p), _mse_and_bias, 4)
        return rows

    def rates(self) -> Iterator[Row]:
        """How fast the mean absolute error falls."""
        for nu, table in printed.RATES.items():
            draws = (self.fbm(nu, n) for n in printed.RATE_SIZES)
            errors = np.abs([[paths.errors(p) for p in (1, 2)] for paths in draws])
            row: Row = [name(nu)]
            for paper, samples in zip(table, errors.transpose(1, 2, 3, 0), strict=True):
                row += statistics(paper, list(samples), _slope_and_fit, 3)
            yield row

    def wrong_order(self) -> Iterator[Row]:
        """H from differences of too low an order."""
        for (nu, order), table in printed.WRONG_ORDER.items():
            row: Row = ["CARMA(3,1)" if nu > 2 else name(nu), str(order)]
            for n, paper in zip(printed.WRONG_ORDER_SIZES, table, strict=True):
                paths = self.carma(nu, n, stationary=True) if nu > 2 else self.fbm(nu, n)
                row += statistics(paper, paths.h(1, order - 1), lambda h: (h.mean(), h.std()), 3)
            yield row


def name(nu: float) -> str:
    """The paper's name for the fBm of this smoothness."""
    return f"{'i' * int(nu)}fBm {nu % 1:.2f}"


def _mse_and_bias(errors: np.ndarray) -> tuple[float, float]:
    return np.mean(errors**2), np.mean(errors)


def _slope_and_fit(errors: np.ndarray) -> tuple[float, float]:
    (xx, xy), (_, yy) = np.cov(np.log(printed.RATE_SIZES), np.log(errors.mean(axis=0)))
    return xy / xx, xy**2 / (xx * yy)
