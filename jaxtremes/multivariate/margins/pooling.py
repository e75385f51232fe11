"""Tails that borrow from each other, and allow for the uncertainty of their shapes.

A joint exceedance is about as rare as its rarest margin, so noise in the margins lowers its
estimate. So do the bias of the maximum likelihood shape, and taking that shape as known.
"""

import math

import numpy as np

from jaxtremes.multivariate.margins.kernel import RankedLaw
from jaxtremes.multivariate.margins.model import MarginLaw

# Before the data, columns' shapes differ by about this much, with the weight of two columns.
_SPREAD, _PRIOR_COLUMNS = 0.05, 2
# Over the number of excesses: 3 for the bias (Giles, Feng and Godwin 2016), and 4 by which the
# predictive tail is heavier than the fitted one, at a fiftieth of the threshold's probability.
_LIFT = 7.0
_MOST_LIFT = 0.12


def pool_tails(laws: tuple[MarginLaw, ...]) -> tuple[MarginLaw, ...]:
    """Shapes are shrunk towards their mean as far as they agree, and then raised a little."""
    tailed = {j: (x, x.tail) for j, x in enumerate(laws) if isinstance(x, RankedLaw) and x.tail}
    if not tailed:
        return laws
    shapes = np.array([tail.shape for _, tail in tailed.values()])
    counts = np.array([np.sum(law.ordered > tail.threshold) for law, tail in tailed.values()])
    slopes = np.maximum(1 + shapes, 0.5)
    noise, others = slopes.mean() ** 2 / counts, len(shapes) - 1
    seen = max(np.sum((shapes - shapes.mean()) ** 2) - others * noise.mean(), 0)
    between = (seen + _PRIOR_COLUMNS * _SPREAD**2) / (others + _PRIOR_COLUMNS)
    centre = np.average(shapes, weights=1 / (between + noise))
    moves = (centre - shapes) * noise / (between + noise)
    moves += (1 + shapes) * np.minimum(_LIFT / counts, _MOST_LIFT)

    found = list(laws)
    for (j, (law, tail)), move, slope in zip(tailed.items(), moves.tolist(), slopes, strict=True):
        # The scale follows the likelihood's ridge, and keeps the largest value possible.
        shape, scale = tail.shape + move, tail.scale * math.exp(-move / slope)
        least = -shape * (law.ordered[-1] - tail.threshold) * (1 + 1 / counts.max())
        found[j] = law._replace(tail=tail._replace(shape=shape, scale=float(max(scale, least))))
    return tuple(found)
