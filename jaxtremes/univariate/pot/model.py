"""A fitted peaks-over-threshold model at some rows, as a pytree."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtremes.numerics.pytrees import pytree, static
from jaxtremes.regression.model import Linear, linear_terms
from jaxtremes.univariate.pot.kernel import GPDEquation, Shift
from jaxtremes.univariate.return_levels.periods import Periods
from jaxtremes.univariate.tails.model import LinearTail


@pytree
class PotModel(LinearTail):
    """The `.model` of `fit_pot`'s result. A lower tail's fields are of the negated response."""

    coef: Float[Any, " p"]
    """Like the result's `coef`."""
    matrices: tuple[Float[Any, "rows _"], ...]
    """The design matrices of the log scale and the shape."""
    threshold: Linear
    periods: Periods
    shift: Shift = static(default=Shift())

    @property
    def equation(self) -> GPDEquation:
        return GPDEquation(self.periods.log_rate, self.shift)

    @property
    def terms(self) -> tuple[Linear, ...]:
        # A shift is in a threshold's coefficients if it has any, and otherwise in the log rate.
        matrix = (
            self.threshold.matrix if self.shift.in_data_units else 0 * self.matrices[0][:, :1] + 1
        )
        shift = Linear(matrix, np.zeros(matrix.shape[1], matrix.dtype))
        return *linear_terms(self.matrices, self.coef), shift, self.threshold
