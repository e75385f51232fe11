"""A report's section on how the return levels change with the threshold and with the method.

`tail.py` calls `sensitivity_section`, which fits the textbook models to the same record: a GEV to
its annual maxima, by L-moments and by likelihood, and a GPD to its peaks over each of several
thresholds. Their levels are set beside those of the report's own model. The fits by likelihood take
its history and its censoring, and for a stated climate its covariates. `request.level` is not a
return level, but the confidence level of the intervals.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes.errors import FitError, InputError, attempt, quietly
from jaxtremes.pages.blocks import Block, Gallery, Paragraph, Section, table_of
from jaxtremes.pages.methods import LMOMENTS, MAXIMA, PEAKS, MethodText
from jaxtremes.pages.wording import of_column
from jaxtremes.plot.canvas import BAND, GUIDE, LINE, escape_math
from jaxtremes.records.events import count_events
from jaxtremes.records.persistence import extremes_are_bunched, is_sorted, upper_tail
from jaxtremes.records.seasons import years_of
from jaxtremes.regression.default_formula import additive_formula
from jaxtremes.reporting.climate import climate_name, levels_in
from jaxtremes.reporting.figures import drawn
from jaxtremes.reporting.gauge import GaugeRecord
from jaxtremes.reporting.history import given_history, pooled_history
from jaxtremes.reporting.numbers import style_for, with_intervals, years
from jaxtremes.reporting.request import ReportRequest, period_to_plot
from jaxtremes.univariate.automatic.serial import serial_of
from jaxtremes.univariate.lmoments.fit import fit_lmoments
from jaxtremes.univariate.maxima.fit import fit_maxima
from jaxtremes.univariate.maxima.spans import Period
from jaxtremes.univariate.pot.fit import fit_pot

# The number of thresholds to try, and the fewest events that a threshold may leave.
_THRESHOLD_COUNT = 7
_FEWEST_EVENTS = 20
# With covariates each threshold takes two regressions, so fewer are tried.
_REGRESSION_COUNT = 3
# The most events a year that a threshold may leave in a long record. More events give less variance
# but more bias.
_MOST_EVENTS_A_YEAR = 5
# Of the GPD fits, the one with nearest to this many events a year goes in the table of methods.
_USUAL_EVENTS_A_YEAR = 2
# The draws for each interval, which trade time for Monte Carlo error.
_DRAWS = 4000
# With fewer rows a year and no dates, a run of rows is a poor stand-in for a year.
_FEWEST_ROWS_A_YEAR = 12
_THIS_REPORT = "This report"

LevelsOf = Callable[[Any], pd.DataFrame]
"""A function from a fit to its return levels at the report's periods."""


def sensitivity_section(
    fit: Any,
    report_levels: pd.DataFrame,
    gauge: GaugeRecord,
    history: list[Period],
    climate: pd.DataFrame | None,
    definition: str,
    request: ReportRequest,
) -> tuple[Section, list[MethodText]]:
    """Make the section, and return it with the methods that it used, which the report must cite.

    `report_levels` has the return levels of `fit`, by period. The other fits use the same periods
    and the same `definition` of a return level. They are for the same `climate`, which is a row of
    covariates, or None for that of the whole record.
    """

    def levels_of(other: Any) -> pd.DataFrame:
        options = {"level": request.level, "size": _DRAWS, "seed": request.seed}
        return levels_in(
            other, climate, list(report_levels.index), definition=definition, **options
        )

    formula = None
    if climate is not None:
        formula = _formula_of(fit)
        if request.data is None:
            rows = fit.table[fit.table[fit.response] > fit.description.floor]
            gauge = gauge._replace(table=rows.assign(**{fit.response: gauge.values}))
    knowledge = _knowledge_of(fit, gauge, history, has_covariates=climate is not None)
    # A model of peaks has no place for historical years.
    without_history = ", without the history" if history else ""
    with quietly():
        levels_by_peak_fit, event_rule = (
            ({}, "") if gauge.is_annual else _peak_fits(gauge, levels_of, formula)
        )
        levels_by_method: dict[str, pd.DataFrame] = {}
        notes: list[str] = []
        # A year's maximum has no one value of a covariate that changes from day to day.
        if climate is None or gauge.is_annual or fit.periods.kind == "blocks":
            fitters = _yearly_fitters(gauge, knowledge, bool(history), formula)
            levels_by_method, notes = _yearly_fits(gauge, levels_of, fitters)
    methods_used = []
    if levels_by_peak_fit:
        methods_used.append(PEAKS)
    if levels_by_method:
        methods_used += [MAXIMA, LMOMENTS] if climate is None else [MAXIMA]
    if levels_by_peak_fit:
        usual_count = _USUAL_EVENTS_A_YEAR * gauge.chronology.years
        usual_fit = min(
            levels_by_peak_fit, key=lambda each: abs(np.log(each.exceedances / usual_count))
        )
        name = f"GPD of peaks beyond {usual_fit.threshold:.4g}{without_history}"
        levels_by_method[name] = levels_by_peak_fit[usual_fit]
    # The index has two levels: the method (0) and the period (1).
    all_levels = pd.concat({_THIS_REPORT: report_levels} | levels_by_method, names=["Method"])
    period = period_to_plot(report_levels.index)
    style = style_for(report_levels)
    label = request.with_units(of_column(f"{period:g}-year level", fit.response))

    def by_period(estimates: pd.DataFrame) -> pd.DataFrame:
        """Write estimates with their intervals as text, with a column for each period."""
        table = with_intervals(estimates, style).unstack(sort=False)
        return table.rename(columns=years).rename_axis(columns=None)

    text = (
        "The table compares this report's levels with standard fits to the same record. Where they "
        "differ by less than this report's interval, the choice of method matters less than the "
        "length of the record."
    )
    if climate is not None:
        text += (
            f" All are for the same climate, {climate_name(climate)}. The other fits have the "
            f"formula {formula}: in the location of the maxima, or in the scale and the rate of "
            "the peaks. A fit by L-moments takes no covariates, so there is none."
        )
    elif fit.covariates:
        text += (
            " All are for the climate of the whole record: this report's levels are averaged over "
            "it, and the other fits have no covariates."
        )
    blocks: list[Block] = [
        Paragraph(text),
        table_of(by_period(all_levels), f"Return levels by method, with {request.interval}s."),
        *map(Paragraph, notes),
    ]
    paint = functools.partial(_draw_methods, all_levels.xs(period, level=1), label)
    pictures = [drawn(paint, f"The {period:g}-year level by method.")]
    if levels_by_peak_fit:
        estimates = pd.concat(
            {peak_fit.threshold: levels for peak_fit, levels in levels_by_peak_fit.items()},
            names=["Threshold"],
        )
        table = by_period(estimates).rename(index="{:.4g}".format)
        shapes = [peak_fit.coef["shape"].item() for peak_fit in levels_by_peak_fit]
        table.insert(0, "Shape", [f"{shape:z.2f}".replace("-", "−") for shape in shapes])
        table.insert(0, "Events", [each.exceedances for each in levels_by_peak_fit])
        paint = functools.partial(
            _draw_thresholds, estimates.xs(period, level=1), report_levels.loc[period]
        )
        drift = (
            "The same return level, from a GPD fitted beyond each threshold. A steady drift means "
            "that the thresholds with most events are not extreme enough."
        )
        pictures.append(drawn(paint, drift, ylabel=label))
        caption = (
            f"Return levels by threshold, by maximum likelihood{without_history}. {event_rule}"
        )
        by_threshold: Block = table_of(table, caption)
    else:
        cause = "The rows are annual values" if gauge.is_annual else "The record has too few events"
        by_threshold = Paragraph(f"{cause}, so no threshold is varied.")
    blocks += [Gallery(pictures), by_threshold]
    return Section("sensitivity", "Other thresholds and methods", blocks), methods_used


def _is_in_order(gauge: GaugeRecord) -> bool:
    """Whether the rows seem to be in order of time, and not sorted by size or by a covariate."""
    ordered = gauge.upper_values[gauge.chronology.order]
    return not (
        is_sorted(gauge.chronology, ordered) or extremes_are_bunched(gauge.chronology, ordered)
    )


def _formula_of(fit: Any) -> str:
    """The covariates' formula for other fits: the first of the fit's own, or else a default one."""
    regression = getattr(fit, "regression", None)
    designs = () if regression is None else regression.designs.values()
    own = [design.formula.text for design in designs if design.formula.text != "1"]
    return own[0] if own else additive_formula(fit.table, fit.covariates)[0]


def _knowledge_of(
    fit: Any, gauge: GaugeRecord, history: list[Period], has_covariates: bool
) -> dict[str, Any]:
    """The arguments that give `fit_maxima` the history and the censoring of the report's fit."""
    knowledge: dict[str, Any] = {}
    # Covariates need the history's own rows, which a loaded fit no longer has.
    table = given_history(fit) if has_covariates else pooled_history(history)
    if history and table is not None:
        knowledge["history"] = table
    if fit.periods.kind == "blocks" and gauge.censored.any():
        knowledge["censor_below"] = gauge.threshold
    return knowledge


def _yearly_fitters(
    gauge: GaugeRecord, knowledge: dict[str, Any], has_history: bool, formula: str | None
) -> dict[str, Callable[..., Any]]:
    """The functions that fit annual maxima, under names that say what each takes or leaves out."""
    parts = {"history": has_history, "censoring": "censor_below" in knowledge}
    both = " and ".join(name for name, is_there in parts.items() if is_there)
    without = f", without the {both.replace(' and ', ' or ')}" if both else ""
    same = f", with the same {both}" if both else ""
    if has_history and "history" not in knowledge:
        same = ", without the history"
    kind = "annual maxima" if gauge.sign > 0 else "annual minima"
    by_likelihood = functools.partial(fit_maxima, location=formula or "1", **knowledge)
    if formula is None:
        return {
            f"GEV of {kind}, by L-moments{without}": fit_lmoments,
            f"GEV of {kind}, by likelihood{same}": by_likelihood,
        }
    return {
        f"GEV of {kind}, by likelihood{same}": by_likelihood,
        f"GEV of {kind}, with the scale varying too{same}": functools.partial(
            by_likelihood, scale=formula
        ),
        f"Gumbel of {kind}, by likelihood{same}": functools.partial(by_likelihood, shape=0),
    }


def _peak_fits(
    gauge: GaugeRecord, levels_of: LevelsOf, formula: str | None
) -> tuple[dict[Any, pd.DataFrame], str]:
    """Fit a GPD to the declustered peaks over each of several thresholds.

    Any `formula` is that of the scale, and of the rate of events.

    Returns a dict from each fit to its return levels, in order from the most events to the fewest,
    and a sentence on how events were separated. Both are empty if the record has too few events, or
    no known number of rows a year.
    """
    chronology, values = gauge.chronology, gauge.upper_values
    serial = serial_of(chronology, values) if _is_in_order(gauge) else None
    # An event ends after `run` time steps without an exceedance. Zero means no declustering.
    run = 0 if serial is None else round(serial.run)
    thresholds, counts = count_events(
        chronology, values[chronology.order], run, weights=np.ones(len(values))
    )
    # The thresholds fall and their counts of events rise, so the last count is the largest.
    if not len(counts) or counts[-1] < _FEWEST_EVENTS or chronology.per_year is None:
        return {}, ""
    # Near the most events that any threshold gives, clusters merge until one event takes in a whole
    # season. So with declustering the thresholds stop at 70% of that count. The cap by the year
    # does not go below five times the fewest events, which leaves a short record some range.
    most_events = min(
        counts[-1] * (0.7 if run else 1),
        max(_MOST_EVENTS_A_YEAR * chronology.years, 5 * _FEWEST_EVENTS),
    )
    # The counts to aim for are evenly spaced by ratio, over at most a factor of ten.
    event_counts = np.geomspace(
        most_events,
        max(_FEWEST_EVENTS, most_events / 10),
        _THRESHOLD_COUNT if formula is None else _REGRESSION_COUNT,
    )
    positions = np.minimum(np.searchsorted(counts, event_counts), len(counts) - 1)
    options: dict[str, Any] = {"per_year": chronology.per_year, "decluster": run or None}
    if formula is not None:
        options |= {"scale": formula, "rate": formula}
    levels_by_fit = {}
    for threshold in dict.fromkeys(thresholds[positions]):
        fit = attempt(_deferred_fit(fit_pot, gauge, threshold=gauge.sign * threshold, **options))
        levels = None if fit is None else attempt(levels_of, fit)
        if levels is not None:
            levels_by_fit[fit] = levels
    ending = f"An event ends after {chronology.duration(run)} without an exceedance."
    return levels_by_fit, ending if run else "Each exceedance is taken as an event."


def _yearly_fits(
    gauge: GaugeRecord, levels_of: LevelsOf, fitters: dict[str, Callable[..., Any]]
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Apply each of the `fitters` to the record's annual maxima (or minima).

    Returns each fit's return levels by the method's name, and notes that say which years were used
    or why a fit could not be made.
    """
    chronology = gauge.chronology
    options: dict[str, Any] = {}
    # `chronology.events` says that the rows are a list of events, and not a regular series.
    dated = chronology.on_calendar or (gauge.dating.times is not None and chronology.events)
    if not gauge.is_annual and not dated:
        if (chronology.per_year or 0) < _FEWEST_ROWS_A_YEAR or not _is_in_order(gauge):
            return {}, ["Without dates the record has no annual maxima, and so no L-moment fit."]
        # Without dates, runs of a year's worth of rows stand in for years.
        values = gauge.upper_values[chronology.order]
        runs = years_of(chronology, upper_tail(values))
        maxima = gauge.sign * np.maximum.reduceat(values, runs.starts)[runs.whole]
        gauge = gauge._replace(table=pd.DataFrame({gauge.response: maxima}), time=None)
    elif not gauge.is_annual and chronology.on_calendar and not chronology.events:
        options["start_month"] = _quietest_month(gauge)
    kind = "maxima" if gauge.sign > 0 else "minima"
    fits, notes = {}, []
    for name, fit_function in fitters.items():
        try:
            fit = _deferred_fit(fit_function, gauge, **options)()
            fits[name] = levels_of(fit)
        except (InputError, FitError) as error:
            notes.append(f"The {name}, could not be fitted. {error}")
        else:
            month = options.get("start_month", 1)
            month_name = pd.Timestamp(2000, month, 1).month_name()
            start = f", which begin in {month_name}" if month > 1 else ""
            notes.append(f"The annual {kind} are those of {fit.nobs:,} years{start}.")
    return fits, list(dict.fromkeys(notes))


def _quietest_month(gauge: GaugeRecord) -> int:
    """Choose the month, from 1 to 12, in which the years of the annual maxima begin.

    A year that began in the flood season would count some floods twice. So each month is scored by
    the high values in it and in the month before. January is kept if its score is at most one or at
    most the mean, and otherwise the month with the least score is used.
    """
    chronology = gauge.chronology
    assert chronology.months is not None
    high = upper_tail(gauge.upper_values[chronology.order])
    counts = np.bincount(chronology.months[high] % 12, minlength=12)
    scores = counts + np.roll(counts, 1)
    return 1 if scores[0] <= max(scores.mean(), 1) else int(scores.argmin()) + 1


def _deferred_fit(
    fit_function: Callable[..., Any], gauge: GaugeRecord, **options: Any
) -> Callable[[], Any]:
    """Return a function of no arguments that applies a fitting function to the record."""
    tail = "upper" if gauge.sign > 0 else "lower"
    return lambda: fit_function(gauge.table, gauge.response, tail=tail, time=gauge.time, **options)


def _draw_methods(levels: pd.DataFrame, label: str, ax: Any) -> None:
    """Plot each method's level and interval, over a band for the report's own interval."""
    rows = -np.arange(len(levels))
    ax.axvspan(*levels.loc[_THIS_REPORT, ["lower", "upper"]], color=BAND)
    ax.hlines(rows, levels["lower"], levels["upper"], color=LINE)
    ax.plot(levels["estimate"], rows, "o", color=LINE)
    names = [name.replace(", ", ",\n").replace(" beyond", "\nbeyond") for name in levels.index]
    ax.set(yticks=rows, yticklabels=names, ylim=(0.5 - len(levels), 0.5), xlabel=escape_math(label))


def _draw_thresholds(levels: pd.DataFrame, report_level: pd.Series, ax: Any) -> None:
    """Plot the level and interval at each threshold, over a band for the report's own interval."""
    ax.axhspan(
        report_level["lower"], report_level["upper"], color=BAND, label=f"{_THIS_REPORT}'s interval"
    )
    ax.axhline(
        report_level["estimate"], color=GUIDE, linewidth=0.8, linestyle="--", label="Its estimate"
    )
    ax.vlines(levels.index, levels["lower"], levels["upper"], color=LINE)
    ax.plot(levels.index, levels["estimate"], "o", color=LINE)
    ax.set_xlabel("Threshold")
    # An interval from few events can be very wide, so the axis is limited and lets it run off.
    margin = 2 * (report_level["upper"] - report_level["lower"]) + np.ptp(levels["estimate"])
    if np.isfinite(margin):
        ax.set_ylim(
            np.clip(ax.get_ylim(), report_level["lower"] - margin, report_level["upper"] + margin)
        )
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
