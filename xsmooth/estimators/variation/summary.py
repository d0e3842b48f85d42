"""What the methods built on the estimating equation know of some curves."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from xsmooth.core.curves import Array, Curves
from xsmooth.core.stencil import Tally
from xsmooth.estimators.variation.equation import Equation
from xsmooth.flags import Flag

#: Gives the moments of an equation for some curves, whose numbers ascend.
Moments = Callable[[Equation, Array], Array]


class Summary(NamedTuple):
    """`rows` of a stack. Where two summaries hold the same row, the later one counts."""

    rows: Array
    moments_of: Moments
    tally: Tally
    repeated: Array | None = None  #: valid points of the curves that repeat a position, else 0
    ends_of: Callable[[Array], Curves] | None = None  #: some curves, or at least their ends

    def take(self, rows: Array) -> Summary:
        """The summary of some of its curves, numbered anew."""
        moments_of, ends_of = self.moments_of, self.ends_of
        return Summary(
            self.rows[rows],
            lambda equation, inner: moments_of(equation, rows[inner]),
            self.tally.take(rows),
            None if self.repeated is None else self.repeated[rows],
            None if ends_of is None else lambda inner: ends_of(rows[inner]),
        )


def among(curves: Curves, rows: Array, chosen: Array) -> Curves:
    """The `chosen` ones among `rows` of `curves`."""
    return curves.take(rows[chosen])


def gather(parts: Iterable[tuple[Array, Array]], count: int) -> Array:
    """One array of `count` rows from (rows, values) parts that together cover them."""
    whole = None
    for rows, values in parts:
        if len(rows) == count:
            whole = values
            continue
        if whole is None:
            whole = values[:1].repeat(count, axis=0)
        whole[rows] = values
    assert whole is not None
    return whole


def mark_repeats(records: Array, repeated: Array | None) -> None:
    """Flag the curves that were set aside because they repeat a position."""
    if repeated is not None:
        bad = repeated > 0
        records["flag"][bad], records["n_obs"][bad] = Flag.bad_coordinate, repeated[bad]
