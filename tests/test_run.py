"""run.py, with the environment of the tests standing in for one that it sets up."""

import importlib.util
import shutil
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def load(folder):
    spec = importlib.util.spec_from_file_location("run", folder / "run.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_it_runs_its_own_checkout(tmp_path, monkeypatch, capfd):
    """Not the one that is installed, nor the one that is the current folder."""
    shutil.copy(ROOT / "run.py", tmp_path)
    (tmp_path / "xsmooth").mkdir()
    (tmp_path / "xsmooth" / "__init__.py").touch()
    (tmp_path / "xsmooth" / "__main__.py").write_text("import sys; print('own', *sys.argv[1:])")
    run = load(tmp_path)
    monkeypatch.setattr(run, "prepare", lambda *_, **__: sys.executable)
    monkeypatch.chdir(ROOT)
    assert run.main(["climate", "--help"]) == 0
    assert capfd.readouterr().out.strip() == "own climate --help"


def test_every_dependency_has_a_lower_bound_to_test():
    pins = load(ROOT).lower_bounds()
    assert all(pin.count("==") == 1 for pin in pins)
    assert {"numpy", "xarray", "matplotlib"} <= {pin.partition("==")[0] for pin in pins}
