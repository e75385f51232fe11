"""The rows that enter a generalized Pareto likelihood."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.multivariate.joint.sample import JointSample, require_exceedances
from jaxtremes.numerics.batching import bucket, pad_to

# A value this close to a level on the log scale is on it, whatever rounding its margin left.
ROUNDING = 1e-12


class Exceedances(NamedTuple):
    """Rows on the log Pareto scale, with censored values raised to the censoring level."""

    log_x: Float[np.ndarray, "rows D"]
    observed: Bool[np.ndarray, "rows D"] | None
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

    def pair_chi(self, log_threshold: float) -> float:
        """The share of a column's exceedances that another column joins, over all pairs."""
        counts = np.sum(self.log_x > log_threshold, axis=1)
        share = counts @ (counts - 1) / (counts.sum() * (self.log_x.shape[1] - 1))
        return float(np.clip(share, 0.02, 0.98))


def log_level(probability: float) -> float:
    return -math.log1p(-probability)


def exceeds(log_x: np.ndarray, log_threshold: Any) -> Bool[np.ndarray, " rows"]:
    return (log_x > log_threshold + ROUNDING).any(axis=1)


def read_censor(censor: Any, quantile: float) -> float | None:
    if censor is None or checks.number(censor, "censor") == 0:
        return None
    if checks.probability(censor, "censor") > quantile:
        raise InputError(
            f"`censor` ({censor:g}) cannot be above the threshold's `quantile` ({quantile:g})."
        )
    return float(censor)


def exceedances(sample: JointSample, quantile: float, censor: float | None) -> Exceedances:
    log_x = sample.exponential[exceeds(sample.exponential, log_level(quantile))]
    require_exceedances(len(log_x), f"have a value above its {quantile:g} quantile")
    # Even without censoring, an exact zero is an atom and has no density.
    log_censor = -np.inf if censor is None else log_level(censor)
    observed = log_x > log_censor + ROUNDING
    if censor is None and observed.all():
        return Exceedances(log_x, None)
    return Exceedances(np.where(observed, log_x, log_censor), observed)
