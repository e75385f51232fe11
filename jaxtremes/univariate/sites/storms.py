"""How far the sites' errors go together, because they saw the same years."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes.regression.radial import leading_eigen, spread_among

_MOST_SITES = 600
_HIGHEST = 0.95
# In units of the median distance between sites.
_RANGES = 2.0 ** np.arange(-6, 2, 0.5)
_DISTANCE_CLASSES = 200


class Storms(NamedTuple):
    """The correlation of two sites' annual maxima: `far` + `near` exp(-distance / `reach`)."""

    far: float
    near: float
    reach: float
    mean: float
    """Over all pairs."""
    points: Float[np.ndarray, "n d"]
    knots: Float[np.ndarray, "m d"]
    overlap: Float[np.ndarray, " n"]
    """The share of two sites' years that they have in common is about the product of these."""

    def factors(self, power: float, rank: int) -> Float[np.ndarray, "n rank"]:
        """Whose products are that `power` of the correlation, as far as their `rank` allows."""
        from scipy.spatial.distance import cdist

        def correlation(points: np.ndarray) -> np.ndarray:
            return (self.far + self.near * np.exp(-cdist(points, self.knots) / self.reach)) ** power

        values, vectors = leading_eigen(correlation(self.knots) + 1e-12, rank)
        usable = values > 1e-9 * values.max()
        found = correlation(self.points) @ vectors[:, usable] / np.sqrt(values[usable])
        return self.overlap[:, None] * found


def shared_storms(yearly: Float[np.ndarray, "n years"], points: Float[np.ndarray, "n d"]) -> Storms:
    """From the normal scores of each site's maxima."""
    from scipy.spatial.distance import cdist
    from scipy.special import ndtri

    seen = ~np.isnan(yearly)
    counts = seen.sum(axis=1, keepdims=True)
    scores = np.nan_to_num(ndtri(pd.DataFrame(yearly).rank(axis=1).to_numpy() / (counts + 1)))
    scores /= np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-12)
    presence = seen / np.sqrt(np.maximum(counts, 1))
    overlap = presence @ (total := presence.sum(axis=0)) / np.linalg.norm(total)

    order = np.lexsort(points.T) if points.shape[1] else np.arange(len(yearly))
    some = spread_among(order, _MOST_SITES)
    pairs, distances = np.triu_indices(len(some), 1), cdist(points[some], points[some])
    products, shares = (scores[some] @ scores[some].T)[pairs], np.outer(*[overlap[some]] * 2)[pairs]
    mean = float(products @ shares / (shares @ shares))
    knots = points[some] if distances.any() else points[:1]
    return Storms(*_decay(distances[pairs], products, shares), mean, points, knots, overlap)


def _decay(
    distances: np.ndarray, products: np.ndarray, shares: np.ndarray
) -> tuple[float, float, float]:
    """The correlation far away, what nearness adds to it, and the range of that."""
    from scipy.optimize import nnls

    unit = np.median(distances[distances > 0]) if distances.any() else 1.0
    classes = np.minimum(np.sqrt(distances / unit) * _DISTANCE_CLASSES / 2, 1e4).astype(int)
    weights, target, distance = (
        np.bincount(classes, shares * each) for each in (shares, products, shares * distances)
    )
    roots, distance = np.sqrt(weights) + 1e-12, distance / (weights + 1e-12)

    def fit(reach: float) -> tuple[np.ndarray, float]:
        return nnls(np.column_stack([roots, roots * np.exp(-distance / reach)]), target / roots)

    reach = min(unit * _RANGES, key=lambda each: fit(each)[1])
    parts = fit(reach)[0]
    far, near = parts / max(1, parts.sum() / _HIGHEST)
    return far, near, reach
