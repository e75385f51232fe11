"""New rows that lie beyond the fitted range of a covariate."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtremes.errors import CheckWarning, warn
from jaxtremes.regression.result import RegressionFit
from jaxtremes.tables.columns import as_numbers, is_quantity, kind_of
from jaxtremes.tables.withheld import Withheld

Ranges = dict[str, tuple[float, float]]

SLACK = 0.05
"""A formula is trusted beyond a covariate's range by this share of it, as for the next year."""
CARRIED_ON = (
    "There the formulas are carried on, which nothing in the data checks, and the intervals do not "
    "allow for that."
)


def ranges_of(table: pd.DataFrame) -> Ranges:
    numbers = {name: as_numbers(column) for name, column in table.items()}
    return {name: (float(np.nanmin(x)), float(np.nanmax(x))) for name, x in numbers.items()}


def warn_if_extrapolated(
    fitted: pd.DataFrame | Withheld,
    covariates: Sequence[str],
    regression: RegressionFit | None,
    rows: pd.DataFrame,
) -> None:
    """Warn of `rows` beyond the `fitted` ones. A fit that was saved without those cannot tell.

    A covariate that enters the `regression` by a cyclic spline has no ends to pass.
    """
    if isinstance(fitted, Withheld) or not covariates:
        return
    designs = () if regression is None else regression.designs.values()
    margins = [
        each for design in designs for spec in design.formula.smooths for each in spec.margins
    ]
    cyclic = {name for each in margins if each.period for name in each.variable.columns}
    names = [name for name in covariates if is_quantity(fitted[name]) and name not in cyclic]
    warn_if_outside(ranges_of(fitted[names]), rows, CARRIED_ON, SLACK)


def warn_if_outside(ranges: Ranges, rows: pd.DataFrame, consequence: str, slack: float = 0) -> None:
    """Count the rows beyond each range, by more than a share `slack` of it, in a warning."""
    beyond, parts = np.zeros(len(rows), bool), list[str]()
    for name, (low, high) in ranges.items():
        if not rows[name].notna().any():
            continue
        values, margin = as_numbers(rows[name]), slack * (high - low)
        if (own := (values < low - margin) | (values > high + margin)).any():
            ends = f" ({low:.6g} to {high:.6g})" if kind_of(rows[name]) == "numbers" else ""
            beyond, parts = beyond | own, [*parts, f"{own.sum():,} of {name!r}{ends}"]
    if parts:
        warn(
            f"{beyond.sum():,} of {len(rows):,} rows lie outside the fitted range: "
            f"{', '.join(parts)}. {consequence}",
            CheckWarning,
        )
