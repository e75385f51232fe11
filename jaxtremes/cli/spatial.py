"""The subcommand `jaxtremes spatial`: extremes over a network of gauges, or at other places.

It calls `fit_spatial`, and answers one question: about a joint event, the return levels of a total
or a loss, an event set, or else each place's own return levels.
"""

import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Context, Option

import jaxtremes
from jaxtremes.cli import groups, options
from jaxtremes.cli.joint_events import EventOptions, answer_event, read_levels
from jaxtremes.cli.notes import as_options, note, renaming
from jaxtremes.errors import InputError, import_optional, recording_warnings

# The number of events that --plot maps.
_MAPS = 6
# The options that the library's errors should name, where `as_options` would name others.
_ARGUMENTS = {
    "coordinates": "--places",
    "places": "--at",
    "columns": "--column",
    "model": "--model",
    "years": "--event-set",
    "given": "the given values",
    "fit_joint": "jaxtremes joint",
}


class TotalOptions(NamedTuple):
    """The return levels of a sum over the places."""

    total: Annotated[
        list[float] | None,
        Option(
            metavar="YEARS",
            help="Give the return level of the sum over the places, for this period; may be "
            "repeated.",
        ),
    ] = None
    weight: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="For --total, multiply each place by this column of the places, or by a number.",
        ),
    ] = None
    excess: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="For --total, count only what is above this column of the places, or a number.",
        ),
    ] = None

    def function(self, places: Any) -> Callable[[Any], Any]:
        """The sum as a function of a table of events, at the places of this table."""
        from jaxtremes.cli.places import numbers_by_place

        weights = numbers_by_place(places, self.weight or "1", "--weight")
        if self.excess is None:
            return lambda events: events @ weights
        floors = numbers_by_place(places, self.excess, "--excess")
        return lambda events: (events - floors).clip(lower=0) @ weights


class EventSetOptions(NamedTuple):
    """A set of synthetic events."""

    event_set: Annotated[
        int | None,
        Option(
            metavar="YEARS",
            help="Write this many years of synthetic events: as CSV, or as Parquet if --output "
            "ends in .parquet.",
        ),
    ] = None
    min_period: Annotated[
        float | None,
        Option(
            help="For --event-set, how rare an event must be at its rarest place, in years.  "
            "[default: 1, or more in a large network]"
        ),
    ] = None
    given_value: Annotated[
        list[str] | None,
        Option(
            metavar="PLACE=VALUE",
            help="Make --event-set that many fields with this value; may be repeated.",
        ),
    ] = None


def spatial(
    context: Context,
    file: options.File,
    places: Annotated[
        Path, Option(help="A file of the sites' names, with their lon and lat, or x and y.")
    ],
    at: Annotated[
        Path | None, Option(help="A file of other places, gauged or not, to answer for instead.")
    ] = None,
    *,
    totals: TotalOptions,
    simulation: EventSetOptions,
    asked: EventOptions,
    column: Annotated[
        list[str] | None, Option("--column", "-c", help="A site to model.  [default: all]")
    ] = None,
    model: Annotated[
        str | None,
        Option(help="Use one process alone: conditional or brown_resnick.  [default: by score]"),
    ] = None,
    margins: Annotated[
        str, Option(help="The model of each site: pooled, semiparametric, or as for `joint`.")
    ] = "pooled",
    quantile: options.Quantile = None,
    window: options.Window = "1",
    time: options.Time = None,
    per_year: options.PerYear = None,
    level: options.Level = 0.95,
    size: options.Size = 100,
    seed: options.Seed = 0,
    output: options.Output = None,
    plot: options.Plot = None,
    report: Annotated[Path | None, Option(help="Write a report here, as one HTML page.")] = None,
    units: options.Units = "",
    save: options.Save = None,
    summary: options.ShowSummary = False,
    signing: groups.SigningOptions,
    reading: groups.ReadingOptions,
) -> None:
    """Model many gauges together: joint events, the return levels of totals, and event sets.

    FILE has a column for each site, and may have gaps. With no question, it gives each place's own
    return levels. --plot maps synthetic rows from a joint event, or the largest events of the first
    chunk of an --event-set, or else the largest observed storms.
    """
    from jaxtremes import checks
    from jaxtremes import plot as plots
    from jaxtremes.cli.fitting import given, refuse_without
    from jaxtremes.cli.inputs import read_inputs
    from jaxtremes.cli.output import (
        check_destinations,
        emit_answers,
        emit_figure,
        emit_model,
        emit_page,
        emit_table,
    )
    from jaxtremes.cli.places import gauge_table, other_table
    from jaxtremes.reporting.document import compose
    from jaxtremes.reporting.request import ReportRequest
    from jaxtremes.reporting.source import opened
    from jaxtremes.tables.names import known_column

    _check_options(asked, totals, simulation, level, output)
    signed = given(**signing._asdict())
    if report is None:
        refuse_without("--report", signed)
    check_destinations(output, plot, [file, places, at], report, save)
    bounds = asked.bounds() if asked.is_asked else []
    with recording_warnings() as messages, renaming(**_ARGUMENTS):
        with opened(file) as source:
            data, gauges, others = read_inputs(source, [places, at], reading)
            file_facts = source.facts()
        gauges = gauge_table(gauges, places, data.columns)
        others = None if at is None else other_table(others, at, gauges)
        columns = [known_column(name, data.columns, str(file)) for name in column or []]
        used = gauges[gauges.index.isin(columns or data.columns)]
        if len(used) < len(gauges) and not columns:
            unused = checks.listing(gauges.index.difference(used.index))
            note(f"These sites of {places} have no column in {file}, and are left out: {unused}.")
        # A mistake in the weights should not have to wait for the fit.
        function = totals.function(used if others is None else others)
        settings: dict[str, Any] = {"time": time, "per_year": per_year, "window": window}
        settings |= {"margins": margins, "model": model, "quantile": quantile, "seed": seed}
        fit = jaxtremes.fit_spatial(data, gauges, columns=columns or None, **settings)
        fit = fit if others is None else fit.at(others)
    note(fit.summary() if summary else repr(fit))
    emit_model(fit, save)

    mapped = None
    with renaming(**_ARGUMENTS):
        if asked.is_asked:
            event = asked.keywords(bounds, list(fit.columns))
            table = answer_event(fit, event, asked, level=level, size=size, seed=seed)
            emit_table(table, output)
            if plot is not None:
                event.pop("given", None)
                mapped = table if asked.sample else fit.sample(_MAPS, **event, seed=seed)
        elif totals.total:
            answers = fit.return_level(function, totals.total, level, size=size, seed=seed)
            heading = f"Return levels of the sum over the places, with {100 * level:g}% intervals"
            emit_answers(heading, answers, rows=None, path=output)
        elif simulation.event_set is not None:
            mapped = _emit_events(fit, simulation, seed, output)
        else:
            _emit_own_levels(fit, output)
    if plot is not None:
        quantity = "value" if fit.data.timing.per_year is None else "return_period"
        emit_figure(plots.events(fit, mapped, _MAPS, quantity), plot)
    if report is not None:
        request = ReportRequest(None, level, seed, units=units, data=data, time=time, **signed)
        # `main` has put the command's words in the context.
        command = shlex.join(["jaxtremes", *context.obj])
        warnings = [as_options(message) for message in messages]
        emit_page(compose(fit, request, None, warnings, file_facts, command), report)


def _check_options(
    asked: EventOptions,
    totals: TotalOptions,
    simulation: EventSetOptions,
    level: float,
    output: Path | None,
) -> None:
    """Refuse options that do not go together, before any file is read."""
    from jaxtremes import checks
    from jaxtremes.cli.fitting import given, refuse_together, refuse_without
    from jaxtremes.cli.output import is_parquet_name

    checks.probability(level, "level")
    if [asked.is_asked, bool(totals.total), simulation.event_set is not None].count(True) > 1:
        raise InputError(
            "Choose one of --total, --event-set and a joint event. To ask more of one fit, give "
            "--save, and load the model in Python."
        )
    if not totals.total:
        refuse_without("--total", given(weight=totals.weight, excess=totals.excess))
    for period in totals.total or []:
        checks.positive(period, "--total")
    if simulation.event_set is None:
        refuse_without("--event-set", given(**simulation._asdict()))
    else:
        checks.whole_number(simulation.event_set, "--event-set")
    if simulation.given_value:
        refuse_together("--given-value", given(min_period=simulation.min_period))
        if None in read_levels(simulation.given_value, "--given-value"):
            raise InputError("--given-value takes a place's name too, as in Passau=3100.")
    if is_parquet_name(output):
        if simulation.event_set is None:
            raise InputError("Only an --event-set is written as Parquet. Name a CSV file.")
        import_optional("pyarrow.parquet", "arrow")


def _emit_events(fit: Any, simulation: EventSetOptions, seed: int, output: Path | None) -> Any:
    """Write an event set a chunk at a time, and return its first chunk."""
    import itertools

    from jaxtremes.cli.output import emit_chunks

    years = simulation.event_set
    if simulation.given_value:
        values = read_levels(simulation.given_value, "--given-value")
        chunks = iter([fit.event_set(years, given=values, seed=seed)])
    else:
        chunks = fit.event_chunks(years, min_period=simulation.min_period, seed=seed)
    first = next(chunks)
    if first.index.name in first.columns:
        raise InputError(f"The events have a column {first.index.name!r}. Rename that place.")
    if simulation.given_value:
        note(f"{years:,} fields with the given values")
    else:
        note(
            f"{years:,} years of events, at {first.attrs['rate']:.4g} a year. Each is above the "
            f"{first.attrs['min_period']:.3g}-year level at some place."
        )
    emit_chunks((chunk.reset_index() for chunk in itertools.chain([first], chunks)), output)
    return first


def _emit_own_levels(fit: Any, output: Path | None) -> None:
    """Write each place's own return levels, with a column for each period."""
    import pandas as pd

    from jaxtremes.cli.output import emit_table
    from jaxtremes.cli.questions import DEFAULT_PERIODS

    levels = {f"{period:g} years": fit.marginal_levels(period) for period in DEFAULT_PERIODS}
    note("Each place's own return levels")
    emit_table(pd.DataFrame(levels).rename_axis("place").reset_index(), output)
