"""`jaxtremes return-level`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from typer import Option

from jaxtremes import checks
from jaxtremes import plot as plots
from jaxtremes.cli import options
from jaxtremes.cli.model import ModelOptions, fit_model, read_inputs
from jaxtremes.cli.output import beside, check_destinations, emit_plot, emit_table, note
from jaxtremes.errors import InputError
from jaxtremes.univariate.decisions import LOSSES, minimise_loss
from jaxtremes.univariate.return_levels.equation import DEFINITIONS
from jaxtremes.univariate.return_levels.query import AVERAGES
from jaxtremes.univariate.tail_model import METHODS

_DEFAULT_PERIODS = (10.0, 50.0, 100.0, 200.0)


def return_level(
    file: options.File,
    response: options.Response,
    per_year: Annotated[
        float | None, Option(help="How many rows make a year, such as 365.25.  [required]")
    ] = None,
    period: Annotated[
        list[float] | None,
        Option("--period", "-t", help="In years; may be repeated.  [default: 10, 50, 100, 200]"),
    ] = None,
    level: options.Level = 0.95,
    method: Annotated[str, Option(help=f"For the intervals: {', '.join(METHODS)}.")] = "posterior",
    definition: Annotated[str, Option(help=f"{' or '.join(DEFINITIONS)}.")] = "recurrence",
    average: Annotated[str, Option(help=f"Over covariates: {', '.join(AVERAGES)}.")] = "rows",
    new: Annotated[
        Path | None, Option(help="Covariate rows that each get levels of their own.")
    ] = None,
    loss: Annotated[
        str | None, Option(help=f"Add the value of least expected loss: {' or '.join(LOSSES)}.")
    ] = None,
    draws: Annotated[int | None, Option(help="The number of posterior or bootstrap draws.")] = None,
    seed: Annotated[int, Option(help="For the draws.")] = 0,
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
) -> None:
    """Estimate the return levels of a column, with intervals.

    A model with covariates is averaged over the rows of FILE, unless --new is given.
    """
    if per_year is None:
        raise InputError("Give --per-year: how many rows make a year (365.25 for daily values).")
    if new is not None and (loss is not None or plot is not None):
        raise InputError("--loss and --plot are for one curve of levels, so they exclude --new.")
    checks.probability(level, "level")
    checks.choice(method, METHODS, "method")
    check_destinations(output, plot, [file, new])
    data, rows = read_inputs(file, new, response, delimiter, decimal, encoding, dayfirst, missing)
    model = ModelOptions(threshold, quantile, threshold_location, threshold_scale, scale, shape)
    fit = fit_model(data, rows, response, model, summary, per_year)

    periods = period or list(_DEFAULT_PERIODS)
    asked: dict[str, Any] = {
        "definition": definition,
        "average": average,
        "size": draws,
        "seed": seed,
    }
    result = fit.return_level(periods, level, method, new=rows, **asked)
    if loss is not None:
        decisions = [minimise_loss(fit.return_level_draws(t, **asked), loss) for t in periods]
        result["design"] = [decision.estimate for decision in decisions]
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
