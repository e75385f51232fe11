"""The bootstrap of whole rows."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxtremes.progress import progress

# Replicates are fitted this many at a time, so that one compiled program serves any number.
BATCH = 8
_FEWEST_FOR_BIAS = 8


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


def without_bias(logs: np.ndarray, estimate: float) -> np.ndarray:
    """Replicates of a log probability, moved to centre on the bias-corrected estimate.

    Noise lowers an estimate of a rare joint event, and lowers its replicates by as much again.

    >>> without_bias(np.arange(-14.0, -5), -9.5)[[0, 4, -1]].tolist()
    [-13.0, -9.0, -5.0]
    """
    found = logs[~np.isnan(logs)]
    if (
        len(found) < _FEWEST_FOR_BIAS
        or not np.isfinite([estimate, middle := np.median(found)]).all()
    ):
        return logs
    return logs + 2 * (np.clip(estimate, found.min(), found.max()) - middle)
