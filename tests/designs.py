"""The five sampling designs that the tests and the accuracy studies share."""

from __future__ import annotations

import numpy as np

DESIGNS = ("even", "graded", "jitter", "random", "gappy")


def positions(design: str, n: int, rng: np.random.Generator) -> np.ndarray:
    """`n` ascending positions from 0 to 1.

    graded: the spacing grows tenfold. jitter: up to 0.45 step either way. random: gaps of
    0.01 + Exp(1). gappy: half of an even grid is missing, including one hole of a tenth.
    """
    if design == "even":
        t = np.arange(n, dtype=float)
    elif design == "graded":
        t = np.cumsum(np.geomspace(1, 10, n))
    elif design == "jitter":
        t = np.arange(n) + rng.uniform(-0.45, 0.45, n)
    elif design == "random":
        t = np.cumsum(0.01 + rng.exponential(size=n))
    elif design == "gappy":
        grid = np.arange(2 * n, dtype=float)
        outside = (grid < 0.8 * n) | (grid >= n)
        t = np.sort(rng.choice(grid[outside], n, replace=False))
    else:
        raise ValueError(f"unknown design {design!r}; choose from {DESIGNS}")
    return (t - t[0]) / (t[-1] - t[0])
