"""The default estimator as slow, obvious loops, sharing no code with the package."""

import math

import numpy as np
from scipy.optimize import brentq


def coefficients(t):
    return np.array(
        [1 / math.prod(a - b for j, b in enumerate(t) if j != i) for i, a in enumerate(t)]
    )


def windows(t, x, order, dilation):
    """Each window's positions, coefficients and divided difference."""
    out = []
    for k in range(len(t) - order * dilation):
        points = slice(k, k + order * dilation + 1, dilation)
        b = coefficients(t[points])
        out.append((t[points], b, b @ (x[points] - x[k])))
    return [np.array(column) for column in zip(*out, strict=True)]


def variance(t, b, nu):
    """Of each window's divided difference under the power law, in extended precision."""
    if nu == 0:
        return (b**2).sum(axis=1)
    if nu == t.shape[1] - 1:
        return np.ones(len(t))
    t = t.astype(np.longdouble)
    b = np.array([coefficients(row) for row in t])
    h = np.abs(t[:, :, None] - t[:, None, :])
    if nu == round(nu):
        covariance = h ** (2 * nu) * np.log(np.where(h > 0, h, 1))
    else:
        covariance = h ** np.longdouble(2 * nu)
    return np.abs(np.einsum("ki,kj,kij->k", b, b, covariance)).astype(float)


def index_at_order(t, x, order, dilations=(1, 4), average=np.mean):
    u, v = dilations
    sides = [windows(t, x, order, d) for d in dilations]

    def equation(nu):
        fine, coarse = (average(d**2 / variance(t, b, nu)) for t, b, d in sides)
        return math.log(coarse / fine)

    slope = 2 * math.log(v / u)
    if equation(0) <= 0:
        return equation(0) / slope
    if equation(order) >= 0:
        return order + equation(order) / slope
    return brentq(equation, 0, order, xtol=1e-9)


def estimate(t, x, p=2, **options):
    """The smoothness, and the order it comes from."""
    valid = np.isfinite(t) & np.isfinite(x)
    ascending = np.argsort(t[valid])
    t, x = t[valid][ascending], x[valid][ascending].astype(float)
    order = next(r for r in range(2, 7) if index_at_order(t, x, r, **options) < r - 1) - 2 + p
    return index_at_order(t, x, order, **options), order


def closed_form(x, order, dilations=(1, 4)):
    """The paper's estimate on an even grid."""
    levels = []
    for dilation in dilations:
        difference = np.asarray(x, float)
        for _ in range(order):
            difference = difference[..., dilation:] - difference[..., :-dilation]
        levels.append(np.log(np.mean(difference**2, axis=-1)))
    return (levels[1] - levels[0]) / (2 * math.log(dilations[1] / dilations[0]))


def index_of_means(edges, x, order):
    """The same equation for means over the intervals `edges`, by linear algebra and quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(order + 1)

    def level(nu, dilation):
        terms = []
        for k in range(len(x) - order * dilation):
            chosen = slice(k, k + order * dilation + 1, dilation)
            low, high = (edges[chosen] - edges[k, 0]).T
            t = (low + high)[:, None] / 2 + (high - low)[:, None] / 2 * nodes
            powers = [(t**m) @ weights / 2 for m in range(order + 1)]
            b = np.linalg.solve(powers, np.eye(order + 1)[-1])

            def integral(a, c):
                return np.abs(a[:, None] - c) ** (2 * nu + 2)

            cross = (
                integral(high, low)
                + integral(low, high)
                - integral(low, low)
                - integral(high, high)
            )
            terms.append(
                (b @ x[chosen]) ** 2 / abs((b / (high - low)) @ cross @ (b / (high - low)))
            )
        return math.log(np.mean(terms))

    return brentq(lambda nu: level(nu, 4) - level(nu, 1), -0.93, order - 0.07, xtol=1e-7)
