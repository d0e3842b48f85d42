"""Find each curve's order of differences, and its smoothness at that order."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from xsmooth.core.curves import Array, Curves
from xsmooth.core.roots import Root
from xsmooth.estimators.record import blank, complete, raise_flag
from xsmooth.estimators.variation.equation import Equation, equation_at
from xsmooth.estimators.variation.interval import add_interval
from xsmooth.estimators.variation.rounding import has_ties, storage_flags
from xsmooth.estimators.variation.summary import Summary, gather, mark_repeats
from xsmooth.flags import Flag
from xsmooth.options import Options

#: A root that interpolation may have moved by more than this is found again on finer nodes.
_MAX_DOUBT = 5e-4
#: Points this close, in mean steps, make weights change too fast for the usual nodes.
_CLOSE = 2e-3


def may_need_fine_nodes(curves: Curves) -> bool:
    """For a shared axis this must not depend on the values, or chunking would change results."""
    line = curves.positions
    if line is None or not curves.shared:
        return line is not None
    return len(line) > 1 and bool(np.diff(line).min() < _CLOSE * np.ptp(line) / len(line))


def settle_all(summaries: Iterable[Summary], count: int, curves: Curves, options: Options) -> Array:
    """The records of the `count` rows that `summaries` cover."""

    def records_of(summary: Summary) -> tuple[Array, Array]:
        records, doubt = settle(summary, curves, options)
        doubtful = np.flatnonzero(doubt > _MAX_DOUBT)
        # A median has kinks at any fineness.
        if doubtful.size and not options.method.robust and may_need_fine_nodes(curves):
            records[doubtful], _ = settle(summary.take(doubtful), curves, options, fine=True)
        return summary.rows, records

    return gather(map(records_of, summaries), count) if count else blank(0)


def settle(
    summary: Summary, curves: Curves, options: Options, fine: bool = False
) -> tuple[Array, Array]:
    """Records, and the doubt of their roots. Higher orders are summed only where needed.

    The order is settled by the first r whose estimate is below r - 1: it is then two more than
    the number of derivatives. `curves` only tells how the values were stored.
    """
    tally, orders = summary.tally, options.tested_orders
    records, doubt = blank(len(tally.n_obs)), np.zeros(len(tally.n_obs))
    records["flag"] = Flag.too_few

    def estimate(
        rows: Array, equation: Equation, moments: Array, levels: Array, root: Root | None
    ) -> None:
        whole = len(rows) == len(records)
        part, own = (records, tally) if whole else (records[rows], tally.take(rows))
        root = equation.solve(levels, equation.contrast) if root is None else root
        add_interval(part, equation, moments, levels, root, own, options.confidence)
        part["order"], doubt[rows] = equation.order, root.doubt
        if not whole:
            records[rows] = part

    rows = np.flatnonzero(tally.n_obs >= options.points_for(orders[0]))
    with np.errstate(all="ignore"):  # degenerate curves are computed, then discarded
        for order in orders:
            if not rows.size:
                break
            equation = equation_at(order, options, fine)
            moments = summary.moments_of(equation, rows)
            part = summary if len(rows) == len(records) else summary.take(rows)
            flags = storage_flags(equation, moments, part, curves, options)
            levels = equation.levels(moments, part.tally.n_obs)
            root = equation.solve(levels, equation.selector)
            settled = is_settled(root.nu, order, options)
            last = (order == orders[-1]) | (part.tally.n_obs < options.points_for(order + 1))
            sound = flags != Flag.degenerate
            records["flag"][rows] = flags | (sound & ~settled) * np.int16(Flag.too_smooth)
            lower = sound & settled & (options.p == 1 and options.derivatives is None)
            here = sound & (settled | last) & ~lower
            if here.any():
                pick = slice(None) if here.all() else here
                known = root.take(pick) if len(equation.fitted) == 2 else None
                estimate(rows[pick], equation, moments[pick], levels[pick], known)
            if lower.any():
                below = equation_at(order - 1, options, fine)
                moments = summary.moments_of(below, rows[lower])
                levels = below.levels(moments, part.tally.n_obs[lower])
                estimate(rows[lower], below, moments, levels, None)
            rows = rows[sound & ~settled & ~last]
    records["n_obs"] = tally.n_obs
    raise_flag(records, Flag.ties, has_ties(tally.ties, tally.n_obs))
    mark_repeats(records, summary.repeated)
    return complete(records, options.sampling), doubt


def is_settled(nu: Array, order: int, options: Options) -> Array:
    """Whether differences of this order are high enough for an estimate of `nu`."""
    if options.derivatives is None:
        return nu < order - 1
    # The user's order is trusted until the estimate runs into its ceiling.
    return nu < order - 0.05 * options.p
