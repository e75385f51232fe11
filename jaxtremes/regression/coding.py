"""Columns as numbers, for methods that take no formula: quantities, angles and factors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.tables.columns import as_numbers, describe_text, is_quantity
from jaxtremes.tables.names import known_column

TURN = 2 * math.pi
MOST_LEVELS = 50

Angles = Sequence[str] | Mapping[str, float] | str
"""Columns in radians, or a dict from column to the length of a full turn."""


@dataclass(frozen=True, eq=False)
class Coding:
    name: str
    levels: pd.Index | None = None
    period: float | None = None

    def values(self, column: pd.Series) -> Float[np.ndarray, " n"]:
        """Numbers, radians or a level's place. A missing value is NaN."""
        if self.levels is None:
            numbers = as_numbers(column)
            return numbers if self.period is None else numbers % self.period * (TURN / self.period)
        places = self.levels.get_indexer(column.astype(object))
        if (unseen := (places < 0) & column.notna().to_numpy()).any():
            raise InputError(
                f"Column {self.name!r} has the level(s) {checks.listing(column[unseen].unique())}, "
                f"which were not in the fit. It knows {checks.listing(self.levels)}."
            )
        return np.where(places < 0, np.nan, places)

    def expand(self, values: np.ndarray, harmonics: int = 1) -> Float[np.ndarray, "n k"]:
        """A number itself, an angle's cosines and sines, or an indicator of each level."""
        if self.levels is not None:
            return (values[:, None] == np.arange(len(self.levels))).astype(float)
        if self.period is None:
            return values[:, None]
        multiples = np.outer(values, np.arange(1, harmonics + 1))
        return np.hstack([np.cos(multiples), np.sin(multiples)])

    @property
    def is_identifier(self) -> bool:
        """Labels so many that they name rows rather than group them."""
        return self.levels is not None and len(self.levels) > MOST_LEVELS


def code_columns(table: pd.DataFrame, angles: Angles = (), factors: Any = ()) -> list[Coding]:
    """Text, categories and booleans are factors, as are the numeric columns named in `factors`."""
    known, where = list(table.columns), "the columns used"
    given = angles if isinstance(angles, Mapping) else dict.fromkeys(checks.names(angles))
    periods = {known_column(name, known, where): turn for name, turn in given.items()}
    named = [known_column(name, known, where) for name in checks.names(factors)]
    codings = []
    for name, column in table.items():
        if name in periods:
            codings.append(angle_coding(column, periods[name], f"`angles={{{name!r}: 360}}`"))
        elif name in named or column.dtype.kind == "b" or not is_quantity(column):
            levels = sorted(column.dropna().unique(), key=str)
            codings.append(Coding(name, pd.Index(levels, dtype=object)))
        else:
            codings.append(Coding(name))
    return codings


def angle_coding(column: pd.Series, period: Any, example: str) -> Coding:
    """Without a period, the angle must look like radians."""
    largest = np.nanmax(np.abs(as_numbers(column)), initial=0)
    if period is None and largest > 1.01 * TURN:
        raise InputError(
            f"The angle {column.name!r} reaches {largest:g}, so it is not in radians. Give the "
            f"length of a full turn, as in {example}."
        )
    return Coding(column.name, period=TURN if period is None else checks.positive(period, "period"))


def refuse_identifiers(codings: Sequence[Coding], table: pd.DataFrame) -> None:
    for coding in codings:
        if coding.is_identifier:
            column = table[coding.name]
            raise InputError(
                f"Column {coding.name!r} has {column.nunique():,} levels, and a factor may have "
                f"{MOST_LEVELS}. Leave it out; or if it is meant to be numeric, "
                f"{describe_text(column)}."
            )


def features(codings: Sequence[Coding], table: pd.DataFrame) -> Float[np.ndarray, "n k"]:
    return np.hstack([coding.expand(coding.values(table[coding.name])) for coding in codings])
