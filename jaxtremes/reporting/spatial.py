"""The contents of a report on the result of `fit_spatial`, for `document.py` to lay out.

The design values say how often several places are extreme at once. Further sections show the gauges
and their gaps, the models and their χ, maps of events, and each place's own levels.
"""

import functools
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import plot
from jaxtremes.errors import attempt, quietly
from jaxtremes.multivariate.places import Places
from jaxtremes.multivariate.spatial.network import FittedGauges
from jaxtremes.multivariate.spatial.result import SpatialFit, fit_at
from jaxtremes.pages.blocks import Block, Gallery, Paragraph, Section, picture_of, table_of
from jaxtremes.plot.canvas import escape_math
from jaxtremes.plot.event_maps import draw_places, largest_observed
from jaxtremes.records.dating import find_dating
from jaxtremes.reporting import joint
from jaxtremes.reporting.appendix import joint_appendix
from jaxtremes.reporting.figures import WIDE, drawn
from jaxtremes.reporting.networks import chi_picture, extent_blocks, margins_section, spread_out
from jaxtremes.reporting.numbers import significant, with_intervals
from jaxtremes.reporting.request import Contents, ReportRequest

# With more gauges than this, their names would crowd a map or an axis.
_MOST_NAMED = 30
# The record is divided into this many stretches, to show its gaps.
_STRETCHES = 200
# That chart is left out unless some gauge lacks more than this share of the rows.
_VISIBLE_GAPS = 0.01
# The size of a single map, in inches.
_MAP = (WIDE[0], 5.0)
# χ is drawn at the threshold, and at a level that is exceeded this many times less often.
_RARER = 10
# The number of events that are mapped, and of the synthetic ones that those are chosen from.
_MAPS, _SYNTHETIC = 6, 200


def spatial_contents(fit: SpatialFit, request: ReportRequest) -> Contents:
    """Make the contents for a spatial model, at its gauges or at the places that `at` was given."""
    gauges = fit.network.gauges
    part = fit_at(fit.network.select(spread_out(fit.network.points)))
    design_values = extent_blocks(fit, part, list(part.columns), request)
    threshold = f"The model has no estimate for levels below each place's {fit.threshold_words}."
    design_values.append(Paragraph(threshold))
    is_at_gauges = fit.network.names == gauges.places.names
    at_gauges = fit if is_at_gauges else fit_at(gauges.network())
    with quietly():
        sections = [
            _record_section(gauges),
            _dependence_section(fit, at_gauges, request),
            _events_section(fit, at_gauges, request),
            margins_section(fit, request, _levels_map(fit, request)),
        ]
    title = f"Spatial extremes at {len(fit.columns):,} places"
    findings = () if fit.pooled is None else fit.pooled.record.findings
    appendix = joint_appendix(gauges.sample.values, gauges.places.names, gauges.sample.dropped)
    return Contents(title, design_values, sections, fit.description.methods, findings, appendix)


def _record_section(gauges: FittedGauges) -> Section:
    """Make the section with a map of the gauges, and a chart of when each was observed."""
    sample, count = gauges.sample, len(gauges.places.table)
    text = f"{len(sample.values):,} rows of {count:,} gauges. {sample.note}"
    blocks: list[Block] = [Paragraph(text)]
    caption = "The gauges, by the length of their records."
    blocks.append(drawn(functools.partial(_draw_gauges, gauges), caption, _MAP))
    if np.isnan(sample.values).mean(axis=0).max() > _VISIBLE_GAPS:
        # In inches: the page's width, and a height that grows with the gauges up to a limit.
        size = WIDE[0], min(2 + 0.12 * count, 5.5)
        caption = "When each gauge was observed. White is a gap."
        blocks.append(drawn(functools.partial(_draw_coverage, gauges), caption, size))
    return Section("record", "The gauges and their records", blocks)


def _draw_gauges(gauges: FittedGauges, ax: Any) -> None:
    counts, per_year = np.sum(~np.isnan(gauges.sample.values), 0), gauges.sample.timing.per_year
    lengths = counts / (per_year or 1)
    label = "Years of data" if per_year else "Values"
    markers = _draw_map(gauges.places, lengths, label, ax, cmap="Blues", vmin=0)
    if len(counts) <= _MOST_NAMED:
        # The markers are in the order of their values.
        names = gauges.places.table.index[np.argsort(lengths)]
        for name, point in zip(names, markers.get_offsets(), strict=True):
            ax.annotate(
                escape_math(name), point, (5, 6), textcoords="offset points", fontsize="x-small"
            )


def _draw_coverage(gauges: FittedGauges, ax: Any) -> None:
    """Draw the share of each stretch of time in which each gauge has values."""
    values, timing = gauges.sample.values, gauges.sample.timing
    steps = np.arange(len(values)) if timing.places is None else timing.places - timing.places[0]
    count = min(_STRETCHES, len(values))
    stretches = (steps * count // (steps[-1] + 1)).astype(int)
    shares = pd.DataFrame(~np.isnan(values)).groupby(stretches).mean().reindex(range(count))
    edges = np.linspace(0, steps[-1] + 1, count + 1) / (timing.per_year or 1)
    rows = np.arange(values.shape[1] + 1) - 0.5
    mesh = ax.pcolormesh(edges, rows, shares.T, cmap="Blues", vmin=0, vmax=1)
    ax.figure.colorbar(mesh, ax=ax, label="Share of the rows observed")
    ax.set(xlabel="Years from the start" if timing.per_year else "Row", ylabel="Gauge")
    ax.invert_yaxis()
    if values.shape[1] <= _MOST_NAMED:
        names = [escape_math(name) for name in gauges.places.names]
        ax.set_yticks(range(len(names)), names, fontsize="small")


def _dependence_section(fit: SpatialFit, at_gauges: SpatialFit, request: ReportRequest) -> Section:
    """Make the section with χ at the gauges, and the models' weights and parameters."""
    quantiles = fit.quantile, round(1 - (1 - fit.quantile) / _RARER, 10)
    blocks: list[Block] = [Gallery([chi_picture(at_gauges, each) for each in quantiles])]
    weights = fit.weights.rename(columns=str.capitalize).rename_axis("Model")
    caption = "Each model's weight, and its error in forecasts of the extent of held-out storms."
    blocks.append(table_of(weights, caption, significant))
    intervals = fit.intervals(request.level)
    for process in fit.network.gauges.processes:
        if weights.loc[process.name, "Weight"] > 0:
            texts = with_intervals(intervals.loc[process.name], significant)
            caption = (
                f"The parameters of the {process.name} process, with {request.interval}s. Ranges "
                f"are in {fit.network.places.unit}."
            )
            blocks.append(table_of(texts.rename_axis("Parameter").to_frame("Estimate"), caption))
    return Section("dependence", "Dependence", blocks)


def _events_section(fit: SpatialFit, at_gauges: SpatialFit, request: ReportRequest) -> Section:
    """Make the section with maps of the largest observed storms, and of synthetic ones."""
    quantity = "value" if fit.data.timing.per_year is None else "return_period"
    storms = _dated(largest_observed(at_gauges.network, _MAPS), request)
    figure = plot.events(at_gauges, storms, _MAPS, quantity)
    blocks: list[Block] = [picture_of(figure, "The largest storms of the record.", dpi=110)]
    # An event set would need a pilot run, which is slow for many places.
    for name, event in joint.design_events(fit, request, fit.columns).items():
        draw = functools.partial(fit.sample, periods=event.periods, at_least=1, seed=request.seed)
        rows = attempt(draw, _SYNTHETIC, event.above)
        # The first design levels may be below the threshold, and then have no draws.
        if rows is None:
            continue
        caption = (
            f"The largest of {_SYNTHETIC} synthetic events in which one place or more is above the "
            f"{name}. Their shapes should be like those of the observed storms."
        )
        figure = plot.events(fit, rows.rename_axis("draw"), _MAPS, quantity)
        blocks.append(picture_of(figure, caption, dpi=110))
        break
    return Section("events", "Maps of events", blocks)


def _dated(storms: pd.DataFrame, request: ReportRequest) -> pd.DataFrame:
    """Rows of the record under their dates, if the user's table has those in its columns."""
    data = request.data
    if data is None or not (data.index.is_unique and storms.index.isin(data.index).all()):
        return storms
    times = find_dating(data, request.time).times
    if times is None:
        return storms
    return storms.set_axis(times.labels[data.index.get_indexer(storms.index)])


def _levels_map(fit: SpatialFit, request: ReportRequest) -> Block:
    """Draw the highest of the design levels at each place."""
    levels = joint.levels_of(fit, joint.design_events(fit, request, fit.columns)).iloc[:, -1]
    label, places = request.with_units("Level"), fit.network.places
    paint = functools.partial(_draw_map, places, levels.to_numpy(), label, cmap="YlGnBu")
    return drawn(paint, f"The {levels.name}, from {fit.margins.describe()} margins.", _MAP)


def _draw_map(places: Places, values: np.ndarray, label: str, ax: Any, **colours: Any) -> Any:
    """Draw a map that fills the axes, with a colour bar, and return its markers."""
    markers = draw_places(ax, places, values, **colours)
    ax.set_adjustable("datalim")
    ax.figure.colorbar(markers, ax=ax, label=escape_math(label), shrink=0.8)
    return markers
