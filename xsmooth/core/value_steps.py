"""Find the step that values were rounded to, from the values alone.

Arithmetic drops the encoding that would name the step, but the differences of the values stay
multiples of it. Only the start of each curve is read, and of most curves only a few values.
"""

from __future__ import annotations

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array

#: The most values of a curve that are examined, and the differences that are evidence enough.
_EXAMINED, _ENOUGH = 64, 28


def first_values(values: Array) -> Array:
    """The values of each curve that `coarse_steps` may read, padded with NaN.

    Applied to the joined results for consecutive stretches, it gives that for the whole curves.
    """
    first = np.full((len(values), _EXAMINED), np.nan, values.dtype)
    _copy_first(_unwritable(values), first)
    return first


def coarse_steps(values: Array, rows: Array, order: int, noise: Array, peak: Array) -> Array:
    """The step of each of `rows`, where it is about as large as `noise` or larger; else 0.

    `noise` is the level of white noise that has the curve's differences of this `order`, and
    `peak` its largest magnitude.
    """
    assert rows.max(initial=-1) < len(values)  # the kernel does not check
    # Floats hold a rounded value only nearly, and less nearly before an offset was taken off.
    slack = np.minimum(0.4 * noise, 1e-3 * peak)
    steps = np.zeros(len(rows))
    work = np.empty(order), np.empty(_EXAMINED)
    _find_steps(_unwritable(values), rows.astype(np.int64), slack, 0.95 * noise, *work, steps)
    return steps


def _unwritable(values: Array) -> Array:
    """A view that is read-only whether the array is or not, so that kernels compile once."""
    view = values.view()
    view.flags.writeable = False
    return view


@kernel
def _copy_first(values: Array, first: Array) -> None:
    for row in range(len(values)):
        count, equal, previous = 0, 0, np.nan
        for j in range(values.shape[1]):
            value = values[row, j]
            if abs(value) < np.inf:
                equal = equal + 1 if value == previous else 0
                previous = value
                if equal < 2:  # two values of a flat stretch say all that it has to say
                    first[row, count] = value
                    count += 1
                    if count == _EXAMINED:
                        break


@kernel
def _find_steps(
    values: Array, rows: Array, slack: Array, least: Array, last: Array, sizes: Array, steps: Array
) -> None:
    """Collect the differences that exceed `slack`. One below `least` rules out a step at once.

    `last` holds the latest difference of each lower order, and `sizes` those collected.
    """
    order = len(last)
    for k in range(len(rows)):
        count, equal, previous, found = 0, 0, np.nan, 0
        for j in range(values.shape[1]):
            value = np.float64(values[rows[k], j])
            if not abs(value) < np.inf:
                continue
            equal = equal + 1 if value == previous else 0
            previous = value
            if equal >= 2:
                continue
            for level in range(order):
                value, last[level] = value - last[level], value
            count += 1
            if count > order and abs(value) > slack[k]:
                if abs(value) < least[k]:
                    found = 0
                    break
                sizes[found] = abs(value)
                found += 1
            if count == _EXAMINED or found == _ENOUGH:
                break
        if found > order + 1:  # one spike makes so many, all multiples of its height
            # A few numbers always have some divisor, so only many are searched for one.
            rounds = 8 if found >= min(4 * order + 4, _ENOUGH) else 1
            steps[k] = _common_divisor(sizes, found, slack[k], least[k], rounds)


@kernel
def _common_divisor(sizes: Array, count: int, slack: float, least: float, rounds: int) -> float:
    """Euclid's algorithm on inexact numbers. It gives 0 if it falls below `least`."""
    step = np.inf
    for i in range(count):
        step = min(step, sizes[i])
    for _ in range(rounds):
        if not least <= step < np.inf:
            break
        total, multiples, inverse = 0.0, 0.0, 1 / step
        for i in range(count):
            total += sizes[i]
            multiples += np.rint(sizes[i] * inverse)
        mean, allowed = total / multiples, min(2 * slack, 0.2 * step)
        worst, smallest = 0.0, np.inf
        for i in range(count):
            multiple = np.rint(sizes[i] * inverse)
            worst = max(worst, abs(sizes[i] - multiple * mean))
            rest = abs(sizes[i] - multiple * step)
            smallest = min(smallest, rest if rest > allowed else np.inf)
        if worst <= allowed:
            return mean
        step = smallest
    return 0.0
