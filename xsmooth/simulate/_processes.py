"""The processes, as arrays (curve, position) at distinct ascending positions."""

from __future__ import annotations

import math

import numpy as np

from xsmooth.simulate._mixture import MEMORY, mixture
from xsmooth.simulate._recursion import System, sample

# A smoothness this close to a half-integer is one: the process is then Markov.
_HALF = 1e-10


def fbm(t: np.ndarray, curves: int, rng: np.random.Generator, smoothness: float) -> np.ndarray:
    """Integrated fractional Brownian motion, zero with its derivatives at 0."""
    out = np.zeros((curves, len(t)))
    n, reach = int(np.count_nonzero(t)), np.abs(t).max()
    if not n:
        return out
    even = np.abs(t[-n:] / reach - np.arange(1, n + 1) / n).max() <= 4 * np.finfo(float).eps
    if even and smoothness < 1 and smoothness != 0.5:
        out[:, -n:] = _fgn(n, curves, rng, smoothness).cumsum(axis=1) * (reach / n) ** smoothness
        return out

    order, hurst = int(smoothness), smoothness % 1
    # The stationary drivers add up to fBm's derivative above 1/2, and to fBm plus a constant below.
    persistent = int(hurst > 0.5 - _HALF)
    rates = powers = np.empty(0)
    if abs(hurst - 0.5) >= _HALF:
        finest = np.diff(np.union1d(t, [0])).min() / reach
        rates, powers = mixture(hurst + 0.5 - persistent, 0.3, finest, persistent)
        powers *= math.gamma(2 * hurst + 1) * math.sin(math.pi * min(hurst, 1 - hurst))
    system = _chain(order + persistent, 0.0, rates, powers)
    start = np.sqrt(powers / (2 * rates))[:, None] * rng.standard_normal((len(rates), curves))
    # The drivers are reversible and Markov: given their values at 0, the two sides are independent.
    for sign, side in (1, np.flatnonzero(t > 0)), (-1, np.flatnonzero(t < 0)[::-1]):
        if len(side):
            distance = np.abs(t[side])
            values = sample(system, np.diff(distance, prepend=0.0) / reach, start, rng)
            if not persistent:
                values -= np.outer(
                    start.sum(0), (distance / reach) ** order / math.factorial(order)
                )
            out[:, side] = values * (sign ** len(system.drift) * reach**smoothness)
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


def matern(
    t: np.ndarray,
    curves: int,
    rng: np.random.Generator,
    smoothness: float,
    length_scale: float,
    std: float,
) -> np.ndarray:
    """The stationary Matérn process."""
    # A longer gap is no different, and one of this length leads from rest to the stationary law.
    forget = MEMORY + 4 * smoothness
    gaps = np.minimum(np.r_[forget, np.diff(t) * math.sqrt(2 * smoothness) / length_scale], forget)
    order = math.floor(smoothness + 0.5 + _HALF)
    exponent = smoothness + 0.5 - order
    if exponent < _HALF:
        system = _chain(order, 1.0)
    else:
        nodes, powers = mixture(exponent, 0.15, min(gaps.min(), 1), 0)
        system = _chain(order, 1.0, np.hypot(1, nodes), powers)
    level = 2 * math.sqrt(math.pi) * math.gamma(smoothness + 0.5) / math.gamma(smoothness)
    return std * math.sqrt(level) * sample(system, gaps, np.zeros((len(system.rates), curves)), rng)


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
    gaps = np.diff(t, prepend=t[0] if stationary else 0.0) * rate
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
