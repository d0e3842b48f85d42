"""Restricted maximum likelihood under the power law, with or without measurement noise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from xsmooth.core.curves import Array, Curves
from xsmooth.estimators.likelihood.deviance import Likelihood
from xsmooth.estimators.likelihood.interval import STANDARD, summarise, summarise_scored
from xsmooth.estimators.likelihood.moments import first_guess
from xsmooth.estimators.likelihood.profile import profiles, scan
from xsmooth.estimators.likelihood.scoring import search
from xsmooth.estimators.likelihood.stack import Stack
from xsmooth.estimators.record import blank, complete, raise_flag
from xsmooth.estimators.variation import mean_squares
from xsmooth.flags import NO_ESTIMATE, Flag
from xsmooth.options import MIN_TERMS, Options

#: Curves fitted together. More would share more work, but outgrow the cache.
_BATCH = 1024
_BATCH_SAMPLES = 1 << 20
#: A fall in deviance that leaves no doubt that the next order is needed.
_DECISIVE = 10.0
#: The same difference as the pilot allows between its own fine and coarse slopes.
_APART = 0.25
#: From this many samples on, scoring is tried before the lattice.
_LONG = 600
#: A first guess this far above what an order covers goes on to the next without a fit.
_SURELY_ABOVE = 0.15
#: The flags that describe the data rather than the pilot's own estimate.
_INHERITED = NO_ESTIMATE | Flag.rounding | Flag.ties


def fit(curves: Curves, options: Options) -> Array:
    """One record for each curve. The default method's estimate serves as a *pilot*."""
    pilot = mean_squares.fit(
        curves, replace(options, method=mean_squares.VARIATION, confidence=STANDARD)
    )
    records, noise = blank(len(curves), options.variables), options.own["noise"]
    usable = np.flatnonzero(pilot["flag"] & NO_ESTIMATE == 0)
    size = int(np.clip(_BATCH_SAMPLES // max(curves.length, 1), 1, _BATCH))
    for first in range(0, len(usable), size):
        rows = usable[first : first + size]
        stack = Stack(curves if len(rows) == len(curves) else curves.take(rows), noise)
        part = records[rows]
        _fit_by_scoring(stack, part, pilot[rows], options)
        _fit_on_lattice(stack, part, pilot[rows], options)
        records[rows] = part
    records["n_obs"] = pilot["n_obs"]
    records["flag"] |= pilot["flag"] & _INHERITED
    doubted = pilot["flag"] & Flag.no_power_law != 0
    # Noise explains why the pilot's scales disagree, if there is any and the residuals are white.
    misfit = doubted & ~(records["noise_std"] > 0) if noise else doubted | _disagree(records, pilot)
    raise_flag(records, Flag.no_power_law, misfit)
    return complete(records)


def _disagree(records: Array, pilot: Array) -> Array:
    """Whether two estimates that weigh the scales differently are too far apart for one law."""
    apart = np.abs(records["smoothness"] - pilot["smoothness"])
    bounded = (records["flag"] | pilot["flag"]) & Flag.too_smooth != 0
    return (apart > np.maximum(_APART, 3 * pilot["stderr"])) & ~bounded


def _order_range(stack: Stack, pilot: Array, options: Options) -> tuple[Array, Array]:
    """The order that each curve starts at, and the highest that it is long enough for."""
    orders, count = options.tested_orders, stack.count[stack.design]
    highest = np.minimum(orders[-1], (count - MIN_TERMS) // options.dilations[-1])
    # Noise drags the pilot down, so the order that it is sure of is needed either way.
    sure = np.floor(np.nan_to_num(pilot["ci_low"], nan=0.0).clip(0, orders[-1])) + 2
    return np.clip(sure, orders[0], highest), highest


def _fit_by_scoring(stack: Stack, records: Array, pilot: Array, options: Options) -> None:
    """Fill in the records of long curves with a clear signal, at the order the lattice would use.

    Complete curves without noise are left out: they share their models, so the lattice is as fast.
    """
    waiting, highest = _order_range(stack, pilot, options)
    suited = (stack.count >= _LONG) & (options.own["noise"] | stack.has_own_positions)
    waiting[~suited[stack.design]] = 0
    start, least = pilot["smoothness"].copy(), np.zeros(len(records))
    for order in options.tested_orders:
        rows, noise = np.flatnonzero(waiting == order), None
        if not len(rows):
            continue
        if options.own["noise"]:
            start[rows], noise = first_guess(stack, rows, order)
            skip = (start[rows] > order - 1 + _SURELY_ABOVE) & (order < highest[rows])
            waiting[rows[skip]], least[rows[skip]] = order + 1, order - 1
            guessed = ~skip & np.isfinite(noise)
            rows, noise = rows[guessed], noise[guessed]
        for scored in search(Likelihood(stack, order, rows), rows, start[rows], noise):
            here, part = scored.rows, records[scored.rows]
            summarise_scored(part, scored, pilot[here], options)
            part["order"], start[here] = order, part["smoothness"]
            above = (start[here] >= order - 1) & (options.derivatives is None)
            waiting[here] += above
            settled = ~above & (start[here] >= least[here])
            records[here[settled]] = part[settled]


def _fit_on_lattice(stack: Stack, records: Array, pilot: Array, options: Options) -> None:
    """Fill in the other records. Each curve's order rises until it is its derivatives plus 2."""
    orders, (waiting, highest) = options.tested_orders, _order_range(stack, pilot, options)
    waiting[np.isfinite(records["smoothness"])] = 0
    start = np.nan_to_num(pilot["smoothness"], nan=0.5)
    raise_flag(records, Flag.too_few, highest < orders[0])
    for order in orders:
        rows = np.flatnonzero(waiting == order)
        if not len(rows):
            continue
        likelihood = Likelihood(stack, order, rows)
        starved = likelihood.terms[rows] < MIN_TERMS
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
            # A model that cannot reach the curve's smoothness misfits, but its lower bound holds.
            part["flag"][at_ceiling] &= ~np.int16(Flag.no_power_law)
            records[here] = part
