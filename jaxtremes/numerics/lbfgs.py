"""L-BFGS-B, for objectives with too many parameters for a Hessian at each step."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxtremes.numerics import loops
from jaxtremes.numerics.linalg import one_by_one
from jaxtremes.numerics.newton import Expansion

_MOST_STEPS = 150
_SHORTEST_STRIDE = 1e-4
_MEMORY = 20
# Along each axis of the search, no coordinate moves further than this.
_REACH = 3.0


def minimise_many(
    value_and_gradient: Callable[[Array], tuple[Array, Array]],
    start: Float[Array, " p"],
    at_start: Expansion,
    tolerance: float,
) -> tuple[Float[Array, " p"], Bool[Array, ""]]:
    """The least point in a box around `start`, and whether less than `tolerance` is left to gain.

    The search runs where the Hessian `at_start`, which may be rough, is the identity. It has no
    derivative.
    """
    # It warns that it is no longer maintained.
    with warnings.catch_warnings(action="ignore"):
        from jaxopt import LBFGSB

    values, vectors = one_by_one(jnp.linalg.eigh)(at_start.hessian)
    basis = vectors / jnp.sqrt(jnp.maximum(values, 1e-8 * values.max()))
    reach, flat = _REACH / jnp.abs(basis).max(axis=0), math.sqrt(2 * tolerance / len(start))
    options: dict[str, Any] = {"value_and_grad": True, "history_size": _MEMORY}

    def whitened(point: Array) -> tuple[Array, Array]:
        value, gradient = value_and_gradient(start + basis @ point)
        return value - at_start.value, gradient @ basis

    # jaxopt's own line search would compile the objective several times over.
    def advance(carry: tuple) -> tuple:
        point, state, stride, steps = carry
        solver = LBFGSB(whitened, stepsize=lambda _: stride, **options)
        trial, moved = solver.update(point, state, (-reach, reach))
        lower = (moved.value < state.value) & jnp.isfinite(moved.grad).all()
        # A step along which the slope did not rise would spoil the curvature that is remembered.
        bent = (trial - point) @ (moved.grad - state.grad) > 0
        unbent = state._replace(value=moved.value, grad=moved.grad, error=moved.error)
        kept = _either(lower, (trial, _either(bent, moved, unbent)), (point, state))
        return *kept, jnp.where(lower, 1, stride / 3), steps + 1

    def unfinished(carry: tuple) -> Array:
        _, state, stride, steps = carry
        return (state.error > flat) & (stride > _SHORTEST_STRIDE) & (steps < _MOST_STEPS)

    origin, known = jnp.zeros_like(start), (0 * at_start.value, at_start.gradient @ basis)
    first = LBFGSB(lambda _: known, **options).init_state(origin, (-reach, reach))
    point, state, *_ = loops.while_loop(unfinished, advance, (origin, first, known[0] + 1, 0))
    inside = jnp.all(jnp.abs(point) < reach * (1 - 1e-6))
    # A direction in which the objective levels off leads to the side of any box.
    settled = (state.error <= 3 * flat) & (inside | (state.value > -10 * tolerance))
    return start + basis @ point, settled


def _either(first: Array, one: Any, other: Any) -> Any:
    return jax.tree.map(functools.partial(jnp.where, first), one, other)
