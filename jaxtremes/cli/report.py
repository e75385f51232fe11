"""The subcommand `jaxtremes report`: one HTML page about a file, from reading it to showing it.

The options choose one of the public fitting functions, and `jaxtremes.reporting` writes the page
about its result.
"""

import shlex
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Context, Option

import jaxtremes
from jaxtremes.cli import groups, options
from jaxtremes.errors import recording_warnings

_DEFAULT_PAGE = Path("report.html")


class _ModelChoice(NamedTuple):
    """The model that the options select."""

    label: str
    """What an error message calls the model."""
    function: str
    """The name of its public fitting function."""
    allowed: str
    """The model options that go with it, separated by spaces."""


def report(
    context: Context,
    file: options.File,
    response: Annotated[
        list[str],
        Option("--response", "-r", help="The column to report on. Repeat it for a joint report."),
    ],
    output: Annotated[Path, Option("--output", "-o", help="The page to write.")] = _DEFAULT_PAGE,
    period: options.Periods = None,
    level: options.Level = 0.95,
    units: options.Units = "",
    title: Annotated[str | None, Option(help="The page's heading.")] = None,
    seed: options.Seed = 0,
    per_year: options.PerYear = None,
    time: options.Time = None,
    tail: options.Tail = "upper",
    covariate: Annotated[
        list[str] | None,
        Option(
            "--covariate",
            "-c",
            help="A covariate of the automatic model or of the sites; may be repeated.",
        ),
    ] = None,
    new: Annotated[
        Path | None, Option(help="Covariate rows, or ungauged places, to give levels for.")
    ] = None,
    threshold: options.Threshold = None,
    quantile: options.Quantile = None,
    decluster: options.Decluster = None,
    maxima: Annotated[bool, Option("--maxima", help="Fit a GEV to annual maxima.")] = False,
    location: options.Location = None,
    law: Annotated[
        str | None,
        Option(help="Fit this distribution to annual maxima by L-moments, as in return-level."),
    ] = None,
    family: options.Family = None,
    start_month: options.StartMonth = None,
    site: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="Pool the sites that this column names. With --bulletin17c, it is the number of "
            "one station of a USGS file.",
        ),
    ] = None,
    coordinate: Annotated[
        list[str] | None,
        Option("--coordinate", "-x", help="A column of coordinates, for --site; may be repeated."),
    ] = None,
    history: options.History = None,
    *,
    attribution: groups.AttributionOptions,
    bulletin: groups.BulletinOptions,
    reading: groups.ReadingOptions,
) -> None:
    """Write a report to hand in: one HTML page with design values, plots, warnings and method.

    The model is automatic, unless a threshold, --maxima, --law or --bulletin17c is given. Several
    columns get a joint model, and --site pools the sites of a long table.
    """
    from jaxtremes.cli.bulletin17c import (
        bulletin_keywords,
        check_bulletin_options,
        read_peak_inputs,
    )
    from jaxtremes.cli.conditions import check_attribution, read_attribution
    from jaxtremes.cli.fitting import (
        given,
        read_number,
        refuse_together,
        require_dates,
        require_maxima,
    )
    from jaxtremes.cli.inputs import read_inputs, refuse_shared_input
    from jaxtremes.cli.notes import as_options
    from jaxtremes.cli.output import check_destinations, emit_page
    from jaxtremes.reporting.document import compose
    from jaxtremes.reporting.request import ReportRequest
    from jaxtremes.reporting.source import opened
    from jaxtremes.tables.names import known_columns

    check_destinations(output, plot=None, inputs=[file, new, history])
    refuse_shared_input([file, new, history])
    check_bulletin_options(bulletin, history=history)
    check_attribution(attribution)
    model_options = given(
        per_year=per_year,
        time=time,
        tail=None if tail == "upper" else tail,
        threshold=threshold,
        quantile=quantile,
        decluster=read_number(decluster),
        maxima=maxima or None,
        location=location,
        law=law,
        start_month=start_month,
        family=family,
        bulletin17c=bulletin.bulletin17c or None,
        site=None if bulletin.bulletin17c else site,
        coordinate=coordinate or None,
        covariate=covariate or None,
    )
    with recording_warnings() as messages:
        with opened(file) as source:
            if bulletin.bulletin17c:
                data, (new_rows,), floods = read_peak_inputs(
                    source, [new], history, reading, site=site
                )
                model_options |= given(history=floods) | bulletin_keywords(bulletin)
            else:
                data, new_rows = read_inputs(source, [new], reading)
            file_facts = source.facts()
        columns = list(dict.fromkeys(known_columns(response, data.columns)))
        model = _choose_model(model_options, joint=len(columns) > 1)
        refuse_together(
            model.label, [name for name in model_options if name not in model.allowed.split()]
        )
        if model.function in ("fit_tail", "fit_pot") and per_year is None:
            require_dates(data, time, columns[0])
        if model.function in ("fit_maxima", "fit_lmoments", "fit_bulletin17c") and per_year is None:
            require_maxima(data, time, columns[0], has_formulas=location is not None)
        fit = _fit(model.function, data, columns, model_options, seed)
    request = ReportRequest(
        period or None, level, seed, units=units, data=data, time=time, new=new_rows
    )
    request = request._replace(attribution=read_attribution(attribution, data))
    # `main` has put the command's words in the context.
    command = shlex.join(["jaxtremes", *context.obj])
    warnings = [as_options(message) for message in messages]
    emit_page(compose(fit, request, title, warnings, file_facts, command), output)


def _choose_model(model_options: dict[str, Any], *, joint: bool) -> _ModelChoice:
    """The model that the given options select. `joint` says that there are several responses."""
    if joint:
        return _ModelChoice("A joint report", "fit_joint", "per_year time covariate")
    if "bulletin17c" in model_options:
        allowed = "bulletin17c history regional_skew low_outliers time start_month"
        return _ModelChoice("--bulletin17c", "fit_bulletin17c", allowed)
    if "site" in model_options:
        allowed = "site coordinate covariate time tail start_month threshold quantile decluster"
        return _ModelChoice("--site", "fit_sites", allowed)
    if "law" in model_options:
        return _ModelChoice("--law", "fit_lmoments", "law time tail start_month")
    if "maxima" in model_options:
        allowed = "maxima location family per_year time tail start_month"
        return _ModelChoice("--maxima", "fit_maxima", allowed)
    if "threshold" in model_options or "quantile" in model_options:
        allowed = "threshold quantile family decluster per_year time tail"
        return _ModelChoice("A threshold", "fit_pot", allowed)
    return _ModelChoice("The automatic model", "fit_tail", "covariate per_year time tail")


def _fit(
    function: str, data: Any, columns: list[str], model_options: dict[str, Any], seed: int
) -> Any:
    """Call the public fitting function of this name, with the `model_options` as keywords."""
    plural = {"covariate": "covariates", "coordinate": "coordinates"}
    keywords = {
        plural.get(name, name): value
        for name, value in model_options.items()
        if name not in ("maxima", "bulletin17c")
    }
    if function == "fit_joint":
        return jaxtremes.fit_joint(data, columns=columns, seed=seed, **keywords)
    if function == "fit_tail":
        # A report uses no covariates unless some are named.
        keywords = {"covariates": [], "seed": seed} | keywords
    return getattr(jaxtremes, function)(data, columns[0], **keywords)
