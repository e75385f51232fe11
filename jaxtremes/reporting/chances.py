"""What a return period means as a chance, and a caution where it is far beyond the record.

The annual exceedance probability (AEP) of a T-year level is p = 1 / T if the level is that of the
annual maximum, and p = 1 − exp(−1 / T) if it recurs once in T years on average. The chance of an
exceedance in a life of L years is 1 − (1 − p)^L.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtremes.pages.blocks import Block, Paragraph, table_of
from jaxtremes.reporting.numbers import years
from jaxtremes.reporting.request import ReportRequest

ANNUAL_CHANCE = "Annual chance (AEP)"
"""The heading of the annual exceedance probabilities."""

# Guidelines allow a return period of two to four times the record's length, and this is the middle.
_FAR_BEYOND = 3
# A chance above this is not rounded to a certainty.
_NEARLY_CERTAIN = 0.999


def percent(chance: float) -> str:
    """Write a chance as a percentage with two significant digits, and never as 0% or 100%.

    >>> [percent(each) for each in (0.00499, 0.009999, 0.394, 0.996, 1.0)]
    ['0.50%', '1.0%', '39%', '99.6%', '> 99.9%']
    """
    if chance > _NEARLY_CERTAIN:
        return "> 99.9%"
    if chance >= 0.99:
        return f"{chance:.1%}"
    if not chance > 0:
        return "–"
    magnitude = math.floor(math.log10(float(f"{100 * chance:.1e}")))
    return f"{chance:.{max(1 - magnitude, 0)}%}"


def chance_columns(
    periods: Sequence[float], definition: str, request: ReportRequest
) -> dict[str, list[str]]:
    """Return a table's columns of each period's chance in a year, and in the design life."""
    rates = 1 / np.asarray(periods, float)
    log_survival = -rates if definition == "recurrence" else np.log1p(-rates)
    return {
        ANNUAL_CHANCE: [percent(each) for each in -np.expm1(log_survival)],
        f"Chance in {years(request.life)}": [
            percent(each) for each in -np.expm1(request.life * log_survival)
        ],
    }


def chances_table(
    periods: Sequence[float],
    definition: str,
    request: ReportRequest,
    event: str = "a level is exceeded",
) -> Block:
    """Tabulate the periods' chances, for a report whose own table has a column for each period."""
    index = pd.Index(map(years, periods), name="Return period")
    table = pd.DataFrame(chance_columns(periods, definition, request), index)
    caption = f"The chance that {event}: in any one year, and in the design life."
    return table_of(table, caption)


def caution(
    periods: Sequence[float],
    record_years: float | None,
    subject: str = "The record",
    noun: str = "level",
) -> list[Block]:
    """Return a paragraph if any of the `periods` is far beyond the years of the `subject`."""
    far = [each for each in periods if record_years and each > _FAR_BEYOND * record_years]
    if not far or not record_years:
        return []
    which = f"{min(far):,g}-year {noun} lies"
    if len(far) > 1:
        which = f"{noun}s of {years(min(far))} and more lie"
    length = f"{record_years:,.0f}" if record_years >= 10 else f"{record_years:.2g}"
    text = (
        f"Caution: the {which} far beyond the record. {subject} has {length} years, and "
        f"{max(far):,g} years is {max(far) / record_years:,.1f} times as long. So far out, a "
        f"{noun} rests on the form of the model, which the data cannot check and the interval does "
        "not cover."
    )
    return [Paragraph(text, "warning")]
