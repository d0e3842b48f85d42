"""The real files, as stacks of curves with the lengths of gap to hide in each."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr


class Series(NamedTuple):
    """(curve, sample) values with their positions in the coordinate "x"."""

    name: str
    curves: xr.DataArray
    gaps: tuple[int, ...]  #: in samples
    period: int = 0  #: samples in the cycle that a climatology would take, if there is one


def stack(values: np.ndarray, x: np.ndarray, units: str | None = None) -> xr.DataArray:
    dims = ["curve", "sample"]
    coords = {"x": (dims[-x.ndim :], x, {} if units is None else {"units": units})}
    return xr.DataArray(np.atleast_2d(values).astype(float), coords, dims)


def along(path: Path, name: str, dim: str) -> xr.DataArray:
    """The curves of a variable that vary, with their times left as numbers."""
    with xr.open_dataset(path, decode_times=False, decode_timedelta=False) as file:
        values = file[name].transpose(..., dim).values.reshape(-1, file.sizes[dim])
        varying = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
        return stack(values[varying], file[dim].values).assign_coords(
            x=("sample", file[dim].values, file[dim].attrs)
        )


def climate(folder: Path) -> Iterator[Series]:
    days = (1, 3, 10, 30, 60, 90)
    giss = along(folder / "tas.sresb1.giss_model_e_r.run1.atm.da.nc", "tas", "time")
    yield Series("GISS tas", giss, days, 365)
    for name in ("tasmax", "pr"):
        yield Series(
            f"stations {name}", along(folder / "ahccd_1950-2013.nc", name, "time"), days, 365
        )
    for name in ("NEE", "Rg", "Tair"):
        flux = along(folder / "tharandt_1997.nc", name, "time")
        yield Series(f"Tharandt {name}", flux, (1, 4, 12, 48, 336), 48)
    hourly = along(folder / "era5_uk_2019-03_hourly.nc", "t2m", "time")
    yield Series("ERA5 hourly", hourly, (1, 3, 6, 12, 24), 24)
    yield Series("sea ice", along(folder / "sea_ice.nc", "fice", "time"), (1, 2, 3, 6), 12)
    yield Series("storm", along(folder / "Tstorm.cdf", "t", "timestep"), (1, 2, 4), 4)
    for name, dim in (("t2m", "latitude"), ("u10", "longitude")):
        field = along(folder / "era5_1995-07-14T12.nc", name, dim)
        yield Series(f"ERA5 {name} by {dim}", field, (1, 3, 10))


def others(folder: Path) -> Iterator[Series]:
    with xr.open_dataset(folder / "5900446_prof.nc") as argo:
        for name in ("TEMP", "PSAL"):
            yield Series(f"Argo {name}", stack(argo[name].values, argo.PRES.values), (1, 2, 5))
    core = pd.read_csv(folder / "edc3deuttemp2007.csv")
    yield Series("EPICA", stack(core["Deuterium"].to_numpy(), core["Age"].to_numpy()), (1, 10, 50))
    nile = pd.read_csv(folder / "nile_minima.csv")
    yield Series("Nile", stack(nile["level"].to_numpy(), nile["year"].to_numpy()), (1, 5, 20))
    tables = {"biscuit_nir": [], "gasoline_nir": [], "collagen_ftir": [1, 2]}
    for name, skipped in {**tables, "Incombustible_Material_NIR": []}.items():
        table = pd.read_csv(folder / f"{name}.csv", skiprows=skipped)
        x = pd.to_numeric(table.columns, errors="coerce").to_numpy()
        spectra = stack(table.loc[:, np.isfinite(x)].to_numpy(), x[np.isfinite(x)])
        yield Series(name.split("_")[0], spectra, (1, 3, 10, 30))
    scans = pd.read_csv(folder / "ABS_plastic.csv", index_col=0).to_numpy().T
    yield Series("ABS", stack(scans[1:], scans[0]), (1, 3, 10, 30))
    yield Series("leaf", leaf(folder), (1, 3, 10, 30))


def leaf(folder: Path) -> xr.DataArray:
    """A leaf's reflectance in percent, less the wavelengths where two detectors overlap."""
    x, *_, reflectance = np.loadtxt(folder / "ACPL_D2_P1_T_1_000.sig", skiprows=25).T
    kept = x >= np.maximum.accumulate(x)
    x, first = np.unique(x[kept], return_index=True)
    return stack(reflectance[kept][first], x)


def real_series(folder: Path) -> Iterator[Series]:
    yield from climate(folder)
    yield from others(folder)
