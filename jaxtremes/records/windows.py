"""Windows of time, within which the peaks of several sites count as one event."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.records.chronology import Chronology
from jaxtremes.records.clusters import read_gap

_FEWEST_WINDOWS = 50


def read_window(window: Any, chronology: Chronology) -> int:
    """In steps of the record, from a number of them or from a time such as "3D"."""
    if isinstance(window, str) and window.strip().isdecimal():
        window = int(window)
    if np.ndim(checks.concrete(window, "window")) == 0 and np.asarray(window).dtype.kind in "iufb":
        steps = checks.whole_number(window, "window")
    else:
        try:
            days = read_gap(window, "window")
        except InputError:
            raise InputError(
                f"`window` must be a number of rows, or a time such as '3D', not {window!r}."
            ) from None
        if not (chronology.dated and chronology.step):
            raise InputError(f"A `window` of {window} needs dates. Give a number of rows.")
        if (steps := round(days / chronology.step)) < 1:
            step = chronology.duration(1)
            raise InputError(f"A `window` of {window} is shorter than the record's step, {step}.")
    if steps > 1 and _FEWEST_WINDOWS * steps > np.ptp(chronology.places) + 1:
        raise InputError(
            f"The record holds under {_FEWEST_WINDOWS} windows of {chronology.duration(steps)}. "
            "Shorten `window`."
        )
    return steps


def moving_maxima(
    places: Float[np.ndarray, " n"], values: Float[np.ndarray, "n D"], steps: int
) -> Float[np.ndarray, "n D"]:
    """Each column's largest value in the `steps` that end at each row. None spans a longer gap.

    >>> moving_maxima(np.array([0, 1, 2, 9]), np.array([[5.0], [1], [2], [0]]), 2).ravel().tolist()
    [5.0, 5.0, 2.0, 0.0]
    """
    found, lag = values.copy(), 1
    while steps > 1 and (near := places[lag:] - places[:-lag] < steps - 0.5).any():
        found[lag:][near] = np.maximum(found[lag:], values[:-lag])[near]
        lag += 1
    return found
