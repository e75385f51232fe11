"""What reports say of any joint model of a network, and the whole report on a structured one.

A network may have thousands of sites, so its joint return periods are those of a few dozen that are
spread over it. `spatial.py` makes the report on `fit_spatial` from the same parts.
"""

import functools
import math
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxtremes import plot
from jaxtremes.errors import attempt, quietly
from jaxtremes.multivariate.joint.result import JointResult
from jaxtremes.multivariate.mgp.structured.result import StructuredFit
from jaxtremes.multivariate.structure.variogram import empirical_chi
from jaxtremes.pages.blocks import Block, Gallery, Paragraph, Picture, Section, table_of
from jaxtremes.plot.canvas import GUIDE, LINE
from jaxtremes.reporting import joint
from jaxtremes.reporting.appendix import joint_appendix
from jaxtremes.reporting.figures import drawn
from jaxtremes.reporting.numbers import significant, with_intervals
from jaxtremes.reporting.request import Contents, ReportRequest

# The most sites in a joint event of the design values, and the refits behind each of its intervals.
# Both limit the time taken.
_MOST_ASKED, _SAMPLES = 30, 40
# A structured model of this many sites or fewer has the whole report of any joint model.
_MOST_FOR_JOINT = 10
# The most parameters that are tabulated. A graph has one for each edge.
_MOST_PARAMETERS = 100


def structured_contents(fit: StructuredFit, request: ReportRequest) -> Contents:
    """Make the contents for a structured `fit_mgp`, with a section on its graph or variogram."""
    with quietly():
        section = _structure_section(fit, request)
    if len(fit.columns) <= _MOST_FOR_JOINT:
        contents = joint.joint_contents(fit, request)
        return contents._replace(sections=[section, *contents.sections])
    # Without a map, the sites are taken to lie along a line in the order of their columns.
    points = np.arange(len(fit.columns))[:, None] if fit.geography is None else fit.geography.points
    asked = [fit.columns[number] for number in spread_out(points)]
    with quietly():
        sections = [section, joint.record_section(fit, request), margins_section(fit, request)]
    title = f"Joint extremes of {len(fit.columns):,} sites"
    design_values = extent_blocks(fit, fit, asked, request)
    appendix = joint_appendix(fit.observed, fit.columns, fit.data.dropped)
    return Contents(title, design_values, sections, fit.description.methods, appendix=appendix)


def spread_out(points: Float[np.ndarray, "D axes"]) -> Int[np.ndarray, " k"]:
    """The numbers of the points that joint events are of: all, or a few dozen that are far apart.

    The first is the most central, and each next one is the furthest from those already chosen.
    """
    chosen = [np.argmin(np.linalg.norm(points - points.mean(axis=0), axis=1))]
    gaps = np.full(len(points), np.inf)
    while len(chosen) < min(len(points), _MOST_ASKED):
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(np.argmax(gaps))
    return np.sort(chosen)


def extent_blocks(
    fit: JointResult, part: JointResult, asked: list[str], request: ReportRequest
) -> list[Block]:
    """Make the design values: how often one, two, a quarter or half of some sites are extreme.

    `asked` names those sites. `part` answers for them, and may be the `fit` at them alone.
    """
    size = len(asked)
    counts = sorted({1, min(2, size), math.ceil(size / 4), math.ceil(size / 2)})
    labels = {count: f"At least {count} of {size}" for count in counts} | {1: f"Any one of {size}"}
    events = joint.design_events(part, request, asked)
    table = joint.frequency_table(
        part, events, pd.Series(labels, name="Places at once"), request, _SAMPLES
    )
    blocks = [*joint.own_event_table(fit, request, _SAMPLES), *table]
    if size < len(fit.columns):
        text = f"The table is of {size} places that are spread over all {len(fit.columns):,}"
        blocks.append(Paragraph(f"{text}: {', '.join(asked)}."))
    return blocks


def margins_section(fit: JointResult, request: ReportRequest, *first: Block) -> Section:
    """Make the section with each place's own design levels, after the `first` blocks."""
    levels = joint.levels_of(fit, joint.design_events(fit, request, fit.columns))
    caption = f"{request.with_units('The levels of each place')}."
    table = table_of(levels.rename_axis("Place"), caption, "{:,.4g}".format)
    return Section("margins", "Each place's own levels", [*first, table])


def chi_picture(fit: JointResult, quantile: float) -> Picture:
    """Draw χ against distance at one quantile."""
    caption = (
        f"The chance χ that a site is above its {quantile:g} quantile, given that another is. The "
        "fitted values should follow the observed means."
    )
    return drawn(functools.partial(plot.chi_distance, fit, quantile), caption)


def _structure_section(fit: StructuredFit, request: ReportRequest) -> Section:
    """Make the section with a structured model's graph, its χ and its parameters."""
    quantile, pictures = fit.likelihood.quantile, []
    if fit.edges is not None:
        caption = f"The graph, of {len(fit.edges):,} edges among {len(fit.columns):,} sites."
        pictures.append(drawn(functools.partial(plot.graph, fit), caption))
    if fit.places is not None:
        pictures.append(chi_picture(fit, quantile))
    caption = "Each pair's fitted χ against the observed one. A good model is near the diagonal."
    pictures.append(drawn(functools.partial(_draw_agreement, fit, quantile), caption))
    blocks: list[Block] = [Gallery(pictures)]
    intervals = attempt(fit.intervals, request.level)
    if intervals is not None:
        caption = f"The parameters, with {request.interval}s."
        if len(intervals) > _MOST_PARAMETERS:
            caption += f" These are the first {_MOST_PARAMETERS} of {len(intervals):,}."
        texts = with_intervals(intervals[:_MOST_PARAMETERS], significant)
        blocks.append(table_of(texts.rename_axis("Parameter").to_frame("Estimate"), caption))
    return Section("structure", "The structure of the dependence", blocks)


def _draw_agreement(fit: StructuredFit, quantile: float, ax: Any) -> None:
    """Draw each pair's fitted χ against its empirical χ at this quantile."""
    pairs = np.triu_indices(len(fit.columns), k=1)
    observed = empirical_chi(fit.observed, quantile)[pairs]
    area = np.clip(6000 / len(observed), 2, 20)
    ax.scatter(observed, fit.pair_chi().to_numpy()[pairs], area, LINE, alpha=0.5, linewidths=0)
    ax.plot([0, 1], [0, 1], color=GUIDE, linewidth=0.8)
    ax.set(xlabel=f"Observed χ at the {quantile:g} quantile", ylabel="Fitted χ", aspect=1)
