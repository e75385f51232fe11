"""The censored likelihood of a multivariate generalized Pareto model, and its maximum."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxtremes.errors import InputError
from jaxtremes.multivariate.joint.kernel import polished, read_rows, sample_fit
from jaxtremes.multivariate.mgp.dependence import Dependence
from jaxtremes.multivariate.mgp.exceedances import Exceedances
from jaxtremes.multivariate.mgp.exchangeable import climb, log_densities
from jaxtremes.multivariate.mgp.general import climb_general, general_log_densities
from jaxtremes.multivariate.mgp.parametrisations import MatrixSearch, Search, read_search, tabulated
from jaxtremes.numerics.arrays import among_used
from jaxtremes.numerics.devices import on_any_device
from jaxtremes.numerics.programs.program import Program
from jaxtremes.univariate.samples.kernel import SampleFit


@on_any_device
def mgp_loglik(
    model: Dependence,
    pareto: Float[ArrayLike, "n D"],
    threshold: ArrayLike,
    weights: Float[ArrayLike, " n"] | None = None,
    censor: ArrayLike | None = None,
    key: Array | None = None,
) -> Float[Array, ""]:
    """Σᵢ wᵢ log {λ(xᵢ) / V(u, ..., u)}, for the intensity λ and the exponent measure V.

    Args:
        model: A dependence model, such as `Logistic(0.5)`.
        pareto: A matrix of rows by columns, on the unit Pareto scale: 1 / (1 - probability).
        threshold: Only the rows with a value above this level u count.
        weights: The rows' frequencies w; by default one each.
        censor: Values at or below this level are censored; None censors nothing.
        key: For a general matrix, a JAX key that fixes the quasi-random points of its integrals.

    Returns:
        The log likelihood.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxtremes as jx
        >>> rows = jnp.array([[30.0, 40.0]])
        >>> round(float(jx.kernels.mgp_loglik(jx.Logistic(0.5), rows, 10.0)), 2)
        -9.78
    """
    if not isinstance(model, Dependence):
        raise InputError(f"`model` must be a dependence model, not {type(model).__name__}.")
    rows, weights, log_threshold = _exceedances(pareto, threshold, weights, censor)
    model.check_dimension(rows.log_x.shape[1])
    return _loglik(model, rows, weights, log_threshold, _key(key))


@on_any_device
def fit_mgp(
    pareto: Float[ArrayLike, "n D"],
    threshold: ArrayLike,
    weights: Float[ArrayLike, " n"] | None = None,
    censor: ArrayLike | None = None,
    model: str = "logistic",
    exchangeable: bool = True,
    key: Array | None = None,
) -> SampleFit[Dependence]:
    """Maximise `mgp_loglik`.

    Every row costs time, so leave out those with no value above the threshold.

    Args:
        pareto: A matrix of rows by columns, on the unit Pareto scale: 1 / (1 - probability).
        threshold: Only the rows with a value above this level u count.
        weights: The rows' frequencies w; by default one each.
        censor: Values at or below this level are censored; None censors nothing.
        model: "logistic", "negative_logistic", "husler_reiss" or "extremal_t".
        exchangeable: If false, the last two have a parameter for each pair of columns.
        key: For a general matrix, a JAX key that fixes the quasi-random points of its integrals.

    Returns:
        A `SampleFit`. Its `params` is the dependence model, and `cov` is for its entries, those of
        a matrix above the diagonal.

    Examples:
        >>> import jax
        >>> import jaxtremes as jx
        >>> rows = 10 * jx.Logistic(0.5).sample(jax.random.key(0), 500, [1.0, 1.0])
        >>> round(float(jx.kernels.fit_mgp(rows, 10.0, censor=5.0).params.alpha), 1)
        0.5
    """
    search = read_search(model, exchangeable)
    return _fit(search, *_exceedances(pareto, threshold, weights, censor), _key(key))


def _key(key: Array | None) -> Array:
    return jax.random.key(0) if key is None else key


def _exceedances(
    pareto: Any, threshold: Any, weights: Any, censor: Any
) -> tuple[Exceedances, Array, Array]:
    table, weights, threshold, floor = read_rows(
        pareto, weights, threshold, 0 if censor is None else censor
    )
    above = (table > threshold).any(axis=1)
    (table,) = among_used(above, table)
    observed = None if censor is None else table > floor
    log_x = jnp.log(table if observed is None else jnp.where(observed, table, floor))
    return Exceedances(log_x, observed), jnp.where(above, weights, 0), jnp.log(threshold)


@Program
def _loglik(
    model: Dependence, rows: Exceedances, weights: Array, log_threshold: Array, key: Array
) -> Array:
    model = jax.tree.map(lambda leaf: leaf.astype(weights.dtype), model)
    logs = (
        log_densities(model, rows) if model.one_factor else general_log_densities(model, rows, key)
    )
    return jnp.where(model.is_valid(), weights @ (logs + log_threshold), jnp.nan)


@functools.partial(Program, static_argnums=0)
def _fit(
    search: Search | MatrixSearch,
    rows: Exceedances,
    weights: Array,
    log_threshold: Array,
    key: Array,
) -> SampleFit:
    data = rows, weights, log_threshold
    if isinstance(search, Search):
        fixed = lax.stop_gradient(data)
        start = tabulated(search.start, fixed[0].pair_chi(fixed[2], fixed[1]))

        def loglik(point: Array, data: tuple) -> Array:
            return data[1] @ (log_densities(search.model(point), data[0]) + data[2])

        best = polished(loglik, climb(search, *fixed, start), data)
    else:
        best = climb_general(search, *data, key)[0]
    return sample_fit(search.model, best, jnp.sum(weights > 0))
