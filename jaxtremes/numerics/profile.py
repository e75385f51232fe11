"""The profile likelihood of any function of a model's parameters."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxtremes.numerics import loops
from jaxtremes.numerics.newton import Expansion, minimise

# The spring is this much stiffer than the likelihood: enough to hold where the profile is concave.
_STIFFNESS = 16.0
_LONGEST_MOVE = 2.0
_MOST_CHANGE = 64.0
# A few strides out along the profile, then repeats that home in on the end.
_SHARES_OF_REACH = np.array([0.25, 0.5, 0.75] + [1.0] * 9)
_ROOT_TOLERANCE = 1e-3


def profile_path(
    expand: Callable[[Array], Expansion],
    best: Float[Array, " p"],
    rows: Float[Array, ""],
    statistic: Callable[[Array], Array],
    error: Float[Array, ""],
    aims: Float[Array, " steps"],
    **search: Any,
) -> tuple[Float[Array, " steps"], Float[Array, " steps"]]:
    """Follow the profile likelihood of a function of the coefficients, from the `best` ones.

    `expand` is of the mean negative log likelihood of so many `rows`. `search` goes to `minimise`.
    `aims` are signed roots of the deviance, of one sign, and `error` is roughly the statistic's
    standard error. Returns the statistic and the root that each step reached; repeating an aim
    converges on it.

    Each step pulls the statistic towards a target with a spring. Wherever it comes to rest, the
    coefficients are the most likely ones for that value, so no constraint has to be solved.
    """

    # Under `jit` it is traced once for its three uses.
    expand_at = jax.jit(expand)
    least = expand_at(best).value

    def step(
        carry: tuple[Array, Array, Array, Array], aim: Array
    ) -> tuple[tuple[Array, Array, Array, Array], tuple[Array, Array]]:
        coef, value, root, slope = carry
        stiffness = _STIFFNESS * slope**2
        move = jnp.clip((aim - root) / slope, -_LONGEST_MOVE, _LONGEST_MOVE)
        target = value + move + (root + move * slope) * slope / stiffness

        def pull(coef: Array) -> tuple[Array, tuple[Array, Array]]:
            energy, gradient = jax.value_and_grad(
                lambda coef: stiffness / rows * (statistic(coef) - target) ** 2 / 2
            )(coef)
            return gradient, (energy, gradient)

        def with_spring(coef: Array) -> Expansion:
            held = expand_at(coef)
            hessian, (energy, gradient) = jax.jacfwd(pull, has_aux=True)(coef)
            return held._replace(
                value=held.value + energy,
                gradient=held.gradient + gradient,
                hessian=held.hessian + hessian,
            )

        coef, converged, *_ = minimise(with_spring, coef, **search)
        value = statistic(coef)
        root = jnp.sign(aim) * jnp.sqrt(
            jnp.maximum(2 * rows * (expand_at(coef).value - least), 1e-12)
        )
        # On a plateau, or against a bound, the spring says little of the slope.
        slope = jnp.clip(
            stiffness * (target - value) / root, slope / _MOST_CHANGE, slope * _MOST_CHANGE
        )
        return (coef, value, root, slope), (value, jnp.where(converged, root, jnp.nan))

    begun = best, statistic(best), jnp.zeros_like(error), 1 / error
    return loops.scan(step, begun, aims)[1]


def aims_for(reach: float) -> Float[np.ndarray, " steps"]:
    """Those of a path that ends where the root of the deviance is `reach`."""
    return reach * _SHARES_OF_REACH


def path_ends(values: np.ndarray, roots: np.ndarray, reach: float) -> np.ndarray:
    """The last values of such paths; NaN for one that did not arrive."""
    return np.where(
        np.abs(np.abs(roots[..., -1]) - reach) < _ROOT_TOLERANCE, values[..., -1], np.nan
    )
