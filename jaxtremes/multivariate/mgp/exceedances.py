"""The rows that enter a generalized Pareto likelihood."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import namespace
from jaxtremes.numerics.batching import bucket, pad_to

# A value this close to a level on the log scale is on it, whatever rounding its margin left.
ROUNDING = 1e-12
CHI_RANGE = (0.02, 0.98)


class Exceedances(NamedTuple):
    """Rows on the log Pareto scale, with censored values raised to the censoring level."""

    log_x: Float[Any, "rows D"]
    observed: Bool[Any, "rows D"] | None
    """None if nothing is censored."""

    def padded(self, count: int | None = None) -> "Exceedances":
        """To the size for `count` rows, which leaves one place for the row that gives V."""
        size = bucket((count or len(self.log_x)) + 1) - 1
        observed = None if self.observed is None else pad_to(self.observed, size)
        return Exceedances(pad_to(self.log_x, size), observed)

    def weights(self, log_threshold: float, count: int | None = None) -> np.ndarray:
        """One for each row above a threshold, and zero for the others and for padding."""
        above = exceeds(self.log_x, log_threshold)
        return pad_to(above.astype(float), bucket((count or len(above)) + 1) - 1, fill=0)

    def pair_chi(self, log_threshold: Any, weights: Any = 1) -> Any:
        """The share of a column's exceedances that another column joins, over all pairs."""
        counts = (self.log_x > log_threshold).sum(axis=1)
        share = (
            (weights * counts)
            @ (counts - 1)
            / ((weights * counts).sum() * (self.log_x.shape[1] - 1))
        )
        return namespace(share).clip(share, *CHI_RANGE)


def log_level(probability: float) -> float:
    return -math.log1p(-probability)


def exceeds(log_x: Any, log_threshold: Any) -> Bool[Any, " rows"]:
    return (log_x > log_threshold + ROUNDING).any(axis=1)


def read_censor(censor: Any, quantile: float) -> float | None:
    if censor is None or checks.number(censor, "censor") == 0:
        return None
    if checks.probability(censor, "censor") > quantile:
        raise InputError(
            f"`censor` ({censor:g}) cannot be above the threshold's `quantile` ({quantile:g})."
        )
    return float(censor)
