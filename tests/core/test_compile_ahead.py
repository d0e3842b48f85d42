"""Assistants compile what a first call will ask for, and never outlast it."""

import os
import sys
import time

import numba
import numpy as np
import pytest

from tests import kernel_lists
from xsmooth.core import compile_ahead
from xsmooth.core.kernel_lists import FILE, describe, needed_for, stand_in
from xsmooth.core.roots import Root
from xsmooth.estimators.table import METHODS


def test_the_lists_are_those_of_today():
    """If this fails, run ``python -m tests.kernel_lists``."""
    assert FILE.read_text("utf-8").splitlines() == kernel_lists.lines()
    assert set(METHODS) <= set(kernel_lists.WORKS)


def test_numba_cannot_tell_a_stand_in_from_the_value():
    cube = np.zeros((4, 5, 6), "f4")
    fixed = np.broadcast_to(np.arange(3), 3)
    values = [cube, cube.T, cube[:, ::2], cube[0, :, 0], fixed, None, True, 3, np.uint64(3)]
    values += [(1.5, 2.5), Root(cube, fixed, (1, cube > 0))]
    for value in values:
        assert numba.typeof(stand_in(describe(value))) == numba.typeof(value)


@pytest.fixture
def assistants(tmp_path, monkeypatch):
    """Those of a process with two cores and an empty cache, which expects the default method."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(compile_ahead, "cores", lambda: 2)
    numba.config.reload_config()
    assistants = compile_ahead.Assistants()
    assistants.expect("variation")
    yield assistants
    assistants.stop()
    monkeypatch.undo()
    numba.config.reload_config()


def test_an_assistant_fills_the_cache_from_the_last_kernel(assistants, monkeypatch):
    # At its own low priority it would never finish beside other tests.
    program = f"import os; os.nice = abs; {compile_ahead._PROGRAM}"
    monkeypatch.setattr(compile_ahead, "_PROGRAM", program)
    (first, first_args), *_, (last, last_args) = needed_for("variation")
    assert not last.is_stored(last_args)
    assistants.start()
    (process,) = assistants.running
    while not last.is_stored(last_args) and process.poll() is None:
        time.sleep(0.05)
    assert last.is_stored(last_args)
    assert not first.is_stored(first_args)


def test_assistants_end_once_nothing_more_is_compiled(assistants, monkeypatch):
    monkeypatch.setattr(compile_ahead, "_PATIENCE", 0.01)
    monkeypatch.setattr(compile_ahead, "_PROGRAM", "import time; time.sleep(60)")
    with assistants.kept_at_work():
        assistants.start()
        (process,) = assistants.running
        assert process.poll() is None
    assert process.wait(30) != 0
    assistants.start()
    assert not assistants.running  # a work is shared out only once


@pytest.mark.parametrize(
    "obstacle", ["one core", "worker", "embedded", "no Python", "stale list", "stored"]
)
def test_no_assistant_where_none_can_help(assistants, monkeypatch, tmp_path, obstacle):
    (tmp_path / "list").write_text("variation=0 xsmooth.core.roots:renamed []\n" * 9)
    kernel = type(needed_for("variation")[0][0])
    changes = {
        "one core": (compile_ahead, "cores", lambda: 1),
        "worker": ("multiprocessing.parent_process", object),
        "embedded": (sys, "executable", os.path.join(os.sep, "bin", "true")),
        "no Python": (sys, "executable", str(tmp_path / "python")),
        "stale list": ("xsmooth.core.kernel_lists.FILE", tmp_path / "list"),
        "stored": (kernel, "is_stored", lambda *_: True),
    }
    monkeypatch.setattr(*changes[obstacle])
    assistants.start()
    assert not assistants.running
