"""`jaxtremes report`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

import jaxtremes
from jaxtremes.cli import groups, options
from jaxtremes.errors import InputError, listening


def report(
    context: Context,
    file: options.File,
    response: Annotated[
        list[str],
        Option("--response", "-r", help="The column to report on. Repeat it for a joint report."),
    ],
    output: Annotated[Path, Option("--output", "-o", help="The page to write.")] = Path(
        "report.html"
    ),
    period: options.Periods = None,
    level: options.Level = 0.95,
    units: Annotated[str, Option(help="Those of the data, for the labels.")] = "",
    title: Annotated[str | None, Option(help="The page's heading.")] = None,
    seed: options.Seed = 0,
    per_year: Annotated[
        float | None, Option(help="How many rows make a year.  [default: by the dates]")
    ] = None,
    time: options.Time = None,
    tail: options.Tail = "upper",
    covariate: Annotated[
        list[str] | None,
        Option("--covariate", "-c", help="Of the automatic model or of a site; may be repeated."),
    ] = None,
    new: Annotated[
        Path | None, Option(help="Covariate rows, or ungauged places, to give levels for.")
    ] = None,
    threshold: options.Threshold = None,
    quantile: options.Quantile = None,
    decluster: options.Decluster = None,
    maxima: Annotated[bool, Option("--maxima", help="Fit a GEV to annual maxima.")] = False,
    location: Annotated[
        str | None, Option(metavar="FORMULA", help="For the location of --maxima.")
    ] = None,
    law: Annotated[
        str | None, Option(help="Fit annual maxima by L-moments, as in return-level.")
    ] = None,
    family: options.Family = None,
    start_month: options.StartMonth = None,
    site: Annotated[
        str | None, Option(metavar="COLUMN", help="Pool the sites that this column names.")
    ] = None,
    coordinate: Annotated[
        list[str] | None, Option("--coordinate", "-x", help="Of a --site; may be repeated.")
    ] = None,
    *,
    reading: groups.Reading,
) -> None:
    """Write a report to hand in: one HTML page with design values, plots, warnings and method.

    The model is automatic, unless a threshold, --maxima or --law is given. Several columns get a
    joint model, and --site pools the sites of a long table.
    """
    from jaxtremes.cli.fitting import given, read_number, refuse, require_dates, require_maxima
    from jaxtremes.cli.inputs import read_inputs
    from jaxtremes.cli.notes import as_options
    from jaxtremes.cli.output import check_destinations, emit_page
    from jaxtremes.reporting.brief import Brief
    from jaxtremes.reporting.document import compose
    from jaxtremes.reporting.source import opened
    from jaxtremes.tables.names import known_columns

    check_destinations(output, None, [file, new])
    if str(file) == "-" == str(new):
        raise InputError("Only one of FILE and --new can be standard input.")
    chosen = given(per_year=per_year, time=time, tail=None if tail == "upper" else tail)
    chosen |= given(threshold=threshold, quantile=quantile, decluster=read_number(decluster))
    chosen |= given(maxima=maxima or None, location=location, law=law, start_month=start_month)
    chosen |= given(family=family)
    chosen |= given(site=site, coordinate=coordinate or None, covariate=covariate or None)
    with listening() as heard:
        with opened(file) as source:
            data, rows = read_inputs(source, [new], reading)
            facts = source.facts()
        columns = list(dict.fromkeys(known_columns(response, data.columns)))
        name, verb, taken = _model(len(columns) > 1, chosen)
        refuse(name, "excludes", {k: v for k, v in chosen.items() if k not in taken.split()})
        if verb in ("fit_tail", "fit_pot") and per_year is None:
            require_dates(data, time, columns[0])
        if verb in ("fit_maxima", "fit_lmoments") and per_year is None:
            require_maxima(data, time, columns[0], modelled=location is not None)
        fit = _fit(verb, data, columns, chosen, seed)
    brief = Brief(period or None, level, seed, units, data, time, rows)
    command = shlex.join(["jaxtremes", *context.obj])
    emit_page(compose(fit, brief, title, list(map(as_options, heard)), facts, command), output)


def _model(joint: bool, chosen: dict[str, Any]) -> tuple[str, str, str]:
    """What to call it in a message, its verb, and the options that it takes."""
    if joint:
        return "A joint report", "fit_joint", "per_year time covariate"
    if "site" in chosen:
        peaks = "threshold quantile decluster"
        return "--site", "fit_sites", f"site coordinate covariate time tail start_month {peaks}"
    if "law" in chosen:
        return "--law", "fit_lmoments", "law time tail start_month"
    if "maxima" in chosen:
        return "--maxima", "fit_maxima", "maxima location family per_year time tail start_month"
    if "threshold" in chosen or "quantile" in chosen:
        return "A threshold", "fit_pot", "threshold quantile family decluster per_year time tail"
    return "The automatic model", "fit_tail", "covariate per_year time tail"


def _fit(verb: str, data: Any, columns: list[str], chosen: dict[str, Any], seed: int) -> Any:
    plural = {"covariate": "covariates", "coordinate": "coordinates"}
    keywords = {plural.get(name, name): value for name, value in chosen.items() if name != "maxima"}
    if verb == "fit_joint":
        return jaxtremes.fit_joint(data, columns=columns, seed=seed, **keywords)
    if verb == "fit_tail":
        keywords = {"covariates": [], "seed": seed} | keywords
    return getattr(jaxtremes, verb)(data, columns[0], **keywords)
