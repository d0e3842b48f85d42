"""The standard error of a root of the estimating equation, its interval, and its checks."""

from __future__ import annotations

import numpy as np

from xsmooth.core.curves import Array
from xsmooth.core.roots import Root, interpolate
from xsmooth.core.stencil import Tally
from xsmooth.estimators.record import raise_flag
from xsmooth.estimators.variation.equation import Equation
from xsmooth.estimators.variation.sampling_error import look_up, t_quantile
from xsmooth.flags import Flag

#: How many blocks' worth of evidence the Gaussian model counts for.
_MODEL_BLOCKS = 5.0
_BEND_LIMIT = 0.25
_BEND_ERRORS = 3.0
#: An equation this flat says little; a flatter one is an accident of few points.
MIN_SLOPE = 0.2


def add_interval(
    records: Array,
    equation: Equation,
    moments: Array,
    levels: Array,
    root: Root,
    tally: Tally,
    confidence: float,
) -> None:
    """Write the estimate, its interval and `no_power_law` into `records`.

    The variance is the Gaussian model's, times an inflation that the spread between blocks
    measures. With few blocks the inflation is pulled towards what the model expects of a curve
    whose variance is as concentrated as this one's.
    """
    stencil, nu = equation.stencil, root.nu
    nodes, count = stencil.nodes, len(stencil.dilations)
    sums, products, contrast = moments[:, :count], moments[:, count:], equation.contrast
    shares = [products[:, k] / sums[:, a] / sums[:, b] for k, (a, b) in enumerate(equation.pairs)]
    spread = sum(
        (1 + (a != b)) * contrast[a] * contrast[b] * share
        for (a, b), share in zip(equation.pairs, shares, strict=True)
    )
    spread, concentration = (_at(table, nodes, nu) for table in (spread, shares[0]))

    whole, block = equation.error_tables
    windows = tally.n_obs - stencil.reach
    length = tally.crowding / tally.n_obs
    model, bend_model = look_up(whole, stencil, nu, windows) / windows
    in_block, finest = look_up(block, stencil, nu, length)
    expected_spread = in_block / (windows + stencil.reach / 2)
    expected_concentration = (length + finest) / (tally.n_obs + finest)

    degrees = np.maximum(1 / concentration - 1, 0)
    prior = np.maximum(concentration / expected_concentration, 1)
    inflation = (spread / concentration / expected_spread + _MODEL_BLOCKS * prior) / (
        degrees + _MODEL_BLOCKS
    )
    # Products overflow or vanish for values beyond 1e+-75, which leaves the model alone.
    lost = ~np.isfinite(inflation) | (products[:, 0, 0] < 1e-290)
    inflation[lost], degrees[lost] = 1.0, 0.0
    slope = np.maximum(root.slope, MIN_SLOPE)
    set_interval(
        records, nu, np.sqrt(model * inflation) / slope, degrees + _MODEL_BLOCKS, confidence
    )
    flag_bend(
        records, equation.bend_at(levels, nu) / slope, np.sqrt(bend_model * inflation) / slope
    )


def _at(table: Array, nodes: Array, nu: Array) -> Array:
    """A positive (curve, node) table at `nu`. Its logarithm is the smoother."""
    if table.shape[1] == 1:
        return np.maximum(table[:, 0], 1e-14)
    return np.exp(interpolate(np.log(np.maximum(table, 1e-14)), nodes, nu))


def set_interval(
    records: Array, nu: Array, stderr: Array, degrees: Array, confidence: float
) -> None:
    """Write an estimate with Student's interval."""
    half = stderr * t_quantile(confidence, degrees)
    records["smoothness"], records["stderr"] = nu, stderr
    records["ci_low"], records["ci_high"] = nu - half, nu + half


def flag_bend(records: Array, bend: Array, stderr: Array) -> None:
    """Flag curves whose fine and coarse slopes differ by much, and by more than chance."""
    limit = np.maximum(_BEND_LIMIT, _BEND_ERRORS * stderr)
    raise_flag(records, Flag.no_power_law, np.abs(bend) > limit)
