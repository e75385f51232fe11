"""`report`, and the sections that every report has."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax

from jaxtremes import checks
from jaxtremes.errors import InputError, listening
from jaxtremes.io.tables import read_table
from jaxtremes.io.writing import same_file, write_text
from jaxtremes.multivariate.joint.event import Event
from jaxtremes.multivariate.joint.result import JointResult
from jaxtremes.origin import origin_of, spelled
from jaxtremes.pages import methods
from jaxtremes.pages.blocks import Block, Facts, Paragraph, Part, Section
from jaxtremes.pages.rendering import page
from jaxtremes.reporting.brief import Brief, Contents
from jaxtremes.reporting.joint import joint_contents
from jaxtremes.reporting.many import durations_contents, sites_contents, stations_contents
from jaxtremes.reporting.source import opened
from jaxtremes.reporting.tail import tail_contents
from jaxtremes.startup import VERSION
from jaxtremes.tables.door import as_table
from jaxtremes.univariate.durations.result import DurationsFit
from jaxtremes.univariate.sites.result import SitesFit
from jaxtremes.univariate.stations.result import StationFits
from jaxtremes.univariate.tails.result import TailResult

# Each kind of result, its contents, and which of `new` and `event` it takes.
_KINDS: dict[type, tuple[Any, str | None]] = {
    TailResult: (tail_contents, "new"),
    SitesFit: (sites_contents, "new"),
    StationFits: (stations_contents, "new"),
    DurationsFit: (durations_contents, None),
    JointResult: (joint_contents, "event"),
}
_UNHEARD = (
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
    units: str = "",
    title: str | None = None,
    seed: int = 0,
) -> None:
    """Write a report on a fit: one HTML page that needs no network, and prints well.

    It has the design values, the record, the diagnostics, other thresholds and methods, the
    warnings, and the method with its sources.

    Args:
        fit: A fitted tail or joint model, or the result of `fit_sites` or `fit_durations`.
        path: Where to write the page.
        data: For one variable, the table that was fitted, which gives the record its dates and
            gaps. By default it is read from `file`, or else the fit's own rows stand in.
        file: The file that the data came from, whose checksum the page gives.
        periods: Return periods, in years. By default they run from 10 to 200; for a joint model
            they are those of the columns' own levels, 10 and 100.
        level: The probability of the intervals.
        new: Rows of covariates, or ungauged places, to give design values for.
        event: For a joint model, a further `Event` to answer for.
        units: Those of the data, for the labels.
        title: The page's heading.
        seed: It fixes the random draws.

    Examples:
        >>> import numpy as np
        >>> import jaxtremes as jx
        >>> peaks = {"flow": np.random.default_rng(3).gumbel(400, 120, 40)}
        >>> jx.report(jx.fit_lmoments(peaks, "flow"), "report.html", units="m³/s")
    """
    _kind_of(checks.concrete(fit, "fit"))
    target, origin, facts = checks.path(path), origin_of(fit), []
    given = {"fit": fit, "path": target.name, "data": data, "file": file and Path(file).name}
    given |= {"periods": periods, "level": level, "new": new, "event": event}
    given |= {"units": units or None, "title": title, "seed": seed}
    if isinstance(data, str | os.PathLike):
        raise InputError("`data` is a table. Give a file's path as `file`.")
    with listening() as heard:
        if file is not None:
            if target.exists() and same_file(target, checks.path(file)):
                raise InputError(f"Writing {path} would overwrite the data.")
            with opened(file) as source:
                if data is None and isinstance(fit, TailResult):
                    data = read_table(source)  # type: ignore[arg-type]
                facts = source.facts()
    table = None if data is None else as_table(data)
    brief = Brief(periods, level, seed, str(units), table, origin and origin.time, new, event)  # type: ignore[arg-type]
    shown = {k: v for k, v in given.items() if v is not None}
    calls = [f"data = jx.read_table({given['file']!r})"] * (
        table is not None and given["data"] is None
    )
    calls += [f"fit = {origin.call}"] if origin else []
    calls.append(spelled("report", shown))
    warnings = [*heard, *(origin.warnings if origin else [_UNHEARD])]
    write_text(compose(fit, brief, title, warnings, facts, "\n".join(calls)), path)


def compose(
    fit: Any,
    brief: Brief,
    title: str | None,
    warnings: Sequence[str],
    facts: Sequence[tuple[str, str]],
    command: str,
) -> str:
    """`warnings` are those that came before the report, and `facts` are about the file."""
    import matplotlib

    make, taken = _kind_of(fit)
    for name in {"new", "event"} - {taken}:
        if getattr(brief, name) is not None:
            raise InputError(f"A report on a {type(fit).__name__} takes no `{name}`.")
    if brief.event is not None and not isinstance(brief.event, Event):
        raise InputError("`event` must be a `jx.Event`, such as jx.Event(above={'Aire': 7}).")
    checks.rng(brief.seed)
    brief = brief._replace(level=checks.probability(brief.level, "level"))
    if brief.periods is not None:
        listed = checks.several(brief.periods, "periods")
        brief = brief._replace(periods=[checks.positive(each, "periods") for each in listed])
    # With LaTeX, a column's name would be a program.
    with listening() as heard, matplotlib.rc_context({"text.usetex": False}):
        contents: Contents = make(fit, brief)
    told = "\n".join([*warnings, *heard])
    told += "".join(f"\n{each}" for each in contents.findings if each not in told)
    lines = list(dict.fromkeys(filter(None, told.splitlines())))

    alert = f"There {'is a warning' if len(lines) == 1 else f'are {len(lines)} warnings'}."
    answers = [*contents.answers]
    answers += [Paragraph(f"{alert} Read on before you use these values.", "warning")] * bool(lines)
    cautions: list[Block] = [Paragraph(line, "warning") for line in lines]
    versions = f"jaxtremes {VERSION}, JAX {jax.__version__}"
    origin = Facts([*facts, ("Software", versions), ("Seed", str(brief.seed))])
    sections = [
        Section("design-values", "Design values", answers),
        *contents.sections,
        Section("warnings", "Warnings", cautions or [Paragraph("There were none.")]),
        Section("method", "Method", methods.described(contents.methods)),
        Section("model", "The fitted model", fit.summary().blocks()),
        Section("repeat", "How to repeat it", [origin, Paragraph(command, "code")]),
        Section("sources", "Sources", [methods.sources(contents.methods)]),
    ]
    return page(contents.title if title is None else str(title), [], [Part("", sections)])


def _kind_of(fit: Any) -> tuple[Any, str | None]:
    for kind, found in _KINDS.items():
        if isinstance(fit, kind):
            return found
    raise InputError(
        "A report needs a fitted tail or joint model, as from `fit_tail`, `fit_sites` or "
        f"`fit_joint`, not {type(fit).__name__}."
    )
