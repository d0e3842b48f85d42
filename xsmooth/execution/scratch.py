"""Keep pieces of a dask array on disk until the task that joins them runs.

Dask's local schedulers hold every intermediate result in memory. Where each block of whole curves
needs a piece of every input chunk, that is the whole array. So the tasks that cut the pieces
return a small reference to a scratch file instead. The file has no name, and the system frees it
when the last reference goes or the process ends, however it ends.
"""

from __future__ import annotations

import os
import pickle
import sys
import tempfile
import threading
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np

from xsmooth.core.curves import Array


class _ScratchFile:
    """A file that threads append to and read from."""

    def __init__(self) -> None:
        import dask

        self.folder = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
        os.makedirs(self.folder, exist_ok=True)
        self._file = tempfile.TemporaryFile(prefix="xsmooth-", dir=self.folder)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, array: Array) -> int:
        """Write `array`, and return where it starts."""
        try:
            with self._lock:
                start = self._file.seek(0, os.SEEK_END)
                pickle.dump(array, self._file, protocol=5)
                self._file.flush()
        except OSError as error:
            raise OSError(
                f"cannot write scratch data in {self.folder} ({error}). Regrouping a cube into "
                "whole curves needs as much space as the cube; name another folder with "
                "dask.config.set(temporary_directory=...) or DASK_TEMPORARY_DIRECTORY"
            ) from error
        return start

    def read(self, start: int) -> Array:
        """The array that was written at `start`."""
        with self._lock:
            self._file.seek(start)
            return pickle.load(self._file)


#: The files in use, by process and dask array.
_FILES: weakref.WeakValueDictionary[tuple[int, str], _ScratchFile] = weakref.WeakValueDictionary()
_OPENING = threading.Lock()


class Stored:
    """An array in a scratch file. Sent to another process, it arrives as the array itself."""

    def __init__(self, array: Array, file: _ScratchFile) -> None:
        self.shape, self.dtype, self.strides = array.shape, array.dtype, array.strides
        self._file = file
        self._start = file.append(np.ascontiguousarray(array.transpose(_slowest_first(self))))

    def load(self) -> Array:
        """The array, laid out in memory as it was."""
        return self._file.read(self._start).transpose(np.argsort(_slowest_first(self)))

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self.load(),)


def store(piece: Array, name: str) -> Array | Stored:
    """`piece` of the dask array `name`, moved to disk unless a cluster manages the memory."""
    if _on_a_worker():
        return piece
    with _OPENING:
        file = _FILES.get((os.getpid(), name))
        if file is None:
            file = _FILES[os.getpid(), name] = _ScratchFile()
    return Stored(piece, file)


def join(pieces: Sequence[Array | Stored]) -> Array:
    """The pieces end to end along their last axis, loaded one at a time."""
    if len(pieces) == 1:
        return _loaded(pieces[0])
    shape = (*pieces[0].shape[:-1], sum(piece.shape[-1] for piece in pieces))
    # In the pieces' own order in memory, so that copying them is no transposition.
    axes = _slowest_first(max(pieces, key=lambda piece: piece.shape[-1]))
    dtype = np.result_type(*{piece.dtype for piece in pieces})
    joined = np.empty([shape[axis] for axis in axes], dtype).transpose(np.argsort(axes))
    start = 0
    for piece in pieces:
        joined[..., start : start + piece.shape[-1]] = _loaded(piece)
        start += piece.shape[-1]
    return joined


def _loaded(piece: Array | Stored) -> Array:
    return piece.load() if isinstance(piece, Stored) else piece


def _slowest_first(array: Array | Stored) -> list[int]:
    return sorted(range(len(array.shape)), key=lambda axis: -abs(array.strides[axis]))


def _on_a_worker() -> bool:
    if "distributed" not in sys.modules:
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True
