"""`read_table`, which turns a file into a DataFrame for the fitting functions, and `to_csv`.

Users and the command call `read_table`. It only recognises the format and calls the stages that
`io/__init__.py` lists. The command writes its results with `to_csv`.
"""

import os
import re
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import IO, Any, Literal

import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.io.bulk import read_in_bulk
from jaxtremes.io.cells import CellOptions, convert_columns, without_missing
from jaxtremes.io.contents import ZIP, name_of, read_bytes
from jaxtremes.io.encodings import to_utf8
from jaxtremes.io.formats.recognition import read_published_format
from jaxtremes.io.layout import LayoutOptions, find_table
from jaxtremes.io.netcdf import NETCDF, read_netcdf
from jaxtremes.io.parquet import is_parquet, read_parquet
from jaxtremes.io.spreadsheets import read_sheet
from jaxtremes.io.text import excerpt, find_delimiter, split_rows, without_first_lines
from jaxtremes.io.wide import LAYOUTS, to_dated_rows
from jaxtremes.tables.columns import is_quantity

# A spreadsheet may run a cell as a formula if it starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def read_table(
    path: str | os.PathLike[str] | IO[Any],
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    missing: Iterable[str | float] | str | float = (),
    sheet: str | None = None,
    skip: int = 0,
    header: int | Literal["auto"] | None = "auto",
    names: Sequence[str] | None = None,
    member: str | None = None,
    layout: str | None = None,
) -> pd.DataFrame:
    """Read delimited text, an agency's own format, an xlsx workbook, Parquet or NetCDF.

    The format, any compression and the other conventions are detected. Where the file is ambiguous,
    an `InputError` shows the line and names the option that settles it. Options always win.

    Args:
        path: The file's path, an open file, or "-" for standard input.
        delimiter: The separator of cells, such as ";" or "tab".
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of a text file, such as "cp1252".
        dayfirst: Whether 01/02/2024 is the first of February.
        missing: Words or codes, such as -9999, that also mean a missing value.
        sheet: The sheet to read, if a workbook has several.
        skip: The number of lines to ignore at the top of the file.
        header: The number of the line that names the columns, counted from 1 at the top of the
            file. None says that there is no header, and the columns are then named "1", "2" and
            so on. By default the header is found.
        names: A name for each column, in place of the header's or where there is none.
        member: The file to read, if a zip archive has several.
        layout: How a calendar is laid out across the page. "month_by_day" has a row for each month
            and a column for each day. The others are "day_by_month", "year_by_month" and
            "year_by_day". The result then has a row for each `date`, with its `value`.

    Returns:
        A DataFrame, whose columns are numbers, dates or text.

    Examples:
        >>> import io
        >>> import jaxtremes as jx
        >>> jx.read_table(io.StringIO("Date;Flow\\n25.12.2015;212,5\\n26.12.2015;344,0"))
                Date   Flow
        0 2015-12-25  212.5
        1 2015-12-26  344.0
    """
    name = name_of(path)
    if decimal is not None:
        checks.choice(decimal, ".,", "decimal mark")
    options = CellOptions(decimal, dayfirst, checks.names(missing))
    placement = _layout_options(skip, header, names, layout)
    try:
        content = read_bytes(path, member)
        if content.startswith(ZIP):
            cells, notes = read_sheet(content, sheet, placement, missing=options.missing)
            # A workbook has no delimiter to hint at its decimal mark.
            delimiter = ""
        elif sheet is not None:
            raise InputError("It is not an xlsx workbook, so it has no `sheet` to choose.")
        elif is_parquet(content) or content.startswith(NETCDF):
            if placement != LayoutOptions():
                raise InputError(
                    "It is a Parquet or NetCDF file, which names its own columns. Leave out "
                    "`skip`, `header`, `names` and `layout`."
                )
            table = read_parquet(content) if is_parquet(content) else read_netcdf(content)
            return without_missing(table, options)
        else:
            # A file that was opened as text has been recoded by `read_bytes` already.
            content = to_utf8(content, "utf-8" if hasattr(path, "encoding") else encoding)
            # Whoever says where the table is wants it read as any other text.
            if placement == LayoutOptions() and delimiter is None:
                published = read_published_format(content)
                if published is not None:
                    return without_missing(published, options)
            cells, notes, delimiter = _read_text(content, delimiter, options, placement)
        # The bytes are freed before the conversion, which needs memory of its own.
        del content
        if layout is not None:
            cells, notes_on_layout = to_dated_rows(cells, layout)
            notes += notes_on_layout
        for note in notes:
            warn(note, DataWarning)
        return convert_columns(cells, options, delimiter)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror or error}.") from None
    except InputError as error:
        raise InputError(f"Cannot read {name}. {error}") from None


def _layout_options(skip: Any, header: Any, names: Any, layout: str | None) -> LayoutOptions:
    """Check the options of `read_table` that say where the table is."""
    skip = checks.whole_number(skip, "skip", least=0)
    if header is not None and not (isinstance(header, str) and header == "auto"):
        if not isinstance(header, Integral) or isinstance(header, bool) or int(header) <= skip:
            raise InputError(
                f"`header` is a line's number, counted from 1 at the top of the file, so it must "
                f"be at least {skip + 1}, not {header!r}. For no header, set `header=None`."
            )
        header = int(header)
    if layout is not None:
        checks.choice(layout, LAYOUTS, "layout")
    if names is not None:
        names = [str(name) for name in checks.names(names)]
    return LayoutOptions(skip, header, names, wide=layout is not None)


def _read_text(
    content: bytes, delimiter: str | None, options: CellOptions, placement: LayoutOptions
) -> tuple[pd.DataFrame, list[str], str]:
    """Find the table in UTF-8 text, and return its cells, the notes for the user and the delimiter.

    An error that names a line is raised again with the lines round it.
    """
    try:
        # Ignored lines are emptied first, so that they cannot sway the choice of delimiter.
        kept = without_first_lines(content, placement.ignored_lines)
        # Rows that split unevenly are one column, which a tab leaves whole, or else a calendar.
        fallback = " " if placement.wide else "\t"
        kept, delimiter = find_delimiter(kept, delimiter, fallback=fallback)
        # A wide layout is reshaped as text, which the quick route would have parsed already.
        found = None if placement.wide else read_in_bulk(kept, delimiter, options, placement)
        cells, notes = found or _read_by_line(kept, delimiter, placement)
        return cells, notes, delimiter
    except InputError as error:
        line = re.search(r"\b[Ll]ine (\d{1,9})\b", str(error))
        lines = excerpt(content, int(line[1])) if line else ""
        raise InputError(f"{error}\n{lines}".rstrip()) from None


def _read_by_line(
    content: bytes, delimiter: str, placement: LayoutOptions
) -> tuple[pd.DataFrame, list[str]]:
    """The table's unparsed cells, indexed by line number, and the notes on what was skipped."""
    layout = find_table(list(split_rows(content.decode(), delimiter)), placement)
    return layout.cells(), layout.notes


def to_csv(table: pd.DataFrame, *, header: bool = True) -> str:
    """CSV text in which no label can be taken for a spreadsheet formula."""
    safe = table.apply(
        lambda column: column if is_quantity(column) else column.map(_escape_formula)
    )
    # The writer quotes a cell with a carriage return only if that is part of the line terminator.
    # So lines are written with CRLF, which is then changed to LF outside quotes.
    safe = safe.rename(columns=_escape_formula)
    text = safe.to_csv(index=False, header=header, lineterminator="\r\n")
    return re.sub(r'("[^"]*")|\r\n', lambda match: match[1] or "\n", text)


def _escape_formula(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
