"""A report's section on the record: its values in time, its events, its gaps and any history.

`tail.py` takes the whole section, and `joint.py` draws each of its columns with
`draw_series`.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.pages.blocks import Block, Paragraph, Section, table_of
from jaxtremes.plot.canvas import ALERT, GUIDE, LINE
from jaxtremes.reporting.figures import WIDE, drawn
from jaxtremes.reporting.gauge import GaugeRecord
from jaxtremes.reporting.history import draw_history, history_table, without_history
from jaxtremes.reporting.numbers import as_recorded
from jaxtremes.reporting.request import ReportRequest
from jaxtremes.univariate.maxima.spans import Period

_GAP_COLOUR = "#bdbdbd"
# The number of most extreme values in the table.
_EXTREMES_LISTED = 5
# The most censored values in their table, which then fills a page.
_CENSORED_LISTED = 40
# A history that stretches the axis this many times crowds the gauged years, so they are redrawn.
_LONG_HISTORY = 3
# A wait between rows of more than this many time steps is a gap. Shorter ones may be weekends and
# holidays.
_GAP_STEPS = 4.5
# A regular record with more values than this is drawn as a line.
_MOST_AS_POINTS = 1000


class Axis(NamedTuple):
    """The time axis of a plot of a record."""

    places: np.ndarray
    """Each row's position on the axis, or NaN for a row without a date."""
    label: str
    step: float | None
    """The usual distance between rows. None means irregular rows, where a long wait is no gap."""


def record_section(
    gauge: GaugeRecord, history: list[Period], note: str, request: ReportRequest
) -> Section:
    """Make the section, with a `note` on the record, its plot, and tables of its odd values."""
    axis = _axis(gauge)
    values = gauge.values
    # Only an axis of calendar years has a place for the history.
    dated = [each for each in history if len(each.years) and axis.label == "Year"]
    history_years = np.concatenate([np.empty(0), *(each.years for each in dated)])
    gaps = without_history(gaps_in(axis, values, _gap_steps(gauge)), history_years)
    if gauge.is_annual:
        # The shading should not cover the years on either side of a gap, which have values.
        is_between_years = (np.diff(gaps) > 1) & (gaps % 1 == 0)
        gaps = gaps + is_between_years * np.array([0.5, -0.5])
    caption = "The record."
    if gauge.events.any():
        caption += f" Dots mark the {gauge.events.sum():,} {gauge.kind}."
    if gauge.censored.any():
        caption += f" Crosses mark the {gauge.censored.sum():,} censored values."
    if len(gaps):
        noun = "gap" if len(gaps) == 1 else "gaps"
        caption += f" Grey shading marks {len(gaps):,} {noun}."
    if dated:
        caption += " A bar joins the bounds of a historical event."
    if len(dated) < len(history):
        caption += " History that cannot be placed in time is only in the table."
    if request.data is None and gauge.dating.times is None:
        caption += " The report was not given the table, so it shows neither dates nor gaps."

    def paint(ax: Any, periods: list[Period] = dated) -> None:
        draw_series(axis, values, gaps, gauge.events, gauge.threshold, ax)
        if gauge.censored.any():
            places = axis.places[gauge.censored]
            ax.plot(places, values[gauge.censored], "x", color=GUIDE, label="Censored")
        draw_history(periods, gauge.sign, ax)
        _add_legend(ax)

    ylabel = request.with_units(gauge.response)
    blocks: list[Block] = [
        Paragraph(f"{(~np.isnan(values)).sum():,} values of {gauge.response}. {note}"),
        drawn(paint, caption, size=WIDE, ylabel=ylabel),
    ]
    first, last = np.nanmin(axis.places), np.nanmax(axis.places)
    if dated and np.ptp([first, last, *history_years]) > _LONG_HISTORY * (last - first):
        near = [
            each._replace(years=each.years[each.years >= first - (last - first) / 2])
            for each in dated
        ]
        paint_near = functools.partial(paint, periods=[each for each in near if len(each.years)])
        blocks.append(drawn(paint_near, "The later years, enlarged.", size=WIDE, ylabel=ylabel))
    if history:
        blocks.append(history_table(history, gauge.response, request))
    blocks.append(_most_extreme_table(gauge, bool(history), request))
    if gauge.censored.any():
        blocks.append(_censored_table(gauge, request))
    return Section("record", "The record", blocks)


def _gap_steps(gauge: GaugeRecord) -> float:
    """The wait between rows, in time steps, beyond which there is a gap."""
    # In annual values, a single missing year is a gap: it makes a wait of two steps.
    return 1.5 if gauge.is_annual else _GAP_STEPS


def gap_ends(gauge: GaugeRecord) -> np.ndarray:
    """Return the positions in `gauge.order` of the rows after which the table skips some time."""
    axis = _axis(gauge)
    waits = np.diff(axis.places[gauge.order])
    return np.flatnonzero(waits > _gap_steps(gauge) * (axis.step or np.inf))


def gaps_in(axis: Axis, values: np.ndarray, steps: float = _GAP_STEPS) -> np.ndarray:
    """Find the runs of missing values, and the waits between rows of over `steps` time steps.

    Returns an array of shape (gaps, 2), with the positions on the axis at which each begins and
    ends.
    """
    is_dated = ~np.isnan(axis.places)
    order = np.argsort(axis.places[is_dated], kind="stable")
    places = axis.places[is_dated][order]
    with_value = np.flatnonzero(~np.isnan(values[is_dated][order]))
    # An edge beyond each end catches missing values at the start and at the end of the record.
    edges = np.concatenate([[-1], with_value, [len(places)]])
    ends = places[np.clip(edges, 0, len(places) - 1)]
    is_long_wait = np.diff(ends) > steps * (axis.step or np.inf)
    skips_rows = np.diff(edges) > 1
    return np.column_stack([ends[:-1], ends[1:]])[skips_rows | is_long_wait]


def draw_series(
    axis: Axis,
    values: np.ndarray,
    gaps: np.ndarray,
    events: np.ndarray,
    threshold: float | None,
    ax: Any,
) -> None:
    """Draw a record, with its `gaps` shaded and the rows in the mask `events` dotted."""
    order = np.argsort(axis.places, kind="stable")
    x, y = axis.places[order], values[order]
    if len(values) <= _MOST_AS_POINTS or axis.step is None:
        ax.plot(x, y, ".", color=LINE, markersize=6 if len(values) < 200 else 3)
    else:
        # A NaN at the start of each gap breaks the line there.
        breaks = np.searchsorted(x, gaps[:, 0], "right")
        line = (np.insert(each, breaks, np.nan) for each in (x, y))
        ax.plot(*line, color=LINE, linewidth=0.5)
    if len(gaps):
        spans = np.column_stack([gaps[:, 0], np.diff(gaps).ravel()])
        style = {"color": _GAP_COLOUR, "linewidth": 0.4, "zorder": 0, "label": "Gap"}
        # Each span is a start and a width. Its height, (0, 1), is that of the whole axes.
        ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), **style)
    if threshold is not None:
        label = f"Threshold, {as_recorded(float(format(threshold, '.4g')))}"
        ax.axhline(threshold, color=GUIDE, linewidth=0.8, linestyle="--", label=label)
    if events.any():
        ax.plot(axis.places[events], values[events], ".", color=ALERT, markersize=5, label="Event")
    _add_legend(ax)
    ax.set_xlabel(axis.label)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.margins(x=0.01)


def _add_legend(ax: Any) -> None:
    """Put a legend above the plot, if anything in it has a label."""
    labelled_artists, _ = ax.get_legend_handles_labels()
    if labelled_artists:
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        ax.legend(ncols=6, frameon=False, columnspacing=1, handletextpad=0.4, **place)


def _axis(gauge: GaugeRecord) -> Axis:
    """Choose the time axis: calendar years, or else years from the start, or else row numbers."""
    times, chronology = gauge.dating.times, gauge.chronology
    if times is None:
        rows, per_year = np.arange(len(gauge.table)), chronology.per_year
        if per_year is None or gauge.is_annual:
            return Axis(rows + 1.0, "Row", step=1)
        return Axis(rows / per_year, "Years from the start", step=1 / per_year)
    if times.by_year:
        return Axis(times.years, "Year", step=1 if gauge.is_annual else None)
    step = None
    if gauge.is_annual:
        # Annual peaks fall on any day of their years, so two in a row can be nearly two years
        # apart. With this step, the 1.5 steps that make a gap are 1.95 years.
        step = 1.3
    elif chronology.step and chronology.spans is None:
        step = chronology.step / times.calendar.year
    # `days` count from the start of 1970, and `calendar.year` is the days in a year.
    return Axis(1970 + times.days / times.calendar.year, "Year", step)


def _most_extreme_table(gauge: GaugeRecord, has_history: bool, request: ReportRequest) -> Block:
    """Tabulate the most extreme events, or values if none is marked, with their dates or rows."""
    values = gauge.values
    rows = np.flatnonzero(gauge.events if gauge.events.any() else ~np.isnan(values))
    rows = rows[np.argsort(-gauge.sign * values[rows], kind="stable")[:_EXTREMES_LISTED]]
    kind = "events" if gauge.events.any() else "values"
    table = pd.DataFrame({request.with_units(gauge.response): values[rows]}, gauge.labels[rows])
    return table_of(
        table, f"The most extreme {'gauged ' if has_history else ''}{kind}.", as_recorded
    )


def _censored_table(gauge: GaugeRecord, request: ReportRequest) -> Block:
    """Tabulate the censored values in order of time, with the bound by which each counts."""
    rows = gauge.order[gauge.censored[gauge.order]]
    caption = f"The {len(rows):,} censored values, which count only by a bound."
    if len(rows) > _CENSORED_LISTED:
        caption += f" These are the first {_CENSORED_LISTED}."
    rows = rows[:_CENSORED_LISTED]
    values = gauge.values[rows]
    # A maximum is censored for falling short of the threshold, and a peak for reaching its limit.
    threshold = gauge.threshold
    short_of, beyond = ("<", "≥") if gauge.sign > 0 else (">", "≤")
    bounds = [
        f"{short_of} {as_recorded(threshold)}"
        if threshold is not None and gauge.sign * value < gauge.sign * threshold
        else f"{beyond} {as_recorded(value)}"
        for value in values
    ]
    columns = {request.with_units(gauge.response): values, "Counts as": bounds}
    return table_of(pd.DataFrame(columns, gauge.labels[rows]), caption, as_recorded)
