"""`jaxtremes durations`."""

from typing import Annotated, Any

from typer import Option

from jaxtremes.cli import groups, options

_PERIODS = [2.0, 10.0, 100.0]


def durations(
    file: options.File,
    response: Annotated[
        str | None, Option("--response", "-r", help="The column of a dated record.")
    ] = None,
    duration: Annotated[
        list[str] | None,
        Option("--duration", "-d", help="To fit, as 30min, 6h or 7D; may be repeated."),
    ] = None,
    at: Annotated[
        list[str] | None, Option(help="A duration to answer for.  [default: those fitted]")
    ] = None,
    period: Annotated[
        list[float] | None,
        Option("--period", "-t", help="In years; may be repeated.  [default: 2, 10, 100]"),
    ] = None,
    value: options.Values = None,
    depths: Annotated[
        bool, Option("--depths", help="The values are totals: divide them by their hours.")
    ] = False,
    tail: options.Tail = "upper",
    level: options.Level = 0.95,
    draws: options.Draws = None,
    seed: options.Seed = 0,
    start_month: options.StartMonth = None,
    min_coverage: options.MinCoverage = None,
    timezone: options.Timezone = None,
    time: options.Time = None,
    output: options.Output = None,
    plot: options.Plot = None,
    save: options.Save = None,
    summary: options.ShowSummary = False,
    by: options.By = None,
    *,
    reading: groups.Reading,
) -> None:
    """Estimate intensity-duration-frequency curves, or with --tail lower, low flows.

    FILE has a column of annual maximum intensities for each duration, named as 5min or 1h. Or it
    is a dated record, of which moving means are taken.
    """
    from jaxtremes import checks
    from jaxtremes import plot as plots
    from jaxtremes.cli.fitting import describe, given, refuse
    from jaxtremes.cli.inputs import read_inputs
    from jaxtremes.cli.output import check_destinations, emit_answers, emit_model, emit_plot
    from jaxtremes.univariate.durations.fit import fit_durations

    checks.probability(level, "level")
    if value:
        refuse("--value", "excludes", given(period=period))
    if by:
        refuse("--by", "excludes", given(plot=plot))
    check_destinations(output, plot, [file], save)
    (data,) = read_inputs(file, [], reading)
    years = given(time=time, start_month=start_month, min_coverage=min_coverage, timezone=timezone)
    fit: Any = fit_durations(data, response, duration, tail=tail, depths=depths, by=by, **years)
    describe(fit, summary)

    manner, periods = given(level=level, size=draws, seed=seed), period or _PERIODS
    answer = fit.return_period if value else fit.return_level
    heading = (
        f"Return {'periods' if value else 'levels'}, with {100 * level:g}% bootstrap intervals"
    )
    emit_answers(heading, answer(value or periods, durations=at, **manner), None, output)
    emit_model(fit, save)
    if plot is not None and len(fit.hours) == 1:
        tail_fit = fit.at(fit.maxima.columns[0])
        emit_plot(plot, lambda ax: plots.return_levels(tail_fit, ax=ax, **manner))
    elif plot is not None:
        emit_plot(plot, lambda ax: plots.durations(fit, periods, ax=ax, **manner))
