"""Return levels of a GEV regression at a query's rows, with their gradients and profiles."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxtremes.distributions import gev
from jaxtremes.numerics.batching import bucket, map_chunks, pad_to
from jaxtremes.numerics.roots import find_root
from jaxtremes.numerics.runtime import top_level
from jaxtremes.regression.family import Family
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.problem import problem_of
from jaxtremes.regression.refit import profile_path
from jaxtremes.regression.result import RegressionFit
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.tails.quantiles import tail_quantile

_BATCH_VALUES = 2**18
_MOST_IN_BATCH = 1024
# The profile's steps are in asinh of this many standard errors, so far ends take few of them.
_STRAIGHT = 2.0


def gev_rarity(log_tail: ArrayLike) -> Array:
    """The Gumbel variate that is exceeded with this log probability."""
    return -jnp.log(-jnp.log1p(-jnp.exp(log_tail)))


class MaximaLevels:
    """Results have a period axis and then a target axis: one target, or one for each row."""

    def __init__(self, regression: RegressionFit, query: Query) -> None:
        self.regression, self.query = regression, query
        self.matrices = regression._matrices(query.table)

    @property
    def batch(self) -> int:
        return int(np.clip(_BATCH_VALUES // bucket(len(self.query.table)), 1, _MOST_IN_BATCH))

    def at(
        self, coef: Float[np.ndarray, "draws p"], weights: np.ndarray | float = 1.0
    ) -> Float[np.ndarray, "draws periods targets"]:
        arrays = self._arrange(coef, weights)
        padded = (pad_to(array, 1 if len(coef) == 1 else self.batch) for array in arrays)
        return self.query.trim(_levels(self.query.log_tails, *padded))[: len(coef)]

    def estimate(self) -> Float[np.ndarray, "periods targets"]:
        return self.at(self.regression._posterior.mean[None])[0]

    def errors(self) -> Float[np.ndarray, "periods targets"]:
        predictors, weights = self._arrange(self.regression._posterior.mean[None], 1.0)
        slopes = _slopes(self.query.log_tails, predictors[0], weights[0])
        flat = slopes.reshape(len(slopes), 3, -1)[..., : len(self.query.table), None]
        gradient = np.concatenate([flat[:, k] * m for k, m in enumerate(self.matrices)], axis=-1)
        if not self.query.conditional:
            gradient = gradient.sum(axis=1, keepdims=True)
        return np.sqrt(np.sum(gradient @ self.regression._posterior.cov * gradient, axis=-1))

    def trace(self, aims: Float[np.ndarray, " steps"]) -> tuple[np.ndarray, np.ndarray]:
        """Levels below and above the estimate, and the signed roots of their deviances."""
        estimate, errors, query = self.estimate(), self.errors(), self.query
        side, period, target = np.indices((2, *errors.shape)).reshape(3, -1)
        cases = (
            np.outer(2 * side - 1, aims),
            query.log_tails[period],
            estimate[period, target],
            _STRAIGHT * errors[period, target],
            target,
        )
        matrices = tuple(np.moveaxis(query.by_target(m.T), 0, -1) for m in self.matrices)
        weights = query.by_target(np.ones(len(query.table)), fill=0)
        problem, ridge = problem_of(self.regression), self.regression._posterior.ridge
        values, roots = _paths(self.regression.family, problem, ridge, matrices, weights, cases)
        return values.reshape(2, *errors.shape, -1), roots.reshape(2, *errors.shape, -1)

    def _arrange(self, coef: np.ndarray, weights: np.ndarray | float) -> tuple[np.ndarray, ...]:
        pairs = zip(self.matrices, self.regression._spans, strict=True)
        predictors = np.stack([coef[:, span] @ matrix.T for matrix, span in pairs], axis=1)
        shares = np.broadcast_to(weights, predictors[:, 0].shape)
        return self.query.by_target(predictors), self.query.by_target(shares, fill=0)


def _solve(log_tail: Array, predictors: Float[Array, "3 *targets rows"], weights: Array) -> Array:
    """The level that the rows exceed with this log probability on average."""
    location, log_scale, shape = predictors
    own = tail_quantile(gev_rarity(log_tail), location, log_scale, shape)
    if own.shape[-1] == 1:
        return own[..., 0]
    scale, shares = jnp.exp(log_scale), weights / weights.sum(axis=-1, keepdims=True)
    least, most, unit = lax.stop_gradient((own.min(-1), own.max(-1), scale.mean(-1)))

    def shortfall(height: Array) -> Array:
        level = (least + unit * height)[..., None]
        return log_tail - jnp.log(jnp.sum(shares * gev.sf(level, location, scale, shape), axis=-1))

    reach = (most - least) / unit + 1e-6
    return least + unit * find_root(shortfall, jnp.full_like(reach, -1e-6), reach, unit=1.0)


@top_level
def _levels(log_tails: Array, predictors: Array, weights: Array) -> Array:
    def one_draw(predictors: Array, weights: Array) -> Array:
        return lax.map(lambda log_tail: _solve(log_tail, predictors, weights), log_tails)

    return map_chunks(one_draw, predictors, weights, values_each=weights[0].size)


@top_level
def _slopes(log_tails: Array, predictors: Array, weights: Array) -> Array:
    # Each target depends on its own rows only, so one gradient serves them all.
    gradient = jax.grad(lambda at, log_tail: _solve(log_tail, at, weights).sum())
    return lax.map(lambda log_tail: gradient(predictors, log_tail), log_tails)


@functools.partial(top_level, static_argnums=0)
def _paths(
    family: Family, problem: Problem, ridge: Array, matrices: tuple, weights: Array, cases: tuple
) -> tuple[Array, Array]:
    def path(aims: Array, log_tail: Array, centre: Array, unit: Array, target: Array) -> tuple:
        own = problem._replace(matrices=tuple(matrix[target] for matrix in matrices))

        @jax.jit
        def height(coef: Array) -> Array:
            level = _solve(log_tail, jnp.stack(own.predictors(coef)), weights[target])
            return jnp.arcsinh((level - centre) / unit)

        heights, roots = profile_path(
            family, problem, ridge, height, 0 * unit + 1 / _STRAIGHT, aims
        )
        return centre + unit * jnp.sinh(heights), roots

    size = max(len(problem.response), weights.shape[1]) * len(ridge)
    return map_chunks(path, *cases, values_each=size)
