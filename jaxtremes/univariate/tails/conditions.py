"""Which rows belong to a sector: the conditions that `within` takes, and the parts of a table.

A *sector* here is any set of rows that the covariates pick out, such as a range of directions, a
season or a label. A level can be given for it only if the model knows which rows are in it. So a
condition must be on the covariates, or on the month where those determine it. `sectors.py` turns
the masks that are made here into levels. The rules are our own.
"""

import calendar
import itertools
import math
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.records.month_names import month_number
from jaxtremes.tables.columns import as_numbers, kind_of
from jaxtremes.tables.names import columns_like

Mask = Bool[np.ndarray, " rows"]

_MONTH = "month"
_INITIALS = "JFMAMJJASOND"
_DAYS_BEFORE_MONTHS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_DAY_OF_YEAR = re.compile(r"doy|yday|day|day_?(of|in)_?(the_?)?year|julian(_?day)?", re.IGNORECASE)
# The covariates tell some months from the rest if they explain this share of the variance of being
# in them. A day of the year explains about 0.95, and a label of the season 0.27 of one month's.
_LEAST_EXPLAINED = 0.8
# For that test a covariate is cut into this many classes: alone, or as one of a pair.
_CLASSES_ALONE, _CLASSES_IN_PAIR = 120, 24
# A table has a row for each value of a column only if there are no more than this.
_MOST_PARTS = 72
# The usual number of sectors of a compass.
_COMPASS_POINTS = 8


class Conditions:
    """Evaluates a user's conditions on the `rows` of a fit's covariates.

    `cycles` has the period of each covariate that the fit takes as cyclic.
    """

    def __init__(self, rows: pd.DataFrame, cycles: Mapping[str, float]) -> None:
        self.rows = rows
        self.cycles = cycles

    def mask(self, within: Any) -> Mask:
        """Mark the rows that meet `within`: a dict of conditions by column, or a function."""
        if callable(within):
            return self._mask_of_function(within)
        if not isinstance(within, Mapping) or not within:
            raise InputError(
                "`within` must be a dict of conditions, such as {'direction': (337.5, 22.5)}, or a "
                "function that marks rows of the covariates."
            )
        masks = [self._mask_of_column(str(name), wanted) for name, wanted in within.items()]
        return np.logical_and.reduce(masks)

    def parts(self, name: str, sectors: Any) -> dict[str, Any]:
        """Return a condition on the column `name` for each row of a table, by the row's label.

        `sectors` is as for `levels_by_sector`.
        """
        if isinstance(sectors, Mapping):
            return {str(label): wanted for label, wanted in sectors.items()}
        if self._is_month(name):
            if sectors is None:
                return {calendar.month_abbr[month]: month for month in np.unique(self._months())}
            listed = checks.names(sectors)
            if not all(isinstance(each, str) for each in listed):
                raise InputError("For months, `sectors` is a list of seasons, such as 'DJF'.")
            return {season: season for season in listed}
        column = self._column(name)
        cycle = self._cycle(column)
        if sectors is None and column.nunique() <= _MOST_PARTS and (cycle or 0) != 360:
            return {str(value): [value] for value in column.drop_duplicates().sort_values()}
        if kind_of(column) != "numbers":
            raise InputError(f"To group the values of {name!r}, give `sectors` as a dict of lists.")
        edges = _edges(name, sectors, cycle)
        return {f"{low:g} to {high:g}": (low, high) for low, high in itertools.pairwise(edges)}

    def _mask_of_function(self, function: Any) -> Mask:
        try:
            mask = np.asarray(function(self.rows.copy()))
        except (KeyError, AttributeError) as error:
            raise InputError(
                f"The function in `within` failed with {error!r}. It gets only the covariates, "
                f"{checks.listing(self.rows.columns)}, since the fit tells no other rows apart."
            ) from error
        if mask.dtype != bool or mask.shape != (len(self.rows),):
            raise InputError("The function in `within` must return True or False for each row.")
        return mask

    def _mask_of_column(self, name: str, wanted: Any) -> Mask:
        if self._is_month(name):
            return self._mask_of_months(wanted)
        column = self._column(name)
        if isinstance(wanted, tuple) and kind_of(column) == "numbers":
            return self._mask_of_range(column, wanted)
        values = checks.names(wanted)
        absent = [value for value in values if not column.isin([value]).any()]
        if absent:
            hint = "A range is a tuple, as in (0, 45)."
            if column.nunique() <= _MOST_PARTS:
                hint = f"It has {checks.listing(column.drop_duplicates().sort_values())}."
            raise InputError(f"No row has {checks.listing(absent)} as its {name!r}. {hint}")
        return column.isin(values).to_numpy()

    def _mask_of_range(self, column: pd.Series, ends: tuple) -> Mask:
        """Mark the values from the first of the `ends` up to, but not including, the second."""
        low, high = _read_ends(str(column.name), ends)
        values, cycle = as_numbers(column), self._cycle(column)
        passes_origin = low > high or low < 0 <= values.min()
        # A cycle that was only guessed from the values serves only a range that plainly wraps.
        if cycle and math.isfinite(high - low) and (passes_origin or column.name in self.cycles):
            width = high - low if low < high else (high - low) % cycle
            return (values - low) % cycle < width
        if low < high:
            return (values >= low) & (values < high)
        warn(
            f"{column.name!r} is not known to be cyclic. The range from {low:g} to {high:g} is "
            f"taken to wrap: it has the values from {low:g} up, and those below {high:g}.",
            DataWarning,
        )
        return (values >= low) | (values < high)

    def _cycle(self, column: pd.Series) -> float | None:
        """The period of a cyclic covariate, or of one whose values fill a compass."""
        if column.name in self.cycles or kind_of(column) != "numbers":
            return self.cycles.get(str(column.name))
        low, high = column.min(), column.max()
        for period in (360, 2 * math.pi):
            # Sixteen compass points span 15/16 of the circle, and eight span 7/8.
            if 7 / 8 * period <= high - low <= period and -period / 2 <= low <= period / 8:
                return period
        return None

    def _column(self, name: str) -> pd.Series:
        matches = columns_like(name, self.rows.columns)
        if len(matches) != 1:
            raise InputError(
                f"The fit cannot tell rows apart by {name!r}, which is not among its covariates, "
                f"{checks.listing(self.rows.columns)}.{checks.suggestion(name, self.rows.columns)} "
                "Fit it again with that covariate."
            )
        return self.rows[matches[0]]

    def _is_month(self, name: str) -> bool:
        """Whether `name` means the calendar month, and not a covariate that is coded otherwise."""
        if name.lower() != _MONTH:
            return False
        return all(
            self.rows[each].isin(range(1, 13)).all() for each in columns_like(name, self.rows)
        )

    def _mask_of_months(self, wanted: Any) -> Mask:
        mask = np.isin(self._months(), _read_months(wanted))
        dates = self._dates()
        if dates is None or self._month_covariate() is not None or mask.all() or not mask.any():
            return mask
        if _explained_share(self.rows, mask, dates.year.to_numpy()) < _LEAST_EXPLAINED:
            raise InputError(
                f"The fit cannot tell these months from the others by its covariates, "
                f"{checks.listing(self.rows.columns)}. Add the day of the year as a cyclic one."
            )
        return mask

    def _months(self) -> np.ndarray:
        """Each row's month, from 1 to 12."""
        column = self._month_covariate()
        if column is not None:
            return column.to_numpy(int)
        dates = self._dates()
        if dates is not None:
            return dates.month.to_numpy()
        for name, days in self.rows.items():
            is_day = _DAY_OF_YEAR.fullmatch(str(name)) and kind_of(days) == "numbers"
            # A day of the month never passes 31.
            if is_day and days.min() >= 0 and 31 < days.max() < 367:
                first_days = _DAYS_BEFORE_MONTHS + (days.min() >= 1)
                return np.searchsorted(first_days, as_numbers(days), side="right")
        raise InputError(
            "The fit cannot tell the months apart. Give it the covariate 'month' or 'day_of_year'. "
            "If another covariate has the season, fit a table whose index is the dates."
        )

    def _month_covariate(self) -> pd.Series | None:
        names = columns_like(_MONTH, self.rows.columns)
        return self.rows[names[0]] if names else None

    def _dates(self) -> pd.DatetimeIndex | None:
        """The rows' dates, from their index or from a covariate, if all are known."""
        for times in (self.rows.index, *(column for _, column in self.rows.items())):
            if pd.api.types.is_datetime64_any_dtype(times) and not pd.isna(times).any():
                return pd.DatetimeIndex(times)
        return None


def _read_ends(name: str, ends: tuple) -> tuple[float, float]:
    """Check the two ends of a range. None stands for no bound."""
    if len(ends) == 2:
        low = -math.inf if ends[0] is None else ends[0]
        high = math.inf if ends[1] is None else ends[1]
        are_numbers = isinstance(low, numbers.Real) and isinstance(high, numbers.Real)
        if are_numbers and (low < high or low > high):
            return float(low), float(high)
    raise InputError(
        f"A range of {name!r} is two different numbers, such as (0, 45), not {ends!r}. Give single "
        "values as a list."
    )


def _edges(name: str, sectors: Any, cycle: float | None) -> list[float]:
    """Return the edges of a table's sectors in order, from a count of them or from a list."""
    if np.ndim(sectors):
        edges = [checks.number(each, "sectors") for each in checks.several(sectors, "sectors")]
        if cycle is None:
            return [-math.inf, *sorted(set(edges)), math.inf]
        edges = sorted({edge % cycle for edge in edges})
    elif cycle is None:
        raise InputError(f"{name!r} is not cyclic, so give the edges of its `sectors` as a list.")
    else:
        count = _COMPASS_POINTS if sectors is None else checks.whole_number(sectors, "sectors")
        # As on a compass, the first sector is centred on zero.
        edges = [(number - 0.5) * cycle / count % cycle for number in range(min(count, 999))]
    if not 2 <= len(edges) <= _MOST_PARTS:
        raise InputError(f"A cycle takes from 2 to {_MOST_PARTS} `sectors`.")
    return [*edges, edges[0]]


def _read_months(wanted: Any) -> list[int]:
    """Return the months of a number, a name, initials such as "DJF", a list, or (first, last)."""
    if isinstance(wanted, tuple) and len(wanted) == 2:
        first, last = _read_months(wanted[0])[0], _read_months(wanted[1])[-1]
        return [(first + step - 1) % 12 + 1 for step in range((last - first) % 12 + 1)]
    if isinstance(wanted, list | tuple | set | range | np.ndarray):
        return [month for each in wanted for month in _read_months(each)]
    if isinstance(wanted, str):
        number = month_number(wanted)
        if number is not None:
            return [number]
        start = (2 * _INITIALS).find(wanted.upper())
        # One initial is ambiguous, but every run of two or more is unique.
        if start >= 0 and 2 <= len(wanted) <= 12:
            return [(start + step) % 12 + 1 for step in range(len(wanted))]
    elif isinstance(wanted, numbers.Real) and wanted in range(1, 13):
        return [round(float(wanted))]
    raise InputError(
        f"{wanted!r} is no month. Give a number from 1 to 12, a name, or initials such as 'DJF'."
    )


def _explained_share(rows: pd.DataFrame, mask: Mask, years: np.ndarray) -> float:
    """The largest share of the `mask`'s variance that one covariate explains, or a pair of them.

    Each row is predicted from the rows of other `years` in its class, so a trend explains nothing.
    A pair may be the sine and the cosine of the season.
    """

    def classes(name: str, count: int) -> np.ndarray:
        column = rows[name]
        if column.nunique() <= count:
            return pd.factorize(column)[0]
        return np.ceil(count * column.rank(pct=True).to_numpy())

    def explained(keys: list[np.ndarray]) -> float:
        inside = pd.Series(mask, dtype=float)
        in_class, in_year = inside.groupby(keys), inside.groupby([*keys, years])
        others = in_class.transform("size") - in_year.transform("size")
        predicted = (in_class.transform("sum") - in_year.transform("sum")) / others
        return 1 - np.mean((inside - predicted.fillna(mask.mean())) ** 2) / mask.var()

    alone = [[classes(name, _CLASSES_ALONE)] for name in rows]
    pairs = itertools.combinations([classes(name, _CLASSES_IN_PAIR) for name in rows], 2)
    return max(explained(list(keys)) for keys in (*alone, *pairs))
