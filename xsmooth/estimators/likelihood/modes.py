"""The power law as a sum of Markov processes, and how their state moves over a gap.

With ``k = ceil(nu - 1/2)``, the k-th derivative of the curve has the spectrum ``w**-a``, where
``a = 2 (nu - k) + 1`` lies in (0, 2], and

    w**-a = (2 / pi) sin(pi a / 2) * integral of  rate**(2 - a) / (rate**2 + w**2)  d log(rate).

The trapezoid rule turns that into a sum of Ornstein-Uhlenbeck processes, the *modes*. Those too
slow for the design to see are lumped into one Brownian motion, and those too fast into white noise.
"""

from __future__ import annotations

import math

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array

#: Step of log(rate) between modes. The spectrum ripples by 2 exp(-pi**2 / step), or 0.3 %.
_SPACING = 1.5
#: The fastest mode, times the shortest gap.
_FASTEST = 25.0
#: Scales beyond this many of the longest gap are lumped, which bounds the cost per sample.
_REACH = 1e5
#: Below this rate times gap the closed forms cancel, and power series take over.
_SERIES_BELOW = 2.0
_TERMS = 34


def mode_range(shortest: Array, longest: Array, span: Array) -> tuple[Array, Array]:
    """The fastest rate and the number of modes for designs with these gaps and this span."""
    fastest = _FASTEST / shortest
    count = np.log(fastest * np.minimum(span, _REACH * longest)) / _SPACING
    return fastest, np.ceil(count).astype(np.int64)


def series(levels: int) -> Array:
    """Taylor coefficients in ``-rate * gap`` of what `transition` computes.

    Entry (m, n) is for the product of the m-fold and n-fold integrals of a mode's response to
    an impulse, and entry (m, levels) for the m-fold integral alone.
    """
    terms = np.arange(_TERMS)
    inverse = 1 / np.array([float(math.factorial(i)) for i in range(_TERMS + levels)])
    table = np.empty((levels, levels + 1, _TERMS))
    for m in range(levels):
        table[m, levels] = inverse[m : m + _TERMS]
        for n in range(levels):
            product = np.convolve(inverse[m:], inverse[n:])[:_TERMS]
            table[m, n] = product / (terms + m + n + 1)
    return table


@kernel
def mode_rates(fastest: float, rates: Array) -> None:
    """Fill `rates`, in descending order."""
    for j in range(len(rates)):
        rates[j] = fastest * math.exp(-_SPACING * j)


@kernel
def intensities(nu: float, rates: Array, modes: Array) -> tuple[int, float, float]:
    """Split the spectrum ``w**-(2 nu + 1)``: fill `modes`, and return k and the two lumps.

    The slow lump drives derivative k. The fast one drives derivative k - 1, or for k = 0 is the
    variance of independent errors, which takes over as nu tends to 0.
    """
    level = math.ceil(nu - 0.5)
    a = 2 * (nu - level) + 1
    if a == 2:
        for j in range(len(rates)):
            modes[j] = 0.0
        return level, 1.0, 0.0
    weight = 2 / math.pi * math.sin(math.pi * a / 2) * _SPACING
    for j in range(len(rates)):
        modes[j] = weight * rates[j] ** (2 - a)
    slow = modes[len(rates) - 1] / math.expm1(_SPACING * (2 - a))
    if level == 0:
        return level, slow, modes[0] / (2 * rates[0] * math.expm1(_SPACING * (a - 1)))
    return level, slow, modes[0] / (rates[0] * rates[0] * math.expm1(_SPACING * a))


@kernel
def transition(
    gap: float, rates: Array, top: int, taylor: Array, work: Array, carry: Array, shock: Array
) -> None:
    """What each mode j and its integrals, up to the `top`-fold one, do over a gap.

    ``carry[m, j]`` is the share of the mode's value that ends up in its m-fold integral, and
    ``shock[m, n, j]`` the covariance that a unit intensity adds. Neither depends on nu.
    """
    alone = len(taylor)
    for j in range(len(rates)):
        z = rates[j] * gap
        if z < _SERIES_BELOW:
            terms = 6 if z < 1e-3 else 12 if z < 0.1 else _TERMS
            for m in range(top + 1):
                total = 0.0
                for i in range(terms - 1, -1, -1):
                    total = taylor[m, alone, i] - z * total
                carry[m, j] = total
                for n in range(m + 1):
                    total = 0.0
                    for i in range(terms - 1, -1, -1):
                        total = taylor[m, n, i] - z * total
                    shock[m, n, j] = shock[n, m, j] = total
            continue
        # Each integral f[m] of exp(-z u) obeys z f[m] = u**(m-1) / (m-1)! - f[m-1].
        # work[p, n] is the integral over (0, 1) of f[n] u**p / p!.
        decay, inverse = math.exp(-z), 1 / z
        carry[0, j] = decay
        shock[0, 0, j] = (1 - decay * decay) * inverse / 2
        moment = 1.0
        for p in range(top):
            factor = taylor[p, alone, 0]
            carry[p + 1, j] = (factor - carry[p, j]) * inverse
            moment = (moment - decay * factor) * inverse
            work[p, 0] = moment
            for n in range(1, p + 2):
                work[p, n] = (taylor[p, n - 1, 0] - work[p, n - 1]) * inverse
            for n in range(p + 2):
                total = (work[p, n] - shock[p, n, j]) * inverse
                shock[p + 1, n, j] = shock[n, p + 1, j] = total
    outer = 1.0
    for m in range(top + 1):
        for j in range(len(rates)):
            carry[m, j] *= outer
        inner = outer * gap
        for n in range(top + 1):
            for j in range(len(rates)):
                shock[m, n, j] *= inner
            inner *= gap
        outer *= gap
