"""The weak prior on the shape that a few dozen independent extremes need."""

from dataclasses import dataclass

import numpy as np

# Student's t with so few degrees of freedom gives way to data that disagree.
_FREEDOM = 2
# Far beyond any real tail. A GEV's likelihood grows without bound in the shape.
_HEAVIEST = 4
# A large seasonal cycle makes any tail look light, so such a prior keeps this share of the usual.
_HEDGE = 0.3


@dataclass(frozen=True)
class ShapePrior:
    centre: float
    spread: float

    def __call__(self, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """The log density, with a flat prior on the log scale."""
        density = self._density(shape)
        if self.centre < USUAL.centre:
            density = (1 - _HEDGE) * density + _HEDGE * USUAL._density(shape)
        return np.where(shape < _HEAVIEST, np.log(density / scale), -np.inf)

    def _density(self, shape: np.ndarray) -> np.ndarray:
        squared = ((shape - self.centre) / self.spread) ** 2
        return (1 + squared / _FREEDOM) ** (-(_FREEDOM + 1) / 2) / self.spread


USUAL = ShapePrior(0.05, 0.12)
"""For extremes that come without the record that they were taken from."""
