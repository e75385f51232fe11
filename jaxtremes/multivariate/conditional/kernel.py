"""The pseudo-likelihood of Heffernan and Tawn (2004), and its maximum, on arrays (Infer step).

Given a high value X of one column, each other is Y = α X + X^β Z, for a residual Z. The likelihood
is a pseudo-likelihood because it gives Z a working distribution, and takes the components of Z as
independent. The two functions here are public, in `jaxtremes.kernels`, and work under `jit`, `vmap`
and `grad`. The fitting function for tables takes another route to the same search, through
`regressions.py`.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from jaxtremes import checks
from jaxtremes.distributions import skewnorm
from jaxtremes.errors import InputError
from jaxtremes.multivariate.conditional.constraints import violation
from jaxtremes.multivariate.conditional.starts import starts
from jaxtremes.multivariate.conditional.surrogate import (
    ALPHA_RANGE,
    BETA_RANGE,
    Job,
    RowMoments,
    maximise_job,
    residual_ranges,
    row_moments,
    row_parameters,
    stiffnesses,
)
from jaxtremes.multivariate.joint.kernel import differentiable_optimum, read_rows, sample_fit
from jaxtremes.numerics.arrays import replace_unused_rows
from jaxtremes.numerics.devices import on_any_device
from jaxtremes.numerics.optimum import Optimum, best_of
from jaxtremes.numerics.programs.program import Program
from jaxtremes.univariate.samples.kernel import SampleFit

RESIDUALS = ("gaussian", "skewnorm")
# The search ends with a step that gains less than this in the log likelihood.
_ENOUGH_LOGLIK = 1e-7


class ConditionalParams(NamedTuple):
    """The parameters of the conditional extremes model, Y = α X + X^β Z.

    In an exchangeable model each is a number. Otherwise, in a `ConditionalFit`, each is a frame
    with a row for each conditioning column. From `kernels.fit_conditional`, each is an array with
    an entry for each of the other columns.
    """

    alpha: Any
    """The slope α, from -1 to 1."""
    beta: Any
    """The power β of X in the residuals' scale, which is below 1."""
    mu: Any
    """The location of the residual Z."""
    sigma: Any
    """The scale of Z."""
    slant: Any = 0.0
    """The slant of a skew-normal Z, and zero for a Gaussian one."""


@on_any_device
def conditional_loglik(
    params: ConditionalParams,
    laplace: Float[ArrayLike, "n D"],
    threshold: ArrayLike,
    weights: Float[ArrayLike, " n"] | None = None,
    given: int | None = None,
) -> Float[Array, ""]:
    """The pseudo log likelihood of the conditional extremes model (Heffernan and Tawn 2004).

    It is Σᵢ wᵢ Σₖ {log f((Yᵢₖ - α Xᵢ) / Xᵢ^β) - β log Xᵢ}, where the density f is skew-normal, or
    normal if the slant is zero.

    Args:
        params: The parameters, as in a fit's `params`. With `given`, each may have an entry for
            each other column Y.
        laplace: A matrix of rows by columns, on Laplace margins.
        threshold: The threshold of X. The sum is over the rows where X exceeds it.
        weights: The rows' frequencies w; by default one each.
        given: The number of the column X, from zero. By default the model is exchangeable, and
            every column is X in turn.

    Returns:
        The log likelihood.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxtremes as jx
        >>> flows = jx.datasets.copula("gaussian", 0.6, 2).sample(3000)
        >>> laplace = jx.fit_margins(flows, "gumbel").transform(flows, "laplace").to_numpy()
        >>> fit = jx.kernels.fit_conditional(laplace, 2.3)
        >>> bool(jnp.isclose(jx.kernels.conditional_loglik(fit.params, laplace, 2.3), fit.loglik))
        True
    """
    table, weights, threshold = read_rows(laplace, weights, threshold)
    params = ConditionalParams(*params)
    return _row_logliks(params, *_pairs(table, threshold, given)) @ weights


@on_any_device
def fit_conditional(
    laplace: Float[ArrayLike, "n D"],
    threshold: ArrayLike,
    weights: Float[ArrayLike, " n"] | None = None,
    given: int | None = None,
    residuals: str = "gaussian",
    constrained: bool = False,
) -> SampleFit[ConditionalParams]:
    """Fit the conditional extremes model, by maximising `conditional_loglik`.

    Every row costs time, so leave out those with no value above the threshold.

    Args:
        laplace: A matrix of rows by columns, on Laplace margins.
        threshold: The threshold of the conditioning column, on the Laplace scale.
        weights: The rows' frequencies w; by default one each.
        given: The number of that column, from zero; there is then a fit for each of the others. By
            default the model is exchangeable.
        residuals: The working distribution of the residuals, "gaussian" or "skewnorm".
        constrained: Whether to impose the constraints of Keef, Papastathopoulos and Tawn (2013).

    Returns:
        A `SampleFit`, whose `cov` is the sandwich covariance, with whole rows taken as
        independent. It takes no account of any constraints. A fit that fails has NaN.

    Examples:
        >>> import jaxtremes as jx
        >>> flows = jx.datasets.copula("gaussian", 0.6, 2).sample(3000)
        >>> laplace = jx.fit_margins(flows, "gumbel").transform(flows, "laplace").to_numpy()
        >>> round(float(jx.kernels.fit_conditional(laplace, 2.3).params.alpha), 1)
        0.4
    """
    skewed = checks.choice(residuals, RESIDUALS, "residuals") == "skewnorm"
    return _fit(*read_rows(laplace, weights, threshold), given, skewed, constrained)


@functools.partial(Program, static_argnums=(3, 4, 5))
def _fit(
    table: Array,
    weights: Array,
    threshold: Array,
    given: int | None,
    skewed: bool,
    constrained: bool,
) -> SampleFit:
    """One fit to all the pairs if `given` is None, and otherwise one for each other column."""
    x, y, above = _pairs(table, threshold, given)
    fit = functools.partial(_fit_pairs, skewed, constrained, x, above, weights)
    # Each column that is fitted alone keeps an axis of responses, of length one.
    return fit(y) if given is None else jax.vmap(fit)(y[:, None])


def _pairs(
    table: Float[Array, "n D"], threshold: Array, given: int | None
) -> tuple[Float[Array, "given n"], Float[Array, "D-1 given n"], Bool[Array, "given n"]]:
    """The conditioning values X, their responses Y, and where X is above the threshold.

    Elsewhere X is one and Y is zero, so that the terms which are left out stay finite.
    """
    dimension = table.shape[1]
    if given is not None and given not in range(dimension):
        raise InputError(
            f"`given` must be a column's number, from 0 to {dimension - 1}, not {given!r}."
        )
    columns = np.arange(dimension) if given is None else np.array([given])
    others = np.transpose([np.delete(np.arange(dimension), column) for column in columns])
    above = table.T[columns] > threshold
    return jnp.where(above, table.T[columns], 1), jnp.where(above, table.T[others], 0), above


def _row_logliks(params: ConditionalParams, x: Array, y: Array, above: Array) -> Float[Array, " n"]:
    """Each row's log likelihood, summed over its conditioning columns and their responses."""
    alpha, beta, mu, sigma, slant = (jnp.asarray(each, x.dtype)[..., None, None] for each in params)
    logs = skewnorm.logpdf((y - alpha * x) / x**beta, mu, sigma, slant) - beta * jnp.log(x)
    return jnp.sum(logs, axis=(0, 1), where=above)


def _params(point: Array) -> ConditionalParams:
    """The parameters at a point of the search, for a model without formulas.

    The point holds α, β, the mean and the log standard deviation of Z, and any slant.
    """
    no_designs = None, None
    alpha, beta, mu, log_sigma, slant = row_parameters(no_designs, *point)
    return ConditionalParams(alpha, beta, mu, jnp.exp(log_sigma), slant)


def _fit_pairs(
    skewed: bool, constrained: bool, x: Array, above: Array, weights: Array, y: Array
) -> SampleFit:
    """Fit one α and β to all the responses `y` given `x`, with the sandwich covariance.

    The search is on the quicker likelihood of `surrogate.py`, and is not differentiated. The
    estimate then gets its derivatives in the data implicitly, from the likelihood itself.
    """

    def flattened(x: Array, y: Array, above: Array, weights: Array) -> tuple[RowMoments, Array]:
        """The moments and the responses, with one axis for the conditioning columns and rows."""
        flat_weights = (above.astype(weights.dtype) * weights).ravel()
        x, y = replace_unused_rows(flat_weights > 0, x.ravel(), y.reshape(len(y), -1).T)
        return row_moments(x, y.T, flat_weights, skewed, constrained), y.T

    def penalised_loglik(point: Array, data: tuple[Array, ...]) -> Array:
        """The weighted log likelihood, less the final penalty for breaking any constraints."""
        x, y, above, weights = data
        loglik = _row_logliks(_params(point), x, y, above) @ weights
        moments, _ = flattened(x, y, above, weights)
        if moments.response_range is None:
            return loglik
        # A constraint that holds by only a few rounding errors counts as being met exactly.
        rounding = 8 * float(jnp.finfo(x.dtype).eps)
        used = moments.weights > 0
        alpha, beta = point[0], point[1]
        penalty = violation(alpha, beta, moments.x, used, moments.response_range, slack=rounding)
        final_stiffness = stiffnesses(x.dtype)[-1]
        return loglik - final_stiffness * moments.weights.sum() * penalty

    def row_logliks(point: Array) -> Array:
        return _row_logliks(_params(point), x, y, above)

    data = x, y, above, weights
    moments, responses = flattened(*lax.stop_gradient(data))
    shares = moments.weights / moments.weights.sum()
    points = starts(moments.x, responses, shares, skewed=skewed, with_feasible=constrained)
    bounds = np.transpose([ALPHA_RANGE, BETA_RANGE, *residual_ranges(skewed)])
    no_ridge = jnp.zeros(bounds.shape[1], x.dtype)

    def search_from(start: Array) -> Optimum:
        return maximise_job(Job(moments, start, bounds, no_ridge), _ENOUGH_LOGLIK)

    optima = jax.vmap(search_from)(jnp.array(points, x.dtype))
    best = differentiable_optimum(penalised_loglik, best_of(optima), data)

    scores = jax.jacfwd(row_logliks)(best.point)
    inverse_information = best.covariance()
    if constrained:
        # The penalty's curvature would take a constraint as fixed, though it moves with the data.
        information = -jax.hessian(lambda point: row_logliks(point) @ weights)(best.point)
        inverse_information = best._replace(information=information).covariance()
    cov = inverse_information @ (scores.T * weights) @ scores @ inverse_information
    best = best._replace(loglik=row_logliks(best.point) @ weights)
    return sample_fit(_params, best, jnp.sum(above.any(axis=0) & (weights > 0)), cov)
