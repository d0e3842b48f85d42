"""Shorten a first call by compiling its later kernels on the cores that would be idle.

Numba compiles on one thread, and a kernel is only reached once those before it have run. So a verb
says what work is coming. If this process then has to compile, it starts assistants: processes that
go through the kernels of that work from the last one back, and leave them in the shared cache.
They are told the name of the work and see no data. Whatever they fail to do is done here.
"""

from __future__ import annotations

import atexit
import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

from xsmooth.core.cores import cores
from xsmooth.core.kernel_lists import needed_for

#: Each assistant takes about 300 MB while it runs.
_MOST_ASSISTANTS = 3
#: An assistant takes as long to start as so many kernels take to compile.
_KERNELS_EACH = 4
#: After so many seconds without compiling, the call is taken to have all that it needs.
_PATIENCE = 2.0
_PROGRAM = "import sys; from xsmooth.core.compile_ahead import assist; assist(*sys.argv[1:])"


class Assistants:
    """The processes that compile for this one."""

    def __init__(self) -> None:
        self.running: list[subprocess.Popen[bytes]] = []
        self._work: str | None = None
        self._tried: set[str] = set()
        self._timer = threading.Timer(_PATIENCE, self.stop)

    def expect(self, work: str) -> None:
        """Note that `work`, a name in the lists of kernels, is about to be done."""
        self._work = work

    def start(self) -> None:
        """Share out the expected work's kernels that are not in the cache, if there are enough."""
        work = self._work
        if work is None or work in self._tried or not _may_start_python():
            return
        self._tried.add(work)
        self.stop()
        # With no cache to share, no new process or a stale list, the call only takes longer.
        with contextlib.suppress(Exception):
            kernels = enumerate(needed_for(work))
            missing = [str(i) for i, (kernel, args) in kernels if not kernel.is_stored(args)][::-1]
            count = min(cores() - 1, _MOST_ASSISTANTS, len(missing) // _KERNELS_EACH)
            self.running.extend(_launch(work, missing[i::count]) for i in range(count))

    def stop(self) -> None:
        """End them. The cache ignores a file that one was writing."""
        running, self.running = self.running, []
        for process in running:
            process.kill()
            process.wait()

    @contextlib.contextmanager
    def kept_at_work(self) -> Iterator[None]:
        """A context in which this process waits for a kernel. They are ended soon after it."""
        self._timer.cancel()
        try:
            yield
        finally:
            if self.running:
                self._timer = threading.Timer(_PATIENCE, self.stop)
                self._timer.daemon = True
                self._timer.start()


ASSISTANTS = Assistants()
atexit.register(ASSISTANTS.stop)
expect = ASSISTANTS.expect


def _may_start_python() -> bool:
    """Not in a worker of a pool or a cluster, whose fellows have the other cores.

    Nor in an application that embeds Python, which may give itself as the executable.
    """
    import multiprocessing

    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return is_python and multiprocessing.parent_process() is None


def _launch(work: str, numbers: list[str]) -> subprocess.Popen[bytes]:
    import numba

    # It must import this very package, and use this cache, however they were chosen.
    paths = [str(Path(__file__).parents[2]), *filter(None, map(str, sys.path))]
    settings = {"PYTHONPATH": os.pathsep.join(paths), "NUMBA_CACHE_DIR": numba.config.CACHE_DIR}
    on_windows = ("CREATE_NO_WINDOW", "IDLE_PRIORITY_CLASS")
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM, work, *numbers],
        env=os.environ | settings | {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        creationflags=sum(getattr(subprocess, name, 0) for name in on_windows),
    )


def assist(work: str, *numbers: str) -> None:
    """What an assistant does: compile these kernels of `work`, giving way to any other program."""
    if hasattr(os, "nice"):
        os.nice(19)
    kernels = needed_for(work)
    for kernel, args in (kernels[int(number)] for number in numbers):
        if not kernel.is_stored(args):
            kernel.code_for(args)
