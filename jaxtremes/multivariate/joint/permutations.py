"""Averages over the ways to give a region's levels to exchangeable columns."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxtremes import checks
from jaxtremes.multivariate.joint.regions import LogProbability, Region
from jaxtremes.numerics.arrays import namespace, no_gradient
from jaxtremes.numerics.batching import chunked_vmap, in_batches
from jaxtremes.numerics.special import log_sum

_BATCH = 16
_IN_A_REPLICATE = 64

Sites = Int[np.ndarray, "ways levels"]


class Permutations(NamedTuple):
    """Up to `limit` ways are listed in full. Beyond that, `limit` of them are drawn."""

    limit: int
    seed: int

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


def cheaper(fit: Any, rng: np.random.Generator) -> Permutations | None:
    """For a bootstrap replicate, whose Monte Carlo error only widens the interval a little."""
    ways = fit.permutations
    return ways and Permutations(min(ways.limit, _IN_A_REPLICATE), int(rng.integers(2**31)))


def named_levels(region: Region) -> tuple[Int[np.ndarray, " levels"], Int[np.ndarray, " levels"]]:
    """The bounded columns from the highest level down, and a number for each distinct interval."""
    named = region.named
    if region.xp is not np:
        return named, named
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


def over_ways(xp: Any, kernel: Callable[[Sites], Any], ways: Sites, values_each: int) -> Any:
    """The kernel's row for each way."""
    if xp is np:
        return in_batches(kernel, ways.__getitem__, len(ways), 1 if len(ways) == 1 else _BATCH)
    one = jax.checkpoint(lambda sites: kernel(sites[None])[0])
    return chunked_vmap(one, jnp.asarray(ways), values_each=values_each)


def log_mean(logs: Float[Any, " ways"], complete: bool) -> LogProbability:
    """The log of the mean probability, with a Monte Carlo error unless the ways are complete."""
    xp = namespace(logs)
    with np.errstate(invalid="ignore"):
        value = log_sum(logs) - math.log(len(logs))
    if complete:
        return LogProbability(value)
    ratios = xp.exp(no_gradient(xp.where(xp.isfinite(value), logs - xp.nan_to_num(value), 0)))
    return LogProbability(value, ratios.std(ddof=1) / math.sqrt(len(logs)))


def _arrangements(counts: list[int], free: frozenset[int]) -> Iterator[tuple[int, ...]]:
    if not counts:
        yield ()
        return
    for taken in itertools.combinations(sorted(free), counts[0]):
        for rest in _arrangements(counts[1:], free.difference(taken)):
            yield taken + rest
