"""A fitted model of block maxima at some rows, as a pytree."""

from typing import Any

from jaxtyping import Float

from jaxtremes.numerics.pytrees import pytree
from jaxtremes.regression.model import Linear, linear_terms
from jaxtremes.regression.survival import FamilyEquation
from jaxtremes.univariate.return_levels.periods import Periods
from jaxtremes.univariate.tails.model import LinearTail


@pytree
class MaximaModel(LinearTail):
    """The `.model` of `fit_maxima`'s result. For minima, its fields are of the negated response."""

    coef: Float[Any, " p"]
    """Like the result's `coef`."""
    matrices: tuple[Float[Any, "rows _"], ...]
    """The design matrix of each parameter."""
    equation: FamilyEquation
    periods: Periods

    @property
    def terms(self) -> tuple[Linear, ...]:
        return linear_terms(self.matrices, self.coef)
