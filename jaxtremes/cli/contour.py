"""The subcommand `jaxtremes contour`: environmental contours of two to four columns.

It reads a file, calls `fit_contour`, and writes the vertices of each contour and of its band.
"""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from jaxtremes.cli import groups, options
from jaxtremes.errors import InputError, recording_warnings

_DEFAULT_PERIODS = [1.0, 20.0, 50.0]


def contour(
    context: Context,
    file: options.File,
    column: Annotated[
        list[str], Option("--column", "-c", help="A variable of the contour; give two to four.")
    ],
    period: Annotated[
        list[float] | None,
        Option(
            "--period",
            "-t",
            help="A return period in years; may be repeated.  [default: 1, 20, 50]",
        ),
    ] = None,
    bound: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=LOWER:UPPER",
            help="A column's physical limits, of which either may be empty; may be repeated.  "
            "[default: 0: for a column that is never negative]",
        ),
    ] = None,
    extremes: Annotated[
        bool,
        Option("--extremes", help="Give only the states where each column is highest and lowest."),
    ] = False,
    predictive: Annotated[
        bool,
        Option(
            "--predictive/--median",
            help="Allow for the fit's uncertainty in the contours, or take posterior medians.",
        ),
    ] = True,
    level: options.Level = 0.95,
    seed: options.Seed = 0,
    time: options.Time = None,
    per_year: options.PerYear = None,
    output: options.Output = None,
    plot: options.Plot = None,
    report: Annotated[Path | None, Option(help="Write a report here, as one HTML page.")] = None,
    units: options.Units = "",
    save: options.Save = None,
    summary: options.ShowSummary = False,
    *,
    signing: groups.SigningOptions,
    reading: groups.ReadingOptions,
) -> None:
    """Estimate environmental contours, such as those of wave height and period.

    FILE is a dated record. Storms cross any one tangent to the T-year contour once in T years on
    average. The table has the vertices of each contour, and of the two edges of its band.
    """
    import pandas as pd

    from jaxtremes import checks
    from jaxtremes import plot as plots
    from jaxtremes.cli.fitting import describe, given, refuse_without
    from jaxtremes.cli.inputs import read_inputs
    from jaxtremes.cli.notes import as_options, note, renaming
    from jaxtremes.cli.output import (
        check_destinations,
        emit_figure,
        emit_model,
        emit_page,
        emit_table,
    )
    from jaxtremes.multivariate.contour.fit import fit_contour
    from jaxtremes.reporting.document import compose
    from jaxtremes.reporting.request import ReportRequest
    from jaxtremes.reporting.source import opened

    checks.probability(level, "level")
    signed = given(**signing._asdict())
    if report is None:
        refuse_without("--report", signed)
    periods = sorted(set(period or _DEFAULT_PERIODS))
    bounds = dict(_read_bound(text) for text in bound or [])
    check_destinations(output, plot, [file], report, save)
    with recording_warnings() as messages, renaming(bounds="--bound", columns="--column"):
        with opened(file) as source:
            (data,) = read_inputs(source, [], reading)
            file_facts = source.facts()
        fit = fit_contour(
            data,
            column,
            bounds=bounds,
            time=time,
            per_year=per_year,
            predictive=predictive,
            seed=seed,
        )
    describe(fit, summary=summary)

    def vertices(years: float) -> pd.DataFrame:
        estimate = pd.concat({"estimate": fit.contour(years)}, names=["edge"])
        return pd.concat([estimate, fit.band(years, level)])

    tables = {x: fit.extremes(x, level) if extremes else vertices(x) for x in periods}
    subject = "The contours' furthest states" if extremes else "The contours' vertices"
    note(f"{subject}, with {100 * level:g}% bands")
    # The user's own column may be called "period", as a wave's often is.
    table = pd.concat(tables, names=["return_period"]).reset_index(allow_duplicates=True)
    emit_table(table, output)
    emit_model(fit, save)
    if plot is not None:
        emit_figure(plots.contours(fit, periods, level), plot)
    if report is not None:
        request = ReportRequest(periods, level, seed, units=units, data=data, time=time, **signed)
        # `main` has put the command's words in the context.
        command = shlex.join(["jaxtremes", *context.obj])
        warnings = [as_options(message) for message in messages]
        emit_page(compose(fit, request, None, warnings, file_facts, command), report)


def _read_bound(text: str) -> tuple[str, tuple[float | None, float | None]]:
    """A column's name and its limits, from text such as "tz=1:" or "humidity=0:100"."""
    name, _, limits = text.rpartition("=")
    try:
        lower, upper = (float(end) if end.strip() else None for end in limits.split(":"))
    except ValueError:
        name = ""
    if not name:
        raise InputError(
            f"--bound takes NAME=LOWER:UPPER, such as tz=1: or rh=0:100, not {text!r}."
        )
    return name, (lower, upper)
