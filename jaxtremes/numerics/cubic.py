"""Cubic spline interpolation on the host.

SciPy's is the same function. Its import would be half of a small fit's first call, and its checks
most of the time of a spline on a few knots.
"""

from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float


class Cubic(NamedTuple):
    """Beyond the knots, the end pieces go on."""

    knots: Float[np.ndarray, " k"]
    powers: Float[np.ndarray, "degrees k-1 *curves"]
    """Each piece's coefficients in the distance from its left knot, from the highest power down."""

    def __call__(self, x: np.ndarray) -> np.ndarray:
        piece = np.searchsorted(self.knots[1:-1], x, "right")
        distance = (x - self.knots[piece]).reshape(piece.shape + (1,) * (self.powers.ndim - 2))
        values = self.powers[0].take(piece, axis=0)
        for coefficients in self.powers[1:]:
            values *= distance
            values += coefficients.take(piece, axis=0)
        return values

    def derivative(self) -> "Cubic":
        factors = np.arange(len(self.powers) - 1, 0, -1)
        return Cubic(self.knots, (self.powers[:-1].T * factors).T)


def interpolate(
    knots: Float[np.ndarray, " k"],
    values: Float[np.ndarray, "k *curves"],
    ends: Literal["not-a-knot", "natural", "periodic"] = "not-a-knot",
) -> Cubic:
    """Through a few hundred rising knots at most; "not-a-knot" needs four.

    >>> float(interpolate(np.arange(4.0), np.arange(4.0) ** 3)(np.array(1.5)).round(9))
    3.375
    """
    size, gaps, columns = len(knots), np.diff(knots), values.reshape(len(knots), -1)
    slopes = np.diff(columns, axis=0) / gaps[:, None]
    # The unknowns are the second derivatives at the knots, and the inner rows join the slopes.
    system, jumps, inner = np.zeros((size, size)), np.zeros(columns.shape), np.arange(1, size - 1)
    system[inner, inner - 1], system[inner, inner + 1] = gaps[:-1], gaps[1:]
    system[inner, inner], jumps[inner] = 2 * (gaps[:-1] + gaps[1:]), 6 * np.diff(slopes, axis=0)
    if ends == "natural":
        system[0, 0] = system[-1, -1] = 1
    elif ends == "periodic":
        np.add.at(system[0], [-2, 0, 1], [gaps[-1], 2 * (gaps[-1] + gaps[0]), gaps[0]])
        system[-1, [0, -1]], jumps[0] = (1, -1), 6 * (slopes[0] - slopes[-1])
    else:
        system[0, :3] = gaps[1], -gaps[0] - gaps[1], gaps[0]
        system[-1, -3:] = gaps[-1], -gaps[-2] - gaps[-1], gaps[-2]
    bends, width = np.linalg.solve(system, jumps), gaps[:, None]
    left, right = bends[:-1], bends[1:]
    powers = (right - left) / (6 * width), left / 2, slopes - width * (2 * left + right) / 6
    return Cubic(knots, np.reshape([*powers, columns[:-1]], (4, size - 1, *values.shape[1:])))
