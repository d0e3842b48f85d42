"""Split a text file into cells, and join them again the way that they came."""

from __future__ import annotations

import codecs
import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path

from xsmooth.cli.cells import as_text
from xsmooth.inputs.text_labels import is_number

#: The cells of each row, by line number.
Rows = dict[int, list[str]]

_SEPARATORS = ";\t,| "
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # first, since it starts with the mark of UTF-16
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


@dataclass(frozen=True)
class Sheet:
    """The rows of a file, blank ones too, and how the file spelled them."""

    rows: Rows
    separator: str = ","
    newline: str = "\n"
    encoding: str = "utf-8"
    byte_order_mark: bool = False

    @classmethod
    def read(cls, data: bytes, encoding: str | None = None) -> Sheet:
        """Decode a file, and split it at whichever separator yields the most numbers."""
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
            raise ValueError("this is a workbook or an archive; save or unpack it as CSV")
        encoding = encoding or _evident_encoding(data)
        marked = _decode(data, encoding)
        text = marked.replace("\ufeff", "").rstrip("\x1a\0")
        separator = max(_SEPARATORS, key=lambda separator: _count_numbers(text, separator))
        ending = re.search(r"\r\n|\r|\n", text)
        newline = ending[0] if ending else "\n"
        return cls(_split(text, separator), separator, newline, encoding, marked[:1] == "\ufeff")

    def to_bytes(self) -> bytes:
        """The file, with no text that a spreadsheet would run as a formula."""
        lines = [self.separator.join(map(self._quoted, row)) for row in self.rows.values()]
        text = "".join(line + self.newline for line in lines)
        return ("\ufeff" * self.byte_order_mark + text).encode(self.encoding)

    def save(self, path: Path) -> None:
        """Write the file."""
        path.write_bytes(self.to_bytes())

    def _quoted(self, cell: str) -> str:
        cell = as_text(cell)
        # A spreadsheet may split at a semicolon or a tab whatever the file's separator is.
        if any(mark in cell for mark in f'{self.separator};\t"\r\n'):
            return '"' + cell.replace('"', '""') + '"'
        return cell


def trimmed(row: list[str]) -> list[str]:
    """A row without the empty cells at its end."""
    return row[: max((index + 1 for index, cell in enumerate(row) if cell), default=0)]


def _evident_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if 4 * data.count(0) > len(data):
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    return "utf-8"


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise ValueError(f"--encoding {encoding} is unknown; try cp1252 or utf-8") from None
    except UnicodeDecodeError as error:
        line = len(data[: error.start + 1].splitlines())
        raise ValueError(
            f"line {line} is not {error.encoding} text. Name the file's encoding: Excel in western "
            "Europe and the Americas needs --encoding cp1252."
        ) from None


def _split(text: str, separator: str) -> Rows:
    reader = csv.reader(io.StringIO(text, None), delimiter=separator, skipinitialspace=True)
    try:
        return {reader.line_num: [cell.strip() for cell in row] for row in reader}  # noqa: B035
    except csv.Error:  # a field of enormous length: not this separator
        return {}


def _count_numbers(text: str, separator: str) -> int:
    rows = _split(text[:200_000], separator).values()
    # "1.5, 2.5" split at its space leaves "1.5,", which would pass for a number.
    return sum(is_number(cell) and not cell.endswith(",") for row in rows for cell in row)
