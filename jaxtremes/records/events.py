"""A record's independent events, as runs of exceedances. Arrays are in order of time."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxtremes.records.chronology import Chronology

_FEWEST_ROWS = 4
_GROWTH = 1.08


class Events(NamedTuple):
    threshold: float
    peaks: Int[np.ndarray, " k"]
    """Positions in time."""
    sizes: Int[np.ndarray, " k"]
    """The rows of each that are above the threshold."""


def event_starts(
    chronology: Chronology, rows: Int[np.ndarray, " n"], run: float
) -> Bool[np.ndarray, " n"]:
    """Which of the exceedances at `rows` come over `run` steps after the last. Zero parts all."""
    return np.diff(chronology.places[rows], prepend=-np.inf) > (run + 0.5 if run else -1)


def events_above(
    chronology: Chronology, values: np.ndarray, threshold: float, run: float
) -> Events:
    rows = np.flatnonzero(values > threshold)
    return Events(threshold, *peaks_of_runs(values, rows, event_starts(chronology, rows, run)))


def peaks_of_runs(
    values: np.ndarray, rows: Int[np.ndarray, " n"], starts: Bool[np.ndarray, " n"]
) -> tuple[Int[np.ndarray, " k"], Int[np.ndarray, " k"]]:
    """The row of each run's largest value, and the run's length."""
    firsts = np.flatnonzero(starts)
    by_run_then_height = np.lexsort((-values[rows], np.cumsum(starts)))
    return rows[by_run_then_height[firsts]], np.diff(firsts, append=len(rows))


def count_events(
    chronology: Chronology, values: np.ndarray, run: float, weights: np.ndarray
) -> Float[np.ndarray, "2 thresholds"]:
    """Falling thresholds, and the weighted events above each, for as long as those increase.

    Lower down, events merge faster than new ones appear. No threshold is an observed value.
    """
    distinct, repeats = np.unique(values, return_counts=True)
    beyond = np.cumsum(repeats[::-1])[:-1]
    most = max(len(values) / 2, _FEWEST_ROWS + 1)
    wanted = _FEWEST_ROWS * _GROWTH ** np.arange(np.log(most / _FEWEST_ROWS) / np.log(_GROWTH))
    chosen = np.unique(np.minimum(np.searchsorted(beyond, wanted), len(beyond) - 1))
    thresholds = (distinct[-1 - chosen] + distinct[-2 - chosen]) / 2
    rows, counts = np.arange(len(values)), np.empty(len(thresholds))
    for number in reversed(range(len(thresholds))):
        rows = rows[values[rows] > thresholds[number]]
        counts[number] = weights[rows[event_starts(chronology, rows, run)]].sum()
    rising = counts > np.maximum.accumulate(np.append(0, counts[:-1]))
    return np.array([thresholds[rising], counts[rising]])
