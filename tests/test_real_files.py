"""Values that a separate implementation found in real files."""

import iris_sample_data
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests import reference
from tests.samples import assert_same


def near(value, tolerance=0.01):
    return pytest.approx(value, abs=tolerance)


def spectra(path, **options):
    return xr.DataArray(pd.read_csv(path, index_col=0, **options), dims=("sample", "wavelength"))


@pytest.mark.parametrize(
    ("name", "options", "median"),
    [
        ("biscuit_nir.csv", {"nrows": 40}, 1.844),
        ("gasoline_nir.csv", {}, 1.213),
        ("collagen_ftir.csv", {"skiprows": [1, 2]}, 1.702),
    ],
)
def test_spectra(data_dir, name, options, median):
    fit = spectra(data_dir / name, **options).smooth.estimate("wavelength")
    assert fit.smoothness.median() == near(median)


def test_biscuits_in_other_units(data_dir):
    nm = spectra(data_dir / "biscuit_nir.csv")
    percent = (100 * nm).assign_coords(wavelength=np.linspace(0, 1, 700))
    assert_same(percent.smooth.estimate("wavelength"), nm.smooth.estimate("wavelength"))


def test_daily_model_output_in_other_units(data_dir):
    kelvin = xr.load_dataset(data_dir / "tas.sresb1.giss_model_e_r.run1.atm.da.nc").tas
    fit = kelvin.smooth.estimate("time")
    assert fit.smoothness.median() == near(0.597)
    nanoseconds = 86_400_000_000_000 * np.arange(kelvin.sizes["time"])
    fahrenheit = (1.8 * kelvin.astype(float) - 459.67).assign_coords(time=nanoseconds)
    assert_same(fahrenheit.smooth.estimate("time"), fit)


def test_stations(data_dir):
    stations = xr.load_dataset(data_dir / "ahccd_1950-2013.nc")
    fit = stations.smooth.estimate("time")
    assert fit.smoothness.sel(variable="tasmax").values == near([0.344, 0.418, 0.357])
    assert fit.smooth.decode_flags().ties.sel(variable="pr").all()
    assert_same(stations.chunk(time=365).smooth.estimate("time"), fit)


@pytest.mark.parametrize("decoded", [True, False])
def test_storm(data_dir, decoded):
    storm = xr.load_dataset(data_dir / "Tstorm.cdf", mask_and_scale=decoded).t
    fit = storm.smooth.estimate("timestep")
    too_few = fit.smooth.decode_flags().too_few
    assert too_few.sum() == 224
    assert (np.isfinite(fit.smoothness) == ~too_few).all()


def test_packed_reanalysis_either_way_up(data_dir):
    path = data_dir / "era5_1995-07-14T12.nc"
    t2m = xr.load_dataset(path).t2m
    fit = t2m.smooth.estimate("latitude")
    assert_same(t2m.sortby("latitude").smooth.estimate("latitude"), fit)
    assert_same(
        xr.load_dataset(path, mask_and_scale=False).t2m.smooth.estimate("latitude"), fit, 1e-3
    )


def test_argo(data_dir):
    argo = xr.load_dataset(data_dir / "5900446_prof.nc")
    fit = argo.TEMP.smooth.estimate("N_LEVELS", coord=argo.PRES)
    assert fit.smoothness.median() == near(1.16, 0.05)
    for i in range(0, 215, 30):
        expected, _ = reference.estimate(argo.PRES.values[i].astype(float), argo.TEMP.values[i])
        assert fit.smoothness[i] == near(expected, 1e-3)


def test_ice_core(data_dir):
    core = pd.read_csv(data_dir / "edc3deuttemp2007.csv", index_col="Age").Deuterium.to_xarray()
    smoothness = core.smooth.estimate().smoothness
    assert smoothness == near(0.096)
    assert smoothness == near(reference.estimate(core.Age.values, core.values)[0], 1e-3)


def test_nile(data_dir):
    nile = pd.read_csv(data_dir / "nile_minima.csv", index_col="year").level.to_xarray()
    assert nile.smooth.estimate().smoothness == near(0.168)
    assert nile.cumsum().smooth.estimate().smoothness == near(0.803)
    assert nile.smooth.estimate(sampling="mean").smoothness + 1 == near(0.80, 0.05)


@pytest.mark.parametrize(
    ("name", "variable", "median"),
    [
        ("ostia_monthly.nc", "surface_temperature", 0.831),
        ("A1B_north_america.nc", "air_temperature", 0.081),
    ],
)
def test_installable_cubes(name, variable, median):
    cube = xr.load_dataset(f"{iris_sample_data.path}/{name}", decode_timedelta=False)[variable]
    assert cube.smooth.estimate("time").smoothness.median() == near(median)
