"""Random forests from the `forest` extra, on features that have no units."""

import importlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtremes import checks

# With fewer, some row may be in every tree's sample, and have no out-of-bag prediction.
_FEWEST_TREES = 25
_MOST_SAMPLED = 5000

Matrix = Float[np.ndarray, "n k"]


def from_extra(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            "Forests need scikit-learn and quantile-forest. Install them with "
            '`pip install "jaxtremes[forest]"`.'
        ) from error


def read_trees(trees: Any) -> int:
    return checks.whole_number(trees, "trees", _FEWEST_TREES)


@dataclass(frozen=True, eq=False)
class Forest:
    """Trees split in single precision, which ranks survive and raw values may not."""

    model: Any
    distinct: list[np.ndarray]

    def ranks(self, features: Matrix) -> Matrix:
        pairs = zip(features.T, self.distinct, strict=True)
        return np.column_stack([np.interp(x, seen, np.arange(len(seen))) for x, seen in pairs])


def grow(
    features: Matrix, target: np.ndarray, trees: int, leaf_size: int, seed: int, model: Any = None
) -> Forest:
    """Each tree sees a sample of half as many rows. The default `model` predicts means."""
    if model is None:
        model = from_extra("sklearn.ensemble").RandomForestRegressor(oob_score=True)
    model.set_params(
        n_estimators=trees,
        min_samples_leaf=leaf_size,
        max_features=0.5,
        max_samples=min(max(len(target) // 2, 1), max(_MOST_SAMPLED, 100 * leaf_size)),
        random_state=seed,
        n_jobs=-1,
    )
    forest = Forest(model, [np.unique(column) for column in features.T])
    model.fit(forest.ranks(features), target)
    # Threads would add up the trees in an order that varies from run to run.
    model.set_params(n_jobs=None)
    return forest


def exponential_scores(values: np.ndarray) -> np.ndarray:
    """Ranks on the unit exponential scale: splits heed the upper tail, but not its outliers."""
    from scipy.stats import rankdata

    return -np.log1p(-rankdata(values) / (len(values) + 1))


class Neighbours:
    """The weight that a forest gives each of its rows at a point.

    A leaf is filled with the rows that its tree did not see, so no row chose its own neighbours.
    """

    def __init__(self, forest: Forest, features: Matrix) -> None:
        self._forest = forest
        sizes = [tree.tree_.node_count for tree in forest.model.estimators_]
        self._starts, self._nodes = np.cumsum([0, *sizes[:-1]]), sum(sizes)
        unseen = np.ones((len(features), len(sizes)))
        for tree, sampled in enumerate(forest.model.estimators_samples_):
            unseen[sampled, tree] = 0
        members = self._leaves(features, unseen)
        self._members = (members / np.maximum(members.sum(axis=0), 1)).T.tocsr()

    def weights(self, features: Matrix) -> Float[np.ndarray, "points rows"]:
        ones = np.ones((len(features), len(self._starts)))
        sums = (self._leaves(features, ones) @ self._members).toarray()
        return sums / sums.sum(axis=1, keepdims=True)

    def _leaves(self, features: Matrix, values: np.ndarray) -> Any:
        from scipy.sparse import csr_array

        ranks = self._forest.ranks(features).astype(np.float32)
        trees = self._forest.model.estimators_
        leaves = np.column_stack([tree.tree_.apply(ranks) for tree in trees]) + self._starts
        rows = np.arange(0, leaves.size + 1, len(trees))
        return csr_array((values.ravel(), leaves.ravel(), rows), (len(leaves), self._nodes))
