"""The report on one variable's tail."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import plot
from jaxtremes.errors import InputError, attempt, quietly
from jaxtremes.pages import methods
from jaxtremes.pages.blocks import Block, Gallery, Paragraph, Section, Table, picture_of, table_of
from jaxtremes.plot.residual_checks import (
    draw_in_order,
    draw_probabilities,
    draw_quantiles,
)
from jaxtremes.plot.return_periods import draw_levels, interval_label
from jaxtremes.reporting.brief import Brief, Contents
from jaxtremes.reporting.figures import drawn
from jaxtremes.reporting.gauge import gauge_of
from jaxtremes.reporting.numbers import between, style_for, years
from jaxtremes.reporting.record import record_section
from jaxtremes.reporting.sensitivity import sensitivity_section
from jaxtremes.tables.new_rows import whole_rows
from jaxtremes.tables.withheld import template_of

_LIFE = 50
_CHECKED_PERIODS = (2, 5, 10, 20, 50)
_MEANINGS = {
    "recurrence": "A T-year level is exceeded once in T years, on average.",
    "annual_maximum": "In any one year, a T-year level is exceeded with a chance of 1 in T.",
}


def tail_contents(fit: Any, brief: Brief) -> Contents:
    periods, source = brief.periods_or(), fit.level_source(brief.new, None)
    definition = source.periods.default
    asked = {"level": brief.level, "seed": brief.seed, "definition": definition}
    rows = None
    if brief.new is not None:
        if not fit.covariates:
            raise InputError("The fit has no covariates, so `new` would change nothing.")
        rows = whole_rows(brief.new, template_of(fit.table, fit.covariates)).reset_index(drop=True)
    found = fit.return_level(periods, new=rows, **asked)
    answers = _answers(fit, source, found, rows, brief)

    gauge, sections = gauge_of(fit, brief.data, brief.time), []
    if gauge is None:
        note = "The model holds no rows, so the record and the checks on it cannot be shown."
        sections.append(Section("record", "The record", [Paragraph(note)]))
    else:
        told = " ".join(filter(None, [fit.record.note, fit.description.events]))
        sections.append(record_section(gauge, told, brief))
    if gauge is not None or not fit.covariates:
        # The curve runs past the periods that were asked for, and has warnings of its own.
        with quietly():
            sections.append(_checks(fit, gauge is not None, asked, brief))
            own = found if rows is None else fit.return_level(periods, **asked)
    used = list(fit.description.methods)
    if gauge is not None:
        section, compared = sensitivity_section(fit, own, gauge, definition, brief)
        sections, used = [*sections, section], used + methods.for_comparison(compared, used)
    title = f"{'Return' if fit.tail == 'upper' else 'Low return'} levels of {fit.response}"
    return Contents(title, answers, sections, used, fit.record.findings)


def _answers(
    fit: Any, source: Any, found: pd.DataFrame, rows: pd.DataFrame | None, brief: Brief
) -> list[Block]:
    style, definition = style_for(found), source.periods.default
    periods = found.index.get_level_values(0).to_numpy(float)
    table = pd.DataFrame(
        {
            "Estimate": found["estimate"].map(style).to_numpy(),
            brief.interval: [between(style, *ends) for ends in found.to_numpy()[:, 1:]],
        },
        pd.Index(map(years, periods), name="Return period"),
    )
    notes = [_MEANINGS[definition]]
    if rows is None:
        yearly = -np.expm1(-1 / periods) if definition == "recurrence" else 1 / periods
        table[f"Chance in {_LIFE} years"] = [f"{1 - (1 - p) ** _LIFE:.0%}" for p in yearly]
        notes.append(f"The last column is the chance of that in a life of {_LIFE} years.")
    else:
        own = rows.iloc[found.index.get_level_values(1)]
        labels = [own[name].to_numpy() for name in own]
        table = table.set_index([table.index, *labels]).rename_axis(["Return period", *own])
        notes.append("Each row holds where the covariates stay at the values shown.")
    if rows is None and source.covariates:
        notes.append(
            f"The levels are averaged over the observed values of {', '.join(source.covariates)}, "
            "so they describe the past, and carry no trend into the future."
        )
    side = "" if fit.tail == "upper" else " For low extremes, to exceed is to fall below."
    notes.append(
        "The intervals show what the record leaves uncertain, if the model is right. They do not "
        f"cover errors of measurement, or a change in the conditions.{side}"
    )
    kind = interval_label(fit, brief.level, "posterior")
    caption = f"Return levels of {brief.named(fit.response)}, with {kind}s."
    return [table_of(table, caption), Paragraph(" ".join(notes))]


def _checks(fit: Any, has_rows: bool, asked: dict[str, Any], brief: Brief) -> Section:
    blocks: list[Block] = []
    pictures = []
    if (data := attempt(lambda: plot.return_level_data(fit, **asked))) is not None:
        band = interval_label(fit, brief.level, "posterior")
        caption = "Return levels. The dots are the data at their plotting positions."
        caption += " The curve is averaged over the fitted rows." * (brief.new is not None)
        paint = functools.partial(draw_levels, fit, data, band)
        pictures.append(drawn(paint, caption, ylabel=brief.named(fit.response)))
        blocks += filter(None, [_counts(data)])
    if has_rows:
        residuals, kind = fit.level_source().level_residuals()
        captions = {
            functools.partial(draw_quantiles, residuals, brief.level, kind): (
                "Quantile plot. If the model is right, the dots stay near the line."
            ),
            functools.partial(draw_probabilities, residuals): (
                "Probability plot, which shows the fit to the commoner values."
            ),
            functools.partial(draw_in_order, residuals): (
                "The same values in order. A drift or a step means that the record has changed."
            ),
        }
        pictures += [drawn(paint, caption) for paint, caption in captions.items()]
    if fit.covariates and has_rows and (figure := attempt(plot.smooths, fit)) is not None:
        blocks.append(picture_of(figure, "The effects of the covariates.", 100))
    return Section("checks", "Return level plot and diagnostics", [Gallery(pictures), *blocks])


def _counts(data: pd.DataFrame) -> Table | None:
    """How often the record exceeded each fitted level, and how often such a record would."""
    curve, seen = data[data["kind"] == "fit"], data[data["kind"] == "data"]
    periods = [x for x in _CHECKED_PERIODS if curve["period"].min() <= x <= seen["period"].max()]
    if not periods or (data["kind"] == "history").any():
        return None
    levels = np.interp(np.log(periods), np.log(curve["period"]), curve["estimate"])
    sign = np.sign(curve["estimate"].iloc[-1] - curve["estimate"].iloc[0])
    counts = {
        "Observed": [int((sign * seen["observed"] > sign * level).sum()) for level in levels],
        "Expected, about": [int((seen["period"] >= period).sum()) for period in periods],
    }
    table = pd.DataFrame(counts, pd.Index(map(years, periods), name="Return period"))
    return table_of(table, "How often the record exceeded the fitted levels.")
