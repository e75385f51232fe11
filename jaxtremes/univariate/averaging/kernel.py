"""The k-fold posterior predictive density of each exceedance."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxtremes.distributions import gpd
from jaxtremes.numerics.batching import chunked_vmap
from jaxtremes.numerics.quadrature import normal_nodes
from jaxtremes.numerics.runtime import TopLevel
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.model import predictor_moments
from jaxtremes.univariate.tails.quantiles import shape_first
from jaxtremes.univariate.validation.kernel import fit_fold

_NODES = 16


@TopLevel
def held_out_densities(problem: Problem, fold: Int[Array, " n"], folds: Int[Array, " k"]) -> Array:
    """Log densities, each from the fit without its fold; NaN where that fit failed."""

    def without(left_out: Array) -> tuple[Array, Array]:
        fit = fit_fold(problem._replace(weights=problem.weights * (fold != left_out)))
        mean, cov = predictor_moments(problem.matrices, fit.coef, fit.cov)
        return jnp.where(fit.usable, mean, jnp.nan), cov

    moments = chunked_vmap(without, folds, values_each=len(fold) * len(problem.start))
    mean, cov = (array[fold, jnp.arange(len(fold))] for array in moments)
    return chunked_vmap(_predictive, problem.response, mean, cov, values_each=_NODES**2)


def _predictive(excess: Array, mean: Array, cov: Array) -> Array:
    """Averaging over the posterior gives some density to values beyond the estimated endpoint."""
    points, weights = (jnp.asarray(array, mean.dtype) for array in normal_nodes(_NODES))
    shape_error, shared, own = shape_first(cov)
    scale = jnp.exp(mean[0] + shared * points[:, None] + own * points)
    logpdf = gpd.logpdf(excess, 0.0, scale, mean[1] + shape_error * points[:, None])
    return jax.nn.logsumexp(logpdf + jnp.log(jnp.outer(weights, weights)))
