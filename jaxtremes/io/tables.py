"""Reading and writing delimited text."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.io.cells import convert_columns
from jaxtremes.io.text import decode, split_table

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def read_table(
    path: str | os.PathLike[str],
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    missing: Iterable[str | float] | str | float = (),
) -> pd.DataFrame:
    """Read a delimited text file with a header line.

    The encoding, the delimiter and the decimal mark are detected, and columns become numbers,
    dates or text. Where the file is ambiguous, an `InputError` names the line and the option that
    settles it. `missing` lists words or codes, such as -9999, that also mean a missing value.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"`path` must be a file's path, not {type(path).__name__}.")
    if decimal is not None:
        checks.choice(decimal, ".,", "decimal mark")
    words = [missing] if isinstance(missing, str) or not isinstance(missing, Iterable) else missing
    try:
        names, rows, delimiter = split_table(
            decode(Path(path).expanduser().read_bytes(), encoding), delimiter
        )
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
    return safe.rename(columns=_defuse).to_csv(index=False, lineterminator="\n")


def _defuse(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
