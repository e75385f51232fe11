"""The contents of a report on a joint model of several columns, for `document.py` to lay out.

The design values say how often some or all of the columns are extreme at once. `request.level` is
the intervals' confidence level; every other "level" is a value of a column, in the data's units.
Further sections show the record, check the dependence against it, and compare the model with
simpler methods.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import plot
from jaxtremes.errors import InputError, attempt, quietly
from jaxtremes.multivariate.conditional.fit import fit_conditional
from jaxtremes.multivariate.hidden_variation.fit import fit_hidden_regular_variation
from jaxtremes.multivariate.joint.event import Event
from jaxtremes.multivariate.joint.result import JointResult
from jaxtremes.multivariate.joint.return_periods import marginal_quantile
from jaxtremes.multivariate.structure.tail_dependence import tail_dependence
from jaxtremes.pages import methods
from jaxtremes.pages.blocks import Block, Gallery, Paragraph, Section, picture_of, table_of
from jaxtremes.reporting.appendix import joint_appendix
from jaxtremes.reporting.chances import caution, chance_columns
from jaxtremes.reporting.figures import WIDE, drawn
from jaxtremes.reporting.numbers import significant, with_intervals
from jaxtremes.reporting.record import Axis, draw_series, gaps_in
from jaxtremes.reporting.request import Contents, ReportRequest

# Bootstrap samples for each interval. Each is a refit, so more would make the report slow.
_SAMPLES = 100
# The most columns whose records are drawn, which limits the page's length.
_MOST_DRAWN = 6
# The most columns for the plot of pairs and for the conditional model, which limits the time taken.
_MOST_COMPARED = 10
# The size in inches of each column's plot: the page's width, but low, since several are stacked.
_STRIP = (WIDE[0], 2.3)
# The return periods of the columns' own levels, unless the user gives some.
_PERIODS = (10, 100)
# The marginal quantiles that stand in for return levels when the rows have no time scale.
_QUANTILES = (0.99, 0.999)
# The threshold quantiles at which the other methods are fitted.
_THRESHOLD_QUANTILES = (0.9, 0.95, 0.98)
# The marginal quantiles at which observed and expected counts are compared.
_CHECKED_QUANTILES = (0.95, 0.98, 0.99, 0.995)


def joint_contents(fit: JointResult, request: ReportRequest) -> Contents:
    """Make a joint report's contents: in return periods if years are known, or in probabilities."""
    in_years = fit.data.timing.per_year is not None
    events = design_events(fit, request, fit.columns)
    levels = levels_of(fit, events)
    # With only two columns, "All 2" replaces "At least 2".
    labels = {1: "Any one", 2: "At least 2"}
    labels[len(fit.columns)] = f"All {len(fit.columns)}"
    design_values = [
        *own_event_table(fit, request, _SAMPLES),
        *frequency_table(fit, events, pd.Series(labels, name="Columns at once"), request, _SAMPLES),
        table_of(levels, f"{request.with_units('The levels of each column')}.", "{:,.4g}".format),
    ]
    # Other methods are compared at the least extreme of the levels.
    first_name, first_levels = next(iter(levels.items()))
    with quietly():
        sections = [
            record_section(fit, request),
            _checks_section(fit, in_years, request),
            _sensitivity_section(fit, str(first_name), first_levels, request),
        ]
    methods_used = [*fit.description.methods]
    methods_used += methods.for_comparison([methods.RAYS, methods.CONDITIONAL], methods_used)
    names = ", ".join(fit.columns) if len(fit.columns) <= 5 else f"{len(fit.columns):,} columns"
    appendix = joint_appendix(fit.observed, fit.columns, fit.data.dropped)
    title = f"Joint extremes of {names}"
    return Contents(title, design_values, sections, methods_used, appendix=appendix)


def design_events(
    fit: JointResult, request: ReportRequest, columns: Sequence[str]
) -> dict[str, Event]:
    """Return the events that these `columns` are above their design levels, by the levels' names.

    The levels are return levels if years are known, and otherwise quantiles.
    """
    if fit.data.timing.per_year is not None:
        return {
            f"{period:g}-year levels": Event(periods=dict.fromkeys(columns, period))
            for period in request.periods_or(_PERIODS)
        }
    if request.periods is not None:
        raise InputError("`periods` need a fit that had dates, or `per_year`.")
    return {
        f"{p:g} quantiles": Event(_at_quantile(fit, p)[list(columns)].to_dict()) for p in _QUANTILES
    }


def levels_of(fit: JointResult, events: dict[str, Event]) -> pd.DataFrame:
    """Return the levels of `design_events` in the data's units, with a column for each event."""
    return pd.DataFrame(
        {name: event.above or fit.marginal_levels(event.periods) for name, event in events.items()}
    )


def own_event_table(fit: JointResult, request: ReportRequest, size: int) -> list[Block]:
    """Tabulate how often the user's own event happens, if there is one, from `size` refits."""
    if request.event is None:
        return []
    estimate = _frequency(fit, request.event, request, size)
    columns = {"Estimate": [_frequency_text(estimate)]}
    if fit.data.timing.per_year is not None:
        columns |= chance_columns([estimate["estimate"]], "recurrence", request)
    table = pd.DataFrame(columns, pd.Index([_in_words(request.event)], name="Event"))
    return [table_of(table, _frequency_caption(fit, request))]


def frequency_table(
    fit: JointResult, events: dict[str, Event], labels: pd.Series, request: ReportRequest, size: int
) -> list[Block]:
    """Tabulate how often at least so many columns exceed the levels of each of the `events`.

    `labels` has the rows' headings, indexed by those numbers of columns, and its name heads them.
    Each interval comes from `size` refits.
    """
    estimates = {
        f"Above their {name}": [
            attempt(_frequency, fit, replace(event, at_least=count), request, size)
            for count in labels.index.tolist()
        ]
        for name, event in events.items()
    }
    cells = {name: list(map(_frequency_text, column)) for name, column in estimates.items()}
    blocks: list[Block] = [
        table_of(pd.DataFrame(cells, pd.Index(labels)), _frequency_caption(fit, request))
    ]
    per_year = fit.data.timing.per_year
    if per_year is not None:
        chances = {}
        for name, column in estimates.items():
            periods = [np.nan if each is None else each["estimate"] for each in column]
            chances[name] = pd.DataFrame(
                chance_columns(periods, "recurrence", request), pd.Index(labels)
            )
        caption = "The chance of such an event: in any one year, and in the design life."
        blocks.append(table_of(pd.concat(chances, axis=1), caption))
        blocks += caution(request.periods_or(_PERIODS), fit.nobs / per_year)
    note = "Far beyond the data, a joint probability can be out by a factor of ten, either way."
    return [*blocks, Paragraph(note)]


def _frequency(fit: JointResult, event: Event, request: ReportRequest, size: int) -> pd.Series:
    """Estimate an event's return period with its interval, or without years its probability."""
    estimate_of = fit.probability if fit.data.timing.per_year is None else fit.return_period
    options: dict[str, Any] = {"level": request.level, "size": size, "seed": request.seed}
    return estimate_of(
        event.above, event.below, periods=event.periods, at_least=event.at_least, **options
    )


def _frequency_text(estimate: pd.Series | None) -> str:
    """Write an estimate from `_frequency` with its interval, or say that there is none."""
    if estimate is None:
        return "no estimate"
    return with_intervals(estimate.to_frame().T, significant).item()


def _frequency_caption(fit: JointResult, request: ReportRequest) -> str:
    in_years = fit.data.timing.per_year is not None
    quantity = "The mean years between such events" if in_years else "The probability for one row"
    return f"{quantity}, with {request.interval}s."


def _at_quantile(fit: JointResult, probability: float) -> pd.Series:
    """Return each column's marginal quantile at this probability, in the data's units."""
    exponential_quantile = -math.log1p(-probability)
    return pd.Series(
        {
            name: marginal_quantile(fit, j, exponential_quantile)
            for j, name in enumerate(fit.columns)
        }
    )


def _in_words(event: Event) -> str:
    """Describe an event, as in "Aire above 7, Ouse at or below 3"."""
    conditions = [
        (event.above, "above {}"),
        (event.periods, "above its {}-year level"),
        (event.below, "at or below {}"),
    ]
    parts = []
    for levels, wording in conditions:
        if levels is None:
            continue
        by_column = levels if hasattr(levels, "items") else {"Each": levels}
        parts += [f"{name} {wording.format(value)}" for name, value in by_column.items()]
    text = ", ".join(parts)
    return f"{text} (at least {event.at_least})" if event.at_least else text


def record_section(fit: JointResult, request: ReportRequest) -> Section:
    """Make the section that draws each column in time, and marks the joint extremes."""
    timing = fit.data.timing
    steps = np.arange(fit.nobs, dtype=float) if timing.places is None else timing.places
    axis = Axis(steps, "Row", step=1)
    if timing.per_year is not None:
        axis = Axis(steps / timing.per_year, "Years from the start", step=1 / timing.per_year)
    # `ranked` has each column's ranks on the unit exponential scale, where the p quantile is
    # -log(1 - p). So `high` marks each column's top 1%.
    high = fit.ranked > -math.log1p(-_QUANTILES[0])
    together = high & (high.sum(axis=1, keepdims=True) >= 2)
    blocks: list[Block] = [Paragraph(f"{fit.nobs:,} complete rows. {fit.data.note}")]
    shown = fit.columns[:_MOST_DRAWN]
    for name, values, marked in zip(shown, fit.observed.T, together.T, strict=False):
        no_threshold = None
        paint = functools.partial(
            draw_series, axis, values, gaps_in(axis, values), marked, no_threshold
        )
        caption = f"{name}. Dots mark where it and another column are both in their top 1%."
        blocks.append(drawn(paint, caption, size=_STRIP, ylabel=request.with_units(name)))
    if len(fit.columns) > _MOST_DRAWN:
        blocks.append(Paragraph(f"Only the first {_MOST_DRAWN} columns are drawn."))
    return Section("record", "The record", blocks)


def _checks_section(fit: JointResult, in_years: bool, request: ReportRequest) -> Section:
    """Make the section of dependence plots, and of observed and expected joint exceedances."""
    table = pd.DataFrame(fit.observed, columns=fit.columns)
    blocks: list[Block] = []
    dependence = attempt(tail_dependence, table.iloc[:, :_MOST_COMPARED])
    if dependence is not None:
        caption = (
            "The dependence of pairs, by level. If χ falls towards zero and η stays below one, "
            "the most extreme values seldom come together."
        )
        blocks.append(picture_of(plot.tail_dependence(dependence, request.level), caption, dpi=110))
    if in_years:
        caption = "The first two columns, with curves of equal joint return period."
        picture = attempt(drawn, lambda ax: plot.joint_return_periods(fit, ax=ax), caption)
        if picture is not None:
            blocks.append(Gallery([picture]))
    counts = {}
    for quantile in _CHECKED_QUANTILES:
        levels = _at_quantile(fit, quantile)
        log_probability = attempt(fit.log_probability, levels.to_dict())
        if log_probability is not None:
            observed = int((table > levels).all(axis=1).sum())
            counts[f"{quantile:g}"] = observed, significant(fit.nobs * math.exp(log_probability))
    frame = pd.DataFrame(counts.values(), list(counts), ["Observed", "Expected"])
    caption = "The number of rows in which every column is above its own quantile."
    blocks.append(table_of(frame.rename_axis("Quantile"), caption))
    return Section("checks", "Dependence and diagnostics", blocks)


def _sensitivity_section(
    fit: JointResult, name: str, levels: pd.Series, request: ReportRequest
) -> Section:
    """Make the section that estimates one probability again, by other methods and thresholds.

    The event is that all the columns are above their `levels`, which the text calls by `name`.
    """
    table = pd.DataFrame(fit.observed, columns=fit.columns)
    # The other methods take the fit's margins, unless those vary with covariates.
    margins: Any = "semiparametric" if fit.margins_vary else fit.margins
    fitters: dict[str, Any] = {"Hidden regular variation": fit_hidden_regular_variation}
    if len(fit.columns) <= _MOST_COMPARED:
        fitters["Conditional extremes"] = fit_conditional

    def probability_text(model: JointResult | None) -> str:
        log_probability = (
            None if model is None else attempt(model.log_probability, levels.to_dict())
        )
        return "none" if log_probability is None else significant(math.exp(log_probability))

    cells = {
        title: [
            probability_text(attempt(fitter, table, quantile, margins))
            for quantile in _THRESHOLD_QUANTILES
        ]
        for title, fitter in fitters.items()
    }
    frame = pd.DataFrame(cells, [f"Threshold at {each:g}" for each in _THRESHOLD_QUANTILES]).T
    observed = (table > levels).all(axis=1).sum()
    text = (
        f"By this report's model, the probability that all columns are above their {name} in one "
        f"row is {probability_text(fit)}. That happened in {observed:,} of the record's "
        f"{fit.nobs:,} rows. The single methods below tend to give too low a probability."
    )
    blocks: list[Block] = [
        Paragraph(text),
        table_of(frame, "The same probability by other methods."),
    ]
    return Section("sensitivity", "Other thresholds and methods", blocks)
