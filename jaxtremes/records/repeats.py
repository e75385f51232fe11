"""Rows that repeat a time: which of them are further observations, and which count only once.

Several rows may share a time for good reason: they are stations, events of one day, or readings
that are dated only by their day or year. Where a record plainly has one value for each time, its
repeats come from sources that overlap, and to count them would change the rate of its extremes.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxtremes.records.findings import Finding, Kind
from jaxtremes.records.pace import is_annual, pace_of
from jaxtremes.records.times import Times

# Overlapping sources give at most so many values for one time, and leave this share with one.
_MOST_SOURCES, _LEAST_ALONE = 3, 0.1
# The chance below which yearly counts are too even to be those of events.
_TOO_EVEN = 0.002
# Equal events on one date are copies if they are this share of a list, and this many times as
# common as its values would make them by chance.
_LEAST_COPIED, _BEYOND_CHANCE = 0.02, 10
# Clocks go back by an hour, once a year, at some time before this hour of the night.
_LATEST_CLOCK_CHANGE = 4


def separate_clock_changes(times: Times) -> Times:
    """Tell apart the two readings of the hour that local time repeats when summer time ends.

    The second reading is put half a step after the first, so that both count and neither is taken
    for a repeat. Times that repeat in any other way are returned as they are.
    """
    if times.by_year or not times.repeats or len(times.distinct) < 2:
        return times
    step = np.median(np.diff(times.days[times.distinct]))
    again = times.known & pd.Index(times.days).duplicated()
    hours = np.unique(np.floor(24 * times.wall[again] + 1e-6))
    # The tolerance is for rounding in the count of days.
    within_an_hour = 24 * step < 1.001
    at_night = (hours % 24 < _LATEST_CLOCK_CHANGE) | (hours % 24 == 23)
    yearly = np.diff(hours) > 24 * times.calendar.year / 2
    if not (within_an_hour and at_night.all() and yearly.all()):
        return times
    return replace(times, days=times.days + again * step / 2)


def find_repeats(
    times: Times,
    values: Float[np.ndarray, "n columns"],
    groups: Int[np.ndarray, " n"],
    *,
    settle_conflicts: bool,
) -> tuple[Bool[np.ndarray, " n"], list[Finding]]:
    """Mark the rows that are to be left out as repeats, and describe them.

    Args:
        times: The time of each row.
        values: The modelled values, with the extreme ones large.
        groups: Rows with different numbers here are no copies, as where their covariates differ.
        settle_conflicts: Whether a time with different values may be reduced to its most extreme.
    """
    observed = times.known & ~np.isnan(values).all(axis=1)
    rows = pd.DataFrame(values).assign(time=times.days, group=groups)
    copies = observed & rows.duplicated().to_numpy()
    different = observed & ~copies
    moments, counts = np.unique(times.days[different], return_counts=True)
    left_out = np.zeros(len(times), bool)
    if len(moments) < 2:
        return left_out, []

    conflicts = twins = left_out
    if counts.max() == 1 or (settle_conflicts and _are_overlaps(times[different], counts)):
        by_size = rows[different].sort_values(0, ascending=False, kind="stable")
        conflicts = np.isin(np.arange(len(rows)), by_size.index[by_size.duplicated("time")])
        twins = times.known & ~observed & (rows.duplicated("time") | rows["time"].isin(moments))
        twins = np.asarray(twins)
    elif not _are_copied_events(times[different], values[different], int(copies.sum())):
        copies = left_out

    described = {
        "repeat another row exactly": copies,
        "repeat another row's time with a different value, of which the most extreme is kept": (
            conflicts
        ),
        "are empty, and repeat another row's time": twins,
    }
    parts = [
        f"{marked.sum():,} row(s) {words} (first at {_spelled(times, int(marked.argmax()))})"
        for words, marked in described.items()
        if marked.any()
    ]
    if not parts:
        return left_out, []
    message = f"Repeated rows count once, so these were left out: {'; '.join(parts)}."
    if conflicts.any():
        message += " If one source is the better, keep only its rows."
    return copies | conflicts | twins, [Finding(Kind.REPEATED_ROWS, message)]


def _are_overlaps(times: Times, counts: np.ndarray) -> bool:
    """Whether times with these `counts` of values are those of a regular record, in part twice."""
    from scipy.special import chdtr

    if counts.max() > _MOST_SOURCES or np.mean(counts == 1) < _LEAST_ALONE:
        return False
    if not times.by_year:
        distinct = times[times.distinct]
        pace = pace_of(distinct)
        return is_annual(distinct) or (pace is not None and pace.step is not None)
    # Events would come in Poisson numbers, with quiet years. A long gap counts as one of those.
    gaps = np.count_nonzero(np.diff(times.years[times.distinct]) > 1)
    yearly = np.append(counts, np.zeros(gaps))
    dispersion = np.sum((yearly - yearly.mean()) ** 2) / yearly.mean()
    return bool(chdtr(len(yearly) - 1, dispersion) < _TOO_EVEN)


def _are_copied_events(times: Times, values: np.ndarray, copies: int) -> bool:
    """Whether a list of events with these different rows had too many `copies` for chance."""
    if copies < max(_LEAST_COPIED * len(times), 2):
        return False
    if (pace := pace_of(times)) is None or not pace.events:
        return False

    def pairs(items: np.ndarray) -> float:
        counts = np.unique(items, return_counts=True, axis=0)[1]
        return float(counts @ (counts - 1) / 2)

    chance_of_a_tie = pairs(values) / (len(times) * (len(times) - 1) / 2)
    return copies > _BEYOND_CHANCE * (pairs(times.days) + copies) * chance_of_a_tie


def _spelled(times: Times, row: int) -> str:
    return str(times.labels[row]).removesuffix(" 00:00:00").removesuffix(".0")
