"""Lengths along an axis, against dates counted by pandas and cftime."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xsmooth.inputs.cell_methods import is_averaged
from xsmooth.inputs.durations import read_length, time_axis

DAY = 86400
DATES = xr.DataArray(pd.date_range("2001", periods=3), name="t")


def numbers(units, **attrs):
    return xr.DataArray([0.0, 1], attrs={"units": units, **attrs})


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        ("3ms", 0.003),
        ("3m", 180),
        ("90 min", 5400),
        ("1h30m", 5400),
        ("01:30:00", 5400),
        ("PT90M", 5400),
        ("day", DAY),
        ("2W", 14 * DAY),
        ("200000D", 200_000 * DAY),
        (datetime.timedelta(hours=2), 7200),
        (pd.Timedelta(5, "ns"), 5e-9),
        (np.timedelta64(2, "D"), 2 * DAY),
        (pd.offsets.Hour(2), 7200),
        (pd.offsets.Day(2), 2 * DAY),
        (pd.offsets.Week(2), 14 * DAY),
    ],
)
def test_fixed_durations(value, seconds):
    assert read_length("x", value, DATES) == pytest.approx((seconds, seconds, 0))


@pytest.mark.parametrize(
    ("value", "months"),
    [
        *[(text, 3) for text in ("3MS", "3M", "3ME", "3 months", "QS-DEC", "P3M")],
        *[(text, 24) for text in ("2YS", "2Y", "2 Years", "2yr", "1 year 12 months")],
        ("month", 1),
        ("year", 12),
        ("decade", 120),
        (np.timedelta64(2, "Y"), 24),
        (pd.DateOffset(years=1, months=2), 14),
        (pd.offsets.MonthEnd(5), 5),
        (pd.offsets.YearBegin(2), 24),
    ],
)
def test_calendar_lengths(value, months):
    length = read_length("x", value, DATES)
    assert length.months == months
    assert length.typical == pytest.approx(months * 365.2425 / 12 * DAY)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "all_leap", "360_day", "julian"])
def test_the_longest_months_of_each_calendar(calendar):
    starts = xr.date_range("2001", periods=200, freq="MS", calendar=calendar, use_cftime=True)
    undecoded = numbers("hours since 2001-01-01", calendar=calendar)
    for months in (1, 2, 3, 7, 12, 50, 96):
        longest = (starts[months:] - starts[:-months]).max().total_seconds()
        assert read_length("x", f"{months}MS", xr.DataArray(starts)).longest == longest
        assert read_length("x", f"{months}MS", undecoded).longest == longest / 3600


@pytest.mark.parametrize(
    ("axis", "year"),
    [
        (numbers("days"), 365.2425),
        (numbers("days since 0000-01-01", calendar="noleap"), 365),
        (numbers("months since 1960-01-01", calendar="360"), 12),
        (numbers("kyr BP"), 0.001),
        (DATES.chunk(), 365.2425 * DAY),
    ],
)
def test_the_year_of_an_axis(axis, year):
    assert time_axis(axis).year == pytest.approx(year)


@pytest.mark.parametrize("units", ["m", "nm", "", "S", "Ms", "day as %Y%m%d.%f"])
def test_other_axes_are_not_time(units):
    assert time_axis(numbers(units)) is None
    assert read_length("x", 3, numbers(units)).typical == 3
    with pytest.raises(ValueError, match="x='3D' does not suit"):
        read_length("x", "3D", numbers(units))


@pytest.mark.parametrize(
    "value", [3, "3", "", "nat", "soon", "-3D", "-3MS", "0D", True, None, pd.DateOffset(month=3)]
)
def test_bad_lengths_are_named(value):
    with pytest.raises(ValueError, match=r"^gap"):
        read_length("gap", value, DATES)


@pytest.mark.parametrize(
    ("methods", "averaged"),
    [
        ("time: mean (interval: 1 hour)", True),
        ("area: t: sum", True),
        ("area: mean time: point", False),
        ("time: maximum (comment: time: mean)", False),
        ("", False),
    ],
)
def test_cell_methods(methods, averaged):
    array = xr.DataArray([1, 2, 3], {"t": DATES.values}, attrs={"cell_methods": methods})
    assert is_averaged(array, "t") is averaged
