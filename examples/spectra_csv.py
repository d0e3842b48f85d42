"""Read a table of spectra, as instruments and spreadsheets write them."""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr
from common import say

#: The cells of each row that is not blank, by line number.
Rows = dict[int, list[str]]

_MIN_POSITIONS = 16
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?"}
# A hyphen after a letter joins a word to the number, as in "band-3".
_NUMBER = re.compile(r"(?:(?<![^\W\d])[+-])?\d+(?:[.,]\d+)*(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_THOUSANDS_GAP = re.compile(r"(?<=\d)[' ](?=\d{3}\b)")
_TOTAL = re.compile(r"(grand )?(total|sum)s?:?", re.IGNORECASE)
_AXIS_NAME = re.compile(r"wave|shift|freq|energy|lambda|λ|\bnm\b|cm.{0,2}[1¹]", re.IGNORECASE)
_LAYOUT = "Expected one spectrum a row, under a header of positions"
_TURN = "If each spectrum is a column, pass --transpose."


def read_spectra(
    path: Path, *, encoding: str | None = None, decimal: str | None = None, transpose: bool = False
) -> xr.DataArray:
    """Spectra over `spectrum` and `position`, with the other columns as text coordinates."""
    rows = _split(_decode(path.read_bytes(), encoding))
    if transpose:
        rows = _transposed(rows)
    where = "column" if transpose else "line"
    start = next((line for line, row in rows.items() if _wide(row)), None)
    if start is None:
        raise ValueError(f"no {where} has {_MIN_POSITIONS} or more numbers. {_LAYOUT}. {_TURN}")
    header = _trimmed(rows[start])
    rows = {line: row for line, row in rows.items() if line > start}
    if {len(_trimmed(row)) for row in rows.values()} == {len(header) + 1}:
        header = ["", *header]  # R leaves out the heading of its row names
    columns = _position_columns(header)

    table: Rows = {}
    for line, row in rows.items():
        total = columns.start > 0 and _TOTAL.fullmatch(row[0])
        if total or _trimmed(row) == header or not any(map(_is_number, row[columns])):
            say(f"Note: {where} {line} holds no spectrum, and is skipped.")
        elif len(row) < columns.stop or len(_trimmed(row)) > len(header):
            raise ValueError(
                f"{where} {line} has {len(row)} cells, but the header on {where} {start} has "
                f"{len(header)}. Is it cut short, or does a name or number hold the separator?"
            )
        else:
            table[line] = row + [""] * (len(header) - len(row))
    if not table:
        raise ValueError(f"no spectrum follows the header on {where} {start}. {_LAYOUT}.")

    mark = _decimal_mark([cell for row in table.values() for cell in row[columns]], decimal)
    positions = _positions(header[columns], mark, f"{where} {start}")
    values = _values({line: row[columns] for line, row in table.items()}, mark, where)
    others = {}
    for index, name in enumerate(header):
        cells = [row[index] for row in table.values()]
        if not columns.start <= index < columns.stop and any(cells):
            if _AXIS_NAME.search(name) and len(cells) >= _MIN_POSITIONS and _ordered(cells):
                raise ValueError(f"the column {name!r} looks like positions. {_LAYOUT}. {_TURN}")
            # NetCDF allows few marks in a name, and the result has names of its own.
            key = "column_" + (re.sub(r"\W+", "_", name).strip("_") or "name")
            others[key + f"_{index + 1}" * (key in others)] = ("spectrum", cells, {"column": name})
    return xr.DataArray(values, {"position": positions, **others}, ("spectrum", "position"))


def _decode(data: bytes, encoding: str | None) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError("this is a workbook or an archive; save or unpack it as CSV")
    if encoding is None:
        if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            encoding = "utf-32"
        elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        elif 4 * data.count(0) > len(data):
            encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8").replace("\ufeff", "").rstrip("\x1a\0")
    except LookupError:
        raise ValueError(f"--encoding {encoding} is unknown; try cp1252 or utf-8") from None
    except UnicodeDecodeError as error:
        line = len(data[: error.start + 1].splitlines())
        raise ValueError(
            f"line {line} is not {error.encoding} text. Name the file's encoding: Excel in western "
            "Europe and the Americas needs --encoding cp1252."
        ) from None


def _split(text: str) -> Rows:
    """The rows, split at whichever separator yields the most numbers."""

    def rows(text: str, separator: str) -> Rows:
        reader = csv.reader(io.StringIO(text, None), delimiter=separator, skipinitialspace=True)
        try:
            cells = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error:  # a field of enormous length: not this separator
            return {}
        return {line: row for line, row in cells if any(row)}

    def numbers(separator: str) -> int:
        found = rows(text[:200_000], separator).values()
        return sum(_is_number(cell) for row in found for cell in row)

    return rows(text, max(";\t,| ", key=numbers))


def _transposed(rows: Rows) -> Rows:
    widths = Counter(len(_trimmed(row)) for row in rows.values())
    width = widths.most_common(1)[0][0] if widths else 0
    start = next((line for line, row in rows.items() if len(_trimmed(row)) >= width), 0)
    table = [row + [""] * width for line, row in rows.items() if line >= start]
    if table and _is_number(table[0][0]):  # no row of names
        table.insert(0, [""] * width)
    longest = max(widths, default=0)
    return {i + 1: [(row[i : i + 1] or [""])[0] for row in table] for i in range(longest)}


def _trimmed(row: list[str]) -> list[str]:
    return row[: max(index for index, cell in enumerate(row) if cell or not index) + 1]


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(re.sub(r"^([+-]?)(?=[.,])", r"\g<1>0", _plain(cell))))


def _plain(cell: str) -> str:
    """Without wide digits, typeset minus signs, or spaces between thousands."""
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-")
    return _THOUSANDS_GAP.sub("", cell)


def _form(label: str) -> str:
    """A label without its number: "900 nm" and "902nm" have one form, "fat" has none."""
    form, found = _NUMBER.subn("#", _plain(label), count=1)
    return "".join(form.split()) if found else ""


def _wide(row: list[str]) -> bool:
    forms = Counter(filter(None, map(_form, row)))
    return max(forms.values(), default=0) >= _MIN_POSITIONS


def _position_columns(header: list[str]) -> slice:
    """From the first to the last label of the usual form. Names and classes lie outside."""
    forms = [_form(label) for label in header]
    usual = Counter(filter(None, forms)).most_common(1)[0][0]
    first, stop = forms.index(usual), len(forms) - forms[::-1].index(usual)
    for index in range(first, stop):
        if forms[index] != usual:
            raise ValueError(
                f"heading {index + 1}, {header[index]!r}, is among the positions but is not "
                f"written like {header[first]!r}. Correct it, or move that column to the front."
            )
    return slice(first, stop)


def _ordered(cells: list[str]) -> bool:
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return False
    return bool((steps > 0).all() or (steps < 0).all())


def _positions(labels: list[str], decimal: str, where: str) -> np.ndarray:
    numbers = [_NUMBER.findall(_plain(label))[0] for label in labels]
    mark = _decimal_mark(numbers, decimal)
    positions = np.array([_to_float(number, mark) for number in numbers])
    steps, spacing = np.diff(positions), np.diff(np.unique(positions))
    ordered = (steps >= 0).all() or (steps <= 0).all()
    if not (spacing.size and (ordered or np.ptp(spacing) < 2 * spacing.min())):
        raise ValueError(
            f"the numbers on {where} ({', '.join(labels[:3])}, ...) are not in order, so they look "
            f"like a spectrum. {_LAYOUT}: add one, or sort the columns."
        )
    repeated = [value for value, count in Counter(positions.tolist()).items() if count > 1]
    if repeated:
        raise ValueError(f"the header on {where} repeats the position {repeated[0]:g}")
    return positions


def _values(table: Rows, mark: str, where: str) -> np.ndarray:
    values = []
    for line, row in table.items():
        try:
            values.append([_to_float(cell, mark) for cell in row])
        except ValueError as error:
            raise ValueError(f"{where} {line}: {error}") from None
    return np.array(values)


def _decimal_mark(cells: list[str], given: str | None) -> str:
    """The point or the comma, whichever the numbers show to mark decimals."""
    marked = [cell for cell in cells if "." in cell or "," in cell]
    for cell in marked:
        if not _GROUPED.fullmatch(_plain(cell)) and _is_number(cell):
            return max(".,", key=cell.rfind)
    if given or not marked:
        return given or "."
    # All are like 1.234. Beside whole numbers in the hundreds, that may well be a thousand.
    large = any(cell.lstrip("+-").isdigit() and abs(int(cell)) >= 100 for cell in cells)
    if large or any("," in cell for cell in marked):
        raise ValueError(
            f"in {marked[0]!r} the mark may be for decimals or thousands; say which one marks "
            "decimals, with --decimal point or --decimal comma"
        )
    return "."


def _to_float(cell: str, mark: str) -> float:
    if cell.lower() in _MISSING:
        return np.nan
    whole, _, fraction = _plain(cell).partition(mark)
    if _GROUPED.fullmatch(whole):
        whole = re.sub("[.,]", "", whole)
    try:
        return float(f"{whole}.{fraction}" if fraction or "." in whole else whole)
    except ValueError:
        raise ValueError(
            f"{cell!r} is not a number with {mark!r} for decimals; correct it, or leave it empty"
        ) from None
