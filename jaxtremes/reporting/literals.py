"""Write a value as Python source, for the code that a report prints.

Numbers are written with all their digits, and a table with its types and its index, so that the
source gives back the same value. It may use the names `np`, `pd` and `jx`.
"""

import dataclasses
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes.multivariate.joint.event import Event
from jaxtremes.records.dating import holds_years
from jaxtremes.tables.columns import kind_of

# The characters in a line of code that fit across a printed page.
_WIDTH = 84
_INDENT = "    "
# From version 3.1, pandas reads numbers to the last digit by itself, and warns if it is asked to.
_READS_EXACTLY = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
# A long string is written in pieces of this many characters, so that no printed line breaks in it.
_PIECE = 64
_NOT_FINITE = {"inf": "np.inf", "-inf": "-np.inf", "nan": "np.nan"}


class NoLiteralError(Exception):
    """The value cannot be written as source, as a function or a fitted model cannot."""


def literal(value: Any) -> str:
    """Return the source of a value, or raise a `NoLiteralError`.

    >>> literal({"year": range(2025, 2055), "skew": (np.float64(0.44), np.inf)})
    "{'year': range(2025, 2055), 'skew': (0.44, np.inf)}"
    """
    if value is None or isinstance(value, range):
        return repr(value)
    if isinstance(value, bool | np.bool_):
        return repr(bool(value))
    if isinstance(value, str):
        pieces = [repr(str(value[k : k + _PIECE])) for k in range(0, len(value) or 1, _PIECE)]
        return _stacked(pieces)
    if isinstance(value, numbers.Integral):
        return repr(int(value))
    if isinstance(value, numbers.Real):
        number = float(value)
        return _NOT_FINITE.get(repr(number), repr(number))
    if isinstance(value, list | pd.Index):
        return bracketed("[", map(literal, value), "]")
    if isinstance(value, tuple):
        return bracketed("(", map(literal, value), ",)" if len(value) == 1 else ")")
    if isinstance(value, Mapping):
        return bracketed("{", (f"{literal(k)}: {literal(each)}" for k, each in value.items()), "}")
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        return f"np.array({literal(value.tolist())})"
    if isinstance(value, pd.Series):
        return f"pd.Series({literal(value.tolist())}, {literal(value.index)}, name={value.name!r})"
    if isinstance(value, pd.DataFrame):
        columns = {name: _cells(column) for name, column in flattened(value).items()}
        parts = [f"pd.DataFrame({literal(columns)})", *_restoring(value)]
        if "quantity" in value.attrs:
            # A result of `synthesise` says in its `attrs` what it is a synthesis of.
            parts.append(
                f".pipe(lambda table: table.attrs.update({literal(value.attrs)}) or table)"
            )
        return _stacked(parts)
    if isinstance(value, Event):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        given = (f"{name}={literal(each)}" for name, each in fields.items() if each is not None)
        return bracketed("jx.Event(", given, ")")
    raise NoLiteralError


def bracketed(opening: str, items: Iterable[str], closing: str) -> str:
    """Join items with commas between brackets: on one line if they fit, and else indented."""
    items = list(items)
    line = f"{opening}{', '.join(items)}{closing}"
    if len(line) <= _WIDTH and "\n" not in line:
        return line
    lines: list[str] = []
    for item in items:
        joined = f"{lines[-1]} {item}," if lines else ""
        if joined and "\n" not in joined and len(joined) <= _WIDTH - 2 * len(_INDENT):
            lines[-1] = joined
        else:
            lines.append(f"{item},")
    body = "\n".join(lines).replace("\n", f"\n{_INDENT}")
    return f"{opening}\n{_INDENT}{body}\n{closing.removeprefix(',')}"


def _stacked(parts: list[str]) -> str:
    """Write the parts of one expression on lines of their own, in brackets if there are several."""
    if len(parts) == 1:
        return parts[0]
    body = "\n".join(parts).replace("\n", f"\n{_INDENT}")
    return f"(\n{_INDENT}{body}\n)"


def flattened(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with its index as the first columns, unless that only numbers the rows."""
    index = table.index
    is_plain = index.nlevels == 1 and index.name is None and index.dtype.kind == "i"
    if is_plain and not holds_years(index.to_series()):
        return table.reset_index(drop=True)
    # An index may share its name with a column, so its columns get names of their own.
    return table.reset_index(names=[f"index {level}" for level in range(index.nlevels)])


def csv_reader(table: pd.DataFrame, file_name: str) -> str:
    """Return the source that reads a table back, from the CSV file of its `flattened` form."""
    # Without this, a station called "0104" would come back as a number, and "NA" as a gap.
    text = {name: "str" for name, column in flattened(table).items() if _holds_text(column)}
    options = [] if _READS_EXACTLY else ["float_precision='round_trip'"]
    if text:
        options += [f"dtype={literal(text)}", "keep_default_na=False", "na_values=['']"]
    return _stacked(
        [bracketed("pd.read_csv(", [repr(file_name), *options], ")"), *_restoring(table)]
    )


def _holds_text(column: pd.Series) -> bool:
    """Whether a column's values, or its categories, are strings."""
    return pd.api.types.infer_dtype(column.dropna().astype(object)) == "string"


def _cells(column: pd.Series) -> list[Any]:
    """Return a column's values as Python's own, with dates as text and None for a gap."""
    cells = column.astype(str) if kind_of(column) == "dates" else column
    return [None if gap else each for each, gap in zip(cells.tolist(), column.isna(), strict=True)]


def _restoring(table: pd.DataFrame) -> list[str]:
    """Return the method calls that give a `flattened` table its types and its index again."""
    flat = flattened(table)
    # Pandas finds the other types by itself, unless a column has nothing but gaps.
    types = {
        name: str(column.dtype)
        for name, column in flat.items()
        if str(column.dtype) not in ("float64", "int64", "bool", "object", "str")
        or column.isna().all()
    }
    calls = [f".astype({literal(types)})"] if types else []
    index_columns = flat.columns[: flat.shape[1] - table.shape[1]]
    if len(index_columns):
        names = list(table.index.names)
        calls += [f".set_index({literal(index_columns)})", f".rename_axis({literal(names)})"]
    return calls
