"""Cubic spline interpolation in NumPy, for the bases of smooth terms and for tabulated functions.

It gives the same spline as `scipy.interpolate.CubicSpline`. Importing SciPy's would take half
of a small fit's first call, and on a few knots its input checks take most of the time.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtremes.numerics.arrays import namespace


class Cubic(NamedTuple):
    """A piecewise polynomial, or several on the same knots. The end pieces extrapolate."""

    knots: Float[np.ndarray, " k"]
    powers: Float[np.ndarray, "degrees k-1 *curves"]
    """Each piece's coefficients in the distance from its left knot, from the highest power down."""

    def __call__(self, x: Any) -> Any:
        """The values at `x`, with the axes of `x` and then any axes of curves. JAX can trace it."""
        xp = namespace(x, self.powers)
        piece = xp.searchsorted(self.knots[1:-1], x, side="right")
        distance = x - xp.take(self.knots, piece)
        distance = distance.reshape(piece.shape + (1,) * (self.powers.ndim - 2))
        values = xp.take(self.powers[0], piece, axis=0)
        for coefficients in self.powers[1:]:
            values *= distance
            values += xp.take(coefficients, piece, axis=0)
        return values

    def derivative(self) -> "Cubic":
        factors = np.arange(len(self.powers) - 1, 0, -1, dtype=self.powers.dtype)
        return Cubic(self.knots, (self.powers[:-1].T * factors).T)


def interpolate(
    knots: Float[np.ndarray, " k"],
    values: Float[np.ndarray, "k *curves"],
    ends: Literal["not-a-knot", "natural", "periodic"] = "not-a-knot",
) -> Cubic:
    """The cubic spline through `values` at the increasing `knots`, with the end condition `ends`.

    It solves a dense system, so it suits a few hundred knots at most. "not-a-knot" needs four
    knots or more, and "periodic" needs the first and the last value to be equal.

    >>> float(interpolate(np.arange(4.0), np.arange(4.0) ** 3)(np.array(1.5)).round(9))
    3.375
    """
    size = len(knots)
    gaps = np.diff(knots)
    columns = values.reshape(size, -1)
    slopes = np.diff(columns, axis=0) / gaps[:, None]

    # The unknowns are the second derivatives at the knots. The inner equations make the first
    # derivative continuous, and the first and the last are the end conditions.
    system = np.zeros((size, size))
    right_side = np.zeros(columns.shape)
    inner = np.arange(1, size - 1)
    system[inner, inner - 1] = gaps[:-1]
    system[inner, inner] = 2 * (gaps[:-1] + gaps[1:])
    system[inner, inner + 1] = gaps[1:]
    right_side[inner] = 6 * np.diff(slopes, axis=0)
    if ends == "natural":
        # The second derivative is zero at both ends.
        system[0, 0] = system[-1, -1] = 1
    elif ends == "periodic":
        # The first and the second derivative are each the same at both ends.
        np.add.at(system[0], [-2, 0, 1], [gaps[-1], 2 * (gaps[-1] + gaps[0]), gaps[0]])
        right_side[0] = 6 * (slopes[0] - slopes[-1])
        system[-1, [0, -1]] = 1, -1
    else:
        # The third derivative is continuous at the second knot and at the last but one.
        system[0, :3] = gaps[1], -gaps[0] - gaps[1], gaps[0]
        system[-1, -3:] = gaps[-1], -gaps[-2] - gaps[-1], gaps[-2]
    second_derivatives = np.linalg.solve(system, right_side)

    left, right = second_derivatives[:-1], second_derivatives[1:]
    width = gaps[:, None]
    cubic = (right - left) / (6 * width)
    quadratic = left / 2
    linear = slopes - width * (2 * left + right) / 6
    powers = [cubic, quadratic, linear, columns[:-1]]
    return Cubic(knots, np.reshape(powers, (4, size - 1, *values.shape[1:])))
