"""The annual extremes by duration that `fit_durations` fits: a table's own, or a record's."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.records.blocks import YearRules, form_blocks, years_from
from jaxtremes.records.counted_rows import rows_that_count
from jaxtremes.records.dating import Dating, date_columns, find_dating
from jaxtremes.records.durations import hours_of, name_of, steps_in, yearly_extremes
from jaxtremes.records.pace import MOST_MAXIMA_A_YEAR, MOST_YEARS, pace_of
from jaxtremes.records.record import read_record
from jaxtremes.records.summary import RecordSummary
from jaxtremes.tables.columns import as_numbers, is_quantity, rows_at
from jaxtremes.tables.names import known_column

# In hours. Maxima go up to a day, or to ten steps of a coarser record.
_USUAL = {
    1: np.append(np.array([1, 5, 10, 15, 30]) / 60, [1, 2, 3, 6, 12, 24, 48, 72, 120, 168, 240]),
    -1: 24.0 * np.array([1, 3, 7, 14, 30]),
}
_LONGEST = 24 * 366


class Extremes(NamedTuple):
    response: str
    table: pd.DataFrame
    """A row for each year, and a column for each duration, from the shortest."""
    hours: np.ndarray
    record: RecordSummary


def read_durations(durations: Any) -> dict[str, float]:
    """Their hours by their names, as asked."""
    found = {}
    for each in checks.names(checks.concrete(durations, "durations")):
        if (hours := hours_of(each)) is None or hours < 0:
            raise InputError(f"A duration is written as '30min', '6h' or '7D', not as {each!r}.")
        found[each if isinstance(each, str) else name_of(hours)] = hours
    if not found:
        raise InputError("`durations` is empty.")
    return found


def read_extremes(
    table: pd.DataFrame,
    response: Hashable | None,
    durations: Any,
    sign: int,
    depths: bool,
    time: Hashable | None,
    rules: YearRules,
) -> Extremes:
    """Read a table with a column for each duration, or take moving means of a dated record."""
    asked = None if durations is None else read_durations(durations)
    named = [name for name in table.columns if hours_of(name) is not None]
    if response is None and (len(named) > 1 or (named and len(table) <= MOST_YEARS)):
        if rules.given:
            raise InputError(f"The rows are annual extremes, so they take no `{min(rules.given)}`.")
        return _of_table(table, named, asked, sign, depths, time)
    response = _lone_column(table, time) if response is None else response
    return _of_record(
        table, known_column(response, table.columns), asked, sign, depths, time, rules
    )


def _in_order(durations: dict[str, float]) -> tuple[list[str], np.ndarray]:
    names = sorted(durations, key=durations.__getitem__)
    hours = np.array([durations[name] for name in names])
    if len(same := np.flatnonzero(np.isclose(hours[1:], hours[:-1]))):
        raise InputError(f"{checks.listing(names[same[0] : same[0] + 2])} are the same duration.")
    return names, hours


def _of_one_station(table: pd.DataFrame, names: list[str], dating: Dating) -> Dating:
    """The dating, unless its dates repeat for several stations with values of their own."""
    if dating.station is not None:
        values = np.array([as_numbers(table[name]) for name in names])
        if rows_that_count(table, values, dating)[1].station is not None:
            raise InputError(
                f"The dates repeat for each {dating.station!r}. Name that column in `by`."
            )
    return dating


def _refuse_negatives(column: pd.Series) -> None:
    if (negative := as_numbers(column) < 0).any():
        raise InputError(
            f"{column.name!r} is negative in {rows_at(column.index, negative)}. The curves are for "
            "amounts with a natural zero, as rain and flow: set any code for a gap to NaN."
        )


def _of_table(
    table: pd.DataFrame,
    named: list[str],
    asked: dict[str, float] | None,
    sign: int,
    depths: bool,
    time: Hashable | None,
) -> Extremes:
    known = {known_column(name, table.columns): hours_of(name) or 0.0 for name in named}
    for name, length in (asked or {}).items():
        if not np.isclose(length, list(known.values())).any():
            raise InputError(
                f"The table has no column for {name!r}, only {checks.listing(known)}. Fit those, "
                "and ask the result for any duration."
            )
    if asked is not None:
        known = {n: h for n, h in known.items() if np.isclose(h, list(asked.values())).any()}
    names, hours = _in_order(known)
    dating = find_dating(table.drop(columns=named), time)
    record = read_record(
        table, names, sign=sign, dating=_of_one_station(table, names, dating), of_maxima=True
    )
    table, dating = record.table, record.dating
    if dating.years is not None and len(table) > MOST_MAXIMA_A_YEAR * len(np.unique(dating.years)):
        raise InputError(
            f"These {len(table):,} rows share their years, so they are no annual extremes of one "
            "site. Keep one row for each year, or name the `response` of a dated record."
        )
    notes, others = [], table.columns.difference([*named, *date_columns(table, dating)])
    if numeric := [name for name in others if is_quantity(table[name])]:
        notes.append(f"Left out, as their names hold no duration: {checks.listing(numeric)}.")
        warn(notes[-1], DataWarning)
    found = pd.DataFrame({name: as_numbers(table[name]) for name in names}, table.index)
    for _, column in found.items():
        _refuse_negatives(column)
    if dating.years is not None and not np.isnan(dating.years).any():
        found = found.set_axis(pd.Index(dating.years.astype(int), name="year")).sort_index()
    found = found / hours if depths else found
    _check_direction(found, hours, sign, depths)
    if gaps := int(found.isna().sum().sum()):
        notes.append(f"{gaps:,} of {found.size:,} cells are empty; the rest of their years count.")
        warn(notes[-1], DataWarning)
    return Extremes(
        "intensity", found.dropna(how="all"), hours, record.summary._replace(note=" ".join(notes))
    )


def _check_direction(table: pd.DataFrame, hours: np.ndarray, sign: int, depths: bool) -> None:
    """The largest mean falls with the duration, while the largest depth rises."""
    means = table.mean().to_numpy()
    if (usable := means > 0).sum() < 2:
        return
    slope = np.polyfit(np.log(hours[usable]), np.log(means[usable]), 1)[0]
    first, last = table.columns[usable][[0, -1]]
    if depths and slope < (-1 if sign > 0 else -0.02):
        raise InputError(
            f"The values for {last!r} are too small beside those for {first!r} to be depths. If "
            "they are intensities, leave `depths` out."
        )
    if not depths and slope > (0 if sign > 0 else 0.97):
        raise InputError(
            f"The values rise from {first!r} to {last!r} as depths do, but intensities are "
            "expected. Set `depths` to have them divided by their hours"
            + (", or `tail` to 'lower' if they are minima." if sign > 0 else ".")
        )
    if slope < (-1.02 if sign > 0 else -0.02):
        raise InputError(
            f"The values fall from {first!r} to {last!r} faster than the extremes of a "
            "mean can. Check the columns' names and units, and `tail`."
        )


def _lone_column(table: pd.DataFrame, time: Hashable | None) -> str:
    dating = find_dating(table, time)
    others = [name for name in table if name not in date_columns(table, dating)]
    if len(numeric := [name for name in others if is_quantity(table[name])]) != 1:
        raise InputError(
            "Name the columns of annual extremes by their durations, as '5min', '1h' or '7D', or "
            f"name the `response` of a dated record. The columns are {checks.listing(table)}."
        )
    return numeric[0]


def _of_record(
    table: pd.DataFrame,
    response: str,
    asked: dict[str, float] | None,
    sign: int,
    depths: bool,
    time: Hashable | None,
    rules: YearRules,
) -> Extremes:
    dating = find_dating(table, time, response)
    dating = _of_one_station(table, [response], dating)
    dating.require("Moving means")
    record = read_record(table, [response], sign=sign, dating=dating, of_maxima=True)
    table, times = record.table, record.dating.require("Moving means")
    values = as_numbers(table[response])
    if sign < 0:
        _refuse_negatives(table[response])
    elif (negative := values < 0).any():
        where = rows_at(table.index, negative)
        warn(f"{response!r} is negative in {where}, which counts in the means.", DataWarning)
    if times.repeats or (pace := pace_of(times)) is None or pace.step is None:
        cause = f"{times.repeats:,} rows repeat a time" if times.repeats else "the step is uneven"
        raise InputError(
            f"Moving means need one row at each regular step, but {cause}. Resample the record; if "
            "dry spells were left out, fill them with zeros."
        )
    if pace.doubt:
        warn(f"In {response!r}, {pace.doubt}.", DataWarning)
    names, hours = _in_order(asked or _usual_durations(pace.step, sign))
    steps = [_steps(name, each, pace.step) for name, each in zip(names, hours, strict=True)]
    blocks = form_blocks(record, rules)
    record, kept = record.with_findings(blocks.findings), blocks.table["year"]

    times = times.in_zone(rules.timezone)
    rows = np.flatnonzero(times.known & ~np.isnan(values))
    rows = rows[np.argsort(times.days[rows])]
    years = years_from(times, blocks.start_month)[rows]
    signed = sign * values[rows] / (24 * pace.step if depths else 1)
    found = [yearly_extremes(times.days[rows] / pace.step, signed, years, k) for k in steps]
    extremes = pd.concat(found, axis=1, keys=names).reindex(pd.Index(kept, name="year"))
    extremes = sign * extremes + 0.0
    for _, column in extremes.items():
        _refuse_negatives(column)
    units = "for each hour" if depths else "in the record's units"
    note = f"Moving means {units}, from {len(rows):,} steps of {name_of(24 * pace.step)}."
    if sign > 0 and steps[0] == 1:
        note += " Maxima of single steps are lower than a sliding window's, and are not corrected."
    if gaps := int(extremes.isna().sum().sum()):
        warn(
            lost := f"In {gaps:,} case(s), a year had no unbroken spell of a duration.", DataWarning
        )
        note += f" {lost}"
    return Extremes(response, extremes.dropna(how="all"), hours, record.summary.noting(note))


def _usual_durations(step: float, sign: int) -> dict[str, float]:
    longest = max(24, 240 * step) if sign > 0 else np.inf
    usual = [hours for hours in _USUAL[sign] if steps_in(hours, step) and hours <= longest]
    return {name_of(hours): hours for hours in usual or [24 * step]}


def _steps(name: str, hours: float, step: float) -> int:
    if hours > _LONGEST:
        raise InputError(f"The duration {name!r} is longer than a year.")
    if (steps := steps_in(hours, step)) is None:
        relation = "shorter than" if hours < 24 * step else "no whole multiple of"
        raise InputError(
            f"The duration {name!r} is {relation} the record's step, {name_of(24 * step)}."
        )
    return steps
