"""Which calendar years each row of a `history` stands for, so that no year counts twice."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.tables.columns import rows_at

_LONGEST_SPAN = 10**6


class HistoryRows(NamedTuple):
    """A history as it was written. An absent year or count is NaN, and an absent bound infinite."""

    index: pd.Index
    lower: Float[np.ndarray, " k"]
    upper: Float[np.ndarray, " k"]
    first: Float[np.ndarray, " k"]
    last: Float[np.ndarray, " k"]
    counts: Float[np.ndarray, " k"]
    has_ends: Bool[np.ndarray, " k"]
    """Whether both the start and the end were given, and not worked out."""
    dated_to_the_day: bool
    """If so, two floods of one calendar year may be those of two water years."""


class Period(NamedTuple):
    """Some years whose maxima all lay between the same bounds."""

    row: int
    lower: float
    upper: float
    length: float
    """How many years it has."""
    years: Float[np.ndarray, " years"]
    """The calendar years that they are among. It is empty if those are unknown."""


def periods_of_history(rows: HistoryRows, gauged: Float[np.ndarray, " n"]) -> list[Period]:
    """Share out the years. A span has those that are neither `gauged` nor listed on their own."""
    lengths, closed = rows.last - rows.first + 1, np.isfinite(rows.upper - rows.lower)
    if (endless := lengths > _LONGEST_SPAN).any():
        raise InputError(
            f"`history` spans over {_LONGEST_SPAN:,} years in {rows_at(rows.index, endless)}."
        )
    # A row is whole if it speaks of every year from its first to its last, and not of some of them.
    whole = np.isnan(rows.counts) | (rows.counts == lengths)
    # A row of one year is a listed flood, which no span may claim. But one with a start, an end and
    # a single bound may be a perception threshold, which gives way to any other word on that year.
    single = lengths == 1
    known_twice = pd.Index(np.where(single, rows.first, np.nan)).duplicated(keep=False)
    gives_way = rows.has_ends & ~closed & (known_twice | np.isin(rows.first, gauged))
    spans = whole & ((lengths > 1) | gives_way)
    listed = single & ~spans
    if not rows.dated_to_the_day:
        _refuse_twice_listed(rows, listed)
    taken = np.union1d(gauged, rows.first[listed])

    def years_of(row: int) -> np.ndarray:
        if np.isnan(lengths[row]):
            return np.empty(0)
        return np.arange(rows.first[row], rows.last[row] + 1)

    # A count that already leaves out the gauged and the listed years describes the whole span too.
    for row in np.flatnonzero(rows.has_ends & ~whole).tolist():
        spans[row] = rows.counts[row] == len(np.setdiff1d(years_of(row), taken))
    _refuse_overlap(rows, ~(spans & rows.has_ends), gauged)
    _refuse_crowding(rows, ~spans)

    periods = [
        Period(row, rows.lower[row], rows.upper[row], np.fmax(rows.counts[row], 1), years_of(row))
        for row in np.flatnonzero(~spans).tolist()
    ]
    free = {row: np.setdiff1d(years_of(row), taken) for row in np.flatnonzero(spans).tolist()}
    return sorted(periods + _merged(rows, free), key=lambda period: period.row)


def _merged(rows: HistoryRows, free: dict[int, np.ndarray]) -> list[Period]:
    """The spans' `free` years, each once. One that is in several has their tightest bounds."""
    if not any(map(len, free.values())):
        return []
    owners = np.repeat(list(free), [len(years) for years in free.values()])
    table = pd.DataFrame({"row": owners, "lower": rows.lower[owners], "upper": rows.upper[owners]})
    by_year = table.groupby(np.concatenate(list(free.values())))
    merged = by_year.agg({"row": "first", "lower": "max", "upper": "min"})
    if len(shared := merged.index[by_year.size() > 1]):
        where = f"{len(shared):,} year(s), from {shared[0]:.0f} to {shared[-1]:.0f}"
        if (merged["lower"] > merged["upper"]).any():
            raise InputError(f"Spans of `history` overlap in {where}, with bounds that disagree.")
        warn(
            f"Spans of `history` overlap in {where}. Each counts once, with the tightest bounds.",
            DataWarning,
        )
    return [
        Period(row, lower, upper, len(part), part.index.to_numpy())
        for (row, lower, upper), part in merged.groupby(["row", "lower", "upper"])
    ]


def _refuse_twice_listed(rows: HistoryRows, listed: np.ndarray) -> None:
    years, counts = np.unique(rows.first[listed], return_counts=True)
    if (counts > 1).any():
        raise InputError(
            f"`history` lists {checks.listing(years[counts > 1].astype(int))} more than once, with "
            "different bounds. A year has one maximum, so keep one row for it."
        )


def _refuse_overlap(rows: HistoryRows, suspect: np.ndarray, gauged: np.ndarray) -> None:
    shared = suspect[:, None] & (rows.first[:, None] <= gauged) & (gauged <= rows.last[:, None])
    if shared.any():
        listed = checks.listing(np.unique(gauged[shared.any(axis=0)]).astype(int))
        raise InputError(
            f"`history` overlaps the record in {rows_at(rows.index, shared.any(axis=1))}: both "
            f"have {listed}. A year can count only once, so leave it out of one of them. A span "
            "with a 'start' and an 'end', and no 'years', leaves out the gauged years itself."
        )


def _refuse_crowding(rows: HistoryRows, counted: np.ndarray) -> None:
    """Rows that give a number of years somewhere within a span must all fit into it."""
    within = counted & (rows.first[:, None] <= rows.first) & (rows.last <= rows.last[:, None])
    room = rows.last - rows.first + 1
    if (crowded := counted & (room > 1) & (within @ np.fmax(rows.counts, 1) > room)).any():
        raise InputError(
            f"`history` has more 'years' than lie from 'start' to 'end' in "
            f"{rows_at(rows.index, crowded)}, with any other rows of that time."
        )
