"""L-BFGS-B, for objectives with too many parameters for a Hessian at each step.

The general multivariate generalized Pareto fits (`multivariate/mgp/general.py`) maximise their
likelihoods with it. The quasi-Newton directions are jaxopt's, and the step lengths are set here.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxtremes.numerics import loops
from jaxtremes.numerics.linalg import one_by_one
from jaxtremes.numerics.newton import Expansion
from jaxtremes.numerics.pytrees import tree_where

_MAX_STEPS = 150
# The search ends when the step has been cut to this fraction of a full quasi-Newton step.
_MIN_STEP_SIZE = 1e-4
# The number of past steps from which the curvature is estimated.
_HISTORY_SIZE = 20
# Along each axis of the search, no coordinate of the original point moves further than this.
_MAX_MOVE = 3.0


def minimise_lbfgs(
    value_and_gradient: Callable[[Array], tuple[Array, Array]],
    start: Float[Array, " p"],
    at_start: Expansion,
    tolerance: float,
) -> tuple[Float[Array, " p"], Bool[Array, ""]]:
    """Minimise an objective within a box around `start`, where its expansion is `at_start`.

    The search runs in coordinates in which the Hessian of `at_start`, which may be rough, is the
    identity. The result has no derivative.

    Returns the best point, and whether the search converged, which means that the objective could
    fall by no more than about `tolerance`.
    """
    # On import, jaxopt warns that it is no longer maintained.
    with warnings.catch_warnings(action="ignore"):
        from jaxopt import LBFGSB

    eigenvalues, eigenvectors = one_by_one(jnp.linalg.eigh)(at_start.hessian)
    # The floor keeps the basis finite if the Hessian is singular or indefinite.
    basis = eigenvectors / jnp.sqrt(jnp.maximum(eigenvalues, 1e-8 * eigenvalues.max()))
    half_widths = _MAX_MOVE / jnp.abs(basis).max(axis=0)
    # With a unit Hessian and a gradient g, the objective can still fall by |g|² / 2.
    gradient_tolerance = math.sqrt(2 * tolerance / len(start))
    options: dict[str, Any] = {"value_and_grad": True, "history_size": _HISTORY_SIZE}

    def whitened(point: Array) -> tuple[Array, Array]:
        """The objective's change from the start, and its gradient, in the search's coordinates."""
        value, gradient = value_and_gradient(start + basis @ point)
        return value - at_start.value, gradient @ basis

    # jaxopt's own line search would compile the objective several times over.
    def advance(carry: tuple) -> tuple:
        point, state, step_size, steps = carry
        solver = LBFGSB(whitened, stepsize=lambda _: step_size, **options)
        trial, updated = solver.update(point, state, (-half_widths, half_widths))
        improved = (updated.value < state.value) & jnp.isfinite(updated.grad).all()
        # A step along which the slope did not rise would spoil the curvature that is remembered.
        convex = (trial - point) @ (updated.grad - state.grad) > 0
        with_old_curvature = state._replace(
            value=updated.value, grad=updated.grad, error=updated.error
        )
        trial_state = tree_where(convex, updated, with_old_curvature)
        point, state = tree_where(improved, (trial, trial_state), (point, state))
        # A success restores the full step, and a failure is tried again at a third of the length.
        return point, state, jnp.where(improved, 1, step_size / 3), steps + 1

    def unfinished(carry: tuple) -> Array:
        _, state, step_size, steps = carry
        steep = state.error > gradient_tolerance
        return steep & (step_size > _MIN_STEP_SIZE) & (steps < _MAX_STEPS)

    # The value and the gradient at the start are known, so the objective is not compiled for them.
    origin = jnp.zeros_like(start)
    zero = 0 * at_start.value
    at_origin = zero, at_start.gradient @ basis
    first_state = LBFGSB(lambda _: at_origin, **options).init_state(
        origin, (-half_widths, half_widths)
    )
    full_step, no_steps = zero + 1, 0
    initial = origin, first_state, full_step, no_steps
    point, state, *_ = loops.while_loop(unfinished, advance, initial)
    inside = jnp.all(jnp.abs(point) < half_widths * (1 - 1e-6))
    # A direction in which the objective levels off leads to the side of any box. So a point on the
    # side counts as converged too, if it is hardly better than the start. Both tests are looser
    # than the loop's own, since that may also end because its steps have become too short.
    converged = (state.error <= 3 * gradient_tolerance) & (inside | (state.value > -10 * tolerance))
    return start + basis @ point, converged
