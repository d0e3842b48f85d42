"""The Cramér-Rao bound on the smoothness, from the exact covariance of the power law.

Nothing here uses xsmooth's own numerics.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, sparse, special

_TERMS = 12
_STEP = 1e-4


def difference_weights(t: np.ndarray, order: int) -> np.ndarray:
    """(window, order + 1) weights of the divided differences, scaled to length 1."""
    windows = sliding_window_view(t, order + 1)
    weights = 1 / (windows[:, :, None] - windows[:, None] + np.eye(order + 1)).prod(axis=2)
    return weights / np.sqrt((weights**2).sum(axis=1, keepdims=True))


def amplitude(nu: float) -> float:
    """The factor of ``|lag|**(2 nu)`` in the generalised covariance of `xsmooth.simulate.fbm`."""
    return (-1) ** (int(nu) + 1) * math.gamma(2 * (nu % 1) + 1) / (2 * math.gamma(2 * nu + 1))


def signal_covariance(t: np.ndarray, nu: float, order: int) -> np.ndarray:
    """The covariance of the signal's divided differences, for `nu` that is not whole.

    The plain double sum cancels completely between distant windows, so it is expanded there in
    powers of the windows' width over their distance.
    """
    t = t.astype(np.longdouble)
    windows, weights = sliding_window_view(t, order + 1), difference_weights(t, order)
    centre, width = (windows[:, 0] + windows[:, -1]) / 2, windows[:, -1] - windows[:, 0]
    distance = (centre[:, None] - centre).astype(float)
    i, j = np.nonzero(np.abs(distance) < 4 * (width[:, None] + width))
    distance[i, j] = 1
    powers = order + np.arange(_TERMS)
    moments = (weights[..., None] * (windows - centre[:, None])[..., None] ** powers).sum(axis=1)
    moments = moments.astype(float) / special.factorial(powers)
    total = np.zeros_like(distance)
    for k in reversed(range(_TERMS)):
        product = moments[:, : k + 1] @ (moments * (-1.0) ** powers)[:, k::-1].T
        total = total / distance + np.prod(2 * nu - np.arange(2 * order + k)) * product
    total *= np.abs(distance) ** (2 * (nu - order))
    lags = np.abs(windows[i, :, None] - windows[j, None, :])
    total[i, j] = np.einsum("pa,pab,pb->p", weights[i], lags ** (2 * nu), weights[j])
    return amplitude(nu) * total


def noise_covariance(t: np.ndarray, order: int) -> np.ndarray:
    """The same for white noise of variance 1."""
    diagonals = list(difference_weights(t, order).T)
    matrix = sparse.diags_array(diagonals, offsets=range(order + 1), shape=(len(t) - order, len(t)))
    return (matrix @ matrix.T).toarray()


def finest_difference(t: np.ndarray, nu: float) -> float:
    """The standard deviation of the signal's plain differences over the mean step.

    Their order is ``floor(nu) + 1``, the lowest at which they are stationary.
    """
    order = int(nu) + 1
    weights = np.diff(np.eye(order + 1), order, axis=0)[0]
    lags = linalg.toeplitz(np.arange(order + 1)) * (t[-1] - t[0]) / (len(t) - 1)
    return math.sqrt(amplitude(nu) * weights @ lags ** (2 * nu) @ weights)


def bounds(t: np.ndarray, nu: float, noises: Sequence[float | None]) -> list[float]:
    """The least standard deviation of an unbiased estimate, for each level of noise.

    The amplitude is unknown, and so is a polynomial of degree ``floor(nu)``. None means that
    there is known to be no noise; a number is its size, in units of `finest_difference`, and
    is unknown to the estimator too.
    """
    t, order = (t - t[0]) * (len(t) - 1) / (t[-1] - t[0]), int(nu) + 1
    below, signal, above = (signal_covariance(t, nu + h, order) for h in (-_STEP, 0, _STEP))
    slope, white = (above - below) / (2 * _STEP), noise_covariance(t, order)
    unit = finest_difference(t, nu)
    results = []
    for noise in noises:
        factor = linalg.cho_factor(signal + ((noise or 0.0) * unit) ** 2 * white)
        parts = (slope, signal) if noise is None else (slope, signal, white)
        solved = [linalg.cho_solve(factor, part) for part in parts]
        information = np.array([[np.sum(a * b.T) / 2 for a in solved] for b in solved])
        scale = np.sqrt(np.diag(information))
        results.append(np.sqrt(linalg.inv(information / np.outer(scale, scale))[0, 0]) / scale[0])
    return results
