"""The pseudo-likelihood of Heffernan and Tawn (2004), and its maximum, on arrays."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.distributions import skewnorm
from jaxtremes.errors import InputError
from jaxtremes.multivariate.conditional.constraints import violation
from jaxtremes.multivariate.conditional.starts import starts
from jaxtremes.multivariate.conditional.surrogate import (
    ALPHA_RANGE,
    BETA_RANGE,
    NUISANCE_RANGES,
    Job,
    Terms,
    climb,
    row_parameters,
    stiffnesses,
    terms_of,
)
from jaxtremes.multivariate.joint.kernel import polished, read_rows, sample_fit
from jaxtremes.numerics.arrays import among_used
from jaxtremes.numerics.devices import on_any_device
from jaxtremes.numerics.optimum import best_of
from jaxtremes.numerics.programs.program import Program
from jaxtremes.univariate.samples.kernel import SampleFit

RESIDUALS = ("gaussian", "skewnorm")
_ENOUGH_LOGLIK = 1e-7


class ConditionalParams(NamedTuple):
    """Numbers if exchangeable. Otherwise a result has frames, with a row for each conditioning
    column, and a kernel has an entry for each of the other columns.

    `mu`, `sigma` and `slant` are the residuals' location, scale and slant.
    """

    alpha: Any
    beta: Any
    mu: Any
    sigma: Any
    slant: Any = 0.0


@on_any_device
def conditional_loglik(
    params: ConditionalParams,
    laplace: Float[ArrayLike, "n D"],
    threshold: ArrayLike,
    weights: Float[ArrayLike, " n"] | None = None,
    given: int | None = None,
) -> Float[Array, ""]:
    """Σᵢ wᵢ Σₖ {log f((Yᵢₖ - α Xᵢ) / Xᵢ^β) - β log Xᵢ} (Heffernan and Tawn 2004).

    f is skew-normal, or normal if the slant is zero.

    Args:
        params: As a fit's `params`. With `given`, each may have an entry for each other column Y.
        laplace: A matrix of rows by columns, on Laplace margins.
        threshold: The sum is over the rows where X exceeds it.
        weights: The rows' frequencies w; by default one each.
        given: The place of the column X. By default the model is exchangeable: every column is X in
            turn.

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
    return _row_logliks(ConditionalParams(*params), *_pairs(table, threshold, given)) @ weights


@on_any_device
def fit_conditional(
    laplace: Float[ArrayLike, "n D"],
    threshold: ArrayLike,
    weights: Float[ArrayLike, " n"] | None = None,
    given: int | None = None,
    residuals: str = "gaussian",
    constrained: bool = False,
) -> SampleFit[ConditionalParams]:
    """Maximise `conditional_loglik`.

    Every row costs time, so leave out those with no value above the threshold.

    Args:
        laplace: A matrix of rows by columns, on Laplace margins.
        threshold: That of the conditioning column.
        weights: The rows' frequencies w; by default one each.
        given: The place of that column; there is then a fit for each of the others. By default the
            model is exchangeable.
        residuals: Their working distribution, "gaussian" or "skewnorm".
        constrained: Whether to impose the constraints of Keef, Papastathopoulos and Tawn (2013).

    Returns:
        A `SampleFit`, whose `cov` is the sandwich, with whole rows independent. It takes no credit
        for any constraints.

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
    x, y, above = _pairs(table, threshold, given)
    fit = functools.partial(_fit_pairs, skewed, constrained, x, above, weights)
    return fit(y) if given is None else jax.vmap(fit)(y[:, None])


def _pairs(table: Array, threshold: Array, given: int | None) -> tuple[Array, Array, Array]:
    """X by conditioning column and row, the others on a further first axis, and where X counts."""
    size = table.shape[1]
    if given is not None and given not in range(size):
        raise InputError(f"`given` must be a column's number, from 0 to {size - 1}, not {given!r}.")
    columns = np.arange(size) if given is None else np.array([given])
    others = np.transpose([np.delete(np.arange(size), column) for column in columns])
    above = table.T[columns] > threshold
    return jnp.where(above, table.T[columns], 1), jnp.where(above, table.T[others], 0), above


def _row_logliks(params: ConditionalParams, x: Array, y: Array, above: Array) -> Float[Array, " n"]:
    alpha, beta, mu, sigma, slant = (jnp.asarray(each, x.dtype)[..., None, None] for each in params)
    logs = skewnorm.logpdf((y - alpha * x) / x**beta, mu, sigma, slant) - beta * jnp.log(x)
    return jnp.sum(logs, axis=(0, 1), where=above)


def _params(point: Array) -> ConditionalParams:
    alpha, beta, mu, log_sigma, slant = row_parameters((None, None), *point)
    return ConditionalParams(alpha, beta, mu, jnp.exp(log_sigma), slant)


def _fit_pairs(
    skewed: bool, constrained: bool, x: Array, above: Array, weights: Array, y: Array
) -> SampleFit:
    """Fit one α and β to all the responses `y` given `x`, with the sandwich covariance."""

    def terms(x: Array, y: Array, above: Array, weights: Array) -> tuple[Terms, Array]:
        own = (above * weights).ravel()
        x, y = among_used(own > 0, x.ravel(), y.reshape(len(y), -1).T)
        return terms_of(x, y.T, own, skewed, constrained), y.T

    def objective(point: Array, data: tuple[Array, ...]) -> Array:
        loglik = _row_logliks(_params(point), *data[:3]) @ data[3]
        if (rows := terms(*data)[0]).extremes is None:
            return loglik
        rounding = 8 * float(jnp.finfo(x.dtype).eps)
        wall = violation(point[0], point[1], rows.x, rows.weights > 0, rows.extremes, rounding)
        return loglik - stiffnesses(x.dtype)[-1] * rows.weights.sum() * wall

    rows, responses = terms(*lax.stop_gradient((x, y, above, weights)))
    first = starts(rows.x, responses, rows.weights / rows.weights.sum(), skewed, constrained)
    bounds = np.transpose([ALPHA_RANGE, BETA_RANGE, *NUISANCE_RANGES[: 2 + skewed]])
    ridge = jnp.zeros(bounds.shape[1], x.dtype)
    peaks = jax.vmap(lambda start: climb(Job(rows, start, bounds, ridge), _ENOUGH_LOGLIK))
    best = polished(objective, best_of(peaks(jnp.array(first, x.dtype))), (x, y, above, weights))

    def by_row(point: Array) -> Array:
        return _row_logliks(_params(point), x, y, above)

    scores, bread = jax.jacfwd(by_row)(best.point), best.covariance()
    if constrained:
        # The penalty's curvature would take a constraint as fixed, though it moves with the data.
        information = -jax.hessian(lambda point: by_row(point) @ weights)(best.point)
        bread = best._replace(information=information).covariance()
    cov = bread @ (scores.T * weights) @ scores @ bread
    best = best._replace(loglik=by_row(best.point) @ weights)
    return sample_fit(_params, best, jnp.sum(above.any(axis=0) & (weights > 0)), cov)
