"""What time each row of a table is."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError, attempt

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def find_times(table: pd.DataFrame, time: Hashable | None) -> pd.DatetimeIndex | None:
    """The column `time`; else an index of dates; else the table's only column of them."""
    if time is not None:
        on_index = time == table.index.name and str(time) not in table.columns
        return _as_times(
            table.index if on_index else table[checks.known_column(time, table.columns)]
        )
    if holds_dates(table.index):
        return _as_times(table.index)
    dated = [column for _, column in table.items() if holds_dates(column)]
    return _as_times(dated[0]) if len(dated) == 1 else None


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
