"""Boxes of levels: as a user names them, and on the exponential scale."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.multivariate.margins.ranked_law import RankedLaw
from jaxtremes.multivariate.margins.result import Margins
from jaxtremes.tables.names import known_columns

Levels: TypeAlias = Mapping[str, float] | pd.Series | float | None


class Region(NamedTuple):
    """lower < X <= upper in each column. An absent bound is infinite."""

    lower: Float[np.ndarray, " columns"]
    upper: Float[np.ndarray, " columns"]

    @property
    def bounded(self) -> Bool[np.ndarray, " columns"]:
        return (self.lower > -np.inf) | (self.upper < np.inf)

    @property
    def is_empty(self) -> bool:
        return bool((self.lower >= self.upper).any())

    def select(self, places: Any) -> "Region":
        return Region(self.lower[places], self.upper[places])

    def scaled(self, margins: Margins, floor: float = 0.0) -> "Region":
        """From the data's units to the exponential scale, whose least value is `floor`."""
        lower, upper = margins._exponential(np.array(self), as_levels=True)
        lower = np.where((self.lower == -np.inf) | (lower <= floor), -np.inf, lower)
        upper = np.where(self.upper == np.inf, np.inf, np.where(upper <= floor, -np.inf, upper))
        return Region(lower, upper)

    def log_margins(self) -> Float[np.ndarray, " columns"]:
        """On the exponential scale, the log probability of each column's own interval."""
        lower = np.maximum(self.lower, 0)
        return np.log(-np.expm1(lower - self.upper)) - lower


def leading_above(levels: np.ndarray, size: int) -> Region:
    """The first of `size` columns are above these levels, and the rest are free."""
    lower = np.pad(levels, (0, size - len(levels)), constant_values=-np.inf)
    return Region(lower, np.full(size, np.inf))


def read_region(above: Levels, below: Levels, margins: Margins) -> Region:
    """The region in the data's units."""
    lower = _levels(above, "above", margins.columns, -math.inf)
    region = Region(lower, _levels(below, "below", margins.columns, math.inf))
    if not region.bounded.any():
        raise InputError('Give a level in `above` or `below`, such as above={"name": 7.5}.')
    for name, law, low, high in zip(margins.columns, margins._laws, *region, strict=True):
        if low >= high:
            raise InputError(f"Column {name!r} cannot be above {low:g} and below {high:g} at once.")
        if isinstance(law, RankedLaw) and low > law.highest:
            raise InputError(
                f"The level {low:g} is beyond the largest value of {name!r}, {law.highest:g}, "
                'where ranks say nothing. "semiparametric" `margins` go beyond it.'
            )
        if isinstance(law, RankedLaw) and high < law.lowest:
            raise InputError(
                f"The level {high:g} is below the smallest value of {name!r}, {law.lowest:g}, "
                "where ranks say nothing. To model a lower tail, negate the column."
            )
    return region


def _levels(given: Any, name: str, columns: tuple[str, ...], absent: float) -> np.ndarray:
    levels = np.full(len(columns), absent)
    if given is None:
        return levels
    if not isinstance(given, Mapping | pd.Series):
        if np.ndim(given):
            raise InputError(f"`{name}` takes a dict from column to level, or one level for all.")
        given = dict.fromkeys(columns, given)
    named = known_columns(list(given.keys()), columns, "the model")
    if len(set(named)) < len(named):
        raise InputError(f"`{name}` names a column twice, among {checks.listing(given.keys())}.")
    for column, (_, level) in zip(named, given.items(), strict=True):
        place = columns.index(column)
        if not (isinstance(level, float) and level == absent):
            levels[place] = checks.number(level, f"{name}[{column!r}]")
    return levels
