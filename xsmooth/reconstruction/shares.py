"""Share each case out among the rules, by the errors that they made in its trials.

Start from the rule that did best. Mix in another as far as that clearly helps. Then retreat
towards straight lines as far as the lead over them is in doubt. Doubt is measured by the
jackknife, so a lead that rests on one or two places counts for little.
"""

from __future__ import annotations

import math

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array
from xsmooth.reconstruction.candidates import KRIGING, LINE, PLAIN_LINE
from xsmooth.reconstruction.stretches import Trials

# A step is cut by so many times its variance over its square: to mix, and to leave a line.
_MIXING, _LEAVING = 3.0, 1.5
# Every step is this much shorter. A trace of a poor rule would spoil a smooth curve's integral.
_SLIGHT = 0.04
# Among so few groups of trials, chance often makes a rule look twice as good as it is.
_FEW = 6
# A lead is narrow if it leaves more than this share of the squared errors.
_NARROW = 0.8
# How lively a part of a curve is, is judged from so many groups of trials to each side.
_NEAR = 3


def share_out(errors: Array, trials: Trials, allowed: Array) -> Array:
    """(case, rule) shares that sum to 1, from (rule, trial, place) errors."""
    stretches, shares = trials.stretches, np.zeros(allowed.shape)
    _share_out(errors, stretches.left, stretches.right, trials.starts, allowed, shares)
    return shares


@kernel
def _step(start: Array, end: Array, ends: Array, sums: Array) -> tuple[float, float]:
    """The best share of the way from errors `start` to errors `end`, and its relative variance.

    The errors fall into groups that stop at `ends`, and each group is left out in turn.
    """
    product = square = size = 0.0
    for group in range(len(ends)):
        own_product = own_square = 0.0
        for k in range(ends[group - 1] if group else 0, ends[group]):
            own_product += start[k] * (start[k] - end[k])
            own_square += (start[k] - end[k]) ** 2
            size += start[k] ** 2
        sums[0, group], sums[1, group] = own_product, own_square
        product, square = product + own_product, square + own_square
    # Two rules may differ only by rounding.
    if not (product > 0 and square > 1e-10 * size) or len(ends) < 3:
        return 0.0, np.inf
    share, variance = product / square, 0.0
    for group in range(len(ends)):
        rest = max(square - sums[1, group], 1e-9 * square)
        variance += ((product - sums[0, group]) / rest - share) ** 2
    return share, variance / share**2


@kernel
def _move(mixed: Array, shares: Array, errors: Array, rule: int, step: float) -> None:
    """Hand a part of every share to `rule`, whose errors are given."""
    step = max(step, 0.0)
    for k in range(len(mixed)):
        mixed[k] += step * (errors[k] - mixed[k])
    for other in range(len(shares)):
        shares[other] += step * ((other == rule) - shares[other])


@kernel
def _group(left: Array, right: Array, places: int, ends: Array) -> int:
    """Trials that overlap share their errors. Note where each group of them `ends`, and count."""
    groups, reach = 0, -1
    for t in range(len(left)):
        if left[t] + 1 >= reach or left[t] < 0 or left[t - 1] < 0:
            groups, reach = groups + 1, right[t]
        ends[groups - 1] = (t + 1) * places
    return groups


@kernel
def _best(errors: Array, allowed: Array, groups: int) -> int:
    """Kriging was fitted to the whole curve, so among few trials it gets a head start."""
    best, least = PLAIN_LINE, np.inf
    for rule in range(len(errors)):
        total = 0.0
        for k in range(errors.shape[1]):
            total += errors[rule, k] ** 2
        total /= 1 + _FEW / groups if rule == KRIGING else 1.0
        if allowed[rule] and total < least * (1 - 1e-9):
            best, least = rule, total
    return best


@kernel
def _level(errors: Array, best: int, ends: Array, squares: Array) -> None:
    """Scale the errors so that the quiet parts of a curve get as much say as the lively ones.

    Otherwise a rule that gains at one spike could spoil all the rest.
    """
    total = 0.0
    for group in range(len(ends)):
        first, square = ends[group - 1] if group else 0, 0.0
        for k in range(first, ends[group]):
            square += errors[PLAIN_LINE, k] ** 2 + errors[best, k] ** 2
        squares[group], total = square / (ends[group] - first), total + square
    for group in range(len(ends) if total > 0 else 0):
        low, high, nearby = max(group - _NEAR, 0), min(group + _NEAR + 1, len(ends)), 0.0
        for other in range(low, high):
            nearby += squares[other] * ends[-1] / (total * (high - low))
        factor = math.sqrt(1 + 1 / (nearby + 1e-4))
        for rule in range(len(errors)):
            for k in range(ends[group - 1] if group else 0, ends[group]):
                errors[rule, k] *= factor


@kernel
def _retreat(line: Array, mixed: Array, ends: Array, sums: Array) -> float:
    """How far the lead of the `mixed` errors over those of a `line` is in doubt.

    A wide lead counts for something even if few trials bear it out.
    """
    before = after = 1e-300
    for k in range(len(mixed)):
        before, after = before + line[k] ** 2, after + mixed[k] ** 2
    doubt = min(_step(line, mixed, ends, sums)[1], 2.0)
    return doubt * min((after / before / _NARROW) ** 2, 1.0)


@kernel
def _mix_in_another(
    mixed: Array, shares: Array, errors: Array, allowed: Array, ends: Array, sums: Array
) -> None:
    """Give a share to the rule that most surely lessens the `mixed` errors."""
    partner, step, least = 0, 0.0, np.inf
    for rule in range(len(errors)):
        if allowed[rule]:
            share, doubt = _step(mixed, errors[rule], ends, sums)
            doubt *= 1 + 2 * _FEW / len(ends)
            if doubt < least * (1 - 1e-6):
                partner, least = rule, doubt
                step = min(share, 0.5) * (1 - _MIXING * doubt) - _SLIGHT
    _move(mixed, shares, errors[partner], partner, step)


@kernel
def _share_out(
    errors: Array, left: Array, right: Array, starts: Array, allowed: Array, out: Array
) -> None:
    rules, places = len(errors), errors.shape[2]
    for case in range(len(out)):
        first, last, shares = starts[case], starts[case + 1], out[case]
        size = last - first
        own, mixed = np.empty((rules, size * places)), np.zeros(size * places)
        for rule in range(rules):
            for t in range(size):
                for q in range(places):
                    own[rule, t * places + q] = errors[rule, first + t, q]
        ends, sums = np.empty(size, np.int64), np.empty((2, size))
        ends = ends[: _group(left[first:last], right[first:last], places, ends)]
        unlevelled = own.copy()
        _level(own, _best(own, allowed[case], len(ends)), ends, sums[0])
        best = _best(own, allowed[case], len(ends))
        _move(mixed, shares, own[best], best, 1.0)

        _mix_in_another(mixed, shares, own, allowed[case], ends, sums)
        for rule in (LINE, PLAIN_LINE):
            if allowed[case, rule]:
                doubt = _retreat(own[rule], mixed, ends, sums)
                _move(mixed, shares, own[rule], rule, min(_LEAVING * doubt - _SLIGHT, 1.0))
        # The largest errors must bear the lead out too. Half the way keeps most of any gain.
        for k in range(len(mixed)):
            mixed[k] = 0.0
            for rule in range(rules):
                mixed[k] += shares[rule] * unlevelled[rule, k]
        doubt = _retreat(unlevelled[PLAIN_LINE], mixed, ends, sums)
        _move(mixed, shares, unlevelled[PLAIN_LINE], PLAIN_LINE, min(doubt - _SLIGHT, 0.6))
