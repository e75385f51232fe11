"""`jaxtremes return-level`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jaxtremes.cli import options
from jaxtremes.errors import InputError


def return_level(
    file: options.File,
    response: options.Response,
    per_year: Annotated[
        float | None, Option(help="How many rows make a year, such as 365.25.  [default: by dates]")
    ] = None,
    period: options.Periods = None,
    level: options.Level = 0.95,
    method: Annotated[
        str, Option(help="For the intervals: posterior, delta, profile, bootstrap.")
    ] = "posterior",
    definition: options.Definition = None,
    average: Annotated[
        str, Option(help="Over covariates: rows, bootstrap, bayesian_bootstrap.")
    ] = "rows",
    new: Annotated[
        Path | None, Option(help="Covariate rows that each get levels of their own.")
    ] = None,
    loss: Annotated[
        str | None, Option(help="Add the value of least expected loss: challenge or mode.")
    ] = None,
    draws: options.Draws = None,
    seed: options.Seed = 0,
    maxima: Annotated[
        bool,
        Option("--maxima", help="Fit a GEV to annual maxima: the rows, or those of their dates."),
    ] = False,
    location: Annotated[
        str | None, Option(metavar="FORMULA", help="For the GEV's location.")
    ] = None,
    start_month: options.StartMonth = None,
    min_coverage: options.MinCoverage = None,
    timezone: options.Timezone = None,
    time: options.Time = None,
    tail: options.Tail = "upper",
    decluster: options.Decluster = None,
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
    value: options.Values = None,
    life: Annotated[
        float | None, Option(help="A design life, in years: give each --value's chance in it.")
    ] = None,
    risk: Annotated[
        list[float] | None, Option(help="Give the level with this chance in the design life.")
    ] = None,
    over: Annotated[
        Path | None, Option(help="Covariate rows to average over, as the years of a design life.")
    ] = None,
    layer: options.Layers = None,
    limit: options.Limit = None,
    law: Annotated[
        list[str] | None,
        Option(
            help="Fit annual maxima by L-moments: gev, gumbel, glo, pearson3, log_pearson3. "
            "Repeat it to compare."
        ),
    ] = None,
    zeros: Annotated[
        bool | None, Option(help="For maxima: set years of zero apart.  [default: if none is less]")
    ] = None,
    shape_prior: Annotated[
        str | None, Option(help="For --maxima: martins_stedinger, or a normal law's MEAN,SD.")
    ] = None,
    history: Annotated[
        Path | None, Option(help="For --maxima: a table of lower, upper and years.")
    ] = None,
    plot_data: Annotated[
        Path | None, Option(help="Write the numbers behind the return level plot here, as CSV.")
    ] = None,
    save: options.Save = None,
    by: options.By = None,
) -> None:
    """Estimate the return levels of a column, with intervals.

    The model is automatic, unless a threshold, a formula, clusters, --maxima, --law or another
    --method is given. A model with covariates is averaged over the rows of FILE, unless --new or
    --over is given. --value, --risk and --layer ask the fit other questions.
    """
    from jaxtremes import checks
    from jaxtremes import plot as plots
    from jaxtremes.cli.fitting import (
        ModelOptions,
        fit_automatic,
        fit_model,
        given,
        read_covariates,
        read_cyclic,
        read_decluster,
        read_number,
        refuse,
        require_dates,
    )
    from jaxtremes.cli.inputs import read_inputs
    from jaxtremes.cli.output import (
        check_destinations,
        emit_answers,
        emit_model,
        emit_plot,
        emit_table,
    )
    from jaxtremes.cli.questions import Asked
    from jaxtremes.cli.yearly import YearlyOptions, fit_yearly
    from jaxtremes.plot.return_periods import interval_label
    from jaxtremes.tables.names import known_column
    from jaxtremes.univariate.tails.intervals import METHODS

    if new is not None and (loss is not None or plot is not None or plot_data is not None):
        raise InputError("--loss and --plot are for one curve of levels, so they exclude --new.")
    checks.probability(level, "level")
    checks.choice(method, METHODS, "method")
    laws, averaging = list(dict.fromkeys(law or [])), None if average == "rows" else average
    asked = Asked(period, value, risk, layer, life, limit, loss, definition, averaging)
    asked.check(over is not None, several := len(laws) + maxima > 1)
    if several:
        refuse("A comparison of laws", "excludes", given(save=save, plot_data=plot_data, by=by))
    if by:
        unfit = given(plot=plot, plot_data=plot_data, loss=loss, history=history)
        refuse("--by", "excludes", unfit)
    check_destinations(output, plot, [file, new, over, history], plot_data, save)
    reading = delimiter, decimal, encoding, dayfirst, missing, sheet
    data, rows, climate, old = read_inputs(file, [new, over, history], *reading)
    response = known_column(response, data.columns, str(file))
    model = ModelOptions(threshold, quantile, threshold_location, threshold_scale, scale, shape)
    years = given(start_month=start_month, min_coverage=min_coverage, timezone=timezone)
    clusters = given(decluster=read_number(decluster), extremal_index=read_number(extremal_index))
    automatic = model.is_automatic and method == "posterior" and not (maxima or laws or clusters)
    covariates = read_covariates(covariate, no_covariates, automatic)
    own = {
        "seed": seed,
        "decluster": read_decluster(independent, automatic),
        "cyclic": read_cyclic(cyclic, data, automatic),
        "levels_only": new is None and over is None and save is None,
    }
    record: dict[str, Any] = {"tail": tail, "time": time, "by": by}
    if not (laws or maxima):
        refuse("--law or --maxima", "is needed for", given(zeros=zeros))
    if maxima or laws:
        unused = clusters | given(**model._replace(scale=None, shape=None)._asdict())
        refuse("--maxima" if maxima else "--law", "excludes", unused)
        yearly = YearlyOptions(location, scale, shape, shape_prior, old, per_year)
        fits = fit_yearly(data, response, maxima, laws, yearly, zeros, summary, **record, **years)
    else:
        unused = given(location=location, shape_prior=shape_prior, history=history) | years
        refuse("--maxima", "is needed for", unused)
        if per_year is None and not by:
            require_dates(data, time, response)
        record["per_year"], shared = per_year, climate if rows is None else rows
        fits = [
            fit_automatic(data, shared, response, covariates, summary, **own, **record)
            if automatic
            else fit_model(data, shared, response, model, summary, **record, **clusters)
        ]

    manner = given(level=level, method=method, size=draws, seed=seed, over=climate)
    subject, table, paint = asked.of(fits, rows, **manner)
    kept = list(fits[0].values()) if by else fits
    kinds = " or ".join(dict.fromkeys(interval_label(fit, level, method) for fit in kept))
    emit_answers(f"{subject} of {response}, with {kinds}s", table, rows, output)
    emit_model(fits[0], save)
    if plot_data is not None:
        emit_table(plots.return_level_data(fits[0], definition=definition, **manner), plot_data)
    if plot is not None:
        emit_plot(plot, lambda ax: paint(ax=ax), lambda ax: _check_plot(fits, ax))


def _check_plot(fits: list[Any], ax: Any) -> None:
    from jaxtremes import plot as plots
    from jaxtremes.univariate.lmoments.result import LMomentFit

    if isinstance(fits[-1], LMomentFit):
        plots.lmoment_ratios(fits[-1], ax)
    else:
        plots.qq(fits[0], ax=ax)
