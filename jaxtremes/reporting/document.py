"""`report`, and the sections that every report has.

`report` reads any data file and records the call. `compose`, which the command line also calls,
gets the contents for the kind of result, and adds the warnings, the method, the summary, how to
repeat the report, and the sources.
"""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError, attempt, quietly, recording_warnings
from jaxtremes.io.tables import read_table
from jaxtremes.io.writing import same_file, write_text
from jaxtremes.multivariate.contour.result import ContourFit
from jaxtremes.multivariate.joint.event import Event
from jaxtremes.multivariate.joint.result import JointResult
from jaxtremes.multivariate.mgp.structured.result import StructuredFit
from jaxtremes.multivariate.spatial.result import SpatialFit
from jaxtremes.origin import origin_of
from jaxtremes.pages import methods
from jaxtremes.pages.blocks import Block, Chapter, Facts, Paragraph, Section, narrowed
from jaxtremes.pages.rendering import page
from jaxtremes.reporting.attribution import with_attribution
from jaxtremes.reporting.contours import contour_contents
from jaxtremes.reporting.joint import joint_contents
from jaxtremes.reporting.many import durations_contents, sites_contents, stations_contents
from jaxtremes.reporting.networks import structured_contents
from jaxtremes.reporting.request import DESIGN_LIFE, Contents, ReportRequest
from jaxtremes.reporting.script import Script, Variable
from jaxtremes.reporting.source import opened
from jaxtremes.reporting.spatial import spatial_contents
from jaxtremes.reporting.tail import tail_contents
from jaxtremes.startup import VERSION
from jaxtremes.tables.inputs import as_table
from jaxtremes.univariate.durations.result import DurationsFit
from jaxtremes.univariate.sites.result import SitesFit
from jaxtremes.univariate.stations.result import StationFits
from jaxtremes.univariate.tails.result import TailResult

_Kind = tuple[Callable[[Any, ReportRequest], Contents], str | None]

# For each class of result, the function that makes its contents, and which of the arguments `new`
# and `event` it takes. A subclass must come before its base.
_KINDS: dict[type, _Kind] = {
    TailResult: (tail_contents, "new"),
    SitesFit: (sites_contents, "new"),
    StationFits: (stations_contents, "new"),
    DurationsFit: (durations_contents, None),
    ContourFit: (contour_contents, None),
    SpatialFit: (spatial_contents, "event"),
    StructuredFit: (structured_contents, "event"),
    JointResult: (joint_contents, "event"),
}
# A line to write on.
_BLANK = "_" * 32
_WARNINGS_NOT_KEPT = (
    "This model was loaded from a file, or derived from another. It keeps the findings of its own "
    "checks, but not the other warnings that came when it was fitted."
)


def report(
    fit: Any,
    path: str | os.PathLike[str],
    *,
    data: Any = None,
    file: str | os.PathLike[str] | None = None,
    periods: float | Sequence[float] | None = None,
    level: float = 0.95,
    new: Any = None,
    event: Event | None = None,
    attribution: dict[str, Any] | None = None,
    units: str = "",
    title: str | None = None,
    seed: int = 0,
    life: float = DESIGN_LIFE,
    project: str = "",
    author: str = "",
    notes: str = "",
) -> None:
    """Write a report on a fit: one HTML page that needs no network, and prints well.

    It has the design values, the record, the diagnostics, other thresholds and methods, the
    warnings, the method with its sources, the code that repeats it, and the data that were used.
    Whatever that code needs and cannot hold is written beside the page: for "report.html", a large
    table that is not that of `file` as "report.data.csv", or else the fit as "report.fit.jxm".
    The page lists those files. If a name is taken by a file that the old page at `path` did not
    write, the new file gets a number, as in "report.data-2.csv".

    Args:
        fit: A fitted tail, joint or spatial model, or the result of `fit_sites` or `fit_durations`.
        path: Where to write the page.
        data: For one variable, contours or a spatial model, the table that was fitted, which gives
            the record its dates. For the first two it is read from `file` by default. Without
            either, the fit's own rows stand in.
        file: The file that the data came from, whose checksum the page gives.
        periods: Return periods, in years. By default they run from 10 to 200; for a joint model
            they are those of the columns' own levels, 10 and 100.
        level: The confidence level of the intervals.
        new: Rows of covariates, or ungauged places, to give design values for. The first row of
            covariates is the climate of the headline, the plot and the comparison.
        event: For a joint model, an `Event` of your own, whose return period or probability is
            added.
        attribution: The arguments "event", "factual", "counterfactual" and any "relative" of the
            fit's `attribute`, for a section on them. "synthesis" adds a result of `synthesise`.
        units: The units of the data, for the labels.
        title: The page's heading.
        seed: It fixes the random draws.
        life: The design life in years, over which the chance of an exceedance is given.
        project: The project's name, for the head of the page.
        author: Who prepared the report. The page then has lines for signatures.
        notes: Your own remarks, as plain text. An empty line starts a new paragraph.

    Examples:
        >>> import numpy as np
        >>> import jaxtremes as jx
        >>> peaks = {"flow": np.random.default_rng(3).gumbel(400, 120, 40)}
        >>> jx.report(jx.fit_lmoments(peaks, "flow"), "report.html", units="m³/s")
    """
    # Refuse a result that has no report, before any file is read.
    _kind_of(checks.concrete(fit, "fit"))
    output_path = checks.path(path)
    # The call that made the fit, with its warnings. A loaded or derived fit has none.
    origin = origin_of(fit)
    # The call as the page will quote it. Paths are cut to their names, to give away no folder.
    arguments = {
        "path": output_path.name,
        "data": None if data is None else Variable("data"),
        "file": Path(file).name if file else file,
        "periods": periods,
        "level": level,
        "new": new,
        "event": event,
        "attribution": attribution,
        "units": units or None,
        "title": title,
        "seed": seed,
        "life": None if life == DESIGN_LIFE else life,
        "project": project or None,
        "author": author or None,
        "notes": notes or None,
    }
    if isinstance(data, str | os.PathLike):
        raise InputError("`data` is a table. Give a file's path as `file`.")
    facts, file_table = [], None
    with recording_warnings() as reading_warnings:
        if file is not None:
            if output_path.exists() and same_file(output_path, checks.path(file)):
                raise InputError(f"Writing {path} would overwrite the data.")
            with opened(file) as source:
                if data is None and isinstance(fit, TailResult | ContourFit):
                    data = file_table = read_table(source)  # type: ignore[arg-type]
                else:
                    # This table only tells whether the printed code can read the data from it.
                    with quietly():
                        file_table = attempt(read_table, source)
                facts = source.facts()
    table = None if data is None else as_table(data)
    request = ReportRequest(
        periods=periods,  # type: ignore[arg-type]
        level=level,
        seed=seed,
        units=str(units),
        data=table,
        time=origin.time if origin else None,
        new=new,
        event=event,
        attribution=attribution,
        life=life,
        project=str(project or ""),
        author=str(author or ""),
        notes=str(notes or ""),
    )
    fit_warnings = origin.warnings if origin else [_WARNINGS_NOT_KEPT]
    warnings = [*reading_warnings, *fit_warnings]
    script = Script(output_path, file)

    def repeat() -> list[Block]:
        return _python_code(script, fit, data, file_table, arguments)

    write_text(compose(fit, request, title, warnings, facts, command=repeat), path)


def _python_code(
    script: Script, fit: Any, data: Any, file_table: pd.DataFrame | None, arguments: dict[str, Any]
) -> list[Block]:
    """Write the files that the code of a report needs, and return the blocks that show the code.

    `arguments` are the keywords of the call of `report`, with None for one that is not to be shown.
    """
    table = data if data is None or isinstance(data, pd.DataFrame) else as_table(data)
    if file_table is not None and (table is None or table.equals(file_table)):
        table = file_table
        script.read_file()
    elif table is not None:
        script.define("data", table)
    script.define_fit(fit, table)
    given_arguments = {name: value for name, value in arguments.items() if value is not None}
    script.call("report", "fit", given_arguments)
    written = script.write_files()
    blocks: list[Block] = [Facts(written)] if written else []
    if script.needs:
        blocks.append(Paragraph(script.needs))
    return [*blocks, Paragraph(script.code, "code")]


def compose(
    fit: Any,
    request: ReportRequest,
    title: str | None,
    warnings: Sequence[str],
    facts: Sequence[tuple[str, str]],
    command: str | Callable[[], list[Block]],
) -> str:
    """Check the report's options, and return the whole page as HTML.

    `warnings` are those that were given before the report began, as in reading and fitting. `facts`
    are (label, text) pairs about the data file. `command` is the shell command that repeats the
    report, or a function that gives the blocks of its code once the request has proved sound.
    """
    import matplotlib

    make_contents, accepted_argument = _kind_of(fit)
    for name in {"new", "event"} - {accepted_argument}:
        if getattr(request, name) is not None:
            raise InputError(f"A report on a {type(fit).__name__} takes no `{name}`.")
    if request.event is not None and not isinstance(request.event, Event):
        raise InputError("`event` must be a `jx.Event`, such as jx.Event(above={'Aire': 7}).")
    checks.rng(request.seed)  # Called only to check the seed.
    request = request._replace(level=checks.probability(request.level, "level"))
    request = request._replace(life=checks.positive(request.life, "life"))
    if request.periods is not None:
        listed = checks.several(request.periods, "periods")
        request = request._replace(periods=[checks.positive(each, "periods") for each in listed])
    # With LaTeX turned on, a column's name in a plot's label would be run as code.
    with recording_warnings() as report_warnings, matplotlib.rc_context({"text.usetex": False}):
        contents = make_contents(fit, request)
        if request.attribution is not None:
            contents = with_attribution(contents, fit, request, request.attribution)
    # One warning may hold several findings, a line each. Every line is listed once.
    text = "\n".join([*warnings, *report_warnings])
    text += "".join(f"\n{each}" for each in contents.findings if each not in text)
    lines = list(dict.fromkeys(filter(None, text.splitlines())))

    design_values = [*contents.design_values]
    if lines:
        alert = "There is a warning." if len(lines) == 1 else f"There are {len(lines)} warnings."
        design_values.append(Paragraph(f"{alert} Read on before you use these values.", "warning"))
    warning_blocks: list[Block] = [Paragraph(line, "warning") for line in lines]
    versions = f"jaxtremes {VERSION}, JAX {jax.__version__}"
    provenance = Facts([*facts, ("Software", versions), ("Seed", str(request.seed))])
    code = [Paragraph(command, "code")] if isinstance(command, str) else command()
    sections = [
        Section("design-values", "Design values", design_values),
        *contents.sections,
        Section("warnings", "Warnings", warning_blocks or [Paragraph("There were none.")]),
        Section("method", "Method", methods.method_blocks(contents.methods)),
        Section("model", "The fitted model", fit.summary().blocks()),
        Section("repeat", "How to repeat it", [provenance, *code]),
        Section("sources", "Sources", [methods.sources(contents.methods)]),
    ]
    if contents.appendix:
        sections.append(Section("data", "Appendix: the data used and left out", contents.appendix))
    sections = [each._replace(blocks=narrowed(each.blocks)) for each in sections]
    heading = contents.title if title is None else str(title)
    return page(heading, _title_block(request), parts=[Chapter(title="", sections=sections)])


def _title_block(request: ReportRequest) -> list[Block]:
    """Make what stands under the heading: the project, the author, lines to sign, and the notes."""
    pairs = [("Project", request.project)] if request.project else []
    if request.author:
        to_sign = f"Signed {_BLANK} Date {_BLANK[:14]}"
        pairs += [("Prepared by", request.author), ("", to_sign)]
        pairs += [("Checked by", _BLANK), ("", to_sign)]
    blocks: list[Block] = [Facts(pairs)] if pairs else []
    paragraphs = [text.strip() for text in request.notes.split("\n\n")]
    return blocks + [Paragraph(text, "lines") for text in paragraphs if text]


def _kind_of(fit: Any) -> _Kind:
    """Return the entry of `_KINDS` for a result, or raise an `InputError` if it has no report."""
    for kind, entry in _KINDS.items():
        if isinstance(fit, kind):
            return entry
    raise InputError(
        "A report needs a fitted tail or joint model, as from `fit_tail`, `fit_sites` or "
        f"`fit_joint`, not {type(fit).__name__}."
    )
