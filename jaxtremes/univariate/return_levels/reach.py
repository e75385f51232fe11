"""How low an unconditional level can be before it falls under too many rows' thresholds."""

import numpy as np
from jaxtyping import Float

from jaxtremes.errors import FitWarning, warn

# Rows whose threshold is above a return level are undercounted; this share of them is tolerated.
_UNREACHED_SHARE = 0.1


def highest_reached(observed: np.ndarray, thresholds: np.ndarray, rate: float) -> float:
    """The exceedance probability of the lowest level with few thresholds above it."""
    rows = len(observed)
    largest = np.sort(observed)[::-1][: round(rate * rows)]
    above = rows - np.searchsorted(np.sort(thresholds), largest)
    ranks = np.arange(1, len(above) + 1)
    return ranks[rate * above <= _UNREACHED_SHARE / 2 * ranks].max(initial=1) / rows


def warn_if_unreached(
    thresholds: Float[np.ndarray, " rows"],
    rate: float,
    levels: Float[np.ndarray, "periods 1"],
    log_tails: Float[np.ndarray, " periods"],
) -> None:
    unreached = rate * np.mean(thresholds > levels, axis=1) / np.exp(log_tails)
    if (unreached > _UNREACHED_SHARE).any():
        warn(
            f"Up to {unreached.max():.0%} of a level's exceedances come from rows whose "
            "threshold is above it, where the model says nothing, so it may be too low. "
            "Ask for longer periods, or fit a lower threshold.",
            FitWarning,
        )
