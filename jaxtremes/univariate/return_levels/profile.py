"""Profile likelihood of return levels, with the threshold and its exceedance rate held fixed."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtremes.numerics.batching import map_chunks
from jaxtremes.numerics.runtime import top_level
from jaxtremes.regression.family import GPD
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.problem import problem_of
from jaxtremes.regression.refit import profile_path
from jaxtremes.univariate.return_levels.equation import TailRows, solve_level
from jaxtremes.univariate.return_levels.levels import Levels

# A few strides out along the profile, then repeats that home in on the end.
_SHARES_OF_REACH = np.array([0.25, 0.5, 0.75] + [1.0] * 9)
_ROOT_TOLERANCE = 1e-3


def interval_of(
    trace: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], reach: float
) -> Float[np.ndarray, "2 periods targets"]:
    """The levels at which the root of the deviance is `reach`; NaN where none was found."""
    values, roots = trace(reach * _SHARES_OF_REACH)
    arrived = np.abs(np.abs(roots[..., -1]) - reach) < _ROOT_TOLERANCE
    return np.where(arrived, values[..., -1], np.nan)


def trace_profile(
    levels: Levels, aims: Float[np.ndarray, " steps"]
) -> tuple[Float[np.ndarray, "2 periods targets steps"], np.ndarray]:
    """Levels below and above the estimate, and the signed roots of their deviances."""
    posterior, (predictors, weights) = levels.regression._posterior, levels.at_mode()
    gradient = levels.gradients()[0]
    errors = np.sqrt(np.einsum("ptk,kl,ptl->pt", gradient, posterior.cov, gradient))
    scale, shape = (
        np.moveaxis(levels.query.by_target(parts[None].T), 0, -1)
        for parts in (levels.scale, levels.shape)
    )
    side, period, target = np.indices((2, *errors.shape)).reshape(3, -1)
    cases = (
        np.outer(2 * side - 1, aims),
        levels.query.log_tails[period],
        (errors / (levels.estimate() - predictors.threshold.min(axis=-1)[: errors.shape[1]]))[
            period, target
        ],
        target,
    )
    population = predictors.threshold, scale, shape, weights
    found = _paths(
        problem_of(levels.regression), posterior.ridge, levels.log_rate, population, cases
    )
    values, roots = (array.reshape(2, *errors.shape, -1) for array in found)
    return values, roots


@top_level
def _paths(
    problem: Problem, ridge: Array, log_rate: Array, population: tuple, cases: tuple
) -> tuple[Array, Array]:
    def path(aims: Array, log_tail: Array, error: Array, target: Array) -> tuple[Array, Array]:
        threshold, scale, shape, weights = (array[target] for array in population)
        floor = threshold.min()

        @jax.jit
        def log_height(coef: Array) -> Array:
            log_scale, shapes = problem._replace(matrices=(scale, shape)).predictors(coef)
            rows = TailRows(threshold, log_rate, log_scale, shapes, weights)
            return jnp.log(solve_level(log_tail, rows) - floor)

        heights, roots = profile_path(GPD, problem, ridge, log_height, error, aims)
        return floor + jnp.exp(heights), roots

    size = max(len(problem.response), population[0].shape[1]) * len(ridge)
    return map_chunks(path, *cases, values_each=size)
