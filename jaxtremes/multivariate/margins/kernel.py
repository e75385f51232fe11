"""A margin estimated from ranks, with or without a generalized Pareto tail.

These are the "empirical" and "semiparametric" margins, which `fit.py` fits to each column and the
bootstrap refits. The value of rank r among n has F(x) = r / (n + 1). Above a threshold u, the
semiparametric margin is instead a GPD (`tails.py`), as in Heffernan and Tawn (2004). If the user
chose u, the tail sets F(u), and the ranks are scaled to meet it:

    F(x) = F(u) rank(x) / rank(u),   for x ≤ u

Probabilities are passed on the exponential scale, -log(1 - F(x)).
"""

from typing import Any, NamedTuple

import numpy as np

from jaxtremes.multivariate.margins.tails import (
    GivenTail,
    MarginTail,
    tail_above_quantile,
    tail_above_threshold,
)
from jaxtremes.numerics.arrays import namespace

# A tail may hold every value. The probability below its threshold then gets this floor, so that it
# can be divided by.
_LEAST_BELOW = 1e-12


class Matching(NamedTuple):
    """An increasing, piecewise linear map that gives a margin the return levels of `fit_tail`.

    `joint/matching.py` builds it. It is the identity at the first knot and below it. Beyond the
    last, the last piece goes on.
    """

    levels: np.ndarray
    """The knots, as values of the column. All but the first are return levels of `fit_tail`."""
    own_levels: np.ndarray
    """The values that are just as rare under the margin as it was fitted, before matching."""

    def to_unmatched(self, levels: Any) -> Any:
        """Take values of the column to those that are as rare under the unmatched margin."""
        return _piecewise(levels, self.levels, self.own_levels)

    def from_unmatched(self, unmatched: Any) -> Any:
        """The inverse of `to_unmatched`."""
        return _piecewise(unmatched, self.own_levels, self.levels)


def _piecewise(x: Any, knots: Any, images: Any) -> Any:
    """Interpolate linearly, with the identity below the knots and extrapolation above them."""
    return namespace(x, knots).where(x <= knots[0], x, interpolate_and_extend(x, knots, images))


def interpolate_and_extend(x: Any, knots: Any, images: Any) -> Any:
    """Interpolate linearly, and carry the last piece on beyond the last knot."""
    xp = namespace(x, knots)
    slope = (images[-1] - images[-2]) / (knots[-1] - knots[-2])
    return xp.interp(x, knots, images) + slope * xp.maximum(x - knots[-1], 0)


class RankedLaw(NamedTuple):
    """An estimated margin. Rank r has probability r / (n + 1), and values between interpolate."""

    ordered: np.ndarray
    """The observed values, sorted."""
    quantile: float | None
    """The probability at which the GPD tail was asked to start. It is None if there is no tail, or
    if the user chose the threshold itself."""
    tail: MarginTail | None
    matching: Matching | None = None
    """The map that gives the law the return levels of `fit_tail`. A refit keeps it, so that those
    levels move with the refitted tail."""
    given: GivenTail | None = None
    """What a refit needs to know, if the tail is a result of `fit_pot`."""

    @property
    def name(self) -> str:
        if self.given is not None:
            return "fit_pot"
        return "empirical" if self.tail is None else "semiparametric"

    @property
    def lowest(self) -> float:
        """The smallest observed value."""
        return float(self.ordered[0])

    @property
    def highest(self) -> float:
        """The largest observed value, or infinity if there is a GPD tail, even one that ends."""
        return float(self.ordered[-1]) if self.tail is None else np.inf

    def exponential(self, values: np.ndarray) -> np.ndarray:
        """Take observations to the exponential scale. Ties share their mean rank, and NaN stays."""
        # Searching in sorted order is several times faster.
        order = np.argsort(values)
        x = values[order] if self.matching is None else self.matching.to_unmatched(values[order])
        in_order = self._exponential_of_ranks(self._mean_ranks(x))
        if self.tail is not None:
            beyond = x > self.tail.threshold
            in_order[beyond] = self.tail.exponential(x[beyond])
        result = np.empty_like(in_order)
        result[order] = np.where(np.isnan(x), np.nan, in_order)
        return result

    def values(self, exponential: np.ndarray) -> np.ndarray:
        """Take levels on the exponential scale back to the data's units.

        Without a tail, a level beyond the ranks gives the largest observed value.
        """
        _, denominator = self._last_rank_and_denominator()
        ranks = -np.expm1(-exponential) * denominator
        body = np.interp(ranks, np.arange(1, len(self.ordered) + 1), self.ordered)
        if self.tail is None:
            return body
        unmatched = np.where(exponential > self.tail.start, self.tail.values(exponential), body)
        return unmatched if self.matching is None else self.matching.from_unmatched(unmatched)

    def level(self, x: Any) -> Any:
        """-log P(X > x) for finite levels, which may be traced.

        Unlike an observation in `exponential`, a level takes the highest rank among its ties, since
        none of them exceeds it.
        """
        x = x if self.matching is None else self.matching.to_unmatched(x)
        xp = namespace(x)
        body = self._exponential_of_ranks(self._highest_ranks(x))
        if self.tail is None:
            return body
        beyond = x > self.tail.threshold
        # The inner `where` keeps lower levels out of the GPD, whose gradient there may be NaN.
        in_tail = self.tail.exponential(xp.where(beyond, x, self.tail.threshold))
        return xp.where(beyond, in_tail, body)

    def _exponential_of_ranks(self, ranks: Any) -> Any:
        """Take ranks to the exponential scale. For a rank in the tail, the result is not used."""
        xp = namespace(ranks)
        last_rank, denominator = self._last_rank_and_denominator()
        return -xp.log1p(-xp.where(ranks > last_rank, last_rank, ranks) / denominator)

    def _last_rank_and_denominator(self) -> tuple[Any, Any]:
        """The highest rank that counts, and the number that a rank is divided by to give F(x)."""
        if self.tail is None or self.quantile is not None:
            return len(self.ordered) + 1, len(self.ordered) + 1
        xp = namespace(self.tail.threshold)
        # A threshold below every observation gets half a rank, as any other value there does.
        rank = xp.maximum(self._highest_ranks(self.tail.threshold), 0.5)
        return rank, rank / xp.maximum(-xp.expm1(-self.tail.start), _LEAST_BELOW)

    def _highest_ranks(self, x: Any) -> Any:
        """The ranks of the levels `x` among the observations; ties get their highest."""
        below, up_to, interpolated = self._counts_and_rank(x)
        # A level has a whole rank if it equals some observation, or is below them all.
        return namespace(x).where((up_to > below) | (up_to == 0), up_to, interpolated)

    def _mean_ranks(self, x: np.ndarray) -> np.ndarray:
        """The ranks, from one, of the sorted values `x` among the observations; ties get their
        mean.
        """
        if np.array_equal(x, self.ordered):
            # These are the fitted values themselves, so runs of ties give the ranks with no search.
            edges = np.flatnonzero(np.diff(x, prepend=-np.inf, append=np.inf))
            return np.repeat((edges[:-1] + edges[1:] + 1) / 2, np.diff(edges))
        below, up_to, interpolated = self._counts_and_rank(x)
        return np.where(up_to > below, (below + up_to + 1) / 2, interpolated)

    def _counts_and_rank(self, x: Any) -> tuple[Any, Any, Any]:
        """Return the number of observations below each x, the number up to it, and its rank.

        The rank serves for an x that equals no observation. It is interpolated between its
        neighbours' ranks, or is half a rank beyond the nearest if x is outside their range.
        """
        xp, last = namespace(x), len(self.ordered) - 1
        below, up_to = (xp.searchsorted(self.ordered, x, side) for side in ("left", "right"))
        previous, following = (self.ordered[xp.clip(i, 0, last)] for i in (below - 1, below))
        gap = following - previous
        fraction = xp.where(gap > 0, (x - previous) / xp.where(gap > 0, gap, 1), 0.5)
        below, up_to = below.astype(fraction.dtype), up_to.astype(fraction.dtype)
        return below, up_to, below + fraction

    def refit(self, values: np.ndarray) -> "RankedLaw":
        """The margin of other values, with the same quantile or threshold, and `matching`."""
        if self.tail is None or self.quantile is not None:
            return fit_ranked(values, self.quantile)._replace(matching=self.matching)
        if self.given is None:
            return fit_ranked_above(values, self.tail.threshold)
        ordered = np.sort(values)
        return self._replace(ordered=ordered, tail=self.given.refit(ordered, self.tail.threshold))


def default_tail_quantile(count: int) -> float:
    """The probability at which the GPD tail starts, for a column of `count` values.

    The tail has the top 5%, or up to 30% if that is needed for 150 values.
    """
    return float(np.clip(1 - 150 / count, 0.7, 0.95))


def fit_ranked(values: np.ndarray, quantile: float | None) -> RankedLaw:
    """Fit a margin with a GPD tail above this `quantile`, or with no tail if that is None."""
    ordered = np.sort(values)
    tail = None if quantile is None else tail_above_quantile(ordered, quantile)
    return RankedLaw(ordered, quantile, tail)


def fit_ranked_above(values: np.ndarray, threshold: float) -> RankedLaw:
    """Fit a margin with a GPD tail above this `threshold`, which is in the data's units."""
    ordered = np.sort(values)
    return RankedLaw(ordered, quantile=None, tail=tail_above_threshold(ordered, threshold))


def ranked_exponential(table: np.ndarray) -> np.ndarray:
    """Each column on the exponential scale, by its ranks alone."""
    return np.array([fit_ranked(column, quantile=None).exponential(column) for column in table.T]).T
