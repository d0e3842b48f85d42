"""Units that results carry are true, and UDUNITS reads them as they are meant."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

DAYS = pd.date_range("2001", periods=30)
RAMP = xr.DataArray(np.arange(30.0), {"time": DAYS}, name="v", attrs={"units": "m/s"})


@pytest.mark.parametrize("unit", ["W", "D", "h", "m", "s", "ms", "us", "ns"])
def test_udunits_reads_slopes_and_lags_as_meant(unit):
    Unit = pytest.importorskip("cf_units").Unit
    slope = RAMP.smooth.divided_differences(order=1, datetime_unit=unit)
    assert Unit(slope.units).convert(float(slope[0]), "m s-1 day-1") == pytest.approx(1)
    lag = RAMP.smooth.variations(orders=1, dilations=2, datetime_unit=unit).lag
    assert Unit(lag.units).convert(lag.item(), "day") == pytest.approx(2)


@pytest.mark.parametrize("units", ["days since 2000-01-01", "months since 1960-01", "hours"])
def test_lengths_along_undecoded_times_reopen_unchanged(units, tmp_path):
    ramp = RAMP.assign_coords(time=("time", np.arange(30.0), {"units": units}))
    for result in (ramp.smooth.variations(), ramp.smooth.divided_differences(order=2)):
        result = result.drop_vars("time", errors="ignore")
        result.to_netcdf(tmp_path / "a.nc")
        xr.testing.assert_identical(xr.load_dataarray(tmp_path / "a.nc"), result)
        assert "since" not in str(result.attrs)


def test_packing_that_was_not_undone():
    x = xr.Variable("x", np.arange(30), {"scale_factor": 0.5, "add_offset": 400, "units": "nm"})
    packed = xr.DataArray(7 * np.arange(30), {"x": x}, attrs={"scale_factor": 0.1, "units": "K"})
    decoded = xr.decode_cf(packed.to_dataset(name="v")).v
    slope = packed.smooth.divided_differences(order=1)
    np.testing.assert_allclose(slope, 1.4)
    assert "scale_factor" not in slope.attrs
    xr.testing.assert_allclose(packed.smooth.variations("x"), decoded.smooth.variations("x"))


def test_pint_quantities_are_refused_by_name():
    pint = pytest.importorskip("pint")
    quantity = RAMP.copy(data=pint.Quantity(RAMP.values, "m"))
    with pytest.raises(TypeError, match="dequantify"):
        quantity.smooth.estimate()
    with pytest.raises(TypeError, match="dequantify"):
        RAMP.smooth.estimate(coord=quantity)
