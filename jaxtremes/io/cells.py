"""From columns of text to numbers, dates or labels. Each column is indexed by line number."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxtremes.errors import DataWarning, InputError, warn

_MISSING = {"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "NaT", "<NA>"}
# These could be labels, so they count as missing only among numbers and dates.
_MISSING_AMONG_NUMBERS = r"(?i)-+|[.?–—]|n\.?/?a\.?|nan|null|none|nil|missing|#[a-z/0]+[!?]?"
_MISSING_CODES = (-9999, -999, -99999, -999.9, -99.99)

_GROUPING = " '’\u00a0\u202f"
_ISO_DATE = r"\d{4}[-/]\d\d?[-/]\d\d?(?:[T ].*)?"
_SHORT_DATE = r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})([T ].*)?"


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
        elif (dates := _dates(column, dayfirst)) is not None:
            converted[name] = dates.reindex(cells.index)
        else:
            _warn_if_damaged(column)
            converted[name] = texts[name]
    return pd.DataFrame(converted).infer_objects()


def _present(column: pd.Series) -> pd.Series:
    column = column.dropna()
    short = pd.Series([text for text in column.unique() if not text[-1].isdigit()], dtype=object)
    return column[~column.isin(short[short.str.fullmatch(_MISSING_AMONG_NUMBERS).astype(bool)])]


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
            f"{_cite(odd)}, so it is read as text although it is mostly numbers. "
            "Correct it, or list it in `missing`.",
            DataWarning,
        )


def _choose_mark(
    column: pd.Series, possible: str, decimal: str | None, usual: str | None, doubtful: str
) -> str:
    if decimal is not None and decimal not in possible:
        odd = column[~column.str.fullmatch(_number_pattern(decimal))]
        raise InputError(f"{_cite(odd)}, which is no number with `decimal` {decimal!r}.")
    if decimal or len(possible) == 1 or usual:
        return decimal or (possible if len(possible) == 1 else str(usual))
    marked = column[column.str.contains(doubtful).astype(bool)]
    if len(marked):
        raise InputError(
            f"{_cite(marked)}, where the mark may be for decimals or for thousands. "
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


def _dates(column: pd.Series, dayfirst: bool | None) -> pd.Series | None:
    if all(map(re.compile(_SHORT_DATE).fullmatch, column)):
        first, second, year, time = (part for _, part in column.str.extract(_SHORT_DATE).items())
        day, month = (
            (first, second) if _day_first(column, first, second, dayfirst) else (second, first)
        )
        iso = year + "-" + month + "-" + day + time.fillna("")
    elif all(map(re.compile(_ISO_DATE).fullmatch, column)):
        iso = column
    else:
        return None
    zoned = bool(iso.str.contains(r":\d\d(?:\.\d+)? ?(?:Z|[-+]\d\d)").any())
    dates = pd.to_datetime(iso, format="ISO8601", errors="coerce", utc=zoned)
    if dates.isna().any():
        # Model calendars have days such as 30 February.
        warn(f"{_cite(column[dates.isna()])}, which is no date; it is kept as text.", DataWarning)
        return None
    return dates


def _day_first(column: pd.Series, first: pd.Series, second: pd.Series, given: bool | None) -> bool:
    if given is not None:
        return given
    days, months = first.astype(int), second.astype(int)
    if max(days.max(), months.max()) <= 12 and (days != months).any():
        raise InputError(
            f"{_cite(column[days != months])}, where the day or the month may come first. "
            "Set `dayfirst`."
        )
    return bool(days.max() > 12)


def _cite(entries: pd.Series) -> str:
    return f"Column {entries.name!r} has {entries.iloc[0]!r} on line {entries.index[0]}"
