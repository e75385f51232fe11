"""Averages over the ways to give a region's levels to exchangeable columns."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxtremes import checks
from jaxtremes.multivariate.joint.regions import Region
from jaxtremes.multivariate.joint.result import LogProbability
from jaxtremes.numerics.batching import pad_to

_BATCH = 16
_IN_A_REPLICATE = 64

Sites = Int[np.ndarray, "ways levels"]


class Permutations(NamedTuple):
    """Up to `limit` ways are listed in full. Beyond that, `limit` of them are drawn."""

    limit: int
    seed: int

    def cheaper(self, rng: np.random.Generator) -> "Permutations":
        """For a bootstrap replicate, whose Monte Carlo error only widens the interval a little."""
        return Permutations(min(self.limit, _IN_A_REPLICATE), int(rng.integers(2**31)))

    def ways(self, kinds: Int[np.ndarray, " levels"], sites: int) -> tuple[Sites, bool]:
        """A site for each level, and whether these are all. Levels of one kind are equal."""
        counts = np.unique(kinds, return_counts=True)[1].tolist()
        if math.perm(sites, len(kinds)) // math.prod(map(math.factorial, counts)) <= self.limit:
            listed = np.array(list(_arrangements(counts, frozenset(range(sites)))))
            return listed[:, np.argsort(np.argsort(kinds, kind="stable"))], True
        orders = np.tile(np.arange(sites), (self.limit, 1))
        return np.random.default_rng(self.seed).permuted(orders, axis=1)[:, : len(kinds)], False


def read_permutations(exchangeable: Any, limit: Any, seed: Any) -> Permutations | None:
    """None if the columns are not exchangeable."""
    ways = Permutations(
        checks.whole_number(limit, "permutations", 2), checks.whole_number(seed, "seed", 0)
    )
    return ways if checks.flag(exchangeable, "exchangeable") else None


def named_levels(region: Region) -> tuple[Int[np.ndarray, " levels"], Int[np.ndarray, " levels"]]:
    """The bounded columns from the highest level down, and a number for each distinct interval."""
    named = np.flatnonzero(region.bounded)
    pairs = np.column_stack([-region.lower[named], region.upper[named]])
    kinds = np.unique(pairs, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(kinds, kind="stable")
    return named[order], kinds[order]


def region_ways(region: Region, permutations: Permutations | None) -> tuple[Region, Sites, bool]:
    """The bounded columns' levels, and their sites: their own, unless columns are exchangeable."""
    named, kinds = named_levels(region)
    levels = region.select(named)
    if permutations is None:
        return levels, named[None], True
    return levels, *permutations.ways(kinds, len(region.lower))


def in_batches(kernel: Callable[[Sites], np.ndarray], ways: Sites) -> np.ndarray:
    """A kernel's row for each way, from batches of one size."""
    size = 1 if len(ways) == 1 else _BATCH
    parts = [kernel(pad_to(ways[at : at + size], size)) for at in range(0, len(ways), size)]
    return np.concatenate(parts)[: len(ways)]


def log_mean(logs: Float[np.ndarray, " ways"], complete: bool) -> LogProbability:
    """The log of the mean probability, with a Monte Carlo error unless the ways are complete."""
    if not np.isfinite(top := logs.max()):
        return LogProbability(float(top))
    ratios = np.exp(logs - top)
    error = 0 if complete else ratios.std(ddof=1) / math.sqrt(len(logs)) / ratios.mean()
    return LogProbability(float(top + np.log(ratios.mean())), float(error))


def _arrangements(counts: list[int], free: frozenset[int]) -> Iterator[tuple[int, ...]]:
    if not counts:
        yield ()
        return
    for taken in itertools.combinations(sorted(free), counts[0]):
        for rest in _arrangements(counts[1:], free.difference(taken)):
            yield taken + rest
