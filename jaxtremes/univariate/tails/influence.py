"""Each row's *pull* on a return level z: the derivative ∂z / ∂log wᵢ in the row's weight wᵢ.

To first order, that is the level with the row less the level without it. `TailResult.influence`
asks a fit's `Uncertainty` for its `Pulls`, and labels them here. A fit by likelihood finds them by
implicit differentiation, in `regression/influence.py`.

For a level that is a posterior median m, the method is ours. The weight wᵢ multiplies the row's log
likelihood ℓᵢ, so it moves the posterior probability of any event by that event's covariance with
ℓᵢ. The probability that z ≤ m must stay one half, and so

    ∂m / ∂log wᵢ = −Cov(1{z ≤ m}, ℓᵢ) / f(m),

where f is the posterior density of z. The posterior draws give both the covariance and the density.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxtremes.distributions.exponential_scale import excess_to_exponential
from jaxtremes.errors import FitError
from jaxtremes.regression.extra_information import Censored

# The step at the median is smoothed over this share of the draws' interquartile range. A narrower
# one leaves fewer draws to estimate the density, and a wider one moves the median towards the mean.
_BANDWIDTH = 0.15
# Draws times values in one block of log densities, which bounds their memory.
_VALUES_AT_ONCE = 2**20


class Pulls(NamedTuple):
    """The pulls on one level of the upper tail, and what was held fixed to find them."""

    rows: Float[np.ndarray, " n"]
    """The pull of each of the record's rows."""
    held: tuple[str, ...] = ()
    """Phrases for the choices that the data made, but that the derivative does not follow."""
    history: Mapping[str, float] = {}
    """The pulls of any historical years, by a label that gives their bounds."""


def as_series(pulls: Pulls, labels: pd.Index, sign: int) -> pd.Series:
    """Label the `pulls` of the rows, append those of the history, and restore the data's `sign`."""
    if pulls.history:
        labels = labels.append(pd.Index(list(pulls.history)))
    values = np.append(pulls.rows, list(pulls.history.values()))
    if not np.isfinite(values).all():
        raise FitError(
            "The level has no finite derivative in the rows' weights, as when it lies below the "
            "threshold or the fit is at a bound. Ask for a longer period, or refit without a row."
        )
    series = pd.Series(sign * values, labels, name="influence")
    held = "; ".join(dict.fromkeys(pulls.held))
    series.attrs["note"] = f"Held fixed: {held}." if held else ""
    return series


def history_pulls(history: Censored | None, pulls: np.ndarray, sign: int) -> dict[str, float]:
    """Add up the `pulls` of a history's rows that have the same bounds, and label them by those.

    The bounds are negated for minima, as `sign` says, while the labels have the data's own sign.
    """
    totals: dict[str, float] = {}
    if history is None:
        return totals
    bounds = np.sort(sign * np.column_stack([history.lower, history.upper]))
    for (lower, upper), pull in zip(bounds, pulls, strict=True):
        label = f"history: {_describe_bounds(lower, upper)}"
        totals[label] = totals.get(label, 0.0) + float(pull)
    return totals


def _describe_bounds(lower: float, upper: float) -> str:
    if lower == upper:
        return f"{lower:g}"
    if lower == -np.inf:
        return f"below {upper:g}"
    return f"above {lower:g}" if upper == np.inf else f"{lower:g} to {upper:g}"


def median_slopes(
    draws: Float[np.ndarray, " draws"], members: Int[np.ndarray, " draws"] | None = None
) -> Float[np.ndarray, " draws"]:
    """Return the derivative of the median of some posterior `draws` in the log weight of each.

    A row's pull on the median is the sum over the draws of these times its log likelihood. In an
    average of models, `members` numbers the model of each draw. Each model keeps its total weight,
    so the slopes of its draws add up to zero.
    """
    from scipy.special import ndtr

    lower, median, upper = np.quantile(draws, [0.25, 0.5, 0.75])
    if lower == upper:
        # The median is at a point mass, which a small change of weights does not move it from.
        return np.zeros(len(draws))
    bandwidth = _BANDWIDTH * (upper - lower)
    distances = (draws - median) / bandwidth
    is_above = ndtr(distances)
    density = np.sum(np.exp(-(distances**2) / 2)) / (bandwidth * np.sqrt(2 * np.pi))
    members = np.zeros(len(draws), int) if members is None else members
    means = np.bincount(members, is_above) / np.maximum(np.bincount(members), 1)
    return (is_above - means[members]) / density


def excess_pulls(
    slopes: Float[np.ndarray, " draws"],
    excesses: Float[np.ndarray, " n"],
    scale: Float[np.ndarray, " draws"],
    shape: Float[np.ndarray, " draws"],
) -> Float[np.ndarray, " n"]:
    """Return the pull of each excess through its GPD log density, given the `median_slopes`."""
    blocks = np.array_split(excesses, len(excesses) * len(slopes) // _VALUES_AT_ONCE + 1)
    by_hazard = [
        excess_to_exponential(block[:, None] / scale, shape) @ (slopes * (1 + shape))
        for block in blocks
    ]
    return -np.concatenate(by_hazard) - slopes @ np.log(scale)
