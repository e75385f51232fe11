"""A fitted threshold at given rows, as a pytree that JAX can transform.

Users get it as a threshold's `.model`, to evaluate it inside `jit`, `vmap` or `grad`.
"""

from dataclasses import replace
from typing import Any, Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtremes.numerics.pytrees import pytree, static
from jaxtremes.regression.model import AtCovariates, Linear, by_row


@pytree
class ThresholdModel(AtCovariates):
    """A fitted threshold at some rows: the `.model` of a threshold."""

    location: Linear
    """The design matrix and the coefficients. A forest has its thresholds as the only column."""
    probability: float = static()
    """The quantile that the threshold estimates."""
    bases: Any = None

    def with_matrices(self, matrices: Any) -> Self:
        return replace(self, location=Linear(matrices, self.location.coef))

    def quantile(self, probability: ArrayLike) -> Array:
        """Return the threshold at each row. Several rows make a last axis.

        Args:
            probability: The threshold's own probability. Any other gives NaN.
        """
        thresholds = self.location.values
        return by_row(
            lambda p: jnp.where(jnp.isclose(p, self.probability), thresholds, jnp.nan), probability
        )
