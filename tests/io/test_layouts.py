"""The lines around a table, the formats besides text, and the quick route for long files."""

import contextlib
import io
import sys
import warnings
import zipfile
from unittest import mock

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxtremes as jx
from jaxtremes.io import bulk

ROWS = "2020-01-01,5.5,1\n2020-01-02,6.5,2\n2020-01-03,7.5,3\n2020-01-04,8.5,4\n"
HEADER = "date,flow,stage\n"


def read(text, **options):
    return jx.read_table(io.BytesIO(text.encode()), **options)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("# Gauge 7, on the Aire\n#\n# Units: m3/s, m\n" + HEADER + ROWS, None),
        ("# Gauge 7\n# " + HEADER + ROWS, None),
        ("# Gauge 7\n# date flow stage\n" + ROWS.replace(",", "  "), None),
        (("# USGS\n" + HEADER + "10d,8n,5s\n" + ROWS).replace(",", "\t"), None),
        ((HEADER + "----,----,-----\n" + ROWS).replace(",", " "), None),
        ("Station:,Aire\nRiver,Leeds,2020\n\n" + HEADER + ROWS, "header on line 4"),
        (HEADER + "yyyy-mm-dd,m3/s,m\n" + ROWS, "line 2 as units"),
        ("#" + HEADER + "#-,m3/s,m\n" + ROWS, "line 2 as units"),
        (HEADER + ROWS + "\nData are provisional, and may change.\n(c) 2020\n", "from line 7"),
        (HEADER + ROWS + "Mean,7,2.5\nMax,8.5,4\n", "from line 6"),
        (
            HEADER + ROWS.replace("2\n", "2\n# moved downstream\n", 1),
            "comment, the first on line 4",
        ),
    ],
)
def test_the_table_is_found(text, warning):
    with pytest.warns(jx.DataWarning, match=warning) if warning else contextlib.nullcontext():
        found = read(text)
    pd.testing.assert_frame_equal(found, read(HEADER + ROWS))


def test_spreadsheet_serials_are_dates_only_under_such_a_name():
    with pytest.warns(jx.DataWarning, match="counts of days, from 2020-01-01"):
        table = read("Date,loss\n43831,43831\n43832.5,43832\n")
    assert list(table["Date"]) == list(pd.to_datetime(["2020-01-01 00:00", "2020-01-02 12:00"]))
    assert list(table["loss"]) == [43831, 43832]


def test_dates_of_any_century():
    assert list(read("d,y\n1500-03-01,1\n2300-12-31,2\n")["d"].dt.year) == [1500, 2300]


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def test_a_workbook_keeps_its_numbers_apart_from_its_text():
    rows = [["a", "b", "label"], ["1,234", 0.5, "x"], [2.5, 1.5, 1.1], ["3", 2.5, "y"]]
    table = jx.read_table(workbook(*rows), decimal=",")
    assert list(table["a"]) == [1.234, 2.5, 3]
    assert list(table["label"]) == ["x", "1.1", "y"]


@pytest.mark.parametrize("labels", [["1E5", "10E4", "01048000"], ["01048000", "12010000"]])
def test_identifiers_stay_distinct_text(labels):
    text = "gauge,y\n" + "".join(f"{label},1\n" for label in labels)
    assert list(read(text)["gauge"]) == labels
    assert list(jx.read_table(workbook(["g", "y"], *([x, 1] for x in labels)))["g"]) == labels


def test_parquet_and_zip(tmp_path, monkeypatch):
    table = read(HEADER + ROWS)
    table.set_index("date").to_parquet(tmp_path / "a")
    pd.testing.assert_frame_equal(jx.read_table(tmp_path / "a"), table)
    assert jx.read_table(tmp_path / "a", missing=6.5)["flow"].count() == 3
    with zipfile.ZipFile(tmp_path / "b", "w") as archive:
        archive.writestr("flows.csv", HEADER + ROWS)
    pd.testing.assert_frame_equal(jx.read_table(tmp_path / "b"), table)
    with pytest.raises(jx.InputError, match="damaged or cut short"):
        jx.read_table(io.BytesIO((tmp_path / "a").read_bytes()[:-20]))
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ImportError, match=r"jaxtremes\[arrow\]"):
        jx.read_table(tmp_path / "a")


def outcome(text):
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            return read(text), [str(each.message) for each in said]
        except jx.InputError as error:
            return pd.DataFrame(), [str(error)]


def long_table():
    rng, rows = np.random.default_rng(0), 300
    columns = [
        pd.date_range("2000", periods=rows).strftime("%Y-%m-%d"),
        rng.gamma(2, 30, rows).round(2),
        rng.integers(0, 900, rows),
        rng.choice(["A", "P"], rows),
    ]
    return [["date", "flow", "count", "flag"], *map(list, np.array(columns, str).T)]


ODD_CELLS = [
    *("", "NA", "-", "x", "True", "inf", "-inf", "1e400", "1e-5", "007", "0x1F", "1_000", "+4"),
    *('"1,5"', '"a\nb"', '"open', 'a"b', " 3 ", "1 000", "−2", "#N/A", "# note", "-9999", "1.5"),
    *("0.1234567890123456789", "9007199254740993", "9" * 25, "2000-02-30", "1,2", "Total", "\0"),
]
ODD_LINES = [[], ["# note"], ["", "", "", ""], long_table()[0], ["2000-01-01", "1"]]


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(st.integers(1, 300), st.integers(0, 3), st.sampled_from(ODD_CELLS)), max_size=2
    ),
    st.lists(st.tuples(st.integers(1, 301), st.sampled_from(ODD_LINES)), max_size=1),
    st.permutations(range(4)),
    st.sampled_from(",;\t "),
    st.sampled_from(["\n", "\r\n"]),
)
def test_the_quick_route_reads_what_the_careful_one_does(cells, lines, order, delimiter, end):
    rows = long_table()
    for row, column, cell in cells:
        rows[row][column] = cell
    for row, line in lines:
        rows.insert(row, line)
    rows = [[row[k] for k in order] if len(row) == 4 else row for row in rows]
    text = "".join(delimiter.join(row) + end for row in rows)
    careful, said = outcome(text)
    with mock.patch.object(bulk, "_END_BYTES", 100):
        quick, said_too = outcome(text)
    assert said_too == said
    pd.testing.assert_frame_equal(quick, careful, check_exact=True)


def test_a_long_plain_file_is_not_read_line_by_line(monkeypatch):
    header, *rows = (",".join(row) + "\n" for row in long_table())
    monkeypatch.delattr("jaxtremes.io.tables._read_by_line")
    with pytest.warns(jx.DataWarning, match="from line 9004"):
        table = read("# Gauge 7\n" + header + "".join(rows) * 30 + "\nAll rights reserved\n")
    assert table.shape == (9000, 4)


def test_a_classic_netcdf_file_whole_or_with_a_damaged_header():
    table = read(HEADER + ROWS)
    content = bytearray(table.set_index("date").to_xarray().to_netcdf(engine="scipy"))
    pd.testing.assert_frame_equal(jx.read_table(io.BytesIO(content)), table, check_dtype=False)
    content[12] = 63  # It now claims a billion dimensions.
    with pytest.raises(jx.InputError, match="damaged or cut short"):
        jx.read_table(io.BytesIO(content))
