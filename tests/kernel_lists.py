"""Record which kernels each kind of work uses. Run as a module, it rewrites the package's list."""

import json
import sys
from collections import defaultdict
from unittest import mock

import numpy as np
import xarray as xr

from xsmooth.core import compilation, simd
from xsmooth.core.compilation import Kernel
from xsmooth.core.kernel_lists import FILE, describe

HALF_A_DAY = np.timedelta64(12, "h")
#: A typical call for each name that a verb gives to `compile_ahead.expect`.
WORKS = {
    "variation": lambda da: da.smooth.estimate("time"),
    "kent-wood": lambda da: da.smooth.estimate("time", method="kent-wood"),
    "median": lambda da: da.smooth.estimate("time", method="median"),
    "blanke-vial": lambda da: da.smooth.estimate("time", method="blanke-vial"),
    "likelihood": lambda da: da.smooth.estimate("time", method="likelihood", noise=True),
    "spectrum": lambda da: da.smooth.estimate("time", method="likelihood", model="two-scale"),
    "auto": lambda da: da.smooth.estimate("time", method="auto"),
    "rehearsal": lambda da: da.smooth.interp(time=da.time[:-1] + HALF_A_DAY),
    "denoising": lambda da: da.smooth.denoise("time"),
}


def cubes():
    """Seasons and noise with gaps, in two types and two orders in memory."""
    steps, noise, chance = np.random.default_rng(0).normal(size=(3, 1100, 8))
    seasons = 30 * np.sin(2 * np.pi * np.arange(1100) / 365.25)[:, None]
    values = np.where(chance < 1.65, steps.cumsum(axis=0) + noise + seasons, np.nan)
    time = {"time": xr.date_range("2001", periods=1100)}
    yield xr.DataArray(values.astype("f4"), time, ("time", "cell"))
    yield xr.DataArray(values.T.copy(), time, ("cell", "time"))


def forget_tables():
    """Some kernels only fill tables that a process keeps, and a first call has to run those too."""
    modules = [module for name, module in sys.modules.items() if name.startswith("xsmooth.")]
    for module in set(modules) - {compilation, simd}:
        for value in vars(module).values():
            if hasattr(value, "cache_clear"):
                value.cache_clear()


def kernels_of(call, cube):
    """The name and arguments of each kernel that a call uses, in order."""
    used, code_for = {}, Kernel.code_for

    def record(kernel, args):
        name = f"{kernel.function.__module__}:{kernel.function.__name__}"
        used[f"{name} {json.dumps(describe(args), separators=(',', ':'))}"] = None
        return code_for(kernel, args)

    forget_tables()
    with mock.patch.object(Kernel, "code_for", record):
        call(cube)
    return list(used)


def lines():
    """The file's lines. A kernel that depends on the type or the order of the cube is left out."""
    places = defaultdict(list)
    for work, call in WORKS.items():
        first, second = (kernels_of(call, cube) for cube in cubes())
        for place, kernel in enumerate(kernel for kernel in first if kernel in second):
            places[kernel].append(f"{work}={place}")
    return [f"{','.join(places[kernel])} {kernel}" for kernel in sorted(places)]


if __name__ == "__main__":
    FILE.write_text("\n".join(lines()) + "\n", "utf-8")
