"""The bootstrap of whole rows."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxtremes.progress import progress

# Replicates are fitted this many at a time, so that one compiled program serves any number.
BATCH = 8


class Bootstrap(NamedTuple):
    size: int
    block: int
    """Rows are drawn in runs of this length, which wrap around the end of the table."""
    rng: np.random.Generator

    def batches(self, count: int) -> Iterator[list[np.ndarray]]:
        """The row numbers of each replicate."""
        for first in progress(range(0, self.size, BATCH), "Bootstrap"):
            yield [self._rows(count) for _ in range(min(BATCH, self.size - first))]

    def _rows(self, count: int) -> np.ndarray:
        starts = self.rng.integers(count, size=math.ceil(count / self.block))
        return np.add.outer(starts, np.arange(self.block)).ravel()[:count] % count
