"""The section on a record: its values in time, its events and its gaps."""

import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.pages.blocks import Block, Paragraph, Section, table_of
from jaxtremes.plot.canvas import ALERT, GUIDE, LINE
from jaxtremes.reporting.brief import Brief
from jaxtremes.reporting.figures import WIDE, drawn
from jaxtremes.reporting.gauge import Gauge

_GAP = "#bdbdbd"
_LISTED = 5
# Shorter waits, in steps, are weekends and holidays.
_BREAK = 4.5
_MOST_AS_POINTS = 1000


class Axis(NamedTuple):
    """Where each row stands in time."""

    places: np.ndarray
    label: str
    step: float | None
    """None where rows are irregular, so that a long wait is no gap."""


def record_section(gauge: Gauge, note: str, brief: Brief) -> Section:
    axis, values = _axis(gauge), gauge.values
    gaps = gaps_in(axis, values, 1.5 if gauge.is_annual else _BREAK)
    events = int(gauge.events.sum())
    marked = f" Dots mark the {events:,} {gauge.kind}." * bool(events)
    shaded = f" Shading marks {len(gaps):,} gap{'s' * (len(gaps) > 1)}." * bool(len(gaps))
    if brief.data is None and gauge.dating.times is None:
        shaded += " The report was not given the table, so it shows neither dates nor gaps."
    paint = functools.partial(draw_series, axis, values, gaps, gauge.events, gauge.threshold)
    blocks: list[Block] = [
        Paragraph(f"{(~np.isnan(values)).sum():,} values of {gauge.response}. {note}"),
        drawn(paint, f"The record.{marked}{shaded}", WIDE, brief.named(gauge.response)),
        _largest(gauge, brief),
    ]
    return Section("record", "The record", blocks)


def gaps_in(axis: Axis, values: np.ndarray, steps: float = _BREAK) -> np.ndarray:
    """The start and the end of each run of missing values, or long absence of rows."""
    dated = ~np.isnan(axis.places)
    order = np.argsort(axis.places[dated], kind="stable")
    places, seen = axis.places[dated][order], np.flatnonzero(~np.isnan(values[dated][order]))
    edges = np.concatenate([[-1], seen, [len(places)]])
    ends = places[np.clip(edges, 0, len(places) - 1)]
    absent = np.diff(ends) > steps * (axis.step or np.inf)
    return np.column_stack([ends[:-1], ends[1:]])[(np.diff(edges) > 1) | absent]


def draw_series(
    axis: Axis,
    values: np.ndarray,
    gaps: np.ndarray,
    events: np.ndarray,
    threshold: float | None,
    ax: Any,
) -> None:
    order = np.argsort(axis.places, kind="stable")
    x, y = axis.places[order], values[order]
    if len(values) <= _MOST_AS_POINTS or axis.step is None:
        ax.plot(x, y, ".", color=LINE, markersize=6 if len(values) < 200 else 3)
    else:
        breaks = np.searchsorted(x, gaps[:, 0], "right")
        line = (np.insert(each, breaks, np.nan) for each in (x, y))
        ax.plot(*line, color=LINE, linewidth=0.5)
    if len(gaps):
        spans = np.column_stack([gaps[:, 0], np.diff(gaps).ravel()])
        style = {"color": _GAP, "linewidth": 0.4, "zorder": 0, "label": "Gap"}
        ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), **style)
    if threshold is not None:
        label = f"Threshold, {threshold:.4g}"
        ax.axhline(threshold, color=GUIDE, linewidth=0.8, linestyle="--", label=label)
    if events.any():
        ax.plot(axis.places[events], values[events], ".", color=ALERT, markersize=5, label="Event")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
    ax.set_xlabel(axis.label)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.margins(x=0.01)


def _axis(gauge: Gauge) -> Axis:
    times, chronology = gauge.dating.times, gauge.chronology
    if times is None:
        rows, per_year = np.arange(len(gauge.table)), chronology.per_year
        if per_year is None or gauge.is_annual:
            return Axis(rows + 1.0, "Row", 1)
        return Axis(rows / per_year, "Years from the start", 1 / per_year)
    if times.by_year:
        return Axis(times.years, "Year", 1 if gauge.is_annual else None)
    regular = chronology.step is not None and chronology.spans is None
    step = 1.3 if gauge.is_annual else (chronology.step or 0) / times.calendar.year * regular
    return Axis(1970 + times.days / times.calendar.year, "Year", step or None)


def _largest(gauge: Gauge, brief: Brief) -> Block:
    values, times = gauge.values, gauge.dating.times
    rows = np.flatnonzero(gauge.events if gauge.events.any() else ~np.isnan(values))
    rows = rows[np.argsort(-gauge.sign * values[rows], kind="stable")[:_LISTED]]
    when = pd.Index(rows + 1, name="Row") if times is None else times.labels[rows].astype(str)
    index = when if times is None else when.str.removesuffix(".0").rename("When")
    kind = "events" if gauge.events.any() else "values"
    found = pd.DataFrame({brief.named(gauge.response): values[rows]}, index)
    return table_of(found, f"The most extreme {kind}.", "{:,.6g}".format)
