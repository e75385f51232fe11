"""Between the probability of a row and the number of events a year.

An event is a run of rows in the region. Rarer regions have shorter runs, so their length is read
from like regions that the record reaches, and is carried on as a power of the probability.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.multivariate.joint.answers import mean_levels
from jaxtremes.multivariate.joint.outcomes import Outcome
from jaxtremes.multivariate.joint.timing import Timing
from jaxtremes.numerics.pytrees import item
from jaxtremes.numerics.special import log_sum
from jaxtremes.records.events import count_events

# The power is fitted to the levels with up to this many events, and lies in this range.
_FITTED_EVENTS, _POWERS = 120, (0.0, 0.5)
_LEAST_SURPLUS = 0.05
_DEEPEST = 1000.0


class EventCurve(NamedTuple):
    """Logs of the share of rows in a region, and of the events that there are for each row."""

    rows: Float[np.ndarray, " levels"]
    events: Float[np.ndarray, " levels"]
    error: float = 0.0
    """Of `events`."""

    def log_events(self, log_probability: Any) -> Any:
        beyond = np.minimum(log_probability - self.rows[0], 0)
        return np.interp(log_probability, self.rows, self.events) + beyond


def event_curve(timing: Timing, heights: Float[np.ndarray, " n"]) -> EventCurve:
    """For regions that hold the rows with the greatest `heights`."""
    count, shortest = len(heights), timing.window
    if not timing.run or np.ptp(heights) == 0:
        return EventCurve(np.array([-_DEEPEST, 0]), np.array([-_DEEPEST, 0]) - math.log(shortest))
    thresholds, events = count_events(timing.chronology, heights, timing.run, np.ones(count))
    rows = count - np.searchsorted(np.sort(heights), thresholds, "right")
    logs, fitted = np.log(rows / count), events <= max(_FITTED_EVENTS, events[0])
    # A peak stays for a whole window, but peaks that come days apart share only a part of one.
    shortest = min(shortest, int(np.min((rows / events)[fitted])))
    surplus, weights = np.log(np.maximum(rows / events - shortest, _LEAST_SURPLUS)), events * fitted
    x, y = (np.average(each, weights=weights) for each in (logs, surplus))
    slope = weights @ ((logs - x) * (surplus - y)) / max(weights @ (logs - x) ** 2, 1e-12)
    deep = logs[fitted][-1] - np.append(_DEEPEST, np.linspace(30, 0, 121))
    sizes = shortest + np.exp(y + np.clip(slope, *_POWERS) * (deep - x))
    found = np.append(deep - np.log(sizes), np.log(events / count)[~fitted])
    # Runs are about geometric in length, and the top quarter of the fitted events decide the end.
    error = math.sqrt((1 - shortest / (shortest + math.exp(y))) * 4 / events[fitted][-1])
    return EventCurve(np.append(deep, logs[~fitted]), np.maximum.accumulate(found), error)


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
    return -float(np.interp(log_events, curve.events, curve.rows))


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
        return max(float(log_sum(logs)), -_DEEPEST) + rarity

    lowest, highest = np.sort(own.values(standard))[[0, -1]].tolist()
    if surplus(lowest) <= 0 or surplus(highest) >= 0:
        return lowest if surplus(lowest) <= 0 else highest
    return brentq(surplus, lowest, highest, xtol=1e-10 * (highest - lowest))
