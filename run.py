"""Set up a virtual environment and run one job in it. Needs nothing but Python 3.11 or later.

    python3 run.py climate [ARGS]    xsmooth climate: map a cube, by default of sea temperature
    python3 run.py spectra [ARGS]    xsmooth spectra: measure a stack, by default of coffee
    python3 run.py large [ARGS]      stream a cube of yearly files, with a progress bar
    python3 run.py test [ARGS]       run the tests
    python3 run.py lowest [ARGS]     run the tests with the oldest dependencies that are allowed
    python3 run.py lint              run ruff and mypy
    python3 run.py docs              build the manual in docs/_build/html
    python3 run.py bench NAME [ARGS] run benchmarks/NAME.py

The environment is .venv beside this file, or the folder that XSMOOTH_VENV names. `lowest` has
one of its own, with -lowest after that name.
"""

from __future__ import annotations

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PYTEST = ["-m", "pytest", "-n", "auto", "--maxprocesses", "4"]
SPHINX = ["-m", "sphinx", "-W", "--keep-going", "docs", "docs/_build/html"]
#: For each job, the extra it needs and its commands. The last command takes the user's arguments.
JOBS = {
    "climate": ("plot,data", [["-m", "xsmooth", "climate"]]),
    "spectra": ("plot,data", [["-m", "xsmooth", "spectra"]]),
    "large": ("plot,data", [[str(ROOT / "examples" / "large_cube.py")]]),
    "test": ("test", [PYTEST]),
    "lowest": ("test", [PYTEST]),
    "lint": (
        "lint,plot",
        [["-m", "ruff", "check"], ["-m", "ruff", "format", "--check"], ["-m", "mypy"]],
    ),
    "docs": ("docs", [SPHINX]),
    "bench": ("bench", [["-m"]]),
}


def lower_bounds() -> list[str]:
    """What users install, each at the oldest version that pyproject.toml allows."""
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    needed = [*project["dependencies"], *project["optional-dependencies"]["plot"]]
    return [requirement.replace(">=", "==") for requirement in needed]


def prepare(extras: str, lowest: bool = False) -> Path:
    """The environment's Python, with the package and `extras` installed."""
    home = Path(os.environ.get("XSMOOTH_VENV", ROOT / ".venv")).resolve()
    home = home.with_name(f"{home.name}-lowest") if lowest else home
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted = (ROOT / "pyproject.toml").read_bytes() + f"{ROOT}[{extras}]".encode()
    stamp = home / f"installed-{hashlib.sha256(wanted).hexdigest()[:12]}"
    if not stamp.exists():
        print(f"Installing xsmooth[{extras}] in {home} (once) ...", flush=True)
        if not any(home.glob("installed-*")):
            venv.create(home, with_pip=True)
        install = ["-m", "pip", "install", "--quiet", "--editable", f".[{extras}]"]
        subprocess.run([python, *install, *lower_bounds() * lowest], cwd=ROOT, check=True)
        stamp.touch()
    return python


def own_code_first() -> dict[str, str]:
    """Variables under which Python imports this checkout.

    Another one may have been installed in the same environment since, or be the current folder.
    """
    paths = [str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths), "PYTHONSAFEPATH": "1"}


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
    # The command and the benchmarks run where the user is, so that paths mean what they typed.
    folder = ROOT if job in ("test", "lowest", "lint", "docs") else None
    try:
        python = prepare(extras, lowest=job == "lowest")
        for command in (*first, [*last, *rest]):
            subprocess.run([python, *command], cwd=folder, env=own_code_first(), check=True)
    except subprocess.CalledProcessError as error:
        return error.returncode
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
