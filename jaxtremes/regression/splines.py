"""Cubic regression splines, in the basis that makes the roughness penalty ∫ f''² diagonal.

In the Model step, `terms.py` builds one for each `s(x)` and for each covariate of a `te()`. They
are mgcv's "cr", "cs" and "cc" smooths (Wood 2017), rotated so that the basis functions run from the
smoothest to the roughest. The first is the constant.

Diagonal penalties stay diagonal in tensor products, and their log determinants are sums of logs at
any smoothing parameter.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtremes.numerics.arrays import namespace
from jaxtremes.numerics.cubic import Cubic, interpolate

# A shrinkage spline penalises its straight line by this share of its smoothest curve's penalty.
_SHRINKAGE = 0.1


@dataclass(frozen=True, eq=False)
class Spline:
    """A basis of cubic splines, which are defined by their values at the knots."""

    knots: Float[np.ndarray, " k"]
    cyclic: bool
    """Whether the functions are periodic. The last knot is then the first, one period later."""
    values: Float[np.ndarray, "k basis"]
    """The value of each basis function (a column) at each knot (a row)."""
    penalty: Float[np.ndarray, " basis"]
    """The roughness of each basis function, relative to the smoothest curved one."""

    @functools.cached_property
    def curves(self) -> Cubic:
        """The basis functions, of the position between the first knot and the last."""
        return _interpolate(self.knots, self.values, self.cyclic)

    def basis(self, x: Float[Any, " n"]) -> Float[Any, "n basis"]:
        """Evaluate the basis at x. Beyond the knots it repeats if cyclic, or else is linear."""
        position = _position(x, self.knots)
        if self.cyclic:
            return self.curves(position % 1)
        xp = namespace(position)
        inside = xp.clip(position, 0, 1)
        beyond = (position - inside)[:, None]
        if xp is np and not beyond.any():
            # This is so at the fitted rows, of which there may be millions.
            return self.curves(inside)
        first_slopes, last_slopes = self.curves.derivative()(np.array([0, 1], position.dtype))
        return self.curves(inside) + beyond * xp.where(
            position[:, None] < 0.5, first_slopes, last_slopes
        )


def place_knots(
    distinct: Float[np.ndarray, " m"], count: int, period: float | None = None
) -> Float[np.ndarray, " count"]:
    """Return `count` knots at evenly spaced quantiles of the sorted `distinct` values.

    With a `period`, the last knot is one period after the first.
    """
    if period is not None:
        distinct = np.append(distinct, distinct[0] + period)
    return np.quantile(distinct, np.linspace(0, 1, count))


def build_spline(knots: Float[np.ndarray, " k"], basis: str) -> Spline:
    """Build a natural ("cr"), shrinkage ("cs") or cyclic ("cc") spline basis on the knots."""
    cyclic = basis == "cc"
    position = _position(knots, knots)
    # A cyclic spline has one free value fewer, and `to_knots` copies its first to the last knot.
    size = len(knots) - 1 if cyclic else len(knots)
    to_knots = np.eye(size)[np.arange(len(knots)) % size]
    # Split the values into the penalty's null space (the constant and, unless the spline is cyclic,
    # the straight line) and its orthogonal complement.
    unpenalised = np.ones((size, 1)) if cyclic else np.column_stack([np.ones(size), position])
    rotation = np.linalg.qr(unpenalised, mode="complete").Q
    null_space, curved = np.hsplit(rotation, [unpenalised.shape[1]])

    # f'' is linear between knots, so its values there give the integral exactly.
    # For those values c it is cᵀ M c. `mass` is the lower half of M, as `cholesky` needs no more.
    gaps = np.diff(position)
    mass = np.diag(np.append(gaps, 0) + np.append(0, gaps)) / 3 + np.diag(gaps, -1) / 6
    curvature = _interpolate(knots, to_knots @ curved, cyclic).derivative().derivative()(position)
    # The singular vectors of the penalty's square root make the penalty diagonal.
    _, singular_values, directions = np.linalg.svd(
        np.linalg.cholesky(mass).T @ curvature, full_matrices=False
    )

    # The singular values fall, so reversing them puts the smoothest function first.
    values = np.column_stack([null_space, curved @ directions[::-1].T])
    # A singular vector's sign is arbitrary. Fixing it, against a vector with no symmetry, keeps the
    # coefficients, and so seeded draws, the same in any units.
    values *= np.where(np.exp(np.linspace(0, 1, size) ** 3) @ values < 0, -1, 1)
    penalty = np.append(
        np.zeros(unpenalised.shape[1]), (singular_values[::-1] / singular_values[-1]) ** 2
    )
    if basis == "cs":
        # The second basis function is the straight line.
        penalty[1] = _SHRINKAGE
    return Spline(knots, cyclic, to_knots @ values, penalty)


def _position(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Rescale x so that the first knot is at zero and the last at one."""
    return (x - knots[0]) / (knots[-1] - knots[0])


def _interpolate(knots: np.ndarray, values: np.ndarray, cyclic: bool) -> Cubic:
    return interpolate(_position(knots, knots), values, "periodic" if cyclic else "natural")
