"""The noise of a stack, from the sums of products of its curves.

A `root` is a few rows whose sums of products are the stack's covariance, on `free` degrees of
freedom. `present` is the share of curves that have each sample: filled samples carry no noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from xsmooth.core.curves import Array, Curves
from xsmooth.denoising.batch import Batch
from xsmooth.denoising.models import CORRELATED
from xsmooth.denoising.tuning import find_noise
from xsmooth.denoising.wiggles import differences

#: How many mixtures of the curves stand in for the whole stack.
_STAND_INS = 16
#: The noise's course comes from differences of this order. Neighbouring ones overlap, so that each
#: is worth this share of an independent value.
_ORDER, _WORTH = 4, 0.38
_SQUARED_WEIGHTS = np.array([1, 16, 36, 16, 1]) / 70
#: A loud stretch of fewer samples than this may be sharp features, so it is not removed.
_NARROWEST_BAND = 17
#: At most this many components are set aside before the noise's spectrum is fitted.
_LARGEST = 6
#: If this share of all components is above the finest wiggles, those may be the curves' own.
_SATURATED = 0.7
#: Correlated noise would lift more than this share.
_FEW = 0.2


class Principal(NamedTuple):
    """A root in principal components of the stack over its noise, the largest first."""

    rows: Array  #: in the curves' own units
    sizes: Array  #: their variances, over the noise's
    unit: Array  #: the noise's standard deviation

    @classmethod
    def of(cls, root: Array, variance: Array) -> Principal:
        """Rotate a root, whose noise has this variance at each sample."""
        whitened = root / np.sqrt(variance)
        sizes, mixtures = np.linalg.eigh(whitened @ whitened.T)
        kept = np.flatnonzero(sizes > 1e-13 * sizes.max(initial=0))[::-1]
        return cls(mixtures[:, kept].T @ root, sizes[kept], np.sqrt(variance))

    def stand_ins(self) -> Array:
        """A few curves that vary about 0 as the stack's do about their mean.

        They depend on the covariance alone, and so not on the order or the blocks of the curves.
        """
        rank, length = self.rows.shape
        if rank == 0:
            return np.zeros((1, length))
        probes = np.random.default_rng(0).normal(size=(min(rank, _STAND_INS), length))
        mixtures = probes / self.unit @ self.rows.T / np.sqrt(self.sizes)
        left, _, right = np.linalg.svd(mixtures, full_matrices=False)
        return np.sqrt(rank) * left @ right @ self.rows


def noise_edge(length: float, free: int) -> float:
    """The largest variance of a principal component that white noise of variance 1 would give."""
    return float((1 + np.sqrt(length / free)) ** 2 * (1 + 2 * (free * length) ** (-1 / 3)))


def find_stack_noise(
    root: Array, positions: Array, present: Array, free: int, floor: float
) -> tuple[Array, Array, Principal]:
    """The noise's variance, that of the white noise to remove in its place, and the components."""
    from scipy import ndimage

    course = np.maximum(_course(root, positions, present, free), floor)
    principal = Principal.of(root, course * present)
    # Sharp features that the curves share have passed for noise so far.
    above = principal.sizes > noise_edge(len(positions), free)
    strong = min(above.sum(), len(above) // 2)
    weak = principal.rows[strong:] * np.sqrt(free / (free - strong))
    course = np.clip(_course(weak, positions, present, free - strong), floor, course)
    edges = np.pad(course, _NARROWEST_BAND, constant_values=floor)
    broad = ndimage.grey_opening(edges, _NARROWEST_BAND)[_NARROWEST_BAND:-_NARROWEST_BAND]
    if len(positions) < 2 * _NARROWEST_BAND:
        broad = np.full(len(positions), np.median(course))

    if above.sum() < _FEW * len(above):
        return course, broad, principal  # what so few components leave is white noise

    # Without its largest components, a stack of similar curves shows its noise plainly.
    largest = min(strong // 2, _LARGEST)
    rows = principal.rows[largest:] * np.sqrt(free / (free - largest))
    stand_ins = Principal(rows, principal.sizes[largest:], principal.unit).stand_ins()
    batch = Batch.of(Curves(stand_ins, positions))
    fine = (broad * present)[:, None] / batch.scale**2
    found = find_noise(batch, fine, alike=True)
    if above.sum() < _SATURATED * len(above) and np.median(found.split.kind) != CORRELATED:
        return course, broad, principal  # what few components leave is the noise itself
    size = np.median(found.variance[0] / fine[0])
    density = np.median(found.model.noise[0] / fine[0])
    return course * size, broad * max(density, 1e-4), principal


def _course(root: Array, positions: Array, present: Array, free: int) -> Array:
    """The variance of the finest wiggles at each sample, averaged as widely as the data allow."""
    from scipy import ndimage, special

    if len(root) == 0:
        return np.zeros(len(positions))
    batch = Batch.of(Curves(root, positions))
    share = np.convolve(present, _SQUARED_WEIGHTS, "valid")
    energy = differences(batch, _ORDER) ** 2 @ batch.scale**2 / share
    half = np.maximum(free * share, 1) / 2  # of the degrees of freedom
    logs = np.log(np.maximum(energy, 1e-24 * energy.max() + 1e-300))
    logs += np.log(half) - special.digamma(half)
    spread = special.polygamma(1, half)
    course = np.full(len(logs), np.median(logs))
    for width in (129, 65, 33, 17, 9, 5, 3, 1):  # a narrower mean counts where it clearly differs
        local = ndimage.uniform_filter1d(logs, width)
        chance = ndimage.uniform_filter1d(spread, width) / (1 + _WORTH * (width - 1))
        course += (local - course) * np.clip((local - course) ** 2 / chance / 7 - 0.7, 0, 1)
    return np.pad(np.exp(course), _ORDER // 2, mode="edge")
