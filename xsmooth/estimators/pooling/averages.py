"""Pool by averaging the curves' own results, each weighted by its valid samples."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

import numpy as np

from xsmooth.core.curves import Array
from xsmooth.estimators.pooling import weighted_means as means
from xsmooth.estimators.pooling.weighted_means import Likeness
from xsmooth.estimators.record import complete
from xsmooth.estimators.variation.interval import set_interval
from xsmooth.estimators.variation.sampling_error import t_quantile
from xsmooth.flags import NO_ESTIMATE, Flag
from xsmooth.options import Options, Variable

#: Curves agree too well to be independent if their spread is below this share of the least that
#: chance would leave once in a hundred times. The share allows for cautious standard errors.
_TOO_ALIKE = 0.4
_BY_MAJORITY = Flag.too_smooth, Flag.rounding, Flag.no_power_law, Flag.ties, Flag.dominated


def layout(options: Options) -> np.dtype:
    """The scores of one curve."""
    mean = means.mean_layout()
    fields: list[Any] = [
        *means.COUNTS,
        *((name, mean) for name in ("smoothness", "sound", "order")),
    ]
    for variable, _ in _with_limits(options):
        # A code has the weight of each of its values. Others have a mean, and count the curves
        # whose lower and whose upper limit is open.
        code, other = (
            [("votes", "f8", (len(variable.meanings),))],
            [("mean", mean), ("open", "f8", (2,))],
        )
        fields.append((f"extra {variable.name}", code if variable.meanings else other))
    return np.dtype(fields)


def score(records: Array, options: Options, out: Array) -> None:
    """Write the scores of the curves that have these records into `out`, which is zero."""
    used = np.isfinite(records["smoothness"])
    for name, flag in Flag.__members__.items():
        out[name] = (records["flag"] & flag != 0) & (used | bool(flag & NO_ESTIMATE))
    out["n_obs"] = weight = np.where(used, records["n_obs"], 0.0)
    nu, sound = records["smoothness"], used & (out["dominated"] == 0)
    _enter(out["smoothness"], used, weight, nu, records["stderr"])
    _enter(out["sound"], sound, weight, nu, records["stderr"])
    _enter(out["order"], used, weight, records["order"], np.zeros(len(nu)))
    for variable, limits in _with_limits(options):
        part = out[f"extra {variable.name}"]
        if variable.meanings:
            codes = np.arange(len(variable.meanings))
            part["votes"] = weight[:, None] * (records[variable.name][:, None] == codes)
            continue
        value, stderr = _to_additive(variable, records[variable.name]), np.zeros(len(nu))
        present = used & np.isfinite(value)
        if limits:
            sides = np.abs([_to_additive(variable, records[name]) - value for name in limits]).T
            closed = np.isfinite(sides)
            part["open"] = present[:, None] & ~closed
            half = np.sum(sides, axis=1, where=closed) / np.maximum(closed.sum(axis=1), 1)
            stderr = half / NormalDist().inv_cdf((1 + options.confidence) / 2)
        _enter(part["mean"], present, weight, value, stderr)


def _enter(sums: Array, chosen: Array, weight: Array, value: Array, stderr: Array) -> None:
    means.enter(sums, chosen, weight[chosen], value[chosen], stderr[chosen] ** 2)


def solve(sums: Array, likeness: Likeness, options: Options) -> Array:
    """The records for some sums of scores."""
    curves = sums["smoothness"]["curves"]
    records = means.start_records(sums, curves, curves > 0, options)
    nu = means.mean(sums["smoothness"])
    set_interval(records, nu, *_error(sums["smoothness"], likeness), options.confidence)
    records["order"] = np.nan_to_num(np.rint(means.mean(sums["order"])))
    means.flag_majority(records, sums, curves, *_BY_MAJORITY)
    means.flag_shift(records, means.mean(sums["sound"]) - nu)
    for variable, limits in _with_limits(options):
        part = sums[f"extra {variable.name}"]
        if variable.meanings:
            records[variable.name] = part["votes"].argmax(axis=1)
            continue
        # The pool has a value only where at least half of its curves have one.
        having = part["mean"]["curves"]
        value = np.where(2 * having >= curves, means.mean(part["mean"]), np.nan)
        records[variable.name] = _from_additive(variable, value)
        stderr, degrees = _error(part["mean"], likeness)
        half = stderr * t_quantile(options.confidence, degrees)
        for name, sign, open_ended in zip(limits, (-1, 1), part["open"].T, strict=False):
            side = np.where(2 * open_ended > having, np.inf, half)
            records[name] = _from_additive(variable, value + sign * side)
    return complete(records, options.sampling)


def _error(sums: Array, likeness: Likeness) -> tuple[Array, Array]:
    """The standard error of a mean, and its degrees of freedom.

    The `likeness` is that of the finest scales. Repeated scans of one sample differ there, by
    their noise, and agree at the scales that a fit with noise relies on. That shows in estimates
    that lie much closer together than their errors allow.
    """
    from scipy.special import chdtri

    spread, own = means.variances(sums)
    others = means.effective_curves(sums) - 1
    too_alike = spread < _TOO_ALIKE * own * chdtri(others, 0.99) / others
    correlation = np.maximum(likeness.correlation, np.where(too_alike, 1 - spread / own, 0))
    return means.error(sums, spread, own, likeness._replace(correlation=correlation))


def _with_limits(options: Options) -> Iterator[tuple[Variable, list[str]]]:
    """The method's own variables, each with the names of its lower and upper limit, if any."""
    for variable in options.variables:
        if not variable.limit_of:
            limits = [other.name for other in options.variables if other.limit_of == variable.name]
            yield variable, limits


def _to_additive(variable: Variable, values: Array) -> Array:
    """Lengths are averaged as logarithms, and sizes in the units of the data as squares."""
    if variable.units == "length":
        return np.log(values)
    return np.sign(values) * values**2 if variable.units == "values" else values


def _from_additive(variable: Variable, values: Array) -> Array:
    if variable.units == "length":
        return np.exp(values)
    if variable.units == "values":
        return np.sign(values) * np.sqrt(np.abs(values))
    return values if np.dtype(variable.dtype).kind == "f" else np.nan_to_num(np.rint(values))
