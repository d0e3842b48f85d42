"""Every benchmark runs on small inputs, and small studies meet their targets. None is timed."""

import importlib
import re
from pathlib import Path

import pytest

from benchmarks import filling, reconstruction_speed
from benchmarks import reconstruction as bench

FOLDER = Path(__file__).parents[1] / "benchmarks"
NAMES = sorted(path.stem for path in FOLDER.glob("*.py") if "def main(" in path.read_text("utf-8"))
CELLS = {
    "bound": "| 0.8 |",
    "likelihood": "| 0.8 |",
    "whittle": "| 0.8 |",
    "filling": "| simulated tide |",
    "reconstruction": "| even |",
    "reconstruction_speed": "| even |",
}


@pytest.mark.filterwarnings("ignore:Degrees of freedom:RuntimeWarning")  # std over land
@pytest.mark.parametrize("name", NAMES)
def test_prints_a_table_of_numbers(name, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    importlib.import_module(f"benchmarks.{name}").main(["--quick"])
    printed = capsys.readouterr().out
    assert re.search(r"^\|[-| :]+\|\n\|.*\d", printed, re.MULTILINE)
    if name in CELLS:
        assert CELLS[name] in printed
        assert "nan" not in printed


@pytest.mark.parametrize("nu", [0.2, 0.5, 1.5, 2.5])
def test_kriging_matches_the_best_fixed_rule_and_knows_its_error(nu):
    results = bench.study(nu, [("even", 200), ("random", 200)], 200, 199 * 32)
    for values, integrals in results:
        assert bench.over_best(values, "kriging") < 1.03
        assert bench.over_best(integrals, "kriging") < 1.1
        assert 92 < bench.coverage(values["kriging"], values["stderr"]) < 97
        # 200 integrals pin their coverage only to 3 points either way.
        assert 89 < bench.coverage(integrals["kriging"], integrals["stderr"]) < 99


@pytest.mark.parametrize("nu", [0.3, 1.5, 2.5])
def test_errors_fall_at_the_papers_rates(nu):
    found = bench.slopes(nu, "even", (128, 2048), 100, fineness=8)
    assert found == pytest.approx([nu, nu, nu + 0.5, nu + 0.5], abs=0.1)


@pytest.mark.parametrize("design", ["even", "random"])
def test_noise_is_allowed_for_with_a_fit_and_without(design):
    found = bench.noisy_errors(1.5, design, 5, 20)
    assert bench.rmse(found["with noise"]) < 0.75 * bench.rmse(found["linear"])
    assert bench.rmse(found["without"]) < 0.75 * bench.rmse(found["linear"])
    assert 92 < bench.coverage(found["with noise"], found["stderr"]) < 97


def test_real_files_are_filled_no_worse_than_by_lines_with_bands_that_cover(data_dir):
    for series in filling.real_series(data_dir):
        # With fewer samples, one profile can make a seventh of all the squared error.
        found = filling.trial(series, series.gaps[1], 60_000)
        assert filling.rms(found["xsmooth"]) < 1.02 * filling.rms(found["lines"]), series.name
        assert 90 < filling.covered(found) < 98, series.name


def test_era5_from_six_hourly_to_hourly(data_dir):
    assert next(filling.to_hourly(data_dir))[1] < 0.96


def test_memory_grows_linearly():
    short, long = reconstruction_speed.memory((10_000, 40_000))
    assert all(more < 1.2 * less for less, more in zip(short[1:], long[1:], strict=True))
