"""Score intervals on held-out values, in JAX: Algorithm 1 of Belzile, Hazra and Yadav.

`cross_validate` calls `score_splits`, which refits a model to each random split into three folds.
One fold's fit gives each test value y an exceedance probability. A second fold's fit gives an
interval [l, u] for the quantile with that probability. The interval score of Gneiting and Raftery
(2007) then compares the interval with y, where `level` is the interval's nominal coverage:

    u - l + 2 / (1 - level) · {max(l - y, 0) + max(y - u, 0)}

A value's "rarity" is minus the log of its exceedance probability. An "order" is one way to give the
three folds their roles: probabilities, intervals and test.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc, ndtri
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxtremes.distributions import gpd
from jaxtremes.distributions.support import LOWEST_SHAPE
from jaxtremes.numerics.arrays import as_floats
from jaxtremes.numerics.batching import chunked_vmap
from jaxtremes.numerics.box_cox import expm1_over
from jaxtremes.numerics.devices import on_any_device
from jaxtremes.numerics.linalg import shape_first_factors
from jaxtremes.numerics.quadrature import normal_nodes
from jaxtremes.numerics.resampling import sobol_normals
from jaxtremes.numerics.roots import find_root
from jaxtremes.regression.family import GPD, Family
from jaxtremes.regression.kernel import fit_problem
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.model import predictor_moments
from jaxtremes.regression.survival import FamilyEquation
from jaxtremes.status import Status
from jaxtremes.univariate.tails.quantiles import shape_first

# The Gauss-Hermite nodes for a GPD's intervals, and the quasi-random points for those of other
# families. Both trade time for accuracy.
_NODES = 16
_POINTS = 256
# The root finder stops after a Newton step of this relative size, which leaves an error of about
# its square.
_ROOT_TOLERANCE = 1e-3


class FoldFit(NamedTuple):
    """The Gaussian posterior of the coefficients, from one training fold."""

    coef: Float[Array, " p"]
    cov: Float[Array, "p p"]
    usable: Bool[Array, ""]
    """Whether the fit converged, with the shape off its bound in every row."""


class Scores(NamedTuple):
    """The results of one repetition, by order of roles and test row, or a stack of those."""

    score: Float[Array, "orders size"]
    """The interval score, or NaN where the row could not be scored."""
    covered: Bool[Array, "orders size"]
    """Whether the interval held the value."""
    beyond: Bool[Array, "orders size"]
    """Whether the value was beyond an endpoint of the first fold's fit, and so was not scored."""
    usable: Bool[Array, " fits"]
    """Whether each training fold's fit could be used."""


@on_any_device
def interval_score(
    lower: ArrayLike,
    upper: ArrayLike,
    observed: ArrayLike,
    level: ArrayLike = 0.95,
    weights: ArrayLike | None = None,
) -> Array:
    """Score intervals by their width, plus 2 / (1 - `level`) times any miss.

    This is the score of Gneiting and Raftery (2007). Arguments broadcast.

    Args:
        lower: The intervals' lower ends.
        upper: Their upper ends.
        observed: The values that they should hold.
        level: The nominal coverage of the intervals.
        weights: With them, the result is the weighted mean over the last axis.

    Returns:
        The scores; lower is better.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxtremes as jx
        >>> jx.kernels.interval_score(0.0, 1.0, jnp.array([0.5, 2.0]), level=0.5).tolist()
        [1.0, 5.0]
    """
    lower, upper, observed, level = as_floats(lower, upper, observed, level)
    miss = jnp.maximum(lower - observed, 0) + jnp.maximum(observed - upper, 0)
    score = upper - lower + 2 / (1 - level) * miss
    if weights is None:
        return score
    score, weights = jnp.broadcast_arrays(*as_floats(score, weights))
    return jnp.sum(weights * score, axis=-1) / weights.sum(axis=-1)


def excess_interval(
    rarity: Float[Array, " n"], mean: Float[Array, "n 2"], cov: Float[Array, "n 2 2"], level: Array
) -> Float[Array, "2 n"]:
    """Return each row's equal-tailed interval for the GPD excess that has the given `rarity`.

    `mean` and `cov` are the Gaussian posterior of each row's log scale and shape. The result has
    the lower ends and then the upper ones.

    Given the shape, the logarithm of the excess is normal. So its distribution function is a
    Gauss-Hermite sum over shapes, and a few Newton steps find the ends, with nothing to draw or
    sort.
    """
    points, weights = (jnp.asarray(array, mean.dtype)[:, None] for array in normal_nodes(_NODES))
    # Factor the posterior into the shape's standard error, the log scale's change for each standard
    # error of the shape, and the log scale's standard error given the shape.
    shape_error, scale_slope, conditional_error = shape_first(cov)
    # The excess is scale * (exp(shape * rarity) - 1) / shape. `centres` has the mean of its log at
    # each node's shape, less the mean log scale.
    centres = scale_slope * points + jnp.log(expm1_over(mean[:, 1] + shape_error * points, rarity))
    middle = jnp.sum(weights * centres, axis=0)
    # The search is in units of the conditional error, from `middle`.
    offsets = (centres - middle) / conditional_error
    end_probabilities = jnp.stack([1 - level, 1 + level])[:, None] / 2
    z_scores = ndtri(end_probabilities)

    def probability_error(x: Array) -> Array:
        """Return the mixture's distribution function at `x`, less each end's probability."""
        cdf = jnp.sum(weights * erfc((offsets - x[:, None]) / math.sqrt(2)), axis=1) / 2
        return cdf - end_probabilities

    # Start from a normal approximation. The components' own quantiles bracket the mixture's.
    start = z_scores * jnp.sqrt(1 + jnp.sum(weights * offsets**2, axis=0))
    ends = find_root(
        probability_error,
        offsets.min(0) + z_scores,
        offsets.max(0) + z_scores,
        start,
        _ROOT_TOLERANCE,
    )
    return jnp.exp(mean[:, 0] + middle + conditional_error * ends)


def level_interval(
    family: Family,
    rarity: Float[Array, " n"],
    mean: Float[Array, "n k"],
    cov: Float[Array, "n k k"],
    level: Array,
) -> Float[Array, "2 n"]:
    """Return the lower and upper ends of each row's interval for the quantile of this `rarity`.

    `mean` and `cov` are the Gaussian posterior of each row's linear predictors. The quantile is
    evaluated at evenly spread points of that posterior, except that a GPD uses `excess_interval`.
    """
    if family is GPD:
        return excess_interval(rarity, mean, cov, level)
    normals = jnp.asarray(sobol_normals(mean.shape[1], _POINTS), mean.dtype)
    predictors = mean.T[..., None] + jnp.einsum("nij,pj->inp", shape_first_factors(cov), normals)
    # The law's `level` method gives the quantile at a log exceedance probability.
    quantiles = FamilyEquation(family).law(list(predictors)).level(-rarity[:, None])
    # Each point stands at the middle of its share of the probability.
    positions = (jnp.stack([1 - level, 1 + level]) / 2 * _POINTS - 0.5) / (_POINTS - 1)
    return jnp.quantile(quantiles, jnp.clip(positions, 0, 1), axis=1)


def score_splits(
    family: Family,
    problem: Problem,
    training: Int[Array, "repetitions fits size"],
    testing: Int[Array, "repetitions orders test"],
    orders: Int[Array, "orders 2"],
    level: Array,
) -> Scores:
    """Fit each training fold once, and score each order of the folds' roles, in every repetition.

    `training` and `testing` hold row numbers, of which -1 is padding. Each row of `orders` has two
    indices of training folds: the one whose fit gives the probabilities, and the one whose fit
    gives the intervals.
    """

    def score_order(fits: FoldFit, order: Array, rows: Array) -> tuple[Array, Array, Array]:
        """Return the `score`, `covered` and `beyond` of `Scores`, for one order's test rows."""
        for_probabilities = jax.tree.map(lambda array: array[order[0]], fits)
        for_intervals = jax.tree.map(lambda array: array[order[1]], fits)
        test = take_rows(problem, rows)
        value, predictors = test.response, test.predictors(for_probabilities.coef)
        if family is GPD:
            # The value is an excess, so the location is 0.0.
            rarity = -gpd.logsf(value, 0.0, *family.parameters(predictors))
        else:
            rarity = -FamilyEquation(family).law(predictors).log_tail(value)
        is_attempted = (rows >= 0) & for_probabilities.usable & for_intervals.usable
        # A value beyond either endpoint has an exceedance probability of zero or one, and no
        # interval.
        is_scored = is_attempted & jnp.isfinite(rarity) & (rarity > 0)
        lower, upper = level_interval(
            family,
            jnp.where(is_scored, rarity, jnp.nan),
            *predictor_moments(test.matrices, for_intervals.coef, for_intervals.cov),
            level,
        )
        score = jnp.where(is_scored, interval_score(lower, upper, value, level), jnp.nan)
        return score, is_scored & (lower <= value) & (value <= upper), is_attempted & ~is_scored

    def repetition(training: Array, testing: Array) -> Scores:
        fits = jax.vmap(lambda rows: fit_fold(family, take_rows(problem, rows)))(training)
        score, covered, beyond = jax.vmap(score_order, in_axes=(None, 0, 0))(fits, orders, testing)
        return Scores(score, covered, beyond, fits.usable)

    return chunked_vmap(
        repetition, training, testing, values_each=training[0].size * len(problem.start)
    )


def take_rows(problem: Problem, rows: Int[Array, " size"]) -> Problem:
    """Return the problem on the given rows. A row number of -1 is padding, and gets zero weight."""
    # Padding repeats the first row, so that its values are valid.
    indices = jnp.where(rows >= 0, rows, rows[0])
    return problem._replace(
        response=problem.response[indices],
        weights=jnp.where(rows >= 0, problem.weights[indices], 0),
        matrices=tuple(matrix[indices] for matrix in problem.matrices),
    )


def fit_fold(family: Family, problem: Problem) -> FoldFit:
    """Fit one fold's problem, and say whether the result can be used."""
    fit = fit_problem(family, problem)
    usable = fit.status == Status.OK
    if family.has_tail_index:
        shapes = problem.predictors(fit.coef)[-1]
        usable &= jnp.all((shapes >= LOWEST_SHAPE) | (problem.weights == 0))
    return FoldFit(fit.coef, fit.cov, usable)
