"""What is asked of a row: that so many of some columns are above their levels, and others below."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxtremes.multivariate.joint.regions import Region
from jaxtremes.multivariate.margins.model import MarginsModel


class Outcome(NamedTuple):
    region: Region
    """In the data's units."""
    rarities: Float[np.ndarray, " D"]
    """Lower levels that are given on the exponential scale, and -inf for the other columns."""
    spared: int = 0
    """How many of the columns that have a lower level need not be above it."""

    @property
    def counted(self) -> Bool[np.ndarray, " D"]:
        return (self.region.lower > -np.inf) | (self.rarities > -np.inf)

    @property
    def bounded(self) -> Bool[np.ndarray, " D"]:
        return self.region.bounded | self.counted

    def select(self, places: Any) -> "Outcome":
        return Outcome(self.region.select(places), self.rarities[np.asarray(places)])

    def scaled(self, margins: MarginsModel, limiting: bool = False) -> Region:
        lower, upper = self.region.scaled(margins, limiting)
        return Region(np.maximum(lower, self.rarities), upper)


class Question(NamedTuple):
    event: Outcome
    given: Outcome | None = None


class Scaled(NamedTuple):
    """An outcome on the exponential scale."""

    region: Region
    counted: Bool[np.ndarray, " D"]
    spared: int

    @property
    def least(self) -> int:
        return int(self.counted.sum()) - self.spared

    @property
    def anchors(self) -> np.ndarray:
        """The fewest and rarest columns of which one must be above its level."""
        places = np.flatnonzero(self.counted)
        return places[np.argsort(-self.region.lower[places], kind="stable")[: self.spared + 1]]

    def holds(self, rows: Float[np.ndarray, "n D"]) -> Bool[np.ndarray, " n"]:
        short = np.sum(rows[:, self.counted] <= self.region.lower[self.counted], axis=1)
        return (short <= self.spared) & (rows <= self.region.upper).all(axis=1)

    def boxes(self) -> Iterator[Region]:
        """Disjoint ones: each names the first columns that are above, with any between below."""
        places, (lower, upper) = np.flatnonzero(self.counted), self.region
        if not self.spared:
            yield self.region
            return
        for chosen in itertools.combinations(places, self.least):
            high = np.isin(range(len(lower)), chosen)
            low = self.counted & ~high & (np.arange(len(lower)) < chosen[-1])
            yield Region(np.where(high, lower, -np.inf), np.where(low, lower, upper))


def box_count(outcomes: Sequence[Scaled]) -> int:
    return math.prod(math.comb(int(each.counted.sum()), each.spared) for each in outcomes)


def shared_boxes(outcomes: Sequence[Scaled]) -> list[Region]:
    """Disjoint ones, none of them empty, in which all the outcomes hold."""

    def overlap(a: Region, b: Region) -> Region:
        return Region(np.maximum(a.lower, b.lower), np.minimum(a.upper, b.upper))

    every = itertools.product(*(each.boxes() for each in outcomes))
    return [box for box in (functools.reduce(overlap, each) for each in every) if not box.is_empty]
