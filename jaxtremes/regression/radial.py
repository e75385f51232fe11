"""Thin plate regression splines (Wood 2003), in the basis that makes their penalty diagonal.

They treat every direction alike. The first basis function is the constant.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

MOST_KNOTS = 1000
_POINTS_AT_ONCE = 4096
_LANCZOS_BEYOND = 10


@dataclass(frozen=True, eq=False)
class Radial:
    """Polynomials below the `order`, and then sums of a function of the distance to each knot."""

    origin: Float[np.ndarray, " d"]
    unit: float
    knots: Float[np.ndarray, "m d"]
    """From the origin, in that unit."""
    order: int
    power: int
    """Of the distance. An even one is multiplied by its logarithm."""
    weights: Float[np.ndarray, "m curved"]
    penalty: Float[np.ndarray, " basis"]

    def basis(self, points: Float[np.ndarray, "n d"]) -> Float[np.ndarray, "n basis"]:
        distinct, places = distinct_rows((points - self.origin) / self.unit)
        parts = np.split(distinct, range(_POINTS_AT_ONCE, len(distinct), _POINTS_AT_ONCE))
        curved = np.vstack([_kernel(part, self.knots, self.power) @ self.weights for part in parts])
        return np.hstack([_polynomials(distinct, self.order), curved])[places]


def thin_plate_order(dimensions: int) -> int:
    """The derivative that is penalised: the least that gives a smooth surface."""
    return (dimensions + 3) // 2


def flat_size(dimensions: int) -> int:
    """How many polynomials a thin plate spline leaves unpenalised."""
    return math.comb(thin_plate_order(dimensions) + dimensions - 1, dimensions)


def build_radial(distinct: Float[np.ndarray, "m d"], size: int, rough: bool = False) -> Radial:
    """The `size` smoothest functions over the points, or as many as those can tell apart.

    A `rough` surface has a linear variogram, and levels off beyond the points.
    """
    from scipy.linalg import null_space

    dimensions, knots = distinct.shape[1], spread_among(distinct, max(MOST_KNOTS, 2 * size))
    order = 1 if rough else thin_plate_order(dimensions)
    power = 1 if rough else 2 * order - dimensions
    origin = knots.mean(axis=0)
    unit = float(np.sqrt(np.mean((knots - origin) ** 2) * dimensions))
    knots = (knots - origin) / unit

    values, vectors = leading_eigen(_kernel(knots, knots, power), size)
    flat = _polynomials(knots, order)
    allowed = null_space(flat.T @ vectors)[:, : size - flat.shape[1]]
    energies, directions = np.linalg.eigh(allowed.T @ (values[:, None] * allowed))
    # Knots that all but coincide leave directions of nothing but rounding error.
    kept = np.flatnonzero(energies > 1e-12 * energies[-1])[::-1]
    weights = vectors @ allowed @ directions[:, kept] / energies[kept]
    # Fixing the signs keeps coefficients, and so seeded draws, the same in any units.
    weights *= np.where(np.exp(np.linspace(0, 1, len(knots)) ** 3) @ weights < 0, -1, 1)
    penalty = np.append(np.zeros(flat.shape[1]), energies[-1] / energies[kept])
    return Radial(origin, unit, knots, order, power, weights, penalty)


def leading_eigen(matrix: Float[np.ndarray, "m m"], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of a symmetric matrix that are largest in size, with their vectors."""
    from scipy.sparse.linalg import eigsh

    if len(matrix) > _LANCZOS_BEYOND * count:
        return eigsh(matrix, count, v0=np.cos(np.arange(len(matrix)) ** 2.0), tol=1e-12)
    values, vectors = np.linalg.eigh(matrix)
    largest = np.argsort(-abs(values))[:count]
    return values[largest], vectors[:, largest]


def distinct_rows(points: Float[np.ndarray, "n d"]) -> tuple[np.ndarray, np.ndarray]:
    """In sorted order, and the place of each point among them."""
    # Many times quicker than NumPy's `unique` along an axis.
    order = np.lexsort(points.T[::-1])
    ordered, places = points[order], np.empty(len(points), int)
    fresh = np.diff(ordered, axis=0, prepend=np.nan).any(axis=1)
    places[order] = np.cumsum(fresh) - 1
    return ordered[fresh], places


def spread_among(rows: np.ndarray, most: int) -> np.ndarray:
    """All the rows, or the `most` that a golden-ratio sequence picks: no stride of a grid."""
    if len(rows) <= most:
        return rows
    turns = np.arange(len(rows)) * (math.sqrt(5) - 1) / 2 % 1
    return rows[np.sort(np.argsort(turns)[:most])]


def _kernel(points: np.ndarray, knots: np.ndarray, power: int) -> np.ndarray:
    from scipy.spatial.distance import cdist
    from scipy.special import xlogy

    distances = cdist(points, knots)
    values = distances**power if power % 2 else xlogy(distances**power, distances)
    # This sign makes the roughness positive.
    return (-1) ** (power // 2 + 1) * values


def _polynomials(points: np.ndarray, order: int) -> np.ndarray:
    products = (
        points[:, list(factors)].prod(axis=1)
        for degree in range(order)
        for factors in itertools.combinations_with_replacement(range(points.shape[1]), degree)
    )
    return np.column_stack(list(products))
