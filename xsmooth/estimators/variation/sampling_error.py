"""The sampling error of log variations, for a Gaussian power law on an even grid."""

from __future__ import annotations

import functools
import math

import numpy as np

from xsmooth.core.compilation import kernel
from xsmooth.core.curves import Array, read_only
from xsmooth.core.stencil import Stencil

_NU_STEP = 0.125
#: Tables cover 1 to 2**12 windows, with this many entries for each doubling.
_PER_OCTAVE = 3
_LENGTHS = 2.0 ** (np.arange(12 * _PER_OCTAVE + 1) / _PER_OCTAVE)
_EXACT_WINDOWS = 48
QUARTILE = 0.6744897501960817
#: The density of the log of a squared normal at its median.
LOG_SQUARE_DENSITY = QUARTILE * math.exp(-(QUARTILE**2) / 2) / math.sqrt(2 * math.pi)


@functools.lru_cache(maxsize=16)
def _correlations(stencil: Stencil) -> Array:
    """(nu, dilation, dilation, lag) correlations of differences whose centres are `lag` apart.

    They come from the spectrum, since the covariance function cancels to nothing at long lags.
    """
    r = stencil.order
    size = max(256, 32 * stencil.reach)
    nu = np.clip(np.arange(stencil.lowest, r + 0.01, _NU_STEP), stencil.lowest + 0.01, r - 0.03)
    frequency = (np.arange(size) + 0.5) / size
    power = 2 * (nu[:, None] - stencil.lowest) + 1
    near, far = frequency, 1 - frequency
    aliased = sum((k + side) ** -power for k in range(3) for side in (near, far))
    aliased += sum((2.5 + side) ** (1 - power) for side in (near, far)) / (power - 1)
    if stencil.means:
        aliased *= np.sin(np.pi * frequency) ** 2
    exponent = 2 * (r - nu[:, None]) - 1  # of the cusp at 0, which the end cells average over
    aliased[:, [0, -1]] *= 2.0**exponent / (exponent + 1)
    filters = [(1 - np.exp(-2j * np.pi * frequency * d)) ** r for d in stencil.dilations]
    shifts = [np.exp(2j * np.pi * frequency * (r * d // 2)) for d in stencil.dilations]
    gains = np.array(filters) * np.array(shifts)
    spectra = aliased[:, None, None] * gains[:, None] * gains.conj()
    lags = np.arange(size // 2)
    covariance = (np.fft.ifft(spectra)[..., : size // 2] * np.exp(1j * np.pi * lags / size)).real
    deviation = np.sqrt(np.einsum("naa->na", covariance[..., 0]))
    return covariance / (deviation[:, :, None] * deviation[:, None, :])[..., None]


def _median_covariance(correlation: Array) -> Array:
    """The covariance of two squared normals' influence on the log of their median."""
    from scipy.special import owens_t

    rho = np.clip(np.abs(correlation), 0, 1 - 1e-12)
    skew = np.sqrt((1 - rho) / (1 + rho))
    both_inside = 1 - 4 * (owens_t(QUARTILE, skew) + owens_t(QUARTILE, 1 / skew))
    return (both_inside - 0.25) / LOG_SQUARE_DENSITY**2


@functools.lru_cache(maxsize=64)
def covariances(stencil: Stencil, robust: bool) -> tuple[Array, Array]:
    """(nu, length, dilation, dilation) covariances of log variations, times the length.

    The first is for a whole curve with that many windows at the largest dilation, and more at
    the others. The second is for a block of that many centres.
    """
    rho = _correlations(stencil)
    if robust:
        grid = np.sin(np.linspace(0, np.pi / 2, 257))
        terms = np.interp(np.abs(rho), grid, _median_covariance(grid))
    else:
        terms = 2 * rho**2
    terms = terms + terms.swapaxes(1, 2)  # lags of both signs
    terms[..., 0] /= 2
    lags = np.arange(terms.shape[-1])
    counts = _LENGTHS[:, None] + stencil.reach - stencil.order * np.array(stencil.dilations)
    first, second = counts[:, :, None, None], counts[:, None, :, None]
    pairs = np.clip((first + second) / 2 - lags, 0, np.minimum(first, second)) / (first * second)
    whole = np.einsum("nabl,mabl->nmab", terms, pairs) * _LENGTHS[:, None, None]
    block = np.einsum("nabl,ml->nmab", terms, np.maximum(1 - lags / _LENGTHS[:, None], 0))
    return whole, block


@functools.lru_cache(maxsize=4096)
def log_bias(stencil: Stencil, windows: int) -> Array:
    """(dilation, node) expected log variation, less the log of the expected one.

    `windows` counts those at the largest dilation. The variation is a sum of squared normals
    weighted by the eigenvalues of their correlations; past a few dozen, the bias falls as 1 / n.
    """
    rows = np.rint((stencil.nodes - stencil.lowest) / _NU_STEP).astype(int)
    out = []
    for d, dilation in enumerate(stencil.dilations):
        count = windows + stencil.reach - stencil.order * dilation
        out.append(_exact_log_bias(stencil, d, min(count, _EXACT_WINDOWS))[rows])
        out[-1] = out[-1] * min(_EXACT_WINDOWS / count, 1)
    return np.array(out)


@functools.lru_cache(maxsize=1024)
def _exact_log_bias(stencil: Stencil, d: int, count: int) -> Array:
    lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    weights = np.linalg.eigvalsh(_correlations(stencil)[:, d, d][:, lags]).clip(0) / count
    # E log Q is the integral over log s of exp(-s) - E exp(-s Q).
    step = 0.5
    s = np.exp(np.arange(-12, 30, step))
    laplace = np.exp(-0.5 * np.log1p(2 * weights[..., None] * s).sum(axis=1))
    return step * (np.exp(-s) - laplace).sum(axis=1)


def look_up(table: Array, stencil: Stencil, nu: Array, length: Array) -> Array:
    """(column, curve) values of a (nu, length, column) table made from `covariances`."""
    out = np.empty((table.shape[2], len(nu)))
    rows = (nu - stencil.lowest) / _NU_STEP
    _bilinear(read_only(table), rows, np.log2(length) * _PER_OCTAVE, out)
    return out


@kernel
def _bilinear(table: Array, rows: Array, columns: Array, out: Array) -> None:
    for k in range(len(rows)):
        y = min(rows[k], table.shape[0] - 1.000001) if rows[k] > 0 else 0.0
        x = min(columns[k], table.shape[1] - 1.000001) if columns[k] > 0 else 0.0
        i, j = int(y), int(x)
        y, x = y - i, x - j
        for m in range(len(out)):
            near = table[i, j, m] * (1 - x) + table[i, j + 1, m] * x
            far = table[i + 1, j, m] * (1 - x) + table[i + 1, j + 1, m] * x
            out[m, k] = near * (1 - y) + far * y


@functools.lru_cache(maxsize=16)
def _log_quantiles(confidence: float) -> Array:
    from scipy.special import stdtrit

    with np.errstate(divide="ignore"):
        degrees = np.minimum(1 / np.linspace(0, 1, 1025), 1e12)
    return np.log(stdtrit(degrees, (1 + confidence) / 2))


def t_quantile(confidence: float, degrees: Array) -> Array:
    """Half the width of Student's interval, from a table: SciPy takes microseconds for each."""
    table = _log_quantiles(confidence)
    place = (len(table) - 1.000001) / np.fmax(degrees, 1)
    below = place.astype(np.intp)
    return np.exp(table[below] + (place - below) * np.diff(table)[below])
