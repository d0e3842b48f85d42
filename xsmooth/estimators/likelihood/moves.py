"""How the filter's state moves over a gap: to ``F @ state``, plus a shock with covariance Q.

A *move* is a (3, chain, state) array. Its parts `CARRY` and `SHOCK` hold the chain's rows of F and
of Q, from the diagonal on. The rest of both is diagonal, and the rows `CARRY` and `SHOCK` of the
part `MODE` hold those diagonals.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array
from xsmooth.core.simd import WIDTH
from xsmooth.estimators.likelihood.modes import Models

CARRY, SHOCK, MODE = range(3)
#: The moves kept for each run. The gaps in an even grid have few distinct lengths.
_KEPT = 12
#: Below this rate times gap the closed forms cancel, and power series take over.
_SERIES_BELOW = 2.0
_TERMS = 34
_index = np.uint64


class Known(NamedTuple):
    """What has been worked out for a batch of runs, and is kept for the gaps to come."""

    gaps: Array  #: (kept + 2, WIDTH) that of each kept move; of the moves in use; of `integrals`
    moves: Array  #: (kept, WIDTH, 3, chain, state)
    integrals: Array  #: (chain, chain + 1, mode) see `_integrate`
    taylor: Array  #: see `_series`
    steps: Array  #: (chain,) room for the terms of a Taylor series


def blank_known(models: Models, order: int) -> Known:
    """For a batch that has not met a gap yet."""
    modes = len(models.rates)
    return Known(
        np.full((_KEPT + 2, WIDTH), -1.0),
        np.zeros((_KEPT, WIDTH, 3, order, order + modes)),
        np.zeros((order, order + 1, modes)),
        _series(order),
        np.ones(order),
    )


@kernel
def set_moves(
    gaps: Array, i: int, designs: Array, models: Models, fed: int, known: Known, moves: Array
) -> None:
    """Set the (3, chain, state, WIDTH) `moves` of a batch to those that lead to sample i."""
    for k in range(len(designs)):
        gap = gaps[_index(designs[k]), i]
        if gap == known.gaps[_KEPT, k]:
            continue
        slot = _index(min(gap, 1e9)) % _index(_KEPT)
        if gap != known.gaps[slot, k]:
            _work_out(gap, k, slot, models, fed, known)
        known.gaps[slot, k] = known.gaps[_KEPT, k] = gap
        for a in range(moves.shape[1]):
            for b in range(moves.shape[2]):
                moves[CARRY, a, b, k] = known.moves[slot, k, CARRY, a, b]
                moves[SHOCK, a, b, k] = known.moves[slot, k, SHOCK, a, b]
        for b in range(moves.shape[2]):
            moves[MODE, CARRY, b, k] = known.moves[slot, k, MODE, CARRY, b]
            moves[MODE, SHOCK, b, k] = known.moves[slot, k, MODE, SHOCK, b]


@kernel
def _work_out(gap: float, k: int, slot: int, models: Models, fed: int, known: Known) -> None:
    """Put the move of run k over a gap into its `slot`."""
    levels, rates, power, slow, fast, _ = models
    gaps, moves, integrals, taylor, steps = known
    order, modes, level, one = _index(len(taylor)), _index(len(rates)), _index(levels[k]), _index(1)
    if modes and (gaps[_KEPT + 1, 0] != gap or gaps[_KEPT + 1, 1] != rates[0, k]):
        gaps[_KEPT + 1, 0], gaps[_KEPT + 1, 1] = gap, rates[0, k]
        _integrate(gap, rates, k, fed, taylor, integrals)

    # The chain is a Taylor series, and the two lumps drive it as Brownian motions would.
    for a in range(one, order):
        steps[a] = steps[a - one] * gap / a
    for a in range(order):
        moves[slot, k, MODE, CARRY, a] = 1.0
        for b in range(a, order):
            m, n, total = level - a, level - b, 0.0
            if b <= level:
                total = slow[k] * steps[m] * steps[n] * gap / (m + n + one)
            if b < level:
                product = steps[m - one] * steps[n - one]
                total += fast[k] * product * gap / (m + n - one)
            if b < max(level, one):
                for j in range(modes):
                    total += power[j, k] * integrals[m, n, j]
            moves[slot, k, CARRY, a, b], moves[slot, k, SHOCK, a, b] = steps[b - a], total

    # Row a of the chain takes in the (level - a)-fold integrals of the modes. At level 0 the
    # first row holds the modes themselves, and so loses what they lose.
    for j in range(modes):
        moves[slot, k, MODE, CARRY, order + j] = integrals[0, order, j]
        moves[slot, k, MODE, SHOCK, order + j] = power[j, k] * integrals[0, 0, j]
        for a in range(max(level, one)):
            moves[slot, k, CARRY, a, order + j] = integrals[level - a, order, j] - (level == 0)
            moves[slot, k, SHOCK, a, order + j] = power[j, k] * integrals[level - a, 0, j]


@functools.cache
def _series(order: int) -> Array:
    """Taylor coefficients in ``-rate * gap`` of what `_integrate` gives for a gap of 1."""
    terms = np.arange(_TERMS)
    inverse = 1 / np.array([float(math.factorial(i)) for i in range(_TERMS + order)])
    table = np.empty((order, order + 1, _TERMS))
    for m in range(order):
        table[m, order] = inverse[m : m + _TERMS]
        for n in range(order):
            product = np.convolve(inverse[m:], inverse[n:])[:_TERMS]
            table[m, n] = product / (terms + m + n + 1)
    return table


@kernel
def _integrate(gap: float, rates: Array, k: int, top: int, taylor: Array, out: Array) -> None:
    """What each mode j of run k and its integrals, up to the `top`-fold one, do over a gap.

    ``out[m, -1, j]`` is the share of the mode's value that ends up in its m-fold integral. For
    n <= m, ``out[m, n, j]`` is the covariance of two integrals that a unit intensity adds.
    """
    order, one = _index(len(taylor)), _index(1)
    for j in range(len(rates)):
        z = rates[j, k] * gap
        if z < _SERIES_BELOW:
            terms = 6 if z < 1e-3 else 12 if z < 0.1 else _TERMS
            for m in range(_index(top) + one):
                for n in range(m + one + one):
                    column, total = n if n <= m else order, 0.0
                    for i in range(terms):
                        total = taylor[m, column, _index(terms - 1 - i)] - z * total
                    out[m, column, j] = total
        else:
            # Each integral f[m] of exp(-z u) obeys z f[m] = u**(m-1) / (m-1)! - f[m-1].
            # `term` is the integral over (0, 1) of f[n] u**m / m!, and `moment` that of f[0].
            decay, inverse, moment = math.exp(-z), 1 / z, 1.0
            out[0, order, j], out[0, 0, j] = decay, (1 - decay * decay) * inverse / 2
            for m in range(_index(top)):
                out[m + one, order, j] = (taylor[m, order, 0] - out[m, order, j]) * inverse
                term = moment = (moment - decay * taylor[m, order, 0]) * inverse
                for n in range(m + one):
                    out[m + one, n, j] = (term - out[m, n, j]) * inverse
                    term = (taylor[m, n, 0] - term) * inverse
                out[m + one, m + one, j] = (term - out[m + one, m, j]) * inverse
        length = 1.0
        for m in range(_index(top) + one):
            out[m, order, j] *= length
            area = length = length * gap
            for n in range(m + one):
                out[m, n, j] *= area
                area *= gap
