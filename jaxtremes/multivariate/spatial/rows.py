"""A network's rows as the spatial models are fitted to them, and the triples drawn from those.

`kernel.py` says what a triple is. The rows are cut into long blocks of time, which are taken as
independent in standard errors, in folds and in the bootstrap.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxtremes.errors import InputError
from jaxtremes.multivariate.spatial.kernel import Triples
from jaxtremes.multivariate.spatial.settings import SPATIAL_SETTINGS

# Triples are drawn until there are enough without a gap, but no more often than this.
_MOST_ROUNDS = 200


def time_blocks(count: int) -> Int[np.ndarray, " count"]:
    """The block of time that each of so many rows is in."""
    return np.arange(count) * SPATIAL_SETTINGS.time_blocks // count


class NetworkRows(NamedTuple):
    """What the candidates are fitted to."""

    laplace: Float[np.ndarray, "rows D"]
    """The rows in order of time, on the Laplace scale, with NaN for gaps."""
    points: Float[np.ndarray, "D axes"]
    """The sites, in units of the network's size."""
    tail_probability: float
    """The share of a site's values that are above its threshold."""
    is_ranked: Bool[np.ndarray, " D"]
    """Which sites' margins were estimated from these rows, and not declared."""

    @property
    def blocks(self) -> Int[np.ndarray, " rows"]:
        return time_blocks(len(self.laplace))

    def level(self, factor: float = 1.0) -> float:
        """The level that is exceeded `factor` times as often as the threshold."""
        return -math.log(2 * factor * self.tail_probability)


def draw_triples(
    network: NetworkRows, rng: np.random.Generator
) -> tuple[Triples, Int[np.ndarray, " n"], Float[np.ndarray, "blocks n 3"]]:
    """Draw the terms of the composite likelihood, with what `fit_process` needs to know of them."""
    laplace, points = network.laplace, network.points
    size, count = len(points), SPATIAL_SETTINGS.triples
    high = np.argwhere(laplace > network.level(SPATIAL_SETTINGS.process_share))
    by_distance = np.argsort(np.linalg.norm(points[:, None] - points, axis=2), axis=1)
    found: list[np.ndarray] = []
    while sum(map(len, found)) < count:
        if len(found) == _MOST_ROUNDS:
            raise InputError(
                "The sites' records hardly overlap: a high value at one site seldom has two other "
                "sites observed beside it. Leave out the sites with the shortest records."
            )
        rows, sites = high[rng.integers(len(high), size=count)].T
        # A rank of size^U gives each doubling of the number of neighbours the same share.
        uniforms = rng.random((2, count))
        prefers_near = rng.random(count) < SPATIAL_SETTINGS.near_share
        ranks = np.where(prefers_near, size**uniforms, 1 + (size - 1) * uniforms).astype(int)
        first, second = by_distance[sites, ranks]
        is_usable = (first != second) & ~np.isnan(laplace[rows, first] + laplace[rows, second])
        found.append(np.column_stack([rows, sites, first, second])[is_usable])
    chosen = np.concatenate(found)[:count]
    rows, sites, others = chosen[:, 0], chosen[:, 1], chosen[:, 2:]
    values, censor = laplace[rows[:, None], others], _censoring_level(network)
    triples = Triples(
        x=laplace[rows, sites],
        values=np.maximum(values, censor),
        observed=values > censor,
        offsets=points[others] - points[sites, None],
    )
    changes = _rank_changes(network, chosen[:, 1:], np.column_stack([triples.x, triples.values]))
    return triples, network.blocks[rows], changes


def _censoring_level(network: NetworkRows) -> float:
    """The level below which a neighbour's value counts only as being low."""
    probability = max(network.tail_probability, SPATIAL_SETTINGS.uncensored_probability)
    return -math.log(2 * probability)


def _rank_changes(
    network: NetworkRows, sites: Int[np.ndarray, "n 3"], values: Float[np.ndarray, "n 3"]
) -> Float[np.ndarray, "blocks n 3"]:
    """How far values at these sites would move if each block of time were counted once more.

    A value is minus the log of the share of its site's rows that reach it, but for a constant. So
    it rises with the block's share of all the site's rows, and falls with its share of those.
    """
    block_count = SPATIAL_SETTINGS.time_blocks
    changes, blocks = np.zeros((*sites.shape, block_count)), network.blocks
    for site in np.flatnonzero(network.is_ranked):
        column, is_own = network.laplace[:, site], sites == site
        own_rows = np.bincount(blocks[~np.isnan(column)], minlength=block_count)
        high = np.flatnonzero(column >= _censoring_level(network))
        high = high[np.argsort(-column[high])]
        if len(high):
            # Row k has each block's count among the site's k + 1 highest values.
            counts = np.cumsum(blocks[high, None] == np.arange(block_count), axis=0)
            reached = np.searchsorted(-column[high], -values[is_own], "right").clip(min=1)
            changes[is_own] = own_rows / own_rows.sum() - counts[reached - 1] / reached[:, None]
    return np.moveaxis(changes, -1, 0)
