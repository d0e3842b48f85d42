"""The kernels that each kind of work usually needs, and the kinds of their arguments.

`kernel_lists.txt` has a line for each: the works that need it, its name, and its arguments.
``python -m tests.kernel_lists`` writes that file. A stale line costs time, and changes no result.
"""

from __future__ import annotations

import json
import pkgutil
from pathlib import Path
from typing import Any

import numpy as np

FILE = Path(__file__).with_suffix(".txt")


def needed_for(work: str) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with stand-ins for its arguments, from the first that is needed to the last."""
    found = []
    for line in FILE.read_text("utf-8").splitlines():
        works, name, arguments = line.split(" ", 2)
        places = dict(part.split("=") for part in works.split(","))
        if work in places:
            found.append((int(places[work]), name, json.loads(arguments)))
    return [(pkgutil.resolve_name(name), stand_in(kinds)) for _, name, kinds in sorted(found)]


def describe(value: Any) -> Any:
    """What the compiled code depends on, in terms that JSON has."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return f"{value.dtype} {value.ndim} {layout} {'rw' if flags.writeable else 'r'}"
    if isinstance(value, tuple):
        kind, parts = type(value), [describe(part) for part in value]
        return parts if kind is tuple else {f"{kind.__module__}:{kind.__name__}": parts}
    return None if value is None else f"{type(value).__module__}:{type(value).__name__}"


def stand_in(kind: Any) -> Any:
    """A value of the kind that `describe` gave."""
    if kind is None:
        return None
    if isinstance(kind, list):
        return tuple(map(stand_in, kind))
    if isinstance(kind, dict):
        ((name, parts),) = kind.items()
        return pkgutil.resolve_name(name)(*stand_in(parts))
    if ":" in kind:
        return pkgutil.resolve_name(kind)()
    dtype, dimensions, layout, access = kind.split()
    array = np.zeros((3,) * int(dimensions), dtype, "F" if layout == "F" else "C")
    array = array[..., ::2] if layout == "A" else array
    array.flags.writeable = access == "rw"
    return array
