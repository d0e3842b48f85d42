"""Restricted maximum likelihood under the power law, with or without measurement noise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from xsmooth.core.curves import Array, Curves
from xsmooth.estimators.likelihood.deviance import Likelihood, Stack
from xsmooth.estimators.likelihood.interval import STANDARD, summarise
from xsmooth.estimators.likelihood.profile import profiles, scan
from xsmooth.estimators.record import blank, complete, raise_flag
from xsmooth.estimators.variation import mean_squares
from xsmooth.flags import NO_ESTIMATE, Flag
from xsmooth.options import MIN_WINDOWS, Options

#: Curves fitted together. More would share more work, but outgrow the cache.
_BATCH = 1024
_BATCH_SAMPLES = 1 << 20
#: A fall in deviance that leaves no doubt that the next order is needed.
_DECISIVE = 10.0
#: The same difference as the pilot allows between its own fine and coarse slopes.
_APART = 0.25
#: The flags that describe the data rather than the pilot's own estimate.
_INHERITED = NO_ESTIMATE | Flag.rounding | Flag.ties | Flag.no_power_law


def fit(curves: Curves, options: Options) -> Array:
    """One record for each curve."""
    pilot = mean_squares.fit(
        curves, replace(options, method=mean_squares.VARIATION, confidence=STANDARD)
    )
    records = blank(len(curves), options.variables)
    records["n_obs"], records["flag"] = pilot["n_obs"], pilot["flag"] & _INHERITED
    usable = np.flatnonzero(pilot["flag"] & NO_ESTIMATE == 0)
    size = int(np.clip(_BATCH_SAMPLES // max(curves.length, 1), 1, _BATCH))
    for first in range(0, len(usable), size):
        rows = usable[first : first + size]
        stack = Stack(curves if len(rows) == len(curves) else curves.take(rows))
        records[rows] = _settle(stack, records[rows], pilot[rows], options)
    if not options.own["noise"]:
        raise_flag(records, Flag.no_power_law, _disagree(records, pilot))
    return complete(records)


def _disagree(records: Array, pilot: Array) -> Array:
    """Whether two estimates that weigh the scales differently are too far apart for one law."""
    apart = np.abs(records["smoothness"] - pilot["smoothness"])
    bounded = (records["flag"] | pilot["flag"]) & Flag.too_smooth != 0
    return (apart > np.maximum(_APART, 3 * pilot["stderr"])) & ~bounded


def _settle(stack: Stack, records: Array, pilot: Array, options: Options) -> Array:
    """Raise each curve's order until it is two more than its derivatives, and fit it there."""
    orders, count = options.tested_orders, stack.count[stack.design]
    highest = np.minimum(orders[-1], (count - MIN_WINDOWS) // options.dilations[-1])
    start = np.nan_to_num(pilot["smoothness"], nan=0.5)
    # Noise drags the pilot down, so the order that it is sure of is needed either way.
    sure = np.floor(np.nan_to_num(pilot["ci_low"], nan=0.0).clip(0, orders[-1])) + 2
    waiting = np.clip(sure, orders[0], highest)
    raise_flag(records, Flag.too_few, highest < orders[0])
    for order in orders:
        rows = np.flatnonzero(waiting == order)
        if not len(rows):
            continue
        likelihood = Likelihood(stack, order, rows)
        starved = likelihood.terms[rows] < MIN_WINDOWS
        # Any estimate from the order below stands, as the lower bound that it is.
        fitted = np.isfinite(records["smoothness"][rows[starved]])
        records["flag"][rows[starved]] |= np.where(fitted, Flag.too_smooth, Flag.too_few)
        rows, crossover = rows[~starved], None
        if options.own["noise"] and len(rows):
            tried = order - np.array([1.5, 1.0, 0.5])
            deviance, crossovers = scan(likelihood, rows, tried)
            skip = (deviance[2] < deviance[1] - _DECISIVE) & (order < highest[rows])
            waiting[rows[skip]] += 1
            best = deviance.argmin(axis=0)
            start[rows] = tried[best]
            rows, crossover = rows[~skip], np.choose(best, crossovers)[~skip]
        for profile in profiles(likelihood, rows, start[rows], crossover):
            here, part = profile.rows, records[profile.rows]
            low, high = summarise(part, profile, pilot[here], options)
            nu = start[here] = part["smoothness"]
            # Each order costs information, so a wide interval alone is no reason for the next.
            firm, at_ceiling = low > order - 1.5, (nu > profile.ceiling - 0.01) & (low > 0)
            above = (nu >= order - 1) & (low > 0) & (options.derivatives is None)
            last = order == highest[here]
            waiting[here] += ~last & (at_ceiling | (firm & (above | np.isinf(high))))
            raise_flag(part, Flag.too_smooth, last & (at_ceiling | above))
            records[here] = part
    return records
