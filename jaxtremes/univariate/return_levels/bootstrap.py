"""Return levels of refits to rows resampled with replacement. The threshold stays where it is."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxtremes.numerics.batching import map_chunks, pad_to
from jaxtremes.numerics.runtime import top_level
from jaxtremes.regression.family import GPD
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.problem import problem_of
from jaxtremes.regression.refit import refit
from jaxtremes.univariate.return_levels.levels import Draws, Levels
from jaxtremes.univariate.return_levels.query import Resample, bootstrap_counts

_REFITS_AT_ONCE = 16
_COUNTS_AT_ONCE = 2**22


def bootstrap_levels(
    levels: Levels, above: Bool[np.ndarray, " n"], size: int, rng: np.random.Generator
) -> Float[np.ndarray, "size periods targets"]:
    """`above` marks the exceedances among the model's rows. A refit that fails gives NaN."""
    problem, ridge = problem_of(levels.regression), levels.regression._posterior.ridge
    query, exceedances = levels.query, int(above.sum())
    resampled = query.fitted_rows and not query.conditional

    def refit_to(counts: np.ndarray) -> np.ndarray:
        weights = pad_to(counts, len(problem.weights), axis=1, fill=0)
        found = [
            _refits(
                problem, ridge, pad_to(weights[first : first + _REFITS_AT_ONCE], _REFITS_AT_ONCE)
            )
            for first in range(0, len(weights), _REFITS_AT_ONCE)
        ]
        return np.concatenate(found)[: len(counts)]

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


@top_level
def _refits(problem: Problem, ridge: Array, weights: Array) -> Array:
    def one(weights: Array) -> Array:
        coef, converged = refit(GPD, problem._replace(weights=weights), ridge)
        return jnp.where(converged, coef, jnp.nan)

    return map_chunks(one, weights, values_each=weights.shape[1] * len(ridge))
