"""The maximum of a likelihood within bounds."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxtremes.numerics.arrays import namespace
from jaxtremes.numerics.derivatives import implicit_solution
from jaxtremes.numerics.linalg import invert_spd
from jaxtremes.numerics.newton import Expansion, minimise, on_bounds
from jaxtremes.numerics.pytrees import item

ENOUGH_LOGLIK = 1e-4


class Optimum(NamedTuple):
    """In the coordinates of a search. `information` is the negative Hessian of `loglik`."""

    point: Float[Any, "*batch p"]
    loglik: Float[Any, "*batch"]
    information: Float[Any, "*batch p p"]
    converged: Bool[Any, "*batch"]
    held: Bool[Any, "*batch p"]
    """Which coordinates are on a bound."""

    def covariance(self) -> Float[Any, "p p"]:
        """With held coordinates fixed; NaN if the information is not positive definite."""
        xp, held = namespace(self.information), self.held | self.held[:, None]
        identity = xp.eye(len(held), dtype=self.information.dtype)
        return xp.where(held, 0, invert_spd(xp.where(held, identity, self.information)))

    def covariance_of(self, jacobian: Float[np.ndarray, "q p"]) -> Float[np.ndarray, "q q"]:
        """For functions of the point; NaN for those that depend on a held coordinate."""
        blank = np.where(jacobian[:, self.held].any(axis=1), np.nan, 0)
        return jacobian @ self.covariance() @ jacobian.T + blank + blank[:, None]


def maximise(
    expand: Callable[[Array], Expansion],
    start: Float[Array, " p"],
    bounds: Float[Any, "2 p"],
    count: Array,
    *,
    longest: float | None = None,
    max_steps: int = 200,
    enough: float = ENOUGH_LOGLIK,
) -> Optimum:
    """`expand` is of the mean negative log likelihood of `count` values.

    The search ends with a step that gains less than `enough` in their sum.
    """
    box = jnp.asarray(bounds[0], start.dtype), jnp.asarray(bounds[1], start.dtype)
    x, converged, value, hessian, *_ = minimise(
        expand, start, bounds=box, longest=longest, max_steps=max_steps, enough=enough / count
    )
    held = jnp.logical_or(*on_bounds(x, box))
    return Optimum(x, -count * value, count * hessian, converged, held)


def best_of(optima: Optimum) -> Optimum:
    """Among a batch, the most likely that converged."""
    return item(optima, jnp.argmax(jnp.where(optima.converged, optima.loglik, -jnp.inf)))


def following(
    loglik: Callable[[Array, Any], Array], best: Optimum, data: Any
) -> Float[Array, " p"]:
    """The point, differentiable in the `data` of `loglik(point, data)`. Held coordinates stay."""

    def score(point: Array, given: tuple) -> Array:
        data, found, held = given
        return jnp.where(held, point - found, jax.grad(loglik)(point, data))

    point = lax.stop_gradient(best.point)
    return implicit_solution(score, point, (data, point, best.held))
