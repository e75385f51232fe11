"""The pooled laws of many sites, as a pytree."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxtremes.distributions import gev
from jaxtremes.distributions.point_mass import PointMass
from jaxtremes.numerics.arrays import as_floats
from jaxtremes.numerics.pytrees import pytree
from jaxtremes.univariate.return_levels.periods import Periods
from jaxtremes.univariate.samples.gev_fit import GEVParams

# A site whose years are nearly all zero may have a location below that.
_LEAST_SIZE = 0.1


@pytree
class SitesModel:
    """The `.model` of `fit_sites`'s result. For minima, its GEVs are of the negated response."""

    params: GEVParams
    """Those of each site's annual maximum."""
    periods: Periods
    """Its `rate` is each site's chance of passing its threshold in a year."""
    zero_share: Any = None
    """Each site's chance of a year of zero, if any has such years. Its GEV is of the others."""

    def return_level(self, period: ArrayLike, definition: str | None = None) -> Array:
        """The level of each `period`, in years, with the sites on a first axis."""
        (period,), periods = as_floats(period), self.periods
        tails = jnp.exp(periods.of_period(period, definition or periods.default))
        *params, rate, share = self._across(period)
        levels = gev.isf(tails, *params)
        if self.zero_share is not None:
            mass = PointMass(share, on_top=periods.sign < 0)
            levels = jnp.where(share > 0, mass.level(tails, lambda x: gev.isf(x, *params)), levels)
        return jnp.where(tails <= rate, periods.sign * levels, jnp.nan)

    def return_period(self, value: ArrayLike, definition: str | None = None) -> Array:
        """The inverse of `return_level`. It is infinite beyond an endpoint."""
        (value,), periods = as_floats(value), self.periods
        *params, rate, share = self._across(value)
        tails = gev.sf(periods.sign * value, *params)
        if self.zero_share is not None:
            mass = PointMass(share, on_top=periods.sign < 0)
            tails = jnp.where(share > 0, mass.tail(periods.sign * value, tails), tails)
        lengths = periods.lengths(tails, definition or periods.default)
        return jnp.where(tails <= rate, lengths, jnp.nan)

    def _across(self, asked: Array) -> list[Array]:
        fields = (
            *self.params,
            self.periods.rate,
            0.0 if self.zero_share is None else self.zero_share,
        )
        return [jnp.reshape(each, jnp.shape(each) + (1,) * asked.ndim) for each in fields]


class Scaling(NamedTuple):
    """Between a GEV's parameters and what is pooled: a level, a log scale and the shape.

    If `logged`, the level is the log of the location's size plus the scale, and else the location.
    """

    logged: bool
    sign: int
    origin: float
    unit: float

    def pooled(self, params: Float[np.ndarray, "n 3"]) -> Float[np.ndarray, "n 3"]:
        location, scale, shape = params.T
        if self.logged:
            level = np.log(
                np.maximum(self.sign * location + scale, _LEAST_SIZE * scale) / self.unit
            )
        else:
            level = (location - self.origin) / self.unit
        return np.column_stack([level, np.log(scale / self.unit), shape])

    def params(self, pooled: Float[np.ndarray, "... 3"]) -> Any:
        level, log_scale, shape = np.moveaxis(pooled, -1, 0)
        scale = self.unit * np.exp(log_scale)
        if self.logged:
            return GEVParams(self.sign * (self.unit * np.exp(level) - scale), scale, shape)
        return GEVParams(self.origin + self.unit * level, scale, shape)

    def slopes(self, pooled: Float[np.ndarray, "n 3"]) -> Float[np.ndarray, "n 3 3"]:
        """Of `pooled`, in the location over the scale, the log scale and the shape."""
        slopes = np.tile(np.eye(3), (len(pooled), 1, 1))
        share = np.exp(pooled[:, 1] - self.logged * pooled[:, 0])
        slopes[:, 0, :2] = np.outer(share, [self.sign, 1] if self.logged else [1, 0])
        return slopes
