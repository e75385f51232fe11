"""Distances between places, which may be longer in one direction than in another.

Storms are often elongated along a coast or a front. *Geometric anisotropy* describes that by an
ellipse of equal dependence around each place. For an offset (x, y), and with c = √(1 + a² + b²),

    h² = (c + a) x² + 2 b x y + (c - a) y²

The matrix has a determinant of one, so it changes the shape of a storm and not its area. Any pair
(a, b) is valid, and (0, 0) is a circle. A ratio of axes and an angle would have no derivative
there, so fits search in (a, b), and `ellipse_of` reports the result. Further axes are not
stretched.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtremes.numerics.arrays import namespace

# This is added to a squared distance, so that the root and its powers have finite derivatives at
# zero. Distances are in units of about the network's size, and it is far below any real one.
_TINY_SQUARE = 1e-18


def stretched_lengths(
    offsets: Float[Any, "*batch axes"], anisotropy: Float[Any, "2"]
) -> Float[Any, "*batch"]:
    """The length h of each offset, for `anisotropy` (a, b). A single axis is not stretched.

    >>> stretched_lengths(np.array([[3.0, 4.0]]), np.zeros(2)).round(6).tolist()
    [5.0]
    """
    xp = namespace(offsets, anisotropy)
    squares = (offsets**2).sum(axis=-1)
    if offsets.shape[-1] > 1:
        (a, b), x, y = anisotropy, offsets[..., 0], offsets[..., 1]
        c = xp.sqrt(1 + a**2 + b**2)
        squares = squares + (c - 1 + a) * x**2 + 2 * b * x * y + (c - 1 - a) * y**2
    return xp.sqrt(squares + _TINY_SQUARE)


def stretched_distances(
    points: Float[Any, "D axes"], anisotropy: Float[Any, "2"]
) -> Float[Any, "D D"]:
    """The matrix of `stretched_lengths` between all the points."""
    return stretched_lengths(points[:, None] - points, anisotropy)


def ellipse_of(anisotropy: Float[Any, "2"]) -> tuple[Any, Any]:
    """The ratio of the ellipse's long axis to its short one, and the direction of the long axis.

    The direction is in degrees anticlockwise from the first coordinate's axis, from -90 to 90.

    >>> [round(float(each), 2) for each in ellipse_of(np.array([0.75, 0.0]))]
    [2.0, -90.0]
    """
    xp, (a, b) = namespace(anisotropy), anisotropy
    # The matrix's eigenvalues are c ± √(a² + b²), and they are each other's reciprocals.
    ratio = xp.sqrt(1 + a**2 + b**2) + xp.hypot(a, b)
    return ratio, xp.arctan2(-b, -a) * (90 / np.pi)
