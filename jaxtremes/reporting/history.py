"""The historical years behind a fit, for a report's plot of the record, its table and other fits.

A fit keeps the bounds of its history and their counts of years, but not the calendar years. Those
are read again from the call that made it, if that is known.
"""

from typing import Any

import numpy as np
import pandas as pd

from jaxtremes.errors import attempt, quietly
from jaxtremes.origin import origin_of
from jaxtremes.pages.blocks import Block, table_of
from jaxtremes.plot.canvas import ALERT
from jaxtremes.reporting.gauge import GaugeRecord
from jaxtremes.reporting.inputs import kept_table
from jaxtremes.reporting.numbers import as_recorded, runs_of, runs_text
from jaxtremes.reporting.request import ReportRequest
from jaxtremes.univariate.maxima.history import history_periods
from jaxtremes.univariate.maxima.spans import Period

_SPAN_COLOUR = "#f6d9bf"


def given_history(fit: Any) -> pd.DataFrame | None:
    """Return the table of history that the fit was given, if its call has kept one."""
    origin = origin_of(fit)
    return None if origin is None else kept_table(origin.keywords.get("history"))


def history_of(fit: Any, gauge: GaugeRecord) -> list[Period]:
    """Return the periods of the fit's history, with bounds in the data's own sign.

    They have their calendar years if those are known. The list is empty if there is no history.
    """
    fitted, given = fit.description.history, given_history(fit)
    if fitted is None:
        return []
    if given is not None:
        years = gauge.dating.years
        gauged = np.empty(0) if years is None else np.unique(years[gauge.is_fitted])
        with quietly():
            periods = attempt(lambda: history_periods(given, gauged)[1])
        # The fit may have counted years otherwise, as from a `start_month`.
        if periods and np.isclose(sum(each.length for each in periods), fitted.counts.sum()):
            return periods
    lower, upper = np.sort(gauge.sign * np.array([fitted.lower, fitted.upper]), axis=0)
    counts = pd.Series(fitted.counts).groupby([lower, upper]).sum()
    return [
        Period(row, low, high, length=round(count), years=np.empty(0))
        for row, ((low, high), count) in enumerate(counts.items())
    ]


def pooled_history(history: list[Period]) -> pd.DataFrame:
    """Return a `history` for a fit without covariates, with one row for each pair of bounds."""
    rows = [(each.lower, each.upper, each.length) for each in history]
    table = pd.DataFrame(rows, columns=["lower", "upper", "years"])
    return table.groupby(["lower", "upper"], as_index=False).sum()


def history_table(history: list[Period], response: str, request: ReportRequest) -> Block:
    """Tabulate each period of the history: its years, their number, and what is known of them."""
    in_order = sorted(history, key=lambda each: each.years[0] if len(each.years) else np.inf)
    table = pd.DataFrame(
        {
            "Number of years": [f"{each.length:,.0f}" for each in in_order],
            request.with_units(response): [_bounds_text(each) for each in in_order],
        },
        pd.Index([_years_text(each) for each in in_order], name="Years"),
    )
    return table_of(table, "The history: what is known of the years outside the gauged record.")


def _years_text(period: Period) -> str:
    if not len(period.years):
        return "Not dated"
    text = runs_text(period.years)
    return text if len(period.years) == period.length else f"Within {text}"


def _bounds_text(period: Period) -> str:
    lower, upper = as_recorded(period.lower), as_recorded(period.upper)
    if period.lower == period.upper:
        return lower
    if np.isinf(period.lower):
        return f"≤ {upper}"
    return f"> {lower}" if np.isinf(period.upper) else f"{lower} to {upper}"


def without_history(gaps: np.ndarray, known_years: np.ndarray) -> np.ndarray:
    """Return the parts of the `gaps`, on an axis of years, that the history does not describe."""
    parts = []
    for start, end in gaps:
        inside = np.arange(np.floor(start) + 1, np.floor(end))
        unknown = np.setdiff1d(inside, known_years)
        if len(unknown) == len(inside):
            parts.append((start, end))
        else:
            parts += [(first - 0.5, last + 0.5) for first, last in runs_of(unknown)]
    return np.reshape(parts, (-1, 2))


def draw_history(history: list[Period], sign: int, ax: Any) -> None:
    """Add dated periods to a plot of a record: events as marks, and quiet years as shading."""
    # In a quiet year, the only bound is on the side of the extremes.
    quiet = [each for each in history if np.isinf(each.lower if sign > 0 else each.upper)]
    events = [each for each in history if not np.isinf(each.lower if sign > 0 else each.upper)]
    for number, event in enumerate(events):
        bounds = [each for each in (event.lower, event.upper) if np.isfinite(each)]
        year, label = event.years.mean(), None if number else "Historical event"
        ax.plot([year] * len(bounds), bounds, color=ALERT, linewidth=1.5)
        # An event that is not dated to one year gets a bar over the years in which it may lie.
        ax.plot(event.years[[0, -1]], [np.mean(bounds)] * 2, color=ALERT, linewidth=0.8)
        ax.plot(year, np.mean(bounds), "^" if sign > 0 else "v", color=ALERT, label=label)
    # The shading runs from each threshold to the edge of the plot that is away from the extremes.
    edge = ax.get_ylim()[0 if sign > 0 else 1]
    label = f"Known to be {'below' if sign > 0 else 'above'}"
    for period in quiet:
        threshold = period.upper if sign > 0 else period.lower
        for first, last in runs_of(period.years):
            span = [first - 0.5, last + 0.5]
            style = {"color": _SPAN_COLOUR, "linewidth": 0, "zorder": 0, "label": label}
            ax.fill_between(span, edge, threshold, **style).sticky_edges.y.append(edge)
            ax.plot(span, [threshold] * 2, color=ALERT, linewidth=0.8)
            label = ""
