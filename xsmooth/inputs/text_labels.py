"""Read positions from text labels, such as the header of a CSV file."""

from __future__ import annotations

import re
from collections import Counter
from typing import NoReturn

import numpy as np
import pandas as pd

from xsmooth.core.curves import Array

_ISO = re.compile(
    r"\d{4}-\d\d(-\d\d([T ]\d\d(:?\d\d(:?\d\d(\.\d+)?)?)?(Z| ?[+-]\d\d(:?\d\d)?)?)?)?"
)
_COMPACT_ISO = re.compile(r"[12]\d{3}(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_LOCAL_DATE = re.compile(r"\d{1,4}([/.-])\d{1,2}\1\d{1,4}\b.*|\d{1,2}/\d{4}")
# A hyphen is a sign unless it joins a word to the number, as in "band-3".
_NUMBER = re.compile(
    r"(?P<prefix>(?:[^\W\d]+[-.])?|[^\d.,+-]*?)"
    r"(?P<number>[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?)"
    r"\s*(?P<unit>(?:[^\W\d]|[%°(\[]|(?<=\s)1/).*)?"
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DASH = re.compile("[\u2010-\u2014\u2212]")
_THOUSANDS = r"(?<![\d.,])[1-9]\d{{0,2}}(?:{}\d{{3}})+(?!\d)"
_FIX = "Drop that label, or give the positions with assign_coords() or coord=."


def parse(labels: Array, name: str) -> Array:
    """Numbers or UTC dates for text labels of any shape. Missing labels give NaN or NaT."""
    codes, distinct = pd.factorize(labels.ravel())
    texts = [_clean(label) for label in distinct]
    if not texts:
        return np.full(labels.shape, np.nan)
    dated = [bool(_ISO.fullmatch(text)) for text in texts]
    if 2 * sum(dated) > len(texts) or all(map(_COMPACT_ISO.fullmatch, texts)):
        if any(dated) and not all(dated):
            _refuse(texts[dated.index(False)], name, f"is not an ISO date like the rest. {_FIX}")
        values = np.append(_dates(texts, name), np.datetime64("NaT", "s"))
    else:
        values = np.append(_numbers(texts, name), np.nan)
    return values[codes].reshape(labels.shape)


def _clean(label: object) -> str:
    text = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
    return _DASH.sub("-", text.replace("\ufeff", "")).strip().strip("\"'").strip()


def _refuse(text: str, name: str, problem: str) -> NoReturn:
    raise ValueError(f"label {text!r} of {name!r} {problem}")


def _dates(texts: list[str], name: str) -> Array:
    dates = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
    if dates.hasnans:
        _refuse(texts[dates.isna().argmax()], name, f"is not a valid date. {_FIX}")
    return dates.tz_localize(None).to_numpy()


def _numbers(texts: list[str], name: str) -> Array:
    numbers, affixes = [], []
    for text, ungrouped in zip(texts, _without_grouping(texts), strict=True):
        if _LOCAL_DATE.fullmatch(text):
            _refuse(
                text,
                name,
                "is an ambiguous date. Convert the labels with pandas.to_datetime(labels, "
                "format=...), or write them as YYYY-MM-DD.",
            )
        match = _NUMBER.fullmatch(ungrouped)
        if match is None:
            _refuse(text, name, f"is neither a number nor an ISO date. {_FIX}")
        numbers.append(match["number"])
        affixes.append((match["prefix"].strip(), match["unit"] or ""))
    usual = Counter(affixes).most_common(1)[0][0]
    for text, affix in zip(texts, affixes, strict=True):
        if affix != usual:
            _refuse(text, name, f"is not written like {texts[affixes.index(usual)]!r}. {_FIX}")
    doubtful = _doubtful_separator(numbers)
    if doubtful is not None:
        _refuse(
            texts[numbers.index(doubtful)],
            name,
            "is ambiguous: its separator may mark decimals or thousands. Convert the labels to "
            "numbers and pass them with assign_coords() or coord=.",
        )
    return np.array([float(number.replace(",", ".")) for number in numbers])


def _without_grouping(texts: list[str]) -> list[str]:
    """Drop the marks between thousands: spaces, and any that a decimal mark shows to be such."""
    marks = r"\s'\u2019"
    for mark, decimal in (",.", ".,"):
        both = re.compile(_THOUSANDS.format(f"[{mark}]") + rf"[{decimal}]\d")
        if any(map(both.search, texts)):
            marks += mark
            break
    grouped = re.compile(_THOUSANDS.format(f"[{marks}]"))
    return [grouped.sub(lambda number: re.sub(r"\D", "", number[0]), text) for text in texts]


def _doubtful_separator(numbers: list[str]) -> str | None:
    """A number whose comma or point the other numbers do not show to be a decimal mark."""
    commas = [number for number in numbers if "," in number]
    points = [number for number in numbers if "." in number]
    if commas and (points or all(map(_GROUPED.fullmatch, commas))):
        return commas[0]
    # "998", "1.000", "1.002": decimals would put 1.000 far below its neighbour.
    if points and all(map(_GROUPED.fullmatch, points)):
        whole = [abs(float(number)) for number in numbers if "." not in number]
        if whole and max(whole) > 10 * max(abs(float(number)) for number in points):
            return points[0]
    return None
