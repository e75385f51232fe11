"""Boxes of levels, whose probabilities a joint law gives, and those log probabilities.

A region is in the data's units, or on the exponential scale, -log P(X > x). It may hold NumPy or
JAX arrays, and a law runs the same code on both. With NumPy the levels are known, so only the
bounded columns are worked on. With JAX they may be traced, so every column is.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxtremes.multivariate.margins.model import MarginsModel
from jaxtremes.numerics.arrays import namespace, no_gradient
from jaxtremes.numerics.special import log_sum

# Every model describes the box in which all columns are above this exponential level.
_PLACEHOLDER_LEVEL = 8.0


class LogProbability(NamedTuple):
    """A log probability, with the error of any simulation that gave it."""

    value: Any
    """The natural log of the probability."""
    error: Any = 0.0
    """The Monte Carlo standard error of `value`; it says nothing of the fit's uncertainty."""


class JointRegion(NamedTuple):
    """The box in which lower < X <= upper in each column. An absent bound is infinite."""

    lower: Float[Any, " columns"]
    upper: Float[Any, " columns"]

    @property
    def xp(self) -> Any:
        """The array library of the levels: NumPy or `jax.numpy`."""
        return namespace(self.lower)

    @property
    def bounded(self) -> Bool[Any, " columns"]:
        """Which columns have a lower or an upper bound."""
        return (self.lower > -np.inf) | (self.upper < np.inf)

    @property
    def active_columns(self) -> Int[np.ndarray, " levels"]:
        """The numbers of the bounded columns, or of all the columns if the levels may be traced."""
        return np.flatnonzero(self.bounded) if self.xp is np else np.arange(len(self.lower))

    @property
    def is_empty(self) -> Any:
        return (self.lower >= self.upper).any()

    def is_beyond(self, threshold: float) -> Any:
        """Whether some column is above this exponential level throughout the box."""
        # The allowance is for rounding.
        return self.lower.max() >= threshold - 1e-6

    def select(self, places: Any) -> "JointRegion":
        """The box of the columns with these numbers."""
        return JointRegion(self.lower[np.asarray(places)], self.upper[np.asarray(places)])

    def or_placeholder(self, wanted: Any) -> "JointRegion":
        """This region if the boolean `wanted` is true, or else one that every law can evaluate.

        Traced code evaluates both branches of a `where`, and a NaN in the unused one would still
        spoil the gradient.
        """
        if self.xp is np and wanted:
            return self
        return JointRegion(
            self.xp.where(wanted, self.lower, _PLACEHOLDER_LEVEL),
            self.xp.where(wanted, self.upper, np.inf),
        )

    def scaled(self, margins: MarginsModel, limiting: bool = False) -> "JointRegion":
        """This region, taken from the data's units to the exponential scale.

        That scale starts at zero, so a level at or below zero becomes -inf. For generalized Pareto
        draws, which are `limiting`, the scale has no lower end.
        """
        floor = -np.inf if limiting else 0
        levels = margins.exponential(self.xp.array(self))
        return JointRegion(*self.xp.where(levels <= floor, -np.inf, levels))

    def log_margins(self) -> Float[Any, " columns"]:
        """The log probability of each column's own interval, for a box on the exponential scale."""
        lower = self.xp.maximum(self.lower, 0)
        return self.xp.log(-self.xp.expm1(lower - self.upper)) - lower


def leading_above(levels: np.ndarray, size: int) -> JointRegion:
    """The box of `size` columns whose first ones are above these levels, and the rest unbounded."""
    lower = np.pad(levels, (0, size - len(levels)), constant_values=-np.inf)
    return JointRegion(lower, np.full(size, np.inf))


def log_mixture(shares: Any, logs: Any, errors: Any) -> LogProbability:
    """The log of Σ shares × exp(logs), with its error if the logs' `errors` are independent.

    The `shares` need not add up to one, and a term with a share of zero is ignored.
    """
    xp = namespace(shares, logs)
    terms = xp.where(shares > 0, logs + xp.log(xp.where(shares > 0, shares, 1)), -np.inf)
    total = log_sum(terms)
    # Each error counts by its term's share of the total.
    parts = xp.exp(terms - xp.where(total == -np.inf, 0, total)) * errors
    return LogProbability(total, xp.linalg.norm(no_gradient(parts)))
