"""Write the command's files: whole or not at all, and never over an input."""

from __future__ import annotations

import importlib.util
import re
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from xsmooth.cli.terminal import say


def output_path(folder: Path, name: str, inputs: Iterable[Path]) -> Path:
    """Where to write the file `name`, which must not be one of the inputs."""
    path = folder / re.sub(r"[/\\]", "_", name)
    if path.exists() and any(path.samefile(source) for source in inputs):
        raise ValueError(f"{path} is an input, and would be overwritten; choose another --output")
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--output must be a folder, and {folder} is a file")
    return path


def write(path: Path, writer: Callable[[Path], Any]) -> None:
    """Call `writer` on a scratch file and move that to `path`, so that no half file is left."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch, f"draft{path.suffix}")
        writer(draft)
        draft.replace(path)
    print(f"Wrote {path}")


def can_draw() -> bool:
    """Whether matplotlib is installed. If not, says so."""
    found = importlib.util.find_spec("matplotlib") is not None
    if not found:
        say("Note: no picture is drawn, since that needs matplotlib: pip install matplotlib")
    return found


def literal(text: object) -> str:
    """Text that matplotlib will show as it is, and not take for a formula."""
    return str(text).replace("$", r"\$")
