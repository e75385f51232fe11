"""How many events there are for each row in a region, as the region gets rarer.

An event is a run of rows in the region. Rarer regions have shorter runs, so their length is read
from like regions that the record reaches, and is carried on as a power of the probability.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtremes.multivariate.joint.timing import Timing
from jaxtremes.records.events import count_events

# The power is fitted to the levels with up to this many events, and lies in this range.
_FITTED_EVENTS, _POWERS = 120, (0.0, 0.5)
_LEAST_SURPLUS = 0.05
DEEPEST = 1000.0


class EventCurve(NamedTuple):
    """Logs of the share of rows in a region, and of the events that there are for each row."""

    rows: Float[np.ndarray, " levels"]
    events: Float[np.ndarray, " levels"]
    error: float = 0.0
    """Of `events`."""

    def log_events(self, log_probability: Any) -> Any:
        beyond = np.minimum(log_probability - self.rows[0], 0)
        return np.interp(log_probability, self.rows, self.events) + beyond

    def rarity(self, log_events: Any) -> Any:
        """The level, on the exponential scale, that has so many events for each row."""
        return -np.interp(log_events, self.events, self.rows)


def event_curve(timing: Timing, heights: Float[np.ndarray, " n"]) -> EventCurve:
    """For regions that hold the rows with the greatest `heights`."""
    count, shortest = len(heights), timing.window
    if not timing.run or np.ptp(heights) == 0:
        return EventCurve(np.array([-DEEPEST, 0]), np.array([-DEEPEST, 0]) - math.log(shortest))
    thresholds, events = count_events(timing.chronology, heights, timing.run, np.ones(count))
    rows = count - np.searchsorted(np.sort(heights), thresholds, "right")
    logs, fitted = np.log(rows / count), events <= max(_FITTED_EVENTS, events[0])
    # A peak stays for a whole window, but peaks that come days apart share only a part of one.
    shortest = min(shortest, int(np.min((rows / events)[fitted])))
    surplus, weights = np.log(np.maximum(rows / events - shortest, _LEAST_SURPLUS)), events * fitted
    x, y = (np.average(each, weights=weights) for each in (logs, surplus))
    slope = weights @ ((logs - x) * (surplus - y)) / max(weights @ (logs - x) ** 2, 1e-12)
    deep = logs[fitted][-1] - np.append(DEEPEST, np.linspace(30, 0, 121))
    sizes = shortest + np.exp(y + np.clip(slope, *_POWERS) * (deep - x))
    found = np.append(deep - np.log(sizes), np.log(events / count)[~fitted])
    # Runs are about geometric in length, and the top quarter of the fitted events decide the end.
    error = math.sqrt((1 - shortest / (shortest + math.exp(y))) * 4 / events[fitted][-1])
    return EventCurve(np.append(deep, logs[~fitted]), np.maximum.accumulate(found), error)
