"""The yearly rate of events above any level, as draws from an average of models.

Events above a threshold come at random, with generalized Pareto peaks. The annual maximum is then
GEV. So a fit to the peaks and a fit to the maxima are of the same three parameters, and can be
pooled. The rate is conjugate in both, which leaves the exact posterior of the scale and the shape.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtremes.numerics.resampling import allot
from jaxtremes.univariate.annual.model import AnnualLaw
from jaxtremes.univariate.automatic.kernel import FEWEST_EFFECTIVE, threshold_places
from jaxtremes.univariate.bayesian.kernel import SMOOTH_NODES, exposure, sample_posterior
from jaxtremes.univariate.bayesian.shape_prior import ShapePrior
from jaxtremes.univariate.tails.quantiles import POINTS

# For each fit to the maxima, the share of them that is censored, and its weight.
_CENSORED = {0.0: 0.25, 0.25: 0.15, 0.5: 0.1}
# So few are not worth a fit of their own, unless there are no more.
_FEWEST_UNCENSORED = 15

MAXIMA, PEAKS, SEASONS = "GEV of years", "GPD of events", "GPD by season"


class Member(NamedTuple):
    """One model in the average."""

    kind: str
    weight: float
    threshold: float
    size: int
    """The number of values above the threshold."""
    sample: Callable[[int, np.random.Generator], Float[np.ndarray, "seasons draws 3"]]
    """Draws of the log yearly rate, the scale and the shape."""


def average(members: Sequence[Member], rng: np.random.Generator) -> AnnualLaw:
    kinds, weights, thresholds, sizes, _ = zip(*members, strict=True)
    owner = allot(np.array(weights), POINTS, rng)
    draws = np.tile([-np.inf, 1, 0], (1 + (SEASONS in kinds), POINTS, 1))
    for number, member in enumerate(members):
        sample = member.sample(int((owner == number).sum()), rng)
        draws[: len(sample), owner == number] = sample
    log_rate, scale, shape = np.moveaxis(draws, -1, 0)
    return AnnualLaw(owner, log_rate, scale, shape, kinds, np.array(thresholds), np.array(sizes))


class Peaks(NamedTuple):
    """The events above one threshold."""

    values: Float[np.ndarray, " k"]
    weights: Float[np.ndarray, " k"]
    threshold: float
    years: float
    dispersion: float
    """The variance of the yearly counts, over that of independent events."""


def peaks_member(
    peaks: Peaks, prior: ShapePrior, weight: float, severe: np.ndarray | None = None
) -> Member:
    """With a GPD of their own for the events that are marked as of the `severe` season."""

    def of_season(chosen: Any, size: int, rng: np.random.Generator) -> np.ndarray:
        excess, weights = peaks.values[chosen] - peaks.threshold, peaks.weights[chosen]
        # Unequal weights and wet years both leave fewer independent events than there are peaks.
        effective = weights.sum() ** 2 / np.sum(weights**2) / peaks.dispersion
        effective = max(effective, min(len(excess), FEWEST_EFFECTIVE))
        powers = weights * effective / weights.sum()
        tails = sample_posterior(excess, prior, size, rng, SMOOTH_NODES, powers)
        rates = rng.gamma(effective, size=size) / effective * weights.sum() / peaks.years
        return np.column_stack([np.log(rates), tails])

    def sample(size: int, rng: np.random.Generator) -> np.ndarray:
        seasons = [slice(None)] if severe is None else [severe, ~severe]
        return np.array([of_season(chosen, size, rng) for chosen in seasons])

    kind = PEAKS if severe is None else SEASONS
    return Member(kind, weight, peaks.threshold, len(peaks.values), sample)


def maxima_members(
    maxima: Float[np.ndarray, " years"], coverage: Float[np.ndarray, " years"], prior: ShapePrior
) -> list[Member]:
    """GEV fits with more and more of the low maxima censored: dry years say little of floods.

    A part-year's maximum has the GEV's distribution function to the power of its `coverage`.
    """
    ordered = np.sort(maxima)
    members: dict[int, Member] = {}
    breaks = threshold_places(ordered)
    for share, weight in _CENSORED.items() if len(breaks) else ():
        first = breaks[np.abs(breaks - share * len(ordered)).argmin()]
        if share == 0 or len(ordered) - first >= _FEWEST_UNCENSORED:
            threshold = (ordered[first - 1] + ordered[first]) / 2
            members.setdefault(first, _censored(maxima, coverage, threshold, prior, weight))
    return list(members.values())


def _censored(
    maxima: np.ndarray, coverage: np.ndarray, threshold: float, prior: ShapePrior, weight: float
) -> Member:
    above = maxima > threshold
    excess, count = maxima[above] - threshold, int(above.sum())

    def exposed(scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
        return coverage[~above].sum() + exposure(excess, coverage[above], scale, shape)

    def beyond_the_gpd(scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
        return prior(scale, shape) - count * np.log(exposed(scale, shape))

    def sample(size: int, rng: np.random.Generator) -> np.ndarray:
        tails = sample_posterior(excess, beyond_the_gpd, size, rng, SMOOTH_NODES)
        with np.errstate(divide="ignore"):
            rates = rng.gamma(count, size=size) / exposed(*tails.T)
        return np.column_stack([np.log(rates), tails])[None]

    return Member(MAXIMA, weight, threshold, count, sample)
