"""Cubic regression splines, in the basis that makes the roughness penalty ∫ f''² diagonal.

The first basis function is the constant. Diagonal penalties stay diagonal in tensor products,
and their determinants are sums of logs at any smoothing parameter.
"""

import functools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxtremes.numerics.cubic import Cubic, interpolate

# A shrinkage spline penalises its straight line by this share of its smoothest curve's penalty.
_SHRINKAGE = 0.1


@dataclass(frozen=True, eq=False)
class Spline:
    """Basis functions, by their `values` at the knots. If cyclic, the last knot is the first."""

    knots: Float[np.ndarray, " k"]
    cyclic: bool
    values: Float[np.ndarray, "k basis"]
    penalty: Float[np.ndarray, " basis"]

    def basis(self, x: Float[np.ndarray, " n"]) -> Float[np.ndarray, "n basis"]:
        """Beyond the knots it repeats if cyclic, and is a straight line otherwise."""
        position = _position(x, self.knots)
        if self.cyclic:
            return self._curves(position % 1)
        inside = np.clip(position, 0, 1)
        basis, beyond = self._curves(inside), position != inside
        if beyond.any():
            slopes = self._curves.derivative()(inside[beyond])
            basis[beyond] += slopes * (position - inside)[beyond, None]
        return basis

    @functools.cached_property
    def _curves(self) -> Cubic:
        return _interpolate(self.knots, self.values, self.cyclic)


def place_knots(
    distinct: Float[np.ndarray, " m"], count: int, period: float | None = None
) -> Float[np.ndarray, " count"]:
    """Knots at even quantiles of the sorted distinct values, closed over `period` if given."""
    if period is not None:
        distinct = np.append(distinct, distinct[0] + period)
    return np.quantile(distinct, np.linspace(0, 1, count))


def build_spline(knots: Float[np.ndarray, " k"], basis: str) -> Spline:
    """A natural ("cr"), shrinkage ("cs") or cyclic ("cc") cubic spline on the knots."""
    cyclic, position = basis == "cc", _position(knots, knots)
    size = len(knots) - cyclic
    to_knots = np.eye(size)[np.arange(len(knots)) % size]
    flat = np.ones((size, 1)) if cyclic else np.column_stack([np.ones(size), position])
    rotation = np.linalg.qr(flat, mode="complete").Q
    null, rough = np.hsplit(rotation, [flat.shape[1]])

    # f'' is linear between knots, so its values there give the integral exactly.
    gaps = np.diff(position)
    mass = np.diag(np.append(gaps, 0) + np.append(0, gaps)) / 3 + np.diag(gaps, -1) / 6
    curvature = _interpolate(knots, to_knots @ rough, cyclic).derivative().derivative()(position)
    _, roots, directions = np.linalg.svd(np.linalg.cholesky(mass).T @ curvature, False)

    values = np.column_stack([null, rough @ directions[::-1].T])
    # Fixing the signs keeps coefficients, and so seeded draws, the same in any units.
    values *= np.where(np.exp(np.linspace(0, 1, size) ** 3) @ values < 0, -1, 1)
    penalty = np.append(np.zeros(flat.shape[1]), (roots[::-1] / roots[-1]) ** 2)
    if basis == "cs":
        penalty[1] = _SHRINKAGE
    return Spline(knots, cyclic, to_knots @ values, penalty)


def _position(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    return (x - knots[0]) / (knots[-1] - knots[0])


def _interpolate(knots: np.ndarray, values: np.ndarray, cyclic: bool) -> Cubic:
    return interpolate(_position(knots, knots), values, "periodic" if cyclic else "natural")
