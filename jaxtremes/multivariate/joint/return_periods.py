"""Between the probability of a row and the number of events a year."""

import math
from typing import Any

import numpy as np

from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.multivariate.joint.answers import mean_levels
from jaxtremes.multivariate.joint.event_curves import DEEPEST, EventCurve, event_curve
from jaxtremes.multivariate.joint.outcomes import Outcome
from jaxtremes.numerics.pytrees import item
from jaxtremes.numerics.special import log_sum
from jaxtremes.records.findings import warn_of
from jaxtremes.records.length import find_short_record


def outcome_curve(fit: Any, outcome: Outcome) -> EventCurve:
    """A row's height is the multiple of the levels, on the exponential scale, that it reaches."""
    if not fit.data.timing.run:
        return event_curve(fit.data.timing, np.zeros(1))
    lower, upper = mean_levels(fit, outcome)
    used = outcome.bounded
    rows, counted = fit.ranked[:, used], outcome.counted[used]
    lower, upper = lower[used], upper[used]
    if not counted.any():
        return event_curve(fit.data.timing, -np.max(rows / upper, axis=1))
    heights = np.sort(rows[:, counted] / lower[counted], axis=1)[:, outcome.spared]
    return event_curve(fit.data.timing, np.where((rows <= upper).all(axis=1), heights, 0))


def rows_a_year(fit: Any) -> float:
    _, per_year, doubt, *_ = fit.data.timing
    if fit.data.limiting:
        raise InputError("Generalized Pareto draws are no record in time, and have no periods.")
    if per_year is None:
        raise InputError(
            "Return periods need the number of rows in a year. Fit a table with dates, or give the "
            f"fit `per_year`. {doubt}".strip()
        )
    if doubt:
        warn(f"`per_year` is taken as {per_year:.5g}: {doubt}.", DataWarning)
    return per_year


def period_rarity(fit: Any, place: int, years: float) -> float:
    """The level, on the exponential scale, that a column's events exceed once in so many years."""
    per_year, timing = rows_a_year(fit), fit.data.timing
    curve = event_curve(timing, fit.observed[:, place] if timing.run else np.zeros(1))
    if (log_events := -math.log(years * per_year)) >= curve.events[-1]:
        most = per_year * math.exp(curve.events[-1])
        raise InputError(
            f"Column {fit.columns[place]!r} has at most {most:.3g} events a year, so it has no "
            f"{years:g}-year level. Ask for a longer period."
        )
    warn_of(find_short_record(fit.nobs / per_year, [years]))
    return float(curve.rarity(log_events))


def value_at(fit: Any, place: int, rarity: float) -> float:
    """A column's level in the data's units, from that on the exponential scale."""
    from scipy.optimize import brentq

    law = fit.margins.laws[place]
    standard = (
        fit.margins.select([fit.columns[place]]).from_exponential(np.array([[rarity]])).item()
    )
    if not fit.margins_vary:
        return standard
    own = item(fit.standards, (slice(None), place))

    def surplus(value: float) -> float:
        logs = np.log(fit.shares) - law.level(own.of(np.array(value)))
        return max(float(log_sum(logs)), -DEEPEST) + rarity

    lowest, highest = np.sort(own.values(standard))[[0, -1]].tolist()
    if surplus(lowest) <= 0 or surplus(highest) >= 0:
        return lowest if surplus(lowest) <= 0 else highest
    return brentq(surplus, lowest, highest, xtol=1e-10 * (highest - lowest))
