"""A report's section on attribution: an event in two climates, and any synthesis of estimates.

`compose` adds it to the contents of a fitted tail's report if the user names an event. The numbers
are those of the result's `attribute` and `return_period`, and of `synthesise`.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from jaxtremes import plot as plots
from jaxtremes.errors import InputError
from jaxtremes.pages.blocks import Block, Facts, Gallery, Paragraph, Section, table_of
from jaxtremes.pages.methods import MethodText
from jaxtremes.plot.climates import describe_climate, require_synthesis
from jaxtremes.reporting.figures import drawn
from jaxtremes.reporting.numbers import significant, with_intervals
from jaxtremes.reporting.request import Contents, ReportRequest
from jaxtremes.univariate.tails.inputs import read_climates
from jaxtremes.univariate.tails.result import TailResult

_REQUIRED = {"event", "factual", "counterfactual"}
_OPTIONAL = {"relative", "synthesis"}

_ATTRIBUTION = MethodText(
    "The probability ratio is the chance of a value as extreme as the event in the factual "
    "climate, over that in the counterfactual one. The change in intensity is the event less the "
    "counterfactual value that is equally rare, and a relative change is a percentage of that."
)
_SYNTHESIS = MethodText(
    "The synthesis averages the observed data sets, and adds their disagreement to their error. It "
    "weighs the climate models by their precision, and adds any spread among them that sampling "
    "does not explain. The two results are then averaged (Otto and others 2024).",
    source="Otto, F. E. L., Barnes, C., Philip, S., Kew, S., van Oldenborgh, G. J. and Vautard, R. "
    "(2024). Advances in Statistical Climatology, Meteorology and Oceanography 10, 159–171.",
)


def with_attribution(
    contents: Contents, fit: Any, request: ReportRequest, attribution: Any
) -> Contents:
    """Return the `contents` with a first section on the user's `attribution`, and its methods."""
    if not isinstance(fit, TailResult):
        raise InputError(f"A report on a {type(fit).__name__} takes no `attribution`.")
    keys = set(attribution) if isinstance(attribution, Mapping) else set()
    if not _REQUIRED <= keys <= _REQUIRED | _OPTIONAL:
        raise InputError(
            "`attribution` must be a dict of 'event', 'factual' and 'counterfactual', and may have "
            "'relative' and 'synthesis' too."
        )
    blocks, methods = _event_blocks(fit, request, attribution), [_ATTRIBUTION]
    if attribution.get("synthesis") is not None:
        blocks += _synthesis_blocks(require_synthesis(attribution["synthesis"]))
        methods.append(_SYNTHESIS)
    # The methods of the fits that are only for comparison must stay last, under their own heading.
    own = len(fit.description.methods)
    return contents._replace(
        sections=[Section("attribution", "Attribution", blocks), *contents.sections],
        methods=[*contents.methods[:own], *methods, *contents.methods[own:]],
    )


def _event_blocks(fit: TailResult, request: ReportRequest, attribution: Mapping) -> list[Block]:
    """The two climates, the event's periods and changes between them, and their plot."""
    event = attribution["event"]
    given = {name: attribution[name] for name in ("factual", "counterfactual")}
    options: dict[str, Any] = {"level": request.level, "seed": request.seed}
    changes = fit.attribute(event, **given, relative=attribution.get("relative", False), **options)
    climates = read_climates(fit, **given)
    periods = fit.return_period(event, new=climates, **options)
    labels = [
        "Return period in the factual climate (years)",
        "Return period in the counterfactual climate (years)",
        "Probability ratio",
        request.with_units("Change in intensity"),
        "Change in intensity (%)",
    ]
    texts = with_intervals(pd.concat([periods, changes], ignore_index=True), significant)
    table = pd.DataFrame({f"Estimate ({request.interval})": list(texts)}, labels[: len(texts)])
    facts = [
        ("Event", f"{fit.response} = {event:g} {request.units}".strip()),
        ("Factual climate", describe_climate(climates[:1])),
        ("Counterfactual climate", describe_climate(climates[1:])),
    ]
    picture = drawn(
        lambda ax: plots.attribution(fit, event, **given, ax=ax, **options),
        "Return levels in the two climates. The points mark the event's return periods.",
        ylabel=request.with_units(fit.response),
    )
    caution = "These figures describe the fitted trend. They do not show its cause."
    return [
        Facts(facts),
        table_of(table, "The event in the two climates."),
        Paragraph(f"{caution} {changes.attrs['note']}".strip()),
        Gallery([picture]),
    ]


def _synthesis_blocks(synthesis: pd.DataFrame) -> list[Block]:
    """The table and the plot of a result of `synthesise`."""
    heading = f"Estimate ({100 * synthesis.attrs['level']:g}% interval)"
    caption = f"Synthesis of the {synthesis.attrs['quantity'].replace('_', ' ')}"
    # The plot is this many inches wide, and grows by a line's height for each row.
    size = (7.0, 1.0 + 0.3 * len(synthesis))
    picture = drawn(partial(plots.synthesis, synthesis), f"{caption}.", size)
    return [table_of(with_intervals(synthesis, significant).to_frame(heading), caption), picture]
