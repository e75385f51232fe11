"""Refits that hold the smoothing parameters fixed: for the bootstrap and for profile likelihood."""

import functools

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxtremes.numerics.newton import Expansion, Minimum, minimise
from jaxtremes.regression.family import Family
from jaxtremes.regression.likelihood import Problem, expand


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


def refit(family: Family, problem: Problem, ridge: Float[Array, " p"]) -> Minimum:
    return minimise(functools.partial(expand_held, family, problem, ridge), problem.start)
