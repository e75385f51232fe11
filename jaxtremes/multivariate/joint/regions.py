"""Boxes of levels, and their probabilities.

A region of NumPy arrays is known now, so only its bounded columns are worked on. One of JAX arrays
may be traced, and every column is.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxtremes.multivariate.margins.model import MarginsModel
from jaxtremes.numerics.arrays import namespace, no_gradient
from jaxtremes.numerics.special import log_sum

# Every model answers for a box above this level, on the exponential scale.
_HARMLESS = 8.0


class LogProbability(NamedTuple):
    value: Any
    error: Any = 0.0
    """The Monte Carlo standard error of `value`; it says nothing of the fit's uncertainty."""


class Region(NamedTuple):
    """lower < X <= upper in each column. An absent bound is infinite."""

    lower: Float[Any, " columns"]
    upper: Float[Any, " columns"]

    @property
    def xp(self) -> Any:
        return namespace(self.lower)

    @property
    def bounded(self) -> Bool[Any, " columns"]:
        return (self.lower > -np.inf) | (self.upper < np.inf)

    @property
    def named(self) -> Int[np.ndarray, " levels"]:
        """The columns that may be bounded."""
        return np.flatnonzero(self.bounded) if self.xp is np else np.arange(len(self.lower))

    @property
    def is_empty(self) -> Any:
        return (self.lower >= self.upper).any()

    def select(self, places: Any) -> "Region":
        return Region(self.lower[np.asarray(places)], self.upper[np.asarray(places)])

    def only_if(self, wanted: Any) -> "Region":
        """Or else a harmless one, so that a branch that is not used cannot poison a gradient."""
        if self.xp is np and wanted:
            return self
        return Region(
            *(self.xp.where(wanted, a, b) for a, b in zip(self, (_HARMLESS, np.inf), strict=True))
        )

    def scaled(self, margins: MarginsModel, limiting: bool = False) -> "Region":
        """From the data's units to the exponential scale: from zero up, unless `limiting`."""
        xp, floor = self.xp, -np.inf if limiting else 0
        found = margins.exponential(xp.array(self))
        return Region(*xp.where(found <= floor, -np.inf, found))

    def log_margins(self) -> Float[Any, " columns"]:
        """On the exponential scale, the log probability of each column's own interval."""
        lower = self.xp.maximum(self.lower, 0)
        return self.xp.log(-self.xp.expm1(lower - self.upper)) - lower


def leading_above(levels: np.ndarray, size: int) -> Region:
    """The first of `size` columns are above these levels, and the rest are free."""
    lower = np.pad(levels, (0, size - len(levels)), constant_values=-np.inf)
    return Region(lower, np.full(size, np.inf))


def log_mixture(shares: Any, logs: Any, errors: Any) -> LogProbability:
    """The weighted mean of probabilities whose logs have independent Monte Carlo errors."""
    xp = namespace(shares, logs)
    terms = xp.where(shares > 0, logs + xp.log(xp.where(shares > 0, shares, 1)), -np.inf)
    total = log_sum(terms)
    parts = xp.exp(terms - xp.where(total == -np.inf, 0, total)) * errors
    return LogProbability(total, xp.linalg.norm(no_gradient(parts)))
