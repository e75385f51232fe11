"""L-BFGS-B, for objectives with too many parameters for a Hessian at each step."""

import math
import warnings
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxtremes.numerics.linalg import one_by_one

_MOST_STEPS = 100
_MEMORY = 20
# Along each axis of the search, no coordinate moves further than this.
_REACH = 3.0


def minimise_many(
    value_and_gradient: Callable[[Array], tuple[Array, Array]],
    start: Float[Array, " p"],
    curvature: Float[Array, "p p"],
    tolerance: float,
) -> tuple[Float[Array, " p"], Bool[Array, ""]]:
    """The least point in a box around `start`, and whether less than `tolerance` is left to gain.

    The search runs where `curvature`, a rough Hessian, is the identity. It has no derivative.
    """
    # It warns that it is no longer maintained.
    with warnings.catch_warnings(action="ignore"):
        import jaxopt

    values, vectors = one_by_one(jnp.linalg.eigh)(curvature)
    basis = vectors / jnp.sqrt(jnp.maximum(values, 1e-8 * values.max()))
    reach, (first, _) = _REACH / jnp.abs(basis).max(axis=0), value_and_gradient(start)

    def whitened(point: Array) -> tuple[Array, Array]:
        value, gradient = value_and_gradient(start + basis @ point)
        return value - first, gradient @ basis

    flat = math.sqrt(2 * tolerance / len(start))
    solver = jaxopt.LBFGSB(
        whitened,
        value_and_grad=True,
        maxiter=_MOST_STEPS,
        tol=flat,
        history_size=_MEMORY,
        stop_if_linesearch_fails=True,
        implicit_diff=False,
        unroll=False,
    )
    point, state = solver.run(jnp.zeros_like(start), (-reach, reach))
    inside = jnp.all(jnp.abs(point) < reach * (1 - 1e-6))
    # A direction in which the objective levels off leads to the side of any box.
    settled = (state.error <= 3 * flat) & (inside | (state.value > -10 * tolerance))
    return jnp.where(state.value <= 0, start + basis @ point, start), settled
