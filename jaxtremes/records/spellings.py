"""Dates and clocks as people write them.

Entries that differ only in their digits have one shape. A pattern is matched once for each shape,
and says where the digits of all its entries are.
"""

import datetime
import functools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxtremes.records.calendars import Fields, clock_of

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, None)
}
_NAME = f"(?P<name>{'|'.join(MONTHS)})\\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)"
_SECONDS = r"(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9})\d*)?"
_ZONE = (
    r"(?: ?(?P<half>[ap])\.?m\.?)?(?: ?(?:(?P<utc>z|utc|gmt)|(?-i:[A-Z]{2,4}T)))?"
    r"(?: ?(?P<sign>[-+])(?P<hours_ahead>\d\d?)(?::?(?P<minutes_ahead>\d\d))?)?"
)
_CLOCK = rf"(?P<hour>\d\d?)(?:[-:.h]?(?P<minute>\d\d)(?:[-:.]?{_SECONDS})?)?{_ZONE}"
_TIME = rf"(?:(?:,? +|[-T_:] ?){_CLOCK})?"
_DIGITS = r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
_DATES = (
    rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_TIME}",
    r"(?P<year>\d{4})[-/](?P<month>\d\d)",
    r"(?P<month>\d\d?)/(?P<year>\d{4})",
    rf"(?P<one>\d\d?)[-/.] ?(?P<other>\d\d?)[-/.] ?{_YEAR}{_TIME}",
    rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_YEAR}{_TIME}",
    rf"{_WEEKDAY}{_NAME}[- ]{_DAY},?[- ]{_YEAR}{_TIME}",
    rf"(?P<year>\d{{4}})[- ]{_NAME}[- ]{_DAY}{_TIME}",
    rf"{_NAME}[- ](?P<year>\d{{4}})",
    rf"{_DIGITS}(?:[-T_:]| +){_CLOCK}",
)
# These are numbers too, so they count only among other dates or for a caller that asks for them.
_NUMERALS = (
    rf"{_DIGITS}(?:(?P<hour>\d\d)(?:(?P<minute>\d\d)(?P<second>\d\d)?)?)?",
    r"(?P<year>\d{4})(?P<month>\d\d)?",
)
_CLOCKS = (rf"(?=\s*\d\d?(?:[:h]\d\d| ?[ap]\.?m)){_CLOCK}",)

_NUMBERS = "year", "month", "day", "one", "other", "hour", "minute", "second"
_LONGEST, _ROWS_AT_ONCE, _LOOKED_AT = 64, 2**17, 20
_ZERO = ord("0")


class Spelled(NamedTuple):
    fields: Fields
    """Where the day or the month may come first, the day is taken to."""
    unordered: Bool[np.ndarray, " n"]
    """Those entries."""
    short_years: Bool[np.ndarray, " n"]

    def day_first(self) -> bool | None:
        """None if the entries allow both orders, and would differ."""
        day, month = self.fields.day[self.unordered], self.fields.month[self.unordered]
        late_days, late_months = (day > 12).sum(), (month > 12).sum()
        if late_days or late_months or (day == month).all():
            return bool(late_days >= late_months)
        return None

    def in_order(self, day_first: bool) -> Fields:
        day, month, swapped = self.fields.day, self.fields.month, self.unordered & (not day_first)
        return self.fields._replace(
            day=np.where(swapped, month, day), month=np.where(swapped, day, month)
        )


def looks_like_dates(entries: Sequence[str], numerals: bool = False) -> bool:
    """By a few entries from all over the column."""
    some = [entries[k] for k in range(0, len(entries), max(len(entries) // _LOOKED_AT, 1))]
    patterns = _DATES + _NUMERALS * numerals
    dates = sum(_match(text, patterns) is not None for text in some)
    return dates > 0 and 2 * sum(
        _match(text, _DATES + _NUMERALS) is not None for text in some
    ) > len(some)


def is_date(text: str) -> bool:
    return _match(text, _DATES) is not None


def is_clock(text: str) -> bool:
    return _match(text, _CLOCKS) is not None


def read_dates(entries: Sequence[str] | np.ndarray) -> Spelled:
    """An entry that is no date is not `given`."""
    return _read(entries, _DATES + _NUMERALS)


def read_clocks(entries: Sequence[str]) -> Fields:
    return _read(entries, _CLOCKS).fields


def full_years(short: np.ndarray) -> np.ndarray:
    """A year of two digits is the latest such that is not in the future."""
    now = datetime.date.today().year
    return now - (now - short) % 100


def _read(entries: Sequence[str] | np.ndarray, patterns: tuple[str, ...]) -> Spelled:
    count = len(entries)
    given, unordered, short = np.zeros((3, count), bool)
    year, month, day = np.zeros((3, count), np.int16)
    clock, offset = np.zeros(count, np.int64), np.full(count, np.nan, np.float32)
    for rows, letters, shape in _by_shape(entries):
        if (match := _match(shape, patterns)) is None:
            continue
        found = match.groupdict()
        part = {name: _number(letters, match, name) for name in _NUMBERS}
        given[rows], unordered[rows] = True, found.get("one") is not None
        short[rows] = two_digits = len(found.get("year") or "") == 2
        year[rows] = full_years(part["year"]) if two_digits else part["year"]
        month[rows] = MONTHS.get((found.get("name") or "").lower(), part["month"] + part["other"])
        day[rows] = part["day"] + part["one"]
        if found.get("hour") is not None:
            clock[rows] = _clock(letters, match, part)
            offset[rows] = _offset(letters, match)
    clock[np.abs(offset) >= 24 * 60] = -1
    return Spelled(Fields(given, year, month, day, clock, offset), unordered, short)


def _by_shape(entries: Sequence[str] | np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, str]]:
    """Rows, their characters, and their text with every digit a zero."""
    for first in range(0, len(entries), _ROWS_AT_ONCE):
        letters = _letters(entries[first : first + _ROWS_AT_ONCE])
        shapes = np.where(letters - _ZERO < 10, _ZERO, letters)
        if (shapes == shapes[0]).all():
            yield first + np.arange(len(letters)), letters, str(_texts(shapes[:1])[0])
            continue
        texts = _texts(shapes)
        for shape, rows in (
            pd.Series(texts, dtype=object).groupby(texts, sort=False).indices.items()
        ):
            yield first + rows, letters[rows], str(shape)


def _letters(entries: Sequence[str] | np.ndarray) -> Int[np.ndarray, "n width"]:
    if isinstance(entries, np.ndarray) and entries.dtype.kind == "S":
        return entries.view(np.uint8).reshape(len(entries), -1)
    chunk = np.asarray(entries, object)
    width = int(np.clip(max(map(len, chunk)), 1, _LONGEST + 1))
    return chunk.astype(f"U{width}").view(np.uint32).reshape(len(chunk), width)


def _texts(letters: Int[np.ndarray, "n width"]) -> np.ndarray:
    return letters.astype(np.uint32).view(f"U{letters.shape[1]}")[:, 0]


def _match(text: str, patterns: tuple[str, ...]) -> re.Match[str] | None:
    if len(text) > _LONGEST:
        return None
    return next(filter(None, (each.fullmatch(text) for each in _compiled(patterns))), None)


@functools.cache
def _compiled(patterns: tuple[str, ...]) -> list[re.Pattern[str]]:
    return [re.compile(rf"\s*{each}\s*", re.IGNORECASE | re.ASCII) for each in patterns]


def _number(letters: np.ndarray, match: re.Match[str], name: str) -> Int[np.ndarray, " n"]:
    """Zero if the spelling has no such part."""
    number = np.zeros(len(letters), np.int64)
    for place in range(*match.span(name)) if name in match.re.groupindex else ():
        number = 10 * number + (letters[:, place] - _ZERO)
    return number


def _clock(letters: np.ndarray, match: re.Match[str], part: dict[str, np.ndarray]) -> np.ndarray:
    found, hour = match.groupdict(), part["hour"]
    if half := found.get("half"):
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (half.lower() == "p"))
    fraction = _number(letters, match, "fraction") * 10 ** (9 - len(found.get("fraction") or ""))
    return clock_of(hour, part["minute"], part["second"] * 10**9 + fraction)


def _offset(letters: np.ndarray, match: re.Match[str]) -> np.ndarray | float:
    if (sign := match.groupdict().get("sign")) is None:
        return 0.0 if match.groupdict().get("utc") else np.nan
    ahead = 60 * _number(letters, match, "hours_ahead") + _number(letters, match, "minutes_ahead")
    return -ahead if sign == "-" else ahead
