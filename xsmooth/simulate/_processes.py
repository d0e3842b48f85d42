"""The processes, as arrays (curve, position) at distinct ascending positions."""

from __future__ import annotations

import math

import numpy as np

from xsmooth.simulate._mixture import MEMORY, mixture
from xsmooth.simulate._recursion import System, sample

# A smoothness this close to a half-integer is one: the process is then Markov.
_HALF = 1e-10


def fbm(t: np.ndarray, curves: int, rng: np.random.Generator, smoothness: float) -> np.ndarray:
    """Integrated fractional Brownian motion at `t` >= 0."""
    out = np.zeros((curves, len(t)))
    later = t[t > 0]
    if len(later):
        end, n = later[-1], len(later)
        even = np.abs(later / end - np.arange(1, n + 1) / n).max() <= 4 * np.finfo(float).eps
        if even and smoothness < 1 and smoothness != 0.5:
            out[:, -n:] = _fgn(n, curves, rng, smoothness).cumsum(axis=1) * (end / n) ** smoothness
        else:
            gaps = np.diff(later, prepend=0.0) / end
            out[:, -n:] = _unit_fbm(later / end, gaps, curves, rng, smoothness) * end**smoothness
    return out


def _fgn(n: int, curves: int, rng: np.random.Generator, hurst: float) -> np.ndarray:
    """Unit-step increments of fBm, by a circulant embedding, which is never indefinite for them."""
    from scipy import fft

    half = fft.next_fast_len(n, real=True)
    lag = np.arange(2.0, half + 1)
    # The second difference of lag^(2 hurst), written so that long lags do not cancel.
    bend = np.expm1(2 * hurst * np.log1p(1 / lag)) + np.expm1(2 * hurst * np.log1p(-1 / lag))
    covariance = np.r_[1, 2 ** (2 * hurst - 1) - 1, lag ** (2 * hurst) * bend / 2]
    amplitude = np.sqrt(np.maximum(fft.dct(covariance, type=1), 0) / 2)
    amplitude[[0, -1]] *= math.sqrt(2)  # these two have no imaginary part
    spectrum = rng.standard_normal((curves, 2 * half + 2)).view(complex)
    spectrum *= amplitude
    return fft.irfft(spectrum, norm="ortho")[:, :n]


def _unit_fbm(
    t: np.ndarray, gaps: np.ndarray, curves: int, rng: np.random.Generator, smoothness: float
) -> np.ndarray:
    """Integrated fBm at `t` in (0, 1]."""
    order, hurst = int(smoothness), smoothness % 1
    if abs(hurst - 0.5) < _HALF:
        return sample(_chain(order + 1, 0.0), gaps, np.zeros((0, curves)), rng)
    # The stationary drivers add up to fBm's derivative above 1/2, and to fBm plus a constant below.
    persistent = int(hurst > 0.5)
    rates, powers = mixture(hurst + 0.5 - persistent, 0.3, MEMORY / gaps.min(), persistent)
    powers *= math.gamma(2 * hurst + 1) * math.sin(math.pi * min(hurst, 1 - hurst))
    start = np.sqrt(powers / (2 * rates))[:, None] * rng.standard_normal((len(rates), curves))
    out = sample(_chain(order + persistent, 0.0, rates, powers), gaps, start, rng)
    if not persistent:
        out -= np.outer(start.sum(axis=0), t**order / math.factorial(order))
    return out


def matern(
    t: np.ndarray, curves: int, rng: np.random.Generator, smoothness: float, length_scale: float
) -> np.ndarray:
    """The Matérn process of unit variance."""
    # A longer gap is no different, and one of this length leads from rest to the stationary law.
    forget = MEMORY + 4 * smoothness
    gaps = np.minimum(np.r_[forget, np.diff(t) * math.sqrt(2 * smoothness) / length_scale], forget)
    order = math.floor(smoothness + 0.5 + _HALF)
    exponent = smoothness + 0.5 - order
    if exponent < _HALF:
        system = _chain(order, 1.0)
    else:
        nodes, powers = mixture(exponent, 0.15, MEMORY / min(gaps.min(), 1), 0)
        system = _chain(order, 1.0, np.hypot(1, nodes), powers)
    level = 2 * math.sqrt(math.pi) * math.gamma(smoothness + 0.5) / math.gamma(smoothness)
    return math.sqrt(level) * sample(system, gaps, np.zeros((len(system.rates), curves)), rng)


def _chain(
    order: int, rate: float, rates: np.ndarray | None = None, powers: np.ndarray | None = None
) -> System:
    """`order` integrators in a row, each leaking at `rate`."""
    return System(
        np.eye(order, k=-1) - rate * np.eye(order),
        (np.arange(order) == order - 1).astype(float),
        np.empty(0) if rates is None else rates,
        np.empty(0) if powers is None else powers,
    )


def carma(
    t: np.ndarray,
    curves: int,
    rng: np.random.Generator,
    ar: np.ndarray,
    ma: np.ndarray,
    stationary: bool,
) -> np.ndarray:
    """CARMA driven by unit white noise; `t` >= 0 unless `stationary`."""
    order = len(ar)
    # In this unit of time no coefficient exceeds 1, whatever the units of the positions.
    rate = (np.abs(ar) ** (1 / np.arange(1, order + 1))).max() or 1.0
    drift = np.eye(order, k=-1)
    drift[0] = -ar / rate ** np.arange(1, order + 1)
    readout = np.zeros(order)
    readout[: len(ma)] = ma * rate ** (np.arange(len(ma)) + 0.5 - order)
    gaps = np.diff(t, prepend=0.0) * rate
    if stationary:
        slowest = -np.linalg.eigvals(drift).real.max()
        if slowest <= 1e-12:
            raise ValueError(
                f"ar={ar.tolist()} has no stationary solution: every root of its polynomial needs "
                "a negative real part; change it or pass stationary=False"
            )
        gaps[0] = (MEMORY + 4 * order) / slowest
    system = System(drift, readout[::-1].copy(), np.empty(0), np.empty(0))
    return sample(system, gaps, np.zeros((0, curves)), rng)
