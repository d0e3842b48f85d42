"""Set up a virtual environment and run one job in it. Needs nothing but Python 3.11 or later.

    python3 run.py climate [ARGS]    map the smoothness of a sea-surface-temperature cube
    python3 run.py spectra [ARGS]    measure a stack of infrared spectra
    python3 run.py large [ARGS]      stream a cube of yearly files, with a progress bar
    python3 run.py test [ARGS]       run the tests
    python3 run.py lint              run ruff and mypy
    python3 run.py docs              build the manual in docs/_build/html
    python3 run.py bench NAME [ARGS] run benchmarks/NAME.py

The environment is .venv beside this file, or the folder that XSMOOTH_VENV names.
"""

from __future__ import annotations

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
SPHINX = ["-m", "sphinx", "-W", "--keep-going", "docs", "docs/_build/html"]
#: For each job, the extra it needs and its commands. The last command takes the user's arguments.
JOBS = {
    "climate": ("plot,data", [[str(ROOT / "examples" / "climate_cube.py")]]),
    "spectra": ("plot,data", [[str(ROOT / "examples" / "spectra.py")]]),
    "large": ("plot,data", [[str(ROOT / "examples" / "large_cube.py")]]),
    "test": ("test", [["-m", "pytest", "-n", "auto", "--maxprocesses", "4"]]),
    "lint": (
        "lint,plot",
        [["-m", "ruff", "check"], ["-m", "ruff", "format", "--check"], ["-m", "mypy"]],
    ),
    "docs": ("docs", [SPHINX]),
    "bench": ("bench", [["-m"]]),
}


def prepare(extras: str) -> Path:
    """The environment's Python, with the package and `extras` installed."""
    home = Path(os.environ.get("XSMOOTH_VENV", ROOT / ".venv")).resolve()
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted = (ROOT / "pyproject.toml").read_bytes() + f"{ROOT}[{extras}]".encode()
    stamp = home / f"installed-{hashlib.sha256(wanted).hexdigest()[:12]}"
    if not stamp.exists():
        print(f"Installing xsmooth[{extras}] in {home} (once) ...", flush=True)
        if not any(home.glob("installed-*")):
            venv.create(home, with_pip=True)
        install = ["-m", "pip", "install", "--quiet", "--editable", f".[{extras}]"]
        subprocess.run([python, *install], cwd=ROOT, check=True)
        stamp.touch()
    return python


def main(arguments: list[str]) -> int:
    """Run the job that `arguments` name, and return its exit status."""
    if sys.version_info < (3, 11):  # noqa: UP036 (this script runs before anything is installed)
        sys.exit(f"xsmooth needs Python 3.11 or later; this is {sys.version.split()[0]}")
    if not arguments or arguments[0] not in JOBS or arguments == ["bench"]:
        print(__doc__)
        return 0 if arguments[:1] in (["-h"], ["--help"]) else 2
    job, *rest = arguments
    extras, (*first, last) = JOBS[job]
    if job == "bench":
        rest[0] = f"benchmarks.{rest[0]}"
    # Examples and benchmarks run where the user is, so that their paths mean what they typed.
    folder = ROOT if job in ("test", "lint", "docs") else None
    paths = [str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)} if job == "bench" else None
    try:
        python = prepare(extras)
        for command in (*first, [*last, *rest]):
            subprocess.run([python, *command], cwd=folder, env=environment, check=True)
    except subprocess.CalledProcessError as error:
        return error.returncode
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
