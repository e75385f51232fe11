"""The table that a joint model is fitted to, and the regions that it is asked about, checked."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.multivariate.joint.matching import match_margins
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.joint.timing import timing_of
from jaxtremes.multivariate.margins.fit import margins_of, numeric_names
from jaxtremes.multivariate.margins.known_laws import PARETO, KnownLaw
from jaxtremes.multivariate.margins.result import Margins, Table
from jaxtremes.numerics.resampling import variance_inflation
from jaxtremes.records.chronology import Chronology
from jaxtremes.records.dating import date_columns, is_plainly_undated
from jaxtremes.records.record import Record, dating_of, read_record
from jaxtremes.records.summary import RecordSummary
from jaxtremes.records.times import Times
from jaxtremes.records.windows import moving_maxima, read_window
from jaxtremes.tables.columns import rows_at
from jaxtremes.tables.door import as_frame, as_table, select
from jaxtremes.tables.new_rows import conform

# A known law is doubted when a tail's share is off by both this many errors and this factor.
_CHECKED_TAILS = (0.5, 0.05)
_DOUBTFUL_ERRORS = 8.0
_DOUBTFUL_FACTOR = 1.4
# Fewer whole numbers than this may be in order by chance.
_FEWEST_NUMBERED = 10


class Clock(NamedTuple):
    """What a verb was told of time."""

    time: Hashable | None = None
    per_year: float | None = None
    window: Any = 1


class Sites(NamedTuple):
    """A table's complete rows, in order of time."""

    values: pd.DataFrame
    covariates: pd.DataFrame
    dropped: int
    record: RecordSummary
    chronology: Chronology
    window: int
    times: Times | None
    source: Record | None
    """The record as it was read, if the margins of these values are to match its columns' tails."""


def joint_sample(
    data: Any,
    margins: Any,
    columns: Sequence[str] | None,
    covariates: Sequence[str] = (),
    may_be_limiting: bool = False,
    clock: Clock | None = None,
) -> JointSample:
    """With a `clock`, as for a model, a column of years dates the rows and is not a site."""
    if columns is None and isinstance(margins, Margins):
        columns = margins.columns
    return sample_from(read_sites(data, columns, covariates, clock), margins, may_be_limiting)


def read_sites(
    data: Any, columns: Sequence[str] | None, covariates: Sequence[str], clock: Clock | None
) -> Sites:
    """Read the columns to model as one record. By default they are all that can be sites."""
    table, (time, per_year, window) = as_frame(data), clock or Clock()
    given = list(select(table, covariates, "the table").columns) if len(covariates) else []
    dating, candidates = dating_of(table, time, []), table
    if columns is None and (given or dating.columns or dating.times is not None):
        dates = [
            x for x in date_columns(table, dating) if clock or table[x].dtype.kind not in "iuf"
        ]
        candidates = table.drop(columns=[*given, *dates])
    if columns is None and clock:
        candidates = without_row_numbers(candidates)
    names = numeric_names(candidates, columns)
    if both := [name for name in names if name in given]:
        raise InputError(f"{checks.listing(both)} cannot be both modelled and a covariate.")
    if len(names) < 2:
        raise InputError(
            f"A joint model needs two columns or more, not {len(names)}. For one: `fit_pot`."
        )
    # Ranks share their ties, and a margin's threshold stands between two steps of any rounding.
    read = read_record(
        table, names, covariates=given, per_year=per_year, dating=dating, keep_rounding=True
    )
    whole, kept, chronology, record = read.complete(given)
    record = record._replace(
        note=" ".join(filter(None, [whole.note, record.note, *record.findings]))
    )
    rows = whole.table.iloc[chronology.order] if chronology.dated else whole.table
    if not chronology.dated:
        chronology = chronology._replace(order=np.arange(len(rows)))
    sites, steps = rows.iloc[:, : len(names)], read_window(window, chronology)
    if steps > 1:
        maxima = moving_maxima(chronology.places, sites.to_numpy(), steps)
        sites = pd.DataFrame(maxima, sites.index, sites.columns)
        record = record.noting(f"Each row has the maxima of its last {chronology.duration(steps)}.")
    times = read.dating.times if chronology.dated else None
    if times is not None:
        times = times[kept].filled()[chronology.order]
    source = read if clock else None
    return Sites(
        sites, rows.iloc[:, len(names) :], whole.dropped, record, chronology, steps, times, source
    )


def without_row_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """The table without any column that only numbers its rows, of which a warning tells."""
    # A first row of fractions shows at a glance that every column is a measurement.
    if len(table) < _FEWEST_NUMBERED or is_plainly_undated(table):
        return table
    numbering = [name for name, column in table.items() if _numbers_rows(column)]
    # Where every column is like that, they are ranks.
    if not numbering or len(numbering) == table.shape[1]:
        return table
    warn(
        f"Left out {checks.listing(numbering)}, which only numbers the rows. To model it all the "
        "same, name it in `columns`.",
        DataWarning,
    )
    return table.drop(columns=numbering)


def _numbers_rows(column: pd.Series) -> bool:
    """Whether it holds whole numbers, each once, that are in order or leave no number out."""
    if not isinstance(column.dtype, np.dtype) or column.dtype.kind not in "iuf":
        return False
    values = column.to_numpy()
    if not float(values[0]).is_integer():
        return False
    if not np.isfinite(values).all() or (values % 1).any() or not column.is_unique:
        return False
    in_order = column.is_monotonic_increasing or column.is_monotonic_decreasing
    return bool(in_order or np.ptp(values) == len(values) - 1)


def sample_from(sites: Sites, margins: Any, may_be_limiting: bool = False) -> JointSample:
    fitted, values = margins_of(sites.values, margins), sites.values.to_numpy()
    declared = isinstance(margins, Margins) or any(isinstance(x, KnownLaw) for x in fitted.laws)
    if sites.window > 1 and declared:
        raise InputError(
            "The maxima of a `window` do not have the margins of single rows. Leave `margins` out "
            "to have them estimated."
        )
    exponential = fitted.to_exponential(values)
    limiting = may_be_limiting and _is_limiting(fitted, exponential)
    timing, clusters = timing_of(sites.chronology, exponential, sites.window, sites.record.doubt)
    if not limiting:
        _check_laws(fitted, exponential, sites.values.index, timing.block)
    record = sites.record.noting(clusters)
    if sites.source is not None and not isinstance(margins, Margins):
        fitted = match_margins(fitted, values, timing, sites.source)
        if fitted.matched:
            exponential = fitted.to_exponential(values)
            record = record.noting("The margins have the return levels of `fit_tail`.")
    return JointSample(
        fitted, values, exponential, sites.covariates, sites.dropped, record.note, limiting, timing
    )


def _is_limiting(margins: Margins, exponential: Table) -> bool:
    if any(law is not PARETO for law in margins.laws):
        return False
    return bool(exponential.min() < 0 or np.median(exponential) > math.log(4))


def _check_laws(margins: Margins, exponential: Table, index: pd.Index, block: int) -> None:
    count, doubts = len(exponential), {}
    for name, law, column in zip(margins.columns, margins.laws, exponential.T, strict=True):
        if (outside := (column < 0) | np.isinf(column)).any():
            raise InputError(
                f"Column {name!r} is outside the range of its {law.name} margin in "
                f"{rows_at(index, outside)}. Leave `margins` out to have them estimated."
            )
        for tail in _CHECKED_TAILS if isinstance(law, KnownLaw) else ():
            share = np.mean(above := column > -math.log(tail))
            effective = count / variance_inflation(above, block)
            errors = abs(share - tail) / math.sqrt(tail * (1 - tail) / effective)
            if (
                errors > _DOUBTFUL_ERRORS
                and not 1 / _DOUBTFUL_FACTOR < share / tail < _DOUBTFUL_FACTOR
            ):
                doubts[name] = f"{share:.1%} of {name!r} is above the law's {1 - tail:g} quantile"
    if doubts:
        warn(
            f"The declared margins do not suit {checks.listing(doubts)}: "
            f"{next(iter(doubts.values()))}. Leave `margins` out to have them estimated.",
            DataWarning,
        )


def covariate_row(sample: JointSample, covariates: Any) -> pd.DataFrame:
    checks.concrete(covariates, "covariates")
    if sample.covariates.columns.empty:
        raise InputError("The model has no covariates, so it is the same at any row.")
    row = conform(as_table(covariates), sample.covariates, "the covariates")
    if len(row) != 1 or row.isna().any(axis=None):
        raise InputError("`at` takes one complete row, such as {'Season': 'S1'}.")
    return row
