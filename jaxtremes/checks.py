"""Checks of the tables and arguments that verbs are given. Each failure names its cause."""

import difflib
import math
import numbers
import os
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Sequence
from pathlib import Path
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.containers import from_arrow, is_arrow_table, plain_table
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.missing_codes import warn_of_codes

_LISTED = 12
_MOST_DRAWS, _MOST_VALUES = 2 * 10**7, 10**9
# In seconds, since pandas would otherwise work in nanoseconds, which end in 2262.
_EPOCH, _ONE_DAY = pd.Timestamp(0).as_unit("s"), pd.Timedelta(days=1).as_unit("s")


def listing(names: Iterable[Any]) -> str:
    """Quoted names for a message, cut short when there are many."""
    quoted = [repr(str(name)) for name in names]
    extra = len(quoted) - _LISTED
    return ", ".join(quoted[:_LISTED]) + (f" and {extra:,} more" if extra > 0 else "")


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing if none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def choice(value: Any, options: Iterable[str], name: str) -> str:
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise InputError(
            f"Unknown {name} {value!r}.{suggestion(str(value), options)} "
            f"Choose from {listing(options)}."
        )
    return value


def as_table(data: Any, name: str = "data") -> pd.DataFrame:
    """A frame of plain columns, named by text, from any table, a named series or a dict."""
    if isinstance(data, pd.Series) and data.name is not None:
        data = data.to_frame()
    elif is_arrow_table(data):
        try:
            data = from_arrow(data)
        except (TypeError, ValueError, NotImplementedError) as error:
            raise InputError(f"`{name}` does not make a table: {error}.") from None
    elif isinstance(data, dict):
        try:
            one_row = all(np.ndim(values) == 0 for values in data.values())
            data = pd.DataFrame([data] if one_row else data)
        except ValueError as error:
            raise InputError(f"`{name}` does not make a table: {error}.") from None
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"`{name}` must be a pandas DataFrame, or a polars or Arrow table, not "
            f"{type(data).__name__}. Read a file with `read_table`."
        )
    table, labels = plain_table(data), data.columns.tolist()
    if all(type(label) is str for label in labels):
        return table
    return table.set_axis([str(label) for label in labels], axis=1)


def known_column(name: Hashable, columns: Sequence[str], where: str = "the table") -> str:
    """The name as the table has it, which may differ in case or spacing."""
    name = str(name)
    matches = columns_like(name, columns)
    if not matches:
        raise InputError(
            f"Column {name!r} is not in {where}.{suggestion(name, columns)} "
            f"Its columns are {listing(columns) or 'none'}."
        )
    if len(set(matches)) > 1:
        raise InputError(f"Column {name!r} may be any of {listing(matches)}. Spell it as one does.")
    if len(matches) > 1:
        raise InputError(
            f"There are {len(matches)} columns named {matches[0]!r} in {where}. Rename them."
        )
    return matches[0]


def known_columns(asked: Any, columns: Sequence[str], where: str = "the table") -> list[str]:
    return [known_column(name, columns, where) for name in names(asked)]


def columns_like(name: str, columns: Iterable[str]) -> list[str]:
    """Those with this very name, or else those that differ from it only in case or spacing."""
    columns = list(columns)
    if count := columns.count(name):
        return [name] * count
    folded = _folded(name)
    return [column for column in columns if folded and _folded(str(column)) == folded]


def _folded(name: str) -> str:
    """A header that stands in a comment may or may not have kept its mark."""
    words = unicodedata.normalize("NFKC", name).casefold().lstrip("#").replace("_", " ").split()
    return "".join(words)


def select(table: pd.DataFrame, names: Iterable[Hashable], where: str) -> pd.DataFrame:
    """The named columns, each once."""
    known = table.columns.tolist()
    return table[list(dict.fromkeys(known_column(name, known, where) for name in names))]


def spelled_as(table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The table, in which a column that is plainly one of the `names` has that name."""
    names, known = list(names), table.columns.tolist()
    if not (absent := [name for name in names if name not in known]):
        return table
    spare = [column for column in known if column not in names]
    like = {name: columns_like(name, spare) for name in absent}
    return table.rename(columns={each[0]: name for name, each in like.items() if len(each) == 1})


def select_as(table: pd.DataFrame, names: Iterable[str], where: str) -> pd.DataFrame:
    """The columns that a fit knows by these `names`, under those."""
    names = list(dict.fromkeys(names))
    table = spelled_as(table, names)
    for name in names:
        if name not in table.columns:
            known_column(name, [column for column in table if column not in names], where)
    return select(table, names, where)


def conform(table: pd.DataFrame, fitted: pd.DataFrame, where: str) -> pd.DataFrame:
    """The table's columns that `fitted` has, holding the same kinds of value."""
    table = select_as(table, fitted.columns, where).copy()
    for name, column in table.items():
        if column.notna().any() and _kind(column) != _kind(fitted[name]):
            table[name] = _convert(column, fitted[name], where).array
    return table


def _kind(column: pd.Series) -> str:
    kinds = dict.fromkeys("iuf", "numbers") | {"M": "dates", "m": "durations"}
    return kinds.get(_unboxed(column).dtype.kind, "labels")


def _convert(column: pd.Series, fitted: pd.Series, where: str) -> pd.Series:
    given, wanted = _kind(column), _kind(fitted)
    if (given, wanted) == ("labels", "dates"):
        dates = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
        if dates.count() == column.count():
            return dates
    elif (given, wanted) == ("numbers", "labels"):
        # A file in which every code is digits, such as 01, is read as numbers.
        labels = pd.Series(fitted.unique(), dtype=object)
        codes = pd.to_numeric(labels, errors="coerce").dropna().drop_duplicates(keep=False)
        spelling = dict(zip(codes, labels[codes.index], strict=True))
        return column.astype(object).map(lambda code: spelling.get(code, code))
    elif given == "labels":
        return column
    raise InputError(
        f"Column {column.name!r} held {wanted} in the fit, but holds {given} in {where}, such as "
        f"{column.dropna().iloc[0]}. Give it the same kind of value."
    )


def is_floats(table: pd.DataFrame) -> bool:
    return all(dtype == np.float64 for dtype in table.dtypes.to_numpy())


def is_quantity(column: pd.Series) -> bool:
    """Whether a column holds numbers, dates or durations, as opposed to labels."""
    return _kind(column) != "labels"


def _unboxed(column: pd.Series) -> pd.Series:
    """A column of Python objects as the numbers or dates they are."""
    if column.dtype != object:
        return column
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        return pd.to_numeric(column)
    return pd.to_datetime(column, utc=True) if kind in ("date", "datetime") else column


def as_numbers(column: pd.Series) -> np.ndarray:
    """Finite floats or NaN. Dates become days since 1970 and durations days."""
    column = _unboxed(column)
    if column.dtype.kind == "M":
        column = column - _EPOCH.tz_localize(column.dt.tz and "UTC")
    if column.dtype.kind == "m":
        column = column / _ONE_DAY
    if column.dtype.kind not in "iufb" and column.notna().any():
        raise InputError(f"Column {column.name!r} must be numeric, but {describe_text(column)}.")
    values = column.to_numpy(dtype=float, na_value=np.nan)
    infinite = np.isinf(values)
    if infinite.any():
        raise InputError(
            f"Column {column.name!r} has infinite values in {rows_at(column.index, infinite)}. "
            "Correct them, or set them to NaN to leave those rows out."
        )
    return values


def refuse_infinities(table: pd.DataFrame) -> None:
    for _, column in table.items():
        if is_quantity(column):
            as_numbers(column)


def describe_text(column: pd.Series) -> str:
    """Point at the first entry of a text column that is no number."""
    words = column[column.notna() & pd.to_numeric(column.astype(object), errors="coerce").isna()]
    if words.empty:
        return f"its numbers are stored as {column.dtype}; convert them with pandas.to_numeric"
    return f"row {words.index[0]} holds the text {words.iloc[0]!r}"


def rows_at(index: pd.Index, mask: np.ndarray) -> str:
    count, first = int(mask.sum()), index[mask.argmax()]
    return f"row {first}" if count == 1 else f"{count:,} rows, first in row {first}"


def describe_missing(table: pd.DataFrame) -> str:
    """How many rows are incomplete, and in which columns."""
    missing = table.isna()
    counts = ", ".join(f"{name}: {count:,}" for name, count in missing.sum().items() if count)
    return f"{missing.any(axis=1).sum():,} of {len(table):,} rows with missing values ({counts})"


class Sample(NamedTuple):
    """The complete rows of a table, and what was left out, in words."""

    table: pd.DataFrame
    dropped: int
    note: str


def complete_rows(table: pd.DataFrame) -> Sample:
    """The rows without missing values. A warning counts the others; infinities are refused."""
    if len(table) == 0:
        raise InputError("The table has no rows.")
    if is_floats(table) and np.isfinite((own := table.copy()).to_numpy()).all():
        return Sample(own, 0, "")
    refuse_infinities(table)
    complete = table.notna().all(axis=1).to_numpy()
    if complete.all():
        return Sample(table.copy(), 0, "")
    if not complete.any():
        raise InputError(
            f"No row is complete: {describe_missing(table)}. Leave the emptiest columns out."
        )
    note = f"Dropped {describe_missing(table)}."
    warn(note, DataWarning)
    return Sample(table[complete], int((~complete).sum()), note)


def sample_of(table: pd.DataFrame) -> Sample:
    """The complete rows of the columns that a verb was asked to fit."""
    report_codes(table)
    return complete_rows(table)


def report_codes(table: pd.DataFrame) -> None:
    """Warn of numbers that plainly stand for missing values."""
    if is_floats(table):
        columns = list(table.to_numpy().T)
    else:
        columns = [_numbers_or_none(column) for _, column in table.items()]
    for name, values in zip(table.columns.tolist(), columns, strict=True):
        if values is not None:
            warn_of_codes(values, f"Column {name!r}")


def _numbers_or_none(column: pd.Series) -> np.ndarray | None:
    return _unboxed(column).to_numpy(float, na_value=np.nan) if _kind(column) == "numbers" else None


def is_complete(table: pd.DataFrame, sample: Sample) -> np.ndarray:
    """Which of a table's rows are in a sample that was taken from it."""
    if not sample.dropped:
        return np.ones(len(table), bool)
    return table[sample.table.columns].notna().all(axis=1).to_numpy()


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


def beside(rows: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """The rows and their results. A column named like a result keeps its values, renamed."""
    for name in results.columns.intersection(rows.columns):
        free = f"{name}_input"
        while free in rows.columns:
            free += "_"
        rows = rows.rename(columns={name: free})
    return pd.concat([rows, results], axis=1)


def path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"`path` must be a file's path, not {type(value).__name__}.")
    return Path(value).expanduser()


def number(value: Any, name: str) -> float:
    """A finite real number."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"`{name}` must be a finite number, not {value!r}.")
    return float(value)


def several(values: Any, name: str) -> list[Any]:
    """One value or a flat sequence of them, as a list."""
    try:
        listed = np.atleast_1d(values)
    except ValueError:
        listed = np.empty(0)
    if listed.ndim > 1 or len(listed) == 0:
        raise InputError(f"`{name}` must be a number or a list of numbers, not {values!r}.")
    return listed.tolist()


def names(values: Any) -> list[Any]:
    """One name or several, as a list."""
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )


def positive(value: Any, name: str) -> float:
    if number(value, name) <= 0:
        raise InputError(f"`{name}` must be positive, not {value!r}.")
    return float(value)


def probability(value: Any, name: str) -> float:
    """A number strictly between 0 and 1."""
    if not 0 < number(value, name) < 1:
        hint = f" For {value:g}%, write {value / 100:g}." if 1 < value < 100 else ""
        raise InputError(f"`{name}` must lie strictly between 0 and 1, not {value}.{hint}")
    return float(value)


def reach(level: Any) -> float:
    """The standard errors on each side of a normal interval with the probability `level`."""
    return NormalDist().inv_cdf((1 + probability(level, "level")) / 2)


def whole_number(value: Any, name: str, least: int = 1) -> int:
    if number(value, name) % 1 or value < least:
        raise InputError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def draw_count(value: Any, name: str = "size", least: int = 1, each: int = 1) -> int:
    """A number of draws that memory can hold, if every one has `each` values."""
    count, most = whole_number(value, name, least), min(_MOST_DRAWS, _MOST_VALUES // max(each, 1))
    if count > most:
        raise InputError(f"{count:,} draws are too many to hold; the limit here is {most:,}.")
    return count


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"`{name}` must be True or False, not {value!r}.")
    return bool(value)


def assign_folds(rows: int, folds: int, rng: np.random.Generator) -> np.ndarray:
    """Each row's fold, at random, in sizes that differ by at most one."""
    if folds > rows:
        raise InputError(f"{rows:,} rows cannot fill {folds:,} folds.")
    return rng.permutation(rows) % folds


def rng(seed: Any) -> np.random.Generator:
    return np.random.default_rng(whole_number(seed, "seed", least=0))
