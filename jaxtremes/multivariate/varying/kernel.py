"""A few rows that stand for all the observed covariates."""

import warnings

import numpy as np
from jaxtyping import Float, Int

_SCENARIOS = 32
_CLUSTERED = 4000
_MATCH = 3.0


def representatives(
    rarities: Float[np.ndarray, "n D"], indices: Float[np.ndarray, "n k"]
) -> tuple[Int[np.ndarray, " scenarios"], Float[np.ndarray, " scenarios"]]:
    """Rows, and the share of the table that each stands for.

    `rarities` are minus the log probabilities of one high level at each row, and `indices` those of
    the dependence. Rows are clustered finely where extremes are likely, and each cluster gives
    the row whose chance of one is nearest to its mean.
    """
    from scipy.cluster.vq import kmeans2, vq

    features = np.hstack([rarities / np.sqrt(rarities.shape[1]), indices / 2])
    _, first, counts = np.unique(features, axis=0, return_index=True, return_counts=True)
    if len(first) <= _SCENARIOS:
        return first, counts / counts.sum()
    chances, rng = np.exp(-rarities).mean(axis=1), np.random.default_rng(0)
    drawn = rng.choice(len(features), _CLUSTERED, p=chances**0.5 / np.sum(chances**0.5))
    # A cluster that ends empty is simply not used.
    with warnings.catch_warnings(action="ignore"):
        labels = vq(features, kmeans2(features[drawn], _SCENARIOS, minit="++", rng=rng)[0])[0]
    clusters = [np.flatnonzero(labels == label) for label in np.unique(labels)]

    def typical(rows: np.ndarray) -> int:
        apart = np.linalg.norm(
            features[rows] - np.average(features[rows], 0, chances[rows]), axis=1
        )
        return rows[np.argmin(apart + _MATCH * abs(np.log(chances[rows] / chances[rows].mean())))]

    shares = np.array([len(rows) for rows in clusters]) / len(features)
    return np.array([typical(rows) for rows in clusters]), shares
