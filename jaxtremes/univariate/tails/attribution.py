"""Event attribution: how a change of climate has changed an event's probability and size.

This module makes the table and the intervals for a result's `attribute` method, in the Ask step.
The two quantities are defined in `return_levels/climates.py`. Most of the work here is for an event
beyond the endpoint of a bounded tail, where the ratio is infinite or zero. An event's *rarity* is
minus the log of its exceedance probability, so an impossible event has an infinite one.
"""

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import CheckWarning, FitWarning, InputError, quietly, warn
from jaxtremes.regression.summary import INTERVAL_COLUMNS
from jaxtremes.univariate.return_levels.climates import IntensityChange, LogRatio, bounded_ratio
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.tails.fitted import Fitted
from jaxtremes.univariate.tails.inputs import in_data_sign
from jaxtremes.univariate.tails.inversion import rarity_query
from jaxtremes.univariate.tails.uncertainty import IntervalOptions

_CLIMATES = ("factual", "counterfactual")


def attribution(
    fit: Fitted, event: float, climates: pd.DataFrame, options: IntervalOptions, relative: bool
) -> pd.DataFrame:
    """Return the probability ratio and the intensity change of an event, with their intervals.

    `event` is negated for a lower tail. `climates` has the factual row and then the counterfactual.
    With `relative`, the change is also given as a percentage.
    """
    value = fit.record.sign * event
    if relative and value <= 0:
        raise InputError(
            f"A `relative` change needs a positive amount, such as rainfall, but the event is "
            f"{value:g}."
        )
    if len(climates.drop_duplicates()) == 1:
        warn(
            "The two climates are the same in every covariate of the model, which has "
            f"{checks.listing(fit.covariates)}. So it finds no change, whatever else differs.",
            CheckWarning,
        )
    at_climates = Query(log_tails=np.empty(0), table=climates, conditional=True)
    by_row = rarity_query(at_climates, np.array([event]))
    (rarities,) = fit.uncertainty.estimate(by_row)
    # A model that describes only the values beyond a threshold cannot judge a smaller event.
    if fit.largest_tail() < 1:
        below = rarities <= fit.least_rarities(by_row)
        if below.any():
            raise InputError(
                f"The event is not beyond the threshold of the {_CLIMATES[below.argmax()]} "
                "climate, so the model says nothing of it there. Fit a less extreme threshold."
            )
    impossible = np.isinf(rarities).any()
    # The two climates now make one query, which has a single answer for the pair.
    pair = by_row._replace(conditional=False, log_tails=-rarities.min(keepdims=True))
    log_ratio = _intervals(fit, pair._replace(question=LogRatio()), options, impossible)
    change = _intervals(fit, pair._replace(question=IntensityChange()), options, impossible)

    # The convention for an infinite ratio needs a method that has draws.
    with_draws = options
    if options.method in ("delta", "profile"):
        with_draws = fit.uncertainty.by_posterior(options)
    rarest = rarities
    if impossible:
        _, _, rarest = fit.uncertainty.intervals(by_row, with_draws)[0].T  # The upper ends.
    ratio, by_convention = bounded_ratio(log_ratio, rarest, with_draws.size)

    note = _endpoint_note(rarities)
    if by_convention:
        note += (
            " The finite end of the interval takes the event's chance in that climate as one in "
            f"{with_draws.size:,}, the number of draws."
        )
    change = in_data_sign(fit, change)
    rows = {"probability_ratio": ratio, "intensity_change": change}
    if relative:
        rows["relative_change"] = _percentages(change, value)
        if np.isinf(rows["relative_change"]).any():
            note += (
                " The counterfactual value may be zero or less: its relative change is infinite."
            )
    note = note.strip()
    if note:
        warn(note, FitWarning)
    table = pd.DataFrame(list(rows.values()), list(rows), INTERVAL_COLUMNS)
    table.attrs["note"] = note
    return table


def _percentages(changes: np.ndarray, event: float) -> np.ndarray:
    """Return each change as a percentage of the counterfactual value, which is the event less it.

    That rises with the change, so it takes the ends of one interval to those of the other.
    """
    with np.errstate(divide="ignore"):
        return 100 * changes / np.maximum(event - changes, 0)


def _intervals(fit: Fitted, query: Query, options: IntervalOptions, impossible: bool) -> np.ndarray:
    """Return one question's estimate, lower and upper, from the posterior where the method fails.

    An event that is `impossible` in either climate has no derivative, and no profile to follow.
    The query has one event and one answer, so its first two axes are dropped.
    """
    if options.method in ("posterior", "bootstrap"):
        return fit.uncertainty.intervals(query, options)[0, 0]
    if impossible:
        interval = np.full(3, np.nan)
    else:
        with quietly(), np.errstate(all="ignore"):
            interval = fit.uncertainty.intervals(query, options)[0, 0]
    missing = np.isnan(interval)
    if missing.any():
        posterior = fit.uncertainty.intervals(query, fit.uncertainty.by_posterior(options))[0, 0]
        interval = np.where(missing, posterior, interval)
        warn(
            f"The {options.method} method gave no interval, so the posterior interval is shown "
            "instead.",
            FitWarning,
        )
    return interval


def _endpoint_note(rarities: np.ndarray) -> str:
    """Say in which climates the event is beyond the fitted endpoint, or return ""."""
    names = [name for name, rarity in zip(_CLIMATES, rarities, strict=True) if np.isinf(rarity)]
    if len(names) == 2:
        return (
            "The event is beyond the fitted endpoint in both climates, so the ratio says only "
            "which has the further endpoint. Fit the event's own year too, or fix the `shape`."
        )
    return "".join(f"The fit makes the event impossible in the {name} climate." for name in names)
