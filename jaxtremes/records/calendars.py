"""The real calendar and those of climate models, and dates as their fields."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

DAY = 86_400 * 10**9
"""In nanoseconds."""

_COMMON_YEAR = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_EPOCH = 12 * 1970


class Calendar:
    """Months count from January of the year 0, and days from the start of 1970."""

    def __init__(self, name: str, lengths: Int[np.ndarray, "years 12"]) -> None:
        """`lengths` has those of the months, through one cycle of leap years."""
        self.name, self._lengths = name, lengths.ravel()
        self._starts = np.cumsum(np.append(0, self._lengths))
        # A quarter of a day for leap years, as in the usual year of 365.25.
        self.month_days = np.round(4 * lengths.mean(axis=0)) / 4
        self.year = float(self.month_days.sum())
        self._origin = int(self._since_the_year_0(np.array(_EPOCH)))

    def first_days(self, months: Int[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
        return self._since_the_year_0(months) - self._origin

    def months_at(self, days: Float[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
        cycles, day = np.divmod(np.floor(days).astype(int) + self._origin, self._starts[-1])
        return cycles * len(self._lengths) + np.searchsorted(self._starts, day, "right") - 1

    def lengths(self, months: Int[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
        return self._lengths[months % len(self._lengths)]

    def _since_the_year_0(self, months: np.ndarray) -> np.ndarray:
        cycles, month = np.divmod(months, len(self._lengths))
        return cycles * self._starts[-1] + self._starts[month]


def _with_leap_years(name: str, leap: np.ndarray) -> Calendar:
    return Calendar(name, _COMMON_YEAR + np.outer(leap, np.arange(12) == 1))


_YEARS = np.arange(400)
STANDARD = _with_leap_years("standard", (_YEARS % 4 == 0) & ((_YEARS % 100 > 0) | (_YEARS == 0)))
JULIAN = _with_leap_years("Julian", _YEARS[:4] == 0)
NO_LEAP = _with_leap_years("365-day", np.array([0]))
ALL_LEAP = _with_leap_years("366-day", np.array([1]))
THIRTY_DAY_MONTHS = Calendar("360-day", np.full((1, 12), 30))
BY_CF_NAME = {
    "julian": JULIAN,
    **dict.fromkeys(["noleap", "365_day"], NO_LEAP),
    **dict.fromkeys(["all_leap", "366_day"], ALL_LEAP),
    "360_day": THIRTY_DAY_MONTHS,
}


class Fields(NamedTuple):
    """Dates as they were written. A month or a day of zero is unknown."""

    given: Bool[np.ndarray, " n"]
    year: Int[np.ndarray, " n"]
    month: Int[np.ndarray, " n"]
    day: Int[np.ndarray, " n"]
    clock: Int[np.ndarray, " n"]
    """In nanoseconds, up to a whole day; negative if no clock can show it."""
    offset: Float[np.ndarray, " n"] | None = None
    """Minutes ahead of UTC, or NaN."""

    @property
    def months(self) -> Int[np.ndarray, " n"]:
        """An unknown one is July."""
        return 12 * self.year.astype(int) + np.where(self.month == 0, 7, self.month) - 1

    def days(self, calendar: Calendar) -> Int[np.ndarray, " n"]:
        """An unknown one is the month's first."""
        return calendar.first_days(self.months) + np.maximum(self.day, 1) - 1

    def impossible(self, calendar: Calendar) -> Bool[np.ndarray, " n"]:
        month = (self.month < 0) | (self.month > 12) | ((self.month == 0) & (self.day > 0))
        day = (self.day < 0) | (self.day > calendar.lengths(self.months))
        return self.given & (month | day | (self.clock < 0))

    def partial(self) -> Bool[np.ndarray, " n"]:
        """The dates that lack a month or a day which others have."""
        lacking = (self.month == 0).astype(np.int8) + (self.day == 0)
        return self.given & (lacking > lacking[self.given].min(initial=2))

    def calendar(self) -> Calendar:
        """The real one, unless the dates follow another too well for that to be a slip."""
        if not (strange := self.impossible(STANDARD)).any():
            return STANDARD
        in_february = strange & (self.month == 2)
        leap_days, thirtieths = (self.year[in_february & (self.day == day)] for day in (29, 30))
        shown = {
            THIRTY_DAY_MONTHS: len(np.intersect1d(leap_days, thirtieths)) > 0,
            JULIAN: len(leap_days) > 0 and leap_days.max() < 1900,
            ALL_LEAP: len(np.unique(leap_days)) == len(self._common_februaries()) > 1,
        }
        fitting = (each for each in shown if shown[each] and not self.impossible(each).any())
        return next(fitting, STANDARD)

    def _common_februaries(self) -> np.ndarray:
        years = np.unique(self.year[self.given & (self.month == 2)]).astype(int)
        return years[STANDARD.lengths(12 * years + 1) == 28]


def clock_of(hour: np.ndarray, minute: np.ndarray, nanoseconds: np.ndarray) -> np.ndarray:
    """The end of a day may be written as 24:00, and a minute may have a leap second."""
    clock = (hour.astype(np.int64) * 60 + minute) * 60 * 10**9 + nanoseconds
    possible = (hour >= 0) & (minute >= 0) & (minute < 60) & (nanoseconds >= 0)
    return np.where(possible & (nanoseconds < 61 * 10**9) & (clock <= DAY), clock, -1)
