"""How many rows make a year, and which waits are gaps in a record."""

from calendar import month_abbr
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxtremes.records.calendars import STANDARD
from jaxtremes.records.times import Times

YEAR = STANDARD.year
MOST_MAXIMA_A_YEAR = 1.5
"""Maxima that are dated by when they occurred can fall two in a year, but not on average."""
MOST_YEARS = 500
"""Few gauges have kept annual maxima for even half as long."""
# Months, and days with a change of clocks, differ in length by less than this share.
_EVEN = 0.12
_USUAL_SHARE = 0.25
# Among irregular events, a wait this many times the mean is a gap in the record.
_GAP = 20
_SHORT_GAP = 10.5
_PATCHY = 0.2
_STEADY_RUN = 30
# Rows at a regular step list events if they fill less than this share of it, in many short runs.
_SPARSE, _FEWEST_RUNS, _LONGEST_RUN = 0.25, 10, 30
# Rows known only by their year are regular if this share of years have the same number, or nearly.
_ALIKE, _NEARLY = 0.6, 0.01
SHARED_YEARS = 0.05
"""The share of annual maxima that may have the same year as another."""
# Events share their years at least this often, compared with a Poisson process.
_AT_RANDOM = 0.4
# Between annual maxima, in months.
_YEARLY_WAIT = 9, 16
# Sparser rows are maxima with gaps if this share of their waits are the same number of years, or
# if so many events would have had only this chance of never sharing a year.
_SAME_WAIT, _UNSHARED_BY_CHANCE = 0.8, 0.01


class Pace(NamedTuple):
    per_year: float
    step: float | None
    """In days; None if the rows are irregular."""
    doubt: str = ""
    absent: str = ""
    """The months that the record never covers."""
    events: bool = False
    """Whether the rows list events, so that time without a row was quiet and not unobserved."""
    steps: tuple[float, ...] = ()
    """In days, the first step of a record whose step changes, and the one that differs most."""


def pace_of(times: Times | None, kept: np.ndarray | None = None) -> Pace | None:
    """The rows in a year of unbroken record. Hours, weekdays or months never seen are no gaps.

    Rows that are not `kept` have no value, so they show the step but cover nothing.
    """
    if times is None:
        return None
    dated, year = times[times.known], times.calendar.year
    if not ((steps := np.diff(days := np.sort(dated.days))) > 0).any():
        return None
    if dated.shares_years:
        return _pace_by_year(dated)
    regular, doubt = _usual_step(steps[steps > 0], year), ""
    events = regular is None or _is_sparse(dated, steps[steps > 0], regular)
    if repeats := int((steps == 0).sum()):
        regular = regular if repeats < 0.01 * len(steps) else None
        doubt = (
            "" if events else f"{repeats:,} rows repeat another's time, and all count as one record"
        )
    if changing := _changing_steps(steps):
        doubt = "the time step changes, and finer rows count for more. Resample them"
        regular, events = None, False
    if regular is None or events:
        events = events and _comes_at_random(dated)
        per_year = float(year / steps[~gaps_among(days, year)].mean())
        return Pace(per_year, None, doubt, "", events, changing)

    listed, absent = _share_of_calendar(dated, regular)
    share, short = listed, steps[steps < _SHORT_GAP * regular]
    if kept is not None and not kept.all() and len(seen := times[kept & times.known]):
        share, absent = _share_of_calendar(seen, regular)
    if absent:
        doubt = f"the record never covers {absent}, which count for nothing"
    elif (filled := regular / short.mean() / listed) < 1 - _PATCHY:
        doubt = (
            f"{1 - filled:.0%} of the time steps have no row, and count as unobserved. If they "
            f"were left out as uneventful, it is {year / short.mean():.4g}"
        )
    return Pace(share * year / regular, regular, doubt, absent)


def gaps_among(days: Float[np.ndarray, " n"], year: float) -> Bool[np.ndarray, " n-1"]:
    """Which waits between irregular times, given in order, are too long to be chance.

    A season that is quiet in other years too is no gap.
    """
    steps = np.diff(days)
    usual = steps[steps <= np.quantile(steps, 0.9)].mean() or steps.mean()
    longest = _GAP * steps[steps <= 2 * _GAP * usual].mean() + np.median(steps[steps > 0])
    gaps = (steps > longest) & ~_steady(steps)
    if gaps.any() and (years := np.ptp(days) / year) > 2:
        turns, phases = np.divmod(days, year)
        due = (turns * len(days) + np.searchsorted(np.sort(phases), phases)) / years
        gaps &= np.diff(due) > _GAP / 2
    return gaps


def years_observed(years: Int[np.ndarray, " n"]) -> Int[np.ndarray, " k"]:
    """From a list's first year to its last, without spells that are too long to be quiet ones."""
    seen = np.unique(years)
    waits, rate = np.diff(seen), len(years) / (np.ptp(seen) + 1)
    spells = zip(seen[:-1], waits, strict=True)
    quiet = [first + np.arange(1, wait) for first, wait in spells if (wait - 1) * rate <= _GAP]
    return np.sort(np.concatenate([seen, *quiet]))


def share_of_repeated_years(times: Times) -> float:
    """Of rows that have the year of the last, with years starting where that is least."""
    years = (np.sort(times.months[times.known]) - np.arange(12)[:, None]) // 12
    return float(np.mean(np.diff(years) == 0, axis=1).min()) if years.shape[1] > 1 else 0.0


def is_annual(times: Times) -> bool:
    """Whether the dates fall one in a year, for some month that the year might start in.

    Events that come at random about once a year would often fall two in one.
    """
    waits = np.diff(np.sort(times.months[times.known]))
    usual = len(waits) > 0 and _YEARLY_WAIT[0] <= np.median(waits) <= _YEARLY_WAIT[1]
    return bool(usual) and share_of_repeated_years(times) <= SHARED_YEARS


def is_annual_with_gaps(times: Times) -> bool:
    """Whether dates that skip most years are annual maxima all the same, and no list of events."""
    waits = np.diff(np.sort(times.months[times.known]))
    if len(waits) < 2 or np.median(waits) <= _YEARLY_WAIT[1] or share_of_repeated_years(times):
        return False
    years = np.round(waits / 12)
    rate = len(waits) / years.sum()
    regular = np.mean(years == np.median(years)) >= _SAME_WAIT
    return bool(regular or np.exp(-len(waits) * rate / 2) < _UNSHARED_BY_CHANCE)


def _comes_at_random(times: Times) -> bool:
    """Events often fall two in a year, as annual maxima, whose empty years are gaps, cannot."""
    rate = len(times) / (np.ptp(times.months) // 12 + 1)
    by_chance = 1 + np.expm1(-rate) / rate
    least = max(SHARED_YEARS, _AT_RANDOM * by_chance)
    return bool(rate > 3 or share_of_repeated_years(times) > least)


def _pace_by_year(times: Times) -> Pace:
    years = times.months // 12
    counts = np.unique(years, return_counts=True)[1]
    usual, observed = float(np.median(counts)), len(years_observed(years))
    alike = np.abs(counts - usual) <= _NEARLY * usual
    if alike.sum() < _ALIKE * observed:
        return Pace(len(years) / observed, None, events=True)
    per_year = float(counts[alike].mean())
    return Pace(per_year, times.calendar.year / per_year)


def _is_sparse(times: Times, steps: np.ndarray, step: float) -> bool:
    """As a list of the days on which a storm lasted."""
    runs = 1 + np.count_nonzero(steps > 1.5 * step)
    if runs < _FEWEST_RUNS or (covered := len(steps) * step) / runs >= _LONGEST_RUN:
        return False
    return bool(covered < _SPARSE * steps.sum() * _share_of_calendar(times, step)[0])


def _steady(steps: np.ndarray) -> np.ndarray:
    """Which steps are in a long run of equal ones."""
    runs = _runs(steps)
    return (np.bincount(runs)[runs] >= _STEADY_RUN) & (steps > 0)


def _runs(steps: np.ndarray) -> np.ndarray:
    """A number for each run of nearly equal steps."""
    return np.cumsum(abs(np.diff(steps, prepend=0)) > _EVEN * steps)


def _changing_steps(steps: np.ndarray) -> tuple[float, ...]:
    """The mean step of the first long run and of the most different one, if they do differ.

    One odd step, as when the clocks change or a reading moves to another hour, barely moves a mean.
    """
    runs = _runs(steps)
    lengths, spans = np.bincount(runs), np.bincount(runs, steps)
    long = (lengths >= _STEADY_RUN) & (spans > 0)
    means = spans[long] / lengths[long]
    if len(means) == 0 or means.max() <= (1 + _EVEN) * means.min():
        return ()
    return float(means[0]), float(means[np.abs(np.log(means / means[0])).argmax()])


def _usual_step(steps: np.ndarray, year: float) -> float | None:
    """The commonest step, if it is common and next to none is shorter."""
    ordered = np.sort(steps)
    ends = np.searchsorted(ordered, ordered * (1 + _EVEN), "right")
    first = int(np.argmax(ends - np.arange(len(ordered))))
    usual = ordered[first : ends[first]]
    if len(usual) < _USUAL_SHARE * len(steps) or first > 0.1 * len(usual):
        return None
    # The mean would carry the chance count of long months and leap days.
    for period in (year / 12, year / 4, year, np.median(usual)):
        if abs(usual.mean() / period - 1) < 0.01:
            return float(period)
    return float(usual.mean())


def _share_of_calendar(times: Times, step: float) -> tuple[float, str]:
    share, absent, span, calendar = 1.0, [], np.ptp(times.days), times.calendar
    if step < 1.01 / 24 and span > 8:
        share *= _occurring(24 * times.wall + 1e-6, 24).mean()
    if step < 1.01 and span > 60:
        share *= _occurring(times.wall, 7).mean()
    if step < 32 and span > 2 * calendar.year:
        months = np.flatnonzero(~_occurring(times.months, 12))
        absent = [month_abbr[month + 1] for month in months.tolist()]
        share *= 1 - (
            len(months) / 12 if step > 27 else calendar.month_days[months].sum() / calendar.year
        )
    return float(share), ", ".join(absent)


def _occurring(counts: np.ndarray, period: int) -> np.ndarray:
    return np.bincount(np.floor(counts).astype(int) % period, minlength=period) > 0
