"""The two parametric models of a field of extremes, as functions of the distance h.

Given the value x at one place, both say that the value at a distance h from it is

    X = a x + {1 + (a x)^β} {m + s Z √(1 + k Z²)}

where a, m, s and k depend on h, and Z is a Gaussian field with standard normal margins.

In the *conditional process* of Wadsworth and Tawn (2022), the slope a falls with distance. Rarer
extremes are then more local, as those of real rain and rivers are. Where they give the residual a
delta-Laplace law, we bend a normal one by k, which is our own choice. It too runs from normal tails
nearby to exponential ones far away, and it can be inverted by arithmetic alone.

The *Brown-Resnick process* has a = 1, no growth of the residual, and k = 0. The shape of its
extremes does not change with their size, so it is asymptotically dependent at any distance.

Each class is built from a point of unbounded coordinates, in which a fit searches. Distances are in
units of the network's size.
"""

from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax.nn import sigmoid
from jaxtyping import Array, Float

from jaxtremes.multivariate.geometry import ellipse_of
from jaxtremes.numerics.pytrees import pytree

# Two distinct places always differ by a little, which keeps every covariance matrix positive
# definite in floating point. It is a share of the field's variance.
_LEAST_NUGGET = 1e-4


class LagLaw(NamedTuple):
    """The law of the value at some distances from a place whose value is x."""

    slope: Any
    """a in the module's equation."""
    growth: Any
    """a^β, or zero if the residual does not grow with x."""
    mean: Any
    spread: Any
    bend: Any
    """k, which is zero for a normal residual."""

    def values(self, x: Any, x_power: Any, normals: Any) -> Any:
        """The values X for standard normal values of Z. `x_power` is x^β."""
        residuals = self.mean + self.spread * normals * (1 + self.bend * normals**2) ** 0.5
        return self.slope * x + (1 + self.growth * x_power) * residuals

    def normals(self, x: Any, x_power: Any, values: Any) -> tuple[Any, Any]:
        """The inverse of `values`, and its derivative in the values."""
        scale = 1 + self.growth * x_power
        bent = ((values - self.slope * x) / scale - self.mean) / self.spread
        root = (1 + 4 * self.bend * bent**2) ** 0.5
        shrinkage = (2 / (1 + root)) ** 0.5
        return bent * shrinkage, 1 / (shrinkage * root * self.spread * scale)


@pytree
class ConditionalProcess:
    """The spatial conditional model. Z is a stationary field, conditioned on zero at the place."""

    name: ClassVar[str] = "conditional"
    start: ClassVar[np.ndarray] = np.array([-0.5, 0, 2, 0, 0, 0, 3, 0.5, 0, -1, 0, 0, 3, -2, 0, 0])

    slope_range: Any
    slope_smoothness: Any
    slope_near: Any
    """The slope a is slope_near exp{-(h / slope_range)^slope_smoothness}."""
    beta: Any
    spread_range: Any
    spread_smoothness: Any
    spread_continuity: Any
    """m and s grow as the root of 1 - continuity exp{-(h / spread_range)^spread_smoothness}."""
    far_mean: Any
    far_spread: Any
    far_bend: Any
    """These three are m, s and k at a great distance. k is in proportion to 1 - a."""
    field_range: Any
    field_smoothness: Any
    field_continuity: Any
    field_floor: Any
    """The correlation of the stationary field falls from field_continuity to field_floor."""
    anisotropy: Float[Any, "2"]

    @classmethod
    def at_point(cls, point: Float[Array, "16"]) -> Self:
        """The process at a point of the search, whose coordinates are logs and logits."""
        logged, shares = jnp.exp(point), sigmoid(point)
        return cls(
            slope_range=logged[0],
            slope_smoothness=2 * shares[1],
            slope_near=shares[2],
            beta=shares[3],
            spread_range=logged[4],
            spread_smoothness=2 * shares[5],
            spread_continuity=shares[6] * (1 - _LEAST_NUGGET),
            far_mean=point[7],
            far_spread=logged[8],
            far_bend=logged[9],
            field_range=logged[10],
            field_smoothness=2 * shares[11],
            field_continuity=shares[12] * (1 - _LEAST_NUGGET),
            field_floor=shares[13],
            anisotropy=point[14:],
        )

    def lag_law(self, h: Any) -> LagLaw:
        log_slope = jnp.log(self.slope_near) - (h / self.slope_range) ** self.slope_smoothness
        fading = jnp.exp(-((h / self.spread_range) ** self.spread_smoothness))
        size = jnp.sqrt(1 - self.spread_continuity * fading)
        return LagLaw(
            slope=jnp.exp(log_slope),
            growth=jnp.exp(self.beta * log_slope),
            mean=self.far_mean * size,
            spread=self.far_spread * size,
            bend=-self.far_bend * jnp.expm1(log_slope),
        )

    def pin(self, h: Any) -> Any:
        """The correlation ρ of a field W at two distinct places. Z is W - ρ W₀, rescaled."""
        fading = jnp.exp(-((h / self.field_range) ** self.field_smoothness))
        return self.field_continuity * (self.field_floor + (1 - self.field_floor) * fading)

    def semivariance(self, h: Any) -> Any:
        """Half the variance of the difference of W between two distinct places."""
        return 1 - self.pin(h)

    def parameters(self, unit: Any) -> dict[str, Any]:
        """The parameters by name, with the ranges as multiples of the `unit` of distance."""
        named = {name: value for name, value in vars(self).items() if name != "anisotropy"}
        ranges = {name: unit * value for name, value in named.items() if name.endswith("_range")}
        return named | ranges | _ellipse(self.anisotropy)


@pytree
class BrownResnickProcess:
    """The Pareto process whose variogram is γ = nugget + (h / range)^smoothness.

    Its residual is W - W₀ - γ / 2, for a Gaussian field W with Var(W - W₀) = γ.
    """

    name: ClassVar[str] = "brown_resnick"
    start: ClassVar[np.ndarray] = np.array([-1.0, 0, -2, 0, 0])
    # The residual does not grow, so this power is never felt.
    beta: ClassVar[float] = 0.0

    range: Any
    smoothness: Any
    nugget: Any
    anisotropy: Float[Any, "2"]

    @classmethod
    def at_point(cls, point: Float[Array, "5"]) -> Self:
        """The process at a point of the search, whose coordinates are logs and logits."""
        nugget = jnp.exp(point[2]) + _LEAST_NUGGET
        return cls(jnp.exp(point[0]), 2 * sigmoid(point[1]), nugget, point[3:])

    def lag_law(self, h: Any) -> LagLaw:
        half, zeros = self.semivariance(h), jnp.zeros_like(h)
        return LagLaw(zeros + 1, growth=zeros, mean=-half, spread=jnp.sqrt(2 * half), bend=zeros)

    def pin(self, h: Any) -> Any:
        """The multiple of W₀ that is taken from W, which is all of it."""
        return jnp.ones_like(h)

    def semivariance(self, h: Any) -> Any:
        """Half the variance of the difference of W between two distinct places."""
        return (self.nugget + (h / self.range) ** self.smoothness) / 2

    def parameters(self, unit: Any) -> dict[str, Any]:
        """The parameters by name, with the range as a multiple of the `unit` of distance."""
        named = {"range": unit * self.range, "smoothness": self.smoothness, "nugget": self.nugget}
        return named | _ellipse(self.anisotropy)


Process = ConditionalProcess | BrownResnickProcess
PROCESSES: dict[str, type[Process]] = {
    kind.name: kind for kind in (ConditionalProcess, BrownResnickProcess)
}


def pinned_covariance(process: Process, first: Any, second: Any, semivariance: Any) -> Any:
    """The covariance of W - ρ W₀ at two places, at the distances `first` and `second` from W₀.

    `semivariance` is that between the two places, and is zero for a place with itself.
    """
    to_first, to_second = process.semivariance(first), process.semivariance(second)
    of_increments = to_first + to_second - semivariance
    # W - ρ W₀ is the increment W - W₀, plus (1 - ρ) W₀. In a stationary field of unit variance that
    # takes off this product, and in a Brown-Resnick process both its factors are zero.
    return of_increments - (1 - process.pin(first)) * (1 - process.pin(second))


def _ellipse(anisotropy: Any) -> dict[str, Any]:
    ratio, angle = ellipse_of(anisotropy)
    return {"axis_ratio": ratio, "angle": angle}
