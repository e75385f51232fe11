"""Thin plate regression splines (Wood 2003), in the basis that makes their penalty diagonal.

In the Model step, `terms.py` uses them for a smooth such as `s(lon, lat)`, and `fit_sites` for its
surfaces over space. They treat every direction alike. A spline is a polynomial plus

    Σⱼ δⱼ η(|x - xⱼ|),   η(r) = ± r^power, times log r if the power is even,

over knots xⱼ, with coefficients δⱼ. Its roughness is δᵀEδ, where E holds η of the distances between
knots. A few leading eigenvectors of E give a basis of low rank. The first basis function is the
constant.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxtremes.numerics.arrays import namespace

MOST_KNOTS = 1000
"""More distinct points than this are thinned, since E has an entry for every pair of knots."""

# Points are taken in batches, to bound the memory for their distances to the knots.
_POINTS_AT_ONCE = 4096
# Lanczos iteration replaces a full eigendecomposition where the matrix has more than this many rows
# for each eigenvector that is wanted.
_LANCZOS_BEYOND = 10


@dataclass(frozen=True, eq=False)
class Radial:
    """A thin plate basis: polynomials, and then sums of a function of the distance to each knot."""

    origin: Float[np.ndarray, " d"]
    """The mean of the knots, in the covariates' units."""
    unit: float
    """The root mean square distance of the knots from `origin`."""
    knots: Float[np.ndarray, "m d"]
    """The knots, measured from `origin` in multiples of `unit`."""
    order: int
    """The polynomials have degrees below this, and are not penalised."""
    power: int
    """The power of the distance in η. An even power is multiplied by the distance's logarithm."""
    weights: Float[np.ndarray, "m curved"]
    """The coefficients δ of each penalised basis function."""
    penalty: Float[np.ndarray, " basis"]
    """The roughness of each basis function, relative to the smoothest penalised one."""

    def basis(self, points: Float[Any, "n d"]) -> Float[Any, "n basis"]:
        """Evaluate the basis functions at points that are in the covariates' units."""
        points = (points - self.origin) / self.unit
        if namespace(points) is jnp:
            return self._functions(points)
        # Known points often repeat, as the sites of a long table do, and each is evaluated once.
        distinct, positions = distinct_rows(points)
        parts = np.split(distinct, range(_POINTS_AT_ONCE, len(distinct), _POINTS_AT_ONCE))
        return np.vstack([self._functions(part) for part in parts])[positions]

    def _functions(self, points: Float[Any, "n d"]) -> Float[Any, "n basis"]:
        """Evaluate the basis functions at points that are measured as the knots are."""
        curved = _radial_function(points, self.knots, self.power) @ self.weights
        return namespace(points).hstack([_polynomials(points, self.order), curved])


def thin_plate_order(dimensions: int) -> int:
    """Return the order m of the derivative to penalise: the least with 2m > `dimensions` + 1."""
    return (dimensions + 3) // 2


def null_space_size(dimensions: int) -> int:
    """Return the number of polynomials that a thin plate spline leaves unpenalised."""
    return math.comb(thin_plate_order(dimensions) + dimensions - 1, dimensions)


def build_radial(distinct: Float[np.ndarray, "m d"], size: int, rough: bool = False) -> Radial:
    """Build a basis of `size` smooth functions over some `distinct` points.

    The basis is smaller if the points cannot tell `size` functions apart, as when some nearly
    coincide. A `rough` surface has a linear variogram (η(r) = -r, with only the constant
    unpenalised), and levels off beyond the points.
    """
    from scipy.linalg import null_space

    dimensions = distinct.shape[1]
    knots = spread_among(distinct, max(MOST_KNOTS, 2 * size))
    order = 1 if rough else thin_plate_order(dimensions)
    power = 1 if rough else 2 * order - dimensions
    origin = knots.mean(axis=0)
    unit = float(np.sqrt(np.mean((knots - origin) ** 2) * dimensions))
    knots = (knots - origin) / unit

    values, vectors = leading_eigen(_radial_function(knots, knots, power), size)
    polynomials = _polynomials(knots, order)
    # The coefficients δ must be orthogonal to the polynomials at the knots.
    allowed = null_space(polynomials.T @ vectors)[:, : size - polynomials.shape[1]]
    eigenvalues, directions = np.linalg.eigh(allowed.T @ (values[:, None] * allowed))
    # Knots that all but coincide leave directions of nothing but rounding error.
    largest = eigenvalues[-1]
    kept = np.flatnonzero(eigenvalues > 1e-12 * largest)[::-1]
    # After this division, each function's roughness is one over its eigenvalue.
    weights = vectors @ allowed @ directions[:, kept] / eigenvalues[kept]
    # An eigenvector's sign is arbitrary. Fixing it, against a vector with no symmetry, keeps the
    # coefficients, and so seeded draws, the same in any units.
    weights *= np.where(np.exp(np.linspace(0, 1, len(knots)) ** 3) @ weights < 0, -1, 1)
    penalty = np.append(np.zeros(polynomials.shape[1]), largest / eigenvalues[kept])
    return Radial(origin, unit, knots, order, power, weights, penalty)


def leading_eigen(matrix: Float[np.ndarray, "m m"], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a symmetric matrix's `count` eigenvalues of largest size, and their eigenvectors.

    The eigenvectors are columns. The pairs come in no particular order.
    """
    from scipy.sparse.linalg import eigsh

    if len(matrix) > _LANCZOS_BEYOND * count:
        # A fixed, irregular starting vector makes the result repeatable.
        return eigsh(matrix, count, v0=np.cos(np.arange(len(matrix)) ** 2.0), tol=1e-12)
    values, vectors = np.linalg.eigh(matrix)
    largest = np.argsort(-abs(values))[:count]
    return values[largest], vectors[:, largest]


def distinct_rows(points: Float[np.ndarray, "n d"]) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows in sorted order, and each point's position among them."""
    # Sorting by hand is many times quicker than NumPy's `unique` along an axis.
    order = np.lexsort(points.T[::-1])
    ordered = points[order]
    positions = np.empty(len(points), int)
    is_new = np.diff(ordered, axis=0, prepend=np.nan).any(axis=1)
    positions[order] = np.cumsum(is_new) - 1
    return ordered[is_new], positions


def spread_among(rows: np.ndarray, most: int) -> np.ndarray:
    """Return all the rows, or an evenly spread `most` of them if there are more.

    A golden-ratio sequence picks them. A fixed stride could fall in step with a regular grid, and
    pick only a few of its lines.
    """
    if len(rows) <= most:
        return rows
    turns = np.arange(len(rows)) * (math.sqrt(5) - 1) / 2 % 1
    return rows[np.sort(np.argsort(turns)[:most])]


def _radial_function(points: Any, knots: Any, power: int) -> Any:
    """Return η of the distance from each point (a row) to each knot (a column)."""
    from scipy.spatial.distance import cdist

    xp = namespace(points, knots)
    if xp is np:
        squares = cdist(points, knots, "sqeuclidean")
    else:
        squares = ((points[:, None] - knots) ** 2).sum(axis=-1)
    # At a knot, the root has no derivative and the logarithm no value. This floor gives them both,
    # and changes η by less than a rounding error.
    distances = xp.sqrt(xp.maximum(squares, xp.finfo(squares.dtype).eps ** 2))
    values = distances**power if power % 2 else distances**power * xp.log(distances)
    # This sign makes the roughness positive.
    return (-1) ** (power // 2 + 1) * values


def _polynomials(points: Any, order: int) -> Any:
    """Return a column for each monomial of degree below `order`, beginning with the constant."""
    products = (
        points[:, np.array(factors, int)].prod(axis=1)
        for degree in range(order)
        for factors in itertools.combinations_with_replacement(range(points.shape[1]), degree)
    )
    return namespace(points).column_stack(list(products))
