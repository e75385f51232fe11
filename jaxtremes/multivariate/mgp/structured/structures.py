"""Structures: maps from a point of a search to a Hüsler–Reiss or extremal t model with a matrix.

`PowerVariogram` is the Brown–Resnick model of sites that are a distance h apart:

    γ = nugget + (h / range) ** smoothness

`GraphModel` has a weight for each edge, and γ is the resistance between two sites if those weights
are conductances. Sites with no edge between them are then conditionally independent in their
extremes (Engelke and Hitz 2020). `FunctionModel` is a user's own map.

For the extremal t, the last coordinate of a point is log df. The others are those of the
Hüsler–Reiss model that it tends to as df grows, so that the ridge towards that limit is straight.
"""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxtremes.multivariate.geometry import ellipse_of, stretched_distances
from jaxtremes.multivariate.mgp.elliptical import Elliptical
from jaxtremes.multivariate.mgp.extremal_t import ExtremalT
from jaxtremes.multivariate.mgp.husler_reiss import HuslerReiss, variogram_of
from jaxtremes.multivariate.mgp.parametrisations import LOG_DF_RANGE
from jaxtremes.numerics.linalg import inverse_and_log_det
from jaxtremes.numerics.pytrees import pytree, static

# At a smoothness of 2 the matrix is singular, and near zero the range is not determined.
SMOOTHNESS_RANGE = (0.02, 1.99)
# The range of log γ at the network's typical distance, from sites that are copies of each other to
# ones that are independent.
_LOG_GAMMA_RANGE = (-14.0, 10.0)
# This bound on the anisotropy's coordinates allows a storm about 20 times as long as it is wide.
_MOST_STRETCH = 10.0


@pytree
class PowerVariogram:
    """Dependence that falls with distance. The extremal t has the correlation exp(-γ / (2 df)).

    A point has log γ at the distance `unit`, and the smoothness. Then come any anisotropy, as in
    `geometry.py`, any nugget, and any log df.
    """

    points: Float[Any, "D axes"]
    """The sites' places, in multiples of `unit`."""
    unit: Any
    is_student: bool = static()
    has_anisotropy: bool = static()
    has_nugget: bool = static()

    # No coordinate moves further in one Newton step: a factor of e in γ.
    longest_step: ClassVar[float | None] = 1.0

    @property
    def title(self) -> str:
        return "Extremal t model in distance" if self.is_student else "Brown–Resnick model"

    def model(self, point: Array) -> Elliptical:
        stretch = point[2:4] if self.has_anisotropy else jnp.zeros(2, point.dtype)
        distances = stretched_distances(self.points, stretch)
        gamma = self._nugget(point) + jnp.exp(point[0] + point[1] * jnp.log(distances))
        gamma = jnp.where(jnp.eye(len(gamma), dtype=bool), 0, gamma)
        if not self.is_student:
            return HuslerReiss.unflatten(one_factor=False, leaves=[gamma])
        df = jnp.exp(point[-1])
        return ExtremalT.unflatten(one_factor=False, leaves=[jnp.exp(-gamma / (2 * df)), df])

    def parameters(self, point: Array) -> Array:
        """The parameters that a user sees, in the order of `names`.

        The extremal t's correlation is (1 - nugget) exp(-(h / range) ** smoothness).
        """
        log_gamma, smoothness, nugget = point[0], point[1], self._nugget(point)
        if self.is_student:
            df = jnp.exp(point[-1])
            log_gamma, nugget = log_gamma - jnp.log(2 * df), -jnp.expm1(-nugget / (2 * df))
        values = [self.unit * jnp.exp(-log_gamma / smoothness), smoothness]
        if self.has_anisotropy:
            values += ellipse_of(point[2:4])
        if self.has_nugget:
            values.append(nugget)
        if self.is_student:
            values.append(df)
        return jnp.stack(values)

    def names(self, sites: Sequence[str]) -> list[str]:
        return list(self._ranges())

    def bounds(self) -> Float[np.ndarray, "2 p"]:
        return np.transpose(list(self._ranges().values()))

    def _ranges(self) -> dict[str, tuple[float, float]]:
        """The range of each coordinate of a point, under the name of the parameter in its place."""
        ranges = {"range": _LOG_GAMMA_RANGE, "smoothness": SMOOTHNESS_RANGE}
        if self.has_anisotropy:
            ranges |= dict.fromkeys(["axis_ratio", "angle"], (-_MOST_STRETCH, _MOST_STRETCH))
        if self.has_nugget:
            ranges["nugget"] = (0, np.inf)
        if self.is_student:
            ranges["df"] = LOG_DF_RANGE
        return ranges

    def _nugget(self, point: Array) -> Array:
        if not self.has_nugget:
            return jnp.zeros((), point.dtype)
        return point[4 if self.has_anisotropy else 2]


@pytree
class GraphModel:
    """Dependence along the edges of a connected graph. A point has each edge's weight.

    With L the Laplacian of the weights, the log generator of the Hüsler–Reiss model has the
    precision matrix L. The normal vector of the extremal t has the precision L + I / (df D), and is
    then scaled to unit variances. That parametrisation is ours. Weights may be negative.
    """

    edges: Int[Any, "edges 2"]
    scales: Float[Any, " edges"]
    """The unit of each weight, which makes the coordinates of a point about one."""
    size: int = static()
    """The number of sites, D."""
    is_student: bool = static()

    longest_step: ClassVar[float | None] = 1.0

    @property
    def title(self) -> str:
        family = "Extremal t" if self.is_student else "Hüsler–Reiss"
        return f"{family} model on a graph of {len(self.edges):,} edges"

    def model(self, point: Array) -> Elliptical:
        first, second = self.edges.T
        weights = self.scales * point[: len(self.edges)]
        adjacency = jnp.zeros((self.size, self.size), point.dtype).at[first, second].set(weights)
        adjacency += adjacency.T
        laplacian = jnp.diag(adjacency.sum(axis=1)) - adjacency
        if not self.is_student:
            # A Laplacian is singular, so the generator is taken relative to the first site.
            cov, _ = inverse_and_log_det(laplacian[1:, 1:])
            gamma = variogram_of(jnp.pad(cov, (1, 0)))
            return HuslerReiss.unflatten(one_factor=False, leaves=[gamma])
        df = jnp.exp(point[-1])
        ridge = jnp.eye(self.size, dtype=point.dtype) / (df * self.size)
        cov, _ = inverse_and_log_det(laplacian + ridge)
        deviations = jnp.sqrt(jnp.diag(cov))
        correlation = cov / jnp.outer(deviations, deviations)
        return ExtremalT.unflatten(one_factor=False, leaves=[correlation, df])

    def parameters(self, point: Array) -> Array:
        """The matrix's entry for each edge, and any df. These determine the other entries."""
        matrix, *df = jax.tree.leaves(self.model(point))
        first, second = self.edges.T
        return jnp.hstack([matrix[first, second], *df])

    def names(self, sites: Sequence[str]) -> list[str]:
        entry = "correlation" if self.is_student else "gamma"
        names = [f"{entry}[{sites[i]}, {sites[j]}]" for i, j in self.edges]
        return [*names, "df"] if self.is_student else names

    def bounds(self) -> Float[np.ndarray, "2 p"]:
        ranges = [(-np.inf, np.inf)] * len(self.edges)
        return np.transpose([*ranges, LOG_DF_RANGE] if self.is_student else ranges)


@pytree
class FunctionModel:
    """A user's function. A point has the leaves of its argument, one after another."""

    function: Callable[[Array], Elliptical] = static()
    """The map from a point to the model."""
    labels: tuple[str, ...] = static()
    size: int = static()
    """The number of sites."""

    title: ClassVar[str] = "Generalized Pareto model with a function for its matrix"
    # The units of a user's parameters are unknown.
    longest_step: ClassVar[float | None] = None

    def model(self, point: Array) -> Elliptical:
        """The model with a full matrix, which is NaN if it is not valid."""
        given = self.function(point)
        matrix, *df = (leaf.astype(point.dtype) for leaf in jax.tree.leaves(given))
        # Setting the diagonal drops its derivatives, which are NaN for a power of a zero distance.
        diagonal = 0 if isinstance(given, HuslerReiss) else 1
        matrix = jnp.where(jnp.eye(self.size, dtype=bool), diagonal, matrix)
        model = given.unflatten(one_factor=False, leaves=[matrix, *df])
        # A pairwise likelihood would not notice that the matrix as a whole is invalid.
        is_valid = lax.stop_gradient(model).is_valid()
        return jax.tree.map(lambda leaf: jnp.where(is_valid, leaf, jnp.nan), model)

    def parameters(self, point: Array) -> Array:
        return point

    def names(self, sites: Sequence[str]) -> list[str]:
        return list(self.labels)

    def bounds(self) -> Float[np.ndarray, "2 p"]:
        return np.transpose([(-np.inf, np.inf)] * len(self.labels))


Structure = PowerVariogram | GraphModel | FunctionModel
