"""The weak prior on the shape that a few dozen independent extremes need."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxtremes.records.persistence import largest

# Student's t with so few degrees of freedom gives way to data that disagree.
_FREEDOM = 2
# Far beyond any real tail. A GEV's likelihood grows without bound in the shape.
_HEAVIEST = 4
# A large seasonal cycle makes any tail look light, so such a prior keeps this share of the usual.
_HEDGE = 0.3
_BULK_SHARE = 0.1
# Storms that add up look heavier than this in the bulk whatever their tail, so it only adds doubt.
_HEAVIEST_BULK = 0.1
_FEWEST_MAXIMA, _USUAL_VARIATION = 5, 0.2
# Each is linear in the maxima's variation and the bulk's shape: up to that limit, and beyond it.
_CENTRE, _SPREAD = (-0.05, 0.55, 0.35), (0.06, 0.15, 0.2)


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


def prior_from_record(
    values: Float[np.ndarray, " n"], maxima: Float[np.ndarray, " years"]
) -> ShapePrior:
    """Centred by two signs of a heavy tail, both free of units.

    One is the shape of the top tenth of the rows. The other is the variation of the annual maxima:
    their L-scale over their height above the median row.
    """
    variation = _USUAL_VARIATION
    if len(maxima) >= _FEWEST_MAXIMA and (height := maxima.mean() - np.median(values)) > 0:
        variation = min(_l_scale(maxima) / height, 1)
    top = largest(values, _BULK_SHARE * len(values))
    bulk = _HEAVIEST_BULK
    if top.sum() > 1 and (spread := _l_scale(values[top])) > 0:
        threshold = (values[top].min() + values[~top].max()) / 2
        bulk = np.clip(2 - (values[top].mean() - threshold) / spread, -1, 1)
    centre = np.dot(_CENTRE, [1, variation, min(bulk, _HEAVIEST_BULK)])
    spread = np.dot(_SPREAD, [1, variation, max(bulk - _HEAVIEST_BULK, 0)])
    return ShapePrior(float(centre), float(spread))


def _l_scale(values: np.ndarray) -> float:
    return float(np.mean(np.sort(values - values.mean()) * np.linspace(-1, 1, len(values))))
