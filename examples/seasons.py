"""Remove the seasonal cycle from curves along time, without making them rougher."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

#: With fewer, a month's mean is mostly that month's own values.
MIN_YEARS = 3
_HARMONICS = 3


def step_in_days(time: xr.DataArray) -> float:
    """The usual distance between dates."""
    return float(np.median(np.diff(np.sort(_days(time.dropna(time.dims[0]))))))


def remove_cycle(
    array: xr.DataArray, dim: Hashable, time: xr.DataArray
) -> tuple[xr.DataArray, str]:
    """The anomalies of `array`, whose dates are `time`, and what was subtracted (or "")."""
    if time.isnull().any():
        raise ValueError(f"{time.name} has missing dates; drop them, or pass --keep-cycle")
    step, days = step_in_days(time), _days(time)
    year = float(time.dt.days_in_year.mean())
    years = (np.ptp(days) + step) / year
    if step > 300:
        return array, ""
    if step > 25:
        if years < MIN_YEARS - 0.05:
            raise ValueError(
                f"{years:.1f} years are too few to tell the seasonal cycle from the rest; that "
                f"needs {MIN_YEARS}. Pass --keep-cycle to measure the series as it is."
            )
        months = 12 * time.dt.year.values + time.dt.month.values
        subtract, what = partial(_by_month, months=months), "the mean cycle of the calendar months"
    else:
        # A mean for each day of the year would carry the weather's own roughness, and trip over
        # leap days. A few sines are smooth at the scale of days.
        periods = {"year": year} if years > 0.95 else {}
        if step < 0.75 and np.ptp(days) > 3:
            periods["day"] = 1
        if not periods:
            return array, ""
        turns = np.outer(days, [k / p for p in periods.values() for k in range(1, _HARMONICS + 1)])
        waves = np.exp(2j * np.pi * turns)
        basis = np.column_stack([np.ones_like(days), days / year, waves.real, waves.imag])
        subtract = partial(_by_harmonics, basis=basis)
        what = f"{_HARMONICS} harmonics of the {' and of the '.join(periods)}"
    anomalies = xr.apply_ufunc(
        subtract,
        array.astype(float).where(np.isfinite(array)),
        input_core_dims=[[dim]],
        output_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[float],
    )
    return anomalies, what


def _days(time: xr.DataArray) -> np.ndarray:
    return (time.values - time.values.min()).astype("m8[us]") / np.timedelta64(1, "D")


def _by_month(values: np.ndarray, months: np.ndarray) -> np.ndarray:
    """Subtract a cycle built from the mean change between one calendar month and the next.

    The usual mean of each calendar month absorbs the record's net drift as a sawtooth. That
    leaves a jump in the anomalies once a year, so a short record of a smooth curve reads far too
    rough. In the changes a drift is a constant, which is easily taken out.
    """
    calendar, slot = np.unique(months % 12, return_inverse=True)
    member = np.eye(len(calendar))[slot]
    order = np.argsort(months, kind="stable")
    before, after = order[:-1], order[1:]
    expected = (calendar - np.roll(calendar, 1) - 1) % 12 + 1
    adjacent = months[after] - months[before] == expected[slot[after]]
    before, after = before[adjacent], after[adjacent]
    change = _mean(values[..., after] - values[..., before], member[after])
    cycle = np.cumsum(change - change.mean(axis=-1, keepdims=True), axis=-1)
    # Where part of every year is missing, as under sea ice, the changes do not close the year.
    cycle = np.where(np.isnan(cycle), _mean(values, member), cycle)
    return values - cycle[..., slot]


def _mean(values: np.ndarray, member: np.ndarray) -> np.ndarray:
    """The mean of each group; NaN for a group of one, which would be fitted exactly."""
    count = np.isfinite(values) @ member
    return np.nan_to_num(values) @ member / np.where(count > 1, count, np.nan)


def _by_harmonics(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Subtract each curve's least-squares fit to its own valid samples."""
    size = basis.shape[1]
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    gram = (np.isfinite(values) @ products).reshape(*values.shape[:-1], size, size)
    # Harmonics may coincide (six-hourly data), hence the pseudo-inverse.
    inverse = np.linalg.pinv(gram, rcond=1e-10, hermitian=True)
    weights = np.einsum("...ij,...j->...i", inverse, np.nan_to_num(values) @ basis)
    return values - weights @ basis.T
