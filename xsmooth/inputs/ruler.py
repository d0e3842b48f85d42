"""Put labels that are not the curves' own (targets, limits) on the scale of their positions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsmooth.core.curves import Array
from xsmooth.inputs import labels
from xsmooth.inputs.durations import fixed_duration
from xsmooth.inputs.source import Reader, Source


@dataclass(frozen=True)
class Ruler:
    """Converts between plain labels and `Curves.positions`.

    Attributes
    ----------
    origin
        (1, 1) or (curve, 1) the label at position 0.
    step
        One unit of position in the labels' units (seconds for times).
    marks, positions
        For a shared axis, each sample's distance from the origin, and the position that it was
        snapped to (None for 0, 1, 2, ...).
    slack
        How far storage as floats may have moved the end labels.
    """

    origin: Array
    step: float = 1.0
    marks: Array | None = None
    positions: Array | None = None
    slack: float = 0.0

    @classmethod
    def shared(cls, source: Source) -> Ruler | None:
        """The ruler of all curves, or None if each has its own."""
        axis, coordinate = source.reader.axis, source.coordinate
        if axis is None:
            return None
        if coordinate is None:
            return cls(np.zeros((1, 1)), 1.0, np.arange(float(source.length)))
        plain = labels.plain(coordinate, str(coordinate.name))
        slack = 0.0
        if plain.dtype.kind == "f":
            slack = labels.precision(coordinate) * float(np.abs(plain[[0, -1]]).max())
        marks = labels.offsets(plain, plain[:1])
        return cls(plain[None, :1], axis.step, marks, axis.positions, min(slack, axis.step / 4))

    @classmethod
    def own(cls, reader: Reader, raw_labels: Array) -> Ruler:
        """The ruler of a tile of curves with these labels."""
        plain = labels.plain(raw_labels, reader.coord_name, reader.coord_fills)
        return cls(np.zeros((1, 1)) if plain.dtype.kind == "f" else labels.first_present(plain))

    def place(self, plain: Array) -> Array:
        """The positions of (1 or curve, any) labels. A sample's own label gives its position."""
        distance = labels.offsets(plain, self.origin)
        if self.marks is None:
            return distance
        positions = np.arange(len(self.marks)) if self.positions is None else self.positions
        beyond = distance - distance.clip(0, self.marks[-1])
        beyond[np.abs(beyond) <= self.slack] = 0
        return np.interp(distance, self.marks, positions) + beyond / self.step

    def label(self, positions: Array) -> Array:
        """The labels at (1 or curve, any) finite positions."""
        return labels.shifted(self.origin, positions * self.step)


def example_label(source: Source) -> Array:
    """One plain label of the source, or none if it is lazy: enough to show their kind."""
    return labels.example(source.coordinate)


def comparable(given: Any, source: Source, name: str) -> Any:
    """`given` as plain labels of the source's kind, with its shape. Lazy labels stay as they are.

    Text is read as a date of the source's calendar, or as a duration, where that is what the
    source holds. Dates without a time zone are in the source's.
    """
    example = example_label(source)
    kind = example.dtype.kind
    if isinstance(given, xr.DataArray) and given.chunks is not None:
        plain = given.data
    else:
        zone = labels.time_zone(source.coordinate)
        zoned = isinstance(given, xr.DataArray) and hasattr(given.dtype, "tz")
        raw = np.asarray(given.to_index() if zoned else given)
        first = next((label for label in raw.flat if not pd.isna(label)), None)
        if first is None:
            blank = {"M": "NaT", "m": "NaT", "O": None}.get(kind, np.nan)
            return np.full(raw.shape, blank, example.dtype if kind in "mMO" else float)
        if kind in "mMO" and isinstance(first, str):
            raw = _parse(raw, example, name)
            given, first = raw, raw.flat[0]
        plain = labels.plain(given if isinstance(given, xr.DataArray) else raw, name)
        if zone is not None and getattr(first, "tzinfo", None) is None and plain.dtype.kind == "M":
            local = pd.DatetimeIndex(plain.ravel()).tz_localize(zone)
            plain = labels.plain(local, name).reshape(plain.shape)
    wanted, found = _describe(example), _describe(plain)
    if not (wanted.startswith(found) or found.startswith(wanted)):
        fix = "; dates written as text are read in the axis' calendar" if kind in "MO" else ""
        raise TypeError(f"{name} must be {wanted}, like the axis, but got {found}{fix}")
    return plain


def _describe(plain: Any) -> str:
    if plain.dtype.kind != "O":
        return {"M": "datetime64 dates", "m": "durations"}.get(plain.dtype.kind, "numbers")
    if not isinstance(plain, np.ndarray) or not plain.size:
        return "cftime dates"
    return f"cftime dates ({labels.first_present(plain.ravel())[0].calendar})"


def _parse(texts: Array, example: Array, name: str) -> Array:
    def read(text: str) -> Any:
        try:
            if example.dtype.kind == "m":
                return fixed_duration(text)
            if example.dtype.kind == "M":
                return pd.to_datetime(text, format="ISO8601")
            calendar = example[0].calendar
            return xr.date_range(text, periods=1, calendar=calendar, use_cftime=True)[0]
        except (ValueError, IndexError) as error:
            raise ValueError(
                f"cannot read {text!r} in {name} as one of the axis' {_describe(example)}; write "
                "dates as YYYY-MM-DD and durations as in '6h', or pass them as objects"
            ) from error

    return np.array([read(str(text)) for text in texts.flat], object).reshape(texts.shape)
