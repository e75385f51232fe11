"""Conversions between a joint model's probabilities per row, and return periods in years.

`JointResult` uses them both ways: to read `periods` as levels, and to give a region's return
period,

    years between events = 1 / (rows in a year × events per row)

The events per row come from `event_curves.py`, which allows for clusters in time. `fit` is a
`JointResult`, `place` is a column's number, and the exponential scale is -log P(X > x).
"""

import math
from typing import Any

import numpy as np

from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.multivariate.joint.answers import mean_levels
from jaxtremes.multivariate.joint.event_curves import MAX_EXPONENTIAL_LEVEL, EventCurve, event_curve
from jaxtremes.multivariate.joint.outcomes import CompoundEvent
from jaxtremes.numerics.pytrees import item
from jaxtremes.numerics.special import log_sum
from jaxtremes.records.findings import warn_of
from jaxtremes.records.length import find_short_record


def event_curve_of(fit: Any, outcome: CompoundEvent) -> EventCurve:
    """The event curve of the nested regions that have the same shape as this outcome.

    A row's severity is the largest multiple of the outcome's lower levels, on the exponential
    scale, at which the row would still be in the event. If there are only upper levels, the rows
    that are furthest below them are the most severe.
    """
    if not fit.data.timing.run:
        # Extremes do not cluster, so the curve does not depend on the severities.
        return event_curve(fit.data.timing, severity=np.zeros(1))
    lower, upper = mean_levels(fit, outcome)
    used = outcome.bounded
    rows, counted = fit.ranked[:, used], outcome.counted[used]
    lower, upper = lower[used], upper[used]
    if not counted.any():
        return event_curve(fit.data.timing, -np.max(rows / upper, axis=1))
    # The lowest ratios are those of the columns that may miss, so the next one decides.
    severity = np.sort(rows[:, counted] / lower[counted], axis=1)[:, outcome.allowed_misses]
    return event_curve(fit.data.timing, np.where((rows <= upper).all(axis=1), severity, 0))


def rows_a_year(fit: Any) -> float:
    """The number of rows in a year. It is an error if unknown, and a warning if doubtful."""
    per_year, doubt = fit.data.timing.per_year, fit.data.timing.doubt
    if fit.data.limiting:
        raise InputError(
            "Generalized Pareto draws are not a record in time, so they have no return periods. "
            "Ask for a probability instead."
        )
    if per_year is None:
        raise InputError(
            "Return periods need the number of rows in a year. Fit a table with dates, or give the "
            f"fit `per_year`. {doubt}".strip()
        )
    if doubt:
        warn(f"`per_year` is taken as {per_year:.5g}: {doubt}.", DataWarning)
    return per_year


def exponential_return_level(fit: Any, place: int, years: float) -> float:
    """The level, on the exponential scale, that a column's events exceed once in `years` years."""
    per_year, timing = rows_a_year(fit), fit.data.timing
    # The values are needed only if extremes cluster.
    curve = event_curve(timing, fit.ranked[:, place] if timing.run else np.zeros(1))
    log_events = -math.log(years * per_year)
    if log_events >= curve.events[-1]:
        most_a_year = per_year * math.exp(curve.events[-1])
        raise InputError(
            f"Column {fit.columns[place]!r} has at most {most_a_year:.3g} events a year, so it "
            f"has no {years:g}-year level. Ask for a longer period."
        )
    warn_of(find_short_record(fit.nobs / per_year, [years]))
    return float(curve.exponential_level(log_events))


def marginal_quantile(fit: Any, place: int, exponential: float) -> float:
    """The value, in the data's units, that a column exceeds with probability exp(-exponential).

    If the margins vary, that probability is a mean over the scenarios, which are representative
    rows of the covariates, and the value is found by a root search.
    """
    from scipy.optimize import brentq

    law = fit.margins.laws[place]
    margin = fit.margins.select([fit.columns[place]])
    quantile = margin.from_exponential(np.array([[exponential]])).item()
    if not fit.margins_vary:
        return quantile
    # This column's threshold and GPD in each scenario. `quantile` is a standardised value here.
    standardiser = item(fit.standards, (slice(None), place))

    def log_probability_gap(value: float) -> float:
        """The log probability of exceeding `value`, less the one sought. It is kept finite."""
        logs = np.log(fit.shares) - law.level(standardiser.of(np.array(value)))
        return max(float(log_sum(logs)), -MAX_EXPONENTIAL_LEVEL) + exponential

    # The mixture's quantile lies between the least and the greatest of the scenarios' quantiles.
    lowest, highest = np.sort(standardiser.values(quantile))[[0, -1]].tolist()
    if log_probability_gap(lowest) <= 0:
        return lowest
    if log_probability_gap(highest) >= 0:
        return highest
    return brentq(log_probability_gap, lowest, highest, xtol=1e-10 * (highest - lowest))
