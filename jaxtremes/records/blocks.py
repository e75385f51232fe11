"""Each calendar or water year's most extreme row."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.records.dating import find_dating
from jaxtremes.records.pace import (
    SHARED_YEARS,
    Pace,
    gaps_among,
    pace_of,
    share_of_repeated_years,
    years_observed,
)
from jaxtremes.records.record import read_sign
from jaxtremes.records.stations import table_by, warn_of_stations
from jaxtremes.records.times import Times
from jaxtremes.tables.columns import as_numbers, beside
from jaxtremes.tables.door import as_table, report_codes
from jaxtremes.tables.names import known_column

# Maxima dated by when they occurred can fall two in a calendar year, but not on average.
MOST_MAXIMA_A_YEAR = 1.5
# Few gauges have kept annual maxima for even half as long.
MOST_YEARS = 500
# Between annual maxima, in months.
_YEARLY_WAIT = 9, 16
# A list of events may have begun this many mean waits before its first, and likewise gone on.
_UNSEEN_WAITS = 3


class Blocks(NamedTuple):
    table: pd.DataFrame
    """The row of each year's extreme, with its `year` and `coverage`."""
    quiet: Int[np.ndarray, " k"]
    """The years in which a list of events has none."""


def block_maxima(
    data: Any,
    response: Hashable,
    *,
    time: Hashable | None = None,
    start_month: int = 1,
    min_coverage: float = 0.8,
    tail: str = "upper",
    timezone: str | None = None,
    by: Any = None,
) -> pd.DataFrame:
    """Take the row of each year's most extreme value from a dated record.

    Years that are left out are listed in a warning. So are the years in which a list of events has
    none; `fit_maxima` of the list itself counts those.

    Args:
        data: A pandas DataFrame, a dict of columns, or a polars or Arrow table.
        response: The column whose tail is modelled.
        time: The column of dates, if there are several.
        start_month: The first month of a year, 1 unless it is given. A water year is named for the
            year in which it ends.
        min_coverage: Years with less than this share of their time observed are left out; by
            default 0.8.
        tail: "upper" for large values, or "lower" for small ones.
        timezone: Whose clock the years follow; by default the dates' own.
        by: A column of stations, or several, which become an outer index level.

    Returns:
        A DataFrame of those rows, with the further columns `year` and `coverage`.

    Examples:
        >>> import pandas as pd
        >>> import jaxtremes as jx
        >>> days = pd.date_range("2019-10-01", "2021-09-30")
        >>> jx.block_maxima(pd.Series(range(731), days, name="flow"), "flow", start_month=10)
                    flow  year  coverage
        2020-09-30   365  2020       1.0
        2021-09-30   730  2021       1.0
    """
    options = read_sign(tail), start_month, min_coverage, timezone

    def maxima(table: pd.DataFrame) -> pd.DataFrame:
        name = known_column(response, table.columns)
        warn_of_stations(dating := find_dating(table, time, name), table)
        report_codes(table[[name]])
        blocks = form_blocks(table, name, dating.require("Block maxima"), *options)
        if len(blocks.quiet):
            warn(
                f"{describe_quiet(blocks)}, and so no row. A fit without them is too extreme: give "
                "`fit_maxima` the whole list.",
                DataWarning,
            )
        return blocks.table

    return table_by(as_table(data), by, maxima)


def form_blocks(
    table: pd.DataFrame,
    response: str,
    times: Times,
    sign: int,
    start_month: int = 1,
    min_coverage: float = 0.8,
    timezone: str | None = None,
) -> Blocks:
    values = sign * as_numbers(table[response])
    if (month := checks.whole_number(start_month, "start_month")) > 12:
        raise InputError(f"`start_month` must be from 1 to 12, not {start_month}.")
    if times.by_year and month > 1:
        raise InputError("The rows have only their years, so `start_month` cannot regroup them.")
    if not 0 <= checks.number(min_coverage, "min_coverage") <= 1:
        raise InputError(f"`min_coverage` must be from 0 to 1, not {min_coverage}.")
    times = times.in_zone(timezone)
    if undated := int((~times.known & ~np.isnan(values)).sum()):
        warn(f"Dropped {undated:,} row(s) without a date.", DataWarning)
    rows = np.flatnonzero(times.known & ~np.isnan(values))
    if len(rows) == 0:
        raise InputError(f"No row has both a date and a value of {response!r}.")

    rows = rows[np.argsort(times.days[rows], kind="stable")]
    years = years_from(times, month)
    best = pd.Series(values[rows], rows).groupby(years[rows]).idxmax()
    pace = pace_of(times if times.by_year else times[times.distinct])
    coverage = _coverage(times[rows], pace, years[rows], month)
    empty = ~coverage.index.isin(best.index)
    # An event whose size is missing did happen, so its year was not quiet.
    quiet = empty & ~coverage.index.isin(years[times.known]) & bool(pace and pace.events)
    coverage[empty & ~quiet] = 0
    enough = ((coverage >= min_coverage) & (~empty | (coverage > 0))).to_numpy()
    if not enough.all():
        listed = checks.listing(f"{year}: {share:.0%}" for year, share in coverage[~enough].items())
        message = f"{(~enough).sum()} year(s) are too incomplete ({listed})"
        if not (enough & ~empty).any():
            raise InputError(f"All {message}. Lower `min_coverage`, or set `start_month`.")
        warn(f"{message} and were left out. See `min_coverage`.", DataWarning)
    kept = coverage[enough & ~empty]
    chosen = table.iloc[best[kept.index]]
    added = pd.DataFrame({"year": kept.index.to_numpy(), "coverage": kept.to_numpy()}, chosen.index)
    return Blocks(beside(chosen, added), coverage.index[enough & empty].to_numpy())


def years_from(times: Times, month: int) -> Int[np.ndarray, " n"]:
    """Years that begin in this month, each named for that in which it ends."""
    return (times.months + (13 - month) % 12) // 12


def describe_quiet(blocks: Blocks) -> str:
    return (
        f"{len(blocks.quiet):,} year(s) of the list had no event ({checks.listing(blocks.quiet)})"
    )


def is_annual(times: Times) -> bool:
    """Whether the dates fall one in a year, for some month that the year might start in.

    Events that come at random about once a year would often fall two in one.
    """
    waits = np.diff(np.sort(times.months[times.known]))
    usual = len(waits) > 0 and _YEARLY_WAIT[0] <= np.median(waits) <= _YEARLY_WAIT[1]
    return bool(usual) and share_of_repeated_years(times) <= SHARED_YEARS


def _coverage(times: Times, pace: Pace | None, years: np.ndarray, month: int) -> pd.Series:
    """Of the observed times, for every year from the first to the last, empty ones too."""
    labels, calendar = np.arange(years.min(), years.max() + 2), times.calendar
    edges = calendar.first_days(12 * labels - (13 - month) % 12).astype(float)
    seen = np.sort(times.wall if times.by_year else times.wall[times.distinct])
    if pace is not None and pace.step is not None:
        counts = np.diff(np.searchsorted(seen, edges))
        # Rounded down, so that a year with every row it can hold is whole.
        due = np.floor(pace.per_year * np.diff(edges) / calendar.year + 0.05)
        shares = counts / np.maximum(due, 1)
    elif times.by_year:
        shares = np.isin(labels[:-1], years_observed(years)).astype(float)
    elif (steps := np.diff(seen)).any():
        steps = np.where(gaps_among(seen, calendar.year), 0, steps)
        slack = _UNSEEN_WAITS * steps.mean() if pace and pace.events else np.median(steps)
        covered = np.diff(np.interp(edges, seen, np.cumsum(np.append(0, steps))))
        shares = np.where(covered > 0, covered + slack, 0) / np.diff(edges)
    else:
        shares = np.zeros(1)
    return pd.Series(np.minimum(shares, 1), labels[:-1])
