"""Read a table of spectra, as instruments and spreadsheets write them, and write it back."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xsmooth.cli import cells, positions
from xsmooth.cli.positions import AXIS_NAME, MIN_POSITIONS
from xsmooth.cli.sheet import Rows, Sheet, trimmed
from xsmooth.cli.terminal import say
from xsmooth.core.curves import Array
from xsmooth.inputs.text_labels import is_number

_TOTAL = re.compile(r"(grand )?(total|sum)s?:?", re.IGNORECASE)
_LAYOUT = "Expected one spectrum a row, under a header of positions"
_TURN = "If each spectrum is a column, pass --transpose."
_DO_NOT_TURN = "Leave out --transpose if the file is like that."


@dataclass(frozen=True)
class Table:
    """Spectra, and where each of their values stands in the file.

    A *record* is a line of the file, or a column if each spectrum is one. Its *fields* are its
    cells, counted from 0.
    """

    #: Over `spectrum` and `position`, in the file's order, with the other fields as text.
    spectra: xr.DataArray
    sheet: Sheet
    decimal: str
    records: list[int]  #: the number of each spectrum's record
    fields: slice  #: those that hold values
    totals: list[int]  #: the records that add up the spectra
    lines: list[int] | None  #: if records are columns, the line of each field; 0 for none

    def with_values(self, values: Array, kept: Array) -> Sheet:
        """The file with `values` in place of the spectra, at only the positions numbered `kept`.

        Missing cells stay as they are. Totals would no longer hold, and are left out.
        """
        rows = {line: list(row) for line, row in self.sheet.rows.items()}
        fields = np.arange(self.fields.start, self.fields.stop)
        present = self.spectra.notnull().values[:, kept]
        for record, spectrum, given in zip(self.records, values, present, strict=True):
            for field, value in zip(fields[kept][given], spectrum[given], strict=True):
                line, cell = (self.lines[field], record - 1) if self.lines else (record, field)
                rows[line][cell] = cells.spell_value(value, self.decimal)
        unused = set(fields.tolist()) - set(fields[kept].tolist())
        if self.lines:
            lines, columns = {self.lines[i] for i in unused}, {i - 1 for i in self.totals}
            width = max(self.records)
        else:
            lines, columns, width = set(self.totals), unused, self.fields.stop
        return replace(self.sheet, rows=_without(rows, lines, columns, width))


def _without(rows: Rows, lines: set[int], columns: set[int], width: int) -> Rows:
    """The rows less some lines, and less some columns of the table, which is `width` wide."""
    kept = {}
    for line, row in rows.items():
        if len(row) >= width - 1:  # not a title
            start = int(len(row) < width)  # R leaves out the heading of its row names
            row = [cell for i, cell in enumerate(row, start) if i not in columns]
        if line not in lines:
            kept[line] = row
    return kept


def read_table(sheet: Sheet, *, decimal: str | None = None, transpose: bool = False) -> Table:
    """Find the spectra in a file. What is in doubt raises, and what is passed over is said."""
    rows = {line: row for line, row in sheet.rows.items() if any(row)}
    if not rows:
        raise ValueError("the file has no line of text")
    rows, lines = _transposed(rows) if transpose else (rows, None)
    where = "column" if transpose else "line"
    start, header = _find_header(rows, where)
    fields = positions.position_columns(header)
    body, totals = _find_body(rows, start, header, fields, where)

    mark = cells.decimal_mark([cell for row in body.values() for cell in row[fields]], decimal)
    axis, mark_above = positions.read_positions(header[fields], mark, f"{where} {start}")
    positions.check_order(axis, f"{where} {start}")
    # Where all are whole numbers, a semicolon shows that commas are kept for decimals.
    mark = mark or mark_above or ("," if sheet.separator == ";" else ".")
    values = np.array(
        [cells.read_values(row[fields], mark, f"{where} {n}") for n, row in body.items()]
    )

    names = [_name(row, fields) for row in body.values()]
    is_axis = positions.other_axes(names, values, axis)
    for row, record in enumerate(list(body)):
        if not is_axis[row]:
            continue
        if positions.is_row_numbers(_name(header, fields), axis, values[row]):
            say(f"Note: {where} {start} only numbers the positions, which {where} {record} gives.")
            start, header, axis = record, body[record], values[row]
        else:
            say(f"Note: {where} {record} holds positions, not a spectrum, and is skipped.")
        del body[record]
    if not body:
        raise ValueError(f"no spectrum follows the header on {where} {start}. {_LAYOUT}.")
    if not transpose or positions.counts(axis):  # else its heading names the header, not a field
        _refuse_positions_in_a_field(header, body, fields, transpose)
    coords = {"position": axis, **_other_fields(header, body, fields)}
    spectra = xr.DataArray(values[~is_axis], coords, ("spectrum", "position"))
    return Table(spectra, sheet, mark, list(body), fields, totals, lines)


def _transposed(rows: Rows) -> tuple[Rows, list[int]]:
    """The columns of the table, less any title above it, and the line of each of their cells."""
    width = Counter(len(trimmed(row)) for row in rows.values()).most_common(1)[0][0]
    wide = {line: row for line, row in rows.items() if len(row) >= max(width, 2)}
    form, count = positions.usual_form([row[0] for row in wide.values()])
    lines = list(rows)
    if count < MIN_POSITIONS:
        top = next(i for i, line in enumerate(lines) if len(trimmed(rows[line])) >= width)
    else:
        top = lines.index(next(n for n, row in wide.items() if positions.form_of(row[0]) == form))
    first = top
    while top and len(rows[lines[top - 1]]) >= max(width - 1, 2):
        top -= 1
    lines = lines[top:]
    table = [rows[line] for line in lines]
    if top < first and len(table[0]) == width - 1:  # R leaves out the heading of its row names
        table[0] = ["", *table[0]]
    elif top == first and table[0] == [str(i) for i in range(len(table[0]))]:  # pandas' headings
        table[0] = ["", *table[0][1:]]
    elif top == first:  # no row of names
        table, lines = [[], *table], [0, *lines]
    longest = max(len(trimmed(row)) for row in table)
    columns = {i + 1: [row[i] if i < len(row) else "" for row in table] for i in range(longest)}
    return columns, lines


def _find_header(rows: Rows, where: str) -> tuple[int, list[str]]:
    start = next((n for n, row in rows.items() if _is_header(row)), None)
    if start is None:
        advice = _TURN if where == "line" else _DO_NOT_TURN
        raise ValueError(f"no {where} has {MIN_POSITIONS} or more numbers. {_LAYOUT}. {advice}")
    header = trimmed(rows[start])
    if {len(trimmed(row)) for n, row in rows.items() if n > start} == {len(header) + 1}:
        header = ["", *header]  # R leaves out the heading of its row names
    return start, header


def _is_header(row: list[str]) -> bool:
    return positions.usual_form(row)[1] >= MIN_POSITIONS and len(set(row)) > 3


def _find_body(
    rows: Rows, start: int, header: list[str], fields: slice, where: str
) -> tuple[Rows, list[int]]:
    """The records below the header that hold numbers, and the numbers of those that are totals."""
    body, totals = {}, []
    for record, row in rows.items():
        if record <= start:
            continue
        total = fields.start > 0 and _TOTAL.fullmatch(row[0])
        # Numbers such as "(12)" or "12%" count here, so that they are refused and not passed over.
        has_numbers = any(is_number(cell.strip("()%-")) for cell in row[fields])
        if total or trimmed(row) == header or not has_numbers:
            say(f"Note: {where} {record} holds no spectrum, and is skipped.")
            totals += [record] if total else []
        elif len(row) < fields.stop or len(trimmed(row)) > len(header):
            raise ValueError(
                f"{where} {record} has {len(row)} cells, but the header on {where} {start} has "
                f"{len(header)}. Is it cut short, or does a name or number hold the separator?"
            )
        else:
            body[record] = (row + [""] * len(header))[: len(header)]
    if not body:
        raise ValueError(f"no spectrum follows the header on {where} {start}. {_LAYOUT}.")
    return body, totals


def _name(row: list[str], fields: slice) -> str:
    return " ".join(row[: fields.start])


def _other_fields(header: list[str], body: Rows, fields: slice) -> dict[str, tuple]:
    """Names, classes and reference values, as coordinates of text."""
    others: dict[str, tuple] = {}
    for index, name in enumerate(header):
        column = [row[index] for row in body.values()]
        if fields.start <= index < fields.stop or not any(column):
            continue
        # NetCDF allows few marks in a name, and the result has names of its own.
        key = "column_" + (re.sub(r"\W+", "_", name).strip("_") or "name")
        while key in others:
            key += f"_{index + 1}"
        others[key] = ("spectrum", column, {"column": name})
    return others


def _refuse_positions_in_a_field(
    header: list[str], body: Rows, fields: slice, transpose: bool
) -> None:
    for index in (*range(fields.start), *range(fields.stop, len(header))):
        if AXIS_NAME.search(header[index]) and _is_axis([row[index] for row in body.values()]):
            raise ValueError(
                f"the {'line' if transpose else 'column'} {header[index]!r} looks like positions. "
                f"{_LAYOUT}. {_DO_NOT_TURN if transpose else _TURN}"
            )


def _is_axis(column: list[str]) -> bool:
    try:
        return positions.runs_one_way(np.array([float(cell.replace(",", ".")) for cell in column]))
    except ValueError:
        return False
