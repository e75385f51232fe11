"""What the joint models' fits on arrays share."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import as_floats, numeric, row_weights
from jaxtremes.numerics.optimum import Optimum, following
from jaxtremes.status import Status
from jaxtremes.univariate.samples.kernel import SampleFit


def read_rows(rows: Any, weights: Any, *others: Any) -> tuple[Array, ...]:
    """The table, its weights and the other arrays, in one floating type."""
    table, *rest = as_floats(*(numeric(each, "Each array") for each in (rows, *others)))
    if table.ndim != 2 or table.shape[1] < 2:
        raise InputError(
            f"The rows must be a matrix of two columns or more, not of shape {table.shape}. For "
            "several tables, use `jax.vmap`."
        )
    return table, row_weights(weights, table), *rest


def sample_fit(
    parameters: Callable[[Array], Any], best: Optimum, count: Array, cov: Array | None = None
) -> SampleFit:
    """In the model's own terms, from an optimum and any covariance in those of its search."""
    cov = best.covariance() if cov is None else cov
    jacobian = jax.jacfwd(lambda point: entries_of(parameters(point)))(best.point)
    enough = count > len(best.point)
    sound, stuck = best.converged & enough, jnp.any((jacobian != 0) & best.held, axis=1)
    known = sound & ~stuck & ~stuck[:, None]
    status = jnp.select(
        [~enough, ~sound, best.held.any()], [Status.TOO_FEW, Status.NOT_CONVERGED, Status.AT_BOUND]
    )
    return SampleFit(
        jax.tree.map(lambda leaf: jnp.where(sound, leaf, jnp.nan), parameters(best.point)),
        jnp.where(known, jacobian @ cov @ jacobian.T, jnp.nan),
        jnp.where(sound, best.loglik, jnp.nan),
        sound,
        status.astype(jnp.int32),
    )


def polished(loglik: Callable[[Array, Any], Array], best: Optimum, data: Any) -> Optimum:
    """With its point, its value and its Hessian differentiable in the data."""
    point = following(loglik, best, data)
    hessian = jax.jacfwd(jax.jacfwd(loglik))(point, data)
    return best._replace(point=point, loglik=loglik(point, data), information=-hessian)


def entries_of(parameters: Any) -> Float[Array, " q"]:
    """A matrix gives those above its diagonal."""
    leaves = jax.tree.leaves(parameters)
    return jnp.hstack([x[np.triu_indices(len(x), 1)] if x.ndim == 2 else x for x in leaves])
