"""Refits that hold the smoothing parameters fixed: for the bootstrap and for profile likelihood."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxtremes.numerics.newton import Expansion, minimise
from jaxtremes.regression.family import Family
from jaxtremes.regression.likelihood import Problem, expand

# The spring is this much stiffer than the likelihood: enough to hold where the profile is concave.
_STIFFNESS = 16.0
_LONGEST_MOVE = 2.0


def expand_held(
    family: Family, problem: Problem, ridge: Float[Array, " p"], coef: Float[Array, " p"]
) -> Expansion:
    """The penalised objective, for a fixed diagonal penalty."""
    plain = expand(family, problem, coef)
    return plain._replace(
        value=plain.value + ridge @ coef**2 / 2,
        gradient=plain.gradient + ridge * coef,
        hessian=plain.hessian + jnp.diag(ridge),
    )


def refit(
    family: Family, problem: Problem, ridge: Float[Array, " p"]
) -> tuple[Float[Array, " p"], Bool[Array, ""]]:
    """The coefficients for the problem's weights, and whether they converged."""
    return minimise(lambda coef: expand_held(family, problem, ridge, coef), problem.start)


def profile_path(
    family: Family,
    problem: Problem,
    ridge: Float[Array, " p"],
    statistic: Callable[[Array], Array],
    error: Float[Array, ""],
    aims: Float[Array, " steps"],
) -> tuple[Float[Array, " steps"], Float[Array, " steps"]]:
    """Follow the profile likelihood of a function of the coefficients, from `problem.start`.

    `aims` are signed roots of the deviance, of one sign, and `error` is roughly the statistic's
    standard error. Returns the statistic and the root that each step reached; repeating an aim
    converges on it.

    Each step pulls the statistic towards a target with a spring. Wherever it comes to rest, the
    coefficients are the most likely ones for that value, so no constraint has to be solved.
    """
    rows = problem.weights.sum()

    # Under `jit` it is traced once for its three uses.
    expand_at = jax.jit(functools.partial(expand_held, family, problem, ridge))
    least = expand_at(problem.start).value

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

        coef, converged = minimise(with_spring, coef)
        value = statistic(coef)
        root = jnp.sign(aim) * jnp.sqrt(2 * rows * (expand_at(coef).value - least))
        slope = stiffness * (target - value) / root
        return (coef, value, root, slope), (value, jnp.where(converged, root, jnp.nan))

    begun = problem.start, statistic(problem.start), jnp.zeros_like(error), 1 / error
    return lax.scan(step, begun, aims)[1]
