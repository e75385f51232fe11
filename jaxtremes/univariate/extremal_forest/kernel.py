"""The weighted generalized Pareto fit at each of many rows, with a penalty on its shape."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxtremes.numerics.batching import chunked_vmap
from jaxtremes.numerics.derivatives import second_order
from jaxtremes.numerics.linalg import solve_spd
from jaxtremes.numerics.newton import Expansion, minimise
from jaxtremes.numerics.runtime import TopLevel
from jaxtremes.regression.family import GPD

_ENOUGH = 1e-7


class LocalFit(NamedTuple):
    point: Float[Array, "... 2"]
    """The log scale and the shape."""
    influence: Float[Array, "... 2 exceedances"]
    """Each exceedance's share of the error in `point`, to first order."""
    converged: Bool[Array, "..."]


class Anchor(NamedTuple):
    """The penalty is `penalty` times the squared distance from `shape`."""

    shape: Float[Array, ""]
    influence: Float[Array, " exceedances"]
    penalty: Float[Array, ""]


def fit_local(
    weights: Float[Array, " exceedances"], excess: Float[Array, " exceedances"], anchor: Anchor
) -> LocalFit:
    """The weights add up to one."""
    # A value without weight may be beyond the endpoint.
    values = jnp.where(weights > 0, excess, 0)
    pull = 2 * anchor.penalty * jnp.array([0.0, 1.0])

    def derivatives(point: Array) -> tuple[Array, Array, Array]:
        at = (jnp.full_like(values, entry) for entry in point)
        value, slopes, bends = second_order(lambda *p: GPD.log_density(values, p), *at)
        hessian = jnp.array([[weights @ bend for bend in row] for row in bends])
        return weights @ value, weights * jnp.array(slopes), hessian

    def expand(point: Array) -> Expansion:
        loglik, scores, hessian = derivatives(point)
        gap = point[1] - anchor.shape
        value, gradient = anchor.penalty * gap**2 - loglik, pull * gap - scores.sum(axis=1)
        return Expansion(value, gradient, jnp.diag(pull) - hessian, 1 + pull)

    mean = weights @ values
    shape = jnp.clip(anchor.shape, -mean / values.max() / 2, 0.5)
    start = jnp.array([jnp.log(mean * (1 - shape)), shape])
    found = minimise(expand, start, longest=1.0, enough=_ENOUGH)
    scores = derivatives(found.x)[1]
    moves = scores - jnp.outer(scores.sum(axis=1), weights) + jnp.outer(pull, anchor.influence)
    return LocalFit(found.x, solve_spd(found.hessian, moves), found.converged)


@TopLevel
def fit_rows(weights: Float[Array, "rows exceedances"], excess: Array, anchor: Anchor) -> LocalFit:
    excess, anchor = jax.tree.map(jnp.asarray, (excess, anchor))
    return chunked_vmap(
        lambda own: fit_local(own, excess, anchor), weights, values_each=len(excess)
    )
