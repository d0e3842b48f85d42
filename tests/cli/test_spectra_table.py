"""Tables of spectra, as instruments and spreadsheets write them: read, and written back."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from xsmooth import simulate
from xsmooth.cli.sheet import Sheet
from xsmooth.cli.spectra_table import read_table

NAMES = ["007", "Café", "$a_$", "NA"]
POSITIONS = np.arange(980, 1060, 2)
TABLE = pd.DataFrame(
    simulate.fbm(40, smoothness=0.8, size={"spectrum": 4}, rng=0).values.round(5),
    pd.Index(NAMES, name="name"),
    POSITIONS,
)
CSV = TABLE.to_csv(lineterminator="\n")
GERMAN = TABLE.rename(columns=lambda x: f"{x:,}".replace(",", ".")).to_csv(sep=";", decimal=",")
TURNED = {"transpose": True}
seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)


def table_of(content, encoding=None, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_table(Sheet.read(data, encoding), **options)


def read(content, **options):
    return table_of(content, **options).spectra


def with_row(name, values):
    return pd.concat([pd.DataFrame([values], [name], POSITIONS), TABLE])


def in_columns(heading):
    return TABLE.T.rename_axis(heading).reset_index()


SPELLINGS = {
    "bom": (CSV.encode("utf-8-sig"), {}),
    "utf-16 without a mark": (CSV.encode("utf-16-be"), {}),
    "code page": (CSV.encode("cp1252"), {"encoding": "cp1252"}),
    "cr": (CSV.replace("\n", "\r"), {}),
    "german": (GERMAN, {}),
    "french": (GERMAN.replace(";1.", ";1\u202f"), {}),
    "quoted commas": (TABLE.to_csv(decimal=","), {}),
    "title and footer": (f"Run 12, 3 May 2020\n\n{CSV}\nEnd of export\n", {}),
    "total": (CSV + "Total" + ",1" * 40, {}),
    "trailing separators": (CSV.replace("\n", ",\n"), {}),
    "spaces after commas": (CSV.replace(",", ", "), {}),
    "units": (TABLE.add_suffix(" cm-1").to_csv(), {}),
    "brackets": (TABLE.add_prefix("Abs. (").add_suffix(")").to_csv(), {}),
    "hyphens": (TABLE.add_prefix("band-").to_csv(), {}),
    "prefix and a reference column": (TABLE.add_prefix("X").assign(y1=3.5).to_csv(), {}),
    "descending": (TABLE.iloc[:, ::-1].to_csv(), {}),
    "sorted as text": (TABLE.rename(columns=str).sort_index(axis=1).to_csv(), {}),
    "r": (TABLE.to_csv(sep=" ", index_label=False), {}),
    "columns": ("Title\n" + TABLE.T.to_csv(index_label="nm"), TURNED),
    "columns from r": (TABLE.T.to_csv(sep=" ", index_label=False), TURNED),
    "columns after an index": (in_columns("Wavelength (nm)").to_csv(), TURNED),
    "columns after an index, unnamed": (in_columns("x").to_csv(), TURNED),
    "columns after a filtered index": (in_columns("x").set_axis(range(7, 127, 3)).to_csv(), TURNED),
    "columns after two indices": (in_columns("nm").reset_index().to_csv(), TURNED),
    "columns under a heading of settings": (
        f"dark= {'0 ' * 20}\ntemp= 1 2 3 4\ndata=\n" + TABLE.T.to_csv(sep=" ", index_label="nm"),
        TURNED,
    ),
    "wavenumbers under nm": (with_row("cm-1", (1e7 / POSITIONS).round(1)).to_csv(), {}),
    "wavenumbers with no name": (with_row("", (1e7 / POSITIONS).round()).to_csv(), {}),
    "wavenumbers beside nm": (with_row("k", (1e7 / POSITIONS).round(2)).T.to_csv(), TURNED),
    "wavenumbers last": (with_row("k", 1e7 / POSITIONS).iloc[[1, 2, 3, 4, 0]].to_csv(), {}),
    "pixels under nm": (with_row("pixel", range(40)).to_csv(), {}),
    "pixels over nm": (with_row("", POSITIONS).set_axis(range(40), axis=1).to_csv(), {}),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_one_table(spelling):
    content, options = SPELLINGS[spelling]
    spectra = read(content, **options).sortby("position")
    np.testing.assert_array_equal(spectra, TABLE)
    np.testing.assert_array_equal(spectra.position, POSITIONS)
    assert NAMES in [list(column.values) for column in spectra.coords.values()]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_band_of_each_spelling_is_written_back(spelling):
    content, options = SPELLINGS[spelling]
    table, kept = table_of(content, **options), np.arange(2, 28)
    expected = -3 * table.spectra[:, kept]
    again = table_of(table.with_values(expected.values, kept).to_bytes(), **options)
    np.testing.assert_allclose(again.spectra, expected, rtol=1e-9)
    assert again.spectra.coords.to_dataset().identical(expected.coords.to_dataset())
    assert (again.decimal, again.totals) == (table.decimal, [])


def test_all_but_the_values_is_written_back_as_it_came():
    whole = (TABLE * 0 + 2.5).mask(np.eye(4, 40, dtype=bool)).assign(note='a "b"; c')
    text = "Größe 3\n\n" + whole.to_csv(sep=";", decimal=",", na_rep="n/a", lineterminator="\n")
    data = text.replace("\n", "\r\n").encode("utf-16")
    written = table_of(data).with_values(np.full((4, 40), -0.25), np.arange(40)).to_bytes()
    assert written == data.decode("utf-16").replace("2,5", "-0,25").encode("utf-16")


def test_pandas_own_headings_are_no_position():
    spectra = read(pd.DataFrame(in_columns("x").to_numpy()).to_csv(index=False), transpose=True)
    np.testing.assert_array_equal(spectra, TABLE)


def test_curves_that_rise_are_not_taken_for_an_axis():
    for count in (1, 2, 9):
        growth = pd.DataFrame(np.outer(np.arange(1, count + 1), np.arange(40.0) ** 2 + 1))
        np.testing.assert_array_equal(read(growth.to_csv()), growth)


def test_missing_cells_stay_in_place():
    holes = TABLE.where(np.eye(*TABLE.shape)[:, ::-1] == 0)
    for mark in ("", "NA", "#N/A"):
        np.testing.assert_array_equal(read(holes.to_csv(na_rep=mark)), holes)


def test_a_doubtful_comma_needs_an_option():
    counts = (TABLE * 1000 + 5000).round()
    text = counts.to_csv(sep="\t", float_format="{:,.0f}".format)
    with pytest.raises(ValueError, match="--decimal"):
        read(text)
    np.testing.assert_array_equal(read(text, decimal="."), counts)
    np.testing.assert_allclose(read(text, decimal=","), counts / 1000)


FAULTS = {
    "line 3 is not utf-8.*--encoding": CSV.encode("cp1252"),
    "look like a spectrum": TABLE.to_csv(header=False),
    "line 5 has .* cells": CSV[:-40],
    "line 2: 'high' is not a number": CSV.replace(str(TABLE.iloc[0, 3]), "high"),
    "'fat', is among the positions": CSV.replace(",982,", ",fat,"),
    "no line has 16.*--transpose": TABLE.T.to_csv(),
    "'Wavelength' looks like positions": pd.concat([TABLE] * 5, ignore_index=True)
    .T.add_prefix("s")
    .to_csv(index_label="Wavelength"),
    "line 6: '5%' is not a number": CSV + "percent" + ",5%" * 40,
    "no line of text": "\n",
    "workbook": b"PK\x03\x04",
}


@pytest.mark.parametrize("message", FAULTS)
def test_faulty_tables_are_explained(message):
    with pytest.raises(ValueError, match=message):
        read(FAULTS[message])


NAME = st.from_regex(r'[a-zé€"][a-z ,;|"$]{0,6}z', fullmatch=True)


@seeded
@given(
    names=st.lists(NAME, min_size=1, max_size=4),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    start=st.integers(-50, 4000),
    step=st.sampled_from([1, -2, 0.5, 3.25]),
    size=st.integers(-8, 8),
    transpose=st.booleans(),
)
def test_what_pandas_writes_is_read_and_written_back(
    names, marks, encoding, newline, start, step, size, transpose
):
    values = np.random.default_rng(0).normal(size=(len(names), 20)) * 10.0**size
    values[0, 3] = np.nan
    frame = pd.DataFrame(values, pd.Index(names, name="name"), start + step * np.arange(20))
    text = (frame.T if transpose else frame).to_csv(
        sep=marks[0], decimal=marks[1], lineterminator=newline
    )
    table = table_of(text.encode(encoding), transpose=transpose)
    np.testing.assert_array_equal(table.spectra, values)
    np.testing.assert_array_equal(table.spectra.position, frame.columns)
    assert list(table.spectra.column_name.values) == names

    again = table_of(table.with_values(-values, np.arange(20)).to_bytes(), transpose=transpose)
    np.testing.assert_allclose(again.spectra, -values, rtol=1e-9)
    assert list(again.spectra.column_name.values) == names
    assert (again.sheet.separator, again.decimal, again.sheet.newline) == (*marks, newline)


@settings(seeded, max_examples=200)
@given(
    text=st.sampled_from([CSV, TABLE.T.to_csv(), ""]),
    start=st.integers(0, 1500),
    length=st.integers(0, 1500),
    junk=st.text(',;"\n\t .-e019a\0', max_size=6),
    transpose=st.booleans(),
)
def test_a_damaged_file_is_read_or_refused_in_words(text, start, length, junk, transpose):
    try:
        spectra = read(text[:start] + junk + text[start + length :], transpose=transpose)
    except ValueError as error:
        assert any(word in str(error) for word in ("line", "column", "heading", "--decimal"))
    else:
        assert spectra.position.size >= 16
