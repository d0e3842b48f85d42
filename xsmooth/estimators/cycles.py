"""Estimate from curves less their cycles, and record what was removed."""

from __future__ import annotations

import numpy as np

from xsmooth.core.curves import Array, Curves
from xsmooth.core.cycles import Cycles, by_rows, find_cycles, subtract
from xsmooth.estimators.record import blank
from xsmooth.estimators.variation import mean_squares
from xsmooth.flags import FINE_STEPS, OF_STORED_VALUES
from xsmooth.options import Options, Variable

REMOVED = (
    Variable("cycle_period", "period of the strongest cycle removed", units="length"),
    Variable("cycle_std", "standard deviation of all the cycles removed", units="values"),
)


def fit_without_cycles(curves: Curves, cycles: Cycles, options: Options) -> Array:
    """The method's records, with the variables `REMOVED` as well."""
    curves = by_rows(curves)
    found = find_cycles(curves, cycles)
    fitted = options.method.fit(subtract(curves, found), options)
    records = blank(len(curves), (*options.variables, *REMOVED))
    for name in fitted.dtype.names or ():
        records[name] = fitted[name]
    records["cycle_std"] = np.where(fitted["n_obs"] > 0, 0.0, np.nan)
    for waves in found:
        records["cycle_period"][waves.rows] = waves.strongest_period
        records["cycle_std"][waves.rows] = np.sqrt(np.sum(waves.amplitudes**2, axis=1) / 2)
    # Equal neighbours say nothing against boxes of many samples.
    if found and not (options.lengths and options.lengths[0] > FINE_STEPS):
        records["flag"] |= mean_squares.fit(curves, quickest(options))["flag"] & OF_STORED_VALUES
    return records


def quickest(options: Options) -> Options:
    """Options for a fit that is wanted only for its counts, and its flags of the stored values."""
    return Options(mean_squares.VARIATION, sampling=options.sampling)
