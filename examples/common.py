"""What the example scripts share: their options, their messages and their output files."""

from __future__ import annotations

import argparse
import io
import sys
import tempfile
import textwrap
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import xarray as xr

import xsmooth


def make_parser(description: str | None) -> argparse.ArgumentParser:
    """A command line with the options that every example has."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--output", type=Path, default=Path("output"), help="folder for results (default: output)"
    )
    parser.add_argument(
        "--method",
        choices=["variation", "likelihood", "median", "kent-wood"],
        default="variation",
        help="the estimator (default: variation)",
    )
    return parser


def say(text: str) -> None:
    """Print a paragraph."""
    print(textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False), flush=True)


def literal(text: object) -> str:
    """Text that matplotlib will show as it is, and not take for a formula."""
    return str(text).replace("$", r"\$")


def output_path(folder: Path, name: str, inputs: Iterable[Path]) -> Path:
    """Where to write the file `name`, which must not be one of the inputs."""
    path = folder / name.replace("/", "_").replace("\\", "_")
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


def report(fit: xr.Dataset) -> None:
    """Print the typical estimate, and how many curves carry each flag."""
    found = int(fit.smoothness.count())
    print(f"\nCurves with an estimate: {found} of {fit.smoothness.size}.")
    if found:
        low, middle, high = fit.smoothness.quantile([0.1, 0.5, 0.9]).values
        spread = f" (80 % of curves: {low:.2f} to {high:.2f})" if found > 1 else ""
        print(f"Median smoothness {middle:.3f}{spread}, standard error {fit.stderr.median():.2g}.")
    for name, raised in xsmooth.decode_flags(fit).items():
        if raised.any():
            print(f"{int(raised.sum()):>8} {name}: {raised.long_name}")
    print()


def run(main: Callable[[], None]) -> None:
    """Run a script, and report bad input in one line instead of a traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name that the terminal cannot show
    try:
        main()
    except ModuleNotFoundError as error:
        sys.exit(f"error: {error}. The examples need the extras: pip install '.[plot,data]'")
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")
