"""A fitted threshold at some rows, as a pytree."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtremes.numerics.pytrees import pytree, static
from jaxtremes.regression.model import Linear, by_row


@pytree
class ThresholdModel:
    """The `.model` of a threshold."""

    location: Linear
    """The design matrix and the coefficients. A forest has its levels as the only column."""
    probability: float = static()

    def quantile(self, probability: ArrayLike) -> Array:
        """The threshold at each row; NaN for any `probability` but its own."""
        levels = self.location.values
        return by_row(
            lambda p: jnp.where(jnp.isclose(p, self.probability), levels, jnp.nan), probability
        )
