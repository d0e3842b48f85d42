"""Sums over curves from which a weighted mean, its error and the flags of a pool follow."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from xsmooth.core.curves import Array
from xsmooth.estimators.record import blank, raise_flag
from xsmooth.flags import Flag
from xsmooth.options import Options

#: The degrees of freedom that a curve's own variance counts for where there is no other curve.
_LONE_DEGREES = 5.0
#: Dominated curves void a pool if they move it by this much, and by this many standard errors.
_NEGLIGIBLE, _SIGNIFICANT = 0.02, 1.5

#: What is counted of the curves that take part, and the curves with each flag.
COUNTS = [(name, "f8") for name in ("n_obs", *Flag.__members__)]


def mean_layout(*shape: int) -> np.dtype:
    """The sums for a value g of this shape, which has weight w and error s in each curve."""
    weights = [(name, "f8") for name in ("curves", "w", "ww")]
    return np.dtype(
        [*weights, *((name, "f8", shape) for name in ("wg", "wwg", "wwgg", "ws", "wwss"))]
    )


def enter(sums: Array, rows: Array, weight: Array, value: Array, variance: Any) -> None:
    """Write the terms of some curves into `rows` of their `sums`."""
    sums["curves"][rows], sums["w"][rows], sums["ww"][rows] = 1, weight, weight**2
    weight = weight.reshape(-1, *[1] * (value.ndim - 1))
    sums["wg"][rows], sums["wwg"][rows] = weight * value, weight**2 * value
    sums["wwgg"][rows] = (weight * value) ** 2
    sums["ws"][rows], sums["wwss"][rows] = weight * np.sqrt(variance), weight**2 * variance


def mean(sums: Array) -> Array:
    """The weighted mean of the values."""
    return (sums["wg"].T / sums["w"]).T


def variances(sums: Array) -> tuple[Array, Array]:
    """The variance of the mean of independent curves: by their spread, and by their own errors."""
    middle = mean(sums).T
    squares = sums["wwgg"].T - 2 * middle * sums["wwg"].T + middle**2 * sums["ww"]
    spread = np.maximum(squares, 0) / (sums["w"] ** 2 - sums["ww"])
    # What two curves share is the product of their errors, so one very unsure curve adds little.
    product = (sums["ws"].T ** 2 - sums["wwss"].T) / (sums["w"] ** 2 - sums["ww"])
    own = np.where(sums["curves"] < 2, sums["wwss"].T / sums["ww"], product)
    return spread.T, (own / effective_curves(sums)).T


def effective_curves(sums: Array) -> Array:
    """The number of curves of equal weight that would average as well."""
    return sums["w"] ** 2 / sums["ww"]


class Likeness(NamedTuple):
    """How much the errors of the curves in each pool go together."""

    correlation: Array  #: the mean over pairs of curves, from 0 to 1
    sections: Array  #: the number of sections that showed it


def error(sums: Array, spread: Array, own: Array, likeness: Likeness) -> tuple[Array, Array]:
    """The standard error of a mean with these `variances`, and its degrees of freedom.

    The spread between curves misses the error that they have in common, which does not average
    out. That is their correlation times the variance of one curve.
    """
    curves, correlation = effective_curves(sums), likeness.correlation
    common = correlation * curves * own
    # Satterthwaite's rule. A spread that is small by chance must not raise the degrees.
    share = np.nan_to_num(common / (common + np.maximum(spread, (1 - correlation) * own)))
    # The sections are all the evidence for the correlation, and for the error of identical curves.
    doubt = ((1 - correlation) ** 2 + 1) / likeness.sections
    degrees = 1 / ((1 - share) ** 2 / (curves - 1) + share**2 * doubt)
    lone = sums["curves"] < 2
    return np.sqrt(np.where(lone, own, spread + common)), np.where(lone, _LONE_DEGREES, degrees)


def start_records(counts: Array, curves: Array, enough: Array, options: Options) -> Array:
    """Blank records, flagged with the likeliest reason where there is not `enough`."""
    records = blank(len(counts), options.variables)
    records["n_obs"] = counts["n_obs"]
    reasons = [enough, curves > 0, counts["degenerate"] > 0, counts["bad_coordinate"] > 0]
    records["flag"] = np.select(
        reasons, [0, Flag.too_few, Flag.degenerate, Flag.bad_coordinate], Flag.too_few
    )
    return records


def flag_majority(records: Array, counts: Array, curves: Array, *flags: Flag) -> None:
    """Raise each of the flags that more than half of the curves have."""
    for flag in flags:
        raise_flag(records, flag, 2 * counts[str(flag.name)] > curves)


def flag_shift(records: Array, shift: Array) -> None:
    """Raise `dominated` where leaving out the curves with that flag would `shift` the estimate."""
    limit = np.maximum(_NEGLIGIBLE, _SIGNIFICANT * records["stderr"])
    raise_flag(records, Flag.dominated, np.abs(shift) > limit)
