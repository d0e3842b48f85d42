"""Every benchmark runs, on small inputs. Nothing here looks at a time."""

import importlib
import re
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "benchmarks"
NAMES = sorted(path.stem for path in FOLDER.glob("*.py") if "def main(" in path.read_text("utf-8"))


@pytest.mark.filterwarnings("ignore:Degrees of freedom:RuntimeWarning")  # std over land
@pytest.mark.parametrize("name", NAMES)
def test_prints_a_table_of_numbers(name, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    importlib.import_module(f"benchmarks.{name}").main(["--quick"])
    assert re.search(r"^\|[-| :]+\|\n\|.*\d", capsys.readouterr().out, re.MULTILINE)
