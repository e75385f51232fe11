"""The bootstrap of whole rows."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtremes.multivariate.joint.model import log_ceiling, margins_decide
from jaxtremes.multivariate.joint.refits import refit_margins, refit_rows, scaled_for, unchecked
from jaxtremes.multivariate.joint.regions import Region
from jaxtremes.numerics.resampling import bootstrap_rows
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
            yield list(bootstrap_rows(self.rng, count, min(BATCH, self.size - first), self.block))


@functools.singledispatch
def log_draws(fit: Any, region: Region, bootstrap: Bootstrap) -> Float[np.ndarray, " size"]:
    """Log probabilities of a region in the data's units. NaN marks a failed refit."""
    limiting, alone = fit.sample.limiting, region.bounded.sum() < 2 or not fit.margins.estimated
    if not (margins_decide(scaled_for(fit, region), limiting) and alone):
        return corrected_replicates(fit, region, bootstrap)
    refits = (refit_margins(fit, rows) for batch in bootstrap.batches(fit.nobs) for rows in batch)
    return np.array(
        [
            log_ceiling(scaled_for(fit, region, each), limiting) if each else np.nan
            for each in refits
        ]
    )


@functools.singledispatch
def corrected_replicates(fit: Any, region: Region, bootstrap: Bootstrap) -> np.ndarray:
    logs = without_bias(replicates(fit, region, bootstrap), unchecked(fit, region))
    ceiling = log_ceiling(scaled_for(fit, region), fit.sample.limiting)
    return np.minimum(logs, 0 if fit.margins.estimated else ceiling)


@functools.singledispatch
def replicates(fit: Any, region: Region, bootstrap: Bootstrap) -> np.ndarray:
    batches = (refit_rows(fit, batch, bootstrap.rng) for batch in bootstrap.batches(fit.nobs))
    return np.array([unchecked(each, region) for batch in batches for each in batch])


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
