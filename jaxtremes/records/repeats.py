"""Rows that repeat a time: which of them are further observations, and which count only once.

Several rows may share a time for good reason: they are stations, events of one day, or readings
that are dated only by their day or year. Where a record plainly has one value for each time, its
repeats come from sources that overlap, and to count them would change the rate of its extremes.
"""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxtremes.records.findings import Finding, Kind
from jaxtremes.records.pace import MOST_YEARS, is_annual, pace_of
from jaxtremes.records.times import Times

Conflicts = Literal["settle", "report", "expect"]

# Overlapping sources give at most so many values for one time, and leave this share with one.
_MOST_SOURCES, _LEAST_ALONE = 3, 0.1
# The chance below which yearly counts are too even to be those of events.
_TOO_EVEN = 0.002
# Equal events on one date are copies if they are this share of a list, and this many times as
# common as its values would make them by chance.
_LEAST_COPIED, _BEYOND_CHANCE = 0.02, 10
# Two sources of the same events agree on their order at least so well, by rank correlation. Beyond
# the second figure nothing else explains it. Fewer pairs than the last cannot show either.
_LEAST_AGREEMENT, _SURE_AGREEMENT, _FEWEST_PAIRS = 0.7, 0.9, 8
# Sources may date one annual peak this many days apart.
_SAME_FLOOD = 2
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


def merge_dates_of_one_flood(times: Times) -> Times:
    """Give one date to rows that are a day or two apart, if that leaves one row a year."""
    if times.by_year or not _FEWEST_PAIRS < len(times) <= _MOST_SOURCES * MOST_YEARS:
        return times
    order = np.flatnonzero(times.known)[np.argsort(times.days[times.known], kind="stable")]
    is_first = np.diff(times.days[order], prepend=-np.inf) > _SAME_FLOOD
    floods = np.cumsum(is_first) - 1
    if is_first.all() or is_first.sum() < _FEWEST_PAIRS or not is_annual(times[order[is_first]]):
        return times
    if np.bincount(floods).max() > _MOST_SOURCES:
        return times
    days = times.days.copy()
    days[order] = days[order[is_first]][floods]
    return replace(times, days=days)


def find_repeats(
    times: Times,
    values: Float[np.ndarray, "n columns"],
    groups: Int[np.ndarray, " n"],
    *,
    conflicts: Conflicts,
) -> tuple[Bool[np.ndarray, " n"], list[Finding]]:
    """Mark the rows that are to be left out as repeats, and describe them.

    Args:
        times: The time of each row.
        values: The modelled values, with the extreme ones large.
        groups: Rows with different numbers here are no copies, as where their covariates differ.
        conflicts: What to do where a regular record has different values for one time: keep the
            most extreme, keep all with a finding, or keep all because they may be stations.
    """
    observed = times.known & ~np.isnan(values).all(axis=1)
    rows = pd.DataFrame(values).assign(time=times.days, group=groups)
    best = _best_row_of_each_time(times, values)
    outdone = times.known & (best != np.arange(len(best)))
    copies = observed & rows.duplicated().to_numpy()
    # A row that has only some of the best row's values, or none, adds nothing to it.
    is_part = (np.isnan(values) | (values == values[best])).all(axis=1)
    partial = outdone & ~copies & is_part & (~observed | (groups == groups[best]))
    different = observed & ~copies & ~partial
    conflicting, nothing = different & outdone, np.zeros(len(times), bool)
    counts = np.unique(times.days[different], return_counts=True)[1]
    if len(counts) < 2:
        return nothing, []

    if conflicting.any():
        agreement = _agreement(times.days[observed], values[observed, 0])
        regular = conflicts != "expect" and _are_overlaps(times[different], counts, agreement)
        if regular and (conflicts == "report" or agreement < _LEAST_AGREEMENT):
            return nothing, [_on_kept_conflicts(times, conflicting)]
        if not regular:
            copied = _are_copied_events(times[observed], values[observed], copies[observed])
            copies, conflicting, partial = copies & copied, nothing, nothing
    left_out = copies | conflicting | partial
    return left_out, [_on_repeats(times, copies, conflicting, partial)] if left_out.any() else []


def _best_row_of_each_time(times: Times, values: np.ndarray) -> Int[np.ndarray, " n"]:
    """For each row, the fullest row of its time, and among those the first of the most extreme."""
    order = np.lexsort((-values[:, 0], np.isnan(values).sum(axis=1), times.days))
    is_first = ~(np.diff(times.days[order], prepend=np.nan) == 0)
    best = np.empty(len(order), int)
    best[order] = order[is_first][np.cumsum(is_first) - 1]
    return best


def _agreement(days: np.ndarray, values: np.ndarray) -> float:
    """The rank correlation of successive values of one time, or NaN if there are too few pairs."""
    order = np.argsort(days, kind="stable")
    pairs = np.flatnonzero(np.diff(days[order]) == 0)
    table = pd.DataFrame({"first": values[order[pairs]], "second": values[order[pairs + 1]]})
    return float(table.corr("spearman", min_periods=_FEWEST_PAIRS).to_numpy()[0, 1])


def _are_overlaps(times: Times, counts: np.ndarray, agreement: float) -> bool:
    """Whether times with these `counts` of values are those of a regular record, in part twice."""
    from scipy.special import chdtr

    if counts.max() > _MOST_SOURCES:
        return False
    distinct = times[times.distinct]
    if agreement > _SURE_AGREEMENT and is_annual(distinct):
        return True
    if np.mean(counts == 1) < _LEAST_ALONE:
        return False
    if not times.by_year:
        pace = pace_of(distinct)
        return is_annual(distinct) or (pace is not None and pace.step is not None)
    # Events would come in Poisson numbers, with quiet years. A long gap counts as one of those.
    gaps = np.count_nonzero(np.diff(distinct.years) > 1)
    yearly = np.append(counts, np.zeros(gaps))
    dispersion = np.sum((yearly - yearly.mean()) ** 2) / yearly.mean()
    return bool(chdtr(len(yearly) - 1, dispersion) < _TOO_EVEN)


def _are_copied_events(times: Times, values: np.ndarray, copies: np.ndarray) -> bool:
    """Whether the rows are a list of events that has too many `copies` for chance."""
    count, others = int(copies.sum()), int(np.sum(~copies))
    if count < max(_LEAST_COPIED * others, 2):
        return False
    if (pace := pace_of(times)) is None or not pace.events:
        return False

    def pairs(items: np.ndarray) -> float:
        counts = np.unique(items[~copies], return_counts=True, axis=0)[1]
        return float(counts @ (counts - 1) / 2)

    chance_of_a_tie = pairs(values) / (others * (others - 1) / 2)
    return count > _BEYOND_CHANCE * (pairs(times.days) + count) * chance_of_a_tie


def _on_repeats(
    times: Times, copies: np.ndarray, conflicting: np.ndarray, partial: np.ndarray
) -> Finding:
    described = {
        "repeat another row exactly": copies,
        "repeat another row's time with a different value, of which the most extreme is kept": (
            conflicting
        ),
        "repeat another row's time, and are empty or add no value": partial,
    }
    parts = [
        f"{marked.sum():,} row(s) {words} (first at {_spelled(times, int(marked.argmax()))})"
        for words, marked in described.items()
        if marked.any()
    ]
    message = f"Repeated rows count once, so these were left out: {'; '.join(parts)}."
    if conflicting.any():
        message += (
            " If one source is the better, keep only its rows. If each row is an observation of "
            "its own, give `per_year`."
        )
    return Finding(Kind.REPEATED_ROWS, message)


def _on_kept_conflicts(times: Times, conflicting: np.ndarray) -> Finding:
    message = (
        f"{conflicting.sum():,} row(s) repeat another row's time with a different value (first at "
        f"{_spelled(times, int(conflicting.argmax()))}), and each counts as a further observation. "
        "If they come from sources that overlap, keep one row for each time."
    )
    return Finding(Kind.REPEATED_ROWS, message)


def _spelled(times: Times, row: int) -> str:
    return str(times.labels[row]).removesuffix(" 00:00:00").removesuffix(".0")
