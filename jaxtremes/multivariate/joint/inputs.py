"""Input checks that turn a table into the `JointSample` that a joint model is fitted to.

Every joint fitting function, and every summary in `structure/`, calls `joint_sample`. It has two
halves, which `fit_joint` calls apart so that it can standardise the values between them.
`read_sites` picks the columns, drops incomplete rows and puts the rest in order of time.
`sample_from` fits or checks the margins, and looks for clusters in time.

A site is a modelled column, and the exponential scale is -log P(X > x).
"""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.multivariate.joint.matching import match_margins
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.joint.timing import estimate_timing
from jaxtremes.multivariate.margins.fit import margins_of, numeric_names
from jaxtremes.multivariate.margins.kernel import RankedLaw
from jaxtremes.multivariate.margins.known_laws import PARETO, KnownLaw
from jaxtremes.multivariate.margins.model import MarginLaw
from jaxtremes.multivariate.margins.result import Margins, Table
from jaxtremes.numerics.resampling import variance_inflation
from jaxtremes.records.chronology import Chronology
from jaxtremes.records.dating import date_columns, is_plainly_undated
from jaxtremes.records.record import Record, dating_of, read_record
from jaxtremes.records.summary import RecordSummary
from jaxtremes.records.times import Times
from jaxtremes.records.windows import moving_maxima, read_window
from jaxtremes.tables.columns import rows_at
from jaxtremes.tables.inputs import as_frame, as_table, select
from jaxtremes.tables.new_rows import conform

# A declared margin is checked by the share of values in its upper tails of these probabilities.
_CHECKED_TAILS = (0.5, 0.05)
# It gets a warning if a share is off by both this many standard errors and this factor.
_DOUBTFUL_ERRORS = 8.0
_DOUBTFUL_FACTOR = 1.4
# No column of a shorter table is taken for row numbers, since it may be in order by chance.
_FEWEST_NUMBERED = 10


class TimeOptions(NamedTuple):
    """A fitting function's arguments about time, as the user gave them."""

    time: Hashable | Sequence[Hashable] | None = None
    per_year: float | None = None
    window: Any = 1


class SiteRecords(NamedTuple):
    """A table's complete rows, in order of time, before any margin is fitted."""

    values: pd.DataFrame
    """The columns to model. With a `window`, these are their moving maxima."""
    covariates: pd.DataFrame
    dropped: int
    """The number of rows left out for missing values."""
    record: RecordSummary
    """What was found in reading the table, with the note for a summary."""
    chronology: Chronology
    window: int
    """The number of time steps that each row's maxima are taken over."""
    times: Times | None
    """The rows' dates, if they have any."""
    source: Record | None
    """The record as it was read, if the margins are to be matched to `fit_tail`."""


def joint_sample(
    data: Any,
    margins: Any,
    columns: Sequence[str] | None,
    covariates: Sequence[str] = (),
    may_be_limiting: bool = False,
    clock: TimeOptions | None = None,
) -> JointSample:
    """Read a table, and take its columns to the exponential scale.

    The fitting functions pass their arguments about time as `clock`, and summaries of dependence do
    not. With one, numeric columns that date or number the rows are not modelled, and estimated
    margins are given the return levels of `fit_tail`. `may_be_limiting` allows rows that are draws
    of a generalized Pareto vector, the limiting law of extreme rows, and not a whole record.
    """
    if columns is None and isinstance(margins, Margins):
        columns = margins.columns
    sites = read_sites(data, columns, covariates, clock)
    return sample_from(sites, margins, may_be_limiting=may_be_limiting)


def read_sites(
    data: Any,
    columns: Sequence[str] | None,
    covariates: Sequence[str],
    clock: TimeOptions | None,
    *,
    keep_gaps: bool = False,
) -> SiteRecords:
    """Read the columns to model as one record: by default, all but dates and covariates.

    `clock` is as for `joint_sample`. Rows with a missing value are dropped, or with `keep_gaps`
    only those with no value at all.
    """
    table = as_frame(data)
    time, per_year, window = clock or TimeOptions()
    covariate_names = (
        list(select(table, covariates, "the table").columns) if len(covariates) else []
    )
    dating = dating_of(table, time, responses=[])
    candidates = table
    if columns is None and (covariate_names or dating.columns or dating.times is not None):
        dates = date_columns(table, dating)
        if clock is None:
            # A summary of dependence keeps dates that are numbers, such as years.
            dates = [name for name in dates if table[name].dtype.kind not in "iuf"]
        candidates = table.drop(columns=[*covariate_names, *dates])
    if columns is None and clock:
        candidates = without_row_numbers(candidates)
    names = numeric_names(candidates, columns)
    clashes = [name for name in names if name in covariate_names]
    if clashes:
        raise InputError(f"{checks.listing(clashes)} cannot be both modelled and a covariate.")
    if len(names) < 2:
        raise InputError(
            f"A joint model needs two columns or more, not {len(names)}. For a single column, "
            "use `fit_pot`."
        )
    # Rounded values can stay as they are: ties share a rank, and a margin's threshold is placed
    # between two distinct values.
    source = read_record(
        table,
        names,
        covariates=covariate_names,
        per_year=per_year,
        dating=dating,
        keep_rounding=True,
    )
    complete, kept, chronology, summary = source.complete(covariate_names, keep_gaps=keep_gaps)
    notes = [complete.note, summary.note, *summary.findings]
    summary = summary._replace(note=" ".join(note for note in notes if note))
    if chronology.dated:
        rows = complete.table.iloc[chronology.order]
    else:
        rows = complete.table
        chronology = chronology._replace(order=np.arange(len(rows)))
    # The modelled columns come first, and then the covariates.
    sites = rows.iloc[:, : len(names)]
    window_steps = read_window(window, chronology)
    if window_steps > 1:
        maxima = moving_maxima(chronology.places, sites.to_numpy(), window_steps)
        sites = pd.DataFrame(maxima, sites.index, sites.columns)
        summary = summary.noting(
            f"Each row has the maxima of its last {chronology.duration(window_steps)}."
        )
    times = source.dating.times if chronology.dated else None
    if times is not None:
        times = times[kept].filled()[chronology.order]
    return SiteRecords(
        values=sites,
        covariates=rows.iloc[:, len(names) :],
        dropped=complete.dropped,
        record=summary,
        chronology=chronology,
        window=window_steps,
        times=times,
        source=source if clock else None,
    )


def without_row_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """The table without any column that only numbers its rows. A warning names those left out."""
    # A first row of fractions shows at a glance that every column is a measurement.
    if len(table) < _FEWEST_NUMBERED or is_plainly_undated(table):
        return table
    numbering = [name for name, column in table.items() if _numbers_rows(column)]
    # If every column looks like row numbers, the table holds ranks, and all are kept.
    if not numbering or len(numbering) == table.shape[1]:
        return table
    warn(
        f"Left out {checks.listing(numbering)}, which only numbers the rows. To model it all the "
        "same, name it in `columns`.",
        DataWarning,
    )
    return table.drop(columns=numbering)


def _numbers_rows(column: pd.Series) -> bool:
    """Whether a column holds distinct whole numbers that are in order or leave no number out."""
    if not isinstance(column.dtype, np.dtype) or column.dtype.kind not in "iuf":
        return False
    values = column.to_numpy()
    if not float(values[0]).is_integer():
        return False
    if not np.isfinite(values).all() or (values % 1).any() or not column.is_unique:
        return False
    in_order = column.is_monotonic_increasing or column.is_monotonic_decreasing
    return bool(in_order or np.ptp(values) == len(values) - 1)


def sample_from(sites: SiteRecords, margins: Any, may_be_limiting: bool = False) -> JointSample:
    """Fit or check the margins, find any clusters in time, and match the tails to `fit_tail`."""
    checked_margins, values = margins_of(sites.values, margins), sites.values.to_numpy()
    refuse_declared_in_window(sites, margins, checked_margins)
    exponential = checked_margins.to_exponential(values)
    limiting = may_be_limiting and _is_limiting(checked_margins, exponential)
    timing, cluster_note = estimate_timing(
        sites.chronology, exponential, sites.window, sites.record.doubt
    )
    if not limiting:
        check_laws(checked_margins, exponential, sites.values.index, timing.block)
    record = sites.record.noting(cluster_note)
    if sites.source is not None and not isinstance(margins, Margins):
        checked_margins = match_margins(checked_margins, values, timing, sites.source)
        if checked_margins.matched:
            exponential = checked_margins.to_exponential(values)
            record = record.noting(
                "The margins were adjusted to match the return levels of `fit_tail`."
            )
    return JointSample(
        margins=checked_margins,
        values=values,
        exponential=exponential,
        covariates=sites.covariates,
        dropped=sites.dropped,
        note=record.note,
        limiting=limiting,
        known_timing=timing,
    )


def refuse_declared_in_window(sites: SiteRecords, margins: Any, checked: Margins) -> None:
    """Refuse the user's `margins`, which became `checked`, if they were not fitted to a window."""
    are_declared = isinstance(margins, Margins) or any(
        isinstance(law, KnownLaw) or (isinstance(law, RankedLaw) and law.given is not None)
        for law in checked.laws
    )
    if sites.window > 1 and are_declared:
        raise InputError(
            "The maxima of a `window` do not have the margins of single rows. Leave `margins` out "
            "to have them estimated."
        )


def _is_limiting(margins: Margins, exponential: Table) -> bool:
    """Whether rows that are declared "pareto" are draws of a generalized Pareto vector.

    Unit Pareto values are at least one, with a median of two. The draws can be below one, or, if
    their threshold is high, have a median far above two.
    """
    if any(law is not PARETO for law in margins.laws):
        return False
    # The exponential scale is the log of the Pareto scale, so the limits are a value of 1 and a
    # median of 4.
    return bool(exponential.min() < 0 or np.median(exponential) > math.log(4))


def check_laws(margins: Margins, exponential: Table, index: pd.Index, block: int) -> None:
    """Refuse values outside their margin's range, and warn of a declared margin that fits badly.

    `index` has the rows' labels, for the message. Runs of `block` rows are taken as independent.
    """
    count = len(exponential)
    doubts = {}
    for name, law, column in zip(margins.columns, margins.laws, exponential.T, strict=True):
        outside = (column < 0) | np.isinf(column)
        if outside.any():
            raise InputError(
                f"Column {name!r} is outside the range of its {law.name} margin in "
                f"{rows_at(index, outside)}. Leave `margins` out to have them estimated."
            )
        for tail_probability in _tails_to_check(law):
            above = column > -math.log(tail_probability)
            share = np.mean(above)
            effective_rows = count / variance_inflation(above, block)
            z_score = abs(share - tail_probability) / math.sqrt(
                tail_probability * (1 - tail_probability) / effective_rows
            )
            is_close = 1 / _DOUBTFUL_FACTOR < share / tail_probability < _DOUBTFUL_FACTOR
            if z_score > _DOUBTFUL_ERRORS and not is_close:
                quantile = 1 - tail_probability
                doubts[name] = (
                    f"{share:.1%} of {name!r} is above the declared {quantile:.4g} quantile"
                )
    if doubts:
        warn(
            f"The declared margins do not suit {checks.listing(doubts)}: "
            f"{next(iter(doubts.values()))}. Leave `margins` out to have them estimated.",
            DataWarning,
        )


def _tails_to_check(law: MarginLaw) -> list[float]:
    """The probabilities of the upper tails in which a margin is compared with the rows.

    There are none if it was estimated from them. A result of `fit_pot` may be of other rows, so it
    is checked at its own threshold too.
    """
    if isinstance(law, KnownLaw):
        return list(_CHECKED_TAILS)
    if not isinstance(law, RankedLaw) or law.given is None or law.tail is None:
        return []
    rate = math.exp(-law.tail.start)
    # A tail that holds every value has no rate to check.
    return [*_CHECKED_TAILS, rate] if rate < 1 else list(_CHECKED_TAILS)


def covariate_row(sample: JointSample, covariates: Any) -> pd.DataFrame:
    """The argument of a result's `at`, checked, as a table of one row."""
    checks.concrete(covariates, "covariates")
    if sample.covariates.columns.empty:
        raise InputError("The model has no covariates, so it is the same at any row.")
    row = conform(as_table(covariates), sample.covariates, "the covariates")
    if len(row) != 1 or row.isna().any(axis=None):
        raise InputError("`at` takes one complete row, such as {'Season': 'S1'}.")
    return row
