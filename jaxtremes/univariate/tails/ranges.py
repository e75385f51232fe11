"""Warn of new rows that lie beyond the fitted range of a covariate.

The Ask step checks the rows in `new` and `over` here, since an answer at such a row is an
extrapolation that nothing in the data can test.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes.checks import number_text
from jaxtremes.errors import CheckWarning, warn
from jaxtremes.regression.expressions import Column
from jaxtremes.regression.result import RegressionFit
from jaxtremes.tables.columns import as_numbers, is_quantity, kind_of
from jaxtremes.tables.withheld import Withheld

Ranges = dict[str, tuple[float, float]]
"""The least and the greatest fitted value of each numeric covariate."""

RANGE_TOLERANCE = 0.05
"""A formula is trusted beyond a covariate's range by this share of the range, so that the year
after the record raises no warning."""
EXTRAPOLATION_NOTE = (
    "There the formulas are carried on, which nothing in the data checks, and the intervals do not "
    "allow for that."
)


def ranges_of(table: pd.DataFrame) -> Ranges:
    """Return the least and the greatest value of each column, ignoring gaps."""
    numbers = {name: as_numbers(column) for name, column in table.items()}
    return {name: (float(np.nanmin(x)), float(np.nanmax(x))) for name, x in numbers.items()}


def warn_if_extrapolated(
    fitted: pd.DataFrame | Withheld,
    covariates: Sequence[str],
    regression: RegressionFit | None,
    rows: pd.DataFrame,
) -> None:
    """Warn of `rows` beyond the `fitted` ones. A fit saved without its rows never warns.

    A covariate that enters the `regression` by a cyclic spline has no ends to pass.
    """
    if isinstance(fitted, Withheld) or not covariates:
        return
    cyclic = {name for margin in _cyclic_margins(regression) for name in margin.variable.columns}
    names = [name for name in covariates if is_quantity(fitted[name]) and name not in cyclic]
    warn_if_outside(ranges_of(fitted[names]), rows, EXTRAPOLATION_NOTE, RANGE_TOLERANCE)


def cycles_of(regression: RegressionFit | None) -> dict[str, float]:
    """Return the period of each column that itself has a cyclic spline in the `regression`."""
    return {
        margin.variable.expression.name: margin.period
        for margin in _cyclic_margins(regression)
        if isinstance(margin.variable.expression, Column)
    }


def _cyclic_margins(regression: RegressionFit | None) -> list[Any]:
    """Return the margins of the regression's smooths that have a period."""
    designs = () if regression is None else regression.designs.values()
    smooths = [spec for design in designs for spec in design.formula.smooths]
    return [margin for spec in smooths for margin in spec.margins if margin.period]


def warn_if_outside(ranges: Ranges, rows: pd.DataFrame, consequence: str, slack: float = 0) -> None:
    """Warn of the rows that lie beyond one of the `ranges`, by over a share `slack` of its width.

    `consequence` ends the warning, and says what the model does there.
    """
    beyond = np.zeros(len(rows), bool)
    parts: list[str] = []
    for name, (low, high) in ranges.items():
        if not rows[name].notna().any():
            continue
        values = as_numbers(rows[name])
        margin = slack * (high - low)
        outside = (values < low - margin) | (values > high + margin)
        if outside.any():
            ends = ""
            if kind_of(rows[name]) == "numbers":
                ends = f" ({number_text(low)} to {number_text(high)})"
            beyond |= outside
            parts.append(f"{outside.sum():,} of {name!r}{ends}")
    if parts:
        warn(
            f"{beyond.sum():,} of {len(rows):,} rows lie outside the fitted range: "
            f"{', '.join(parts)}. {consequence}",
            CheckWarning,
        )
