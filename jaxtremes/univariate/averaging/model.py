"""A weighted average of fitted tails, as a pytree."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxtremes.numerics.pytrees import pytree
from jaxtremes.univariate.return_levels.periods import Periods
from jaxtremes.univariate.tails.model import TailModel


@pytree
class AverageModel(TailModel):
    """The `.model` of an average. Its answers are the weighted means of its members'."""

    members: tuple[TailModel, ...]
    weights: Float[Any, " members"]
    periods: Periods

    def level(self, log_tail: Array) -> Array:
        return self.weights @ jnp.array([each.level(log_tail) for each in self.members])

    def row_levels(self, log_tail: Array) -> Array:
        levels = jnp.broadcast_arrays(*(each.row_levels(log_tail) for each in self.members))
        return self.weights @ jnp.array(levels)
