"""The standard errors of integrals and other sums, from rehearsals."""

from __future__ import annotations

import numpy as np

from xsmooth.core.curves import Array, Packed
from xsmooth.reconstruction.evaluate import Targets, apply_model
from xsmooth.reconstruction.gaps import preceding
from xsmooth.reconstruction.quadrature import power_law_variances
from xsmooth.reconstruction.rehearsal import Rehearsal
from xsmooth.reconstruction.stretches import ORDINARY

# Intervals up to this kind, about five steps long, are within the reach of the power law.
_SHORT = 2


def rehearsed_errors(rehearsal: Rehearsal, targets: Targets, pending: Array) -> Array:
    """(curve,) the standard error of the sum of all targets.

    In short intervals the errors of an integral largely cancel, in a way that only a model can
    tell. So they are summed under the power law, at the level of the rehearsed bands. Long gaps
    are taken as independent, and trials show how far the errors within each one cancel.
    """
    centres = np.where(targets.is_empty, np.nan, targets.centres)
    points, masses = (
        Targets.points(centres, targets.extrapolate),
        np.abs(targets.masses).sum(axis=2),
    )
    bands = np.nan_to_num(rehearsal.evaluate(points, True)[1])
    kinds = rehearsal.place(points).kinds
    long = kinds > (_SHORT if targets.nodes.shape[2] > 1 else ORDINARY - 1)
    coherence = rehearsal.coherence(points, long)
    variances = gap_errors(rehearsal.plain, targets, bands * long, coherence) ** 2

    short = ~long & (kinds >= ORDINARY)
    if short.any():
        rest, model = rehearsal.rest, rehearsal.model
        modelled = apply_model(rest, model, points, np.empty(0), True, None)[1]
        seen = np.sum((masses * bands) ** 2, axis=1, where=short)
        expected = np.sum(masses**2 * modelled, axis=1, where=short)
        pending, broken = pending & (expected > 0), long.any(axis=1)
        found = power_law_variances(rest, model, targets, pending & ~broken)
        for row in np.flatnonzero(pending & broken):
            one = slice(row, row + 1)
            own = targets.take(one)
            own = Targets(own.nodes, own.masses * ~long[row, :, None], own.extrapolate)
            found[row] = power_law_variances(rest.take(one), model.take(one), own, pending[one])[0]
        variances[pending] += found[pending] * seen[pending] / expected[pending]
    return np.sqrt(variances)


def gap_errors(
    packed: Packed, targets: Targets, errors: Array, coherence: Array | float = 1.0
) -> Array:
    """(curve,) the error of the sum of targets with (curve, target) `errors`, gap by gap.

    `coherence` is the variance of the mean error over a whole gap, as a share of what it would be
    if nothing cancelled.
    """
    size, length = packed.values.shape
    left, rows = preceding(packed, targets.centres), np.arange(size)[:, None]
    low, high = (
        packed.positions[rows, k.clip(0, packed.count[:, None] - 1)] for k in (left, left + 1)
    )
    gap = (rows * (length + 1) + left + 1).ravel()
    counted = (errors != 0) & ~targets.is_empty

    def by_gap(terms: Array) -> Array:
        return np.bincount(gap, np.where(counted, terms, 0).ravel(), size * (length + 1))

    if targets.nodes.shape[2] > 1:  # less cancels in a part of a gap than in the whole
        covered = by_gap(np.ptp(targets.nodes, axis=2))[gap].reshape(left.shape)
        with np.errstate(all="ignore"):
            coherence = np.where(high > low, np.fmin(coherence * (high - low) / covered, 1), 1)
    sums = by_gap(np.abs(targets.masses).sum(axis=2) * errors * np.sqrt(coherence))
    return np.sqrt((sums.reshape(size, -1) ** 2).sum(axis=1))
