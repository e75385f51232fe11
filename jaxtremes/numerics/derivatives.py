"""Derivatives of elementwise functions, and of the solutions of optimisation problems."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxtremes.numerics.linalg import solve_square
from jaxtremes.numerics.platforms import full_precision


def second_order(
    function: Callable[..., Array], *arguments: Array
) -> tuple[Array, list[Array], list[list[Array]]]:
    """The value, gradient and Hessian of a function that is elementwise in a few arguments.

    Each entry is an array of its own, which XLA fuses into flat loops.
    """

    @jax.jit
    def slopes(*point: Array) -> tuple[tuple[Array, ...], Array]:
        value, pull_back = jax.vjp(function, *point)
        return pull_back(jnp.ones_like(value)), value

    def along(index: int) -> tuple[tuple[Array, ...], tuple[Array, ...], Array]:
        def moved(entry: Array) -> tuple[tuple[Array, ...], Array]:
            return slopes(*arguments[:index], entry, *arguments[index + 1 :])

        at = arguments[index]
        return jax.jvp(moved, (at,), (jnp.ones_like(at),), has_aux=True)

    indices = range(len(arguments))
    gradients, rows, values = zip(*map(along, indices), strict=True)
    hessian = [[rows[min(i, j)][max(i, j)] for j in indices] for i in indices]
    return values[0], list(gradients[0]), hessian


def summed_second_order(
    function: Callable[..., Array], weights: Float[Array, " n"], point: Float[Array, " p"]
) -> tuple[Float[Array, ""], Float[Array, " p"], Float[Array, "p p"]]:
    """`second_order` of Σ weights · function(*point), with one sum for each distinct entry."""
    columns = [jnp.broadcast_to(entry, weights.shape) for entry in point]
    value, gradient, hessian = jax.tree.map(
        lambda terms: jnp.sum(weights * terms), second_order(function, *columns)
    )
    return value, jnp.array(gradient), jnp.array(hessian)


def quadratic_sum(
    function: Callable[..., Array], weights: Float[Array, " n"], point: Float[Array, " p"]
) -> Float[Array, ""]:
    """Σ weights · function(*point), for a Newton search: exact to second order in `point` only.

    The chain rule then runs on the sums instead of on every term.
    """
    fixed = lax.stop_gradient(point)
    value, gradient, hessian = summed_second_order(function, weights, fixed)
    offset = point - fixed
    return value + jnp.sum(offset * (gradient + jnp.sum(hessian * offset, axis=1) / 2))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def implicit_solution(
    score: Callable[[Array, Any], Array], solution: Float[Array, " p"], data: Any
) -> Float[Array, " p"]:
    """`solution`, a root of score(·, data), made differentiable in `data` to any order.

    Unlike `lax.custom_root`, this traces `score` only when a derivative is asked for.
    """
    return solution


@implicit_solution.defjvp
@full_precision
def _implicit_solution_jvp(
    score: Callable[[Array, Any], Array], point: tuple[Array, Any], tangents: tuple[Array, Any]
) -> tuple[Array, Array]:
    solution, data = implicit_solution(score, *point), point[1]
    _, shift = jax.jvp(lambda moved: score(solution, moved), (data,), (tangents[1],))
    return solution, -solve_square(jax.jacfwd(score)(solution, data), shift)
