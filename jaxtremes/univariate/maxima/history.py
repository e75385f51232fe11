"""Floods from before the record, and other years that are known only within bounds."""

import re
from difflib import get_close_matches

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.records.dating import holds_years
from jaxtremes.records.names import means_site, means_year
from jaxtremes.records.pace import MOST_YEARS
from jaxtremes.regression.knowledge import Censored
from jaxtremes.tables.columns import as_numbers, describe_missing, kind_of, rows_at, unboxed
from jaxtremes.tables.names import columns_like, known_column
from jaxtremes.tables.new_rows import conform
from jaxtremes.univariate.maxima.spans import HistoryRows, Period, periods_of_history

_SPELLINGS = {
    "start": ("start", "start year", "first", "first year", "from"),
    "end": ("end", "end year", "last", "last year", "to"),
}
_BOUND_WORDS = re.compile(
    r"(?i)(?<!f)low|upp|high|min|max|bound|limit|thresh|percept|^(lo|hi|[lu]b)$"
)
_MOST_ALIKE = 3
# For a trend, a longer span is taken at so many evenly spread years.
_MOST_STEPS = 200


def read_history(
    history: pd.DataFrame, record: pd.DataFrame, years: np.ndarray | None, sign: int
) -> tuple[Censored, str]:
    """Its rows, and sentences on them.

    `record` has the response, negated for a lower tail, and the covariates; in these `years`.
    """
    if len(history) == 0 or not any(columns_like(name, history) for name in ("lower", "upper")):
        raise InputError(
            "`history` needs rows with the columns 'lower', 'upper' and 'years', but it has "
            f"{len(history)} rows with {checks.listing(history.columns) or 'no column'}."
        )
    _check_names(history, record.columns[1:])
    history = _without_repeats(history)
    periods = periods_of_history(_read_rows(history), np.empty(0) if years is None else years)
    if not periods:
        raise InputError("Every year of `history` is in the record too, so it adds nothing.")
    rows, lower, upper, counts = map(np.array, zip(*(each[:4] for each in periods), strict=True))
    index = history.index[rows]
    if sign < 0:
        lower, upper = -upper, -lower
    observed = as_numbers(record.iloc[:, 0])
    if (suspect := (lower > np.median(observed)) & (counts > MOST_YEARS)).any():
        raise InputError(
            f"In `history`, 'years' counts the years that a row stands for, but it is "
            f"{counts[suspect][0]:g} in {rows_at(index, suspect)}, for a single event. Put "
            "the calendar year in a column 'year'."
        )
    if (alike := (lower == upper) & (counts > _MOST_ALIKE)).any():
        warn(
            f"In {rows_at(index, alike)}, `history` has {counts[alike][0]:g} years with "
            "the very same value. For the most extreme of so many years, give it one year, and "
            "give the rest a row with one bound.",
            DataWarning,
        )
    which, table = _covariates(history, record.iloc[:, 1:], periods)
    shares = counts[which] / np.bincount(which)[which]
    note = _described(lower, upper, counts)
    if years is None or not all(len(each.years) for each in periods):
        note += " Without calendar years for both, it is taken not to overlap the record."
    return Censored(table, lower[which], upper[which], shares), note


def _check_names(history: pd.DataFrame, covariates: pd.Index) -> None:
    """A bound under another name would be taken as absent, which changes what each row says."""
    known = ["lower", "upper", "years", "start", "end", *covariates]
    used = {_column(history, name).name for name in known}
    unused = [
        name
        for name, column in history.items()
        if name not in used and kind_of(column) == "numbers"
        if not (means_year(name) or means_site(name))
    ]
    like_bounds = [
        name
        for name in unused
        if _BOUND_WORDS.search(name) or get_close_matches(name.lower(), ["lower", "upper"], 1, 0.7)
    ]
    absent = [name for name in ("lower", "upper") if not columns_like(name, history)]
    if absent and like_bounds:
        raise InputError(
            f"`history` has no column {absent[0]!r}, but it has {like_bounds[0]!r}. If that is the "
            f"bound, name it {absent[0]!r}; if not, drop it."
        )
    if absent and unused:
        warn(
            f"`history` has no column {absent[0]!r}, and {checks.listing(unused)} is not used. If "
            f"that is the bound, name it {absent[0]!r}.",
            DataWarning,
        )
    one_sided = (_column(history, "lower").isna() | _column(history, "upper").isna()).to_numpy()
    for name in like_bounds:
        if (passed_over := one_sided & history[name].notna().to_numpy()).any():
            warn(
                f"`history` lacks a bound in {rows_at(history.index, passed_over)}, and its "
                f"{name!r} is not used. If that is the bound, put it in 'lower' or 'upper'.",
                DataWarning,
            )


def _without_repeats(history: pd.DataFrame) -> pd.DataFrame:
    """The history with each row once. Undated floods may be alike by chance, so they all stay."""
    rows = _read_rows(history)
    said = {name: getattr(rows, name) for name in ("lower", "upper", "first", "last", "counts")}
    repeated = pd.DataFrame(said).duplicated().to_numpy()
    # Without years, only the rest of a row can show that it is about another time.
    repeated = repeated & (~np.isnan(rows.first) | history.astype(str).duplicated().to_numpy())
    alike = repeated & (rows.first != rows.last) & np.isfinite(rows.upper - rows.lower)
    if alike.any():
        warn(
            f"`history` repeats an earlier flood in {rows_at(history.index, alike)}. Without a "
            "'year' of its own, each counts as another flood. Drop any that is the same one.",
            DataWarning,
        )
    if (dropped := repeated & ~alike).any():
        warn(
            f"`history` repeats an earlier row in {rows_at(history.index, dropped)}, which counts "
            "once. If it is about other years, give its 'start' and 'end'.",
            DataWarning,
        )
    return history[~dropped]


def _read_rows(history: pd.DataFrame) -> HistoryRows:
    (lower, upper), (first, last) = _bounds(history), _spans(history)
    counts = as_numbers(_column(history, "years"))
    if (unknown := np.isnan(counts) & np.isnan(first) & ~np.isfinite(upper - lower)).any():
        where = rows_at(history.index, unknown)
        raise InputError(f"`history` needs the number of 'years' in {where}, which has one bound.")
    if (wrong := (counts < 1) | (counts % 1 > 0)).any():
        raise InputError(
            f"In `history`, 'years' must be a whole number of at least 1, but it is "
            f"{counts[wrong][0]:g} in {rows_at(history.index, wrong)}."
        )
    has_ends = (_column(history, "start").notna() & _column(history, "end").notna()).to_numpy()
    by_day = any(kind_of(column) == "dates" for _, column in history.items())
    return HistoryRows(history.index, lower, upper, first, last, counts, has_ends, by_day)


def _described(lower: np.ndarray, upper: np.ndarray, counts: np.ndarray) -> str:
    exact, one_sided = lower == upper, np.isinf(upper - lower)
    kinds = {"exactly": exact, "between bounds": ~exact & ~one_sided, "by one bound": one_sided}
    parts = [f"{counts[own].sum():,.0f} {words}" for words, own in kinds.items() if own.any()]
    return f"The history adds {counts.sum():,.0f} years, known: {', '.join(parts)}."


def _column(history: pd.DataFrame, name: str) -> pd.Series:
    for spelling in _SPELLINGS.get(name, [name]):
        if columns_like(spelling, history):
            return unboxed(history[known_column(spelling, history.columns, "`history`")])
    return pd.Series(np.nan, history.index, name=name)


def _bounds(history: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """An empty cell is no bound."""
    lower, upper = (
        np.nan_to_num(as_numbers(_column(history, name).replace(end, np.nan)), nan=end)
        for name, end in (("lower", -np.inf), ("upper", np.inf))
    )
    if (crossed := lower > upper).any():
        raise InputError(
            f"The bounds of `history` are reversed in {rows_at(history.index, crossed)}: 'lower' "
            f"is {lower[crossed][0]:g}, above 'upper', {upper[crossed][0]:g}. Swap them."
        )
    if (empty := np.isinf(lower) & np.isinf(upper)).any():
        raise InputError(f"`history` has neither bound in {rows_at(history.index, empty)}.")
    return lower, upper


def _as_years(column: pd.Series) -> np.ndarray:
    return as_numbers(column.dt.year if kind_of(column) == "dates" else column)


def _spans(history: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each row's first and last calendar year, or NaN."""
    first, last = (_as_years(_column(history, name)) for name in ("start", "end"))
    counts = as_numbers(_column(history, "years"))
    first, last = (
        np.where(np.isnan(first), last - counts + 1, first),
        np.where(np.isnan(last), first + counts - 1, last),
    )
    first, last = np.where(np.isnan(first), last, first), np.where(np.isnan(last), first, last)
    own = {_column(history, name).name for name in ("years", "start", "end")}
    for name, column in [*history.items(), (history.index.name, history.index.to_series())]:
        if name not in own and (means_year(name) or kind_of(column) == "dates"):
            year = _as_years(unboxed(column))
            first, last = (np.where(np.isnan(each), year, each) for each in (first, last))
    if (crossed := first > last).any():
        raise InputError(f"`history` ends before it starts in {rows_at(history.index, crossed)}.")
    return first, last


def _covariates(
    history: pd.DataFrame, fitted: pd.DataFrame, periods: list[Period]
) -> tuple[np.ndarray, pd.DataFrame]:
    """Rows of covariates, and the period of each. With a trend, a period has one for each year."""
    which, yearly = np.arange(len(periods)), [name for name, x in fitted.items() if holds_years(x)]
    history = history.iloc[[each.row for each in periods]]
    if yearly:
        if (undated := np.array([len(each.years) == 0 for each in periods])).any():
            raise InputError(
                f"The model depends on {yearly[0]!r}, so `history` needs a 'year', or a 'start' "
                f"and an 'end', in {rows_at(history.index, undated)}."
            )
        parts = [np.array_split(each.years, min(len(each.years), _MOST_STEPS)) for each in periods]
        which = np.repeat(which, [len(each) for each in parts])
        years = [part.mean() for each in parts for part in each]
        history = history.iloc[which].assign(**dict.fromkeys(yearly, years))
    table = conform(history, fitted, "`history`")
    if table.isna().any(axis=None):
        raise InputError(f"`history` needs every covariate, but has {describe_missing(table)}.")
    return which, table
