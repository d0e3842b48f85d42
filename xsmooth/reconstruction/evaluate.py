"""Evaluate targets on a stack of curves, sharing weights between curves where possible."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from xsmooth.core.curves import Array, Curves, Packed, read_only
from xsmooth.reconstruction.model import NOISY_WIDTH, WIDTH, Model
from xsmooth.reconstruction.rules import Rules, apply_rules
from xsmooth.reconstruction.samples import binned, distinct
from xsmooth.reconstruction.scale import scales
from xsmooth.reconstruction.sweep import sweep

_NO_NUGGETS, _NO_VARIANCES = np.empty(0), np.empty((0, 0))


class Memo(dict[tuple[float, int], "Solution"]):
    """Rules for complete curves, kept between stacks that have the same axis and targets."""

    #: Targets and samples to keep rules for, over all models: under 300 MB.
    ROOM = 1 << 20

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()  # cheaper to work out again than to send, and dask's keys stay stable


class Targets(NamedTuple):
    """Sums of `masses` times the curve at `nodes`; see `sweep`."""

    nodes: Array
    masses: Array
    extrapolate: bool
    memo: Memo | None = None

    @classmethod
    def points(cls, places: Array, extrapolate: bool, memo: Memo | None = None) -> Targets:
        """The values at (target,) or (curve, target) places."""
        return cls(np.atleast_2d(places)[..., None], np.ones((1, 1, 1)), extrapolate, memo)

    @property
    def shared(self) -> bool:
        """Whether all curves have the same."""
        return len(self.nodes) == len(self.masses) == 1

    @property
    def is_empty(self) -> Array:
        """(1 or curve, 1 or target) whether all its masses are 0, so that it needs no curve."""
        return (self.masses == 0).all(axis=2)

    @property
    def centres(self) -> Array:
        """(1 or curve, target) the middle of each one's nodes."""
        return 0.5 * (self.nodes[..., 0] + self.nodes[..., -1])

    def take(self, rows: Array | slice) -> Targets:
        """Those of some of the curves."""
        nodes, masses = (part if len(part) == 1 else part[rows] for part in self[:2])
        return Targets(nodes, masses, self.extrapolate, self.memo if self.shared else None)


class Solution(NamedTuple):
    """One curve's targets, with the rules that gave them."""

    values: Array
    variances: Array  #: at scale 1, for point targets
    rules: Rules
    line: Array  #: the positions that the rules refer to
    nuggets: Array  #: the noise variances there, at scale 1; empty without noise


def evaluate(
    curves: Curves, model: Model, targets: Targets, stderr: bool, known: Array | None = None
) -> tuple[Array, Array]:
    """(curve, target) values and, for points and if asked, their standard errors.

    `known` holds values that need no rule, and NaN for the rest. It is filled in place.
    """
    needed = stderr or (model.noise > 0).any()
    scale = scales(distinct(curves), model) if needed else np.empty(0)
    out, variances = apply_model(curves, model, targets, scale, stderr, known)
    if stderr:
        variances = np.sqrt(np.where(variances == 0, 0, variances * scale[:, None]))
        variances[np.isnan(out)] = np.nan
    return out, variances


def apply_model(
    curves: Curves, model: Model, targets: Targets, scale: Array, stderr: bool, known: Array | None
) -> tuple[Array, Array]:
    """As `evaluate`, but with variances at scale 1. Only noisy curves need their `scale`."""
    out = np.full((len(curves), targets.nodes.shape[1]), np.nan) if known is None else known
    variances = np.where(np.isnan(out), np.nan, 0.0) if stderr else _NO_VARIANCES
    noisy = model.noise > 0
    pending = np.ones(len(curves), np.bool_)
    if known is not None:
        pending &= np.isnan(known).any(axis=1)
    if known is None and curves.shared and targets.shared and len(curves) > 1:
        _share(curves, model, targets, out, variances, pending)

    if noisy.any():  # those too short to give a scale are taken as they are
        noisy &= scale > 0
    rows = np.flatnonzero(pending & ~noisy)
    if rows.size:
        some = slice(None) if rows.size == len(curves) else rows
        part, spread = out[some], variances[some] if stderr else variances
        packed, own = distinct(curves.take(some)), model.take(some)
        _sweep(packed, _NO_NUGGETS, own, targets.take(some), part, spread, Rules.empty(0, WIDTH))
        if some is rows:
            out[rows] = part
            if stderr:
                variances[rows] = spread
    rows = np.flatnonzero(pending & noisy)
    for row, solution in one_by_one(curves, model, targets, rows, scale, out):
        if stderr:
            variances[row] = np.fmax(variances[row], solution.variances)
        out[row] = solution.values
    return out, variances


def one_by_one(
    curves: Curves,
    model: Model,
    targets: Targets,
    rows: Array,
    scale: Array,
    known: Array | None = None,
) -> Iterator[tuple[int, Solution]]:
    """Solve each of `rows` on its own, allowing for its noise."""
    if not rows.size:
        return
    packed = distinct(curves.take(rows))
    for values, line, count, row in zip(*packed[:2], packed.count, rows, strict=True):
        own = slice(row, row + 1)
        start = None if known is None else known[row]
        parts = model.take(own), targets.take(own), scale[row], start
        yield row, solve_curve(values[:count], line[:count], *parts)


def solve_curve(
    values: Array,
    line: Array,
    model: Model,
    targets: Targets,
    scale: float = np.nan,
    known: Array | None = None,
) -> Solution:
    """The rules and values for one curve's valid samples. Noise needs its `scale`."""
    size, nuggets, width = targets.nodes.shape[1], _NO_NUGGETS, WIDTH
    if model.noise[0] > 0 and scale > 0:
        if not targets.extrapolate:
            # The outer bins stand inside the samples, which set the reach.
            nodes = targets.nodes
            nodes = np.where((nodes >= line[0]) & (nodes <= line[-1]), nodes, np.nan)
            targets = Targets(nodes, targets.masses, True)
        values, line, nuggets = binned(values, line, model.nu[0], model.noise[0], scale)
        width = NOISY_WIDTH
    out, variances = np.full((2, 1, size), np.nan)
    if known is not None:
        out[0] = known
    rules = Rules.empty(size, width)
    rows = np.array([values]), np.array([line])
    packed = Packed(*rows, np.empty(0), np.array([len(line)]), np.empty(0))
    _sweep(packed, nuggets, model, targets, out, variances, rules)
    return Solution(out[0], variances[0], rules, line, nuggets)


def alike(model: Model, eligible: Array) -> Iterator[Array]:
    """The rows of each group of eligible curves that have one model and no noise."""
    rows = np.flatnonzero(eligible & (model.noise == 0))
    kinds = (model.nu - model.degree)[rows]
    for kind in np.unique(kinds):
        yield rows[kinds == kind]


def solve_complete(curves: Curves, model: Model, targets: Targets) -> Solution:
    """The rules for a curve with no sample missing from the shared axis."""
    memo, key = targets.memo, (float(model.nu[0]), int(model.degree[0]))
    if memo is not None and key in memo:
        return memo[key]
    solution = solve_curve(np.zeros(curves.length), curves.explicit_positions(), model, targets)
    if memo is not None and (len(memo) + 1) * (len(solution.values) + curves.length) <= memo.ROOM:
        memo[key] = solution
    return solution


def _share(
    curves: Curves, model: Model, targets: Targets, out: Array, variances: Array, pending: Array
) -> None:
    """Do what shared rules can, and clear `pending` for the curves that they finish."""
    values = read_only(np.asarray(curves.values, np.float64, order="C"))
    finite, valid = np.isfinite(curves.values), np.full(len(curves), curves.length)
    if not finite.all():  # counting takes several times as long
        valid = finite.sum(axis=1)
    pending &= valid > 0
    # A missing sample shifts all of Lagrange's later pieces, but only nearby kriging rules.
    for rows in alike(model, pending & ((model.degree < 2) | (valid == curves.length))):
        if len(rows) > 1 or len(curves) > 100:  # a lone curve's rules may serve the next stack
            solution = solve_complete(curves, model.take(rows[:1]), targets)
            pending[rows] = False
            apply_rules(values, rows, solution.rules, out, pending)
            if len(variances):
                variances[rows] = solution.variances


def _sweep(
    packed: Packed,
    nuggets: Array,
    model: Model,
    targets: Targets,
    out: Array,
    variances: Array,
    rules: Rules,
) -> None:
    curves = packed.values, packed.positions, packed.count, nuggets
    nodes, masses = read_only(targets.nodes), read_only(targets.masses)
    extrapolate = bool(targets.extrapolate)
    sweep(*curves, model.nu, model.degree, nodes, masses, extrapolate, out, variances, rules)
