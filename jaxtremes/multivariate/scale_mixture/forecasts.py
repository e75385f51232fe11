"""The probabilities of patterns of exceedance under each shape."""

import math

import numpy as np
from jaxtyping import Float

from jaxtremes.multivariate.joint.patterns import LEVELS, exact_counts
from jaxtremes.multivariate.scale_mixture.shapes import COMPOSITIONS, KINDS, LOG_WEIGHTS, mixing
from jaxtremes.numerics.orthant import normal_points
from jaxtremes.numerics.programs.tables import stored

STEP = 0.04
FISHER = STEP * np.arange(-100, 101)
"""The inverse tanh of the correlations at which pairs are tabulated."""
_SEEN = LOG_WEIGHTS > -20
_POINTS = 4096
# The order statistics of a normal vector are tabulated on this grid.
_WIDTH, _HALF = 0.025, 260
_GRID = _WIDTH * np.arange(-_HALF, _HALF + 1)


@stored
def _cuts() -> Float[np.ndarray, "kinds levels nodes"]:
    return np.array([mixing(kind).cuts(LEVELS)[:, _SEEN] for kind in KINDS])


@stored
def pair_table() -> Float[np.ndarray, "shapes fisher levels levels"]:
    """That a pair is above two levels, by integrating its density in the correlation."""
    from scipy.integrate import cumulative_simpson
    from scipy.special import ndtr

    first, second = np.triu_indices(len(LEVELS))
    rho, weights = np.tanh(FISHER)[:, None, None], np.exp(LOG_WEIGHTS[_SEEN])
    table = np.empty((len(KINDS), len(FISHER), len(LEVELS), len(LEVELS)))
    for own, cuts in zip(table, _cuts(), strict=True):
        a, b = cuts[first], cuts[second]
        distances = np.minimum((a**2 + b**2 - 2 * rho * a * b) / (1 - rho**2), 200)
        slopes = (np.exp(-distances / 2) * np.sqrt(1 - rho**2)) @ weights / (2 * math.pi)
        opposed = np.maximum(ndtr(-a) - ndtr(b), 0) @ weights
        found = opposed + cumulative_simpson(slopes, dx=STEP, axis=0, initial=0)
        own[:, first, second] = own[:, second, first] = found
    return np.tensordot(COMPOSITIONS, table, 1)


def pair_forecasts(
    correlations: Float[np.ndarray, "shapes pairs"],
) -> Float[np.ndarray, "shapes pairs levels levels"]:
    places = np.interp(correlations, np.tanh(FISHER[:-1]), np.arange(len(FISHER) - 1))
    shapes, left, shares = np.arange(len(places))[:, None], places.astype(int), places % 1
    near, far = (pair_table()[shapes, left + k] for k in (0, 1))
    return near + shares[..., None, None] * (far - near)


def count_forecasts(
    correlation: Float[np.ndarray, "D D"],
) -> Float[np.ndarray, "shapes levels D+1"]:
    """Given S the columns share a cut, so all that matters is the law of each order statistic.

    A normal vector is a common shift plus an independent rest. Only the rest is simulated.
    """
    from scipy.special import ndtr

    size, common = len(correlation), 1 / np.linalg.inv(correlation).sum()
    # An order and signs that do not depend on the order of the columns.
    order = np.argsort(correlation.sum(axis=0), kind="stable")
    values, vectors = np.linalg.eigh(correlation[np.ix_(order, order)] - common)
    root = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]
    rest = np.sort(normal_points(_POINTS, size) @ root.T, axis=1)
    places = np.clip(np.rint(rest / _WIDTH), -_HALF, _HALF).astype(int) + _HALF
    counts = np.bincount((places + len(_GRID) * np.arange(size)).ravel(), None, size * len(_GRID))
    counts = counts.reshape(size, -1)
    # The largest is the mirror image of the smallest.
    shares = (counts[::-1] + counts[:, ::-1]) / (2 * _POINTS)
    beyond = ndtr(-_WIDTH * np.arange(-2 * _HALF, 2 * _HALF + 1) / math.sqrt(common))
    survival = np.array([np.convolve(beyond, each, "valid") for each in shares])
    return exact_counts(_reading() @ survival.T)


@stored
def _reading() -> Float[np.ndarray, "shapes levels grid"]:
    """Weights that read a function on the grid at the cuts, and average over S."""
    near = 1 - abs(np.clip(_cuts(), _GRID[0], _GRID[-1])[..., None] - _GRID) / _WIDTH
    return np.tensordot(COMPOSITIONS, np.exp(LOG_WEIGHTS[_SEEN]) @ np.maximum(near, 0), 1)
