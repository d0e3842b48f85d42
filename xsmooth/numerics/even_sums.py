"""Block sums of squared finite differences, for complete curves on an even grid.

This is the path that has to keep up with memory, so there is a kernel for each memory order,
compiled for each order of difference. Indices are unsigned where Numba's check for negative
ones would stop a loop from vectorising.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import as_strided

from xsmooth.numerics.curves import Array
from xsmooth.numerics.jit import kernel, strict_kernel
from xsmooth.numerics.stencil import Stencil, Tally

_MIN_LANES = 8


def even_sums(
    values: Array, stencil: Stencil, span: range, length: int, tally: Tally | None = None
) -> Array:
    """(curve, block, dilation, 1) sums over the windows centred in `span`, in blocks of `length`.

    A curve with a missing value gets sums that mean nothing. `tally`, if given, is filled in
    during the same pass.
    """
    count, samples = values.shape
    size = values.itemsize
    across = count >= _MIN_LANES and abs(values.strides[0]) < abs(values.strides[1])
    matrix = values.T if across else values
    if matrix.strides[1] != size or matrix.strides[0] < 0:
        matrix = np.ascontiguousarray(matrix)
    # One flat view and a row pitch tell the compiler that rows are contiguous.
    pitch = matrix.strides[0] // size
    extent = (len(matrix) - 1) * pitch + matrix.shape[1]
    flat = as_strided(matrix, (extent,), (size,), writeable=False)

    blocks, dilations = -(-len(span) // length), np.array(stencil.dilations, np.int64)
    counted = count if tally is not None else 0
    n_obs, ties = np.zeros((2, counted), np.int32 if across and samples < 2**31 else np.int64)
    peak = np.zeros(counted, values.dtype)
    shape = (blocks, len(dilations), count) if across else (count, blocks, len(dilations))
    out = np.empty(shape)
    (_across if across else _along)(
        flat, pitch, samples, span.start, span.stop, length, stencil.binomials, dilations,
        out, n_obs, ties, peak,
    )  # fmt: skip
    if tally is not None:
        tally.n_obs[:], tally.ties[:], tally.peak[:] = n_obs, ties, peak
        tally.crowding[:] = len(span) // length * length**2 + (len(span) % length) ** 2
    return (out.transpose(2, 0, 1) if across else out)[..., None]


@strict_kernel
def _difference(flat: Array, at: np.uint64, step: np.uint64, binomials: tuple[float, ...]) -> float:
    first = np.float64(flat[at])
    total = binomials[0] * (flat[at + step] - first)
    for i in range(1, len(binomials)):
        total += binomials[i] * (flat[at + np.uint64(i + 1) * step] - first)
    return total


@kernel
def _across(
    flat: Array,
    pitch: int,
    samples: int,
    start: int,
    stop: int,
    length: int,
    binomials: tuple[float, ...],
    dilations: Array,
    out: Array,
    n_obs: Array,
    ties: Array,
    peak: Array,
) -> None:
    """Samples are the slow axis: each vector lane follows one curve."""
    lanes = np.uint64(out.shape[2])
    for centre in range(start, stop):
        block, offset = divmod(centre - start, length)
        for i in range(len(dilations)):
            if offset == 0:
                for j in range(lanes):
                    out[block, i, j] = 0.0
            reach = len(binomials) * dilations[i]
            first = centre - reach // 2
            if first >= 0 and first + reach < samples:
                at, step = np.uint64(first * pitch), np.uint64(dilations[i] * pitch)
                for j in range(lanes):
                    difference = _difference(flat, at + j, step, binomials)
                    out[block, i, j] += difference * difference
        at, before = np.uint64(centre * pitch), np.uint64(max(centre - 1, 0) * pitch)
        for j in range(np.uint64(len(n_obs))):
            size = abs(flat[at + j])
            n_obs[j] += size < np.inf
            ties[j] += (flat[at + j] == flat[before + j]) & (centre > 0)
            peak[j] = size if size > peak[j] else peak[j]


@kernel
def _along(
    flat: Array,
    pitch: int,
    samples: int,
    start: int,
    stop: int,
    length: int,
    binomials: tuple[float, ...],
    dilations: Array,
    out: Array,
    n_obs: Array,
    ties: Array,
    peak: Array,
) -> None:
    """Samples are the fast axis: the vector lanes share one curve."""
    for curve in range(len(out)):
        row = curve * pitch
        for block in range(out.shape[1]):
            low = start + block * length
            high = min(low + length, stop)
            for i in range(len(dilations)):
                reach = len(binomials) * dilations[i]
                first = max(low - reach // 2, 0)
                windows = min(high - reach // 2, samples - reach) - first
                at, step = np.uint64(row + first), np.uint64(dilations[i])
                total = 0.0
                for j in range(np.uint64(max(windows, 0))):
                    difference = _difference(flat, at + j, step, binomials)
                    total += difference * difference
                out[curve, block, i] = total
        if len(n_obs):
            valid = equal = 0
            largest = peak[curve]
            for j in range(np.uint64(row + start), np.uint64(row + stop)):
                size = abs(flat[j])
                valid += size < np.inf
                largest = size if size > largest else largest
            for j in range(np.uint64(row + max(start, 1)), np.uint64(row + stop)):
                equal += flat[j] == flat[j - np.uint64(1)]
            n_obs[curve], ties[curve], peak[curve] = valid, equal, largest
