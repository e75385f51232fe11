"""Posterior draws of a tail without covariates, as a pytree."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxtremes.numerics.arrays import namespace
from jaxtremes.numerics.pytrees import pytree
from jaxtremes.univariate.pot.kernel import GPDEquation, Shift
from jaxtremes.univariate.return_levels.periods import Periods
from jaxtremes.univariate.tails.model import TailModel


@pytree
class BayesianModel(TailModel):
    """The `.model` of an exact posterior. Its answers are medians over the draws."""

    threshold: Any
    scale: Float[Any, " draws"]
    shape: Float[Any, " draws"]
    rate: Float[Any, " draws"]
    periods: Periods

    def equation(self, shift: Shift) -> GPDEquation:
        return GPDEquation(self.periods.log_rate, shift)

    def predictors(self) -> list[Float[Any, "draws 1 1"]]:
        xp = namespace(self.scale, self.rate, self.periods.rate)
        shift = xp.log(self.rate / self.periods.rate)
        found = xp.log(self.scale), self.shape, shift, 0 * self.shape + self.threshold
        return [each[:, None, None] for each in found]

    def level(self, log_tail: Array) -> Array:
        return jnp.median(self.equation(Shift()).solve(log_tail, self.predictors(), jnp.ones(1)))

    def row_levels(self, log_tail: Array) -> Array:
        return self.level(log_tail)[None]
