"""Floods from before the record, and other years that are known only within bounds."""

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.records.blocks import MOST_YEARS
from jaxtremes.records.dating import holds_years
from jaxtremes.records.names import means_year
from jaxtremes.regression.knowledge import Censored
from jaxtremes.tables.columns import as_numbers, describe_missing, kind_of, rows_at, unboxed
from jaxtremes.tables.names import columns_like, known_column
from jaxtremes.tables.new_rows import conform

_SPELLINGS = {
    "start": ("start", "start year", "first", "first year", "from"),
    "end": ("end", "end year", "last", "last year", "to"),
}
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
    lower, upper = _bounds(history)
    first, last = _spans(history)
    counts = _counts(history, first, last, np.isfinite(upper - lower))
    if years is not None:
        _refuse_overlap(history.index, first, last, years)
    if sign < 0:
        lower, upper = -upper, -lower
    observed = as_numbers(record.iloc[:, 0])
    if (suspect := (lower > np.median(observed)) & (counts > MOST_YEARS)).any():
        raise InputError(
            f"In `history`, 'years' counts the years that a row stands for, but it is "
            f"{counts[suspect][0]:g} in {rows_at(history.index, suspect)}, for a single event. Put "
            "the calendar year in a column 'year'."
        )
    if (alike := (lower == upper) & (counts > _MOST_ALIKE)).any():
        warn(
            f"In {rows_at(history.index, alike)}, `history` has {counts[alike][0]:g} years with "
            "the very same value. For the most extreme of so many years, give it one year, and "
            "give the rest a row with one bound.",
            DataWarning,
        )
    rows, table = _covariates(history, record.iloc[:, 1:], first, last)
    shares = counts[rows] / np.bincount(rows)[rows]
    note = _described(lower, upper, counts)
    if years is None or np.isnan(first).any():
        note += " Without calendar years for both, it is taken not to overlap the record."
    return Censored(table, lower[rows], upper[rows], shares), note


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


def _counts(
    history: pd.DataFrame, first: np.ndarray, last: np.ndarray, closed: np.ndarray
) -> np.ndarray:
    """By default a span has all its years, but those of the single years listed within it."""
    given, single = as_numbers(_column(history, "years")), first == last
    within = (first[:, None] <= first[single]) & (first[single] <= last[:, None])
    room = np.where(first < last, last - first + 1 - within.sum(axis=1), 1)
    if (unknown := np.isnan(given) & np.isnan(first) & ~closed).any():
        where = rows_at(history.index, unknown)
        raise InputError(f"`history` needs the number of 'years' in {where}, which has one bound.")
    counts = np.where(np.isnan(given), room, given)
    if (wrong := (counts < 1) | (counts % 1 > 0)).any():
        raise InputError(
            f"In `history`, 'years' must be a whole number of at least 1, but it is "
            f"{counts[wrong][0]:g} in {rows_at(history.index, wrong)}."
        )
    if (crowded := (first < last) & (counts > last - first + 1)).any():
        raise InputError(
            f"`history` has more 'years' than lie from 'start' to 'end' in "
            f"{rows_at(history.index, crowded)}."
        )
    return counts


def _refuse_overlap(
    index: pd.Index, first: np.ndarray, last: np.ndarray, years: np.ndarray
) -> None:
    shared = (first[:, None] <= years) & (years <= last[:, None])
    if (rows := shared.sum(axis=1) > 0).any():
        listed = checks.listing(np.unique(years[shared.any(axis=0)]).astype(int))
        raise InputError(
            f"`history` overlaps the record in {rows_at(index, rows)}: both have {listed}. A year "
            "can count only once, so leave it out of one of them."
        )


def _covariates(
    history: pd.DataFrame, fitted: pd.DataFrame, first: np.ndarray, last: np.ndarray
) -> tuple[np.ndarray, pd.DataFrame]:
    """Rows of the history, of which a span is repeated for its years if there is a trend."""
    rows, yearly = np.arange(len(history)), [name for name, x in fitted.items() if holds_years(x)]
    if yearly:
        if (undated := np.isnan(first)).any():
            raise InputError(
                f"The model depends on {yearly[0]!r}, so `history` needs a 'year', or a 'start' "
                f"and an 'end', in {rows_at(history.index, undated)}."
            )
        lengths = last - first + 1
        steps = np.minimum(lengths, _MOST_STEPS).astype(int)
        rows = np.repeat(rows, steps)
        places = np.concatenate([(np.arange(count) + 0.5) / count for count in steps])
        years = first[rows] - 0.5 + places * lengths[rows]
        history = history.iloc[rows].assign(**dict.fromkeys(yearly, years))
    table = conform(history, fitted, "`history`")
    if table.isna().any(axis=None):
        raise InputError(f"`history` needs every covariate, but has {describe_missing(table)}.")
    return rows, table
