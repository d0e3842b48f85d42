"""`estimate`: the smoothness of every curve."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import xarray as xr

from xsmooth.api.datasets import over_variables
from xsmooth.api.hints import Detector, MethodName, Sampling
from xsmooth.api.result import to_dataset
from xsmooth.core.curves import Array, Curves
from xsmooth.estimators.pooling import Pool
from xsmooth.estimators.record import record_type
from xsmooth.estimators.table import check_options
from xsmooth.execution.blocks import is_lazy, map_arrays, map_curves, source_arrays
from xsmooth.execution.pooling import PoolDims, as_dims, check_pool, pooled
from xsmooth.execution.stream import join_short_chunks, stream
from xsmooth.execution.tiles import TILE_SAMPLES, is_dense
from xsmooth.inputs.source import Coord, Source, open_source
from xsmooth.options import Options

#: The additive methods read a tile in place, and long rows of a cube stream best from memory.
_WIDE_TILE_SAMPLES, _WIDE_TILE_CURVES = 1 << 24, 8192


def estimate(
    obj: xr.DataArray | xr.Dataset,
    dim: Hashable | None = None,
    *,
    coord: Coord | None = None,
    method: MethodName = "variation",
    derivatives: int | None = None,
    max_derivatives: int = 4,
    p: int = 2,
    confidence: float = 0.95,
    dilations: Sequence[int] | None = None,
    threshold: float | None = None,
    detector: Detector = "variation",
    noise: bool = False,
    sampling: Sampling = "point",
    bounds: Coord | None = None,
    pool: PoolDims = None,
    **own_options: object,
) -> xr.Dataset:
    """Estimate the smoothness of every curve along `dim`.

    The smoothness is the number of derivatives plus the Hölder index of the last: 0.5 for
    Brownian motion and 1.5 for its integral. Pass the curve itself, not its increments.

    Parameters
    ----------
    obj
        The curves. Missing values are skipped, and the others keep their positions. Of a
        Dataset, every numeric variable that has `dim` is used, along a new dimension `variable`.
    dim
        The dimension along the curves. May be left out for one-dimensional data.
    coord
        The positions, if not the coordinate of `dim`: a name or a DataArray. It may have more
        dimensions, to give each curve its own positions.
    method
        ``"variation"``: fast, free of units, exact on any design. ``"likelihood"``: slower, and
        close to the least possible error. ``"median"``: resists spikes. ``"kent-wood"``: a
        regression over several dilations. ``"blanke-vial"``: the two steps as published.

        .. warning:: ``"blanke-vial"`` compares a variation with a threshold, so its answer
           depends on the units of the values. Its index is biased on irregular positions.
    derivatives
        The number of derivatives, if it is known.
    max_derivatives
        The most derivatives to look for.
    p
        1 or 2: by how much the order of the differences exceeds the number of derivatives.
        1 is biased for Hölder indices above 0.75, and by trends. Not for ``"likelihood"``.
    confidence
        The level of the interval.
    dilations
        The two scales to compare, in samples, by default (1, 4). ``"kent-wood"`` takes up to 48,
        by default (1, 2, 3, 4). Not for ``"likelihood"``.
    threshold
        ``"blanke-vial"`` only: the paper's b_n, by default 1 / ln n for n + 1 points.
    detector
        ``"blanke-vial"`` only: find the derivatives by ``"variation"`` or ``"lagrange"``.
    noise
        ``"likelihood"`` only: also fit white measurement noise, and return `noise_std`.
    sampling
        ``"mean"`` if each value is an average over an interval. The smoothness is then that of
        the underlying curve, and ranges above -1. Not for ``"likelihood"`` or ``"blanke-vial"``.
    bounds
        With ``sampling="mean"``: the intervals, as CF bounds over `dim` and a dimension of size 2.
        A Dataset's own bounds are found without it. By default intervals meet at midpoints.
    pool
        Dimensions whose curves share one smoothness, each with its own amplitude, or ``...`` for
        all. The interval then comes from the spread between the curves, taken as independent.
    **own_options
        The options of an estimator that has been added to the table.

    Returns
    -------
    xarray.Dataset
        Over the other dimensions, and lazy if `obj` is: `smoothness`, `derivatives`, `holder`,
        `stderr`, `ci_low`, `ci_high`, `fractal_dimension`, `order`, `n_obs` and `flag`. A bad
        curve gets a flag, never an exception; see `decode_flags`.

    Examples
    --------
    >>> import xsmooth
    >>> curves = xsmooth.simulate.fbm(2000, smoothness=1.5, size={"curve": 50}, rng=0)
    >>> fit = curves.smooth.estimate("time")
    >>> round(float(fit.smoothness.mean()), 1), int(fit.derivatives.median())
    (1.5, 1)
    """
    options = check_options(
        method=method,
        derivatives=derivatives,
        max_derivatives=max_derivatives,
        p=p,
        confidence=confidence,
        dilations=dilations,
        threshold=threshold,
        detector=detector,
        noise=noise,
        sampling=sampling,
        **own_options,
    )
    run = partial(_estimate, options)
    if isinstance(obj, xr.Dataset):
        return over_variables(run, obj, dim, coord, pool, bounds, options.sampling == "mean")
    return run(obj, dim, coord, pool, bounds)


def open_for(
    options: Options,
    array: xr.DataArray,
    dim: Hashable | None,
    coord: Coord | None,
    pool: PoolDims,
    bounds: Any,
) -> tuple[Source, tuple[Hashable, ...], dict[str, str]]:
    """The curves to estimate from, the dimensions to pool, and attributes that record both."""
    means = options.sampling == "mean"
    if bounds is not None and not means:
        raise ValueError("bounds= is only used with sampling='mean'; add that, or leave it out")
    minimum = Pool(options).min_points if as_dims(pool) else options.min_points
    source = open_source(array, dim, coord, minimum=minimum, means=means, bounds=bounds)
    dims = check_pool(pool, source)
    attrs = {"pool": " ".join(map(str, dims))} if dims else {}
    if bounds is not None:
        attrs["interval_bounds"] = str(bounds.name or "given")
    return source, dims, attrs


def _estimate(options: Options, *arguments: Any) -> xr.Dataset:
    source, pool, attrs = open_for(options, *arguments)
    records = pooled(source, Pool(options), pool)[..., 0] if pool else _records(source, options)
    dims = [dim for dim in source.other_dims if dim not in pool]
    return to_dataset(records, dims, source.other_coords(*pool), source, options, attrs)


def _fit(options: Options, curves: Curves) -> Array:
    return options.method.fit(curves, options)


def _records(source: Source, options: Options) -> Any:
    method = options.method
    fit = partial(_fit, options)
    if not method.additive or source.reader.axis is None:
        return map_curves(fit, source, record_type(options.variables))
    (data,) = source_arrays(source)
    if is_lazy(data):
        data = join_short_chunks(data, source.reader)
        if data.numblocks[-1] > 1:
            return stream(data, source.reader, options)
    in_place = data.dtype in ("f4", "f8") and not source.reader.storage.fills
    if in_place and (is_lazy(data) or is_dense(data)):
        samples = min(_WIDE_TILE_SAMPLES, _WIDE_TILE_CURVES * source.length)
    else:
        samples = 4 * TILE_SAMPLES
    return map_arrays(
        partial(source.reader.apply, fit), [data], record_type(options.variables), samples=samples
    )
