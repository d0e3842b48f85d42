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
    _follow(rungs, blocks, levels)
    out = np.empty(batch.values.shape)
    _spread(np.maximum(levels, batch.floor), out)
    return out


def _follow(rungs: Array, blocks: Array, levels: Array) -> None:
    """Fill (block, curve) `levels` from the blocks' `rungs`, for curves that have a few blocks."""
    fitted = blocks >= 4
    if not fitted.any():
        return
    inside = np.arange(len(rungs))[:, None] < blocks
    rungs = np.where(inside, rungs, rungs[0])
    high = rungs.max(axis=0) + 3
    low = np.maximum(rungs.min(axis=0) - 2, high - _RUNGS)
    starts = np.ascontiguousarray(
        (_RUNGS - np.maximum(rungs - low, 0)).T
    )  # in the table of chances
    paths, scratch = np.zeros(starts.shape), np.empty((len(rungs) + 3, _RUNGS + 2))
    _mean_rungs(starts, blocks * fitted, high - low, scratch, paths)
    np.copyto(levels, np.exp(_RUNG * (low + paths.T)), where=fitted)


@kernel
def _mean_rungs(starts: Array, blocks: Array, sizes: Array, scratch: Array, paths: Array) -> None:
    """For each curve, the mean rung of each block above the lowest of its `sizes` rungs."""
    work, later, beliefs = scratch[0], scratch[1], scratch[2:]
    for c in range(len(starts)):
        seen, size, path = starts[c, : blocks[c]], sizes[c], paths[c]
        level, evidence = _one_level(seen, work[:size])
        for k in range(size):
            beliefs[0, k], later[k] = 1 / size, 1.0
        for b in range(len(seen)):  # what the blocks before each say of its level
            evidence -= np.log(_advance(beliefs[b], seen[b], work, beliefs[b + 1, :size]))
        changes = evidence < -_EVIDENCE
        for b in range(len(seen) * changes - 1, -1, -1):  # and the blocks after it
            total = moment = 0.0
            belief, chances = beliefs[b], _CHANCES[seen[b] :]
            for k in range(size):
                weight = belief[k] * chances[k] * later[k]
                total += weight
                moment += weight * k
            path[b] = moment / total
            _advance(later, seen[b], work, later[:size])
        for b in range(len(seen) * changes, len(path)):
            path[b] = path[len(seen) - 1] if changes else level


@kernel
def _one_level(starts: Array, scores: Array) -> tuple[float, float]:
    """The mean rung under a constant level, and the logarithm of that model's evidence."""
    for k in range(len(scores)):
        scores[k] = 0.0
    for b in range(len(starts)):
        chances = _LOG_CHANCES[starts[b] :]
        for k in range(len(scores)):
            scores[k] += chances[k]
    best = -np.inf
    for k in range(len(scores)):
        best = max(best, scores[k])
    total = moment = 0.0
    for k in range(len(scores)):
        if scores[k] > best - 20:
            weight = np.exp(scores[k] - best)
            total += weight
            moment += weight * k
    return moment / total, best + np.log(total / len(scores))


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
def _spread(levels: Array, out: Array) -> None:
    """Interpolate from the middles of the blocks to the samples."""
    last = len(levels) - 1
    for t in range(len(out)):
        place = min(max((t - (ORDER + _BLOCK - 1) / 2) / _BLOCK, 0.0), last)
        before, after = levels[int(place)], levels[min(int(place) + 1, last)]
        share = place - int(place)
        for c in range(len(before)):
            out[t, c] = before[c] + share * (after[c] - before[c])
