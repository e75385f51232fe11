"""The record behind a fitted tail, in time, with the rows that the fit took as its events."""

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


class Gauge(NamedTuple):
    table: pd.DataFrame
    """The response in its own sign, with any columns that date it."""
    response: str
    sign: int
    time: Any
    dating: Dating
    chronology: Chronology
    """Of the rows that have a value."""
    events: np.ndarray
    """Marks rows of the table."""
    threshold: float | None
    kind: str
    """What those are, in words."""

    @property
    def values(self) -> np.ndarray:
        return as_numbers(self.table[self.response])

    @property
    def upper_values(self) -> np.ndarray:
        """Those that are there, negated for a lower tail."""
        return self.sign * self.values[~np.isnan(self.values)]

    @property
    def is_annual(self) -> bool:
        return self.chronology.per_year == 1


def gauge_of(fit: Any, data: pd.DataFrame | None, time: Any) -> Gauge | None:
    """From the `data`, or else from the rows that the fit keeps. None if it keeps none."""
    if isinstance(fit.table, Withheld) or len(fit.table) == 0:
        return None
    sign, response, of_maxima = fit.record.sign, fit.response, fit.periods.kind == "blocks"
    own = (sign * pd.Series(as_numbers(fit.table[response]), fit.table.index)).rename(response)
    own = own[sign * own > fit.description.floor]
    if data is None:
        table, time, places = own.to_frame(), None, np.arange(len(own))
    else:
        table = data.rename(columns={known_column(response, data.columns): response})
        places = _places(own, table[response], fit.record.resolution)
    fitted = np.isin(np.arange(len(table)), places)
    values = as_numbers(table[response])
    # Maxima are a few rows of their record. Any other fit saw all that it was given.
    kept = ~np.isnan(values) if of_maxima else fitted
    table = table.assign(**{response: np.where(kept, values, np.nan)})
    with quietly():
        dating = find_dating(table, time, response)
    reduced = of_maxima and kept.sum() > len(places)
    per_year = None if reduced else fit.per_year
    chronology = chronology_of(dating.times, pace_of(dating.times, kept), kept, per_year)

    marked = fit.fitted_events() or FittedEvents(np.full(len(places), reduced), None)
    events = np.isin(np.arange(len(table)), places[marked.rows])
    return Gauge(
        table, response, sign, time, dating, chronology, events, marked.threshold, marked.caption
    )


def _places(own: pd.Series, column: pd.Series, resolution: float) -> np.ndarray:
    """Where each fitted row is in the column, whose values may be rounded to this `resolution`."""
    values = as_numbers(column)
    trials = [np.flatnonzero(~np.isnan(values))]
    if column.index.is_unique and column.index.nlevels == own.index.nlevels:
        trials.append(column.index.get_indexer(own.index))
    elif column.index.nlevels == own.index.nlevels:
        # Tables that were stacked repeat their labels, so a row is known by its value too.
        rows = pd.Index(list(zip(column.index, values, strict=True)), tupleize_cols=False)
        first = np.flatnonzero(~rows.duplicated())
        found = rows[first].get_indexer(pd.Index(list(own.items()), tupleize_cols=False))
        trials.append(np.where(found < 0, -1, first[found]))
    for places in trials:
        matching = (places >= 0).all() and len(places) == len(own)
        if matching and np.allclose(values[places], own, rtol=0, atol=resolution / 2):
            return places
    raise InputError(
        f"The values of {own.name!r} in the data are not those that were fitted. Give `data` the "
        "very table that the fit was given."
    )
