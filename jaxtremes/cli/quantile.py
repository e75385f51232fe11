"""`jaxtremes quantile`."""

import functools
from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Option

from jaxtremes import checks
from jaxtremes import plot as plots
from jaxtremes.cli import options
from jaxtremes.cli.model import ModelOptions, fit_model
from jaxtremes.cli.output import beside, check_destinations, emit_plot, emit_table, note
from jaxtremes.errors import InputError
from jaxtremes.io.tables import read_table


def quantile(
    file: options.File,
    response: options.Response,
    probability: Annotated[
        float, Option("--probability", "-p", help="The probability of the quantile to estimate.")
    ] = 0.9999,
    new: Annotated[
        Path | None, Option(help="The covariate rows to predict.  [default: those of FILE]")
    ] = None,
    level: options.Level = 0.95,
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
    """Estimate an extreme quantile of a column, with an interval for each row of covariates.

    If no formula is given, the covariates are the columns that FILE shares with --new.
    """
    checks.probability(probability, "probability")
    checks.probability(level, "level")
    check_destinations(output, plot, [file, new])
    read = functools.partial(
        read_table,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        dayfirst=dayfirst,
        missing=missing or (),
    )
    data, rows = read(file), None if new is None else read(new)
    checks.known_column(response, data.columns, str(file))

    model = ModelOptions(threshold, quantile, threshold_location, threshold_scale, scale, shape)
    if rows is not None:
        model = _with_shared_columns(model, data, rows, response)
    fit = fit_model(data, response, model, summary)
    if rows is None:
        rows = data if fit.covariates else pd.DataFrame({"probability": [probability]})
    result = fit.quantile(probability, rows, level)

    note(f"The {probability} quantile of {response}, with {100 * level:g}% intervals")
    emit_table(beside(rows, result), output)
    if plot is not None:
        emit_plot(plot, lambda ax: plots.intervals(result, ax=ax), lambda ax: plots.qq(fit, ax=ax))


def _with_shared_columns(
    model: ModelOptions, data: pd.DataFrame, rows: pd.DataFrame, response: str
) -> ModelOptions:
    if model.has_formula:
        return model
    shared = [name for name in data.columns if name != response and name in rows.columns]
    if not shared:
        raise InputError(
            f"The new rows share no covariate with the data: they have "
            f"{checks.listing(rows.columns)}, and the data {checks.listing(data.columns)}."
        )
    unshared = [
        name for name in data.columns.symmetric_difference(rows.columns) if name != response
    ]
    if unshared:
        note(f"Left out, as they are in only one file: {checks.listing(unshared)}")
    return model.with_covariates(data, shared)
