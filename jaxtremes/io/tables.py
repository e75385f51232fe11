"""Reading and writing delimited text."""

import os
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.io.cells import convert_columns
from jaxtremes.io.contents import read_bytes
from jaxtremes.io.spreadsheets import read_sheet
from jaxtremes.io.text import decode, find_table, split_table

_ZIP = b"PK\x03\x04"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def read_table(
    path: str | os.PathLike[str],
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    missing: Iterable[str | float] | str | float = (),
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a delimited text file with a header line, or a `sheet` of an xlsx workbook.

    Compression (gzip, bzip2 or xz), the encoding, the delimiter and the decimal mark are detected,
    and columns become numbers, dates or text. Where the file is ambiguous, an `InputError` names
    the line and the option that settles it. `missing` lists words or codes, such as -9999, that
    also mean a missing value.
    """
    file = checks.path(path)
    if decimal is not None:
        checks.choice(decimal, ".,", "decimal mark")
    words = [missing] if isinstance(missing, str) or not isinstance(missing, Iterable) else missing
    try:
        if (content := read_bytes(file)).startswith(_ZIP):
            names, rows = find_table(read_sheet(content, sheet))
            delimiter, decimal = "", None
        elif sheet is not None:
            raise InputError("It is no xlsx workbook, so it has no `sheet` to choose.")
        else:
            names, rows, delimiter = split_table(decode(content, encoding), delimiter)
        lines, cells = [line for line, _ in rows], [row for _, row in rows]
        text = pd.DataFrame(
            np.array(cells, dtype=object).reshape(-1, len(names)), lines, names, object
        )
        return convert_columns(text, decimal, dayfirst, list(words), delimiter).reset_index(
            drop=True
        )
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"Cannot read {path}. {error}") from None


def to_csv(table: pd.DataFrame) -> str:
    """CSV text in which no label can be taken for a spreadsheet formula."""
    safe = table.apply(lambda column: column if checks.is_quantity(column) else column.map(_defuse))
    # Only what ends a line gets a cell its quotes, so a carriage return must be among that.
    text = safe.rename(columns=_defuse).to_csv(index=False, lineterminator="\r\n")
    return re.sub(r'("[^"]*")|\r\n', lambda found: found[1] or "\n", text)


def _defuse(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
