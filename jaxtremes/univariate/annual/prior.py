"""The prior on the GPD's shape that a whole record suggests, for the GPDs that `fit.py` fits.

A few dozen peaks say little about the shape, so we borrow two signs of a heavy tail, both free of
units. The *variation* v is the L-scale of the annual maxima, divided by their mean height above the
median of all the rows. The *bulk's shape* b is that of a GPD fitted by L-moments to the top tenth
of the rows. Beyond a limit b*, a larger b only widens the prior, which is a Student's t with

    centre = c₀ + c₁ v + c₂ min(b, b*),    spread = s₀ + s₁ v + s₂ max(b - b*, 0).

The method is ours. b* and the coefficients c and s are in `settings.py`.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtremes.records.persistence import largest
from jaxtremes.univariate.annual.settings import RECORD_SETTINGS
from jaxtremes.univariate.bayesian.shape_prior import ShapePrior


def prior_from_record(
    values: Float[np.ndarray, " n"], maxima: Float[np.ndarray, " years"]
) -> ShapePrior:
    """The prior on the shape, from all of a record's values and the maxima of its whole years."""
    variation = _variation_of_maxima(values, maxima)
    bulk = _bulk_shape(values)
    spread = (
        RECORD_SETTINGS.spread_intercept
        + RECORD_SETTINGS.spread_per_variation * variation
        + RECORD_SETTINGS.spread_per_bulk * max(bulk - RECORD_SETTINGS.heaviest_bulk, 0)
    )
    return ShapePrior(float(shape_centre(variation, bulk)), float(spread))


def allowing_for_edge(prior: ShapePrior, values: Float[np.ndarray, " n"]) -> ShapePrior:
    """The prior with its centre moved down towards b, the more fully the more negative b is.

    A very negative b shows that the values end at a sharp edge, as the calmest seas do.
    """
    bulk = _bulk_shape(values)
    weight = np.clip(bulk / RECORD_SETTINGS.edge_bulk, 0, 1)
    return ShapePrior(float(prior.centre + weight * min(bulk - prior.centre, 0)), prior.spread)


def shape_centre(variation: Any, bulk: float) -> Any:
    """The shape to expect, given the maxima's variation and the shape of the record's bulk."""
    return (
        RECORD_SETTINGS.centre_intercept
        + RECORD_SETTINGS.centre_per_variation * variation
        + RECORD_SETTINGS.centre_per_bulk * min(bulk, RECORD_SETTINGS.heaviest_bulk)
    )


def _variation_of_maxima(values: np.ndarray, maxima: np.ndarray) -> float:
    """The variation v, at most one; or a usual value, if the maxima are too few or too low."""
    if len(maxima) < RECORD_SETTINGS.fewest_maxima:
        return RECORD_SETTINGS.usual_variation
    height = maxima.mean() - np.median(values)
    return min(_l_scale(maxima) / height, 1) if height > 0 else RECORD_SETTINGS.usual_variation


def _bulk_shape(values: np.ndarray) -> float:
    """The L-moment estimate of the GPD shape of the top rows, or b* if those are all equal."""
    is_top = largest(values, RECORD_SETTINGS.bulk_share * len(values))
    top = values[is_top]
    l_scale = _l_scale(top) if len(top) > 1 else 0.0
    if l_scale <= 0:
        return RECORD_SETTINGS.heaviest_bulk
    threshold = (top.min() + values[~is_top].max()) / 2
    # For a GPD, the shape is 2 less the mean excess over the L-scale.
    return float(np.clip(2 - (top.mean() - threshold) / l_scale, -1, 1))


def _l_scale(values: np.ndarray) -> float:
    """The second sample L-moment, which is half the mean difference between two values."""
    return float(np.mean(np.sort(values - values.mean()) * np.linspace(-1, 1, len(values))))
