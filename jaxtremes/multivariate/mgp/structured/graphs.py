"""Learning the graph of a Hüsler–Reiss model from the empirical extremal variogram Γ.

The tree is the minimum spanning tree of Γ (Engelke and Volgushev 2022). For any graph, the edges'
weights w are those whose model has γ = Γ on every edge. They maximise the Gaussian score

    log det L(w) - Σ wₑ Γₑ

where L is the Laplacian without its first row and column (Hentschel, Engelke and Segers 2022). A
sparse graph grows from the tree, by the edges that raise this score most, for as long as it also
rises on held-out rows. That forward selection is ours.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxtremes.multivariate.mgp.husler_reiss import variogram_of
from jaxtremes.multivariate.structure.variogram import empirical_variogram

Edges = Int[np.ndarray, "edges 2"]
Variogram = Float[np.ndarray, "D D"]

# The held-out rows are runs of time, so that a storm of several rows is seldom split.
_FOLDS = 5
# A round adds an edge for every so many sites, so that any network takes about as many rounds.
_SITES_FOR_AN_EDGE = 16
# The graph stops growing after this many rounds without a better held-out score, or at this many
# edges for each site.
_PATIENCE = 4
_MOST_EDGES_A_SITE = 4
# Newton's method for the weights ends at this decrement, which is about their relative error.
_TOLERANCE = 1e-6
_MOST_STEPS = 200


class WeightedGraph(NamedTuple):
    """A graph with weights, and the covariance of W - W₀ for its log generator W."""

    edges: Edges
    weights: Float[np.ndarray, " edges"]
    cov: Float[np.ndarray, "D D"]

    def score(self, variogram: Variogram) -> float:
        """The Gaussian score of rows that have this empirical variogram."""
        _, log_det = np.linalg.slogdet(self.cov[1:, 1:])
        return -log_det - self.weights @ variogram[*self.edges.T]


def spanning_tree(variogram: Variogram) -> Edges:
    """The tree with the least sum of the variogram over its edges."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    # SciPy takes a tiny entry for no edge. Adding a constant leaves the best tree as it is.
    tree = minimum_spanning_tree(np.triu(variogram + 1, k=1))
    return in_order(np.transpose(tree.nonzero()))


def in_order(edges: Edges) -> Edges:
    """The distinct edges, sorted, and each with its lower site first."""
    return np.unique(np.sort(edges, axis=1), axis=0).astype(int)


def match_variogram(
    edges: Edges, variogram: Variogram, start: np.ndarray | None = None
) -> WeightedGraph | None:
    """The weights that give a connected graph this variogram on its edges; None if there are none.

    The search begins at the weights `start`. It is in NumPy, since each new number of edges would
    be compiled again in JAX.
    """
    size, (first, second) = len(variogram), edges.T
    targets = variogram[first, second]
    # These are exact for a tree, and at any maximum Σ wₑ Γₑ is the number of sites less one.
    weights = (size - 1) / len(edges) / targets if start is None else start
    for _ in range(_MOST_STEPS):
        adjacency = np.zeros((size, size))
        adjacency[first, second] = adjacency[second, first] = weights
        laplacian = np.diag(adjacency.sum(axis=1)) - adjacency
        try:
            cov = np.pad(np.linalg.inv(laplacian[1:, 1:]), (1, 0))
            differences = cov[first] - cov[second]
            edge_cov = differences[:, first] - differences[:, second]
            gradient = np.diag(edge_cov) - targets
            step = np.linalg.solve(edge_cov**2, gradient)
        except np.linalg.LinAlgError:
            return None
        decrement = np.sqrt(abs(gradient @ step))
        if decrement < _TOLERANCE:
            return WeightedGraph(edges, weights, cov)
        # A log determinant is self-concordant, so this damping keeps the matrix positive definite.
        weights = weights + step / (1 + decrement)
    return None


def sparse_graph(exponential: Float[np.ndarray, "n D"], log_threshold: float) -> Edges:
    """The graph after as many rounds of growth as score best in cross-validation.

    `exponential` has the rows on the scale -log P(X > x), and so does `log_threshold`.
    """
    extreme = exponential[(exponential > log_threshold).any(axis=1)]
    paths, held_out = [], []
    for fold in np.array_split(np.arange(len(extreme)), _FOLDS):
        training = empirical_variogram(np.delete(extreme, fold, axis=0), log_threshold)
        test = empirical_variogram(extreme[fold], log_threshold)
        if np.isfinite(training + test).all():
            paths.append(_growth(training))
            held_out.append(test)
    scores: list[float] = []
    for graphs in zip(*paths, strict=False):
        scores.append(sum(map(WeightedGraph.score, graphs, held_out)))
        if len(scores) - 1 - np.argmax(scores) >= _PATIENCE:
            break
    rounds = int(np.argmax(scores)) if scores else 0
    *_, chosen = itertools.islice(_growth(empirical_variogram(extreme, log_threshold)), rounds + 1)
    return in_order(chosen.edges)


def _growth(variogram: Variogram) -> Iterator[WeightedGraph]:
    """Yield the spanning tree, and then the graph after each round of new edges."""
    size = len(variogram)
    graph = match_variogram(spanning_tree(variogram), variogram)
    while graph is not None:
        yield graph
        new = _best_edges(graph, variogram)
        if not new or len(graph.edges) + len(new) > _MOST_EDGES_A_SITE * size:
            return
        start = np.pad(graph.weights, (0, len(new)))
        graph = match_variogram(np.vstack([graph.edges, new]), variogram, start)


def _best_edges(graph: WeightedGraph, variogram: Variogram) -> list[tuple[int, int]]:
    """The next round's edges. No two share a site, since such edges tend to mend the same fault."""
    size = len(variogram)
    identity = np.eye(size)
    ratios = (variogram + identity) / (variogram_of(graph.cov) + identity)
    # This is the rise in the score if one edge is added, and the other weights stay as they are.
    # Only sites that are more dependent than the graph makes them get an edge.
    gains = np.triu(np.where(ratios < 1, ratios - 1 - np.log(ratios), 0), k=1)
    gains[*graph.edges.T] = 0
    edges = []
    for _ in range(math.ceil(size / _SITES_FOR_AN_EDGE)):
        first, second = divmod(int(gains.argmax()), size)
        if gains[first, second] <= 0:
            break
        edges.append((first, second))
        gains[[first, second]] = gains[:, [first, second]] = 0
    return edges
