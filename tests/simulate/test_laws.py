"""The simulated laws against their formulas, evaluated in 90 digits where they cancel."""

import decimal
import itertools
import math
from decimal import Decimal

import numpy as np
import pytest
from scipy import integrate, linalg, special

from tests.designs import DESIGNS, positions
from xsmooth import simulate

# Tight clusters, a hole and a late start.
AWKWARD = 0.05 + np.cumsum([0, 1e-3, 2e-3, 1e-5, 1e-3, 1e-3, 0.4, 1e-3, 3e-3, 1e-3, 2e-3, 0.3, 0.1])


@pytest.fixture(autouse=True)
def many_digits():
    with decimal.localcontext(prec=90):
        yield


class Impulses(np.random.Generator):
    """Sets draw k to 1 in curve k and to 0 in the others.

    Curves are linear in the draws, so their Gram matrix is the covariance, with no sampling error.
    """

    def __init__(self, curves):
        super().__init__(np.random.PCG64(0))
        self.curves, self.used = curves, 0

    def standard_normal(self, shape):
        count = math.prod(shape) // self.curves
        draws = np.eye(count, self.curves, self.used)
        self.used += count
        assert self.used <= self.curves
        return draws.reshape(shape) if shape[-1] == self.curves else draws.T.copy()


def factor(process, t, *args, **options):
    curves = 200 * (len(t) + 1) + 1
    return process(t, *args, size={"draw": curves}, rng=Impulses(curves), **options).values


def exact(values):
    return np.array([Decimal(float(v)) for v in values])


def fbm_covariance(s, t, nu):
    """Integrate (|s|^2H + |t|^2H - |s - t|^2H) / 2 from 0, r times in each argument."""
    r, twice = int(nu), 2 * Decimal(nu % 1)

    def primitive(x, k):
        sign = -1 if x < 0 and k % 2 else 1
        return sign * abs(x) ** (twice + k) / math.prod(twice + i for i in range(1, k + 1))

    def taylor(x, k):
        return x**k / math.factorial(k) if k else 1

    total = -((-1) ** r) * primitive(s - t, 2 * r)
    for k in range(r + 1):
        edge = taylor(s, k) * primitive(t, 2 * r - k) + taylor(t, k) * primitive(s, 2 * r - k)
        total += (-1) ** (r - k) * edge
    return total / 2


def matern_covariance(lag, nu, length):
    """The two power series of x^nu K_nu(x), for nu that is not whole."""
    y = Decimal(2 * nu) * (lag / Decimal(length)) ** 2 / 4

    def series(shift):
        term = total = Decimal(1)
        for k in range(1, 60):
            term *= y / (k * (k + shift))
            total += term
        return total

    ratio = Decimal(math.gamma(1 - nu) / math.gamma(1 + nu))
    return series(-Decimal(nu)) - ratio * y ** Decimal(nu) * series(Decimal(nu))


def differences(t, values, order):
    """Divided differences along the first axis."""
    for k in range(1, order + 1):
        values = (values[1:] - values[:-1]) / (t[k:] - t[:-k])[:, None]
    return values


def difference_covariance(t, covariance, order):
    t = exact(t)
    matrix = np.array([[covariance(a, b) for a in t] for b in t])
    return differences(t, differences(t, matrix, order).T, order).astype(float)


def rounding(t, curves, order, expected):
    """What storing exact values in float64 can do to `error` of their differences."""
    weights = np.abs(differences(t, np.eye(len(t)), order))
    step = np.finfo(float).eps * np.linalg.norm(curves, axis=1)
    return (weights @ step / np.sqrt(np.diag(expected))).max()


def error(curves, expected):
    """The largest error of the covariance, in units of the two standard deviations."""
    scale = np.sqrt(np.diag(expected))
    return np.abs((curves @ curves.T - expected) / np.outer(scale, scale)).max()


@pytest.mark.parametrize(
    "nu", [0.01, 0.2, 0.499, 0.5, 0.501, 0.95, 0.999, 1.05, 1.5, 1.8, 2.3, 3.5]
)
@pytest.mark.parametrize("t", [AWKWARD, 7 * AWKWARD - 3, np.arange(1, 8) / 4, np.array([2.0])])
def test_fbm_covariance_of_values_and_differences(nu, t):
    curves = factor(simulate.fbm, t, nu).T
    for order in {0, min(int(nu) + 1, len(t) - 1)}:
        expected = difference_covariance(t, lambda a, b: fbm_covariance(a, b, nu), order)
        allowed = 1e-9 + rounding(t, curves, order, expected)
        assert error(differences(t, curves, order), expected) < allowed


def test_reference_is_the_integral_of_fbm():
    def half(sign):
        return integrate.dblquad(
            lambda v, u: (abs(u) ** 1.6 + abs(v) ** 1.6 - abs(u - v) ** 1.6) / 2, 0, sign, 0, 0.5
        )[0]

    assert float(fbm_covariance(Decimal(1), Decimal("0.5"), 1.8)) == pytest.approx(half(1))
    assert float(fbm_covariance(Decimal(-1), Decimal("0.5"), 1.8)) == pytest.approx(half(-1))


@pytest.mark.parametrize("nu", [1e-6, 0.1, 0.5, 0.51, 1, 1.49, 1.5, 2, 2.5, 3.2, 6.7, 10])
@pytest.mark.parametrize("length", [1e-4, 0.2, 50])
def test_matern_covariance(nu, length):
    x = np.abs(AWKWARD[:, None] - AWKWARD) * math.sqrt(2 * nu) / length + np.eye(len(AWKWARD))
    expected = 2 ** (1 - nu) / math.gamma(nu) * x**nu * special.kv(nu, x)
    np.fill_diagonal(expected, 1)
    curves = factor(simulate.matern, AWKWARD, nu, length_scale=length, std=3).T
    assert error(curves, 9 * expected) < 1e-9


@pytest.mark.parametrize("nu", [0.3, 0.9, 1.5, 1.99, 2.2, 2.5])
def test_matern_covariance_of_differences(nu):
    order = int(nu) + 1
    curves = factor(simulate.matern, AWKWARD, nu, length_scale=0.2).T
    expected = difference_covariance(AWKWARD, lambda a, b: matern_covariance(a - b, nu, 0.2), order)
    allowed = 1e-9 + rounding(AWKWARD, curves, order, expected)
    assert error(differences(AWKWARD, curves, order), expected) < allowed


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    ("name", "nu", "n"),
    [
        ("fbm", 0.3, 4000),
        ("fbm", 1.5, 4000),
        ("fbm", 2.5, 4000),
        ("fbm", 2.8, 1000),
        ("fbm", 3.5, 4000),
        ("matern", 2.5, 1000),
    ],
)
def test_finest_differences_of_long_curves(design, name, nu, n):
    t = positions(design, n, np.random.default_rng(0))
    order, options = int(nu) + 1, {"length_scale": 0.2} if name == "matern" else {}
    curves = getattr(simulate, name)(t, nu, size={"curve": 200}, rng=1, **options).values
    observed = (differences(t, curves.T, order) ** 2).mean(axis=1)

    def covariance(a, b):
        return fbm_covariance(a, b, nu) if name == "fbm" else matern_covariance(a - b, nu, 0.2)

    with decimal.localcontext(prec=50):
        ratios = [
            observed[k] / difference_covariance(t[k : k + order + 1], covariance, order).item()
            for k in np.linspace(1, n - order - 1, 8).astype(int)
        ]
    assert np.mean(ratios) == pytest.approx(1, abs=4 * math.sqrt(2 / 200 / 8))


@pytest.mark.parametrize("stationary", [True, False])
def test_ou_covariance(stationary):
    t = AWKWARD
    expected = np.exp(-3 * abs(t[:, None] - t)) - (not stationary) * np.exp(-3 * (t[:, None] + t))
    curves = factor(simulate.ou, t, rate=3, sigma=2, stationary=stationary).T
    assert error(curves, expected * 4 / 6) < 1e-12


@pytest.mark.parametrize("stationary", [True, False])
@pytest.mark.parametrize(
    ("ar", "ma"),
    [((3, 2), (1,)), ((3, 3, 1), (1,)), ((0.2, 400), (1, 0.5)), ((1001, 1002, 2000), (2, 0, 1))],
)
def test_carma_covariance(ar, ma, stationary):
    p, t = len(ar), AWKWARD
    drift = np.eye(p, k=1)
    drift[-1] = -np.array(ar[::-1])
    b = np.r_[ma, np.zeros(p - len(ma))]
    steady = linalg.solve_continuous_lyapunov(drift, -np.diag(np.arange(p) == p - 1).astype(float))
    expected = np.array([[b @ linalg.expm(drift * abs(u - v)) @ steady @ b for u in t] for v in t])
    if not stationary:
        memory = np.array([b @ linalg.expm(drift * u) for u in t])
        expected -= memory @ steady @ memory.T
    assert error(factor(simulate.carma, t, ar, ma, stationary=stationary).T, expected) < 1e-7


def test_carma_with_zero_roots_is_integrated_brownian_motion():
    curves = factor(simulate.carma, AWKWARD, (0, 0, 0), stationary=False).T
    expected = difference_covariance(AWKWARD, lambda a, b: fbm_covariance(a, b, 2.5), 0)
    assert error(curves, expected) < 1e-12


@pytest.mark.parametrize("unit", [1e-12, 1e15])
def test_units_only_rescale(unit):
    t = AWKWARD
    for scaled, plain in [
        (simulate.fbm(t * unit, 1.7, rng=0) / unit**1.7, simulate.fbm(t, 1.7, rng=0)),
        (simulate.matern(t * unit, 2, length_scale=unit, rng=0), simulate.matern(t, 2, rng=0)),
        (
            simulate.carma(t * unit, (3 / unit, 2 / unit**2), rng=0) / unit**1.5,
            simulate.carma(t, (3, 2), rng=0),
        ),
    ]:
        np.testing.assert_allclose(scaled, plain, rtol=1e-7)


def spectral_covariance(spectrum, t, weights):
    """The variance of ``weights @ X(t)``, by integrating the spectrum."""

    def power(w):
        return spectrum(w) * abs(weights @ np.expm1(1j * w * t) + weights.sum()) ** 2

    edges = np.geomspace(1e-5, 20, 30)
    total = sum(integrate.quad(power, a, b)[0] for a, b in itertools.pairwise(edges))
    slope = math.log2(power(edges[0]) / power(edges[0] / 2))
    total += power(edges[0]) * edges[0] / (slope + 1)
    for (s, a), (u, b) in itertools.product(zip(t, weights, strict=True), repeat=2):
        wave = {"weight": "cos", "wvar": abs(s - u)} if s != u else {}
        total += a * b * integrate.quad(spectrum, edges[-1], np.inf, epsabs=1e-11, **wave)[0]
    return total / math.pi


@pytest.mark.parametrize("nu", [0.2, 0.5, 1.0, 1.5, 2.3])
@pytest.mark.parametrize("coarse", [-0.9, -0.5, -0.3, 0.0, 0.3, 0.5, 0.8, 1.5, 2.2])
def test_two_scale_has_its_spectrum(nu, coarse):
    t, crossover = np.array([1.0, 1.5, 2.75, 3.0, 7.0, 19.0]), 2.0

    def spectrum(w):
        return w ** -(2 * coarse + 1) * (1 + (w * crossover) ** 2) ** (coarse - nu)

    options = {"coarse_smoothness": coarse, "crossover": crossover}
    curves = factor(simulate.two_scale, t, nu, **options).T
    lowest = math.floor(coarse) + 1
    for order in lowest, lowest + 1:
        for weights in differences(t, np.eye(len(t)), order)[[0, -1]]:
            used = weights != 0
            expected = spectral_covariance(spectrum, t[used], weights[used])
            assert np.sum((weights @ curves) ** 2) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("crossover", [1e-4, 0.1, 1e3])
@pytest.mark.parametrize("nu", [0.3, 0.7, 1.5, 2.2])
def test_two_scale_holds_one_power_law_and_matern(nu, crossover):
    def two_scale(coarse):
        options = {"coarse_smoothness": coarse, "crossover": crossover}
        return factor(simulate.two_scale, AWKWARD, nu, **options).T

    order = int(nu) + 1
    hurst = nu % 1
    level = math.gamma(2 * hurst + 1) * math.sin(math.pi * hurst)
    expected = difference_covariance(AWKWARD, lambda a, b: fbm_covariance(a, b, nu), order) / level
    curves = two_scale(nu)
    allowed = 1e-8 + rounding(AWKWARD, curves, order, expected)
    assert error(differences(AWKWARD, curves, order), expected) < allowed

    matern = factor(simulate.matern, AWKWARD, nu, length_scale=crossover * math.sqrt(2 * nu)).T
    variance = math.gamma(nu) / (2 * math.sqrt(math.pi) * math.gamma(nu + 0.5) * crossover)
    assert error(two_scale(-0.5), variance * matern @ matern.T) < 1e-8


@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.8, 0.99])
@pytest.mark.parametrize("t", [np.arange(9) / 7, np.array([3.0, 4, 6, 7, 20]), AWKWARD])
def test_fgn_covariance(hurst, t):
    lag = exact(np.abs(t[:, None] - t).ravel() / np.diff(t).min())
    twice = Decimal(2 * hurst)
    expected = ((lag + 1) ** twice - 2 * lag**twice + abs(lag - 1) ** twice) / 2
    curves = factor(simulate.fgn, t, hurst).T
    # A lag that rounding leaves 1e-16 off one step shows at small exponents.
    allowed = 1e-3 if hurst < 0.5 else 1e-7
    assert error(curves, expected.astype(float).reshape(len(t), -1)) < allowed
