"""Compile kernels with Numba on first use, through a disk cache that processes can share."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import threading
import types
from collections.abc import Callable
from typing import Any

import numpy as np

# Sums may be reordered, which lets them vectorise. No flag here assumes NaN away.
_FAST_MATH = {"reassoc", "contract", "nsz"}
_SCALARS = {bool, int, float}
_LOCK = threading.RLock()


class Kernel:
    """A serial function that runs compiled, without the GIL. Kernels may call each other."""

    def __init__(self, function: Callable[..., Any], *, reorder: bool = True) -> None:
        self.function = function
        self.reorder = reorder
        self._compiled: dict[Any, Any] = {}
        functools.update_wrapper(self, function)

    def __call__(self, *args: Any) -> Any:
        key = tuple(map(_kind, args))
        compiled = self._compiled.get(key)
        if compiled is None:
            with _LOCK:
                compiled = self._compiled[key] = self._compiled.get(key) or self._cached(key)
        return compiled(*args)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    @functools.cached_property
    def _numba_type_(self) -> Any:
        """What Numba sees when another kernel names this one."""
        import numba

        self._callee = self._dispatcher(self.function, no_cpython_wrapper=True)
        return numba.typeof(self._callee)

    def _dispatcher(self, function: Callable[..., Any], **options: Any) -> Any:
        import numba

        fastmath = _FAST_MATH if self.reorder else {"contract"}
        return numba.njit(
            nogil=True, error_model="numpy", fastmath=fastmath, no_cfunc_wrapper=True, **options
        )(function)

    def _cached(self, key: Any) -> Any:
        # Numba numbers a function's cache files in order of arrival, so processes that compile
        # different signatures at once can swap them, and it does not notice edits to callees.
        # A name of its own for each signature and state of the sources avoids both.
        stamps = sorted(self._sources(set()))
        digest = hashlib.sha256(repr((key, stamps)).encode()).hexdigest()[:12]
        source: Any = self.function
        twin = types.FunctionType(source.__code__, source.__globals__, None, source.__defaults__)
        twin.__qualname__ = f"{source.__qualname__}_{digest}"
        dispatcher = self._dispatcher(twin)
        with contextlib.suppress(RuntimeError):  # nowhere writable: compile in every process
            dispatcher.enable_caching()
        return dispatcher

    def _sources(self, seen: set[Kernel]) -> set[float]:
        """Modification times of this kernel's file and those of the kernels it calls."""
        seen.add(self)
        source: Any = self.function
        stamps = set()
        with contextlib.suppress(OSError):
            stamps.add(os.path.getmtime(source.__code__.co_filename))
        for name in source.__code__.co_names:
            callee = source.__globals__.get(name)
            if isinstance(callee, Kernel) and callee not in seen:
                stamps |= callee._sources(seen)
        return stamps


def _kind(value: Any) -> Any:
    """What decides the Numba type of an argument, without the cost of asking Numba."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return (
            value.dtype.str,
            value.ndim,
            flags.c_contiguous or -flags.f_contiguous,
            flags.writeable,
        )
    if not isinstance(value, tuple):
        return type(value)
    kinds = tuple(map(type, value))
    return type(value), kinds if _SCALARS.issuperset(kinds) else tuple(map(_kind, value))


def kernel(function: Callable[..., Any]) -> Kernel:
    """Mark a module-level function for compilation. Call it with positional arguments."""
    return Kernel(function)


def strict_kernel(function: Callable[..., Any]) -> Kernel:
    """Like `kernel`, for arithmetic whose order matters. Multiply-adds may still fuse."""
    return Kernel(function, reorder=False)
