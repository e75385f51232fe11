"""The geometry of a contour: evenly spread directions, and the convex region that they bound.

Given unit vectors uₖ and a level cₖ along each, the region is {z : uₖ·z ≤ cₖ for every k}, as in
Huseby, Vanem and Natvig (2013). It is built in *whitened* coordinates z, in which the record has
zero mean and unit covariance. There the cloud of rows is about round, so even directions resolve it
equally well whatever the units and the correlations.

Estimated levels need not all touch one convex region, so some are cut off by their neighbours. The
region is therefore stretched until each column reaches its own levels. That step is ours.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

# Vertices that agree to this many decimals of a standard deviation are one vertex.
_DECIMALS = 9
# This option lets Qhull merge the nearly parallel faces that a flat side of the record gives.
_QHULL = "Q12"


class Whitening(NamedTuple):
    """The linear map from the data's units to coordinates with zero mean and unit covariance."""

    mean: Float[np.ndarray, " d"]
    root: Float[np.ndarray, "d d"]
    """A square root of the covariance: a row x of the data is `mean + z @ root`."""

    def whiten(self, rows: Float[np.ndarray, "n d"]) -> Float[np.ndarray, "n d"]:
        return (rows - self.mean) @ np.linalg.inv(self.root)

    def restore(self, points: Float[np.ndarray, "... d"]) -> Float[np.ndarray, "... d"]:
        return self.mean + points @ self.root

    @property
    def axes(self) -> Float[np.ndarray, "d d"]:
        """The whitened unit vectors along which the columns grow fastest, one to a row."""
        return self.root.T / self.deviations[:, None]

    @property
    def deviations(self) -> Float[np.ndarray, " d"]:
        """The columns' standard deviations."""
        return np.linalg.norm(self.root, axis=0)


def whitening_of(rows: Float[np.ndarray, "n d"]) -> Whitening:
    """Whiten by the correlation matrix's symmetric root, which favours no order of the columns."""
    eigenvalues, vectors = np.linalg.eigh(np.corrcoef(rows.T))
    root = (vectors * np.sqrt(eigenvalues)) @ vectors.T
    return Whitening(rows.mean(axis=0), root * rows.std(axis=0))


def spread_directions(dimensions: int, steps: int) -> Float[np.ndarray, "k dimensions"]:
    """Unit vectors all round the sphere, with `steps` steps from one axis to the next.

    They come from the integer vectors whose absolute values sum to `steps`. Taking sines makes the
    angles exactly equal in the plane of any two axes, and nearly equal elsewhere.
    """
    lattice = np.array(list(itertools.product(range(-steps, steps + 1), repeat=dimensions)))
    vectors = np.sin(np.pi / 2 * lattice[np.abs(lattice).sum(axis=1) == steps] / steps)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


class Polytope(NamedTuple):
    """The points z with `normals @ z <= levels`. The levels are positive, so zero is inside."""

    normals: Float[np.ndarray, "k d"]
    levels: Float[np.ndarray, " k"]
    vertices: Float[np.ndarray, "m d"]
    """The corners of the region, in no particular order."""

    def gauge(self, points: Float[np.ndarray, "n d"]) -> Float[np.ndarray, " n"]:
        """Each point's distance from zero, as a multiple of the boundary's along the same ray."""
        ratios = np.zeros(len(points))
        # One face at a time, since a long record times all the faces would not fit in memory.
        for normal, level in zip(self.normals, self.levels, strict=True):
            np.maximum(ratios, points @ normal / level, out=ratios)
        return ratios


def region_below(normals: Float[np.ndarray, "k d"], levels: Float[np.ndarray, " k"]) -> Polytope:
    """The region that is below a positive level in each direction."""
    from scipy.spatial import HalfspaceIntersection

    halfspaces, inside = np.column_stack([normals, -levels]), np.zeros(normals.shape[1])
    corners = HalfspaceIntersection(halfspaces, inside, qhull_options=_QHULL).intersections
    return Polytope(normals, levels, _distinct(corners))


def corner_factor(normals: Float[np.ndarray, "k d"]) -> float:
    """How far the corners between these directions stand out, if their faces touch a unit ball."""
    return float(
        np.linalg.norm(region_below(normals, np.ones(len(normals))).vertices, axis=1).max()
    )


def region_around(points: Float[np.ndarray, "n d"]) -> Polytope:
    """The convex hull of points that surround zero."""
    from scipy.spatial import ConvexHull

    hull = ConvexHull(_distinct(points), qhull_options=_QHULL)
    # Qhull divides each face into simplices, which share its equation.
    faces = _distinct(hull.equations)
    return Polytope(faces[:, :-1], -faces[:, -1], hull.points[hull.vertices])


def stretched_to_box(
    vertices: Float[np.ndarray, "m d"], box: Float[np.ndarray, "2 d"], whitening: Whitening
) -> Float[np.ndarray, "m+2d d"]:
    """A region's vertices, with a point on each side of a `box` that holds the region.

    The box has each column's lowest and highest value, in the data's units. Each new point is the
    vertex nearest to that side, moved straight to it in the whitened coordinates.
    """
    states, points = whitening.restore(vertices), []
    for number, axis in enumerate(whitening.axes):
        for side in box[:, number]:
            gaps = (side - states[:, number]) / whitening.deviations[number]
            nearest = np.abs(gaps).argmin()
            points.append(vertices[nearest] + gaps[nearest] * axis)
    # A move towards one side must not pass another.
    within = np.clip(whitening.restore(np.array(points)), *box)
    return np.vstack([vertices, whitening.whiten(within)])


def _distinct(rows: Float[np.ndarray, "n k"]) -> Float[np.ndarray, "m k"]:
    """The rows, without those that repeat another but for rounding."""
    _, firsts = np.unique(rows.round(_DECIMALS), axis=0, return_index=True)
    return rows[firsts]


def closed_outline(points: Float[np.ndarray, "n 2"]) -> Float[np.ndarray, "m 2"]:
    """The points' convex hull, anticlockwise from the largest first coordinate and back to it."""
    from scipy.spatial import ConvexHull

    # Qhull's tolerances suppose that the two coordinates are of like size.
    standardised = (points - points.mean(axis=0)) / points.std(axis=0)
    ring = points[ConvexHull(standardised).vertices]
    ring = np.roll(ring, -ring[:, 0].argmax(), axis=0)
    return np.vstack([ring, ring[:1]])
