"""The default method, and Kent and Wood's regression, which only weighs the dilations otherwise."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from xsmooth.core.curves import Array, Curves
from xsmooth.estimators.variation.equation import Equation, equation_at
from xsmooth.estimators.variation.groups import Stack, groups, moments_of_rows
from xsmooth.estimators.variation.solving import solve_all
from xsmooth.estimators.variation.summary import Summary, among
from xsmooth.options import ON_REQUEST, Method, Options


def fit(curves: Curves, options: Options) -> Array:
    """One record for each curve."""
    return solve_all(summaries(curves, options), len(curves), curves, options)


def summaries(curves: Curves, options: Options) -> Iterator[Summary]:
    """Sums of squares, for each group of like curves."""
    for group in groups(curves, equation_at(options.tested_orders[0], options).stencil):
        moments_of, ends_of = partial(_moments, group.stack), partial(among, curves, group.rows)
        yield Summary(group.rows, moments_of, group.tally, group.repeated, ends_of)


def _moments(stack: Stack, equation: Equation, rows: Array) -> Array:
    return moments_of_rows(stack, equation.stencil, equation.pairs, rows)


VARIATION = Method("variation", fit, ON_REQUEST, summaries=summaries, additive=True)
KENT_WOOD = replace(VARIATION, name="kent-wood", dilations=(1, 2, 3, 4), regression=True)
