"""The appendix of a report, which accounts for the data: what was used, and what was left out."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes.errors import attempt, quietly
from jaxtremes.pages.blocks import Block, Cell, Paragraph, table_of
from jaxtremes.records.dating import find_dating
from jaxtremes.reporting.gauge import GaugeRecord
from jaxtremes.reporting.numbers import as_recorded, runs_of, runs_text
from jaxtremes.reporting.record import gap_ends
from jaxtremes.reporting.request import ReportRequest
from jaxtremes.tables.columns import as_numbers
from jaxtremes.tables.names import known_columns
from jaxtremes.univariate.maxima.spans import Period

# The most values, and the most stretches without any, that are listed. Each fills about two pages.
_MOST_VALUES, _MOST_STRETCHES = 320, 60
# The list of values is set in this many columns.
_COLUMNS = 4


def gauge_appendix(
    gauge: GaugeRecord, history: list[Period], request: ReportRequest
) -> list[Block]:
    """Count one variable's rows by their fate, and list those left out and the values used."""
    has_value = gauge.was_recorded
    counts = {
        "In the table": len(has_value),
        "Without a value": (~has_value).sum(),
        "With a value, but not fitted": (has_value & ~gauge.is_fitted).sum(),
        "Fitted": gauge.is_fitted.sum(),
    }
    if gauge.censored.any():
        counts["Of those, censored"] = gauge.censored.sum()
    if gauge.events.any():
        counts[f"Of those, {gauge.kind}"] = gauge.events.sum()
    blocks: list[Block] = [_counts_table(counts)]
    if request.data is None:
        blocks.append(Paragraph("The report was not given the table, so it has only fitted rows."))
    return [*blocks, *_left_out(gauge, history), *_values_used(gauge, request)]


def _counts_table(counts: dict[str, Any]) -> Block:
    table = pd.DataFrame({"Number": [f"{each:,}" for each in counts.values()]}, list(counts))
    return table_of(table.rename_axis("Rows"), "What became of the rows.")


def _left_out(gauge: GaugeRecord, history: list[Period]) -> list[Block]:
    """List the stretches of rows that were left out, and the times for which there are no rows."""
    labels, order = gauge.labels, gauge.order
    reasons = {
        "No value": ~gauge.was_recorded,
        "Left out by the fit: see the warnings": gauge.was_recorded & np.isnan(gauge.values),
    }
    # Each stretch has its position in time, its first and last labels, its rows and its reason.
    stretches = [
        (first, labels[order[first]], labels[order[last]], f"{last - first + 1:,}", reason)
        for reason, is_out in reasons.items()
        for first, last in runs_of(np.flatnonzero(is_out[order]))
    ]
    history_years = np.concatenate([np.empty(0), *(each.years for each in history)])
    for position in gap_ends(gauge):
        before, after = order[position], order[position + 1]
        reason = "Not in the table"
        if gauge.dating.years is not None and gauge.is_annual:
            absent = np.arange(gauge.dating.years[before] + 1, gauge.dating.years[after])
            if len(absent) and np.isin(absent, history_years).all():
                reason = "Not gauged, but in the history"
        stretches.append(
            (position, f"after {labels[before]}", f"before {labels[after]}", "0", reason)
        )
    if not stretches:
        return [Paragraph("The record has no gaps.")]
    rows = [stretch[1:] for stretch in sorted(stretches)[:_MOST_STRETCHES]]
    caption = "The gaps in the gauged record, and the rows that were left out."
    if len(stretches) > len(rows):
        caption += f" These are the first {len(rows)} of {len(stretches):,}."
    table = pd.DataFrame(rows, columns=["From", "To", "Rows", "Why"]).set_index(["From", "To"])
    return [table_of(table, caption)]


def _values_used(gauge: GaugeRecord, request: ReportRequest) -> list[Block]:
    """List the events in order of time, or all the fitted values if none is marked."""
    is_listed = gauge.events if gauge.events.any() else gauge.is_fitted
    rows = gauge.order[is_listed[gauge.order]]
    kind = gauge.kind if gauge.events.any() else "values that were fitted"
    caption = f"{request.with_units(gauge.response)}: the {len(rows):,} {kind}."
    if len(rows) > _MOST_VALUES:
        most_extreme = np.argsort(-gauge.sign * gauge.values[rows], kind="stable")[:_MOST_VALUES]
        rows = rows[np.sort(most_extreme)]
        caption += f" These are the {_MOST_VALUES} most extreme."
    if gauge.censored[rows].any():
        caption += " A star marks one that is censored."
    pairs = [
        (label, "*" * int(is_censored) + as_recorded(value))
        for label, value, is_censored in zip(
            gauge.labels[rows], gauge.values[rows], gauge.censored[rows], strict=True
        )
    ]
    height = math.ceil(len(pairs) / _COLUMNS)
    pairs += [("", "")] * (-len(pairs) % height)
    cells = np.hstack([pairs[start : start + height] for start in range(0, len(pairs), height)])
    names = [gauge.labels.name, "Value"] * (cells.shape[1] // 2)
    table = table_of(pd.DataFrame(cells.tolist(), columns=names), caption, index=False)

    def ruled(row: Sequence[Cell]) -> list[Cell]:
        """Put a rule before each date, which ties a value to the date on its left."""
        return [cell if k % 2 else cell._replace(style="ruled") for k, cell in enumerate(row)]

    return [table._replace(head=list(map(ruled, table.head)), rows=list(map(ruled, table.rows)))]


def annual_appendix(maxima: pd.DataFrame, kind: str) -> list[Block]:
    """List the years of each row of `maxima`, which is a "site" or a "duration" as `kind` says."""
    has_years = maxima.columns.dtype.kind in "iuf"
    rows = []
    for _, values in maxima.iterrows():
        used = values.dropna().index.to_numpy()
        row: dict[str, Any] = {"Years used": len(used)}
        if has_years:
            span = np.arange(used.min(), used.max() + 1) if len(used) else used
            row["From and to"] = f"{span[0]:.0f} to {span[-1]:.0f}" if len(used) else "–"
            row["Missing or left out"] = runs_text(np.setdiff1d(span, used)) or "–"
        rows.append(row)
    table = pd.DataFrame(rows, maxima.index).rename_axis(kind.capitalize())
    return [table_of(table, f"The years of each {kind}.")]


def stations_appendix(fits: Any) -> list[Block]:
    """Give the note on the record of each station that could be fitted."""
    notes = {str(label): fit.record.note for label, fit in fits.items()}
    table = pd.Series(notes).rename_axis("Station").to_frame("Record")
    return [table_of(table, "The record of each station.")]


def contour_appendix(fitted: pd.DataFrame, request: ReportRequest) -> list[Block]:
    """Count the rows of the user's table that are among a contour's `fitted` ones, year by year."""
    data = request.data
    names = None if data is None else attempt(known_columns, list(fitted.columns), data.columns)
    if data is not None and names is not None:
        values = pd.DataFrame({name: as_numbers(data[name]) for name in names})
        is_fitted = values.notna().all(axis=1)
        if is_fitted.sum() == len(fitted):
            counts = {
                "In the table": len(data),
                "Left out for missing values": (~is_fitted).sum(),
                "Fitted": len(fitted),
            }
            with quietly():
                years = find_dating(data, request.time, names[0]).years
            by_year = [] if years is None else [_years_table(values, years)]
            return [_counts_table(counts), *by_year]
    note = "The report was not given the very table that was fitted, so it shows no years or gaps."
    return [_counts_table({"Fitted": len(fitted)}), Paragraph(note)]


def _years_table(values: pd.DataFrame, years: np.ndarray) -> Block:
    """Count each year's complete and incomplete rows, and give the complete ones' maxima."""
    every_year = pd.Index(np.arange(np.nanmin(years), np.nanmax(years) + 1).astype(int))
    is_complete = values.notna().all(axis=1).to_numpy()
    table = pd.DataFrame(
        {
            "Rows fitted": [f"{is_complete[years == year].sum():,}" for year in every_year],
            "Rows left out": [f"{(~is_complete)[years == year].sum():,}" for year in every_year],
        },
        every_year,
    )
    highest = values[is_complete].groupby(years[is_complete]).max().reindex(every_year)
    for name, column in highest.items():
        table[f"Highest {name}"] = column.map(as_recorded, na_action="ignore").fillna("–")
    caption = "The record by year. A year with few rows has gaps, which may hide storms."
    return table_of(table.rename(index=str).rename_axis("Year"), caption)


def joint_appendix(values: np.ndarray, columns: Any, dropped: int) -> list[Block]:
    """Count the rows of a joint model's `values`, and give each column's gaps and range."""
    frame = pd.DataFrame(values, columns=list(columns))
    table = pd.DataFrame(
        {
            "Values": frame.count().map("{:,}".format),
            "Missing": frame.isna().sum().map("{:,}".format),
            "Least": frame.min(),
            "Greatest": frame.max(),
        }
    )
    return [
        _counts_table({"Fitted": len(frame), "Left out for missing values": dropped}),
        table_of(table.rename_axis("Column"), "Each column in the fitted rows.", as_recorded),
    ]
