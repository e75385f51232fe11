"""A sample's rows in order of time, with the part of the record that each one stands for."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxtremes.records.calendars import STANDARD, Calendar
from jaxtremes.records.pace import Pace, gaps_among
from jaxtremes.records.times import Times

# A number of rows a year that is further than this from the dates' has years of its own.
_OTHER_YEAR = 0.05
_DAYS_IN_YEAR = (360, 366)


class Chronology(NamedTuple):
    """Its arrays are in order of time. Without dates, that is the order of the rows."""

    order: Int[np.ndarray, " n"]
    """Each row's place in the sample."""
    places: Float[np.ndarray, " n"]
    """Steps since the start, the unobserved ones included."""
    step: float | None
    """In days, if that is known."""
    per_year: float | None
    months: Int[np.ndarray, " n"] | None
    """Since January of the year 0; without a calendar, twelfths of a year since the start."""
    spans: Float[np.ndarray, " n"] | None
    """The years that each row stands for, unless they all stand for the same."""
    dated: bool
    on_calendar: bool
    """Whether the months are the calendar's."""
    calendar: Calendar = STANDARD
    events: bool = False
    """Whether the rows list events."""

    @property
    def years(self) -> float:
        """The length of the record, without its gaps."""
        return len(self.order) / (self.per_year or np.nan)

    @property
    def length(self) -> str:
        return f"{self.years:.0f} years" if self.years >= 10 else f"{self.years:.2g} years"

    @property
    def cycle(self) -> float | None:
        """The steps after which a season comes round again."""
        return self.calendar.year / self.step if self.on_calendar and self.step else self.per_year

    def duration(self, steps: float) -> str:
        """In the unit that suits it."""
        if self.step is None:
            size, unit = steps, "row"
        elif steps * self.step < 1:
            size, unit = steps * self.step * 24, "hour"
        else:
            size, unit = steps * self.step, "day"
        number = f"{size:.0f}" if size >= 10 else f"{size:.2g}"
        return f"{number} {unit}{'s' * (number != '1')}"

    def moment(self, position: int) -> str:
        """When the row at a position in time is, for a message."""
        if self.on_calendar and self.months is not None:
            return str(self.months[position] // 12)
        return f"row {self.order[position] + 1:,} of {len(self.order):,}"

    def extent(self) -> str:
        """A sentence on the years that the record covers, or nothing if those are unknown."""
        if self.per_year is None:
            return ""
        ends = f", from {self.moment(0)} to {self.moment(-1)}" if self.on_calendar else ""
        return f"The record has {self.length} of data{ends}."


def chronology_of(
    times: Times | None,
    pace: Pace | None,
    kept: Bool[np.ndarray, " rows"],
    per_year: float | None,
) -> Chronology:
    """Of the `kept` rows of a table with these dates. A row without one follows its neighbour."""
    if times is None or pace is None or not (times.known & kept).any():
        return _by_rows(kept, per_year)
    per_year = per_year or pace.per_year
    own_years = abs(per_year / pace.per_year - 1) > _OTHER_YEAR
    if times.shares_years:
        return _by_rows(kept, per_year) if own_years else _by_year(times, pace, kept, per_year)

    times, calendar = times[kept].filled(), times.calendar
    order = np.argsort(times.days, kind="stable")
    days = times.days[order] - times.days[order[0]]
    waits, spans = np.diff(days), None
    step = pace.step or float(np.median(waits[waits > 0]) if waits.any() else 1)
    if pace.step is not None and own_years:
        months = _twelfths(np.arange(len(days)), per_year)
        return Chronology(order, days / step, step, per_year, months, None, True, False)
    if pace.step is None and waits.any():
        spans = np.append(np.where(gaps_among(days, calendar.year), step, waits), step)
        spans *= len(days) / pace.per_year / spans.sum()
    months = times.months[order]
    return Chronology(
        order, days / step, step, per_year, months, spans, True, True, calendar, pace.events
    )


def _by_rows(kept: np.ndarray, per_year: float | None) -> Chronology:
    places = np.flatnonzero(kept).astype(float)
    daily = per_year is not None and _DAYS_IN_YEAR[0] <= per_year <= _DAYS_IN_YEAR[1]
    months = None if per_year is None else _twelfths(places, per_year)
    order, step = np.arange(len(places)), 1.0 if daily else None
    return Chronology(order, places, step, per_year, months, None, False, False)


def _by_year(times: Times, pace: Pace, kept: np.ndarray, per_year: float) -> Chronology:
    """Within a year, regular rows keep their order. Events are shuffled, lest they be by size."""
    years = times.filled().months // 12
    within = np.random.default_rng(0).random(len(years)) if pace.events else np.arange(len(years))
    rows = np.lexsort((within, years))
    _, firsts, counts = np.unique(years[rows], return_index=True, return_counts=True)
    counts, ranks = np.repeat(counts, counts), np.arange(len(rows)) - np.repeat(firsts, counts)
    months = 12 * years[rows] + _twelfths(
        ranks, counts if pace.events else np.fmax(counts, per_year)
    )
    used = kept[rows]
    return _by_rows(used, per_year)._replace(
        order=(np.cumsum(kept) - 1)[rows[used]],
        months=months[used],
        spans=1 / counts[used] if pace.events else None,
        events=pace.events,
    )


def _twelfths(rows: np.ndarray, per_year: float | np.ndarray) -> np.ndarray:
    return (12 * (rows + 0.5) / per_year).astype(int)
