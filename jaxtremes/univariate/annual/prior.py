"""The prior on the shape that a whole record suggests for its extremes."""

import numpy as np
from jaxtyping import Float

from jaxtremes.records.persistence import largest
from jaxtremes.univariate.bayesian.shape_prior import ShapePrior

_BULK_SHARE = 0.1
# Storms that add up look heavier than this in the bulk whatever their tail, so it only adds doubt.
_HEAVIEST_BULK = 0.1
_FEWEST_MAXIMA, _USUAL_VARIATION = 5, 0.2
# Each is linear in the maxima's variation and the bulk's shape: up to that limit, and beyond it.
_CENTRE, _SPREAD = (-0.05, 0.55, 0.35), (0.06, 0.15, 0.2)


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
