"""One smoothness for many curves, from scores that add up over the curves.

Scores are differences of logarithms, so each curve keeps its own amplitude. Methods built on the
estimating equation pool the equation; the others pool their estimates.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from xsmooth.core.curves import Array, Curves
from xsmooth.core.roots import interpolate
from xsmooth.estimators import windows as windowed
from xsmooth.estimators.record import NOISE_STD, blank, complete, raise_flag
from xsmooth.estimators.variation.equation import Equation, equation_at
from xsmooth.estimators.variation.interval import MIN_SLOPE, flag_bend, set_interval
from xsmooth.estimators.variation.order_search import is_settled
from xsmooth.estimators.variation.rounding import has_ties, storage_flags
from xsmooth.estimators.variation.sampling_error import log_bias, look_up
from xsmooth.estimators.variation.summary import Summary, gather
from xsmooth.flags import NO_ESTIMATE, Flag
from xsmooth.options import MIN_WINDOWS, Options

_COUNTS = ("curves", "n_obs", "windows", "weight", "weight2", *Flag.__members__)
#: For a score g with weight w: the sums of w g, w^2 g and w^2 g^2, which give mean and spread.
_POWERS = 3
#: The degrees of freedom that the model's variance counts for, where there is only one curve.
_LONE_DEGREES = 5.0


@dataclass(frozen=True)
class Pool:
    """Scores curves, or their windows, and solves for the sums of those scores."""

    options: Options
    windows: windowed.Windows | None = None

    @property
    def by_equation(self) -> bool:
        """Whether the equation is pooled, rather than the estimates."""
        method = self.options.method
        return method.summaries is not None if self.windows is None else method.additive

    @property
    def min_points(self) -> int:
        """The valid points from which a curve adds something."""
        return self.options.min_points - MIN_WINDOWS + self._min_windows

    @property
    def _min_windows(self) -> int:
        # Only for means of squares is the bias of a few windows known.
        return 1 if self.options.method.additive else MIN_WINDOWS

    @functools.cached_property
    def layout(self) -> np.dtype:
        """The scores of one curve. All fields are float64, so that they add as plain arrays."""
        counts = [(name, "f8") for name in _COUNTS]
        if not self.by_equation:
            means = [(name, "f8") for name in ("model", "order", "noise")]
            return np.dtype([*counts, *means, ("score", "f8", _POWERS)])
        parts = []
        for order in self.options.needed_orders:
            nodes = len(equation_at(order, self.options).stencil.nodes)
            tables = [(name, "f8", nodes) for name in ("selector", "model")]
            spreads = [(name, "f8", (_POWERS, nodes)) for name in ("score", "bend")]
            parts.append((str(order), [*counts, *tables, *spreads]))
        return np.dtype(parts)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one curve's scores as plain numbers."""
        return (1 if self.windows is None else len(self.windows), self.layout.itemsize // 8)

    def score(self, curves: Curves) -> Array:
        """(curve, *shape) scores."""
        options, windows = self.options, self.windows
        with np.errstate(all="ignore"):
            if self.by_equation:
                if windows is None:
                    assert options.method.summaries is not None
                    summaries = options.method.summaries(curves, options)
                else:
                    summaries = windowed.summaries(curves, options, windows)
                parts = ((s.rows, self._score_equations(s, curves)) for s in summaries)
                scores = gather(parts, len(curves) * self.shape[0])
            elif windows is None:
                scores = self._score_records(options.method.fit(curves, options))
            else:
                scores = self._score_records(windowed.fit(curves, options, windows).ravel())
        return scores.view(np.float64).reshape(len(curves), *self.shape)

    def solve(self, sums: Array) -> Array:
        """The records for (..., number) sums of scores."""
        scores = np.ascontiguousarray(sums).view(self.layout).ravel()
        with np.errstate(all="ignore"):
            records = (self._solve_equations if self.by_equation else self._solve_records)(scores)
        return records.reshape(sums.shape[:-1])

    def _score_equations(self, summary: Summary, curves: Curves) -> Array:
        out = np.zeros(len(summary.rows), self.layout)
        for order in self.options.needed_orders:
            equation, part = equation_at(order, self.options), out[str(order)]
            if summary.repeated is not None:
                part["bad_coordinate"] = summary.repeated > 0
            rows = np.flatnonzero(summary.tally.n_obs >= equation.stencil.reach + self._min_windows)
            if not rows.size:
                continue
            moments, own = summary.moments_of(equation, rows), summary.take(rows)
            tally = own.tally
            flags = storage_flags(equation, moments, own, curves, self.options)
            sound = flags != Flag.degenerate
            part["degenerate"][rows] = ~sound
            rows, tally = rows[sound], tally.take(sound)
            windows = tally.n_obs - equation.stencil.reach
            bias, model, weight = _small_sample(equation, windows)
            levels = equation.levels(moments[sound], tally.n_obs) - bias
            _count(part, rows, weight, tally.n_obs)
            part["windows"][rows] = windows
            part["rounding"][rows] = flags[sound] != 0
            part["ties"][rows] = has_ties(tally.ties, tally.n_obs)
            weight = weight[:, None]
            part["model"][rows] = weight**2 * model
            part["selector"][rows] = weight * equation.residual(levels, equation.selector)
            part["score"][rows] = _powers(weight, equation.residual(levels, equation.contrast))
            part["bend"][rows] = _powers(weight, equation.residual(levels, equation.bend))
        return out

    def _solve_equations(self, scores: Array) -> Array:
        options, orders = self.options, self.options.tested_orders
        first = scores[str(orders[0])]
        waiting = first["windows"] >= MIN_WINDOWS
        records = _start(first, waiting, options)
        for order in orders:
            equation, part = equation_at(order, options), scores[str(order)]
            nu = equation.root_of(part["selector"] / part["weight"][:, None], equation.selector).nu
            settled = is_settled(nu, order, options)
            last = order == orders[-1] or scores[str(order + 1)]["windows"] < MIN_WINDOWS
            done = waiting & (settled | last)
            raise_flag(records, Flag.too_smooth, done & ~settled)
            lower = settled & (options.p == 1 and options.derivatives is None)
            for used, rows in ((order, done & ~lower), (order - 1, done & lower)):
                if rows.any():
                    records[rows] = self._solve_order(records[rows], used, scores[str(used)][rows])
            waiting &= ~done
        return complete(records, options.sampling)

    def _solve_order(self, records: Array, order: int, sums: Array) -> Array:
        equation = equation_at(order, self.options)
        nodes = equation.stencil.nodes
        weight, weight2 = sums["weight"][:, None], sums["weight2"][:, None]
        root = equation.root_of(sums["score"][:, 0] / weight, equation.contrast)
        slope = np.maximum(root.slope, MIN_SLOPE)

        def error(variance: Array) -> Array:
            return (
                np.exp(interpolate(np.log(np.maximum(variance, 1e-30)), nodes, root.nu) / 2) / slope
            )

        lone = sums["curves"] < 2
        spread = np.where(
            lone[:, None], sums["model"] / weight**2, _spread(sums["score"], weight, weight2)
        )
        set_interval(records, root.nu, error(spread), _degrees(sums), self.options.confidence)
        bend = interpolate(sums["bend"][:, 0] / weight, nodes, root.nu) / slope
        # A lone curve's bend is about twice as uncertain as its estimate.
        flag_bend(
            records,
            bend,
            error(np.where(lone[:, None], 4 * spread, _spread(sums["bend"], weight, weight2))),
        )
        records["order"], records["n_obs"] = order, sums["n_obs"]
        _flag_majority(records, sums, Flag.rounding, Flag.ties)
        return records

    def _score_records(self, records: Array) -> Array:
        out = np.zeros(len(records), self.layout)
        used = np.isfinite(records["smoothness"])
        for name, flag in Flag.__members__.items():
            out[name] = (records["flag"] & flag != 0) & (used | bool(flag & NO_ESTIMATE))
        records = records[used]
        weight = records["n_obs"].astype(float)
        _count(out, used, weight, records["n_obs"])
        out["score"][used] = _powers(weight, records["smoothness"])
        out["model"][used] = (weight * records["stderr"]) ** 2
        out["order"][used] = weight * records["order"]
        if NOISE_STD in self.options.variables:
            out["noise"][used] = weight * np.nan_to_num(records["noise_std"]) ** 2
        return out

    def _solve_records(self, sums: Array) -> Array:
        records = _start(sums, sums["curves"] > 0, self.options)
        weight = sums["weight"]
        spread = _spread(sums["score"], weight, sums["weight2"])
        variance = np.where(sums["curves"] < 2, sums["model"] / weight**2, np.maximum(spread, 0))
        nu = sums["score"][:, 0] / weight
        set_interval(records, nu, np.sqrt(variance), _degrees(sums), self.options.confidence)
        records["order"] = np.nan_to_num(np.rint(sums["order"] / weight))
        if NOISE_STD in self.options.variables:
            records["noise_std"] = np.sqrt(sums["noise"] / weight)
        _flag_majority(records, sums, Flag.too_smooth, Flag.rounding, Flag.no_power_law, Flag.ties)
        return complete(records, self.options.sampling)


def _small_sample(equation: Equation, windows: Array) -> tuple[Array, Array, Array]:
    """For each curve: the bias of its levels and the variance of its score, and its weight.

    The log of a mean of few squares is low on average. Pooling would shrink the interval but not
    that bias, so it is taken out. A median has much less, and keeps it.
    """
    stencil = equation.stencil
    distinct, inverse = np.unique(windows, return_inverse=True)
    nu, length = (grid.ravel() for grid in np.meshgrid(stencil.nodes, distinct))
    variance = look_up(equation.error_tables[0], stencil, nu, length)[0] / length
    variance = variance.reshape(len(distinct), len(stencil.nodes))
    bias = np.zeros((len(distinct), len(stencil.dilations), len(stencil.nodes)))
    if not equation.robust:
        for row, count in zip(bias, distinct, strict=True):
            row[:] = log_bias(stencil, int(count))
    return bias[inverse], variance[inverse], 1 / variance.mean(axis=1)[inverse]


def _count(scores: Array, rows: Array, weight: Array, n_obs: Array) -> None:
    scores["curves"][rows], scores["n_obs"][rows] = 1, n_obs
    scores["weight"][rows], scores["weight2"][rows] = weight, weight**2


def _powers(weight: Array, score: Array) -> Array:
    return np.stack([weight * score, weight**2 * score, (weight * score) ** 2], axis=1)


def _spread(powers: Array, weight: Array, weight2: Array) -> Array:
    """The variance of a weighted mean, from the spread of what went into it."""
    mean = powers[:, 0] / weight
    squares = powers[:, 2] - 2 * mean * powers[:, 1] + mean**2 * weight2
    return squares / (weight**2 - weight2)


def _degrees(sums: Array) -> Array:
    return np.where(sums["curves"] < 2, _LONE_DEGREES, sums["weight"] ** 2 / sums["weight2"] - 1)


def _start(sums: Array, enough: Array, options: Options) -> Array:
    """Blank records, flagged with the likeliest reason where there is not `enough`."""
    records = blank(len(sums), options.variables)
    records["n_obs"] = sums["n_obs"]
    reasons = [enough, sums["curves"] > 0, sums["degenerate"] > 0, sums["bad_coordinate"] > 0]
    records["flag"] = np.select(
        reasons, [0, Flag.too_few, Flag.degenerate, Flag.bad_coordinate], Flag.too_few
    )
    return records


def _flag_majority(records: Array, sums: Array, *flags: Flag) -> None:
    for flag in flags:
        raise_flag(records, flag, 2 * sums[str(flag.name)] > sums["curves"])
