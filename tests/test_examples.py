"""The example scripts, on their sample data."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(script, result, *arguments):
    """Run a script, check that it drew a picture, and return the estimates that it wrote."""
    from matplotlib.image import imread

    runpy.run_path(str(EXAMPLES / f"{script}.py"))["main"](arguments)
    assert imread(f"output/{result}_smoothness.png").std() > 0.02
    return xr.load_dataset(f"output/{result}_smoothness.nc")


def test_climate(capsys):
    fit = run("climate_cube", "ostia_monthly_surface_temperature")
    assert (fit.smoothness.count(), fit.attrs["method"]) == (5721, "auto")
    assert "Indian Ocean: smoothness" in capsys.readouterr().out
    # El Niño makes the central Pacific smooth; with the seasons left in, the Indian Ocean is too.
    pacific, indian = (
        fit.smoothness.sel(longitude=east).median() for east in (slice(180, 240), slice(55, 95))
    )
    assert pacific > indian + 0.3


def test_large_on_simulated_and_own_files():
    fit = run("large_cube", "simulated")
    np.testing.assert_allclose(fit.smoothness.mean("lon"), np.linspace(0.2, 0.8, 30), atol=0.02)

    time = pd.date_range("2001", periods=120, freq="MS")
    seasons = np.sin(2 * np.pi * time.month / 12) + np.random.default_rng(0).normal(0, 0.1, 120)
    curve = xr.DataArray(seasons, {"time": time}, "time", "tas")
    curve.to_netcdf("mine.nc")
    fit = run("large_cube", "tas", "mine.nc", "--variable", "tas")
    assert fit.smoothness == pytest.approx(float(curve.smooth.estimate().smoothness))


def test_spectra():
    from chemotools.datasets import load_coffee

    run("spectra", "coffee")
    table = pd.read_csv("output/coffee_smoothness.csv")
    spectra, labels = load_coffee()
    direct = xr.DataArray(spectra.to_numpy()).smooth.estimate("dim_1")
    np.testing.assert_allclose(table.smoothness, direct.smoothness)
    assert list(table.origin) == list(labels["labels"])
