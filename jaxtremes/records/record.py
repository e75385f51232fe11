"""The Read step of every fit: a table goes in, and a `Record` comes out, with its findings.

The fitting functions call `read_record`, or `pending_record` if they can fit many stations as a
batch. In order, these find the dates, leave out repeated rows and historic peaks, look for codes
that stand for missing values, work out the number of rows in a year, and screen the values for
faults such as a wild value or a change of units. `Record.complete` then gives the rows that a
particular model can use.

A *finding* is anything odd about the data (`findings.py`), and a record's *pace* is how often its
rows come (`pace.py`).
"""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.numerics.pending import Pending, without_pauses
from jaxtremes.records.chronology import Chronology, chronology_of
from jaxtremes.records.counted_rows import rows_that_count
from jaxtremes.records.dating import Dating, find_dating, is_plainly_undated
from jaxtremes.records.findings import Finding, Kind, warn_of
from jaxtremes.records.pace import (
    MOST_MAXIMA_A_YEAR,
    MOST_YEARS,
    Pace,
    pace_of,
)
from jaxtremes.records.persistence import is_monotone
from jaxtremes.records.rows_a_year import settle_per_year
from jaxtremes.records.screens.screening import RecordLabels, Screening, Screens, describe
from jaxtremes.records.stations import find_stations
from jaxtremes.records.summary import RecordSummary
from jaxtremes.records.zeros import find_doubtful_floors
from jaxtremes.tables.columns import (
    Sample,
    as_numbers,
    columns_of,
    frame_of,
    is_complete,
    is_floats,
)
from jaxtremes.tables.inputs import codes_in, complete_rows
from jaxtremes.tables.missing_codes import describe_codes
from jaxtremes.tables.names import known_columns


def fatal_date_faults(per_year: float | None) -> tuple[str, ...]:
    """The kinds of `Fault` in the dates that stop a fit which may need to count years.

    Such a fit can give quantiles without dates, so only an impossible date stops it. If the user
    gave `per_year`, no fault does.
    """
    return ("impossible",) if per_year is None else ()


class CompleteRows(NamedTuple):
    """The rows of a record that have every column which a model uses."""

    sample: Sample
    """Those rows and columns. The responses are floats, negated for a lower tail."""
    kept: Bool[np.ndarray, " n"]
    """Marks those rows among the record's."""
    chronology: Chronology
    summary: RecordSummary


@dataclass(frozen=True, eq=False)
class Record:
    """A table that has been read for some responses: its rows, their times, and its findings."""

    table: pd.DataFrame
    """All the columns, without repeated rows and historic peaks."""
    responses: tuple[str, ...]
    sign: int
    """1 for an upper tail, or -1 for a lower tail. The `table` is not negated."""
    dating: Dating
    per_year: float | None
    """The number of rows in a year: as given, or 1 for annual maxima. If None, the dates say."""
    findings: tuple[Finding, ...] = ()
    resolution: float = 0.0
    """The step of any coarse rounding that has been corrected in the `table`."""
    pace: Pace | None = None
    """The pace of the rows that have a response, if their dates give one."""

    def has(self, kind: Kind) -> bool:
        return any(finding.kind == kind for finding in self.findings)

    def with_findings(self, findings: Sequence[Finding]) -> "Record":
        """Warn of further findings, and return the record with them added."""
        warn_of(findings)
        return replace(self, findings=(*self.findings, *findings))

    @property
    def summary(self) -> RecordSummary:
        """What a fit keeps of the record, apart from what depends on which rows it uses."""
        messages = tuple(finding.message for finding in self.findings)
        return RecordSummary(
            self.sign, note=self.dating.note, findings=messages, resolution=self.resolution
        )

    def complete(self, covariates: Sequence[str] = (), *, keep_gaps: bool = False) -> CompleteRows:
        """Select the rows that have the responses and these covariates, and warn of the others.

        With `keep_gaps`, a row needs only one of the responses, and there can be no covariates.
        """
        if keep_gaps:
            sample, kept = self._sample_with_gaps()
        else:
            sample = self._sample(list(dict.fromkeys([*self.responses, *covariates])))
            kept = is_complete(self.table, sample)
        pace = self.pace if self.pace and kept.all() else pace_of(self.dating.times, kept)
        chronology = chronology_of(self.dating.times, pace, kept, self.per_year)
        summary = self.summary.noting(chronology.extent(), self._on_pace(pace))._replace(
            doubt=self._doubt(pace),
            years=chronology.years if chronology.per_year else None,
            rows_a_year=chronology.per_year,
        )
        return CompleteRows(sample, kept, chronology, summary)

    def _sample(self, names: list[str]) -> Sample:
        """The complete rows of the named columns, with the responses as floats times `sign`."""
        if len(names) == 1:
            values = self.sign * as_numbers(self.table[names[0]])
            # A shortcut for one complete column, which avoids the overhead of pandas below.
            if len(values) and not np.isnan(values).any():
                return Sample(
                    frame_of(values[:, None], self.table.index, names), dropped=0, note=""
                )
        sample = complete_rows(columns_of(self.table, names))
        # The responses are the first columns, so the zip ends before the covariates.
        for name, dtype in zip(self.responses, sample.table.dtypes, strict=False):
            if self.sign < 0 or dtype != np.float64:
                sample.table[name] = self.sign * as_numbers(sample.table[name])
        return sample

    def _sample_with_gaps(self) -> tuple[Sample, Bool[np.ndarray, " n"]]:
        """The rows that have any response, as floats times `sign`, and a mask of those rows."""
        values = self.sign * _numbers_of(self.table, self.responses).T
        kept = ~np.isnan(values).all(axis=1)
        if not kept.any():
            raise InputError(f"No row has a value of {checks.listing(self.responses)}.")
        dropped, note = int((~kept).sum()), ""
        if dropped:
            note = f"Dropped {dropped:,} of {len(kept):,} rows, in which every value is missing."
            warn(note, DataWarning)
        rows = frame_of(values[kept] if dropped else values, self.table.index[kept], self.responses)
        return Sample(rows, dropped, note), kept

    def _on_pace(self, pace: Pace | None) -> str:
        """A sentence on the number of rows in a year, if the dates gave that number."""
        if pace is None or self.per_year is not None:
            return ""
        rows = "1 row" if pace.per_year == 1 else f"{pace.per_year:.6g} rows"
        listed = ", as a list of events: time without a row had no event" if pace.events else ""
        return f"The dates give {rows} a year{listed}."

    def _doubt(self, pace: Pace | None) -> str:
        """Why the number of rows in a year is unknown, or may be wrong; empty if it is sure."""
        if pace is None:
            fault = self.dating.fault
            return fault.message if fault and self.per_year is None else ""
        if self.per_year is None:
            return pace.doubt
        absent = pace.absent_months
        # The user's year has over 5% more rows than the months that the record covers.
        if absent and self.per_year > 1.05 * pace.per_year:
            return (
                f"the record never covers {absent}, and that time of year is taken to be like the "
                "other months"
            )
        return ""


def pending_record(
    table: pd.DataFrame,
    responses: Sequence[Hashable],
    *,
    covariates: Sequence[str] = (),
    time: Hashable | Sequence[Hashable] | None = None,
    per_year: float | None = None,
    sign: int = 1,
    dating: Dating | None = None,
    fatal: Collection[str] = (),
    of_maxima: bool = False,
    keep_rounding: bool = False,
    among: int = 1,
    censored: Bool[np.ndarray, " n"] | None = None,
) -> Pending[Record]:
    """Read a table for a fit, and warn of all that is odd about it.

    The work pauses before the values are screened, so that the records of many stations can be
    screened at once. `read_record` takes the same arguments, and does not pause.

    Args:
        table: The rows, as `as_table` returns them.
        responses: The columns whose tails will be modelled.
        covariates: The other columns that the model uses. They may tell stations apart.
        time: The column of dates, or the columns of their pieces, if the user named any.
        per_year: How many rows make a year, if the user said.
        sign: 1 for an upper tail, or -1 for a lower tail.
        dating: The table's dates, if they have been found already.
        fatal: The kinds of `Fault` in the dates that raise an error. After any other kind, the rows
            are taken as undated.
        of_maxima: Whether each year's extreme will be fitted. Undated rows are then taken to be
            annual extremes already, unless there are too many of them.
        keep_rounding: Whether to leave coarsely rounded values as they are, for a caller that ranks
            them or hands them back.
        among: The number of records in the fit, if this is one of many. The screens divide their
            significance level by it.
        censored: Marks the rows whose values are only bounds. The screens pass over those, since
            they are heaped at a limit by design.
    """
    names = tuple(dict.fromkeys(known_columns(responses, table.columns.tolist())))
    per_year = None if per_year is None else checks.positive(per_year, "per_year")
    if dating is None:
        dating = dating_of(table, time, names)
    if dating.fault is not None and dating.fault.kind in fatal:
        raise InputError(dating.fault.message)
    if len(table) == 0:
        raise InputError("The table has no rows.")

    values = sign * _numbers_of(table, names)
    kept, dating, findings = rows_that_count(
        table, values, dating, covariates, per_year_given=per_year is not None
    )
    if not kept.all():
        table, values = table[kept], values[:, kept]
    if dating.fault is not None:
        message = f"{dating.fault.message} The rows are taken as undated."
        findings.append(Finding(Kind.UNUSABLE_DATES, message))
    findings += find_stations(dating, table, covariates)
    findings += _find_codes(names, sign * values, table, covariates)

    if sign < 0:
        findings += find_doubtful_floors(names, -values)

    observed = ~np.isnan(values).all(axis=0)
    pace = pace_of(dating.times, observed)
    per_year, findings_on_pace = settle_per_year(
        dating, observed, pace, per_year, has_covariates=len(covariates) > 0
    )
    record = Record(table, names, sign, dating, per_year, (*findings, *findings_on_pace), pace=pace)

    chronology = chronology_of(
        dating.times, pace, kept=np.ones(len(table), bool), per_year=per_year
    )
    if censored is not None:
        values = np.where(censored[kept], np.nan, values)
    ordered = np.take(values, chronology.order, axis=1)

    def finish(screening: Screening) -> Record:
        screened = _with_findings(record, screening, chronology.order, covariates)
        warn_of(screened.findings)
        return screened if keep_rounding else _unrounded(screened, screening, chronology.order)

    screens = _screens_for(ordered, chronology, among, of_maxima=of_maxima)
    return Pending(job=ordered, solve=screens, finish=finish)


read_record = without_pauses(pending_record)


def read_sample(
    table: pd.DataFrame, response: str, covariates: Sequence[str] = (), sign: int = 1
) -> Sample:
    """Read a record's complete rows, for a fit that counts no years and so needs no dates."""
    dating = dating_of(table, time=None, responses=[response])._replace(fault=None)
    record = read_record(table, [response], covariates=covariates, sign=sign, dating=dating)
    return record.complete(covariates).sample


def _numbers_of(table: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """The named columns as the rows of a matrix. A wide table of finite floats is taken whole."""
    if len(names) == table.shape[1] and tuple(table.columns) == names and is_floats(table):
        values = table.to_numpy().T
        if not np.isinf(values).any():
            return values
    return np.array([as_numbers(table[name]) for name in names])


def _find_codes(
    names: Sequence[str], values: np.ndarray, table: pd.DataFrame, covariates: Sequence[str]
) -> list[Finding]:
    """Findings on numbers such as -999 that stand for missing values, in any modelled column.

    `values` has a row for each of the responses in `names`, with the data's own sign.
    """
    pairs = zip(names, values, strict=True)
    codes = {name: describe_codes(column, f"Column {name!r}") for name, column in pairs}
    if covariates:
        codes |= codes_in(table[list(covariates)])
    return [Finding(Kind.MISSING_CODE, text, name) for name, text in codes.items() if text]


def dating_of(
    table: pd.DataFrame, time: Hashable | Sequence[Hashable] | None, responses: Sequence[str]
) -> Dating:
    """Find a table's dates. With one response, a wrong date matters only where it has a value."""
    if time is None and is_plainly_undated(table):
        return Dating()
    return find_dating(table, time, responses[0] if len(responses) == 1 else None)


def _screens_for(
    ordered: np.ndarray, chronology: Chronology, among: int, *, of_maxima: bool
) -> Screens:
    """Set up the screens for `ordered`, which has a row for each response, in order of time."""
    per_year = chronology.per_year
    if per_year is None:
        are_maxima = of_maxima and ordered.shape[1] <= MOST_YEARS
    else:
        are_maxima = per_year < MOST_MAXIMA_A_YEAR and not chronology.events
    return Screens(
        ordered.shape,
        per_year,
        are_maxima=are_maxima,
        among=among * len(ordered),
        # Undated rows whose first response only rises or falls have been sorted by size.
        in_order=chronology.dated or not is_monotone(ordered[0]),
        maxima_are_fitted=of_maxima,
    )


def _with_findings(
    record: Record, screening: Screening, order: np.ndarray, covariates: Sequence[str]
) -> Record:
    """The record with what the screens found in its rows, which they saw in this `order`."""
    # A code for a missing value has had its own finding, which says more.
    columns_with_codes = {
        finding.column for finding in record.findings if finding.kind == Kind.MISSING_CODE
    }
    findings, years = list(record.findings), record.dating.years
    for number in screening.flagged:
        name, index = record.responses[number], record.table.index[order]
        labels = RecordLabels(name, record.sign, index, None if years is None else years[order])
        explained_kinds = {Kind.WILD_VALUE, Kind.CAP} if name in columns_with_codes else set()
        if _is_modelled(screening, number, record.table[list(covariates)].iloc[order]):
            explained_kinds.add(Kind.CHANGE_OF_UNITS)
        findings += [
            x for x in describe(screening, number, labels) if x.kind not in explained_kinds
        ]
    return replace(record, findings=tuple(findings))


def _unrounded(record: Record, screening: Screening, order: np.ndarray) -> Record:
    """The record with its coarsely rounded responses spread over their rounding intervals.

    The screens saw the rows in this `order`, and the table keeps its own.
    """
    if (screening.resolution == 0).all():
        return record
    table, positions = record.table.copy(deep=False), np.argsort(order)
    for number in np.flatnonzero(screening.resolution):
        name = record.responses[number]
        spread = record.sign * screening.values[number, positions]
        # A value that the screens passed over stays as it is.
        table[name] = np.where(np.isnan(spread), as_numbers(table[name]), spread)
    return replace(record, table=table, resolution=float(screening.resolution.max()))


def _is_modelled(screening: Screening, number: int, covariates: pd.DataFrame) -> bool:
    """Whether a covariate explains an apparent change of units in the response `number`.

    The change is in one stretch of rows. A covariate explains it if none of its values occurs both
    inside and outside the stretch, and it is constant in at least one of the two parts, as a label
    of a site or a regime would be. The `covariates` are in order of time.
    """
    start, stop = screening.units.start[number], screening.units.stop[number]
    places = np.arange(len(covariates))
    # The stretch's ends are known only to within a block of rows, usually a year, so rows near them
    # are ignored.
    slack = screening.units.rows_in_block - 1
    inside = (places >= start + slack // 2) & (places < stop - slack // 2)
    outside = (places < start - slack) | (places >= stop + slack)
    for _, column in covariates.items():
        values_inside, values_outside = set(column[inside].dropna()), set(column[outside].dropna())
        if not values_inside & values_outside and min(len(values_inside), len(values_outside)) == 1:
            return True
    return False
