"""A high quantile of the radius at each angle, by quantile regression.

The log radius is linear in a few features of the angle. Those that ignore the columns' order are as
many in fifty dimensions as in three; those of single columns and pairs join as the data allow.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtremes.errors import FitError
from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.numerics.newton import Expansion, minimise
from jaxtremes.numerics.runtime import TopLevel

_EXCEEDANCES_A_FEATURE = 20
_MOST_FEATURES = 80
_FLAT = 1e-6
# The check loss is rounded over this share of the log radii's spread.
_KINK = 0.02

Angles = Float[np.ndarray, "n D"]


class RadialThreshold(NamedTuple):
    order: int
    """0 for symmetric features alone, 1 with each column's, 2 with each pair's too."""
    coef: Float[np.ndarray, " p"]

    def __call__(self, angles: Angles) -> Float[np.ndarray, " n"]:
        return np.exp(_features(angles, self.order) @ self.coef)


def fit_radial_threshold(
    radii: np.ndarray, angles: Angles, quantile: float, exchangeable: bool
) -> RadialThreshold:
    count, size = angles.shape
    room = min((1 - quantile) * count / _EXCEEDANCES_A_FEATURE, _MOST_FEATURES)
    order = 0 if exchangeable else int(size + 5 <= room) + int(size * (size + 1) / 2 + 5 <= room)
    features, log_radii = _features(angles, order), np.log(radii)

    # Orthonormal features; those that repeat others are zero.
    left, values, right = np.linalg.svd(features, full_matrices=False)
    kept = values > _FLAT * values[0]
    design = left * kept * np.sqrt(count)
    start = design.T @ log_radii / count
    spread = np.std(log_radii - design @ start)
    start += design.mean(axis=0) * np.quantile(log_radii - design @ start, quantile)
    padded = [pad_to(a, bucket(count), fill=0) for a in (design, log_radii, np.ones(count) / count)]
    point, converged = _regress(*padded, start, quantile, max(_KINK, 2 / count) * spread + 1e-9)
    if not converged:
        raise FitError("The radial threshold did not converge. Use a lower `quantile`.")
    return RadialThreshold(order, right[kept].T @ (point[kept] / values[kept]) * np.sqrt(count))


def _features(angles: Angles, order: int) -> Float[np.ndarray, "n p"]:
    roots, size = np.sqrt(angles), angles.shape[1]
    spreads = [1 - size * angles.min(axis=1), size - roots.sum(axis=1) ** 2]
    spreads += [size * angles.max(axis=1) - 1]
    columns = [np.ones(len(angles)), *(np.log(np.maximum(each, 0) + 1) for each in spreads)]
    columns += [np.log(np.sum(angles**2, axis=1)), np.log(np.maximum(spreads[1], 0) + 0.1)]
    if order >= 1:
        columns += list(angles.T[1:])
    if order >= 2:
        columns += [roots[:, i] * roots[:, j] for i in range(size) for j in range(i)]
    return np.array(columns).T


@TopLevel
def _regress(
    design: Array, response: Array, shares: Array, start: Array, quantile: Array, kink: Array
) -> tuple[Array, Array]:
    def expand(point: Array) -> Expansion:
        gaps = (response - design @ point) / kink
        above = jax.nn.sigmoid(gaps)
        value = kink * shares @ ((quantile - 1) * gaps + jax.nn.softplus(gaps))
        gradient = (shares * (1 - quantile - above)) @ design
        hessian = (design.T * (shares * above * (1 - above) / kink)) @ design
        identity = jnp.eye(len(point), dtype=point.dtype)
        return Expansion(value, gradient, hessian + 1e-6 * identity, jnp.diag(identity))

    return minimise(expand, start, longest=1.0, max_steps=300, enough=1e-8)[:2]
