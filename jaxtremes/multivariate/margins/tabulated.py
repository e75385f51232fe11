"""A margin that is given by a table of its quantiles.

`fit_spatial` makes these from the return levels of `fit_sites`, for gauged and ungauged places
alike. Probabilities are on the exponential scale, -log P(X > x).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtremes.multivariate.margins.kernel import interpolate_and_extend


class TabulatedLaw(NamedTuple):
    """A margin whose quantiles are linear on the exponential scale, between knots and beyond.

    It has the methods of a `RankedLaw`, so that callers need not tell the two apart.
    """

    levels: Float[np.ndarray, " k"]
    """The knots on the exponential scale, which rise from zero."""
    quantiles: Float[np.ndarray, " k"]
    """The values at those knots. They never fall, and the last two differ."""

    @property
    def name(self) -> str:
        return "pooled"

    @property
    def lowest(self) -> float:
        return float(self.quantiles[0])

    @property
    def highest(self) -> float:
        return math.inf

    def level(self, x: Any) -> Any:
        """-log P(X > x) for finite levels, which may be traced."""
        return interpolate_and_extend(x, self.quantiles, self.levels)

    def exponential(self, values: np.ndarray) -> np.ndarray:
        """Take observations to the exponential scale, as levels are. NaN stays."""
        return self.level(values)

    def values(self, exponential: np.ndarray) -> np.ndarray:
        """Take levels on the exponential scale back to the data's units."""
        return interpolate_and_extend(exponential, self.levels, self.quantiles)

    def refit(self, values: np.ndarray) -> "TabulatedLaw":
        """Return this margin unchanged, since it was fitted to many sites and not to `values`."""
        return self
