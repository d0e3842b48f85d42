"""What a stack of curves has in common over one segment: its noise, mean and principal components.

Components count if they rise above the largest that noise alone would give. They are sought in the
smoothed stack, where that is lower. The mean and each component are then denoised as curves. What
they leave gets one roughness along the axis.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from xsmooth.core.curves import Array, Curves
from xsmooth.denoising.alone import Denoised, Wanted, denoise_alone
from xsmooth.denoising.batch import QUIETEST, Batch, batches
from xsmooth.denoising.scatter import Totals
from xsmooth.denoising.smoother import Model, disturbances
from xsmooth.denoising.stack_noise import Principal, find_stack_noise, noise_edge
from xsmooth.denoising.tuning import in_batch, shared_model

_MAX_COMPONENTS = 64
_ODD_SCORE = 3.0
#: Components must promise less than this share of the squared error that smoothing would leave.
_WORTHWHILE = 0.8
#: They are sure to, if they are fewer than this share of all.
_FEW = 0.25
#: How many curves are smoothed by themselves, to find that error.
_WITNESSES = 8
#: The share of the noise's power that a smoother passes twice, over the share that it passes once.
_PASSED_TWICE = 0.8


@dataclass(frozen=True)
class Components:
    """Arrays run over the samples that the stack has seen, in ascending position."""

    columns: Array  #: where in the segment those samples are
    positions: Array
    density: Array  #: the variance of the white noise that is to be removed
    mean: Array
    denoised: Denoised  #: the mean, and then each component, whose scores have variance 1
    rest: Model  #: of what the components leave


def scores(deviations: Array, weights: Array, shapes: Array) -> tuple[Array, Array]:
    """The (curve, component) scores of deviations from the mean, and their covariances.

    `weights` are inverse variances, which are 0 in gaps: (curve, sample), or one row for all.
    """
    normal = np.array([(shapes * row) @ shapes.T for row in weights])
    identity = np.eye(len(shapes))
    covariance = np.linalg.inv(normal + identity)
    projected = ((deviations * weights) @ shapes.T)[..., None]
    found = (covariance @ projected)[..., 0]
    # A score far out in the tail belongs to an odd curve, and is not drawn towards 0.
    odd = np.flatnonzero((np.abs(found) > _ODD_SCORE).any(axis=1))
    prior = np.where(np.abs(found[odd]) > _ODD_SCORE - 1, 0.01, 1)[..., None] * identity
    found[odd] = np.linalg.solve(normal[odd % len(normal)] + prior, projected[odd])[..., 0]
    return found, covariance


def fit_components(
    totals: Totals, columns: Array, wanted: Wanted, floor: float, most: int | None = None
) -> tuple[Array, Components | None]:
    """The variance of the noise at some `columns`, and the components if they are of any use.

    That variance is at least `floor`. With `most`, so many components are kept, of use or not.
    """
    positions, free = totals.positions[0, columns], totals.count - 1
    present = totals.seen[columns] / totals.scatter.weight
    mean = totals.scatter.mean[columns]
    root = totals.scatter.root()[:, columns] * np.sqrt(totals.count / totals.scatter.weight / free)
    floor = max(floor, 1e-12 * (root**2).sum(axis=0).mean(), (QUIETEST * np.ptp(mean)) ** 2)
    if totals.given.any():
        noise = density = np.maximum(totals.given[columns] / totals.seen[columns], floor)
        principal = Principal.of(root, density * present)
    else:
        noise, density, principal = find_stack_noise(root, positions, present, free, floor)

    stand_ins = principal.stand_ins()
    model = shared_model(Batch.of(Curves(stand_ins, positions)), density * present)
    shapes = Curves(
        np.vstack([mean, _above_noise(principal, positions, model, free)[:most]]), positions
    )
    error = np.broadcast_to(np.sqrt(density / present / free), shapes.values.shape)
    denoised = denoise_alone(shapes, Wanted(stderr=True), error, keep_lone=True)

    loadings = denoised.values[1:]
    left = stand_ins - scores(stand_ins, 1 / density[None], loadings)[0] @ loadings
    rest = shared_model(Batch.of(Curves(left, positions)), density)
    found = Components(columns, positions, density, mean, denoised, rest)
    if (
        most is None
        and len(shapes) > _FEW * len(principal.rows)
        and not _beats_smoothing(found, stand_ins)
    ):
        return noise, None
    if wanted.stderr and wanted.order:
        denoised = denoise_alone(shapes, wanted._replace(robust=False), error, keep_lone=True)
    return noise, replace(found, denoised=denoised)


def _beats_smoothing(found: Components, stand_ins: Array) -> bool:
    """Whether the components promise smaller errors than each curve could have by itself.

    They do not if the curves are independent. Errors are summed in units of the noise's variance.
    """
    shapes, variances = found.denoised
    some = Curves(shapes[0] + stand_ins[:_WITNESSES], found.positions)
    noise_std = np.broadcast_to(np.sqrt(found.density), some.values.shape)
    alone = denoise_alone(some, Wanted(stderr=True), noise_std).variance
    assert alone is not None and variances is not None
    covariance = scores(stand_ins[:1], 1 / found.density[None], shapes[1:])[1][0]
    of_scores = len(covariance) - np.trace(covariance)
    of_shapes = (variances / found.density).sum()
    of_rest = _smoothed(stand_ins[:1], found.positions, found.rest)[1]
    by_itself = (alone / found.density).sum(axis=1).mean()
    return bool(of_scores + of_shapes + of_rest < _WORTHWHILE * by_itself)


def _smoothed(rows: Array, positions: Array, model: Model) -> tuple[Array, float]:
    """The rows smoothed under one model, and the degrees of freedom that it uses on each."""
    smoothed = np.empty(rows.shape)
    for some, batch in batches(Curves(rows, positions)):
        own = in_batch(model, batch)
        scaled, variance = disturbances(batch, own)[:2]
        smoothed[some] = batch.restore(batch.values - own.noise * scaled)
    return smoothed, (1 - own.noise * variance)[:, 0].sum()


def _above_noise(principal: Principal, positions: Array, model: Model, free: int) -> Array:
    """The mixtures of the stack that are more than noise, either when smoothed or as they are."""
    rows, unit = principal.rows[: 2 * _MAX_COMPONENTS], np.sqrt(model.noise[:, 0])
    if len(rows) == 0:
        return rows
    smoothed, used = _smoothed(rows, positions, model)
    whitened = rows / unit
    edge = _PASSED_TWICE * noise_edge(used / _PASSED_TWICE, free)
    mixtures = _leading(smoothed / unit @ whitened.T, edge)

    # Smoothing hides components that are sharp and weak.
    left = (whitened - mixtures.T @ (mixtures @ whitened))[:_MAX_COMPONENTS]
    sharp = _leading(left @ left.T, noise_edge(len(positions), free)) @ left * unit
    return np.vstack([mixtures @ rows, sharp])[:_MAX_COMPONENTS]


def _leading(products: Array, edge: float) -> Array:
    """As rows, the eigenvectors whose values are above `edge`, the largest first."""
    values, vectors = np.linalg.eigh(products)
    return vectors[:, values > edge].T[::-1]
