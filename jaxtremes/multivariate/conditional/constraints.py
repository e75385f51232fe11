"""The constraints of Keef, Papastathopoulos and Tawn (2013).

Beyond a high x, the model's lowest and highest quantiles of Y must lie between those that it would
give under asymptotic dependence, positive (α = 1, β = 0) and negative (α = -1, β = 0).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

# On the Laplace scale, unless the data go further.
_FROM = 10.0
_FURTHEST_LOG = 30.0


class Extremes(NamedTuple):
    """The least and the greatest response of each row."""

    least: Float[Any, " N"]
    greatest: Float[Any, " N"]


def violation(
    alpha: Array,
    beta: Array,
    x: Array,
    used: Bool[Array, " N"],
    extremes: Extremes,
    slack: float = 0.0,
) -> Float[Array, ""]:
    """Zero where the constraints hold, and rising as a square outside.

    A constraint that holds by less than `slack` counts too. That gives the penalty its curvature
    at an optimum on the boundary, which rounding may have put on either side.
    """
    first, total = jnp.maximum(x.max(), _FROM), jnp.zeros_like(alpha)
    for sign, low, high in ((1, *extremes), (-1, -extremes.greatest, -extremes.least)):
        residuals = [(y - sign * alpha * x) * x**-beta for y in (low, high)]
        # Every row's residual is tested, not just the greatest, so that the sum has no kink.
        top = _overshoot(sign * alpha, beta, residuals[1], jnp.max(high - x), first)
        bottom = _overshoot(sign * alpha, beta, residuals[0].min(), jnp.min(low - x), first)
        top, bottom = (jnp.where(each > -slack, each, 0) for each in (top, bottom))
        total += jnp.sum(top**2, where=used) + bottom**2
    return total


def _overshoot(alpha: Array, beta: Array, z: Array, limit: Array, first: Array) -> Array:
    """The most by which α x + z x^β is above x + limit beyond `first`, as a share of x."""

    def share(log_x: Array) -> Array:
        return alpha - 1 + z * jnp.exp((beta - 1) * log_x) - limit * jnp.exp(-log_x)

    ratio = limit / ((1 - beta) * jnp.where(z == 0, 1, z))
    turns = (ratio > 0) & (jnp.abs(beta) > 1e-6)
    turn = jnp.log(jnp.where(turns, ratio, 1)) / jnp.where(turns, beta, 1)
    nearest = jax.lax.stop_gradient(jnp.log(first))
    inner = share(jnp.clip(turn, nearest, _FURTHEST_LOG))
    return jnp.maximum(share(nearest), inner)
