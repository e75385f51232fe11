"""From columns of text to numbers, dates or labels. Each column is indexed by line number."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.io import numbers
from jaxtremes.io.numbers import cite
from jaxtremes.records.calendars import STANDARD
from jaxtremes.records.peak_codes import CODE_COLUMN
from jaxtremes.records.readings import (
    describe_partial,
    describe_serials,
    holds_serials,
    stamps_of_serials,
)
from jaxtremes.records.spellings import looks_like_dates, read_dates
from jaxtremes.records.times import stamps_of_fields
from jaxtremes.tables.missing_codes import warn_of_codes
from jaxtremes.tables.names import columns_like

_MISSING = {"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "NaT", "<NA>"}
_SHORTEST_RUN = 5
_IS_MISSING = re.compile(numbers.MISSING_AMONG_NUMBERS).fullmatch


class Spelling(NamedTuple):
    """What the user said of a file's cells."""

    decimal: str | None
    dayfirst: bool | None
    missing: list[str | float]

    @property
    def missing_words(self) -> set[str]:
        return _MISSING | {str(word) for word in self.missing}

    @property
    def missing_codes(self) -> pd.Series:
        return pd.to_numeric(pd.Series(self.missing, dtype=object), errors="coerce").dropna()


class Entries:
    """A column's different cells, each of which is read only once."""

    def __init__(self, column: pd.Series, missing_words: Iterable[str]) -> None:
        self._codes, distinct = pd.factorize(column.to_numpy(object))
        # Cells are numbered as they first appear.
        first = np.flatnonzero(np.diff(np.maximum.accumulate(self._codes), prepend=-1))
        self._cells = distinct
        self._stored = np.array([type(cell) is float for cell in distinct], bool)
        texts = np.array([str(cell).strip() for cell in distinct], object)
        self.texts = pd.Series(texts, column.index[first], object, column.name)
        self._absent = self.texts.isin(missing_words).to_numpy()
        doubtful = [not text[-1:].isdigit() and bool(_IS_MISSING(text)) for text in texts]
        self._given = ~self._absent & ~np.array(doubtful, bool)
        self.gaps = set(texts[~self._given])
        self.given = self.texts[self._given]
        self.written = self.texts[self._given & ~self._stored]
        """Without the numbers that a workbook stored as such."""
        self.marks = numbers.possible_marks(self.written)
        runs = 1 + np.count_nonzero(np.diff(self._codes))
        self.grouped = runs == len(distinct) <= len(column) / _SHORTEST_RUN
        """Whether each entry stands in one long run of rows."""
        typed = self.marks and not self._stored.any()
        if typed and numbers.are_identifiers(self.written, grouped=self.grouped):
            self.marks = ""

    def counts(self) -> np.ndarray:
        """Of each that is given."""
        return np.bincount(self._codes)[self._given]

    def as_numbers(self, decimal: str) -> np.ndarray:
        values = numbers.read_numbers(self.written, decimal)
        if (stored := self._stored[self._given]).any():
            values, written = np.empty(len(stored)), values
            values[~stored], values[stored] = written, self._cells[self._given][stored]
        return self.spread(values)

    def as_text(self) -> np.ndarray:
        return np.where(self._absent, np.nan, self.texts.to_numpy())[self._codes]

    def spread(self, values: Any) -> Any:
        """To every row, from a value for each cell that is given."""
        places = np.where(self._given, np.cumsum(self._given) - 1, -1)
        return pd.api.extensions.take(values, places[self._codes], allow_fill=True)


def convert_columns(cells: pd.DataFrame, spelling: Spelling, delimiter: str) -> pd.DataFrame:
    """A column of numbers or dates has been parsed already."""
    texts = {
        name: Entries(column, spelling.missing_words)
        for name, column in cells.items()
        if column.dtype == object
    }
    usual = numbers.usual_mark(entries.marks for entries in texts.values())
    converted = {}
    for name in cells.columns:
        if cells[name].dtype.kind == "M":
            converted[name] = cells[name].array
        elif (entries := texts.pop(name, None)) is None:
            converted[name] = _finished(name, cells[name].to_numpy(), spelling)
        elif entries.marks:
            choices = entries.marks, spelling.decimal, usual, delimiter
            values = entries.as_numbers(numbers.choose_mark(entries.written, *choices))
            converted[name] = _finished(name, values, spelling)
        elif (dates := _dates(entries.given, spelling.dayfirst)) is not None:
            converted[name] = entries.spread(dates.array)
        else:
            _warn_if_damaged(entries)
            converted[name] = entries.as_text()
    return pd.DataFrame(converted, copy=False).infer_objects()


def without_missing(table: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """For a format whose columns have their own types."""
    for place, (name, column) in enumerate(table.items()):
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
            table.isetitem(place, _finished(name, column.to_numpy(), spelling))
        elif column.dtype.kind == "O" and spelling.missing:
            table.isetitem(place, column.mask(column.astype(str).isin(map(str, spelling.missing))))
    return table


def _finished(name: str, values: np.ndarray, spelling: Spelling) -> Any:
    codes = spelling.missing_codes.to_numpy(values.dtype if values.dtype.kind == "f" else float)
    if (coded := np.isin(values, codes)).any():
        values = np.where(coded, np.nan, values)
    if holds_serials(name, floats := values.astype(float, copy=False)):
        warn(describe_serials(name, stamps := stamps_of_serials(floats)), DataWarning)
        return stamps
    warn_of_codes(floats, f"Column {name!r}")
    return values


def plain_dates(cells: np.ndarray, spelling: Spelling) -> pd.DatetimeIndex | None:
    """From bytes of a fixed width. None unless each is empty, or a date that needs no remark."""
    if cells.view(np.uint8)[cells.itemsize - 1 :: cells.itemsize].any():
        return None
    spelled = read_dates(cells)
    if (
        dayfirst := spelled.day_first() if spelling.dayfirst is None else spelling.dayfirst
    ) is None:
        return None
    fields = spelled.in_order(dayfirst)
    remarks = fields.impossible(STANDARD) | fields.partial() | spelled.short_years
    remarks |= ~fields.given & (cells != b"")
    if remarks.any() or any((cells == str(word).encode()).any() for word in spelling.missing):
        return None
    return stamps_of_fields(fields)


def _dates(entries: pd.Series, dayfirst: bool | None) -> pd.DatetimeIndex | None:
    if not looks_like_dates(entries.to_numpy()):
        return None
    spelled = read_dates(entries.to_numpy())
    if dayfirst is None and (dayfirst := spelled.day_first()) is None:
        unclear = entries[spelled.unordered & (spelled.fields.day != spelled.fields.month)]
        raise InputError(
            f"{cite(unclear)}, where the day or the month may come first. Set `dayfirst`."
        )
    fields = spelled.in_order(dayfirst)
    if (wrong := ~fields.given | fields.impossible(STANDARD)).any():
        # pandas has no type for a model's calendar, whose dates the fits read from their text.
        if not fields.given.all() or fields.calendar() is STANDARD:
            warn(f"{cite(entries[wrong])}, which is no date; it is kept as text.", DataWarning)
        return None
    if (short := spelled.short_years).any():
        warn(
            f"{cite(entries[short])}. Years of two digits were read as {fields.year[short].min()} "
            f"to {fields.year[short].max()}; if that is wrong, save them with four.",
            DataWarning,
        )
    if (partial := fields.partial()).any():
        warn(f"{cite(entries[partial])}. {describe_partial(fields)}", DataWarning)
    return stamps_of_fields(fields)


def _warn_if_damaged(entries: Entries) -> None:
    given = entries.given
    if columns_like(CODE_COLUMN, [str(given.name)]):
        return
    numeric = np.array([numbers.is_number(text) for text in given], bool)
    odd = given[~numeric] if not numeric.all() else given[given.str.contains(",").astype(bool)]
    if len(odd) and 2 * entries.counts()[numeric].sum() > entries.counts().sum():
        warn(
            f"{cite(odd)}, so it is read as text although it is mostly numbers. "
            "Correct it, or list it in `missing`.",
            DataWarning,
        )
