"""Return levels of refits to rows resampled with replacement. The threshold stays where it is."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxtremes.numerics.batching import chunked_vmap, in_batches, pad_to
from jaxtremes.numerics.resampling import bootstrap_weights
from jaxtremes.numerics.runtime import TopLevel
from jaxtremes.regression.family import Family
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.problem import problem_of
from jaxtremes.regression.refit import refit
from jaxtremes.regression.result import RegressionFit
from jaxtremes.univariate.return_levels.levels import Levels
from jaxtremes.univariate.return_levels.query import Resample

_REFITS_AT_ONCE = 16
_COUNTS_AT_ONCE = 2**22


def bootstrap_levels(
    levels: Levels,
    fitted: Bool[np.ndarray, " n"],
    refit_to: Callable[[np.ndarray], np.ndarray],
    size: int,
    rng: np.random.Generator,
) -> Float[np.ndarray, "size periods targets"]:
    """`fitted` marks the rows in the likelihood, whose counts `refit_to` takes to coefficients."""
    query, count = levels.query, int(fitted.sum())

    def draw(part: slice) -> tuple[np.ndarray, Resample]:
        draws = part.stop - part.start
        own_rows = query.fitted_rows and not query.conditional
        if own_rows or count == len(fitted):
            counts = bootstrap_weights(rng, len(fitted), draws)
            return refit_to(counts[:, fitted]), Resample(
                counts if own_rows else np.ones((1, 1)), []
            )
        # The same, without a draw for every row.
        totals = rng.binomial(len(fitted), fitted.mean(), draws)
        counts = rng.multinomial(totals, np.full(count, 1 / count)).astype(float)
        return refit_to(counts), Resample(np.ones((1, 1)), [])

    return levels.for_draws(draw, size, _COUNTS_AT_ONCE // count + 1)


def refitter(fit: RegressionFit) -> Callable[[np.ndarray], np.ndarray]:
    """From counts of the fit's rows to coefficients, with NaN for a failure."""
    problem, ridge = problem_of(fit), fit.posterior.ridge

    def refit_to(counts: np.ndarray) -> np.ndarray:
        weights = pad_to(counts, len(problem.weights), axis=1, fill=0)
        kernel = functools.partial(_refits, fit.family, problem, ridge)
        return in_batches(kernel, weights.__getitem__, len(weights), _REFITS_AT_ONCE, "Refits")

    return refit_to


@functools.partial(TopLevel, static_argnums=0)
def _refits(family: Family, problem: Problem, ridge: Array, weights: Array) -> Array:
    def one(weights: Array) -> Array:
        coef, converged, *_ = refit(family, problem._replace(weights=weights), ridge)
        return jnp.where(converged, coef, jnp.nan)

    return chunked_vmap(one, weights, values_each=weights.shape[1] * len(ridge))
