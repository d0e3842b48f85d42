"""Put cycles back at the targets."""

from __future__ import annotations

import numpy as np

from xsmooth.core.curves import Array
from xsmooth.core.cycles import Waves
from xsmooth.core.harmonics import waves_at
from xsmooth.reconstruction.evaluate import Targets

# Nodes at a time, so that their sines take little memory.
_BATCH = 1 << 15


def cycles_at(found: list[Waves], targets: Targets, curves: int) -> Array:
    """(curve, target) what the cycles add to each target."""
    out = np.zeros((curves, targets.nodes.shape[1]))
    for waves in found:
        if targets.shared:
            out[waves.rows] = _summed(waves, waves.coefficients, targets)
            continue
        for row, coefficients in zip(waves.rows, waves.coefficients, strict=True):
            out[row] = _summed(waves, coefficients[None], targets.take(slice(row, row + 1)))[0]
    return out


def _summed(waves: Waves, coefficients: Array, targets: Targets) -> Array:
    nodes = np.nan_to_num(targets.nodes[0] - waves.origin, posinf=0, neginf=0)
    masses = np.broadcast_to(targets.masses[0], nodes.shape)
    out, size = np.empty((len(coefficients), len(nodes))), _BATCH // nodes.shape[1]
    for start in range(0, len(nodes), size):
        part = slice(start, start + size)
        sines = waves_at(nodes[part].ravel(), waves.frequencies).reshape(*nodes[part].shape, -1)
        out[:, part] = coefficients @ np.einsum("tq,tqw->wt", masses[part], sines)
    return out
