"""Describe infrared spectra of coffee, first with the library, then with the command.

Given any arguments, this script is `xsmooth spectra`; see --help. The sample is from Pau
Cabaneros's chemotools package (MIT licence).
"""

import sys
from collections.abc import Sequence

import xarray as xr

from xsmooth import cli


def show_the_library() -> None:
    """Measure each spectrum, and then all of them together along the axis."""
    from chemotools.datasets import load_coffee

    table, labels = load_coffee()
    spectra = xr.DataArray(table, dims=("sample", "channel"))  # the headings give the positions
    spectra = spectra.assign_coords(origin=("sample", labels["labels"].to_numpy(str)))

    fit = spectra.smooth.estimate("channel")
    for origin, group in fit.smoothness.groupby("origin"):
        print(f"{origin}: median smoothness {group.median():.2f}")

    # A short window of one spectrum says little; the same window of all of them says enough.
    along = spectra.smooth.local("channel", window=100, pool="sample").smoothness
    print(f"Roughest near channel {along.idxmin():.0f}, smoothest near {along.idxmax():.0f}.\n")


def main(argv: Sequence[str]) -> None:
    """Show the library if there are no arguments. Then write the table and the picture."""
    if not argv:
        show_the_library()
    cli.run(["spectra", *argv])


if __name__ == "__main__":
    with cli.plain_messages():
        main(sys.argv[1:])
