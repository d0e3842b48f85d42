"""The `xsmooth` command."""

from __future__ import annotations

import argparse
import io
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xsmooth
from xsmooth.cli import climate, spectra
from xsmooth.cli.terminal import say

_METHODS = ["auto", "variation", "likelihood", "median", "kent-wood"]


def make_parser() -> argparse.ArgumentParser:
    """The command line, with one subcommand for each job."""
    parser = argparse.ArgumentParser("xsmooth", description="Measure how smooth curves are.")
    parser.add_argument("--version", action="version", version=f"xsmooth {xsmooth.__version__}")
    jobs = parser.add_subparsers(required=True, metavar="JOB")
    for name, job, method in (("climate", climate, "auto"), ("spectra", spectra, "variation")):
        about = job.__doc__ or ""
        own = jobs.add_parser(
            name,
            help=about.partition("\n")[0],
            description=about,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        add = own.add_argument
        add("--output", type=Path, default="output", help="folder for results (default: output)")
        add("--method", choices=_METHODS, default=method, help=f"the estimator (default: {method})")
        job.add_options(own)
        own.set_defaults(job=job.run, refuse=own.error)
    return parser


def run(argv: Sequence[str] | None = None) -> None:
    """Do what the arguments ask. Bad input raises."""
    args = make_parser().parse_args(argv)
    args.job(args)


def main(argv: Sequence[str] | None = None) -> None:
    """The command."""
    with plain_messages():
        run(argv)


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show warnings as notes, and exit on bad input with one line instead of a traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name that the terminal cannot show
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_as_note
            yield
    except (ImportError, OSError, ValueError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


def _show_as_note(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"Note: {message}")
