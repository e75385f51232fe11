"""The profile likelihood of return levels. Any threshold and its rate are held fixed."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxtremes.numerics.batching import chunked_vmap
from jaxtremes.numerics.profile import profile_path
from jaxtremes.numerics.pytrees import item
from jaxtremes.numerics.runtime import TopLevel
from jaxtremes.regression.family import Family
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.problem import problem_of
from jaxtremes.regression.refit import expand_held
from jaxtremes.regression.result import RegressionFit
from jaxtremes.univariate.return_levels.levels import Levels

# The steps are in asinh of this many standard errors, so that far ends take few of them.
_STRAIGHT = 2.0
# Over a floor they are in the log of the height, which is asinh of this many heights.
_TINY = 1e-6


def trace_profile(
    levels: Levels, fit: RegressionFit, aims: Float[np.ndarray, " steps"], floored: bool = False
) -> tuple[Float[np.ndarray, "2 periods targets steps"], np.ndarray]:
    """Levels below and above the estimate, and the signed roots of their deviances.

    If `floored`, the last predictor is a threshold, and no level is below its least. The loss to
    a layer is never below zero.
    """
    query, ((predictors, weights), size) = levels.query, (item(levels.at_mode(), 0), len(fit.spans))
    estimate, errors = levels.estimate(), levels.errors(fit.posterior.cov)
    centre, unit = estimate, _STRAIGHT * errors
    if query.question.floor == "zero":
        centre, unit = 0 * estimate, _TINY * estimate
    elif floored and query.question.floor == "threshold":
        centre = 0 * estimate + query.trim(predictors[-1].min(axis=-1))
        unit = _TINY * (estimate - centre)
    side, period, target = np.indices((2, *errors.shape)).reshape(3, -1)
    # A level at a point mass has no error, and so no path.
    with np.errstate(invalid="ignore"):
        scaled_errors = errors / np.hypot(unit, estimate - centre)
    scales = (each[period, target] for each in (centre, unit, scaled_errors))
    given = query.given[period] if query.given.ndim == 1 else query.given[period, target]
    cases = np.outer(2 * side - 1, aims), given, target, *scales
    matrices = tuple(
        np.moveaxis(query.by_target((term.matrix @ design.transform).T), 0, -1)
        for term, design in zip(levels.terms, fit.designs.values(), strict=False)
    )
    rows = query.question.put_to(levels.equation), matrices, predictors[size:], weights
    values, roots = _paths(fit.family, problem_of(fit), fit.posterior.ridge, rows, cases)
    return values.reshape(2, *errors.shape, -1), roots.reshape(2, *errors.shape, -1)


@functools.partial(TopLevel, static_argnums=0)
def _paths(family: Family, problem: Problem, ridge: Array, rows: tuple, cases: tuple) -> Any:
    equation, *by_target = rows

    def path(
        aims: Array, log_tail: Array, target: Array, centre: Array, unit: Array, error: Array
    ) -> Any:
        matrices, fixed, weights = item(by_target, target)

        @jax.jit
        def height(coef: Array) -> Array:
            predictors = [*problem._replace(matrices=matrices).predictors(coef), *fixed]
            return jnp.arcsinh((equation.solve(log_tail, predictors, weights) - centre) / unit)

        expand = functools.partial(expand_held, family, problem, ridge)
        heights, roots = profile_path(
            expand, problem.start, problem.weights.sum(), height, error, aims
        )
        return centre + unit * jnp.sinh(heights), roots

    size = max(len(problem.response), rows[-1].shape[1]) * len(ridge)
    return chunked_vmap(path, *cases, values_each=size)
