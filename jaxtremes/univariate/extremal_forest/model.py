"""An extremal forest's local fits at some rows, as a pytree."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtremes.numerics.pytrees import pytree
from jaxtremes.regression.model import Linear
from jaxtremes.univariate.pot.kernel import GPDEquation
from jaxtremes.univariate.return_levels.periods import Periods
from jaxtremes.univariate.tails.model import LinearTail


@pytree
class LocalModel(LinearTail):
    """The `.model` of an extremal forest."""

    threshold: Float[Any, " rows"]
    log_scale: Float[Any, " rows"]
    shape: Float[Any, " rows"]
    periods: Periods

    @property
    def equation(self) -> GPDEquation:
        return GPDEquation(self.periods.log_rate)

    @property
    def terms(self) -> tuple[Linear, ...]:
        columns = self.log_scale, self.shape, 0 * self.shape, self.threshold
        return tuple(Linear(each[:, None], np.ones(1, each.dtype)) for each in columns)
