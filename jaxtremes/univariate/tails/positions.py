"""Plotting positions: the return period at which each observed value is drawn."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes.univariate.tails.fitted import Fitted


def plotting_positions(fit: Fitted, definition: str) -> pd.DataFrame:
    """From the most extreme down: `kind`, `period`, `observed`, and a historical value's bounds."""
    values, sign = fit.event_values(), fit.record.sign
    rows = np.array([values, np.full(len(values), np.nan), np.full(len(values), np.nan)])
    levels = counts = np.empty(0)
    if (history := fit.description.history) is not None:
        below = (history.lower < history.upper) & (history.lower <= values.min())
        levels, counts = history.upper[below], history.counts[below]
        # A span that follows a trend is spread over rows, each with a share of its years.
        bounds, which = np.unique(np.array(history[1:3])[:, ~below], axis=1, return_inverse=True)
        repeats = np.bincount(which.ravel(), history.counts[~below]).round().astype(int)
        lower, upper = np.repeat(bounds, repeats, axis=1)
        middle = np.where(np.isinf(upper), lower, (lower + upper) / 2)
        rows = np.hstack([rows, [middle, lower, upper]])
    observed, *ends = rows[:, np.argsort(-rows[0], kind="stable")]
    lower, upper = ends if sign > 0 else (-ends[1], -ends[0])
    periods = fit.periods.lengths(exceedance_chances(observed, levels, counts), definition)
    kind = np.where(np.isnan(lower), "data", "history")
    columns = {"period": periods, "observed": sign * observed, "lower": lower, "upper": upper}
    return pd.DataFrame({"kind": kind} | columns)


def exceedance_chances(
    falling: Float[np.ndarray, " n"],
    levels: Float[np.ndarray, " k"],
    counts: Float[np.ndarray, " k"],
) -> Float[np.ndarray, " n"]:
    """Hirsch and Stedinger's, where so many further years stayed below each of the `levels`.

    A level's chance is judged from the years in which its passing would have been seen. The values
    between two levels are spread evenly, so that without any levels these are rank / (n + 1).

    >>> exceedance_chances(np.array([9.0, 3, 2, 1]), np.array([5.0]), np.array([6.0])).tolist()
    [0.05, 0.325, 0.55, 0.775]
    """
    chances, reached, first = np.empty(len(falling)), 0.0, 0
    for level in [*np.unique(levels)[::-1], -np.inf]:
        last = int(np.sum(falling >= level))
        years = len(falling) - first + counts[levels <= level].sum()
        rise = (1 - reached) * (last - first) / max(years, 1)
        chances[first:last] = reached + rise * np.arange(1, last - first + 1) / (last - first + 1)
        reached, first = reached + rise, last
    return chances
