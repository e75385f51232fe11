"""The rows that a result is asked about, read as those that it was fitted to."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.tables.columns import describe_missing, kind_of
from jaxtremes.tables.door import as_frame, as_table, select_as


def conform(table: pd.DataFrame, fitted: pd.DataFrame, where: str) -> pd.DataFrame:
    """The table's columns that `fitted` has, holding the same kinds of value."""
    table = select_as(table, fitted.columns, where).copy()
    for name, column in table.items():
        if column.notna().any() and kind_of(column) != kind_of(fitted[name]):
            table[name] = _convert(column, fitted[name], where).array
    return table


def answer_rows(
    new: Any, fitted: pd.DataFrame, answer: Callable[[pd.DataFrame], np.ndarray], names: Any
) -> pd.DataFrame:
    """A frame like `new`: answers for its complete rows, NaN and a warning for the others."""
    table = conform(as_table(new, "new"), fitted, "the new rows")
    complete = table.notna().all(axis=1).to_numpy(dtype=bool)
    if not complete.all():
        warn(f"The answer is NaN for {describe_missing(table)}.", DataWarning)
    values = np.full((len(table), len(names)), np.nan)
    if complete.any():
        values[complete] = answer(table[complete])
    return pd.DataFrame(values, index=table.index, columns=names)


def _convert(column: pd.Series, fitted: pd.Series, where: str) -> pd.Series:
    given, wanted = kind_of(column), kind_of(fitted)
    if (given, wanted) == ("labels", "dates"):
        dates = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
        if dates.count() == column.count():
            return dates
    elif (given, wanted) == ("numbers", "labels"):
        # A file in which every code is digits, such as 01, is read as numbers.
        labels = pd.Series(fitted.unique() if len(fitted) else fitted.cat.categories, dtype=object)
        codes = pd.to_numeric(labels, errors="coerce").dropna().drop_duplicates(keep=False)
        spelling = dict(zip(codes, labels[codes.index], strict=True))
        return column.astype(object).map(lambda code: spelling.get(code, code))
    elif given == "labels":
        return column
    raise InputError(
        f"Column {column.name!r} held {wanted} in the fit, but holds {given} in {where}, such as "
        f"{column.dropna().iloc[0]}. Give it the same kind of value."
    )


def whole_rows(new: Any, fitted: pd.DataFrame) -> pd.DataFrame:
    """For a pytree, which has no way to mark a row as unanswered."""
    table = conform(as_table(new, "new"), fitted, "the new rows")
    if len(table) == 0 or table.isna().any(axis=None):
        raise InputError(f"A model needs complete rows, but there are {describe_missing(table)}.")
    return table


def named_columns(data: Any, names: Iterable[str]) -> pd.DataFrame:
    """Of a table or a bare matrix, for a result that has names but no rows."""
    return select_as(as_frame(data), names, "the table")
