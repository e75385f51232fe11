"""Warnings for a fitted threshold that is not the quantile it claims to be, overall or in part."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import FitWarning, warn
from jaxtremes.regression.design import Design
from jaxtremes.regression.terms import Product

FEWEST_BEYOND = 5
_BINS = 10


def share_error(tau: float, rows: int) -> float:
    """The standard error of the share of rows below a true quantile."""
    return math.sqrt(tau * (1 - tau) / rows)


def warn_if_miscalibrated(
    tau: float, design: Design | None, table: pd.DataFrame, levels: np.ndarray, below: np.ndarray
) -> None:
    """Check all rows, each factor level, and tenths of the rows in order of their threshold."""
    edges = np.quantile(levels, np.linspace(0, 1, _BINS + 1))
    bins = np.searchsorted(edges[1:-1], levels)
    groups = [("the rows", np.ones(len(table), bool), 3, 0.1)]
    groups += [
        (f"the rows of {name}", rows, 4, 0.25) for name, rows in _factor_levels(design, table)
    ]
    groups += [
        (f"the rows with thresholds from {edges[i]:.3g} to {edges[i + 1]:.3g}", bins == i, 4, 0.25)
        for i in np.unique(bins)
    ]
    tail = min(tau, 1 - tau)
    for name, rows, errors, bias in groups:
        count, share = int(rows.sum()), below[rows].mean()
        allowed = errors * share_error(tau, count) + bias * tail
        if count * tail >= FEWEST_BEYOND and abs(share - tau) > allowed:
            warn(
                f"{share:.1%} of {name} lie at or below a threshold for the {tau:g} quantile, so "
                "quantiles built on it will be biased there. The response may have many ties at "
                "that quantile (dry days, say: use a higher one), the formula may lack a term, or "
                "the threshold may come from other data.",
                FitWarning,
            )
            return


def warn_of_rare_levels(tau: float, design: Design, table: pd.DataFrame) -> None:
    needed = math.ceil(FEWEST_BEYOND / min(tau, 1 - tau) - 1e-9)
    if rare := [name for name, rows in _factor_levels(design, table) if rows.sum() < needed]:
        warn(
            f"The {tau:g} quantile needs about {needed:,} rows in each level, and "
            f"{checks.listing(rare)} fall(s) short. The threshold there is unreliable and its "
            "intervals are too narrow. Merge rare levels, or use a less extreme quantile.",
            FitWarning,
        )


def _factor_levels(design: Design | None, table: pd.DataFrame) -> Iterator[tuple[str, np.ndarray]]:
    products = (term for term in (design.terms if design else ()) if isinstance(term, Product))
    factors = (part.variable for term in products for part in term.parts if part.levels)
    for variable in dict.fromkeys(factors):
        codes, levels = variable.labels(table)
        for code, level in enumerate(levels):
            yield f"{variable.label}[{level}]", codes == code
