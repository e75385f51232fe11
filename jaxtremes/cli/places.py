"""The files of places that `jaxtremes spatial` reads: the gauges of --places, and those of --at.

Such a file has a row for each place, with its name, its coordinates, and any numbers that a loss
depends on. Names are always text, so a station number keeps its leading zeros.
"""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.cli.notes import note
from jaxtremes.errors import InputError
from jaxtremes.tables.columns import as_numbers, is_quantity
from jaxtremes.tables.names import known_column


def gauge_table(table: pd.DataFrame, path: Path, columns: Collection[str]) -> pd.DataFrame:
    """The table of --places, indexed by the column that names the most of the data's `columns`."""
    matches = pd.Series({name: _as_names(table[name]).isin(columns).sum() for name in table})
    if not matches.any():
        raise InputError(
            f"No column of {path} has the names of the data's columns, which are "
            f"{checks.listing(columns)}. Give it a column of the sites' names, spelt the same, "
            "with any leading zeros."
        )
    return _indexed(table, matches.idxmax(), path)


def other_table(table: pd.DataFrame, path: Path, gauges: pd.DataFrame) -> pd.DataFrame:
    """The table of --at, indexed by the same column as the `gauges`, or else by its first of text.

    Places with no such column are numbered.
    """
    texts = [name for name, column in table.items() if not is_quantity(column)]
    naming = [gauges.index.name] if gauges.index.name in table else texts
    if naming:
        return _indexed(table, naming[0], path)
    note(f"{path} has no column of names, so its places are numbered by their rows.")
    return table.set_axis([f"place {number}" for number in range(1, len(table) + 1)])


def numbers_by_place(places: pd.DataFrame, text: str, option: str) -> pd.Series:
    """The value of an `option` at each place: the column that `text` names, or that one number."""
    if text not in places:
        try:
            return pd.Series(checks.number(float(text), option), places.index)
        except ValueError:
            text = known_column(text, places.columns, f"the places, for {option}")
    numbers = pd.Series(as_numbers(places[text]), places.index)
    is_missing = ~np.isfinite(numbers)
    if is_missing.any():
        raise InputError(
            f"The column {text!r} of {option} has no number for "
            f"{checks.listing(places.index[is_missing])}. Fill it in."
        )
    return numbers


def _indexed(table: pd.DataFrame, naming: str, path: Path) -> pd.DataFrame:
    """The table with the column `naming` as its index, as text."""
    if table[naming].isna().any():
        raise InputError(f"A place in {path} has no name in the column {naming!r}. Give it one.")
    return table.drop(columns=naming).set_axis(pd.Index(_as_names(table[naming]), name=naming))


def _as_names(column: pd.Series) -> pd.Series:
    """A column as text. Whole numbers get no decimal point, even if a gap made them floats."""
    return column.convert_dtypes().astype(str)
