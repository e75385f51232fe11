"""Rebuild the dated record behind a fitted tail, and mark the rows that were fitted as events.

A fit keeps its values, but not their dates or gaps. So for a report, `tail.py` matches those
values with the user's table. The result serves the plot of the record, and the other fits that
`sensitivity.py` makes for comparison.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.errors import InputError, quietly
from jaxtremes.records.chronology import Chronology, chronology_of
from jaxtremes.records.dating import Dating, find_dating
from jaxtremes.records.pace import pace_of
from jaxtremes.tables.columns import as_numbers
from jaxtremes.tables.names import known_column
from jaxtremes.tables.withheld import Withheld
from jaxtremes.univariate.tails.fitted import FittedEvents


class GaugeRecord(NamedTuple):
    """One variable's record in time, with the events that a fit took from it."""

    table: pd.DataFrame
    """The response in its original sign, with any columns that date it. Rows that the fit left out
    have NaN for the response, unless the fit is of maxima."""
    response: str
    sign: int
    """1 for an upper tail, and -1 for a lower one."""
    time: Any
    """The `time` argument with which to fit other models to `table`."""
    dating: Dating
    """The rows' times, if any were found."""
    chronology: Chronology
    """The order and spacing in time of the rows that have a value."""
    events: np.ndarray
    """A mask of the rows of `table` that the fit took as its events."""
    threshold: float | None
    """The fit's threshold in the data's units, if that is a constant."""
    kind: str
    """What a caption calls the events, such as "events that were fitted"."""
    was_recorded: np.ndarray
    """A mask of the rows that had a value, whether or not the fit used it."""
    is_fitted: np.ndarray
    """A mask of the rows that the fit has in its table."""
    censored: np.ndarray
    """A mask of the rows whose values count only by a bound."""

    @property
    def labels(self) -> pd.Index:
        """Each row's date as text, or else its number, under the heading for those."""
        if self.dating.times is None:
            return pd.RangeIndex(1, len(self.table) + 1).astype(str).rename("Row")
        # A year that was read as a float would show as "1987.0".
        return self.dating.times.labels.astype(str).str.removesuffix(".0").rename("When")

    @property
    def order(self) -> np.ndarray:
        """The positions of the rows in order of time, with any that have no date last."""
        times = self.dating.times
        if times is None:
            return np.arange(len(self.table))
        return np.argsort(times.years if times.by_year else times.days, kind="stable")

    @property
    def values(self) -> np.ndarray:
        """The response in each row of `table`, in its original sign, with NaN at gaps."""
        return as_numbers(self.table[self.response])

    @property
    def upper_values(self) -> np.ndarray:
        """The values that are not missing, negated for a lower tail."""
        return self.sign * self.values[~np.isnan(self.values)]

    @property
    def is_annual(self) -> bool:
        """Whether the record has one row a year, as a list of annual maxima has."""
        return self.chronology.per_year == 1


def gauge_record_of(fit: Any, data: pd.DataFrame | None, time: Any) -> GaugeRecord | None:
    """Return the record behind a tail model, or None if the fit has kept no rows.

    `data` is the table that was fitted, and `time` says how it is dated. Without `data`, the fit's
    own rows stand in for it.
    """
    if isinstance(fit.table, Withheld) or len(fit.table) == 0:
        return None
    sign, response = fit.record.sign, fit.response
    of_maxima = fit.periods.kind == "blocks"
    # A fit of a lower tail holds its values negated, which the sign undoes.
    fitted_values = sign * pd.Series(as_numbers(fit.table[response]), fit.table.index)
    fitted_values = fitted_values.rename(response)
    # Values at the fit's censoring floor only stand for years without an event, and are not in the
    # data.
    is_in_data = (sign * fitted_values > fit.description.floor).to_numpy()
    fitted_values = fitted_values[is_in_data]
    if data is None:
        table = fitted_values.to_frame()
        time = None
        positions = np.arange(len(fitted_values))
    else:
        table = data.rename(columns={known_column(response, data.columns): response})
        positions = _positions(fitted_values, table[response], fit.record.resolution)
    is_fitted = np.isin(np.arange(len(table)), positions)
    values = as_numbers(table[response])
    # A fit of maxima keeps only a few rows of its record, so every value is shown. Any other fit
    # keeps all the rows that it used, so the rest are shown as gaps.
    is_shown = ~np.isnan(values) if of_maxima else is_fitted
    table = table.assign(**{response: np.where(is_shown, values, np.nan)})
    with quietly():
        dating = find_dating(table, time, response)
    # If the fit took its maxima from more rows, its `per_year` counts blocks and not those rows.
    took_block_maxima = of_maxima and is_shown.sum() > len(positions)
    per_year = None if took_block_maxima else fit.per_year
    chronology = chronology_of(dating.times, pace_of(dating.times, is_shown), is_shown, per_year)

    marked = fit.fitted_events()
    if marked is None:
        # Maxima that were taken from a longer record are all events. Otherwise no row is marked.
        marked = FittedEvents(rows=np.full(len(positions), took_block_maxima), threshold=None)
    events = np.isin(np.arange(len(table)), positions[marked.rows])
    if of_maxima and marked.threshold is not None:
        # A threshold on maxima censors those that fall short of it.
        censored = is_fitted & ~events
        events = is_fitted & took_block_maxima
        marked = marked._replace(caption="maxima that were fitted")
    else:
        is_at_limit = fit.event_values()[is_in_data] == np.inf
        censored = np.isin(np.arange(len(table)), positions[is_at_limit])
    return GaugeRecord(
        table=table,
        response=response,
        sign=sign,
        time=time,
        dating=dating,
        chronology=chronology,
        events=events,
        threshold=marked.threshold,
        kind=marked.caption,
        was_recorded=~np.isnan(values),
        is_fitted=is_fitted,
        censored=censored,
    )


def _positions(fitted: pd.Series, column: pd.Series, resolution: float) -> np.ndarray:
    """Return the position in the data's `column` of each `fitted` value.

    The fitted rows are first taken to be all that have a value, and are then sought by their index
    labels. The values must agree to within half of the `resolution` to which the data are rounded.
    If neither way finds them, an `InputError` is raised.
    """
    values = as_numbers(column)
    # Each candidate is a guess at the positions, with -1 for a value that it did not find.
    candidates = [np.flatnonzero(~np.isnan(values))]
    if column.index.is_unique and column.index.nlevels == fitted.index.nlevels:
        candidates.append(column.index.get_indexer(fitted.index))
    elif column.index.nlevels == fitted.index.nlevels:
        # Tables that were stacked repeat their labels, so a row is known by its value too.
        rows = pd.Index(list(zip(column.index, values, strict=True)), tupleize_cols=False)
        first = np.flatnonzero(~rows.duplicated())
        matches = rows[first].get_indexer(pd.Index(list(fitted.items()), tupleize_cols=False))
        candidates.append(np.where(matches < 0, -1, first[matches]))
    for positions in candidates:
        matching = (positions >= 0).all() and len(positions) == len(fitted)
        if matching and np.allclose(values[positions], fitted, rtol=0, atol=resolution / 2):
            return positions
    raise InputError(
        f"The values of {fitted.name!r} in the data are not those that were fitted. Give `data` "
        "the very table that the fit was given."
    )
