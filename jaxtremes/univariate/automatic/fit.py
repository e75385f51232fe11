"""`fit_tail`, which takes a table through the Read, Model and Infer steps with no choices to make.

A table of annual maxima goes to `annual/fit.py`. Any other record gets up to three models:

1. A model of its events' peaks, if its extremes cluster or have a season.
2. A model of one row's tail, from the response alone.
3. The same with covariates, if there are any.

The last of these models that exists gives the quantiles. Unconditional return levels come from the
first that exists, with two exceptions, in which they come from the third: the user named the
covariates; or there is no model of events, and the covariates pass the test in `agreement.py`.
The command and the joint models enter by `fit_automatically`.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.covariates.imputation.imputer import fit_imputer
from jaxtremes.errors import FitWarning, warn
from jaxtremes.numerics.pending import Pending, after
from jaxtremes.numerics.runtime import serial_blas
from jaxtremes.origin import records_origin
from jaxtremes.records.chronology import Chronology
from jaxtremes.records.dating import Dating
from jaxtremes.records.pace import MOST_YEARS
from jaxtremes.records.persistence import extremes_are_bunched, is_sorted
from jaxtremes.records.record import Record, fatal_date_faults, pending_record
from jaxtremes.records.summary import RecordSummary, read_sign
from jaxtremes.tables.columns import as_numbers, describe_missing
from jaxtremes.tables.inputs import warn_of_missing_value_codes
from jaxtremes.tables.names import known_column, known_columns
from jaxtremes.univariate.annual.fit import fit_annual_maxima, fit_events
from jaxtremes.univariate.annual.result import AnnualTail
from jaxtremes.univariate.automatic.agreement import disagreement
from jaxtremes.univariate.automatic.calibration import calibrate
from jaxtremes.univariate.automatic.component import constant_component, draw_component
from jaxtremes.univariate.automatic.inputs import HOLDS_DATES, choose_covariates, read_cycles
from jaxtremes.univariate.automatic.regressions import RegressionContext, regress
from jaxtremes.univariate.automatic.result import CovariateSummary, TailFit
from jaxtremes.univariate.automatic.sample_size import (
    FEWEST_ROWS,
    rate_factor_for_ties,
    require_rows,
)
from jaxtremes.univariate.automatic.self_check import check_annual, check_rows
from jaxtremes.univariate.automatic.serial import SerialDependence, serial_of
from jaxtremes.univariate.automatic.settings import COVARIATE_SETTINGS
from jaxtremes.univariate.bayesian.shape_prior import DEFAULT_SHAPE_PRIOR
from jaxtremes.univariate.self_checks.report import report
from jaxtremes.univariate.stations.fit import fit_by
from jaxtremes.univariate.tails.quantiles import POSTERIOR_DRAWS
from jaxtremes.univariate.tails.ranges import ranges_of

# The end of the sentence "'x' is left out of the covariates, because ...".
_UNFITTED = (
    "no regression with it converged. It may determine the response almost exactly, or pick out "
    "rows whose values are all equal"
)
_SORTED = "The rows look sorted, and not in order of time, so they are taken as independent."


@records_origin
def fit_tail(
    data: pd.DataFrame,
    response: Hashable,
    covariates: Sequence[Hashable] | None = None,
    per_year: float | None = None,
    *,
    time: Hashable | Sequence[Hashable] | None = None,
    tail: str = "upper",
    seed: int = 0,
    decluster: bool = True,
    cyclic: Sequence[Hashable] | Mapping[Hashable, float] | bool | None = None,
    by: Any = None,
) -> TailFit | AnnualTail | Any:
    """Model a column's tail, with no threshold or formula to choose.

    The fit averages over thresholds and models, and allows for clustered extremes and seasons.
    Return levels then count events, while `quantile` is still that of one row. Covariates may add
    to the response or multiply it, and pairs of them may interact: both are found from the data.
    Their gaps are imputed and their effects shrunk. One row a year is taken for annual maxima, of
    which 15 are enough.

    Args:
        data: A pandas DataFrame, a dict of columns, or a polars or Arrow table.
        response: The column whose tail is modelled.
        covariates: The columns that the tail may depend on; `[]` gives none. By default they are
            the other columns, without dates and identifiers, and they then serve an unconditional
            return level only where it agrees with that of the response alone.
        per_year: How many rows make a year, which return periods need. By default the dates say.
        time: The column of dates, or a list of the columns that make them up, such as a year, a
            month and a day. By default they are detected.
        tail: "upper" for large values, or "lower" for small ones.
        seed: The seed of the random draws.
        decluster: False takes the rows as independent draws from one distribution.
        cyclic: The cyclic covariates, as a list or as a dict of their periods; False for none. By
            default a day of the year, an hour, a month or an angle is recognised by its values.
        by: A column of stations, or several. Each station is then fitted alone, and `data` may be
            a Dask frame.

    Returns:
        A `TailFit`, or for annual maxima an `AnnualTail`, whose `summary()` says what was chosen
        and why. With `by`, a `StationFits`.

    Examples:
        >>> import numpy as np
        >>> import jaxtremes as jx
        >>> table = {"y": np.random.default_rng(0).exponential(size=20_000)}
        >>> jx.fit_tail(table, "y").quantile(0.999).round()
           estimate  lower  upper
        0       7.0    7.0    7.0
    """

    def fit(table: pd.DataFrame, dating: Dating | None) -> Pending[TailFit | AnnualTail]:
        return fit_automatically(
            table,
            response,
            covariates,
            per_year,
            time,
            tail=tail,
            seed=seed,
            decluster=decluster,
            cyclic=cyclic,
            dating=dating,
        )

    return fit_by(data, by, fit, response, time)


class _Options(NamedTuple):
    """The arguments of `fit_automatically` that are still needed once the record is read."""

    covariates: list[str] | None
    """The covariates that the user named, or None to choose them from the other columns."""
    decluster: bool
    levels_only: bool
    events_only: bool
    cyclic: Any
    seed: int


class _Series(NamedTuple):
    """The response and its times, which all the models of one fit share."""

    table: pd.DataFrame
    """The response alone, negated for a lower tail."""
    dropped: int
    """The number of rows left out for a missing response."""
    chronology: Chronology
    record: RecordSummary
    seed: int
    decluster: bool
    """Whether to allow for dependence between rows."""


def fit_automatically(
    table: pd.DataFrame,
    response: Hashable,
    covariates: Sequence[Hashable] | None = None,
    per_year: float | None = None,
    time: Hashable | Sequence[Hashable] | None = None,
    *,
    tail: str = "upper",
    seed: int = 0,
    decluster: bool = True,
    levels_only: bool = False,
    events_only: bool = False,
    cyclic: Any = None,
    dating: Dating | None = None,
) -> Pending[TailFit | AnnualTail]:
    """Do the work of `fit_tail` for one station's table, and return a pending result.

    A pending result is one whose last computation may be batched with those of other stations.
    The table comes from `as_table`, and its `dating` may be known already. With `levels_only`, no
    covariate is fitted that unconditional levels would not use. With `events_only`, a record's
    model of events is the whole result, if it has one, and is not checked.
    """
    columns = table.columns.tolist()
    response = known_column(response, columns)
    named_covariates = None if covariates is None else known_columns(covariates, columns)
    decluster = checks.flag(decluster, "decluster")
    options = _Options(
        covariates=named_covariates,
        decluster=decluster,
        levels_only=levels_only,
        events_only=events_only,
        cyclic=cyclic,
        seed=seed,
    )
    pending = pending_record(
        table,
        [response],
        covariates=[name for name in named_covariates or () if name != response],
        time=time,
        per_year=per_year,
        sign=read_sign(tail),
        dating=dating,
        fatal=fatal_date_faults(per_year),
    )
    return after(pending, lambda record: _fit_record(record, options))


@serial_blas()
def _fit_record(
    full_record: Record, options: _Options
) -> TailFit | AnnualTail | Pending[AnnualTail]:
    """Choose the covariates, fit the models that suit the record, and check the result."""
    (response,) = full_record.responses
    rng = checks.rng(options.seed)
    covariates = options.covariates
    user_named = covariates is not None
    all_rows, dating = full_record.table, full_record.dating
    sample, kept, chronology, summary = full_record.complete()
    table = sample.table
    require_rows(len(table), chronology.per_year)

    is_annual = chronology.per_year == 1 and len(table) <= MOST_YEARS
    reason_for_none = _reason_for_no_covariates(len(table), is_annual, user_named)
    rows = all_rows if kept.all() else all_rows[kept]
    names, left_out = choose_covariates(rows, response, covariates, dating, reason_for_none)
    cycles = read_cycles(options.cyclic, {name: rows[name] for name in names}, table[response])
    notes = [sample.note, *_notes_on_columns(left_out)]
    if is_annual and not names:

        def checked(fit: AnnualTail) -> AnnualTail:
            checked_summary = check_annual(fit, chronology, dating.years_at(kept), fit.record)
            return replace(fit, record=checked_summary, left_out=tuple(left_out))

        return after(fit_annual_maxima(table, sample.dropped, tuple(notes), summary, rng), checked)

    in_time_order = table[response].to_numpy()[chronology.order]
    rate_factor, note_on_ties = rate_factor_for_ties(in_time_order, response)
    decluster = options.decluster
    if decluster and (
        is_sorted(chronology, in_time_order) or extremes_are_bunched(chronology, in_time_order)
    ):
        decluster = False
        notes.append(_SORTED)
    series = _Series(table, sample.dropped, chronology, summary, options.seed, decluster)
    events = _fit_events(series)
    if options.events_only and events is not None and events.model is not None:
        return events.model
    fit, finding = _fit_alone(series, events, rate_factor, [*notes, note_on_ties])
    if names and options.levels_only and not user_named and fit.events_model is not None:
        note = f"The levels are those of {response} alone, without {checks.listing(names)}."
        fit = replace(fit, notes=(*fit.notes, note))
    elif names:
        warn_of_missing_value_codes(
            rows[[name for name in names if name not in (covariates or ())]]
        )
        with_covariates = pd.concat([table, rows[names]], axis=1)
        context = RegressionContext(rate_factor, cycles, chronology if decluster else None, rng)
        fit = _with_covariates(fit, series, with_covariates, context, user_named)
    return replace(fit, record=check_rows(fit, chronology, series.decluster, finding))


def _reason_for_no_covariates(rows: int, annual: bool, named: bool) -> str:
    """Return why the fit can have no covariates at all, as a clause, or "" if it can."""
    if rows < FEWEST_ROWS:
        return f"a regression needs {FEWEST_ROWS} rows. `fit_maxima` takes a formula"
    if annual and not named:
        return "annual maxima are fitted without covariates, unless those are named in `covariates`"
    return ""


def _notes_on_columns(reasons: dict[str, str]) -> list[str]:
    """Write a sentence for each reason that left columns out. `reasons` is keyed by column."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        # The dates are used to place the rows in time, so nobody would miss them here.
        if reason != HOLDS_DATES:
            by_reason.setdefault(reason, []).append(name)
    notes = []
    for reason, names in by_reason.items():
        listed = checks.listing(names)
        subject = listed if len(names) == 1 else f"Each of {listed}"
        notes.append(f"{subject} is left out of the covariates, because {reason}.")
    return notes


class _Events(NamedTuple):
    """How a record's exceedances cluster, and what `fit_events` made of the clusters."""

    serial: SerialDependence
    model: AnnualTail | None
    """The model of the events' peaks. None if they are too few, or if a year's rows are unknown."""
    mean_size: float
    """The mean number of rows in an event."""
    description: str
    """A sentence on the events, for the summary."""


def _fit_events(series: _Series) -> _Events | None:
    """Find and model the record's events, or return None if its rows are taken as independent."""
    if not series.decluster or len(series.table) < FEWEST_ROWS:
        return None
    serial = serial_of(series.chronology, as_numbers(series.table.iloc[:, 0]))
    if serial is None:
        return None
    model, mean_size, description = fit_events(
        series.table, series.chronology, serial.run, series.record, checks.rng(series.seed)
    )
    return _Events(serial, model, mean_size, description)


def _fit_alone(
    series: _Series, events: _Events | None, rate_factor: float, notes: list[str]
) -> tuple[TailFit, str]:
    """Fit one row's tail from the response alone, and attach any model of the `events`.

    `rate_factor` lowers the threshold's exceedance rate to clear tied values. Returns the fit, and
    the text of a warning if the record has too few events for their model, or else "".
    """
    table, chronology, record = series.table, series.chronology, series.record
    rng = checks.rng(series.seed)
    if len(table) < FEWEST_ROWS:
        rate, prior = COVARIATE_SETTINGS.rate_of_extremes, DEFAULT_SHAPE_PRIOR
    else:
        rate, prior = rate_factor * COVARIATE_SETTINGS.rate_without_covariates, None
    serial = None if events is None else events.serial
    component = constant_component(
        table, table.columns[0], rate, POSTERIOR_DRAWS, rng, serial, prior
    )
    fit = TailFit(
        per_year=chronology.per_year,
        dropped=series.dropped,
        table=table,
        components=(component,),
        imputer=None,
        notes=tuple(notes),
        record=record,
    )
    if events is None:
        return fit, ""

    extremal_index = 1 / events.mean_size
    fit = replace(
        fit,
        record=record._replace(extremal_index=extremal_index),
        events_found=events.description,
        events_model=events.model,
        conditional_index=extremal_index,
    )
    if events.model is not None or chronology.per_year is None:
        return fit, ""
    return fit, (
        "The exceedances are so clustered that the record has too few events for a model of their "
        f"peaks: {events.description} Return levels rest on single rows, and are rough. Use a "
        "longer record."
    )


def _with_covariates(
    alone: TailFit, series: _Series, table: pd.DataFrame, context: RegressionContext, named: bool
) -> TailFit:
    """Fit the covariates' effects, and decide which model gives unconditional return levels.

    `alone` is the fit without covariates, and `table` has the response and then the covariates.
    `named` says whether the user chose them. If none can be fitted, the result is `alone` with a
    note.
    """
    chronology = context.chronology
    regressions = regress(table, context)
    fits, unfitted = regressions.fits, regressions.unfitted
    notes = [*alone.notes, *_notes_on_columns(dict.fromkeys(unfitted, _UNFITTED))]
    if unfitted and named:
        warn(notes[-1], FitWarning)
    if not fits:
        return replace(alone, notes=tuple(notes))

    table = table.drop(columns=unfitted)
    if table.isna().any(axis=None):
        notes.append(
            f"Kept {describe_missing(table)}: their gaps are imputed at random, anew for each "
            "threshold."
        )
    drawn = [
        draw_component(
            each, POSTERIOR_DRAWS // len(fits), context.rng, chronology, regressions.heavy
        )
        for each in fits
    ]
    components = [component for component, _ in drawn]
    cycles = {name: period for name, period in context.cycles.items() if name in table}
    # The fits and the components run from the lowest base threshold up to the highest.
    counts = calibrate(drawn, fits[-1].blocks, table, series.record.sign)
    response, highest = alone.response, components[-1]
    residuals = highest.standardised(response)
    serial = None if chronology is None else serial_of(chronology, residuals)
    # The weights correct for seasons that the record covers unevenly. Equal ones are not kept.
    weights = (
        SerialDependence(series.chronology, run=0).weights() if alone.events_found else np.ones(1)
    )
    fit = replace(
        alone,
        table=table,
        components=tuple(components),
        imputer=fit_imputer(
            components[0].table.iloc[:, 1:], "mice", angles=cycles, seed=series.seed
        ),
        record=report(alone.record, regressions.finding),
        events_model=None,
        conditional_index=1.0 if serial is None else 1 / serial.top_cluster_size(residuals),
        row_weights=weights if np.ptp(weights) else None,
        learned=CovariateSummary(
            cycles=cycles,
            ranges=ranges_of(table[list(fits[0].terms.outside)]),
            counts=counts,
            rate=regressions.rate,
        ),
    )
    reason = ""
    if not named and alone.events_model is not None:
        reason = "the model of the record's events, which gives the levels, has no covariates"
    elif not named and alone.per_year is not None:
        reason = disagreement(fit, alone)
    if reason:
        fit = replace(fit, events_model=alone.events_model or alone)
        notes.append(
            f"Without `new`, `over` or `within`, return levels are those of {response} alone, and "
            f"not of {checks.listing(fit.covariates)}: {reason}."
        )
    return replace(fit, notes=(*notes, *regressions.notes))
