"""The conditional model as a pytree: a region's probability, averaged over what to condition on."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxtremes.multivariate.conditional.box_probabilities import (
    Paths,
    for_masses,
    log_masses,
    window,
)
from jaxtremes.multivariate.joint.permutations import Permutations, log_mean, named_levels
from jaxtremes.multivariate.joint.regions import LogProbability, Region, log_mixture
from jaxtremes.multivariate.margins.known_laws import LAPLACE
from jaxtremes.numerics.pytrees import item, pytree, static

# A column's weight falls to zero this far under the highest level, on the Laplace scale, so that
# nearly equal levels give nearly the answer for equal ones.
_FADING = 0.5

Part = tuple[Any, Any, Any]
"""A share, a log probability and its Monte Carlo error."""


@pytree
class ConditionalLaw:
    paths: tuple[Paths, ...]
    """α, β and the residuals for each conditioning column, or for all if they are exchangeable."""
    given: tuple[int, ...] = static()
    quantile: float = static()
    permutations: Permutations | None = static()

    def reaches(self, region: Region) -> Any:
        return region.select(self.given).lower.max() >= -math.log1p(-self.quantile) - 1e-6

    def log_mass(self, region: Region) -> LogProbability:
        xp, (named, kinds) = region.xp, named_levels(region)
        levels = Region(*LAPLACE.values(xp.array(region.select(named))))
        heights = xp.where(np.isin(named, self.given), levels.lower, -np.inf)
        top = heights.max()
        if xp is np and top <= 0:
            return LogProbability(math.nan)
        high_enough = heights >= xp.minimum(laplace_threshold(self.quantile) - 1e-6, top)
        weights = xp.where(high_enough, xp.maximum(heights - xp.maximum(top - _FADING, 0), 0), 0)
        shares = weights / weights.sum()
        # Each column's levels as the one conditioned on, which are harmless if it has no share.
        own = Region(
            xp.where(shares > 0, levels.lower, top), xp.where(shares > 0, levels.upper, np.inf)
        )
        tried = np.flatnonzero(shares if xp is np else np.isin(named, self.given))
        if self.permutations is None:
            parts = [
                (shares[at], self._given(named, at, levels, own), 0.0) for at in tried.tolist()
            ]
        else:
            parts = list(
                _each_level(self.paths[0], self.permutations, levels, own, shares, kinds, tried)
            )
        return log_mixture(*xp.array(parts).T)

    def _given(self, named: np.ndarray, at: int, levels: Region, own: Region) -> Any:
        others = np.flatnonzero(named != named[at])
        sites = named[others] - (named[others] > named[at])
        paths, (lower, upper) = item(self.paths[self.given.index(named[at])], sites), item(own, at)
        table = for_masses(window(paths, *levels.select(others), lower), lower)
        return log_masses(table, np.arange(len(others))[None], lower, upper)[0]


def _each_level(
    paths: Paths,
    permutations: Permutations,
    levels: Region,
    own: Region,
    shares: Any,
    kinds: np.ndarray,
    tried: np.ndarray,
) -> Iterator[Part]:
    leaders, first, size = np.unique(kinds, return_index=True)[1], own.lower.min(), len(paths.z)
    every = item(paths, np.tile(np.arange(size), len(leaders)))
    table = for_masses(window(every, *levels.select(np.repeat(leaders, size)), first), first)
    for at in (leaders := np.intersect1d(leaders, tried)):
        others = np.delete(kinds, at)
        budget = Permutations(
            max(permutations.limit // len(leaders), 2), permutations.seed + int(at)
        )
        sites, complete = budget.ways(others, size)
        logs = log_masses(table, others * size + sites, *item(own, at))
        yield shares[kinds == kinds[at]].sum(), *log_mean(logs, complete)


def laplace_threshold(quantile: float) -> float:
    """For a quantile above the median."""
    return -math.log(2 * (1 - quantile))
