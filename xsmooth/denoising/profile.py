"""Follow the size of the finest wiggles along each curve.

Sixth differences remove nearly all of a smooth curve and keep the noise. Their mean squares, in
blocks, are read through a hidden Markov model whose level drifts and sometimes jumps. A short
burst, as from a peak or a spike, is passed over. A curve keeps one level unless the data clearly
speak against that.
"""

from __future__ import annotations

import math

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array
from xsmooth.denoising.batch import Batch
from xsmooth.denoising.wiggles import block_squares, differences

ORDER = 6
_BLOCK = 8
#: The shape of the gamma law that a block's mean square follows under white noise.
_SHAPE = 1.3
#: Levels of the variance are this far apart, in its logarithm.
_RUNG = 0.3
_RUNGS = 200
#: For each block: the chances of a burst, of a drift by one rung either way, and of a jump.
_BURST, _DRIFT, _JUMP = 0.02, 0.15, 3e-4
#: The log odds that a changing level must win by.
_EVIDENCE = 4.0


def _chances() -> Array:
    """The chance of a block's mean square, by how many rungs the level lies above it."""
    excess = -_RUNG * np.arange(-_RUNGS, _RUNGS + 1)
    usual = np.exp(_SHAPE * (excess - np.exp(excess) + math.log(_SHAPE))) / math.gamma(_SHAPE)
    return usual + _BURST * np.where(excess > 0, 0.1, 1e-3)


_CHANCES = _chances()
_LOG_CHANCES = np.log(_CHANCES)


def fine_variance(batch: Batch) -> Array:
    """(sample, curve): the variance of white noise that would explain the finest wiggles."""
    finest = differences(batch, ORDER)
    usable = np.maximum(batch.count - ORDER, 1)
    means, blocks = block_squares(finest, _BLOCK), usable // _BLOCK
    levels = np.tile(np.einsum("tc,tc->c", finest, finest) / usable, (max(len(means), 1), 1))
    rungs = np.rint(np.log(np.maximum(means, batch.floor)) / _RUNG).astype(np.int64)
    _follow(np.ascontiguousarray(rungs.T), blocks, levels)
    out = np.empty(batch.values.shape)
    _spread(np.maximum(levels, batch.floor), out)
    return out


@kernel
def _follow(rungs: Array, blocks: Array, levels: Array) -> None:
    """Fill (block, curve) `levels` for the curves that have a few blocks."""
    beliefs = np.empty((rungs.shape[1], _RUNGS))
    for c in range(len(rungs)):
        seen = rungs[c, : blocks[c]]
        if len(seen) < 4:
            continue
        low, high = seen[0], seen[0]
        for rung in seen:
            low, high = min(low, rung), max(high, rung)
        low = max(low - 2, high + 3 - _RUNGS)
        size = high + 3 - low
        for b in range(len(seen)):
            seen[b] = _RUNGS - max(seen[b] - low, 0)  # where its chances start in the table
        level, evidence = _one_level(seen, size)
        changes = _look_ahead(seen, size, beliefs) > evidence + _EVIDENCE
        path = np.empty(len(seen))
        if changes:
            _look_back(seen, size, beliefs, path)
        constant = np.exp(_RUNG * (low + level))
        for b in range(len(levels)):
            levels[b, c] = (
                np.exp(_RUNG * (low + path[min(b, len(seen) - 1)])) if changes else constant
            )


@kernel
def _one_level(starts: Array, size: int) -> tuple[float, float]:
    """The mean rung under a constant level, and the logarithm of that model's evidence."""
    scores = np.zeros(size)
    for start in starts:
        chances = _LOG_CHANCES[start : start + size]
        for k in range(size):
            scores[k] += chances[k]
    best = -np.inf
    for score in scores:
        best = max(best, score)
    total = moment = 0.0
    for k in range(size):
        if scores[k] > best - 20:
            weight = np.exp(scores[k] - best)
            total += weight
            moment += weight * k
    return moment / total, best + np.log(total / size)


@kernel
def _advance(belief: Array, start: int, work: Array, out: Array) -> float:
    """Weigh a belief by one block and move it on to the next. Returns that block's chance."""
    size = len(out)
    chances, middle, upper = _CHANCES[start : start + size], work[1:], work[2:]
    total = 0.0
    for k in range(size):
        middle[k] = belief[k] * chances[k]
        total += middle[k]
    work[0], work[size + 1] = work[1], work[size]
    stay, drift, jump = (1 - 2 * _DRIFT - _JUMP) / total, _DRIFT / total, _JUMP / size
    for k in range(size):
        out[k] = stay * middle[k] + drift * (work[k] + upper[k]) + jump
    return total


@kernel
def _look_ahead(starts: Array, size: int, beliefs: Array) -> float:
    """Store what the blocks before each say of its level. Returns the log evidence."""
    work, last = np.empty(size + 2), np.empty(size)
    for k in range(size):
        beliefs[0, k] = 1 / size
    evidence = 0.0
    for b in range(len(starts)):
        following = beliefs[b + 1, :size] if b + 1 < len(starts) else last
        evidence += np.log(_advance(beliefs[b, :size], starts[b], work, following))
    return evidence


@kernel
def _look_back(starts: Array, size: int, beliefs: Array, path: Array) -> None:
    """Store the mean rung of each block, given all of them."""
    work, later = np.empty(size + 2), np.ones(size)
    for b in range(len(starts) - 1, -1, -1):
        total = moment = 0.0
        chances = _CHANCES[starts[b] : starts[b] + size]
        for k in range(size):
            weight = beliefs[b, k] * chances[k] * later[k]
            total += weight
            moment += weight * k
        path[b] = moment / total
        _advance(later, starts[b], work, later)


@kernel
def _spread(levels: Array, out: Array) -> None:
    """Interpolate from the middles of the blocks to the samples."""
    last = len(levels) - 1
    for t in range(len(out)):
        place = min(max((t - (ORDER + _BLOCK - 1) / 2) / _BLOCK, 0.0), last)
        before, after = levels[int(place)], levels[min(int(place) + 1, last)]
        share = place - int(place)
        for c in range(len(before)):
            out[t, c] = before[c] + share * (after[c] - before[c])
