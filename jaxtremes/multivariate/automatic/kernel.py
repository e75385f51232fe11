"""Joint exceedances at levels the data reach, and how far a model's forecasts are from them."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtremes.multivariate.joint.model import JointLaw, capped
from jaxtremes.multivariate.joint.regions import Region
from jaxtremes.multivariate.validation.subsets import some_subsets

# For unlike columns, the most subsets of each size.
_SUBSETS = {2: 10, 3: 5, 5: 3, 8: 1}
_TRIPLES = 2
_MEDIAN = math.log(2)
_FEWEST_ROWS = 8
# No model is asked for a smaller relative error than this.
_TOLERANCE = 0.03


class Events(NamedTuple):
    regions: list[Region]
    log_shares: Float[np.ndarray, " E"]
    cov: Float[np.ndarray, "E E"]

    def misfit(self, law: JointLaw) -> float:
        """The χ² distance between the model's log probabilities and the observed ones."""
        gaps = np.array([capped(law, region).value for region in self.regions]) - self.log_shares
        return (
            float(gaps @ np.linalg.solve(self.cov, gaps)) if np.isfinite(gaps).all() else math.inf
        )


def joint_exceedances(
    exponential: Float[np.ndarray, "n D"], tails: np.ndarray, alike: bool, rng: np.random.Generator
) -> Events:
    """That a subset is above the level of a tail probability, or a pair is and a third is low.

    Alike columns pool their subsets.
    """
    from scipy.special import comb

    count, size = exponential.shape
    low, regions, hits, controls = exponential <= _MEDIAN, [], [], []
    for high, under in _patterns(size, alike, rng):
        # The share of the subsets that are all above, by the number of columns that are.
        shares = comb(np.arange((size if alike else len(high)) + 1), len(high))
        others = low.sum(axis=1) / max(size - 2, 1) if alike else low[:, under].all(axis=1)
        for tail in tails:
            pool = (exponential if alike else exponential[:, high]) > -math.log(tail)
            hit = (shares / shares[-1])[pool.sum(axis=1)] * (others if under else 1)
            if hit.any() and hit.sum() ** 2 >= _FEWEST_ROWS * (hit @ hit):
                lower = np.where(np.isin(range(size), high), -math.log(tail), -np.inf)
                upper = np.where(np.isin(range(size), under), _MEDIAN, np.inf)
                regions.append(Region(lower, upper))
                hits.append(hit / hit.mean())
                controls.append((hit.mean(), pool.mean(axis=1) / tail - 1))
    if not regions:
        return Events([], np.zeros(0), np.zeros((0, 0)))

    # Chance excess in the margins is known, and is taken out as a control variate.
    shares, excess = (np.array(each) for each in zip(*controls, strict=True))
    centred, drift = np.array(hits) - 1, excess.mean(axis=1)
    excess -= drift[:, None]
    slopes = np.sum(centred * excess, axis=1) / np.sum(excess**2, axis=1)
    residuals = centred - slopes[:, None] * excess
    cov = residuals @ residuals.T / count**2
    cov += np.diag(_TOLERANCE**2 + 0.1 * np.diag(cov))
    return Events(regions, np.log(shares) - slopes * drift, cov)


def _patterns(size: int, alike: bool, rng: np.random.Generator) -> list[tuple[list[int], ...]]:
    """The columns that are to be high, and those that are to be low."""

    def subsets(k: int, number: int) -> list[list[int]]:
        return list(map(list, [range(k)] if alike else some_subsets(size, k, number, rng)))

    most = {k: number for k, number in _SUBSETS.items() if k < size} | {size: 1}
    high: list[tuple[list[int], ...]] = [(s, []) for k, n in most.items() for s in subsets(k, n)]
    return high + [
        ([j for j in triple if j != under], [under])
        for triple in (subsets(3, _TRIPLES) if size > 2 else [])
        for under in triple[: 1 if alike else 3]
    ]
