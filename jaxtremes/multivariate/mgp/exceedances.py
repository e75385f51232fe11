"""The rows that enter a multivariate generalized Pareto likelihood.

They are those with some value above the threshold, and are the data of the fits in
`exchangeable.py` and `general.py`. Values are logs of the unit Pareto scale, which is the
exponential scale of the margins, -log P(X > x).
"""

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
# An empirical tail correlation χ only starts a search. It is kept off 0 and 1, where some
# parameters are infinite.
CHI_RANGE = (0.02, 0.98)


class Exceedances(NamedTuple):
    """Rows on the log Pareto scale, with censored values raised to the censoring level."""

    log_x: Float[Any, "rows D"]
    observed: Bool[Any, "rows D"] | None
    """Which values are not censored; None if nothing is."""

    def padded(self, count: int | None = None) -> "Exceedances":
        """Pad with copies of the last row to a standard size, so that JAX compiles few shapes.

        The size is the one for `count` rows, by default these. It is one short of a round size,
        since the likelihood appends a row to compute its normalising constant.
        """
        size = bucket((count or len(self.log_x)) + 1) - 1
        observed = None if self.observed is None else pad_to(self.observed, size)
        return Exceedances(pad_to(self.log_x, size), observed)

    def weights(self, log_threshold: float, count: int | None = None) -> np.ndarray:
        """The weights of `padded(count)`: one for a row above the threshold, and otherwise zero."""
        above = exceeds(self.log_x, log_threshold)
        return pad_to(above.astype(float), bucket((count or len(above)) + 1) - 1, fill=0)

    def pair_chi(self, log_threshold: Any, weights: Any = 1) -> Any:
        """The empirical χ, pooled over pairs: how often a second column exceeds, given that one
        does.

        It is one number, clipped to `CHI_RANGE`. `weights` has the rows' frequencies.
        """
        counts = (self.log_x > log_threshold).sum(axis=1).astype(self.log_x.dtype)
        joint_pairs = (weights * counts) @ (counts - 1)
        possible_pairs = (weights * counts).sum() * (self.log_x.shape[1] - 1)
        chi = joint_pairs / possible_pairs
        return namespace(chi).clip(chi, *CHI_RANGE)


def log_level(probability: float) -> float:
    """The quantile of this probability, on the log Pareto scale."""
    return -math.log1p(-probability)


def exceeds(log_x: Any, log_threshold: Any) -> Bool[Any, " rows"]:
    """Which rows have some value above the threshold."""
    return (log_x > log_threshold + ROUNDING).any(axis=1)


def read_censor(censor: Any, quantile: float) -> float | None:
    """The checked probability of the censoring level. None or zero gives None, for no censoring."""
    if censor is None or checks.number(censor, "censor") == 0:
        return None
    if checks.probability(censor, "censor") > quantile:
        raise InputError(
            f"`censor` ({censor:g}) cannot be above the threshold's `quantile` ({quantile:g})."
        )
    return float(censor)
