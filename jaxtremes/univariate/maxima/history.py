"""Reading the `history` argument of `fit_maxima`: floods from before the gauged record.

Each row of a history says that some years had their maximum between two bounds. It enters the
likelihood as censored values: for the fitted distribution F, a year contributes F(upper) -
F(lower), or the density if the bounds are equal. Such tables are written by hand, so most of this
module looks for mistakes in them.
"""

import re
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.records.dating import holds_years
from jaxtremes.records.names import means_site, means_year
from jaxtremes.records.pace import MOST_YEARS
from jaxtremes.regression.extra_information import Censored
from jaxtremes.tables.columns import as_numbers, describe_missing, kind_of, rows_at, unboxed
from jaxtremes.tables.names import columns_like, known_column
from jaxtremes.tables.new_rows import conform
from jaxtremes.univariate.maxima.spans import HistoryRows, Period, periods_of_history

# Column names that are accepted for the first and the last year of a span.
_SPELLINGS = {
    "start": ("start", "start year", "first", "first year", "from"),
    "end": ("end", "end year", "last", "last year", "to"),
}
# Column names that suggest a bound. The lookbehind keeps "flow" from matching "low".
_BOUND_WORDS = re.compile(
    r"(?i)(?<!f)low|upp|high|min|max|bound|limit|thresh|percept|^(lo|hi|[lu]b)$"
)
# A row that gives one exact value to n years, for n above this, probably means "the largest flood
# in n years".
_MOST_EQUAL_FLOODS = 3
# Under a trend each year of a span needs a row. A longer span is represented by this many evenly
# spread years, which bounds the size of the regression.
_MOST_TREND_STEPS = 200


def refuse_shared_history(history: Any, *, has_stations: bool) -> None:
    """Refuse a `history`, if one was given, for a fit of several stations."""
    if history is not None and has_stations:
        raise InputError(
            "A `history` belongs to one station, so it cannot be combined with `by`. Fit that "
            "station alone."
        )


def read_history(
    history: pd.DataFrame, gauged: pd.DataFrame, years: np.ndarray | None, sign: int
) -> tuple[Censored, str]:
    """Check a history, and turn it into censored rows for the likelihood.

    Args:
        history: The user's table.
        gauged: The gauged maxima in the first column, negated for minima, and then the covariates.
        years: The calendar year of each gauged maximum, if those are known.
        sign: 1 for maxima, and -1 for minima.

    Returns:
        The censored rows, and a note on them for the summary. For minima, the rows' bounds are
        negated and swapped.
    """
    if len(history) == 0 or not any(columns_like(name, history) for name in ("lower", "upper")):
        raise InputError(
            "`history` needs rows with the columns 'lower', 'upper' and 'years', but it has "
            f"{len(history)} rows with {checks.listing(history.columns) or 'no column'}."
        )
    _check_names(history, gauged.columns[1:])
    history, periods = history_periods(history, np.empty(0) if years is None else years)
    if not periods:
        raise InputError("Every year of `history` is in the record too, so it adds nothing.")
    index = history.index[np.array([period.row for period in periods])]
    lower = np.array([period.lower for period in periods])
    upper = np.array([period.upper for period in periods])
    counts = np.array([period.length for period in periods])
    if sign < 0:
        lower, upper = -upper, -lower
    observed = as_numbers(gauged.iloc[:, 0])
    # A large flood that stands for very many years probably has its date in the column 'years'.
    suspect = (lower > np.median(observed)) & (counts > MOST_YEARS)
    if suspect.any():
        raise InputError(
            f"In `history`, 'years' counts the years that a row stands for, but it is "
            f"{counts[suspect][0]:g} in {rows_at(index, suspect)}, for a single event. Put "
            "the calendar year in a column 'year'."
        )
    identical = (lower == upper) & (counts > _MOST_EQUAL_FLOODS)
    if identical.any():
        warn(
            f"In {rows_at(index, identical)}, `history` has {counts[identical][0]:g} years with "
            "the very same value. If that value was the most extreme of those years, give it one "
            "year, and give the other years a row with one bound.",
            DataWarning,
        )
    period_of_row, covariates = _covariates(history, gauged.iloc[:, 1:], periods)
    # A period that has several rows of covariates divides its years equally among them.
    row_counts = counts[period_of_row] / np.bincount(period_of_row)[period_of_row]
    note = _describe_history(lower, upper, counts)
    if years is None or not all(len(each.years) for each in periods):
        note += (
            " Some calendar years are not given, so the history is taken not to overlap the record."
        )
    return Censored(covariates, lower[period_of_row], upper[period_of_row], row_counts), note


def history_periods(
    history: pd.DataFrame, gauged_years: np.ndarray
) -> tuple[pd.DataFrame, list[Period]]:
    """Return the history without its repeated rows, and the periods that those rows stand for."""
    history = _without_repeats(history)
    return history, periods_of_history(_read_rows(history), gauged_years)


def _check_names(history: pd.DataFrame, covariates: pd.Index) -> None:
    """Refuse, or warn of, a column that looks like a bound but has another name.

    That bound would be taken as absent, which changes the meaning of its rows.
    """
    known_names = ["lower", "upper", "years", "start", "end", *covariates]
    used_names = {_column(history, name).name for name in known_names}
    unused_names = [
        name
        for name, column in history.items()
        if name not in used_names and kind_of(column) == "numbers"
        if not (means_year(name) or means_site(name))
    ]
    # A cutoff of 0.7 on the similarity lets through a slip of one letter, as in "uper".
    bound_like_names = [
        name
        for name in unused_names
        if _BOUND_WORDS.search(name)
        or get_close_matches(name.lower(), ["lower", "upper"], n=1, cutoff=0.7)
    ]
    absent_bounds = [name for name in ("lower", "upper") if not columns_like(name, history)]
    if absent_bounds and bound_like_names:
        raise InputError(
            f"`history` has no column {absent_bounds[0]!r}, but it has {bound_like_names[0]!r}. "
            f"If that is the bound, name it {absent_bounds[0]!r}; if not, drop it."
        )
    if absent_bounds and unused_names:
        warn(
            f"`history` has no column {absent_bounds[0]!r}, and {checks.listing(unused_names)} is "
            f"not used. If that is the bound, name it {absent_bounds[0]!r}.",
            DataWarning,
        )
    one_sided = (_column(history, "lower").isna() | _column(history, "upper").isna()).to_numpy()
    for name in bound_like_names:
        ignored = one_sided & history[name].notna().to_numpy()
        if ignored.any():
            warn(
                f"`history` lacks a bound in {rows_at(history.index, ignored)}, and its "
                f"{name!r} is not used. If that is the bound, put it in 'lower' or 'upper'.",
                DataWarning,
            )


def _without_repeats(history: pd.DataFrame) -> pd.DataFrame:
    """The history without its repeated rows, of which a warning is given.

    Floods without a year of their own may be equal by chance, so all of those are kept.
    """
    rows = _read_rows(history)
    fields = {name: getattr(rows, name) for name in ("lower", "upper", "first", "last", "counts")}
    repeated = pd.DataFrame(fields).duplicated().to_numpy()
    # A row without a calendar year is a repeat only if all its other columns agree too.
    repeated = repeated & (~np.isnan(rows.first) | history.astype(str).duplicated().to_numpy())
    # These are floods with two bounds, and no single year. A NaN year differs even from itself.
    maybe_distinct = repeated & (rows.first != rows.last) & np.isfinite(rows.upper - rows.lower)
    if maybe_distinct.any():
        warn(
            f"`history` repeats an earlier flood in {rows_at(history.index, maybe_distinct)}. "
            "Without a 'year' of its own, each counts as another flood. Drop any that is the same "
            "one.",
            DataWarning,
        )
    dropped = repeated & ~maybe_distinct
    if dropped.any():
        warn(
            f"`history` repeats an earlier row in {rows_at(history.index, dropped)}, which counts "
            "once. If it is about other years, give its 'start' and 'end'.",
            DataWarning,
        )
    return history[~dropped]


def _read_rows(history: pd.DataFrame) -> HistoryRows:
    """The bounds, calendar years and counts of years in each row, once they are checked."""
    lower, upper = _bounds(history)
    first, last = _spans(history)
    counts = as_numbers(_column(history, "years"))
    lacks_count = np.isnan(counts) & np.isnan(first) & ~np.isfinite(upper - lower)
    if lacks_count.any():
        where = rows_at(history.index, lacks_count)
        raise InputError(f"`history` needs the number of 'years' in {where}, which has one bound.")
    bad_count = (counts < 1) | (counts % 1 > 0)
    if bad_count.any():
        raise InputError(
            f"In `history`, 'years' must be a whole number of at least 1, but it is "
            f"{counts[bad_count][0]:g} in {rows_at(history.index, bad_count)}."
        )
    has_ends = (_column(history, "start").notna() & _column(history, "end").notna()).to_numpy()
    has_dates = any(kind_of(column) == "dates" for _, column in history.items())
    return HistoryRows(history.index, lower, upper, first, last, counts, has_ends, has_dates)


def _describe_history(lower: np.ndarray, upper: np.ndarray, counts: np.ndarray) -> str:
    """A sentence on how many years the history adds, and how well their values are known."""
    exact = lower == upper
    one_sided = np.isinf(upper - lower)
    kinds = {
        "with a known value": exact,
        "known to lie between two bounds": ~exact & ~one_sided,
        "known only to lie below or above a threshold": one_sided,
    }
    parts = [f"{counts[rows].sum():,.0f} {words}" for words, rows in kinds.items() if rows.any()]
    return f"The history adds {counts.sum():,.0f} years to the record: {', '.join(parts)}."


def _column(history: pd.DataFrame, name: str) -> pd.Series:
    """The history's column of this name, in any accepted spelling, or all NaN if it has none."""
    for spelling in _SPELLINGS.get(name, [name]):
        if columns_like(spelling, history):
            return unboxed(history[known_column(spelling, history.columns, "`history`")])
    return pd.Series(np.nan, history.index, name=name)


def _bounds(history: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each row's lower and upper bound. An empty cell is no bound, and becomes infinite."""
    lower, upper = (
        np.nan_to_num(as_numbers(_column(history, name).replace(no_bound, np.nan)), nan=no_bound)
        for name, no_bound in (("lower", -np.inf), ("upper", np.inf))
    )
    crossed = lower > upper
    if crossed.any():
        raise InputError(
            f"The bounds of `history` are reversed in {rows_at(history.index, crossed)}: 'lower' "
            f"is {lower[crossed][0]:g}, above 'upper', {upper[crossed][0]:g}. Swap them."
        )
    empty = np.isinf(lower) & np.isinf(upper)
    if empty.any():
        raise InputError(f"`history` has neither bound in {rows_at(history.index, empty)}.")
    return lower, upper


def _as_years(column: pd.Series) -> np.ndarray:
    """The calendar years in a column of dates or of numbers, with NaN for a missing one."""
    return as_numbers(column.dt.year if kind_of(column) == "dates" else column)


def _spans(history: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each row's first and last calendar year, or NaN where the table does not tell."""
    first, last = (_as_years(_column(history, name)) for name in ("start", "end"))
    counts = as_numbers(_column(history, "years"))
    # A missing end follows from the other end and the count. Without a count, the span is one year.
    first, last = (
        np.where(np.isnan(first), last - counts + 1, first),
        np.where(np.isnan(last), first + counts - 1, last),
    )
    first, last = np.where(np.isnan(first), last, first), np.where(np.isnan(last), first, last)
    # Rows that still have no year take it from any column of years or dates, or from the index.
    already_read = {_column(history, name).name for name in ("years", "start", "end")}
    for name, column in [*history.items(), (history.index.name, history.index.to_series())]:
        if name not in already_read and (means_year(name) or kind_of(column) == "dates"):
            year = _as_years(unboxed(column))
            first, last = (np.where(np.isnan(each), year, each) for each in (first, last))
    crossed = first > last
    if crossed.any():
        raise InputError(f"`history` ends before it starts in {rows_at(history.index, crossed)}.")
    return first, last


def _covariates(
    history: pd.DataFrame, fitted: pd.DataFrame, periods: list[Period]
) -> tuple[np.ndarray, pd.DataFrame]:
    """The covariates of the history, with the columns and types of the `fitted` ones.

    A period is some years that share their bounds. It has one row, unless the model depends on the
    year: then it has a row for each year, up to `_MOST_TREND_STEPS`.

    Returns:
        For each row, the position in `periods` of the period that it belongs to; and the rows.
    """
    period_of_row = np.arange(len(periods))
    year_columns = [name for name, column in fitted.items() if holds_years(column)]
    history = history.iloc[[each.row for each in periods]]
    if year_columns:
        undated = np.array([len(each.years) == 0 for each in periods])
        if undated.any():
            raise InputError(
                f"The model depends on {year_columns[0]!r}, so `history` needs a 'year', or a "
                f"'start' and an 'end', in {rows_at(history.index, undated)}."
            )
        parts = [
            np.array_split(each.years, min(len(each.years), _MOST_TREND_STEPS)) for each in periods
        ]
        period_of_row = np.repeat(period_of_row, [len(each) for each in parts])
        years = [part.mean() for each in parts for part in each]
        history = history.iloc[period_of_row].assign(**dict.fromkeys(year_columns, years))
    table = conform(history, fitted, "`history`")
    if table.isna().any(axis=None):
        raise InputError(f"`history` needs every covariate, but has {describe_missing(table)}.")
    return period_of_row, table
