"""From columns of text to numbers, dates or labels. Each column is indexed by line number."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.records.spellings import cite, read_dates

_MISSING = {"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "NaT", "<NA>"}
# These could be labels, so they count as missing only among numbers and dates.
MISSING_AMONG_NUMBERS = r"(?i)-+|[.?–—]|n\.?/?a\.?|nan|null|none|nil|missing|#[a-z/0]+[!?]?"
_MISSING_CODES = (-9999, -999, -99999, -999.9, -99.99)

_GROUPING = " '’\u00a0\u202f"


def _number_pattern(decimal: str) -> str:
    grouping = f"[{_GROUPING}{',' if decimal == '.' else '.'}]"
    whole, mark = rf"(?:\d+|[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+)", re.escape(decimal)
    return rf"[-+−]?(?:(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+−]?\d+)?|(?i:inf|infinity))"


def convert_columns(
    cells: pd.DataFrame,
    decimal: str | None,
    dayfirst: bool | None,
    missing: Iterable[str | float],
    delimiter: str,
) -> pd.DataFrame:
    words = _MISSING | {str(word) for word in missing}
    codes = pd.to_numeric(pd.Series(list(missing), dtype=object), errors="coerce").dropna()
    texts = {name: column.mask(column.isin(words)) for name, column in cells.items()}
    present = {name: _present(column) for name, column in texts.items()}
    marks = {name: _possible_marks(column) for name, column in present.items()}
    # Columns that can be read only one way say what the file's decimal mark is.
    certain = {possible for possible in marks.values() if len(possible) == 1}
    usual = certain.pop() if len(certain) == 1 else None
    # Where semicolons separate cells, a point may well separate thousands.
    doubtful = "[.,]" if delimiter == ";" else ","

    converted = {}
    for name, column in present.items():
        if marks[name] and not _are_codes(column):
            numbers = _numbers(column, _choose_mark(column, marks[name], decimal, usual, doubtful))
            converted[name] = _without_codes(numbers, codes).reindex(cells.index)
        elif (dates := read_dates(column, dayfirst)) is not None:
            converted[name] = dates.reindex(cells.index)
        else:
            _warn_if_damaged(column)
            converted[name] = texts[name]
    return pd.DataFrame(converted).infer_objects()


def _present(column: pd.Series) -> pd.Series:
    column = column.dropna()
    short = pd.Series([text for text in column.unique() if not text[-1].isdigit()], dtype=object)
    return column[~column.isin(short[short.str.fullmatch(MISSING_AMONG_NUMBERS).astype(bool)])]


def _possible_marks(column: pd.Series) -> str:
    """The decimal marks under which every entry is a number."""
    distinct = column.unique()
    return "".join(m for m in ".," if all(map(re.compile(_number_pattern(m)).fullmatch, distinct)))


def _are_codes(column: pd.Series) -> bool:
    """Whether leading zeros tell entries apart, as in 012 and 0012."""
    distinct = column.unique()
    return all(map(str.isdecimal, distinct)) and len({int(c) for c in distinct}) < len(distinct)


def _warn_if_damaged(column: pd.Series) -> None:
    either = f"{_number_pattern('.')}|{_number_pattern(',')}"
    numeric = column.str.fullmatch(either).astype(bool)
    odd = column[~numeric] if not numeric.all() else column[column.str.contains(",")]
    if numeric.mean() > 0.5 and len(odd):
        warn(
            f"{cite(odd)}, so it is read as text although it is mostly numbers. "
            "Correct it, or list it in `missing`.",
            DataWarning,
        )


def _choose_mark(
    column: pd.Series, possible: str, decimal: str | None, usual: str | None, doubtful: str
) -> str:
    if decimal is not None and decimal not in possible:
        odd = column[~column.str.fullmatch(_number_pattern(decimal))]
        raise InputError(f"{cite(odd)}, which is no number with `decimal` {decimal!r}.")
    if decimal or len(possible) == 1 or usual:
        return decimal or (possible if len(possible) == 1 else str(usual))
    marked = column[column.str.contains(doubtful).astype(bool)]
    if len(marked):
        raise InputError(
            f"{cite(marked)}, where the mark may be for decimals or for thousands. "
            "Set `decimal` to ',' or '.'."
        )
    return "."


def _numbers(column: pd.Series, decimal: str) -> pd.Series:
    table = str.maketrans(f"−{decimal}", "-.", _GROUPING + ("," if decimal == "." else "."))
    plain = "\n".join(column).translate(table)
    whole = len(column) > 0 and not re.search(r"[^-+\d\n]|\d{19}", plain)
    values = np.array(plain.split(), dtype=object).astype(int if whole else float)
    return pd.Series(values, column.index, name=column.name)


def _without_codes(numbers: pd.Series, codes: pd.Series) -> pd.Series:
    numbers = numbers[~numbers.isin(codes)]
    for code in _MISSING_CODES:
        if count := int((numbers == code).sum()):
            warn(
                f"Column {numbers.name!r} holds {code} in {count:,} row(s), kept as a number. "
                "If it marks missing values, list it in `missing`.",
                DataWarning,
            )
    return numbers
