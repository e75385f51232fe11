"""The contents of a report on one variable's tail, for `document.py` to lay out.

The design values are return levels. Further sections show the record (from `record.py`), the
diagnostic plots, and the levels by other thresholds and methods (from `sensitivity.py`).
`request.level` is not a return level, but the confidence level of the intervals.
"""

import functools
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import plot
from jaxtremes.errors import InputError, attempt, quietly
from jaxtremes.origin import origin_of
from jaxtremes.pages import methods
from jaxtremes.pages.blocks import Block, Gallery, Paragraph, Section, Table, picture_of, table_of
from jaxtremes.pages.wording import of_column
from jaxtremes.plot.residual_checks import (
    draw_in_order,
    draw_probabilities,
    draw_quantiles,
)
from jaxtremes.plot.return_periods import default_periods, draw_levels, interval_label
from jaxtremes.reporting.appendix import gauge_appendix
from jaxtremes.reporting.chances import caution, chance_columns
from jaxtremes.reporting.climate import climate_name, curve_in
from jaxtremes.reporting.figures import drawn
from jaxtremes.reporting.gauge import gauge_record_of
from jaxtremes.reporting.goodness import goodness_blocks
from jaxtremes.reporting.history import history_of
from jaxtremes.reporting.inputs import kept_table
from jaxtremes.reporting.numbers import as_recorded, between, style_for, with_intervals, years
from jaxtremes.reporting.record import record_section
from jaxtremes.reporting.request import Contents, ReportRequest
from jaxtremes.reporting.sensitivity import sensitivity_section
from jaxtremes.tables.new_rows import complete_new_rows
from jaxtremes.tables.withheld import template_of

# The return periods at which the record's exceedances are counted, if it is long enough.
_CHECKED_PERIODS = (2, 5, 10, 20, 50)
# A band that reaches this many times the highest estimate leaves the curve too little of the plot.
_WIDE_BAND = 4
# What a T-year level means, by the `definition` of a return level.
_MEANINGS = {
    "recurrence": "A T-year level is exceeded once in T years, on average.",
    "annual_maximum": "In any one year, a T-year level is exceeded with a chance of 1 in T.",
}


def tail_contents(fit: Any, request: ReportRequest) -> Contents:
    """Make the contents for a tail model. A fit that has kept no rows gets fewer sections."""
    periods = request.periods_or()
    # The model that gives the return levels, which may be only a part of the fit.
    source = fit.level_source(request.new)
    definition = source.periods.default
    options = {"level": request.level, "seed": request.seed, "definition": definition}
    new_rows = climate = None
    if request.new is not None:
        if not fit.covariates:
            raise InputError("The fit has no covariates, so `new` would change nothing.")
        template = template_of(fit.table, fit.covariates)
        new_rows = complete_new_rows(request.new, template).reset_index(drop=True)
        climate = new_rows.iloc[:1]
    all_levels = fit.return_level(periods, new=new_rows, **options)
    levels = all_levels if new_rows is None else all_levels.xs(0, level=1)
    design_values = _design_values(fit, source, levels, climate, request)
    if new_rows is not None and len(new_rows) > 1:
        design_values.append(_climates_table(all_levels, new_rows, request))

    request = _with_kept_table(fit, request)
    gauge = gauge_record_of(fit, request.data, request.time)
    methods_used = list(fit.description.methods)
    if fit.description.history is not None:
        methods_used.append(methods.HISTORY)
    sections, history, appendix = [], [], []
    if gauge is None:
        note = "The model holds no rows, so the record and the checks on it cannot be shown."
        sections.append(Section("record", "The record", [Paragraph(note)]))
    else:
        history = history_of(fit, gauge)
        description = " ".join(filter(None, [fit.record.note, fit.description.events]))
        sections.append(record_section(gauge, history, description, request))
        appendix = gauge_appendix(gauge, history, request)
        if gauge.censored.any():
            methods_used.append(methods.CENSORING)
    if gauge is not None or not fit.covariates:
        # The plotted curve runs past the report's periods, so its warnings would not apply to them.
        with quietly():
            checks = _checks_section(fit, gauge is not None, climate, options, request)
        sections.append(checks)
        # A reader who signs may see only the first page.
        if any(isinstance(each, Paragraph) and each.style == "warning" for each in checks.blocks):
            alert = "A test of fit rejects this model. See the diagnostics."
            design_values.append(Paragraph(alert, "warning"))
    # Other models would take censored, truncated or weighted rows for plain ones.
    if gauge is not None and fit.description.has_plain_rows:
        section, methods_compared = sensitivity_section(
            fit, levels, gauge, history, climate, definition, request
        )
        sections.append(section)
        methods_used += methods.for_comparison(methods_compared, methods_used)
    title = of_column("Return levels" if fit.tail == "upper" else "Low return levels", fit.response)
    return Contents(title, design_values, sections, methods_used, fit.record.findings, appendix)


def _with_kept_table(fit: Any, request: ReportRequest) -> ReportRequest:
    """Give a request without data the table of the fit's own call, if that was small enough."""
    origin = origin_of(fit)
    if request.data is not None or origin is None:
        return request
    table = kept_table(origin.data)
    if table is None or attempt(gauge_record_of, fit, table, request.time) is None:
        return request
    return request._replace(data=table)


def _design_values(
    fit: Any,
    source: Any,
    levels: pd.DataFrame,
    climate: pd.DataFrame | None,
    request: ReportRequest,
) -> list[Block]:
    """Tabulate the return `levels`, and add a paragraph on how to read them.

    `source` is the model that gave the levels, which may be a part of `fit`. `climate` is the row
    of covariates that the levels are for, or is None for the levels of the whole record.
    """
    style = style_for(levels)
    definition = source.periods.default
    periods = levels.index.tolist()
    table = pd.DataFrame(
        {
            "Estimate": levels["estimate"].map(style).to_numpy(),
            request.interval: [between(style, *ends) for ends in levels.to_numpy()[:, 1:]],
            **chance_columns(periods, definition, request),
        },
        pd.Index(map(years, periods), name="Return period"),
    )
    blocks: list[Block] = []
    if fit.covariates:
        blocks.append(Paragraph(_climate_statement(fit, climate), "banner"))
    side = "" if fit.tail == "upper" else " For low extremes, to exceed is to fall below."
    notes = (
        f"{_MEANINGS[definition]} The last two columns are the chance of an exceedance in any one "
        "year, which is the annual exceedance probability, and in the design life. The intervals "
        "show what the record leaves uncertain, if the model is right. They do not cover errors of "
        f"measurement, or a change in the conditions.{side}"
    )
    # "posterior" is the default method, which gets the name of the fit's usual kind of interval.
    kind = interval_label(fit, request.level, method="posterior")
    caption = f"{request.with_units(of_column('Return levels', fit.response))}, with {kind}s."
    subject = "The record" if fit.description.history is None else "With its history, the record"
    return [
        *blocks,
        table_of(table, caption),
        Paragraph(notes),
        *caution(periods, fit.record.years, subject),
    ]


def _climate_statement(fit: Any, climate: pd.DataFrame | None) -> str:
    """Say which climate a report on a fit with covariates is for."""
    scope = "The design values, the return level plot and the comparison of methods are all for"
    if climate is not None:
        return (
            f"{scope} one climate: {climate_name(climate)}. The chance in the design life holds "
            "only if that climate lasts."
        )
    return (
        f"{scope} the climate of the whole record, with {', '.join(fit.covariates)} as observed. "
        "So they describe the past, and carry no trend into the future."
    )


def _climates_table(levels: pd.DataFrame, new_rows: pd.DataFrame, request: ReportRequest) -> Block:
    """Tabulate the `levels`, whose index has the period and the row, for all the `new_rows`."""
    table = with_intervals(levels).unstack(0).rename(columns=years).rename_axis(columns=None)
    table.index = pd.MultiIndex.from_frame(new_rows.loc[table.index])
    return table_of(table, f"The levels in each climate, with {request.interval}s.")


def _checks_section(
    fit: Any,
    has_rows: bool,
    climate: pd.DataFrame | None,
    options: dict[str, Any],
    request: ReportRequest,
) -> Section:
    """Make the section with the return level plot and, if the fit `has_rows`, its other checks.

    `options` are the keywords with which the report's return levels were found, for the `climate`.
    """
    blocks: list[Block] = []
    pictures = []
    longest = max(request.periods_or())
    if climate is None:
        data = attempt(lambda: _record_curve(fit, longest, options))
        caption = (
            "Return levels, in the climate of the whole record."
            if fit.covariates
            else "Return levels."
        )
        dots = "The dots are the data at their plotting positions."
    else:
        data = attempt(lambda: curve_in(fit, climate, longest, **options))
        caption = f"Return levels for {climate_name(climate)}."
        dots = "The dots are the data, each moved to the level that is as rare in that climate."
    if data is not None:
        band = interval_label(fit, request.level, method="posterior")
        has_points = (data["kind"] != "fit").any()
        caption = f"{caption} {dots}" if has_points else caption
        paint = functools.partial(_draw_levels, fit, data, band)
        pictures.append(drawn(paint, caption, ylabel=request.with_units(fit.response)))
        counts = _exceedance_counts(data) if has_points else None
        if counts is not None and fit.description.has_plain_rows:
            blocks.append(counts)
    if has_rows:
        source = fit.level_source(climate)
        residuals, kind = source.level_residuals()
        captions = {
            functools.partial(draw_quantiles, residuals, request.level, kind): (
                "Quantile plot. If the model is right, the dots stay near the line."
            ),
            functools.partial(draw_probabilities, residuals): (
                "Probability plot, which shows the fit to the less extreme values."
            ),
            functools.partial(draw_in_order, residuals): (
                "The same values in order. A drift or a step means that the record has changed."
            ),
        }
        pictures += [drawn(paint, caption) for paint, caption in captions.items()]
        blocks += goodness_blocks(source, residuals, request)
    if fit.covariates and has_rows:
        figure = attempt(plot.smooths, fit)
        if figure is not None:
            blocks.append(picture_of(figure, "The effects of the covariates.", dpi=100))
    return Section("checks", "Return level plot and diagnostics", [Gallery(pictures), *blocks])


def _draw_levels(fit: Any, data: pd.DataFrame, band: str, ax: Any) -> None:
    """Draw the return level plot, with a logarithmic level if the band would flatten the rest."""
    draw_levels(fit, data, band, ax)
    curve = data[data["kind"] == "fit"]
    least = data.reindex(columns=["estimate", "observed"]).min(axis=None)
    if least > 0 and curve["upper"].max() > _WIDE_BAND * curve["estimate"].max():
        ax.set(yscale="log", ylim=(least / 2, None))
        ax.yaxis.set_major_formatter(lambda value, _: as_recorded(value))


def _record_curve(fit: Any, longest: float, options: dict[str, Any]) -> pd.DataFrame:
    """Return the data of the return level plot, with a curve that reaches the `longest` period."""
    data = plot.return_level_data(fit, **options)
    if data["period"].max() >= longest:
        return data
    periods = default_periods(fit.level_source(), options["definition"], longest)
    return plot.return_level_data(fit, periods, **options)


def _exceedance_counts(data: pd.DataFrame) -> Table | None:
    """Tabulate how often the record exceeded each fitted level, and how often it should have.

    `data` is from `plot.return_level_data`. Returns None if the record is too short for any of the
    periods, or has historical floods, which are not a complete count.
    """
    curve, points = data[data["kind"] == "fit"], data[data["kind"].isin(["data", "low"])]
    periods = [x for x in _CHECKED_PERIODS if curve["period"].min() <= x <= points["period"].max()]
    if not periods or (data["kind"] == "history").any():
        return None
    levels = np.interp(np.log(periods), np.log(curve["period"]), curve["estimate"])
    # The levels of a lower tail fall as the period grows.
    sign = np.sign(curve["estimate"].iloc[-1] - curve["estimate"].iloc[0])
    counts = {
        "Observed": [int((sign * points["observed"] > sign * level).sum()) for level in levels],
        # Points are at their plotting positions, so this is about the record's years / `period`.
        "Expected, about": [int((points["period"] >= period).sum()) for period in periods],
    }
    table = pd.DataFrame(counts, pd.Index(map(years, periods), name="Return period"))
    return table_of(table, "How often the record exceeded the fitted levels.")
