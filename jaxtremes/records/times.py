"""What time each row of a table is."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError, attempt

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_YEAR_NAME = re.compile(
    r"((water|hydro\w*|calendar)[ _.-]?)?(year|yr|yyyy)|wy|jahr|jaar|ann[ée]e|a[ñn]o|anno|år|rok",
    re.IGNORECASE,
)


def find_times(table: pd.DataFrame, time: Hashable | None) -> pd.DatetimeIndex | None:
    """The column `time`; else an index of dates; else the table's only column of them."""
    if time is not None:
        return _as_times(_named(table, time))
    if holds_dates(table.index):
        return _as_times(table.index)
    dated = [column for _, column in table.items() if holds_dates(column)]
    return _as_times(dated[0]) if len(dated) == 1 else None


def find_times_or_years(table: pd.DataFrame, time: Hashable | None) -> pd.DatetimeIndex | None:
    """The same, but a column of years will do if it has one row for each."""
    years = find_years(table) if time is None else _named(table, time)
    if years is None or not holds_years(years) or not years.dropna().is_unique:
        return find_times(table, time)
    times = find_times(table, None) if time is None else None
    return _midyears(years) if times is None else times


def find_years(table: pd.DataFrame) -> pd.Series | pd.Index | None:
    """The table's only column of years, or its index if that has them."""
    columns = (column for name, column in table.items() if _YEAR_NAME.fullmatch(name.strip()))
    found = [each for each in (table.index, *columns) if holds_years(each)]
    return found[0] if len(found) == 1 else None


def holds_years(values: pd.Series | pd.Index) -> bool:
    """Whole numbers of four digits, under a name that means a year."""
    if values.dtype.kind not in "iuf" or not _YEAR_NAME.fullmatch(str(values.name).strip()):
        return False
    years = values.dropna().to_numpy(float)
    return len(years) > 0 and bool(np.all((years % 1 == 0) & (years >= 1000) & (years <= 9999)))


def require_times(table: pd.DataFrame, time: Hashable | None, purpose: str) -> pd.DatetimeIndex:
    if (times := find_times(table, time)) is None:
        raise InputError(
            f"{purpose} need dates, and the table has no column of them, or several. Name one in "
            "`time`."
        )
    return times


def days_of(times: pd.DatetimeIndex) -> np.ndarray:
    """Days since 1970, in true elapsed time."""
    return checks.as_numbers(pd.Series(times))


def months_of(times: pd.DatetimeIndex) -> np.ndarray:
    """Months since January of the year 0, by the dates' own clock."""
    return times.tz_localize(None).to_numpy().astype("datetime64[M]").astype(int) + 12 * 1970


def years_at(
    times: pd.DatetimeIndex | None, years: pd.Series | pd.Index | None, kept: np.ndarray
) -> np.ndarray | None:
    """The year of each kept row that has one: by its date, or else by the column of `years`."""
    found = years if times is None else times.year
    return None if found is None else pd.Series(np.asarray(found))[kept].dropna().to_numpy()


def with_year_column(table: pd.DataFrame, times: pd.DatetimeIndex | None) -> pd.DataFrame:
    """So that a formula can use `year`, as it can after `block_maxima`."""
    return table if times is None or "year" in table else table.assign(year=times.year.to_numpy())


def holds_dates(values: pd.Series | pd.Index) -> bool:
    """Text counts if it is all ISO 8601, as `pandas.read_csv` leaves it."""
    if isinstance(values, pd.MultiIndex):
        return False
    if values.dtype == object or isinstance(values.dtype, pd.StringDtype):
        first = next(iter(values.dropna()), None)
        if isinstance(first, str):
            return bool(_ISO_DATE.match(first)) and attempt(_as_times, values) is not None
        return pd.api.types.infer_dtype(values, skipna=True) in ("date", "datetime")
    return values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)


def _named(table: pd.DataFrame, time: Hashable) -> pd.Series | pd.Index:
    on_index = time == table.index.name and str(time) not in table.columns
    return table.index if on_index else table[checks.known_column(time, table.columns)]


def _midyears(years: Any) -> pd.DatetimeIndex:
    months = 12 * (years.to_numpy(float, na_value=np.nan) - 1970) + 6
    return pd.DatetimeIndex(months.astype("datetime64[M]").astype("datetime64[s]"))


def _as_times(values: pd.Series | pd.Index) -> pd.DatetimeIndex:
    if isinstance(values.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(values).to_timestamp()
    if values.dtype.kind == "M":
        return pd.DatetimeIndex(values)
    # Whole numbers can be dates too, as in 20240131.
    spelled = (
        values.astype("string").str.removesuffix(".0") if values.dtype.kind in "iuf" else values
    )
    try:
        times = pd.DatetimeIndex(pd.to_datetime(spelled, format="ISO8601", errors="coerce"))
    except ValueError:
        times = pd.DatetimeIndex(
            pd.to_datetime(spelled, format="ISO8601", errors="coerce", utc=True)
        )
    # Shorter numbers may be a spreadsheet's day counts, which would pass for years.
    short = np.asarray(values < 10**7) if values.dtype.kind in "iuf" else False
    if (unread := (times.isna() | short) & np.asarray(values.notna())).any():
        raise InputError(
            f"`time` must name dates, but {values.name!r} holds "
            f"{np.asarray(values)[unread.argmax()]}. Write them as 2024-01-31."
        )
    return times
