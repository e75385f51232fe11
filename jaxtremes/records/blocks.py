"""Each calendar or water year's most extreme row."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.records.pace import YEAR, gaps_among, pace_of
from jaxtremes.records.record import read_sign
from jaxtremes.records.times import days_of, months_of, require_times

# Maxima dated by when they occurred can fall two in a calendar year, but not on average.
MOST_MAXIMA_A_YEAR = 1.5
# Few gauges have kept annual maxima for even half as long.
MOST_YEARS = 500
# Between annual maxima, in months; and the share of them that may have the same year.
_YEARLY_WAIT, _SHARED_YEARS = (9, 16), 0.05


def block_maxima(
    data: Any,
    response: Hashable,
    *,
    time: Hashable | None = None,
    start_month: int = 1,
    min_coverage: float = 0.8,
    tail: str = "upper",
    timezone: str | None = None,
) -> pd.DataFrame:
    """The row of each year's largest value, or smallest for the "lower" `tail`.

    The result gains the columns `year` and `coverage`. A year begins in `start_month`, by the clock
    of `timezone` or the dates' own, and is named for the year in which it ends. Years with less
    than `min_coverage` of their time observed are left out, and listed in a warning.

    >>> days = pd.date_range("2019-10-01", "2021-09-30")
    >>> block_maxima(pd.Series(range(731), days, name="flow"), "flow", start_month=10)
                flow  year  coverage
    2020-09-30   365  2020       1.0
    2021-09-30   730  2021       1.0
    """
    table, sign = checks.as_table(data), read_sign(tail)
    values = sign * checks.as_numbers(table[checks.known_column(response, table.columns)])
    if checks.whole_number(start_month, "start_month") > 12:
        raise InputError(f"`start_month` must be from 1 to 12, not {start_month}.")
    if not 0 <= checks.number(min_coverage, "min_coverage") <= 1:
        raise InputError(f"`min_coverage` must be from 0 to 1, not {min_coverage}.")
    times = _wall_clock(require_times(table, time, "Block maxima"), timezone)
    if undated := int((times.isna() & ~np.isnan(values)).sum()):
        warn(f"Dropped {undated:,} row(s) without a date.", DataWarning)
    rows = np.flatnonzero(times.notna() & ~np.isnan(values))
    if len(rows) == 0:
        raise InputError(f"No row has both a date and a value of {response!r}.")

    rows = rows[np.argsort(days_of(times[rows]), kind="stable")]
    years = np.asarray(times.year + ((times.month >= start_month) & (start_month > 1)))[rows]
    best = pd.Series(values[rows], rows).groupby(years.astype(int)).idxmax()
    coverage = _coverage(times, rows, best.index, int(start_month))
    complete = (coverage >= min_coverage) & coverage.index.isin(best.index)
    if not complete.all():
        listed = checks.listing(
            f"{year}: {share:.0%}" for year, share in coverage[~complete].items()
        )
        message = f"{(~complete).sum()} year(s) are too incomplete ({listed})"
        if not complete.any():
            raise InputError(f"All {message}. Lower `min_coverage`, or set `start_month`.")
        warn(f"{message} and were left out. See `min_coverage`.", DataWarning)
    kept = coverage[complete]
    chosen = table.iloc[best[kept.index]]
    added = pd.DataFrame({"year": kept.index.to_numpy(), "coverage": kept.to_numpy()}, chosen.index)
    return checks.beside(chosen, added)


def is_annual(times: pd.DatetimeIndex) -> bool:
    """Whether the dates fall one in a year, for some month that the year might start in.

    Events that come at random about once a year would often fall two in one.
    """
    months = np.sort(months_of(times.dropna()))
    if len(months) < 2 or not _YEARLY_WAIT[0] <= np.median(np.diff(months)) <= _YEARLY_WAIT[1]:
        return False
    years = (months - np.arange(12)[:, None]) // 12
    return bool(np.mean(np.diff(years) == 0, axis=1).min() <= _SHARED_YEARS)


def _wall_clock(times: pd.DatetimeIndex, timezone: str | None) -> pd.DatetimeIndex:
    if timezone is None:
        return times.tz_localize(None)
    if times.tz is None:
        raise InputError("The dates have no time zone, so `timezone` cannot convert them.")
    try:
        return times.tz_convert(timezone).tz_localize(None)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"Unknown `timezone` {timezone!r}. Write it as 'Europe/Oslo'.") from None


def _coverage(times: pd.DatetimeIndex, rows: np.ndarray, years: pd.Index, month: int) -> pd.Series:
    """For every year from the first to the last, empty ones too."""
    labels = np.arange(years.min(), years.max() + 2)
    months = 12 * (labels - 1970 - (month > 1)) + month - 1
    edges = months.astype("datetime64[M]").astype("datetime64[D]").astype(float)
    seen, pace = np.unique(days_of(times[rows])), pace_of(times.unique())
    if pace is not None and pace.step is not None:
        counts = np.diff(np.searchsorted(seen, edges))
        # Rounded down, so that a year with every row it can hold is whole.
        shares = counts / np.maximum(np.floor(pace.per_year * np.diff(edges) / YEAR + 0.05), 1)
    elif len(steps := np.diff(seen)):
        elapsed = np.cumsum(np.append(0, np.where(gaps_among(steps), 0, steps)))
        shares = (np.diff(np.interp(edges, seen, elapsed)) + np.median(steps)) / np.diff(edges)
    else:
        shares = np.zeros(1)
    return pd.Series(np.minimum(shares, 1), labels[:-1])
