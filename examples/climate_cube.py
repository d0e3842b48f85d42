"""Map how smooth a climate variable is in time: the estimate, its error and its flags.

    python3 run.py climate                            sea-surface temperature on the equator
    python3 run.py climate tas.nc --variable tas      your own NetCDF file

Writes a NetCDF file and a picture. The sample is the Met Office's OSTIA analysis, from the
iris-sample-data package (British Crown copyright, Open Government Licence).
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import common
import cubes
import seasons
import xarray as xr
from common import say

import xsmooth

#: These flags are about the stored values. Subtracting a cycle hides their cause, not its effect.
_STORAGE_FLAGS = ("degenerate", "rounding", "ties")


def estimate_anomalies(
    array: xr.DataArray, dim: Hashable, options: dict[str, Any], keep_cycle: bool
) -> xr.Dataset:
    """The smoothness of `array`, less its seasonal cycle where it has one."""
    stored = array.smooth.estimate(dim, **options)
    time = options.get("coord", array[dim])
    if keep_cycle:
        return stored.compute()
    if time.ndim > 1 or not cubes.is_dates(time):
        say(f"No seasonal cycle is removed: {time.name} is not an axis of dates.")
        return stored.compute()
    anomalies, removed = seasons.remove_cycle(array, dim, time)
    if not removed:
        say("No seasonal cycle is removed: the values are a year apart, or span under a year.")
        return stored.compute()
    say(
        f"Removing {removed} first. A cycle is smooth and predictable: left in, it adds to the "
        "differences at longer lags and can make the variability look smoother than it is."
    )
    flags = xsmooth.decode_flags(stored)
    fit = anomalies.smooth.estimate(dim, **options)
    # What the fit leaves of a constant is rounding error, which would be measured as a curve.
    fit = xr.where(flags.degenerate, stored, fit, keep_attrs=True)
    masks = dict(zip(stored.flag.flag_meanings.split(), stored.flag.flag_masks, strict=True))
    kept = stored.flag & sum(masks[name] for name in _STORAGE_FLAGS)
    fit["flag"] = (fit.flag | kept).assign_attrs(stored.flag.attrs)
    return fit.assign_attrs(removed=removed).compute()


def main(argv: Sequence[str] | None = None) -> None:
    """Run the example."""
    parser = common.make_parser(__doc__)
    parser.add_argument("file", nargs="?", type=Path, help="a NetCDF file (default: the sample)")
    cubes.add_options(parser)
    parser.add_argument("--keep-cycle", action="store_true", help="leave the seasonal cycle in")
    args = parser.parse_args(argv)
    path = args.file
    if path is None:
        import iris_sample_data

        path = Path(iris_sample_data.path, "ostia_monthly.nc")
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")

    with cubes.opened(partial(xr.open_dataset, path), path) as dataset:
        array, dim = cubes.choose(dataset, args)
        name = f"{path.stem}_{array.name}_smoothness"
        netcdf, picture = (
            common.output_path(args.output, name + end, [path]) for end in (".nc", ".png")
        )
        options = cubes.estimate_options(dataset, array, dim, args)
        # Whole curves, a block of them at a time, so that the file need not fit in memory.
        array = array.chunk({other: -1 if other == dim else "auto" for other in array.dims})
        fit = estimate_anomalies(array, dim, options, args.keep_cycle)

    common.report(fit)
    common.write(netcdf, fit.assign_attrs(source=f"{array.name} in {path.name}").to_netcdf)
    what = " anomalies" if "removed" in fit.attrs else ""
    common.write(picture, cubes.draw(fit, f"{array.name}{what} along {dim}, {path.name}").savefig)


if __name__ == "__main__":
    common.run(main)
