import datetime
import sys

import openpyxl
import pandas as pd
import pytest

import jaxtremes as jx

TIMES = pd.to_datetime(["1999-12-31 23:30", "2000-02-29 00:15", "2011-09-05 12:00"])


def read_dates(tmp_path, texts):
    (tmp_path / "a.csv").write_text("day;y\n" + "".join(f"{text};1\n" for text in texts))
    return list(jx.read_table(tmp_path / "a.csv")["day"])


@pytest.mark.parametrize(
    "spelling",
    [
        "%d %b %Y %H:%M",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y %I:%M %p",
        "%a, %d %B %Y %H:%M",
        "%Y.%m.%d %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d%b%Y %H:%M",
    ],
)
def test_spellings(tmp_path, spelling):
    assert read_dates(tmp_path, TIMES.strftime(spelling)) == list(TIMES)


def test_short_years_months_midnight_and_offsets(tmp_path):
    with pytest.warns(jx.DataWarning, match="1999 to 2011"):
        assert read_dates(tmp_path, TIMES.strftime("%d-%b-%y")) == list(TIMES.normalize())
    assert read_dates(tmp_path, ["2020-01", "Feb 2020"]) == list(
        pd.to_datetime(["2020-01", "2020-02"])
    )
    assert read_dates(tmp_path, ["2019-12-31 24:00"]) == [pd.Timestamp("2020-01-01")]
    assert read_dates(tmp_path, ["2019-12-31T23:00-07:00"])[0].year == 2019
    mixed = read_dates(tmp_path, ["2020-01-01T00:00+01:00", "2020-07-01T00:00+02:00"])
    assert [time.hour for time in mixed] == [23, 22]
    with pytest.warns(jx.DataWarning, match="'soon' on line 4"):
        assert read_dates(tmp_path, ["2020-01-01", "2020-01-02", "soon"])[2] == "soon"


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    for row in [["Gauge 7"], [], [" day ", "flow", "site"]]:
        book.active.append(row)
    for day, flow in [(1, 1.234), (2, "NA"), (3, 0.1 + 0.2)]:
        book.active.append([datetime.date(2020, 2, day), flow, "Å"])
    book.create_sheet("Empty")
    return book


def test_a_workbook_reads_like_a_clean_file(book, tmp_path):
    book.save(tmp_path / "a.xlsx")
    (tmp_path / "a.csv").write_text(
        "day,flow,site\n2020-02-01,1.234,Å\n2020-02-02,,Å\n2020-02-03,0.3,Å", "utf-8"
    )
    with pytest.warns(jx.DataWarning, match="above the header"):
        pd.testing.assert_frame_equal(
            jx.read_table(tmp_path / "a.xlsx"), jx.read_table(tmp_path / "a.csv")
        )


def test_sheets_formulas_and_the_extra_are_named(book, tmp_path, monkeypatch):
    for row in (["a", "b"], [1, "=A2*2"]):
        book["Empty"].append(row)
    book.save(path := tmp_path / "a.xlsx")
    with pytest.raises(jx.InputError, match="'Sheet', 'Empty'"):
        jx.read_table(path)
    with pytest.warns(jx.DataWarning, match="1 formula"):
        assert jx.read_table(path, sheet="Empty")["b"].isna().all()
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"jaxtremes\[excel\]"):
        jx.read_table(path)


def test_a_sheet_of_a_text_file_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n1,2\n")
    with pytest.raises(jx.InputError, match="no `sheet`"):
        jx.read_table(tmp_path / "a.csv", sheet="Flows")


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(201_000_000)
    with pytest.raises(jx.InputError, match="over 200 MB"):
        jx.read_table(tmp_path / "huge.csv")
