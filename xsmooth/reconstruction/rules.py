"""Weights that were found once, applied to many curves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array

#: An interval is bridged by a straight line if its rule would leave that line by this share of
#: the curve's whole range, and the samples leave half as much in doubt.
SWING = 0.5
# Curves that go through the rules side by side, so that the inner loops vectorise.
_ABREAST = 32
# Samples that are transposed at a time, within the fastest cache.
_STRETCH = 64


class Rules(NamedTuple):
    """The weights of samples for each target. With no rows, it gives only the rules' width."""

    samples: Array  #: (target, width) which samples
    weights: Array  #: (target, width)
    used: Array  #: (target,) entries in use; 0 for a target of no mass, -1 for one out of reach
    mass: Array  #: (target,) what the weights sum to
    risky: Array  #: (target,) whether the target's interval could swing too far
    probes: Array  #: (target, 2, width) if so, weights that give its swing at two places

    @classmethod
    def empty(cls, targets: int, width: int) -> Rules:
        """Room for `sweep` to record in."""
        shape = targets, width
        return cls(
            np.zeros(shape, np.int64),
            np.zeros(shape),
            np.full(targets, -1, np.int64),
            np.zeros(targets),
            np.zeros(targets, np.bool_),
            np.zeros((targets, 2, width)),
        )


@kernel
def apply_rules(values: Array, rows: Array, rules: Rules, out: Array, unfinished: Array) -> None:
    """Fill `out[rows]` by rules made for a complete curve.

    Targets that meet a missing sample, or that swing too far, are left to `sweep`.
    """
    index, weights, used, mass, risky, probes = rules
    abreast = min(_ABREAST, len(rows))
    block, totals = np.empty((values.shape[1], abreast)), np.empty((len(used), abreast))
    first_swing, second_swing, allowed = np.empty(abreast), np.empty(abreast), np.empty(abreast)
    for start in range(0, len(rows), abreast):
        some, ranged = rows[start : start + abreast], False
        size = len(some)
        _gather(values, some, block)
        for t in range(len(used)):
            base = np.uint64(index[t, 0])
            for k in range(size):
                totals[t, k] = mass[t] * block[base, k] if used[t] > 0 else 0.0
            for i in range(1, used[t]):
                at, weight = np.uint64(index[t, i]), weights[t, i]
                for k in range(size):
                    totals[t, k] += weight * (block[at, k] - block[base, k])
            if not risky[t]:
                continue
            if not ranged:
                ranged = True
                _extents(block, size, allowed)
            for k in range(size):
                first_swing[k] = second_swing[k] = 0.0
            for i in range(1, used[t]):
                at, first, second = np.uint64(index[t, i]), probes[t, 0, i], probes[t, 1, i]
                for k in range(size):
                    rise = block[at, k] - block[base, k]
                    first_swing[k] += first * rise
                    second_swing[k] += second * rise
            for k in range(size):
                if max(abs(first_swing[k]), abs(second_swing[k])) > SWING * allowed[k]:
                    totals[t, k] = np.nan
        _scatter(totals, used, some, out, unfinished)


@kernel
def _extents(block: Array, size: int, out: Array) -> None:
    """The range of the finite values in each of the first `size` columns."""
    low = np.empty(size)
    for k in range(size):
        low[k], out[k] = np.inf, -np.inf
    for j in range(len(block)):
        for k in range(size):
            value = block[j, k]
            finite = abs(value) < np.inf
            low[k] = value if finite & (value < low[k]) else low[k]
            out[k] = value if finite & (value > out[k]) else out[k]
    for k in range(size):
        out[k] -= low[k]


@kernel
def _gather(values: Array, rows: Array, block: Array) -> None:
    for first in range(0, len(block), _STRETCH):
        into = block[first:]
        for k in range(len(rows)):
            part = values[rows[k], first : first + _STRETCH]
            for j in range(len(part)):
                into[j, k] = part[j]


@kernel
def _scatter(totals: Array, used: Array, rows: Array, out: Array, unfinished: Array) -> None:
    for first in range(0, len(used), _STRETCH):
        found, state = totals[first:], used[first:]
        for k in range(len(rows)):
            line, failed = out[rows[k], first : first + _STRETCH], 0
            for t in range(len(line)):
                finite = abs(found[t, k]) < np.inf
                line[t] = found[t, k] if finite & (state[t] >= 0) else np.nan
                failed += not finite
            if failed:
                unfinished[rows[k]] = True
