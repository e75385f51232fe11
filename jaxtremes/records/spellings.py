"""Dates as people write them. Each column of text is indexed by line number."""

import datetime
import re

import pandas as pd

from jaxtremes.errors import DataWarning, InputError, warn

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: str(number)
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, None)
}
_NAME = f"(?P<month>{'|'.join(_MONTHS)})\\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)"
_TIME = r"(?:,?[T ] ?(?P<time>\d.*))?"
_SPELLINGS = [
    re.compile(f"{spelling}{_TIME}$", re.IGNORECASE)
    for spelling in (
        r"^(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"^(?P<year>\d{4})-(?P<month>0\d|1[0-2])",
        rf"^(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_YEAR}",
        rf"^{_WEEKDAY}{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
        rf"^{_WEEKDAY}{_NAME}[- ]{_DAY},?[- ]{_YEAR}",
        rf"^(?P<year>\d{{4}})[- ]{_NAME}[- ]{_DAY}",
        rf"^{_NAME}[- ](?P<year>\d{{4}})",
    )
]
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
_CLOCK = re.compile(
    r"(\d\d?)(?::(\d\d)(:\d\d(?:\.\d+)?)?)? ?(?:([ap])\.?m\.?)? ?(.*)", re.IGNORECASE
)


def read_dates(column: pd.Series, dayfirst: bool | None) -> pd.Series | None:
    """None if the column is not of dates."""
    if all(map(_ISO.fullmatch, column)):
        return _parse(column, column)
    found, rest = [], column
    if not any(spelling.match(text) for text in column.iloc[:3] for spelling in _SPELLINGS):
        return None
    for spelling in _SPELLINGS:
        parts = rest.str.extract(spelling)
        found.append(parts[parts["year"].notna()])
        rest = rest[parts["year"].isna()]
    if len(rest):
        if 2 * len(rest) < len(column):
            _warn_of_text(rest)
        return None

    parts = pd.concat(found).reindex(column.index).astype(object)
    if (unordered := parts["first"].notna()).any():
        first, second = parts["first"][unordered], parts["second"][unordered]
        day_first = _day_first(column[unordered], first.astype(int), second.astype(int), dayfirst)
        parts.loc[unordered, "day"] = first if day_first else second
        parts.loc[unordered, "month"] = second if day_first else first
    month = parts["month"].map(lambda text: _MONTHS.get(text.lower(), text))
    clock = parts["time"].map(_clock, na_action="ignore").astype(object).fillna("")
    year = _full_years(column, parts["year"])
    return _parse(column, year + "-" + month + "-" + parts["day"].fillna("1") + clock)


def cite(entries: pd.Series) -> str:
    return f"Column {entries.name!r} has {entries.iloc[0]!r} on line {entries.index[0]}"


def _parse(column: pd.Series, iso: pd.Series) -> pd.Series | None:
    # The end of one day is the start of the next.
    late = iso.str.contains(r"[T ]24:00(?::00)?(?![:.\d])").astype(bool)
    iso = iso.mask(late, iso[late].str.replace(r"([T ])24:", r"\g<1>00:", regex=True))
    offsets = iso.str.extract(r":\d\d(?:\.\d+)?(Z|[-+][\d:]+)$")[0].nunique(dropna=False)
    dates = pd.to_datetime(iso, format="ISO8601", errors="coerce", utc=offsets > 1)
    if dates.isna().any():
        # Model calendars have days such as 30 February.
        _warn_of_text(column[dates.isna()])
        return None
    return dates.mask(late, dates + datetime.timedelta(days=1)).rename(column.name)


def _warn_of_text(entries: pd.Series) -> None:
    warn(f"{cite(entries)}, which is no date; it is kept as text.", DataWarning)


def _clock(text: str) -> str:
    match = _CLOCK.fullmatch(text)
    assert match is not None
    hour, minute, second, half, zone = match.groups("")
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    return f"T{hours:02}:{minute or '00'}{second}{re.sub('^(UTC|GMT)$', 'Z', zone)}"


def _day_first(column: pd.Series, first: pd.Series, second: pd.Series, given: bool | None) -> bool:
    if given is not None:
        return given
    if max(first.max(), second.max()) <= 12 and (first != second).any():
        raise InputError(
            f"{cite(column[first != second])}, where the day or the month may come first. "
            "Set `dayfirst`."
        )
    return bool(first.max() > 12)


def _full_years(column: pd.Series, years: pd.Series) -> pd.Series:
    """A year of two digits is the latest such that is not in the future."""
    if not (short := years.str.len() == 2).any():
        return years
    now = datetime.date.today().year
    full = now - (now - years[short].astype(int)) % 100
    warn(
        f"{cite(column[short])}. Years of two digits were read as {full.min()} to {full.max()}; "
        "if that is wrong, save them with four.",
        DataWarning,
    )
    return years.mask(short, full.astype(str).astype(object))
