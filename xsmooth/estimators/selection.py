"""Find each curve's order of differences, and its smoothness at that order."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from xsmooth.estimators.equation import Equation, Root, equation_at
from xsmooth.estimators.interval import add_interval, has_ties, storage_flags
from xsmooth.estimators.record import blank, complete, raise_flag
from xsmooth.estimators.summary import Moments, Summary, gather, mark_repeats
from xsmooth.flags import Flag
from xsmooth.numerics.curves import Array, Curves
from xsmooth.numerics.stencil import Tally
from xsmooth.options import Options


def settle_all(summaries: Iterable[Summary], count: int, curves: Curves, options: Options) -> Array:
    """The records of the `count` rows that `summaries` cover."""

    def records_of(summary: Summary) -> tuple[Array, Array]:
        records = settle(summary.moments_of, summary.tally, curves, options)
        mark_repeats(records, summary.repeated)
        return summary.rows, records

    return gather(map(records_of, summaries), count) if count else blank(0)


def settle(moments_of: Moments, tally: Tally, curves: Curves, options: Options) -> Array:
    """The records of curves, asking for higher orders only for those that need them.

    The order is settled by the first r whose estimate is below r - 1: it is then two more than
    the number of derivatives. `curves` only tells how the values were stored.
    """
    records = blank(len(tally.n_obs))
    orders = options.tested_orders
    rows = np.flatnonzero(tally.n_obs >= options.points_for(orders[0]))
    records["flag"] = Flag.too_few
    with np.errstate(all="ignore"):  # degenerate curves are computed, then discarded
        for order in orders:
            if not rows.size:
                break
            equation = equation_at(order, options)
            moments = moments_of(equation, rows)
            part = tally if len(rows) == len(records) else tally.take(rows)
            flags = storage_flags(equation, moments, part, curves)
            levels = equation.levels(moments, part.n_obs)
            root = equation.solve(levels, equation.selector)
            settled = is_settled(root.nu, order, options)
            last = (order == orders[-1]) | (part.n_obs < options.points_for(order + 1))
            sound = flags != Flag.degenerate
            records["flag"][rows] = flags | (sound & ~settled) * np.int16(Flag.too_smooth)
            lower = settled & (options.p == 1 and options.derivatives is None)
            here = sound & (settled | last) & ~lower
            if here.any():
                pick = slice(None) if here.all() else here
                known = Root(root.nu[pick], root.slope[pick]) if len(equation.fitted) == 2 else None
                estimate_at(records, rows[pick], equation, moments[pick], tally, options, known)
            if (sound & lower).any():
                below, chosen = equation_at(order - 1, options), rows[sound & lower]
                estimate_at(records, chosen, below, moments_of(below, chosen), tally, options)
            rows = rows[sound & ~settled & ~last]
    records["n_obs"] = tally.n_obs
    raise_flag(records, Flag.ties, has_ties(tally.ties, tally.n_obs))
    return complete(records, options.sampling)


def is_settled(nu: Array, order: int, options: Options) -> Array:
    """Whether differences of this order are high enough for an estimate of `nu`."""
    if options.derivatives is None:
        return nu < order - 1
    # The user's order is trusted until the estimate runs into its ceiling.
    return nu < order - 0.05 * options.p


def estimate_at(
    records: Array,
    rows: Array,
    equation: Equation,
    moments: Array,
    tally: Tally,
    options: Options,
    root: Root | None = None,
) -> None:
    """Fill in `records[rows]` from their moments, and their root if it is known."""
    whole = len(rows) == len(records)
    part, tally = (records, tally) if whole else (records[rows], tally.take(rows))
    levels = equation.levels(moments, tally.n_obs)
    if root is None:
        root = equation.solve(levels, equation.contrast)
    add_interval(part, equation, moments, levels, root, tally, options.confidence)
    part["order"] = equation.order
    if not whole:
        records[rows] = part
