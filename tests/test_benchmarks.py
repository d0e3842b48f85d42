"""Every benchmark runs, on small inputs. Nothing here looks at a time."""

import importlib
import re
from pathlib import Path

import pytest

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
