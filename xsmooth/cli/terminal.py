"""What the command prints."""

from __future__ import annotations

import textwrap

import xarray as xr

import xsmooth


def say(text: str) -> None:
    """Print a paragraph."""
    print(textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False), flush=True)


def report(fit: xr.Dataset) -> None:
    """Print the typical estimates, and how many curves carry each flag."""
    usable = xsmooth.usable(fit)
    found, sound = int(fit.smoothness.count()), int(usable.sum())
    print(f"\nCurves with an estimate: {found} of {fit.smoothness.size}.")
    if found:
        print(f"No flag voids {sound} of them. Of {'those' if sound else 'the voided ones'}:")
        shown = fit.where(usable) if sound else fit
        error = f", standard error {shown.stderr.median():.2g}" if shown.stderr.count() else ""
        print(f"Median smoothness {_spread(shown.smoothness, '.3f')}{error}.")
        if "crossover" in fit:
            _report_scales(shown)
        if 0 < sound < found:
            print(f"With the voided ones, the median smoothness is {fit.smoothness.median():.3f}.")
    for name, raised in xsmooth.decode_flags(fit).items():
        if raised.any():
            print(f"{int(raised.sum()):>8} {name}: {raised.long_name}")
    print()


def _report_scales(fit: xr.Dataset) -> None:
    if bent := int(fit.crossover.count()):
        units = fit.crossover.attrs.get("units", "")
        print(
            f"Median crossover {_spread(fit.crossover, '.3g', units)}, where there is one: {bent}."
        )
    else:
        print("None has a crossover: one power law describes each.")
    print(f"Median coarse smoothness {_spread(fit.coarse_smoothness, '.3f')}.")
    if "noise_std" in fit and (noisy := int((fit.noise_std > 0).sum())):
        print(f"Curves with white noise, whose smoothness is that of what lies under it: {noisy}.")


def _spread(field: xr.DataArray, form: str, units: str = "") -> str:
    low, middle, high = field.quantile([0.1, 0.5, 0.9]).values
    median = f"{middle:{form}} {units}".strip()
    return f"{median} (80 %: {low:{form}} to {high:{form}})" if field.count() > 1 else median
