"""The kernel of Algorithm 1 of Belzile, Hazra and Yadav: scoring intervals on held-out excesses.

One fold's fit gives each test excess a probability level, another's gives an interval for the
quantile at that level, and the interval score of Gneiting and Raftery (2007) compares the two.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc, ndtri
from jaxtyping import Array, Bool, Float, Int

from jaxtremes.distributions import gpd
from jaxtremes.numerics.batching import map_chunks
from jaxtremes.numerics.box_cox import expm1_over
from jaxtremes.numerics.quadrature import normal_nodes
from jaxtremes.numerics.roots import find_root
from jaxtremes.regression.likelihood import Problem
from jaxtremes.univariate.tails.quantiles import shape_first
from jaxtremes.univariate.validation.folds import FoldFit, fit_fold, row_moments, take_rows

_NODES = 16
_SETTLED = 1e-3


class Scores(NamedTuple):
    """By role order and test row. A score is NaN where the row could not be scored."""

    score: Float[Array, "orders size"]
    covered: Bool[Array, "orders size"]
    beyond: Bool[Array, "orders size"]
    usable: Bool[Array, " fits"]


def excess_interval(
    rarity: Float[Array, " n"], mean: Float[Array, "n 2"], cov: Float[Array, "n 2 2"], level: Array
) -> Float[Array, "2 n"]:
    """The equal-tailed interval for the excess whose survival probability is exp(-rarity).

    Given the shape, its logarithm is normal. So its distribution function is a Gauss-Hermite sum,
    and a few Newton steps find the ends, with nothing to draw or sort.
    """
    points, weights = (jnp.asarray(array, mean.dtype)[:, None] for array in normal_nodes(_NODES))
    shape_error, shared, own = shape_first(cov)
    centres = shared * points + jnp.log(expm1_over(mean[:, 1] + shape_error * points, rarity))
    middle = jnp.sum(weights * centres, axis=0)
    offsets = (centres - middle) / own
    tails = jnp.stack([1 - level, 1 + level])[:, None] / 2
    reach = ndtri(tails)

    def excess_probability(x: Array) -> Array:
        return jnp.sum(weights * erfc((offsets - x[:, None]) / math.sqrt(2)), axis=1) / 2 - tails

    start = reach * jnp.sqrt(1 + jnp.sum(weights * offsets**2, axis=0))
    ends = find_root(
        excess_probability, offsets.min(0) + reach, offsets.max(0) + reach, start, _SETTLED
    )
    return jnp.exp(mean[:, 0] + middle + own * ends)


def score_splits(
    problem: Problem,
    training: Int[Array, "repetitions fits size"],
    testing: Int[Array, "repetitions orders test"],
    orders: Int[Array, "orders 2"],
    level: Array,
) -> Scores:
    """Fit each training fold once, and score each order of roles. Rows of -1 are padding.

    An order names the fit that gives the levels and the fit that gives the intervals.
    """

    def score_order(fits: FoldFit, order: Array, rows: Array) -> tuple[Array, Array, Array]:
        for_levels, for_intervals = (jax.tree.map(lambda a, i=i: a[order[i]], fits) for i in (0, 1))
        test = take_rows(problem, rows)
        excess, (log_scale, shape) = test.response, test.predictors(for_levels.coef)
        rarity = -gpd.logsf(excess, 0.0, jnp.exp(log_scale), shape)
        tried = (rows >= 0) & for_levels.usable & for_intervals.usable
        scored = tried & jnp.isfinite(rarity)
        lower, upper = excess_interval(
            jnp.where(scored, rarity, jnp.nan), *row_moments(test, for_intervals), level
        )
        miss = jnp.maximum(lower - excess, 0) + jnp.maximum(excess - upper, 0)
        score = jnp.where(scored, upper - lower + 2 / (1 - level) * miss, jnp.nan)
        return score, scored & (miss == 0), tried & ~scored

    def repetition(training: Array, testing: Array) -> Scores:
        fits = jax.vmap(lambda rows: fit_fold(take_rows(problem, rows)))(training)
        return Scores(*jax.vmap(score_order, (None, 0, 0))(fits, orders, testing), fits.usable)

    return map_chunks(
        repetition, training, testing, values_each=training[0].size * len(problem.start)
    )
