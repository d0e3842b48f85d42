"""The default method's equation with medians in place of means, which spikes do not move."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array, Curves
from xsmooth.core.stencil import block_moments
from xsmooth.estimators.variation.equation import Equation
from xsmooth.estimators.variation.groups import TERM_SAMPLES, batches, centre_terms, pack, subset
from xsmooth.estimators.variation.ragged_sums import Points, ragged_tally
from xsmooth.estimators.variation.sampling_error import LOG_SQUARE_DENSITY, QUARTILE
from xsmooth.estimators.variation.solving import solve_all
from xsmooth.estimators.variation.summary import Summary, among
from xsmooth.options import ON_REQUEST, Method, Options

#: The share of squared normals that lie within a factor e of their median.
_NEAR = math.erf(QUARTILE * math.sqrt(math.e / 2)) - math.erf(QUARTILE / math.sqrt(2 * math.e))
#: Windows of the Gaussian model added to those counted, which steadies short curves.
_PRIOR_WINDOWS = 50


def fit(curves: Curves, options: Options) -> Array:
    """One record for each curve."""
    return solve_all(summaries(curves, options), len(curves), curves, options)


def summaries(curves: Curves, options: Options) -> Iterator[Summary]:
    """Medians of squares, for each batch of curves."""
    for rows in batches(np.arange(len(curves)), curves.length, TERM_SAMPLES):
        points, _, repeated = pack(subset(curves, rows), options.dilations[-1])
        yield Summary(
            rows,
            partial(_moments, points),
            ragged_tally(points),
            repeated,
            partial(among, curves, rows),
        )


def _moments(points: Points, equation: Equation, rows: Array) -> Array:
    points = points.take(rows)
    stencil = equation.stencil
    terms = centre_terms(points, stencil)
    sums = np.zeros((len(rows), points.blocks.max() + 1, terms.shape[2] + 1, terms.shape[3]))
    reaches = stencil.order * np.array(stencil.dilations)
    _linearise(terms, points.blocks, points.sizes, reaches, sums)
    return block_moments(sums, equation.pairs)


@kernel
def _linearise(terms: Array, blocks: Array, sizes: Array, reaches: Array, out: Array) -> None:
    """Block sums of each window's influence on the median.

    They average to the median and scatter as it does, so the interval for means serves as is.
    """
    column = np.empty(terms.shape[1])
    for curve in range(len(terms)):
        for node in range(terms.shape[3]):
            density = LOG_SQUARE_DENSITY
            for d in range(len(reaches)):
                first, count = reaches[d] // 2, sizes[curve] - reaches[d]
                for k in range(count):
                    column[k] = terms[curve, first + k, d, node]
                median = np.median(column[:count])
                balance = near = 0
                for k in range(count):
                    balance += int(column[k] > median) - int(column[k] < median)
                    near += (column[k] > median / math.e) & (column[k] < median * math.e)
                if d == 0:  # heavy tails or a changing variance thin the density at the median
                    density *= (near / _NEAR + _PRIOR_WINDOWS) / (count + _PRIOR_WINDOWS)
                for k in range(count):
                    side = int(column[k] > median) - int(column[k] < median) - balance / count
                    out[curve, blocks[curve, first + k], d, node] += median * (
                        1 + side / (2 * density)
                    )


MEDIAN = Method("median", fit, ON_REQUEST, summaries=summaries, robust=True)
