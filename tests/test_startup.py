"""Importing and compiling, each in a fresh interpreter."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import xsmooth

FIRST_CALL = """
import sys, numpy as np, xarray as xr, xsmooth
walk = np.random.default_rng(0).integers(-99, 100, 500).cumsum().astype(sys.argv[1])
print(xsmooth.__file__, f"{xr.DataArray(walk, dims='t').smooth.estimate().smoothness:.9f}")
"""


def start(code, *arguments, **options):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options)


def output(process):
    text, _ = process.communicate(timeout=300)
    assert process.returncode == 0
    return text.split()


def test_import_leaves_the_heavy_packages_alone():
    code = (
        "import sys, xarray; old = set(sys.modules); import xsmooth; print(*set(sys.modules) - old)"
    )
    added = {name.partition(".")[0] for name in output(start(code))}
    assert "xsmooth" in added
    assert not added & {"numba", "scipy", "dask", "matplotlib"}


def test_eight_processes_share_a_cold_cache(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_NUM_THREADS": "1"}
    processes = [start(FIRST_CALL, kind, env=environment) for kind in ("f4", "f8") * 4]
    (answer,) = {output(process)[1] for process in processes}
    assert float(answer) == pytest.approx(0.5, abs=0.15)
    files = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}
    modules = {path.name.partition(".")[0] for path in files}
    assert "even_sums" in modules
    assert modules.isdisjoint({"ragged_sums", "weights", "kalman"})  # only what the call needs
    for kind in ("f4", "f8"):
        assert output(start(FIRST_CALL, kind, env=environment))[1] == answer
    assert files == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}


def test_nowhere_to_write(tmp_path):
    # Permissions do not stop root, but a file where a folder should be stops everyone.
    package = tmp_path / "xsmooth"
    shutil.copytree(
        Path(xsmooth.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    for module in list(package.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()
    home = tmp_path / "home"
    home.touch()
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(home), "XDG_CACHE_HOME": str(home), "PYTHONPATH": str(tmp_path)}
    path, answer = output(start(FIRST_CALL, "f8", env=environment, cwd=tmp_path))
    assert Path(path).parent == package
    assert float(answer) == pytest.approx(0.5, abs=0.15)
    assert not list(tmp_path.rglob("*.nb?"))
