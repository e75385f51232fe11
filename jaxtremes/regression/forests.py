"""Random forests from the `forest` extra, on features that have no units."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from jaxtremes import checks
from jaxtremes.errors import from_extra

# With fewer, some row may be in every tree's sample, and have no out-of-bag prediction.
_FEWEST_TREES = 25
_MOST_SAMPLED = 5000
_POINTS_AT_ONCE = 256

Matrix = Float[np.ndarray, "n k"]


def read_trees(trees: Any) -> int:
    return checks.whole_number(trees, "trees", _FEWEST_TREES)


@dataclass(frozen=True, eq=False)
class Forest:
    """Trees split in single precision, which ranks survive and raw values may not."""

    model: Any
    distinct: list[np.ndarray]

    def ranks(self, features: Matrix) -> Matrix:
        return _ranks(features, self.distinct)


def _ranks(features: Matrix, distinct: list[np.ndarray]) -> Matrix:
    pairs = zip(features.T, distinct, strict=True)
    return np.column_stack([np.interp(x, seen, np.arange(len(seen))) for x, seen in pairs])


def grow(
    features: Matrix, target: np.ndarray, trees: int, leaf_size: int, seed: int, model: Any = None
) -> Forest:
    """Each tree sees a sample of half as many rows. The default `model` predicts means."""
    if model is None:
        model = from_extra("sklearn.ensemble", "forest").RandomForestRegressor(oob_score=True)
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


class Neighbours(NamedTuple):
    """A grown forest as plain arrays, which can be saved: its nodes, and the rows in each leaf."""

    distinct: list[np.ndarray]
    roots: Int[np.ndarray, " trees"]
    children: Int[np.ndarray, "nodes 2"]
    """A leaf is its own child."""
    feature: Int[np.ndarray, " nodes"]
    cut: Float[np.ndarray, " nodes"]
    sizes: Int[np.ndarray, " nodes"]
    members: Int[np.ndarray, " entries"]
    rows: int

    @classmethod
    def of(cls, forest: Forest, features: Matrix, honest: bool) -> Self:
        """An `honest` leaf holds the rows that its tree did not see, and so did not overfit."""
        trees, count = [each.tree_ for each in forest.model.estimators_], len(features)
        roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
        ranks, children, leaves, members = forest.ranks(features).astype(np.float32), [], [], []
        for tree, root, seen in zip(trees, roots, forest.model.estimators_samples_, strict=True):
            both = np.column_stack([tree.children_left, tree.children_right])
            children.append(root + np.where(both < 0, np.arange(len(both))[:, None], both))
            members.append(np.setdiff1d(np.arange(count), seen) if honest else seen)
            leaves.append(root + tree.apply(ranks[members[-1]]))
        feature, cut = (
            np.hstack([getattr(t, name) for t in trees]) for name in ("feature", "threshold")
        )
        homes = np.concatenate(leaves)
        by_leaf = np.concatenate(members)[np.argsort(homes, kind="stable")].astype(np.int32)
        nodes = np.vstack(children), np.maximum(feature, 0), cut
        return cls(
            forest.distinct, roots, *nodes, np.bincount(homes, minlength=len(cut)), by_leaf, count
        )

    def counts(self, features: Matrix, by_leaf_size: bool = False) -> Any:
        """A sparse matrix of how often each row shares a leaf with each point."""
        from scipy.sparse import csr_array

        ranks, points = _ranks(features, self.distinct).astype(np.float32), len(features)
        moved = np.tile(self.roots, (points, 1))
        for _ in self.cut:
            at = moved
            right = np.take_along_axis(ranks, self.feature[at], axis=1) > self.cut[at]
            if np.array_equal(at, moved := self.children[at, right.astype(int)]):
                break
        sizes = self.sizes[moved].ravel()
        starts = (np.cumsum(self.sizes) - self.sizes)[moved].ravel()
        entries = np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
        values = np.repeat(1 / np.maximum(sizes, 1) if by_leaf_size else np.ones(len(sizes)), sizes)
        ends = np.cumsum([0, *sizes.reshape(points, -1).sum(axis=1)])
        found = csr_array((values, self.members[entries], ends), (points, self.rows))
        found.check_format()
        return found

    def weights(self, features: Matrix) -> Float[np.ndarray, "points rows"]:
        sums = self.counts(features, by_leaf_size=True).toarray()
        return sums / sums.sum(axis=1, keepdims=True)

    def quantiles(self, features: Matrix, values: np.ndarray, asked: Any) -> np.ndarray:
        """Of the values in all of a point's leaves together."""
        found = []
        for first in range(0, len(features), _POINTS_AT_ONCE):
            shared = self.counts(features[first : first + _POINTS_AT_ONCE])
            found += [
                np.quantile(own, asked)
                for own in np.split(values[shared.indices], shared.indptr[1:-1])
            ]
        return np.array(found)
