"""Plots of a joint model of a network of sites: χ against distance, and the model's graph.

`chi_distance` serves spatial and structured generalized Pareto models, and `graph` the latter.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtremes.errors import InputError
from jaxtremes.multivariate.joint.result import JointResult
from jaxtremes.multivariate.mgp.structured.result import StructuredFit
from jaxtremes.multivariate.spatial.pairs import read_chi_quantile
from jaxtremes.multivariate.spatial.result import SpatialFit
from jaxtremes.multivariate.structure.variogram import empirical_chi
from jaxtremes.plot.canvas import ALERT, GUIDE, LINE, canvas, escape_math
from jaxtremes.plot.maps import set_map_aspect, unwrap_longitudes
from jaxtremes.univariate.sites.surfaces import degrees_among

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More pairs than this would only hide each other, so a random choice of them is drawn.
_MOST_PAIRS = 5000
# The empirical χ is averaged in this many classes of distance, if each has `_FEWEST_IN_CLASS`.
_CLASSES, _FEWEST_IN_CLASS = 12, 5
# The fitted χ is drawn as a curve if it never rises with distance by more than this.
_RISE_OF_CURVE = 1e-6
# With more sites than this, their names are left off the graph.
_MOST_NAMED = 60


def chi_distance(
    fit: JointResult, quantile: float | None = None, ax: "Axes | None" = None
) -> "Figure":
    """Draw the empirical and the fitted χ of each pair of sites against their distance.

    χ is the chance that one site is above its quantile, given that the other is. The fitted values
    make a curve if they depend on distance alone, and are otherwise points.

    Args:
        fit: The result of `fit_spatial`, or of `fit_mgp` with `coordinates`.
        quantile: The probability of the level that counts as extreme. By default it is 0.95, or
            the threshold of `fit_spatial` if that is higher.
        ax: Matplotlib axes to draw on; by default a new figure's.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import jaxtremes as jx
        >>> rain, places = jx.datasets.simulate_storms(sites=8, years=5)
        >>> fit = jx.fit_mgp(rain.to_dict("list"), "brown_resnick", coordinates=places)
        >>> jx.plot.chi_distance(fit).savefig("chi.png")
    """
    if isinstance(fit, SpatialFit):
        places, quantile = fit.network.places, read_chi_quantile(quantile, fit.quantile)
    elif isinstance(fit, StructuredFit) and fit.geography is not None:
        places, quantile = fit.geography, read_chi_quantile(quantile)
    else:
        raise InputError("Expected a joint model that was fitted with `coordinates`.")
    if len(fit.columns) < 2:
        raise InputError("χ is of pairs of places, and this model is at only one.")
    fitted = fit.pair_chi(quantile).to_numpy()
    # An ungauged place has no values, and its pairs have only a fitted χ.
    gauged = np.flatnonzero(~np.isnan(fit.observed).all(axis=0))
    empirical = np.full(fitted.shape, np.nan)
    empirical[np.ix_(gauged, gauged)] = empirical_chi(fit.observed[:, gauged], quantile)
    first, second = np.triu_indices(len(fit.columns), k=1)
    points = places.points
    pairs = pd.DataFrame(
        {
            "distance": np.linalg.norm(points[first] - points[second], axis=1),
            "empirical": empirical[first, second],
            "fitted": fitted[first, second],
        }
    )
    observed = pairs.dropna().sort_values("distance")
    shown, seen = _thinned(pairs), _thinned(observed)
    figure, ax = canvas(ax)
    # Areas are in square points. Beyond 300 pairs the markers shrink, to leave the curves in sight.
    area = np.clip(6000 / len(shown), 3, 20)
    dots: dict[str, Any] = {"s": area, "linewidths": 0, "rasterized": True}
    label = "Observed pairs"
    if len(seen) < len(observed):
        label += f" ({len(seen):,} of {len(observed):,})"
    if len(seen):
        ax.scatter(seen["distance"], seen["empirical"], c=GUIDE, alpha=0.4, label=label, **dots)
    if (np.diff(shown["fitted"]) <= _RISE_OF_CURVE).all():
        ax.plot(shown["distance"], shown["fitted"], color=ALERT, linewidth=2, label="Fitted")
    else:
        ax.scatter(shown["distance"], shown["fitted"], c=ALERT, alpha=0.6, label="Fitted", **dots)
    if len(observed) >= _CLASSES * _FEWEST_IN_CLASS:
        means = observed.groupby(np.arange(len(observed)) * _CLASSES // len(observed)).mean()
        ax.plot(means["distance"], means["empirical"], "s", color=LINE, label="Observed means")
    ax.set(xlabel=f"Distance, in {places.unit}", ylabel=f"χ at the {quantile:g} quantile")
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    ax.legend(frameon=False, fontsize="small")
    return figure


def graph(fit: StructuredFit, ax: "Axes | None" = None) -> "Figure":
    """Draw a model's graph, with each edge coloured by the fitted χ of its two sites.

    The sites are on a map if the fit had two `coordinates` or more. Otherwise they are laid out so
    that sites with few edges between them are close.

    Args:
        fit: The result of `fit_mgp` with a `graph`.
        ax: Matplotlib axes to draw on; by default a new figure's.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import jaxtremes as jx
        >>> rain, places = jx.datasets.simulate_storms(sites=8, years=5)
        >>> fit = jx.fit_mgp(rain.to_dict("list"), "husler_reiss", graph="tree", coordinates=places)
        >>> jx.plot.graph(fit).savefig("graph.png")
    """
    from matplotlib.collections import LineCollection

    if not isinstance(fit, StructuredFit) or fit.edges is None:
        raise InputError("Expected the result of `fit_mgp` with a `graph`.")
    edges = pd.Index(fit.columns).get_indexer(pd.Index(fit.edges.to_numpy().ravel())).reshape(-1, 2)
    figure, ax = canvas(ax)
    if fit.places is None or fit.places.shape[1] < 2:
        points = _layout(edges, len(fit.columns))
        ax.set_aspect(1)
        ax.set_axis_off()
    else:
        names = fit.places.columns[:2].tolist()
        points = fit.places[names].to_numpy(float, copy=True)
        if degrees_among(names):
            points[:, 0] = unwrap_longitudes(points[:, 0])
        set_map_aspect(ax, names, points[:, 1])
        ax.set(xlabel=escape_math(names[0]), ylabel=escape_math(names[1]))
    chi = fit.pair_chi().to_numpy()[*edges.T]
    lines = LineCollection(list(points[edges]), array=chi, cmap="viridis_r", linewidths=1.8)
    ax.add_collection(lines)
    figure.colorbar(lines, ax=ax, label="Fitted χ", shrink=0.6)
    ax.scatter(points[:, 0], points[:, 1], s=min(22, 2500 / len(points)), c="black", zorder=3)
    if len(points) <= _MOST_NAMED:
        for name, point in zip(fit.columns, points, strict=True):
            ax.annotate(
                escape_math(name), point, (3, 3), textcoords="offset points", fontsize="x-small"
            )
    return figure


def _thinned(pairs: pd.DataFrame) -> pd.DataFrame:
    """A random choice of at most `_MOST_PAIRS` pairs, in order of distance."""
    return pairs.sample(min(len(pairs), _MOST_PAIRS), random_state=0).sort_values("distance")


def _layout(edges: np.ndarray, size: int) -> np.ndarray:
    """Points in a plane whose distances are near the numbers of edges between the sites."""
    from scipy.optimize import minimize
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import shortest_path

    adjacency = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(size, size))
    steps = shortest_path(adjacency.tocsr(), directed=False) + np.eye(size)

    def stress(flat: np.ndarray) -> tuple[float, np.ndarray]:
        """The sum of the squared relative errors of the distances, and its gradient."""
        offsets = flat.reshape(size, 1, 2) - flat.reshape(size, 2)
        distances = np.linalg.norm(offsets, axis=2) + np.eye(size)
        errors = distances / steps - 1
        gradient = 4 * np.einsum("ij,ijk->ik", errors / (steps * distances), offsets)
        return np.sum(errors**2), gradient.ravel()

    # The start is classical scaling, with noise to part the sites that it puts in one place.
    centring = np.eye(size) - 1 / size
    values, vectors = np.linalg.eigh(-centring @ steps**2 @ centring / 2)
    start = vectors[:, [-1, -2]] * np.sqrt(np.abs(values[[-1, -2]]))
    start += np.random.default_rng(0).normal(scale=0.1, size=start.shape)
    return minimize(stress, start.ravel(), jac=True, method="L-BFGS-B").x.reshape(size, 2)
