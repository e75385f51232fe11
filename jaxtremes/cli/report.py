"""The subcommand `jaxtremes report`: one HTML page about a file, from reading it to showing it.

The options choose a fit, as those of `return-level` do, and `jaxtremes.reporting` writes the page
about it.
"""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Context, Option

import jaxtremes
from jaxtremes.cli import groups, options
from jaxtremes.errors import InputError, recording_warnings

if TYPE_CHECKING:
    from jaxtremes.cli.tails import FitOptions

_DEFAULT_PAGE = Path("report.html")
# The options of one variable's fit that a joint model, and pooled sites, take too.
_JOINT_OPTIONS = ["per_year", "time", "covariate"]
_SITES_OPTIONS = [
    "covariate",
    "time",
    "tail",
    "start_month",
    "min_coverage",
    "timezone",
    "threshold",
    "threshold_column",
    "quantile",
    "decluster",
    "family",
]
_LEAVE_COVARIATES_OPEN = {*groups.RecordOptions._fields, "independent", "cyclic"}


class SitesOptions(NamedTuple):
    """How the sites of a long table are pooled."""

    coordinate: Annotated[
        list[str] | None,
        Option("--coordinate", "-x", help="A column of coordinates, for --site; may be repeated."),
    ] = None
    likeness: Annotated[
        list[str] | None, Option(help="Pool sites that are alike in this column; may be repeated.")
    ] = None
    natural_zero: Annotated[
        bool | None,
        Option(help="Whether the sites' values have a natural zero.  [default: by the data]"),
    ] = None
    trend: Annotated[bool | None, Option("--trend", help="Fit a trend that all sites share.")] = (
        None
    )


class JointOptions(NamedTuple):
    """How several columns are modelled together."""

    margins: Annotated[
        str | None,
        Option(help="The model of each column, as in joint.  [default: semiparametric]"),
    ] = None
    window: Annotated[
        str | None,
        Option(help="Peaks within this many rows, or a time such as 3D, count as simultaneous."),
    ] = None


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
    new: Annotated[
        Path | None,
        Option(
            help="Covariate rows, or ungauged places, to give levels for. The first row of "
            "covariates is the report's climate."
        ),
    ] = None,
    site: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="Pool the sites that this column names. With --bulletin17c, it is the number of "
            "one station of a USGS file.",
        ),
    ] = None,
    *,
    signing: groups.SigningOptions,
    record: groups.RecordOptions,
    automatic: groups.AutomaticOptions,
    model: groups.ModelOptions,
    clusters: groups.ClusterOptions,
    peaks: groups.PeakOptions,
    annual: groups.MaximaOptions,
    attribution: groups.AttributionOptions,
    bulletin: groups.BulletinOptions,
    pooling: SitesOptions,
    joint: JointOptions,
    reading: groups.ReadingOptions,
) -> None:
    """Write a report to hand in: one HTML page with design values, plots, warnings and method.

    The fit takes the options of return-level, but the automatic model has no covariates unless
    --covariate, --new or --factual gives some. Several columns get a joint model, and --site pools
    the sites of a long table.
    """
    from jaxtremes.cli.bulletin17c import check_bulletin_options, read_peak_inputs
    from jaxtremes.cli.conditions import check_attribution, factual_row, read_attribution
    from jaxtremes.cli.fitting import given, refuse_without
    from jaxtremes.cli.inputs import read_inputs, refuse_shared_input
    from jaxtremes.cli.notes import as_options
    from jaxtremes.cli.output import check_destinations, emit_page
    from jaxtremes.cli.tails import FitOptions
    from jaxtremes.reporting.document import compose
    from jaxtremes.reporting.request import ReportRequest
    from jaxtremes.reporting.source import opened
    from jaxtremes.tables.names import known_columns

    check_destinations(output, plot=None, inputs=[file, new, annual.history])
    refuse_shared_input([file, new, annual.history])
    check_bulletin_options(bulletin)
    check_attribution(attribution)
    fit_options = FitOptions(record, automatic, model, clusters, peaks, annual, bulletin)
    # With --bulletin17c, --site chooses a station of the file and pools nothing.
    site_column = None if bulletin.bulletin17c else site
    pooling_options = given(site=site_column, **pooling._asdict())
    if site_column is None:
        refuse_without("--site", pooling_options)
    with recording_warnings() as messages:
        with opened(file) as source:
            if bulletin.bulletin17c:
                data, (new_rows,), history = read_peak_inputs(
                    source, [new], annual.history, reading, site=site, by=record.by
                )
            else:
                data, new_rows, history = read_inputs(source, [new, annual.history], reading)
            file_facts = source.facts()
        columns = list(dict.fromkeys(known_columns(response, data.columns)))
        study = read_attribution(attribution, data)
        if len(columns) == 1:
            refuse_without("A second --response", given(**joint._asdict()))
        if len(columns) > 1:
            fit = _fit_joint(data, columns, fit_options.given() | pooling_options, joint, seed)
        elif site_column is not None:
            fit = _fit_sites(data, columns[0], fit_options.given(), pooling_options)
        else:
            covariate_rows = factual_row(study) if new_rows is None else new_rows
            fit = _fit_tail(data, columns[0], fit_options, history, covariate_rows, seed)
    request = ReportRequest(
        period or None, level, seed, units=units, data=data, time=record.time, new=new_rows
    )
    request = request._replace(attribution=study, **given(**signing._asdict()))
    # `main` has put the command's words in the context.
    command = shlex.join(["jaxtremes", *context.obj])
    warnings = [as_options(message) for message in messages]
    emit_page(compose(fit, request, title, warnings, file_facts, command), output)


def _fit_tail(
    data: Any, response: str, fit_options: "FitOptions", history: Any, new_rows: Any, seed: int
) -> Any:
    """Fit the one model of one variable that the options describe."""
    from jaxtremes.cli.tails import fit_tails

    if fit_options.annual.fit_count + int(fit_options.bulletin.bulletin17c) > 1:
        raise InputError(
            "A report is on one fit, and sets others beside it by itself. Give only one of "
            "--maxima, --law and --bulletin17c."
        )
    # The automatic model would take every other column for a covariate. Any option but these
    # either names the covariates, or replaces that model.
    if new_rows is None and fit_options.given().keys() <= _LEAVE_COVARIATES_OPEN:
        fit_options = fit_options._replace(
            automatic=fit_options.automatic._replace(no_covariates=True)
        )
    (fit,) = fit_tails(
        data, response, fit_options, history=history, covariate_rows=new_rows, seed=seed
    )
    return fit


def _fit_joint(
    data: Any, columns: list[str], given_options: dict[str, Any], joint: JointOptions, seed: int
) -> Any:
    """Fit the joint model. `given_options` are those of other models that the user gave."""
    from jaxtremes.cli.fitting import given, refuse_together

    refuse_together(
        "A joint report", [name for name in given_options if name not in _JOINT_OPTIONS]
    )
    keywords = _as_keywords(given_options | given(**joint._asdict()))
    return jaxtremes.fit_joint(data, columns=columns, seed=seed, **keywords)


def _fit_sites(
    data: Any, response: str, given_options: dict[str, Any], pooling_options: dict[str, Any]
) -> Any:
    """Fit the pooled sites. `given_options` are those of one variable's fit that the user gave."""
    from jaxtremes.cli.fitting import read_number, refuse_together

    refuse_together("--site", [name for name in given_options if name not in _SITES_OPTIONS])
    if "threshold_column" in given_options:
        refuse_together("--threshold-column", given_options.keys() & {"threshold"})
    keywords = _as_keywords(given_options | pooling_options)
    keywords["decluster"] = read_number(keywords.get("decluster"))
    return jaxtremes.fit_sites(data, response, **keywords)


def _as_keywords(given_options: dict[str, Any]) -> dict[str, Any]:
    """The options under the names that the fitting functions have for them."""
    names = {
        "covariate": "covariates",
        "coordinate": "coordinates",
        "threshold_column": "threshold",
    }
    return {names.get(name, name): value for name, value in given_options.items()}
