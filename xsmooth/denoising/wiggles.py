"""High differences of a batch, which hold little but noise, and summaries of them."""

from __future__ import annotations

import math

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array, Curves
from xsmooth.denoising.batch import MIN_SAMPLES, Batch, batches

#: The logarithm of a curve's wiggles seldom strays this far, over the root of its count. And a
#: difference of less than the second figure does not matter.
_STRAY, _ALIKE = 6.0, 0.2


def wiggle_sizes(curves: Curves, noise_std: Array | None) -> tuple[Array, Array]:
    """A robust measure of each curve's noise, to compare with others', and its count of samples.

    It is 0 for a curve that is mostly constant, and NaN for one that is too short.
    """
    sizes, count = np.empty((2, len(curves)))
    for rows, batch in batches(curves):
        if noise_std is not None:
            variances = batch.variances(noise_std[rows]) * batch.valid
            sizes[rows] = variances.sum(axis=0) / np.maximum(batch.count, 1)
        elif curves.length >= MIN_SAMPLES:
            squares = block_squares(differences(batch, 4), 6)
            sizes[rows] = quantile(squares, (batch.count - 4) // 6, 0.5)
        else:
            sizes[rows] = 0
        sizes[rows] *= batch.scale**2 * ~batch.flat
        count[rows] = batch.count
    return np.where(count < MIN_SAMPLES, np.nan, np.sqrt(sizes)), count


def clear_ratios(ratios: Array, count: Array | float) -> Array:
    """Ratios of wiggles, each from `count` samples, with 1 for those that may be chance."""
    with np.errstate(divide="ignore", invalid="ignore"):
        clear = np.abs(np.log(ratios)) > np.maximum(_STRAY / np.sqrt(count), _ALIKE)
    return np.where(clear, ratios, 1.0)


def block_squares(array: Array, size: int) -> Array:
    """(block, curve): the mean square in each whole block of `size` samples."""
    blocks = array[: len(array) // size * size].reshape(-1, size, array.shape[1])
    return np.einsum("btc,btc->bc", blocks, blocks) / size


def quantile(array: Array, count: Array, share: float) -> Array:
    """A quantile of the first `count` entries of each column. The first entry if there are none."""
    count = np.clip(count, 1, len(array))
    ordered = np.sort(np.where(np.arange(len(array))[:, None] < count, array, np.inf), axis=0)
    return ordered[(share * count).astype(int), np.arange(len(count))]


def differences(batch: Batch, order: int) -> Array:
    """Divided differences of consecutive samples, scaled so that white noise keeps its variance.

    They are 0 where they would reach into the padding.
    """
    out = np.zeros((max(len(batch.values) - order, 0), len(batch.count)))
    if batch.even:
        weights = np.array([(-1) ** (order - j) * math.comb(order, j) for j in range(order + 1)])
        _even_differences(batch.values, weights / np.linalg.norm(weights), out)
    else:
        _uneven_differences(batch.values, np.cumsum(batch.steps, axis=0), order, out)
    if batch.columns is not None:
        out *= batch.valid[order:]
    return out


@kernel
def _even_differences(values: Array, weights: Array, out: Array) -> None:
    for t in range(len(out)):
        for j in range(len(weights)):
            row, weight = values[t + j], weights[j]
            for c in range(len(row)):
                out[t, c] += weight * row[c]


@kernel
def _uneven_differences(values: Array, positions: Array, order: int, out: Array) -> None:
    curves = values.shape[1]
    product, norm = np.empty(curves), np.empty(curves)
    for t in range(len(out)):
        for c in range(curves):
            norm[c] = 0.0
        for j in range(order + 1):
            here, row = positions[t + j], values[t + j]
            for c in range(curves):
                product[c] = 1.0
            for k in range(order + 1):
                if k != j:
                    there = positions[t + k]
                    for c in range(curves):
                        product[c] *= here[c] - there[c]
            for c in range(curves):
                weight = 1 / product[c]
                out[t, c] += weight * row[c]
                norm[c] += weight * weight
        for c in range(curves):
            out[t, c] /= np.sqrt(norm[c])
