"""Return levels of refits to rows resampled with replacement. The threshold stays where it is."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxtremes.numerics.batching import call_in_chunks, map_chunks, pad_to
from jaxtremes.numerics.runtime import top_level
from jaxtremes.regression.family import Family
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.problem import problem_of
from jaxtremes.regression.refit import refit
from jaxtremes.regression.result import RegressionFit
from jaxtremes.univariate.return_levels.levels import Draws, Levels
from jaxtremes.univariate.return_levels.query import Resample, bootstrap_counts

_REFITS_AT_ONCE = 16
_COUNTS_AT_ONCE = 2**22


def bootstrap_levels(
    levels: Levels, above: Bool[np.ndarray, " n"], size: int, rng: np.random.Generator
) -> Float[np.ndarray, "size periods targets"]:
    """`above` marks the exceedances among the model's rows. A refit that fails gives NaN."""
    refit_to = refitter(levels.regression)
    query, exceedances = levels.query, int(above.sum())
    resampled = query.fitted_rows and not query.conditional

    def draw(part: slice) -> Draws:
        draws = part.stop - part.start
        if resampled:
            population = bootstrap_counts(len(above), draws, rng)
            counts = population[:, above]
        else:
            population = np.ones((1, len(query.table)))
            totals = rng.binomial(len(above), above.mean(), draws)
            counts = rng.multinomial(totals, np.full(exceedances, 1 / exceedances)).astype(float)
        with np.errstate(divide="ignore"):
            shifts = np.log(counts.sum(axis=1, keepdims=True) / exceedances)
        return Draws(refit_to(counts), shifts, Resample(population, []))

    return levels.for_draws(size, draw, rate_shifts=True, most=_COUNTS_AT_ONCE // exceedances + 1)


def refitter(fit: RegressionFit) -> Callable[[np.ndarray], np.ndarray]:
    """From counts of the fit's rows to coefficients, with NaN for a failure."""
    problem, ridge = problem_of(fit), fit._posterior.ridge

    def refit_to(counts: np.ndarray) -> np.ndarray:
        weights = list(pad_to(counts, len(problem.weights), axis=1, fill=0))
        kernel = functools.partial(_refits, fit.family, problem, ridge)
        return np.array(call_in_chunks(kernel, weights, _REFITS_AT_ONCE))

    return refit_to


@functools.partial(top_level, static_argnums=0)
def _refits(family: Family, problem: Problem, ridge: Array, weights: Array) -> Array:
    def one(weights: Array) -> Array:
        coef, converged = refit(family, problem._replace(weights=weights), ridge)
        return jnp.where(converged, coef, jnp.nan)

    return map_chunks(one, weights, values_each=weights.shape[1] * len(ridge))
