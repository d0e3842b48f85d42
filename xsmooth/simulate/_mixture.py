"""Fractional spectra as sums of Ornstein-Uhlenbeck spectra.

For 0 < a < 1, ``y^-a = (2 sin(pi a) / pi) * integral of r^(2 - 2a) / (y + r^2) d(log r)``. With
``y = w^2`` (fBm) or ``1 + w^2`` (Matérn) the integrand is the spectrum of an Ornstein-Uhlenbeck
process. The trapezoid rule has the same tiny *relative* error at every frequency, so the variance
of every contrast, however fine, is right to that error.
"""

from __future__ import annotations

import math

import numpy as np

# The trapezoid rule's relative error is about 4 exp(-pi^2 / step).
_STEP = 0.4
_TAIL_TERMS = 100
_TAIL_NODES = 5
# Far below this the powers of the fastest drivers overflow.
_FINEST = 1e-50
#: After this many time constants nothing is remembered, in float64.
MEMORY = 36.0


def mixture(
    exponent: float, low: float, finest: float, low_tilt: int
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes `r` and powers `p` with ``sum p / (y + r^2)`` standing for ``y^-exponent``.

    Below `low` the covariance must be a smooth function of `r` times ``r^-low_tilt``. Where nothing
    is remembered across the `finest` gap it is one of ``1 / r``. Either infinite tail then
    collapses to a few Gauss nodes.
    """
    if finest < _FINEST:
        raise ValueError(
            f"two positions are {finest:.3g} of the process's scale apart, under the limit of "
            f"{_FINEST:g}; merge them"
        )
    high = MEMORY / finest
    growth = 2 - 2 * exponent
    middle = low * np.exp(_STEP * np.arange(1, max(1, math.ceil(math.log(high / low) / _STEP)) + 1))
    top = middle[-1] * math.exp(_STEP)
    slow, slow_mass = _tail(growth - low_tilt)
    high_tilt = 1 if exponent > 0.5 else 2
    fast, fast_mass = _tail(high_tilt - growth)
    nodes = np.concatenate([low * slow, middle, top / fast])
    powers = np.concatenate(
        [
            low**growth * slow_mass * slow**low_tilt,
            middle**growth,
            top**growth * fast_mass / fast**high_tilt,
        ]
    )
    return nodes, powers * _STEP * 2 * math.sin(math.pi * min(exponent, 1 - exponent)) / math.pi


def _tail(decay: float) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss rule for masses ``x^decay`` at ``x = exp(-step k)``, k = 0, 1, ..., by Lanczos."""
    points = np.exp(-_STEP * np.arange(_TAIL_TERMS))
    mass = points**decay
    mass[-1] /= -math.expm1(-_STEP * decay)  # all later points are zero to rounding
    basis = np.sqrt(mass / mass.sum())[None]
    for _ in range(_TAIL_NODES - 1):
        vector = points * basis[-1]
        for _ in range(2):  # once is not enough to stay orthogonal
            vector -= (basis @ vector) @ basis
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
    # Singular values keep a node that is all but zero positive; eigenvalues might not.
    vectors, roots, _ = np.linalg.svd(basis * np.sqrt(points), full_matrices=False)
    return roots**2, mass.sum() * vectors[0] ** 2
