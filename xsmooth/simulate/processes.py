"""The processes, as arrays (curve, position) at distinct ascending positions."""

from __future__ import annotations

import math

import numpy as np

from xsmooth.simulate.mixture import MEMORY, mixture, two_scale_mixture
from xsmooth.simulate.recursion import System, advance, sample

# A smoothness this close to a half-integer is one: the process is then Markov.
_HALF = 1e-10
# Fractional noise is drawn on a whole grid if that has at most this many points to a position.
_SPARSEST = 16
# Beyond this many steps, one step of fractional Brownian motion is lost to rounding.
_LONGEST = 1e12


def fbm(t: np.ndarray, curves: int, rng: np.random.Generator, smoothness: float) -> np.ndarray:
    """Integrated fractional Brownian motion, zero with its derivatives at 0."""
    out = np.zeros((curves, len(t)))
    n, reach = int(np.count_nonzero(t)), np.abs(t).max()
    if not n:
        return out
    even = np.abs(t[-n:] / reach - np.arange(1, n + 1) / n).max() <= 4 * np.finfo(float).eps
    if even and smoothness < 1 and smoothness != 0.5:
        out[:, -n:] = (
            _even_fgn(n, curves, rng, smoothness).cumsum(axis=1) * (reach / n) ** smoothness
        )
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


def fgn(t: np.ndarray, curves: int, rng: np.random.Generator, hurst: float) -> np.ndarray:
    """Increments of fBm over the shortest step, from each position on, with variance 1."""
    steps = (t - t[0]) / (np.diff(t).min() if len(t) > 1 else 1.0)
    whole = np.rint(steps)
    if whole[-1] < _SPARSEST * len(t) and np.abs(steps - whole).max() < 1e-3:
        return _even_fgn(int(whole[-1]) + 1, curves, rng, hurst)[:, whole.astype(np.int64)]
    if steps[-1] > _LONGEST:
        raise ValueError(
            f"the positions span {steps[-1]:.3g} times their shortest step, over the limit of "
            f"{_LONGEST:g}; merge those that nearly coincide"
        )
    ends, which = np.unique(np.r_[steps, steps + 1], return_inverse=True)
    motion = fbm(ends, curves, rng, hurst)
    return motion[:, which[len(t) :]] - motion[:, which[: len(t)]]


def _even_fgn(n: int, curves: int, rng: np.random.Generator, hurst: float) -> np.ndarray:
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
        direct=float(order == 0),
    )


def two_scale(
    t: np.ndarray,
    curves: int,
    rng: np.random.Generator,
    smoothness: float,
    coarse_smoothness: float,
    crossover: float,
) -> np.ndarray:
    """The two-scale process: drivers give the fractional powers, and a filter the whole ones."""
    integrators = math.floor(coarse_smoothness + 0.5 + _HALF)
    order = math.ceil(smoothness + 0.5 - _HALF) - 1
    coarse, fine = coarse_smoothness + 0.5 - integrators, smoothness + 0.5 - order
    leaks = order - integrators
    # A first gap of this length brings the leaky part of the filter to its stationary law.
    gaps = np.r_[MEMORY + 4 * max(leaks, 0), np.diff(t) / crossover]
    rates, powers = two_scale_mixture(
        0 if coarse < _HALF else coarse, 1 if fine > 1 - _HALF else fine, gaps.sum(), gaps.min()
    )
    drift, readout = _rational_filter(integrators, leaks)
    system = System(drift, readout[1:], rates, powers, readout[0])
    drivers = np.sqrt(powers / (2 * rates))[:, None] * rng.standard_normal((len(rates), curves))
    state = np.zeros((len(drift), curves))
    advance(system, gaps[:1], drivers, state, rng)
    state[max(leaks, 0) :] = 0  # the integrators start at the first position
    first = readout[0] * drivers.sum(axis=0) + readout[1:] @ state
    values = np.column_stack([first, advance(system, gaps[1:], drivers, state, rng)])
    if coarse_smoothness >= 0:
        values -= first[:, None]
    return values * np.float64(crossover) ** coarse_smoothness


def _rational_filter(integrators: int, leaks: int) -> tuple[np.ndarray, np.ndarray]:
    """The drift, and the weights of input and state, for ``z^-integrators (1 + z)^-leaks``.

    Either count may be negative, `integrators` down to -1, but not their sum.
    """
    rates = np.r_[np.ones(max(leaks, 0)), np.zeros(max(integrators, 0))]
    if integrators < 0:
        weights = [1, -1]  # z = (1 + z) - 1
    else:
        weights = [math.comb(max(-leaks, 0), j) for j in range(max(-leaks, 0) + 1)]
    drift = np.eye(len(rates), k=-1) - np.diag(rates)
    return drift, np.r_[np.zeros(len(rates) + 1 - len(weights)), weights]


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
