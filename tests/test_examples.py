"""The example scripts, on their sample data and on files like those of their users."""

import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xsmooth import simulate

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)


def run(script, *arguments):
    """Run a script, check that it drew a picture, and return the estimates that it wrote."""
    importlib.import_module(script).main([str(argument) for argument in arguments])
    from matplotlib.image import imread

    (result,) = Path("output").glob("*_smoothness.nc")
    assert imread(result.with_suffix(".png")).std() > 0.02
    return xr.load_dataset(result)


def series(periods, freq, smoothness=0.5, calendar="standard", **size):
    time = xr.date_range("2001-04-01", periods=periods, freq=freq, calendar=calendar)
    curves = simulate.fbm(periods, smoothness=smoothness, size=size, rng=0)
    return (curves * periods**smoothness).assign_coords(time=time).rename("tas")


def anomalies(array):
    return importlib.import_module("seasons").remove_cycle(array, "time", array.time)[0]


def nu(array):
    return array.smooth.estimate("time").smoothness


# The climate cube


def test_climate_sample(capsys):
    fit = run("climate_cube")
    assert (fit.smoothness.count(), fit.attrs["sampling"]) == (5721, "point")
    assert "--sampling mean" in capsys.readouterr().out
    # El Niño makes the central Pacific smooth; with the seasons left in, the Indian Ocean is too.
    assert fit.smoothness.sel(longitude=slice(180, 240)).median() > 0.7
    assert fit.smoothness.sel(longitude=slice(55, 95)).median() < 0.4


@pytest.mark.parametrize(
    ("periods", "freq", "calendar", "days"),
    [
        (120, "MS", "standard", None),
        (120, "MS", "360_day", None),
        (80, "QS", "noleap", None),
        (1095, "D", "noleap", 365),
        (720, "D", "360_day", 360),
        (200, "7D", "standard", 365.25),
        (400, "6h", "standard", 1),
    ],
)
def test_a_cycle_leaves_no_trace(periods, freq, calendar, days):
    curves = series(periods, freq, calendar=calendar, station=50)
    curves = curves.where(np.random.default_rng(0).random(curves.shape) > 0.05)
    elapsed = (curves.time - curves.time[0]) / np.timedelta64(1, "D")
    cycle = 300 * np.sin(2 * np.pi * (elapsed / days if days else curves.time.dt.month / 12) + 1)
    assert (anomalies(curves + cycle) - anomalies(curves)).std("time").max() < 0.5
    assert nu(anomalies(curves + cycle)).mean() == pytest.approx(0.5, abs=0.06)


def test_a_short_record_is_not_roughened_by_its_climatology():
    curves = series(54, "MS", smoothness=1.3, station=500)
    usual = curves.groupby("time.month") - curves.groupby("time.month").mean()
    assert nu(usual).mean() < nu(curves).mean() - 0.2
    assert nu(anomalies(curves)).mean() == pytest.approx(float(nu(curves).mean()), abs=0.04)
    backwards = curves.isel(time=slice(None, None, -1))
    xr.testing.assert_allclose(anomalies(backwards).sortby("time"), anomalies(curves))


def test_months_missing_every_year_cost_no_other_values():
    curves = series(120, "MS", station=3)
    curves = curves.where(curves.time.dt.month > 3)
    assert (anomalies(curves).notnull() == curves.notnull()).all()


def test_stations_keep_the_flags_of_their_stored_values():
    curves = series(1100, "D", station=4).assign_coords(station=["ok", "$rain_$", "stuck", "none"])
    curves[1] = curves[1].where(curves[1] > curves[1].median(), 0)
    curves[2], curves[3] = 280.1, np.nan
    curves.to_netcdf("stations.nc")
    before = Path("stations.nc").read_bytes()
    fit = run("climate_cube", "stations.nc")
    flags = fit.smooth.decode_flags()
    assert fit.smoothness[0] == pytest.approx(0.5, abs=0.1)
    assert [bool(on) for on in (flags.ties[1], flags.degenerate[2], flags.too_few[3])] == [True] * 3
    assert fit.smoothness[2:].isnull().all()
    assert Path("stations.nc").read_bytes() == before


def test_annual_means_on_request(capsys):
    fine = simulate.fbm(4000, smoothness=0.5, size={"member": 2, "y": 4, "x": 5}, rng=0)
    time = xr.date_range("1850", periods=200, freq="YS", calendar="360_day")
    means = fine.coarsen(time=20).mean().assign_coords(time=time).rename("tas")
    means.assign_attrs(cell_methods="area: time: mean").to_netcdf("annual.nc")
    assert run("climate_cube", "annual.nc").smoothness.mean() == pytest.approx(0.7, abs=0.04)
    assert "--sampling mean" in capsys.readouterr().out
    fit = run("climate_cube", "annual.nc", "--sampling", "mean")
    assert fit.smoothness.mean() == pytest.approx(0.5, abs=0.04)


def test_an_area_mean_and_undecodable_times(capsys):
    curve = series(300, "D").assign_attrs(cell_methods="area: mean time: point")
    time = ("time", np.arange(300), {"units": "months since 1960-01-01"})
    curve.assign_coords(time=time).to_netcdf("index.nc")
    assert run("climate_cube", "index.nc").smoothness == pytest.approx(float(nu(curve)))
    printed = capsys.readouterr().out
    assert "No seasonal cycle is removed" in printed
    assert "--sampling" not in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "with --variable: tas, pr"),
        (["--variable", "sst"], "sst is not one of: tas, pr"),
        (["--variable", "tas", "--dim", "depth"], r"depth is not one of: x \(2\), time \(24\)"),
        (["--variable", "tas"], "2.0 years are too few.*--keep-cycle"),
    ],
)
def test_climate_says_what_to_pass(arguments, message):
    curves = series(24, "MS", x=2)
    xr.Dataset({"tas": curves, "pr": curves}).to_netcdf("two.nc")
    with pytest.raises(ValueError, match=message):
        run("climate_cube", "two.nc", *arguments)
    assert not Path("output").exists()


def test_real_profiles(data_dir):
    options = "--variable", "TEMP", "--dim", "N_LEVELS", "--coord", "PRES"
    fit = run("climate_cube", data_dir / "5900446_prof.nc", *options)
    assert fit.smoothness.median() == pytest.approx(1.16, abs=0.05)


def test_a_script_reports_bad_input_in_one_line():
    Path("notes.nc").write_text("not NetCDF")
    command = [sys.executable, EXAMPLES / "climate_cube.py", "notes.nc"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith("error: cannot read notes.nc as NetCDF")
    assert "Traceback" not in done.stderr


# Many files


def test_large_sample(capsys):
    fit = run("large_cube")
    np.testing.assert_allclose(fit.smoothness.mean("lon"), np.linspace(0.2, 0.8, 30), atol=0.02)
    assert "100% Completed" in capsys.readouterr().out


def test_large_own_files():
    cube = series(800, "D", y=2, x=3)
    for year, part in cube.groupby("time.year"):
        part.to_netcdf(f"tas_{year}.nc")
    np.testing.assert_allclose(run("large_cube", "tas_*.nc").smoothness, nu(cube), atol=1e-8)
    with pytest.raises(FileNotFoundError, match="no file matches pr_"):
        run("large_cube", "pr_*.nc")
    cube.isel(time=slice(9), x=[0]).to_netcdf("tas_other.nc")
    with pytest.raises(ValueError, match="do not join"):
        run("large_cube", "tas_*.nc")


def test_an_input_is_never_overwritten():
    series(100, "D").to_netcdf("tas_smoothness.nc")
    before = Path("tas_smoothness.nc").read_bytes()
    with pytest.raises(ValueError, match="is an input"):
        run("large_cube", "tas_smoothness.nc", "--output", ".")
    assert Path("tas_smoothness.nc").read_bytes() == before


# Spectra

NAMES = ["007", "Café", "$a_$", "NA"]
POSITIONS = np.arange(980, 1060, 2)
TABLE = pd.DataFrame(
    simulate.fbm(40, smoothness=0.8, size={"spectrum": 4}, rng=0).values.round(5),
    pd.Index(NAMES, name="name"),
    POSITIONS,
)
CSV = TABLE.to_csv(lineterminator="\n")
GERMAN = TABLE.rename(columns=lambda x: f"{x:,}".replace(",", ".")).to_csv(sep=";", decimal=",")


def read(content, **options):
    Path("in.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return importlib.import_module("spectra_csv").read_spectra(Path("in.csv"), **options)


def test_spectra_sample():
    from chemotools.datasets import load_coffee

    run("spectra")
    table = pd.read_csv("output/coffee_smoothness.csv")
    spectra, labels = load_coffee()
    direct = xr.DataArray(spectra.to_numpy()).smooth.estimate("dim_1")
    np.testing.assert_allclose(table.smoothness, direct.smoothness)
    assert list(table.origin) == list(labels["labels"])


def test_spectra_own_file():
    TABLE.assign(flag=["$x_$", "y"] * 2).to_csv("mine.csv", encoding="utf-16", sep="\t")
    fit = run("spectra", "mine.csv", "--band", 1050, 990)
    direct = xr.DataArray(TABLE.loc[:, 990:1050]).smooth.estimate("dim_1")
    np.testing.assert_allclose(fit.smoothness, direct.smoothness)
    table = pd.read_csv("output/mine_smoothness.csv", dtype=str, keep_default_na=False)
    assert (list(table.name), list(table.flag)) == (NAMES, ["$x_$", "y"] * 2)


def test_real_spectra(data_dir):
    fit = run("spectra", data_dir / "collagen_ftir.csv")
    assert fit.sizes["spectrum"] == 731
    assert fit.smoothness.median() == pytest.approx(1.702, abs=0.01)


SPELLINGS = {
    "bom": (CSV.encode("utf-8-sig"), {}),
    "utf-16 without a mark": (CSV.encode("utf-16-be"), {}),
    "code page": (CSV.encode("cp1252"), {"encoding": "cp1252"}),
    "cr": (CSV.replace("\n", "\r"), {}),
    "german": (GERMAN, {}),
    "french": (GERMAN.replace(";1.", ";1\u202f"), {}),
    "quoted commas": (TABLE.to_csv(decimal=","), {}),
    "title and footer": (f"Run 12, 3 May 2020\n\n{CSV}\nEnd of export\n", {}),
    "total": (CSV + "Total" + ",1" * 40, {}),
    "trailing separators": (CSV.replace("\n", ",\n"), {}),
    "units": (TABLE.add_suffix(" cm-1").to_csv(), {}),
    "prefix and a reference column": (TABLE.add_prefix("X").assign(y1=3.5).to_csv(), {}),
    "descending": (TABLE.iloc[:, ::-1].to_csv(), {}),
    "r": (TABLE.to_csv(sep=" ", index_label=False), {}),
    "columns": ("Title\n" + TABLE.T.to_csv(index_label="nm"), {"transpose": True}),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_one_table(spelling):
    content, options = SPELLINGS[spelling]
    spectra = read(content, **options).sortby("position")
    np.testing.assert_array_equal(spectra, TABLE)
    np.testing.assert_array_equal(spectra.position, POSITIONS)
    assert NAMES in [list(column.values) for column in spectra.coords.values()]


def test_missing_cells_stay_in_place():
    holes = TABLE.where(np.eye(*TABLE.shape)[:, ::-1] == 0)
    for mark in ("", "NA", "#N/A"):
        np.testing.assert_array_equal(read(holes.to_csv(na_rep=mark)), holes)


def test_a_doubtful_comma_needs_an_option():
    counts = (TABLE * 1000 + 5000).round()
    text = counts.to_csv(sep="\t", float_format="{:,.0f}".format)
    with pytest.raises(ValueError, match="--decimal"):
        read(text)
    np.testing.assert_array_equal(read(text, decimal="."), counts)
    np.testing.assert_allclose(read(text, decimal=","), counts / 1000)


FAULTS = {
    "line 3 is not utf-8.*--encoding": CSV.encode("cp1252"),
    "look like a spectrum": TABLE.to_csv(header=False),
    "line 5 has .* cells": CSV[:-40],
    "line 2: 'high' is not a number": CSV.replace(str(TABLE.iloc[0, 3]), "high"),
    "repeats the position 980": CSV.replace(",982,", ",980,"),
    "'fat', is among the positions": CSV.replace(",982,", ",fat,"),
    "no line has 16.*--transpose": TABLE.T.to_csv(),
    "'Wavelength' looks like positions": pd.concat([TABLE] * 5, ignore_index=True)
    .T.add_prefix("s")
    .to_csv(index_label="Wavelength"),
    "workbook": b"PK\x03\x04",
}


@pytest.mark.parametrize("message", FAULTS)
def test_faulty_tables_are_explained(message):
    with pytest.raises(ValueError, match=message):
        read(FAULTS[message])
