"""How a tail's return levels move with the threshold and with the method."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes.errors import FitError, InputError, attempt, quietly
from jaxtremes.pages.blocks import Block, Gallery, Paragraph, Section, table_of
from jaxtremes.pages.methods import LMOMENTS, MAXIMA, PEAKS, Method
from jaxtremes.plot.canvas import BAND, GUIDE, LINE, literal
from jaxtremes.records.events import count_events
from jaxtremes.records.persistence import is_huddled, is_sorted, upper_tail
from jaxtremes.records.seasons import years_of
from jaxtremes.reporting.brief import Brief, pictured
from jaxtremes.reporting.figures import drawn
from jaxtremes.reporting.gauge import Gauge
from jaxtremes.reporting.numbers import style_for, with_intervals, years
from jaxtremes.univariate.automatic.serial import serial_of
from jaxtremes.univariate.lmoments.fit import fit_lmoments
from jaxtremes.univariate.maxima.fit import fit_maxima
from jaxtremes.univariate.pot.fit import fit_pot

_THRESHOLDS, _FEWEST_EVENTS, _MOST_A_YEAR, _USUAL_A_YEAR = 7, 20, 5, 2
_DRAWS = 4000
# With fewer rows a year and no dates, a run of rows is a poor stand-in for a year.
_FEWEST_A_YEAR = 12
_OWN = "This report"

Ask = Callable[[Any], pd.DataFrame]


def sensitivity_section(
    fit: Any, own: pd.DataFrame, gauge: Gauge, definition: str, brief: Brief
) -> tuple[Section, list[Method]]:
    """And the methods in it. `own` has the fit's levels, by period."""

    def ask(other: Any) -> pd.DataFrame:
        return other.return_level(
            list(own.index), brief.level, definition=definition, size=_DRAWS, seed=brief.seed
        )

    with quietly():
        peaks, ending = ({}, "") if gauge.is_annual else _peak_fits(gauge, ask)
        others, notes = _yearly_fits(gauge, ask)
    used = [PEAKS] * bool(peaks) + [MAXIMA, LMOMENTS] * bool(others)
    if peaks:
        wanted = _USUAL_A_YEAR * gauge.chronology.years
        usual = min(peaks, key=lambda each: abs(np.log(each.exceedances / wanted)))
        others[f"GPD of peaks beyond {usual.threshold:.4g}"] = peaks[usual]
    methods = pd.concat({_OWN: own} | others, names=["Method"])
    period, style = pictured(own.index), style_for(own)
    label = f"{period:g}-year level of {brief.named(fit.response)}"

    def by_period(found: pd.DataFrame) -> pd.DataFrame:
        table = with_intervals(found, style).unstack(sort=False)
        return table.rename(columns=years).rename_axis(columns=None)

    text = (
        "Other usual fits to the same record stand beside this report's. Where they differ by "
        "less than its interval, the choice of method matters less than the length of the record."
    )
    if fit.covariates:
        text += " The others have no covariates, so its levels here are those of the whole record."
    blocks: list[Block] = [
        Paragraph(text),
        table_of(by_period(methods), f"Return levels by method, with {brief.interval}s."),
        *map(Paragraph, notes),
    ]
    paint = functools.partial(_draw_methods, methods.xs(period, level=1), label)
    pictures = [drawn(paint, f"The {period:g}-year level by method.")]
    if peaks:
        found = pd.concat({x.threshold: levels for x, levels in peaks.items()}, names=["Threshold"])
        table = by_period(found).rename(index="{:.4g}".format)
        table.insert(
            0, "Shape", [f"{x.coef['shape'].item():z.2f}".replace("-", "−") for x in peaks]
        )
        table.insert(0, "Events", [each.exceedances for each in peaks])
        paint = functools.partial(_draw_thresholds, found.xs(period, level=1), own.loc[period])
        drift = (
            "The same level from a GPD beyond each threshold. A steady drift means that the "
            "thresholds with most events are not extreme enough."
        )
        pictures.append(drawn(paint, drift, ylabel=label))
        caption = f"Return levels by threshold, by maximum likelihood. {ending}"
        last: Block = table_of(table, caption)
    else:
        cause = "The rows are annual values" if gauge.is_annual else "The record has too few events"
        last = Paragraph(f"{cause}, so no threshold is varied.")
    blocks += [Gallery(pictures), last]
    return Section("sensitivity", "Other thresholds and methods", blocks), used


def _is_in_order(gauge: Gauge) -> bool:
    ordered = gauge.upper_values[gauge.chronology.order]
    return not (is_sorted(gauge.chronology, ordered) or is_huddled(gauge.chronology, ordered))


def _peak_fits(gauge: Gauge, ask: Ask) -> tuple[dict[Any, pd.DataFrame], str]:
    """From the most events to the fewest, and a sentence on what ends an event."""
    chronology, values = gauge.chronology, gauge.upper_values
    serial = serial_of(chronology, values) if _is_in_order(gauge) else None
    run = 0 if serial is None else round(serial.run)
    heights, counts = count_events(chronology, values[chronology.order], run, np.ones(len(values)))
    if not len(counts) or counts[-1] < _FEWEST_EVENTS or chronology.per_year is None:
        return {}, ""
    # Near the most events that any threshold gives, one takes in a whole season.
    most = min(
        counts[-1] * (0.7 if run else 1), max(_MOST_A_YEAR * chronology.years, 5 * _FEWEST_EVENTS)
    )
    wanted = np.geomspace(most, max(_FEWEST_EVENTS, most / 10), _THRESHOLDS)
    places = np.minimum(np.searchsorted(counts, wanted), len(counts) - 1)
    options: dict[str, Any] = {"per_year": chronology.per_year, "decluster": run or None}
    found = {}
    for height in dict.fromkeys(heights[places]):
        fit = attempt(_fitter(fit_pot, gauge, threshold=gauge.sign * height, **options))
        if fit is not None and (levels := attempt(ask, fit)) is not None:
            found[fit] = levels
    ending = f"An event ends after {chronology.duration(run)} within the threshold."
    return found, ending if run else "Each exceedance is taken as an event."


def _yearly_fits(gauge: Gauge, ask: Ask) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """And a note on each that could not be made."""
    chronology, options = gauge.chronology, dict[str, Any]()
    dated = chronology.on_calendar or (gauge.dating.times is not None and chronology.events)
    if not gauge.is_annual and not dated:
        if (chronology.per_year or 0) < _FEWEST_A_YEAR or not _is_in_order(gauge):
            return {}, ["Without dates the record has no annual maxima, and so no L-moment fit."]
        values = gauge.upper_values[chronology.order]
        found = years_of(chronology, upper_tail(values))
        maxima = gauge.sign * np.maximum.reduceat(values, found.starts)[found.whole]
        gauge = gauge._replace(table=pd.DataFrame({gauge.response: maxima}), time=None)
    elif not gauge.is_annual and chronology.on_calendar and not chronology.events:
        options["start_month"] = _quietest_month(gauge)
    kind = "maxima" if gauge.sign > 0 else "minima"
    verbs: dict[str, Any] = {
        f"GEV of annual {kind}, by L-moments": fit_lmoments,
        f"GEV of annual {kind}, by likelihood": fit_maxima,
    }
    fits, notes = {}, []
    for name, verb in verbs.items():
        try:
            fits[name] = ask(fit := _fitter(verb, gauge, **options)())
        except (InputError, FitError) as error:
            notes.append(f"{name}: no fit. {error}")
        else:
            month = options.get("start_month", 1)
            start = f", which begin in {pd.Timestamp(2000, month, 1).month_name()}" * (month > 1)
            notes.append(f"The annual {kind} are those of {fit.nobs:,} years{start}.")
    return fits, list(dict.fromkeys(notes))


def _quietest_month(gauge: Gauge) -> int:
    """A year that began in the flood season would count some floods twice."""
    chronology = gauge.chronology
    assert chronology.months is not None
    high = upper_tail(gauge.upper_values[chronology.order])
    counts = np.bincount(chronology.months[high] % 12, minlength=12)
    at_turn = counts + np.roll(counts, 1)
    return 1 if at_turn[0] <= max(at_turn.mean(), 1) else int(at_turn.argmin()) + 1


def _fitter(verb: Callable[..., Any], gauge: Gauge, **options: Any) -> Callable[[], Any]:
    tail = "upper" if gauge.sign > 0 else "lower"
    return lambda: verb(gauge.table, gauge.response, tail=tail, time=gauge.time, **options)


def _draw_methods(found: pd.DataFrame, label: str, ax: Any) -> None:
    places = -np.arange(len(found))
    ax.axvspan(*found.loc[_OWN, ["lower", "upper"]], color=BAND)
    ax.hlines(places, found["lower"], found["upper"], color=LINE)
    ax.plot(found["estimate"], places, "o", color=LINE)
    names = [name.replace(", ", ",\n").replace(" beyond", "\nbeyond") for name in found.index]
    ax.set(yticks=places, yticklabels=names, ylim=(0.5 - len(found), 0.5), xlabel=literal(label))


def _draw_thresholds(found: pd.DataFrame, own: pd.Series, ax: Any) -> None:
    ax.axhspan(own["lower"], own["upper"], color=BAND, label=f"{_OWN}'s interval")
    ax.axhline(own["estimate"], color=GUIDE, linewidth=0.8, linestyle="--", label="Its estimate")
    ax.vlines(found.index, found["lower"], found["upper"], color=LINE)
    ax.plot(found.index, found["estimate"], "o", color=LINE)
    ax.set_xlabel("Threshold")
    # An interval from a few events may run off the plot.
    reach = 2 * (own["upper"] - own["lower"]) + np.ptp(found["estimate"])
    if np.isfinite(reach):
        ax.set_ylim(np.clip(ax.get_ylim(), own["lower"] - reach, own["upper"] + reach))
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
