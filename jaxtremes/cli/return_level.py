"""`jaxtremes return-level`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from typer import Option

from jaxtremes import checks
from jaxtremes import plot as plots
from jaxtremes.cli import options
from jaxtremes.cli.fitting import (
    ModelOptions,
    describe,
    fit_automatic,
    fit_model,
    read_covariates,
    read_cyclic,
    read_decluster,
)
from jaxtremes.cli.inputs import read_inputs
from jaxtremes.cli.output import check_destinations, emit_plot, emit_table, note
from jaxtremes.errors import InputError
from jaxtremes.records.dating import find_dating
from jaxtremes.records.pace import pace_of
from jaxtremes.tables.columns import beside
from jaxtremes.tables.names import known_column
from jaxtremes.univariate.annual.result import AnnualTail
from jaxtremes.univariate.automatic.result import TailFit
from jaxtremes.univariate.maxima.fit import fit_maxima
from jaxtremes.univariate.maxima.result import MaximaFit
from jaxtremes.univariate.pot.result import PotFit
from jaxtremes.univariate.return_levels.decisions import LOSSES, minimise_loss
from jaxtremes.univariate.return_levels.periods import DEFINITIONS
from jaxtremes.univariate.return_levels.query import AVERAGES
from jaxtremes.univariate.tails.intervals import METHODS

_DEFAULT_PERIODS = (10.0, 50.0, 100.0, 200.0)


def return_level(
    file: options.File,
    response: options.Response,
    per_year: Annotated[
        float | None, Option(help="How many rows make a year, such as 365.25.  [default: by dates]")
    ] = None,
    period: Annotated[
        list[float] | None,
        Option("--period", "-t", help="In years; may be repeated.  [default: 10, 50, 100, 200]"),
    ] = None,
    level: options.Level = 0.95,
    method: Annotated[str, Option(help=f"For the intervals: {', '.join(METHODS)}.")] = "posterior",
    definition: Annotated[
        str | None, Option(help=f"{' or '.join(DEFINITIONS)}.  [default: by the model]")
    ] = None,
    average: Annotated[str, Option(help=f"Over covariates: {', '.join(AVERAGES)}.")] = "rows",
    new: Annotated[
        Path | None, Option(help="Covariate rows that each get levels of their own.")
    ] = None,
    loss: Annotated[
        str | None, Option(help=f"Add the value of least expected loss: {' or '.join(LOSSES)}.")
    ] = None,
    draws: Annotated[int | None, Option(help="The number of posterior or bootstrap draws.")] = None,
    seed: options.Seed = 0,
    maxima: Annotated[
        bool,
        Option("--maxima", help="Fit a GEV to annual maxima: the rows, or those of their dates."),
    ] = False,
    location: Annotated[
        str | None, Option(metavar="FORMULA", help="For the GEV's location.")
    ] = None,
    start_month: Annotated[int | None, Option(help="Of a water year, for --maxima.")] = None,
    min_coverage: Annotated[
        float | None, Option(help="The share of a year that must be observed.  [default: 0.8]")
    ] = None,
    timezone: Annotated[str | None, Option(help="Whose clock the years follow.")] = None,
    time: Annotated[str | None, Option(help="The column of dates, if there are several.")] = None,
    tail: options.Tail = "upper",
    decluster: Annotated[
        str | None,
        Option(help="Fit the peaks of clusters: a run of rows, a time such as 3D, or auto."),
    ] = None,
    extremal_index: Annotated[
        str | None, Option(help="Allow for clusters by this number, or estimate it: intervals.")
    ] = None,
    covariate: options.Covariate = None,
    no_covariates: options.NoCovariates = False,
    independent: options.Independent = False,
    threshold: options.Threshold = None,
    quantile: options.Quantile = None,
    threshold_location: options.ThresholdLocation = None,
    threshold_scale: options.ThresholdScale = None,
    scale: options.Scale = None,
    shape: options.Shape = None,
    output: options.Output = None,
    plot: options.Plot = None,
    summary: options.ShowSummary = False,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    dayfirst: options.Dayfirst = None,
    missing: options.Missing = None,
    sheet: options.Sheet = None,
    cyclic: options.Cyclic = None,
) -> None:
    """Estimate the return levels of a column, with intervals.

    The model is automatic, unless a threshold, a formula, clusters, --maxima or another --method
    is given. A model with covariates is averaged over the rows of FILE, unless --new is given.
    """
    if new is not None and (loss is not None or plot is not None):
        raise InputError("--loss and --plot are for one curve of levels, so they exclude --new.")
    checks.probability(level, "level")
    checks.choice(method, METHODS, "method")
    check_destinations(output, plot, [file, new])
    data, rows = read_inputs(file, new, delimiter, decimal, encoding, dayfirst, missing, sheet)
    response = known_column(response, data.columns, str(file))
    model = ModelOptions(threshold, quantile, threshold_location, threshold_scale, scale, shape)
    yearly = _given(
        location=location, start_month=start_month, min_coverage=min_coverage, timezone=timezone
    )
    clusters = _given(
        decluster=_read_number(decluster), extremal_index=_read_number(extremal_index)
    )
    automatic = model.is_automatic and method == "posterior" and not (maxima or clusters)
    covariates = read_covariates(covariate, no_covariates, automatic)
    own = {
        "seed": seed,
        "decluster": read_decluster(independent, automatic),
        "cyclic": read_cyclic(cyclic, data, automatic),
        "levels_only": new is None,
    }
    fit: PotFit | MaximaFit | TailFit | AnnualTail
    if maxima:
        _refuse(clusters | _given(**model._replace(scale=None, shape=None)._asdict()), "excludes")
        formulas = _given(scale=scale, shape=shape)
        fit = fit_maxima(
            data, response, per_year=per_year, tail=tail, time=time, **formulas, **yearly
        )
        describe(fit, summary)
    else:
        _refuse(yearly, "is needed for")
        if per_year is None:
            _require_dates(data, time, response)
        record: dict[str, Any] = {"per_year": per_year, "tail": tail, "time": time}
        fit = (
            fit_automatic(data, rows, response, covariates, summary, **own, **record)
            if automatic
            else fit_model(data, rows, response, model, summary, **record, **clusters)
        )

    periods = period or list(_DEFAULT_PERIODS)
    asked: dict[str, Any] = {
        "definition": definition,
        "average": average,
        "size": draws,
        "seed": seed,
    }
    result = fit.return_level(periods, level, method, new=rows, **asked)
    if loss is not None:
        # In a lower tail, it is too high a value that costs more.
        sign = fit.record.sign
        decisions = [
            minimise_loss(sign * fit.return_level_draws(t, **asked), loss) for t in periods
        ]
        result["design"] = [sign * decision.estimate for decision in decisions]
    result = result.reset_index("period").reset_index(drop=True)
    if rows is not None:
        result = beside(pd.concat([rows] * len(periods), ignore_index=True), result)

    note(f"Return levels of {response}, with {100 * level:g}% {method} intervals")
    emit_table(result, output)
    if plot is not None:
        painters: list[Callable[[Any], object]] = [
            lambda ax: plots.return_levels(fit, None, level, method, ax, **asked),
            lambda ax: plots.qq(fit, ax=ax),
        ]
        emit_plot(plot, *painters)


def _require_dates(data: pd.DataFrame, time: str | None, response: str) -> None:
    dating = find_dating(data, time, response)
    if pace_of(dating.times) is None:
        cause = dating.fault.message if dating.fault else dating.note
        advice = (
            "Give --per-year: how many rows make a year (365.25 for daily values). Or name their "
            "dates in --time; or for annual maxima, give --per-year 1 or --maxima."
        )
        raise InputError(f"{cause} {advice}".strip())


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _refuse(given: dict[str, Any], relation: str) -> None:
    if given:
        raise InputError(f"--maxima {relation} --{next(iter(given)).replace('_', '-')}.")


def _read_number(text: str | None) -> float | str | None:
    """The number, if the text is one."""
    try:
        return None if text is None else float(text)
    except ValueError:
        return text
