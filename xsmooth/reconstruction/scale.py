"""The scale of the power law, which turns kriging variances into the data's units."""

from __future__ import annotations

import numpy as np

from xsmooth.core.compilation import strict_kernel
from xsmooth.core.curves import Array, Packed
from xsmooth.reconstruction.model import Model, power

# A variance below this share of the terms that make it is lost to cancellation.
_RELIABLE = 1e-12
# A window with two samples this close, as a share of its span, would measure their rounding.
_COINCIDENT = 1e-5
# Differences are dilated until their mean square is this many times that of the noise.
_VISIBLE = 3.0


def scales(packed: Packed, model: Model) -> Array:
    """C in the covariance ±C |h|^(2 nu) of each curve; NaN if it is not kriged or too short."""
    out = np.full(len(packed.count), np.nan)
    _scales(packed.values, packed.positions, packed.count, model.nu, model.noise, out)
    return out


@strict_kernel
def _scales(
    values: Array, positions: Array, counts: Array, smoothness: Array, noise: Array, out: Array
) -> None:
    squares, signal = np.empty(values.shape[1]), np.empty(values.shape[1])
    for row in range(len(values)):
        n, nu, floor = counts[row], smoothness[row], noise[row] ** 2
        # One order above the drift: just under a whole nu, the lowest sees only the trend.
        order = min(int(nu) + 2, n - 1)
        if nu == 0 or order <= nu:
            continue
        curve, line, dilation = values[row, :n], positions[row], 1
        while True:
            found = _differences(curve, line, nu, order, dilation, squares, signal)
            observed = expected = 0.0
            for k in range(found):
                observed, expected = observed + squares[k], expected + signal[k]
            if observed >= _VISIBLE * floor * found or 3 * dilation * order > n:
                break
            dilation *= 2
        if found == 0:
            continue
        # Where no signal shows, assume as much as could hide in the noise.
        least = floor * np.sqrt(found) / expected
        scale = max((observed - floor * found) / expected, least)
        for _ in range(4 if floor > 0 else 1):
            total = weight = 0.0
            for k in range(found):
                share = (signal[k] / (signal[k] + floor / scale)) ** 2 if floor > 0 else 1.0
                total, weight = total + share * (squares[k] - floor) / signal[k], weight + share
            scale = max(total / weight, least)
        out[row] = scale


@strict_kernel
def _differences(
    curve: Array, line: Array, nu: float, order: int, dilation: int, squares: Array, signal: Array
) -> int:
    """Squared divided differences and their variances at scale 1, over those of unit noise."""
    places, coefficients = np.zeros(order + 1), np.zeros(order + 1)
    found, variance, norm, span, unit = 0, 0.0, 1.0, 0.0, 0.0
    for start in range(len(curve) - order * dilation):
        if line[start + order * dilation] - line[start] != span:
            span = line[start + order * dilation] - line[start]
            unit = power(span, nu)
        same = True
        for i in range(order + 1):
            place = (line[start + i * dilation] - line[start]) / span
            same, places[i] = same and place == places[i], place
        if not same:
            variance = size = norm = 0.0
            for i in range(order + 1):
                product = 1.0
                for k in range(order + 1):
                    product *= places[i] - places[k] if k != i else 1.0
                coefficients[i] = 1 / product
                norm += coefficients[i] ** 2
                for k in range(i):
                    apart = places[i] - places[k]
                    term = 2 * coefficients[i] * coefficients[k] * power(apart, nu)
                    variance += term
                    size += abs(term) if apart > _COINCIDENT else np.inf
            variance = abs(variance) if abs(variance) > _RELIABLE * size else 0.0
        if variance > 0:
            difference = 0.0
            for i in range(1, order + 1):
                difference += coefficients[i] * (curve[start + i * dilation] - curve[start])
            squares[found], signal[found] = difference**2 / norm, variance * unit / norm
            found += 1
    return found
