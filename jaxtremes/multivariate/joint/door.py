"""The table that a joint model is fitted to, and the regions that it is asked about, checked."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.joint.timing import timing_of
from jaxtremes.multivariate.margins.fit import margins_of, numeric_columns
from jaxtremes.multivariate.margins.known_laws import PARETO, KnownLaw
from jaxtremes.multivariate.margins.result import Margins, Table
from jaxtremes.numerics.resampling import variance_inflation
from jaxtremes.records.chronology import Chronology
from jaxtremes.records.dating import Dating, date_columns, find_dating, is_plainly_undated
from jaxtremes.records.record import Record, read_record
from jaxtremes.records.times import Times
from jaxtremes.records.windows import moving_maxima, read_window
from jaxtremes.tables.columns import is_complete, rows_at
from jaxtremes.tables.door import as_frame, as_table, sample_of, select
from jaxtremes.tables.new_rows import conform

# A known law is doubted when a tail's share is off by both this many errors and this factor.
_CHECKED_TAILS = (0.5, 0.05)
_DOUBTFUL_ERRORS = 8.0
_DOUBTFUL_FACTOR = 1.4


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
    record: Record
    chronology: Chronology
    window: int
    times: Times | None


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
    table, (time, per_year, window) = as_frame(data), clock or Clock()
    per_year = None if per_year is None else checks.positive(per_year, "per_year")
    given = select(table, covariates, "the table") if len(covariates) else table.iloc[:, :0]
    plain = time is None and is_plainly_undated(table)
    dating = Dating() if plain else find_dating(table, time).excuse(needed=False)
    if columns is None and (len(covariates) or not plain):
        dates = [
            x for x in date_columns(table, dating) if clock or table[x].dtype.kind not in "iuf"
        ]
        table = table.drop(columns=[*given.columns, *dates])
    sites = numeric_columns(table, columns)
    if both := sites.columns.intersection(given.columns).tolist():
        raise InputError(f"{checks.listing(both)} cannot be both modelled and a covariate.")
    if sites.shape[1] < 2:
        raise InputError(
            f"A joint model needs two columns or more, not {sites.shape[1]}. For one: `fit_pot`."
        )
    joined = pd.concat([sites, given], axis=1) if len(covariates) else sites
    whole = sample_of(joined)
    kept = is_complete(joined, whole)
    chronology, record = read_record(Record(note=whole.note), per_year, dating, kept)
    rows = whole.table.iloc[chronology.order] if chronology.dated else whole.table
    if not chronology.dated:
        chronology = chronology._replace(order=np.arange(len(rows)))
    sites, steps = rows.iloc[:, : sites.shape[1]], read_window(window, chronology)
    if steps > 1:
        maxima = moving_maxima(chronology.places, sites.to_numpy(), steps)
        sites = pd.DataFrame(maxima, sites.index, sites.columns)
        record = record.noting(f"Each row has the maxima of its last {chronology.duration(steps)}.")
    dated = dating.times is not None and chronology.dated
    times = dating.times[kept].filled()[chronology.order] if dating.times and dated else None
    given = rows.iloc[:, sites.shape[1] :]
    return Sites(sites, given, whole.dropped, record, chronology, steps, times)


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
    note = sites.record.noting(clusters).note
    return JointSample(
        fitted, values, exponential, sites.covariates, sites.dropped, note, limiting, timing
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
