"""The cache of compiled kernels and the notice of a wait, on tiny modules written for each test."""

import errno
import gc
import importlib
import io
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
import xarray as xr

from xsmooth.core import compilation

CONSTANTS = "FACTOR = 2\nTABLE = __import__('numpy').array([10, 20])\n"
CALLEE = """
from xsmooth.core.compilation import kernel
import cached_constants
from cached_constants import FACTOR, TABLE

@kernel
def scaled(x):
    return FACTOR * x + TABLE[0] + 100
"""
CALLER = """
from xsmooth.core.compilation import kernel
from cached_callee import scaled

@kernel
def answer(x):
    return scaled(x)
"""
SOURCES = {"cached_constants": CONSTANTS, "cached_callee": CALLEE, "cached_caller": CALLER}


class Project:
    """Three modules, where a kernel calls another that uses the third one's constants."""

    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        for name, text in SOURCES.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        assert old in SOURCES[name]
        (self.folder / f"{name}.py").write_text(SOURCES[name].replace(old, new))

    def forget(self):
        for name in SOURCES:
            sys.modules.pop(name, None)
        importlib.invalidate_caches()

    def run(self):
        """As a new process would: the answer for 1, and whether its code came from the disk."""
        self.forget()
        kernel = importlib.import_module("cached_caller").answer
        answer = kernel(1)
        (dispatcher,) = kernel.compiled.values()
        return answer, bool(dispatcher.stats.cache_hits)


@pytest.fixture
def project(tmp_path, monkeypatch):
    project = Project(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(project.cache))
    numba.config.reload_config()
    yield project
    project.forget()
    monkeypatch.undo()
    numba.config.reload_config()


def test_the_second_process_compiles_nothing(project):
    assert [project.run(), project.run()] == [(112, False), (112, True)]


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("cached_callee", "+ 100", "+ 300", 312),
        ("cached_callee", "+ 100", "- 100", -88),
        ("cached_constants", "FACTOR = 2", "FACTOR = 3", 113),
        ("cached_constants", "[10, 20]", "[30, 20]", 132),
    ],
)
def test_an_edit_in_another_file_is_compiled(project, name, old, new, expected):
    project.run()
    project.edit(name, old, new)
    assert project.run() == (expected, False)


def test_a_constant_named_through_its_module_is_compiled(project):
    project.edit("cached_callee", "FACTOR * x", "cached_constants.FACTOR * x")
    project.run()
    project.edit("cached_constants", "FACTOR = 2", "FACTOR = 3")
    assert project.run() == (113, False)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: bytes(len(data))],
    ids=["empty", "cut short", "zeroed"],
)
def test_a_damaged_file_is_compiled_again_and_replaced(project, suffix, damage):
    project.run()
    (path,) = project.cache.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [project.run(), project.run()] == [(112, False), (112, True)]


def test_damage_inside_the_machine_code_is_noticed(project):
    project.run()
    (path,) = project.cache.rglob("*.nbc")
    data = bytearray(path.read_bytes())
    data[200:1200] = bytes(1000)  # still a sound pickle
    path.write_bytes(data)
    code = "import cached_caller; print(cached_caller.answer(1))"
    paths = os.pathsep.join([str(project.folder), *sys.path])
    assert run_python(code, PYTHONPATH=paths).stdout.split() == ["112"]


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EACCES, errno.EROFS])
def test_a_folder_that_takes_no_file(project, monkeypatch, number):
    def refuse(*arguments):
        raise OSError(number, os.strerror(number))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", refuse)  # the last step of writing a cache file
        assert [project.run(), project.run()] == [(112, False)] * 2
    assert [project.run(), project.run()] == [(112, False), (112, True)]


def test_a_mistake_in_a_kernel_is_not_taken_for_a_damaged_cache(project):
    project.edit("cached_callee", "FACTOR * x", "x.no_such_thing")
    with pytest.raises(numba.TypingError):
        project.run()
    assert gc.isenabled()


def run_python(code, **variables):
    command, environment = [sys.executable, "-c", code], os.environ | variables
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=600, check=True
    )


def estimates():
    """One number from each family of kernels."""
    curve = xr.DataArray(np.random.default_rng(0).normal(size=24).cumsum(), dims="time")
    methods = "variation", "median", "likelihood"
    return [curve.smooth.estimate(method=method).smoothness.item() for method in methods]


def test_the_same_results_without_compiling():
    code = "import warnings; from tests.core.test_compilation import estimates\n"
    code += "warnings.simplefilter('error', RuntimeWarning); print(*estimates())"
    printed = run_python(code, NUMBA_DISABLE_JIT="1", PYTHONPATH=os.pathsep.join(sys.path)).stdout
    assert [float(word) for word in printed.split()] == pytest.approx(estimates(), abs=1e-5)


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def nothing_said():
    compilation._give_notice.cache_clear()


@pytest.mark.usefixtures("nothing_said")
@pytest.mark.parametrize(("stream", "times"), [(Terminal, 1), (Notebook, 1), (io.StringIO, 0)])
def test_the_notice_is_given_once_and_only_to_a_person(project, monkeypatch, stream, times):
    monkeypatch.setattr(sys, "stderr", stream())
    project.run()
    project.edit("cached_callee", "+ 100", "+ 300")
    project.run()
    assert sys.stderr.getvalue().count("xsmooth is compiling") == times


@pytest.mark.usefixtures("nothing_said")
def test_no_notice_while_code_is_only_loaded(project, monkeypatch):
    project.run()
    compilation._give_notice.cache_clear()
    monkeypatch.setattr(sys, "stderr", Terminal())
    assert project.run() == (112, True)
    assert sys.stderr.getvalue() == ""


@pytest.mark.usefixtures("nothing_said")
def test_no_stream_to_speak_on(project, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert project.run() == (112, False)
