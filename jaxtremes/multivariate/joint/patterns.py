"""Which columns exceed their quantiles together: what `fit_joint`'s candidates forecast.

A pattern is how many columns of a row are above a level, or where a pair lies among two levels.
Levels are ranks, so that a wet decade is not taken for strong dependence.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

TAILS = np.array([0.3, 0.18, 0.1, 0.05, 0.025, 0.012, 0.006, 0.003, 0.0015])
LEVELS = -np.log(TAILS)
FOLDS = 5
# Each level with one about four times as rare, as places in a table of joint survival.
_CORNERS = np.array(
    [[0, k + 1, min(k + 3, len(TAILS) + 1), len(TAILS) + 1] for k in range(len(TAILS))]
)


class Forecast(NamedTuple):
    """Probabilities of the patterns, or their counts."""

    counts: Float[np.ndarray, "... levels D+1"]
    """That so many columns are above each level."""
    pairs: Float[np.ndarray, "... pairs levels levels"]
    """That the first of a pair is above one level, and the second above another."""


class Patterns(NamedTuple):
    heights: Int[np.ndarray, "n D"]
    """The number of levels that each value is above."""
    weights: Float[np.ndarray, " levels"]
    """Zero for a level that the rows cannot resolve."""
    blocks: Int[np.ndarray, " n"]
    """Runs of time, or random groups of independent rows. Each is in one fold."""
    covariate_index: Any
    """What the strata are of, or None if there is only one."""
    strata: Int[np.ndarray, " n"]
    indices: Float[np.ndarray, " strata"]

    @property
    def folds(self) -> Int[np.ndarray, " n"]:
        return self.blocks % FOLDS

    @property
    def shares(self) -> Float[np.ndarray, " strata"]:
        return np.bincount(self.strata, minlength=len(self.indices)) / len(self.strata)

    def counts(self, groups: np.ndarray) -> Float[np.ndarray, "groups strata levels D+1"]:
        above = np.sum(self.heights[:, None] > np.arange(len(TAILS))[:, None], axis=2)
        shape = groups.max() + 1, len(self.indices), len(TAILS), self.heights.shape[1] + 1
        return tally((groups[:, None], self.strata[:, None], np.arange(len(TAILS)), above), shape)

    def pair_cells(
        self, groups: np.ndarray, pairs: Int[np.ndarray, "2 pairs"]
    ) -> Float[np.ndarray, "groups pairs levels 9"]:
        shape, columns = (groups.max() + 1, len(TAILS) + 2, len(TAILS) + 2), self.heights.T.copy()
        bins = np.stack([tally((groups, columns[i], columns[j]), shape) for i, j in pairs.T], 1)
        return _cells(bins[..., ::-1, ::-1].cumsum(-1).cumsum(-2)[..., ::-1, ::-1])


def without_each(by_fold: np.ndarray) -> np.ndarray:
    """The sums that leave out each fold in turn, and last the sum of them all."""
    total = by_fold.sum(axis=0, keepdims=True)
    return np.concatenate([total - by_fold, total])


def pair_cells(both: Float[np.ndarray, "... levels levels"]) -> Float[np.ndarray, "... levels 9"]:
    """From the probabilities that a pair is above two levels, those of each level's nine cells."""
    table = np.zeros((*both.shape[:-2], len(TAILS) + 2, len(TAILS) + 2))
    table[..., 0, :] = table[..., :, 0] = [1, *TAILS, 0]
    table[..., 1:-1, 1:-1] = both
    return _cells(table)


def exact_counts(
    at_least: Float[np.ndarray, "... levels D"],
) -> Float[np.ndarray, "... levels D+1"]:
    """From the probabilities of one column or more, two or more, and so on.

    The first of them is set by the others, as the margins are known.
    """
    some = at_least.shape[-1] * TAILS - at_least[..., 1:].sum(axis=-1)
    every = np.concatenate([some[..., None], at_least[..., 1:]], axis=-1)
    return -np.diff(every, prepend=1, append=0)


def _cells(survival: np.ndarray) -> np.ndarray:
    corners = survival[..., _CORNERS[:, :, None], _CORNERS[:, None]]
    return np.diff(np.diff(corners, axis=-1), axis=-2).reshape(*corners.shape[:-2], -1)


def tally(places: tuple[np.ndarray, ...], shape: tuple[int, ...]) -> np.ndarray:
    flat = np.ravel_multi_index(places, shape).ravel()
    return np.bincount(flat, minlength=np.prod(shape)).reshape(shape).astype(float)
