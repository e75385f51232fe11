"""The subcommand `jaxtremes joint`: the probability or return period of a joint event.

It reads the event from options such as --above Y1=7, fits the joint model that --method names, and
writes the answer, or synthetic rows from the event.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Option

import jaxtremes
from jaxtremes.cli import groups, options
from jaxtremes.cli.joint_events import EventOptions, answer_event
from jaxtremes.errors import InputError

_FITTING_FUNCTIONS = {
    "auto": "fit_joint",
    "hrv": "fit_hidden_regular_variation",
    "conditional": "fit_conditional",
    "geometric": "fit_geometric",
    "mgp": "fit_mgp",
}


class StructureOptions(NamedTuple):
    """The dependence model of --method mgp, and any structure that it has."""

    model: Annotated[
        str | None,
        Option(
            help="For --method mgp: logistic, negative_logistic, husler_reiss, extremal_t or "
            "brown_resnick.  [default: logistic; brown_resnick with --places; husler_reiss with "
            "--graph]"
        ),
    ] = None
    places: Annotated[
        Path | None, Option(help="For --method mgp, a file of the columns' names and coordinates.")
    ] = None
    graph: Annotated[
        str | None,
        Option(
            help="For --method mgp, a file with the two names of an edge in each row; or tree or "
            "sparse, to learn a graph."
        ),
    ] = None
    anisotropy: Annotated[
        bool | None,
        Option("--anisotropy", help="With --places, let dependence reach further one way."),
    ] = None
    nugget: Annotated[
        bool | None,
        Option("--nugget", help="With --places, let sites differ however close they are."),
    ] = None
    risk: Annotated[
        str | None,
        Option(
            help="With --places or --graph, the likelihood: sum is exact and uncensored, and max "
            "is of censored pairs.  [default: max]"
        ),
    ] = None

    @property
    def graph_file(self) -> Path | None:
        """The file of edges, if --graph names one."""
        return None if self.graph in (None, "tree", "sparse") else Path(str(self.graph))

    @property
    def is_structured(self) -> bool:
        """Whether the model is of a network of sites."""
        return self.places is not None or self.graph is not None

    def keywords(self, places: Any, edges: Any) -> dict[str, Any]:
        """The arguments of `fit_mgp`, given the tables of --places and --graph, or None."""
        keywords = {name: value for name, value in self._asdict().items() if value is not None}
        if self.is_structured:
            keywords.setdefault("model", "brown_resnick" if self.graph is None else "husler_reiss")
        if keywords.pop("places", None):
            keywords["coordinates"] = places
        if edges is not None:
            keywords["graph"] = edges
        if self.risk == "sum":
            keywords["censor"] = None
        return keywords


def joint(
    file: options.File,
    asked: EventOptions,
    window: options.Window = "1",
    time: options.Time = None,
    per_year: options.PerYear = None,
    column: Annotated[
        list[str] | None,
        Option("--column", "-c", help="A column to model.  [default: those with a level]"),
    ] = None,
    method: Annotated[str, Option(help=f"One of {', '.join(_FITTING_FUNCTIONS)}.")] = "auto",
    covariate: Annotated[
        list[str] | None,
        Option(help="A column that the dependence may vary with, for --method auto."),
    ] = None,
    quantile: options.Quantile = None,
    margins: Annotated[
        str,
        Option(
            help="The model of each column: semiparametric, empirical, varying, or a known "
            "distribution such as gumbel."
        ),
    ] = "semiparametric",
    exchangeable: Annotated[
        bool, Option("--exchangeable", help="Assume the same dependence among all columns.")
    ] = False,
    level: options.Level = 0.95,
    size: options.Size = 200,
    block: Annotated[
        int | None, Option(help="Resample runs of this many rows.  [default: by the clusters]")
    ] = None,
    seed: Annotated[int, Option(help="The seed of the bootstrap and of sampled permutations.")] = 0,
    output: options.Output = None,
    plot: options.Plot = None,
    save: options.Save = None,
    summary: options.ShowSummary = False,
    *,
    structure: StructureOptions,
    reading: groups.ReadingOptions,
) -> None:
    """Estimate how often columns are above some levels, and below others, at once."""
    from jaxtremes import checks
    from jaxtremes.cli.fitting import given, refuse_without
    from jaxtremes.cli.inputs import read_inputs
    from jaxtremes.cli.notes import note, renaming
    from jaxtremes.cli.output import check_destinations, emit_model, emit_table
    from jaxtremes.multivariate.joint.inputs import without_row_numbers
    from jaxtremes.records.dating import date_columns, find_dating
    from jaxtremes.tables.names import known_column

    fitter = getattr(
        jaxtremes, _FITTING_FUNCTIONS[checks.choice(method, _FITTING_FUNCTIONS, "method")]
    )
    if method == "auto" and (exchangeable or quantile is not None):
        raise InputError(
            "The automatic model chooses --quantile and --exchangeable itself. Name a --method to "
            "set them."
        )
    if method != "auto" and covariate:
        raise InputError("--covariate is for --method auto.")
    if method != "mgp":
        refuse_without("--method mgp", given(**structure._asdict()))
    checks.probability(level, "level")
    other_files = [structure.places, structure.graph_file]
    check_destinations(output, plot, [file, *other_files], save)
    bounds = asked.bounds()

    data, places, edges = read_inputs(file, other_files, reading)
    table_spelling = functools.partial(known_column, columns=data.columns, where=str(file))
    column = [table_spelling(name) for name in column or []]
    covariate = [table_spelling(name) for name in covariate or []]
    bounds = [
        {table_spelling(name) if name else name: value for name, value in by_column.items()}
        for by_column in bounds
    ]
    named_columns = list(
        dict.fromkeys(name for by_column in bounds for name in by_column if name is not None)
    )
    has_bare_level = any(None in by_column for by_column in bounds)
    # A network is fitted whole, whichever of its sites the event names.
    if not column and (not named_columns or has_bare_level or structure.is_structured):
        # Every numeric column is modelled, apart from covariates, dates and row numbers.
        numeric_columns = (name for name, values in data.items() if values.dtype.kind in "iuf")
        dates = date_columns(data, find_dating(data, time))
        column = [name for name in numeric_columns if name not in [*covariate, *dates]]
        column = list(without_row_numbers(data[column]).columns)
    columns = list(dict.fromkeys([*column, *named_columns]))
    event = asked.keywords(bounds, columns)

    settings: dict[str, Any] = {
        "margins": margins,
        "columns": columns,
        "seed": seed,
        "time": time,
        "per_year": per_year,
        "window": window,
    }
    if exchangeable:
        settings["exchangeable"] = True
    if quantile is not None:
        settings["quantile"] = quantile
    if covariate:
        settings["covariates"] = covariate
    with renaming(coordinates="--places", model="--model", risk="--risk"):
        fit = fitter(data, **settings, **structure.keywords(places, edges))
    note(fit.summary() if summary else repr(fit))

    table = answer_event(fit, event, asked, level=level, size=size, block=block, seed=seed)
    emit_table(table, output)
    emit_model(fit, save)
    if plot is not None:
        rows = None if asked.sample is None else table
        _plot(plot, fit, event, rows=rows, level=level, seed=seed)


def _plot(
    path: Path, fit: Any, event: dict[str, Any], *, rows: Any, level: float, seed: int
) -> None:
    """Save one or two panels that show the `event`, as `answer_event` takes it.

    The first has the joint return periods of the first two columns, with any synthetic `rows`. The
    second has the probability that at least k columns exceed their levels, with intervals at the
    confidence `level`. An event with no level to exceed gets only the first, and otherwise a record
    whose rows cannot be counted in years gets only the second.
    """
    from jaxtremes.cli.output import emit_plot
    from jaxtremes.plot.joint_events import at_least as plot_at_least
    from jaxtremes.plot.joint_events import joint_return_periods

    painters: list[Callable[[Any], object]] = []
    bounds = {key: value for key, value in event.items() if key != "at_least"}
    has_exceedances = bool(event["above"] or event["periods"])
    if fit.data.timing.per_year is not None or not has_exceedances:
        either = event["at_least"] == 1
        painters.append(lambda ax: joint_return_periods(fit, either=either, events=rows, ax=ax))
    if has_exceedances:
        painters.append(lambda ax: plot_at_least(fit, **bounds, level=level, seed=seed, ax=ax))
    emit_plot(path, *painters)
