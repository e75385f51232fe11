"""The contents of a report on the result of `fit_contour`, for `document.py` to lay out.

The design values are the contours and their furthest states. Further sections say what a contour's
return period means, compare the contours with the record, and list the vertices.
"""

import pandas as pd

from jaxtremes import plot
from jaxtremes.multivariate.contour.result import ContourFit
from jaxtremes.pages.blocks import Block, Paragraph, Section, picture_of, table_of
from jaxtremes.reporting.appendix import contour_appendix
from jaxtremes.reporting.chances import caution, chances_table
from jaxtremes.reporting.numbers import significant, with_intervals, years
from jaxtremes.reporting.request import Contents, ReportRequest
from jaxtremes.tables.withheld import Withheld

_DEFAULT_PERIODS = (1, 20, 50)
_MEANING = (
    "Storms cross any one tangent to the T-year contour once in T years on average, and a storm "
    "counts once however long it lasts. They leave the contour, by one side or another, several "
    "times as often. A structure that survives every state within the contour fails at most about "
    "once in T years, if the states in which it fails form a convex set and its response to a "
    "given state is not random.",
    "An IFORM contour also gives its probability to one tangent, but draws that tangent after "
    "transforming the variables to normal ones, and usually counts every sea state as independent. "
    "The contours here are drawn in the variables' own units and are always convex, so they bridge "
    "any hollow in the record, such as that left by the limit on waves' steepness.",
)


def contour_contents(fit: ContourFit, request: ReportRequest) -> Contents:
    """Make the contents for environmental contours."""
    periods = request.periods_or(_DEFAULT_PERIODS)
    caption = (
        f"The contours, with the {100 * request.level:g}% band of the longest period. The band "
        "holds in each direction, and not in all at once."
    )
    if len(fit.columns) > 2:
        caption += " Each panel has the outlines as seen in the plane of two variables."
    if request.units:
        caption += f" Units: {request.units}."
    picture = picture_of(plot.contours(fit, periods, request.level), caption)
    design_values = [picture, *(_extremes_table(fit, period, request) for period in periods)]
    crossing = "storms cross any one tangent to a contour"
    design_values.append(chances_table(periods, "recurrence", request, crossing))
    design_values += caution(periods, fit.record.years, noun="contour")
    sections = [
        Section("meaning", "What the return period means", [Paragraph(x) for x in _MEANING]),
        _record_section(fit, periods),
    ]
    if len(fit.columns) == 2:
        vertices = [_vertices_table(fit, period) for period in periods]
        sections.append(Section("vertices", "The contours' vertices", vertices))
    title = f"Environmental contours of {', '.join(fit.columns[:-1])} and {fit.columns[-1]}"
    appendix = [] if isinstance(fit.table, Withheld) else contour_appendix(fit.table, request)
    return Contents(
        title, design_values, sections, fit.description.methods, fit.record.findings, appendix
    )


def _vertices_table(fit: ContourFit, period: float) -> Block:
    caption = f"The vertices of the contour for {years(period)}, in order round it."
    return table_of(fit.contour(period).rename_axis("Vertex"), caption)


def _extremes_table(fit: ContourFit, period: float, request: ReportRequest) -> Block:
    """Tabulate the states in which each column is highest and lowest on one contour."""
    extremes = fit.extremes(period, request.level)
    rows = {}
    for name in fit.columns:
        own = extremes.loc[[name]].droplevel("column")
        for end, text in with_intervals(own, significant).items():
            state = {other: significant(own.loc[end, f"with {other}"]) for other in fit.columns}
            rows[f"{str(end).capitalize()} {name}"] = state | {name: text}
    caption = f"The furthest states of the contour for {years(period)}, with {request.interval}s."
    return table_of(pd.DataFrame(rows).T.rename_axis("State"), caption)


def _record_section(fit: ContourFit, periods: list[float]) -> Section:
    """Make the section with the record's range, and its rows outside each contour."""
    blocks: list[Block] = [Paragraph(f"{len(fit.table):,} rows. {fit.record.note}")]
    if not isinstance(fit.table, Withheld):
        ranges = fit.table.agg(["min", "mean", "max"]).set_axis(["Lowest", "Mean", "Highest"])
        blocks.append(table_of(ranges, "The observed values.", significant))
        counts = {years(period): f"{len(fit.outside(period)):,}" for period in periods}
        outside = pd.Series(counts).rename_axis("Contour").to_frame("Rows outside it")
        blocks.append(table_of(outside, "One storm may put many rows outside a contour."))
    return Section("record", "The record", blocks)
