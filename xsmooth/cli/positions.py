"""Find the positions of a table of spectra: in its header, or in a row that poses as a spectrum."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from xsmooth.cli import cells
from xsmooth.core.curves import Array
from xsmooth.inputs import text_labels

#: A header has at least this many positions, which is what an estimate needs.
MIN_POSITIONS = 16
AXIS_NAME = re.compile(r"wave|shift|freq|energy|lambda|λ|\b(nm|[uµμ]m|ev)\b|cm.{0,2}[1¹]", re.I)


def form_of(heading: str) -> str:
    """A heading without its number: "900 nm" and "902nm" have one form, and "fat" has none."""
    return text_labels.form(_as_label(heading))


def _as_label(heading: str) -> str:
    """A heading without the punctuation of "Abs. (900)" or "900_raw", which a label cannot have."""
    if text_labels.form(heading):
        return heading
    return re.sub(r"[()\[\]_]|(?<!\d)[.,-](?!\d)", " ", heading)


def usual_form(headings: list[str]) -> tuple[str, int]:
    """The form that most headings have, and how many have it."""
    counts = Counter(filter(None, map(form_of, headings)))
    return counts.most_common(1)[0] if counts else ("", 0)


def position_columns(header: list[str]) -> slice:
    """From the first to the last heading of the usual form. Names and classes lie outside."""
    forms, (usual, _) = [form_of(heading) for heading in header], usual_form(header)
    first, stop = forms.index(usual), len(forms) - forms[::-1].index(usual)
    for index in range(first, stop):
        if forms[index] != usual:
            raise ValueError(
                f"heading {index + 1}, {header[index]!r}, is among the positions but is not "
                f"written like {header[first]!r}. Correct it, or move that column to the front."
            )
    return slice(first, stop)


def read_positions(
    headings: list[str], decimal: str | None, where: str
) -> tuple[Array, str | None]:
    """The numbers in headings of one form, and their decimal mark, if anything tells it."""
    labels = [_as_label(heading) for heading in headings]
    mark = cells.decimal_mark([text_labels.number_in(label) for label in labels], decimal)
    positions = text_labels.parse(np.array(labels), where, mark)
    if positions.dtype.kind != "f":
        raise ValueError(f"the headings on {where} ({headings[0]}, ...) are dates, not positions")
    return positions, mark


def runs_one_way(values: Array) -> bool:
    """Whether values rise or fall at every step, but for a few joints between detectors."""
    steps = np.diff(values)
    most = max(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0))
    return len(values) >= MIN_POSITIONS and int(most) >= 0.95 * len(steps)


def other_axes(names: list[str], values: Array, positions: Array) -> Array:
    """Which rows of `values` are no spectra, but positions in another unit or a count of them."""
    one_way = np.array([runs_one_way(row) for row in values])
    found = np.zeros(len(values), bool)
    for row in np.flatnonzero(one_way):
        # Among curves that all rise, such as those of growth, a regular rise proves nothing.
        stands_out = not one_way[~found].all() and one_way.sum() <= 3
        leads = stands_out and found[:row].all()
        found[row] = (
            (bool(AXIS_NAME.search(names[row])) and one_way.sum() <= 3)
            or (stands_out and _is_polynomial(values[row], positions, 1))
            or (stands_out and _is_reciprocal(values[row], positions))
            or (leads and _is_polynomial(values[row], np.arange(len(positions)), 3))
        )
    return found


def counts(values: Array) -> bool:
    """Whether values count in ones, from 0 or 1."""
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def is_row_numbers(name: str, positions: Array, axis: Array) -> bool:
    """Whether a header only numbers the samples, as pandas' index does, and `axis` places them."""
    if AXIS_NAME.search(name) or counts(axis) or (positions != np.rint(positions)).any():
        return False
    if counts(positions):
        return True
    # The index of a table that has lost some rows.
    in_other_units = np.allclose(axis * positions[-1], axis[-1] * positions, rtol=1e-3)
    is_count = (axis == np.rint(axis)).all() and (np.diff(axis) == 1).all()
    return not (in_other_units or is_count or _is_reciprocal(axis, positions))


def _is_reciprocal(values: Array, positions: Array) -> bool:
    """As from wavelengths to wavenumbers, electronvolts or a Raman shift."""
    return bool(positions.all()) and _is_polynomial(values, 1 / positions, 1)


def _is_polynomial(values: Array, positions: Array, degree: int) -> bool:
    """To within half of the usual step, which allows for rounding."""
    if not np.isfinite(values).all() or len(np.unique(positions)) <= degree:
        return False
    misfit = values - np.polynomial.Polynomial.fit(positions, values, degree)(positions)
    return bool(np.abs(misfit).max() <= 0.6 * np.median(np.abs(np.diff(values))))


def check_order(positions: Array, where: str) -> None:
    """Refuse numbers that look like a spectrum: out of order, and on no grid once sorted."""
    steps, spacing = np.diff(positions), np.diff(np.unique(positions))
    ordered = (steps >= 0).all() or (steps <= 0).all() or runs_one_way(positions)
    if not (spacing.size and (ordered or np.ptp(spacing) < 2 * spacing.min())):
        first = ", ".join(f"{position:g}" for position in positions[:3])
        raise ValueError(
            f"the numbers on {where} ({first}, ...) are not in order, so they look like a "
            "spectrum. Expected one spectrum a row, under a header of positions: add one."
        )
