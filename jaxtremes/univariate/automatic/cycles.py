"""Whether a covariate is a place in a cycle: a day of the year, an hour, a month or an angle."""

import math
import re
from typing import NamedTuple

import numpy as np

FEWEST_PLACES = 3
# A cycle's values come this near to both of its ends, as a share of it.
_NEAR_ENDS = 0.02
_BINS = 24
# Ends that differ by this many standard errors, and by more than other neighbours, do not meet.
_SEAM_ERRORS, _SEAM_STEPS = 3.5, 1.5
_LEAST_IN_TURN = 0.9


class _Cycle(NamedTuple):
    period: float
    firsts: tuple[float, ...]
    words: str = ""
    """For a short cycle, whose range is too common to tell it by: what its columns are called."""


_CYCLES = (
    _Cycle(360, (0, -180)),
    _Cycle(365.25, (0, 1)),
    _Cycle(2 * math.pi, (0, -math.pi)),
    _Cycle(24, (0, 1), "hour|hr|hod|time|heure|hora|stunde"),
    _Cycle(12, (0, 1), "month|mon|mois|mes|monat"),
    _Cycle(52, (0, 1), "week|woy"),
    _Cycle(7, (0, 1), "weekday|dayofweek|week|dow|wday"),
)


def places(values: np.ndarray, period: float) -> np.ndarray:
    """The distinct values, where those a whole period apart are one."""
    return np.unique(np.round(np.round((values - values.min()) / period, 12) % 1, 12))


def usual_period(values: np.ndarray) -> float | None:
    """That of the usual cycle that the values fill, if any."""
    cycle = _filled_cycle(values)
    return None if cycle is None else cycle.period


def detect_period(name: str, values: np.ndarray, response: np.ndarray) -> float | None:
    """The usual period, unless the name or the response speak against a cycle."""
    known = ~np.isnan(values)
    values, response = values[known], response[known]
    if (cycle := _filled_cycle(values)) is None:
        return None
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())
    named = any(re.fullmatch(f"({cycle.words})s?", word) for word in words)
    if cycle.words and not named and not _go_round(values, cycle.period):
        return None
    return cycle.period if _ends_meet(values, response) else None


def _filled_cycle(values: np.ndarray) -> _Cycle | None:
    distinct = np.unique(values)
    if len(distinct) < 2 * FEWEST_PLACES:
        return None
    step = float(np.median(np.diff(distinct)))
    for cycle in _CYCLES:
        # A leap day or a 53rd week runs over, and the last step ends where the first one starts.
        near, over = _NEAR_ENDS * cycle.period, 0.001 * cycle.period
        for first in cycle.firsts:
            start, end = distinct[0] - first, distinct[-1] - first - cycle.period
            if -over <= start <= near + step / 2 and -near - step <= end <= over:
                return cycle
    return None


def _go_round(values: np.ndarray, period: float) -> bool:
    """Whether the rows step through the cycle in turn, and more than once."""
    changes = np.diff(values)
    steps = changes[changes != 0] % period
    return bool(np.sum(changes < 0) > 1 and np.mean(steps < period / 4) > _LEAST_IN_TURN)


def _ends_meet(values: np.ndarray, response: np.ndarray) -> bool:
    """Whether the response's level and spread run on from the last values to the first."""
    ranks = np.searchsorted(np.sort(response), response) / len(response)
    bins = np.minimum((values - values.min()) / np.ptp(values) * _BINS, _BINS - 1).astype(int)
    _, bins, counts = np.unique(bins, return_inverse=True, return_counts=True)
    for measure in (ranks, np.abs(ranks - 0.5)):
        means = np.bincount(bins, measure) / counts
        error = measure.std() * math.sqrt(1 / counts[0] + 1 / counts[-1])
        most = max(_SEAM_ERRORS * error, _SEAM_STEPS * np.abs(np.diff(means)).max())
        if abs(means[0] - means[-1]) > most:
            return False
    return True
