"""How many rows make a year, and which waits are gaps in a record."""

import calendar
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.records.times import days_of

YEAR = 365.25
MONTH_DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
# Months, and days with a change of clocks, differ in length by less than this share.
_EVEN = 0.12
_USUAL_SHARE = 0.25
# Among irregular events, a wait this many times the mean is a gap in the record.
_GAP = 20
_SHORT_GAP = 10.5
_PATCHY = 0.2
_STEADY_RUN = 30
_CALENDAR_DAYS = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}


class Pace(NamedTuple):
    per_year: float
    step: float | None
    """In days; None if the rows are irregular events."""
    doubt: str = ""
    absent: str = ""
    """The months that the record never covers."""


def pace_of(times: pd.DatetimeIndex | None, kept: np.ndarray | None = None) -> Pace | None:
    """The rows in a year of unbroken record. Hours, weekdays or months never seen are no gaps.

    Rows that are not `kept` have no value, so they show the step but cover nothing.
    """
    if times is None or len(steps := np.diff(np.sort(days_of(dated := times.dropna())))) == 0:
        return None
    if not (steps > 0).any():
        return None
    if repeats := int((steps == 0).sum()):
        regular = _usual_step(steps[steps > 0]) if repeats < 0.01 * len(steps) else None
        doubt = f"{repeats:,} rows repeat another's time, and all count as one record"
    else:
        regular, doubt = _usual_step(steps), ""
    if len(steady := steps[_steady(steps)]) and steady.max() > (1 + _EVEN) * steady.min():
        regular, doubt = None, "the time step changes, and finer rows count for more. Resample them"
    if regular is None:
        return Pace(float(YEAR / steps[~gaps_among(steps)].mean()), None, doubt)

    listed, absent = _share_of_calendar(dated, regular, steps.sum())
    share, short = listed, steps[steps < _SHORT_GAP * regular]
    if kept is not None and not kept.all() and len(seen := times[kept].dropna()):
        share, absent = _share_of_calendar(seen, regular, np.ptp(days_of(seen)))
    if absent:
        doubt = f"the record never covers {absent}, which count for nothing"
    elif (filled := regular / short.mean() / listed) < 1 - _PATCHY:
        doubt = (
            f"{1 - filled:.0%} of the time steps have no row, and count as unobserved. If they "
            f"were left out as uneventful, it is {YEAR / short.mean():.4g}"
        )
    return Pace(share * YEAR / regular, regular, doubt, absent)


def pace_of_index(index: Any) -> Pace | None:
    """Of a grid's time coordinate, which may be in a climate model's calendar."""
    if hasattr(index, "calendar") and len(index) > 1:
        # A model's calendar has no gaps to find, but its own length of year.
        step = np.median(np.diff(np.sort(index.asi8))) / 86_400e6
        found = _CALENDAR_DAYS.get(index.calendar, YEAR) / step
        return Pace(float(max(round(found), 1) if step > 27 else found), float(step))
    return pace_of(index) if isinstance(index, pd.DatetimeIndex) else None


def gaps_among(steps: np.ndarray) -> np.ndarray:
    """Which waits between irregular events are too long to be chance."""
    usual = steps[steps <= np.quantile(steps, 0.9)].mean() or steps.mean()
    longest = _GAP * steps[steps <= 2 * _GAP * usual].mean() + np.median(steps[steps > 0])
    return (steps > longest) & ~_steady(steps)


def _steady(steps: np.ndarray) -> np.ndarray:
    """Which steps are in a long run of equal ones."""
    runs = np.cumsum(abs(np.diff(steps, prepend=0)) > _EVEN * steps)
    return (np.bincount(runs)[runs] >= _STEADY_RUN) & (steps > 0)


def _usual_step(steps: np.ndarray) -> float | None:
    """The commonest step, if it is common and next to none is shorter."""
    ordered = np.sort(steps)
    ends = np.searchsorted(ordered, ordered * (1 + _EVEN), "right")
    first = int(np.argmax(ends - np.arange(len(ordered))))
    usual = ordered[first : ends[first]]
    if len(usual) < _USUAL_SHARE * len(steps) or first > 0.1 * len(usual):
        return None
    # The mean would carry the chance count of long months and leap days.
    for period in (YEAR / 12, YEAR / 4, YEAR, np.median(usual)):
        if abs(usual.mean() / period - 1) < 0.01:
            return float(period)
    return float(usual.mean())


def _share_of_calendar(times: pd.DatetimeIndex, step: float, span: float) -> tuple[float, str]:
    share, absent = 1.0, []
    if step < 1.01 / 24 and span > 8:
        share *= times.hour.nunique() / 24
    if step < 1.01 and span > 60:
        share *= times.day_of_week.nunique() / 7
    if step < 32 and span > 2 * YEAR:
        months = set(range(1, 13)) - set(times.month)
        absent = [calendar.month_abbr[month] for month in sorted(months)]
        lengths = [YEAR / 12 if step > 27 else MONTH_DAYS[month - 1] for month in months]
        share *= 1 - float(sum(lengths)) / YEAR
    return share, ", ".join(absent)
