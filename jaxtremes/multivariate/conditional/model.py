"""A region's probability under the conditional model, averaged over the columns to condition on."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from jaxtremes.multivariate.conditional.box_probabilities import Paths, joined, log_masses, window
from jaxtremes.multivariate.joint.permutations import Permutations, log_mean, named_levels
from jaxtremes.multivariate.joint.regions import Region
from jaxtremes.multivariate.joint.result import LogProbability, log_mixture
from jaxtremes.multivariate.margins.known_laws import LAPLACE

# A column's weight falls to zero this far under the highest level, on the Laplace scale, so that
# nearly equal levels give nearly the answer for equal ones.
_FADING = 0.5

Part = tuple[float, float, float]
"""A share, a log probability and its Monte Carlo error."""


def log_probability(
    region: Region,
    paths_given: Callable[[int], Paths],
    given: tuple[int, ...],
    threshold: float,
    permutations: Permutations | None,
) -> LogProbability:
    named, kinds = named_levels(region)
    levels = Region(*LAPLACE.values(np.array(region)[:, named]))
    heights = np.where(np.isin(named, given), levels.lower, -np.inf)
    if (top := heights.max()) <= 0:
        return LogProbability(math.nan)
    high_enough = heights >= min(threshold - 1e-6, top)
    weights = np.where(high_enough, np.maximum(heights - max(top - _FADING, 0), 0), 0)
    shares = weights / weights.sum()
    if permutations is None:
        parts = _each_column(levels, shares, named, paths_given)
    else:
        parts = _each_level(levels, shares, kinds, paths_given(0), permutations)

    return log_mixture(*np.transpose(list(parts)))


def _each_column(
    levels: Region, shares: np.ndarray, named: np.ndarray, paths_given: Callable[[int], Paths]
) -> Iterator[Part]:
    lower, upper = levels
    for at in np.flatnonzero(shares):
        paths, others = paths_given(named[at]), np.flatnonzero(named != named[at])
        sites = named[others] - (named[others] > named[at])
        windows = [
            window(Paths(*(part[[site]] for part in paths)), lower[i], upper[i], lower[at])
            for i, site in zip(others, sites, strict=True)
        ]
        table, every = joined(windows, lower[at]), np.arange(len(others))[None]
        yield shares[at], log_masses(table, every, lower[at], upper[at])[0], 0


def _each_level(
    levels: Region, shares: np.ndarray, kinds: np.ndarray, paths: Paths, permutations: Permutations
) -> Iterator[Part]:
    (lower, upper), leaders = levels, np.unique(kinds, return_index=True)[1]
    first, size = lower[shares > 0].min(), len(paths.z)
    table = joined([window(paths, lower[i], upper[i], first) for i in leaders], first)
    leaders = leaders[shares[leaders] > 0]
    for at in leaders:
        others = np.delete(kinds, at)
        budget = Permutations(
            max(permutations.limit // len(leaders), 2), permutations.seed + int(at)
        )
        sites, complete = budget.ways(others, size)
        logs = log_masses(table, others * size + sites, lower[at], upper[at])
        yield shares[kinds == kinds[at]].sum(), *log_mean(logs, complete)
