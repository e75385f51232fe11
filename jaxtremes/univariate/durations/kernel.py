"""The GEV whose location and scale shrink with the duration (Koutsoyiannis and others, 1998).

At d hours both are multiplied by ((d + offset) / (1 + offset))^-exponent, so the curves of two
durations never cross. The likelihood takes the durations of a year as independent.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxtremes.numerics.arrays import namespace
from jaxtremes.numerics.batching import map_chunks
from jaxtremes.numerics.derivatives import quadratic_sum
from jaxtremes.numerics.newton import autodiff
from jaxtremes.numerics.optimum import Optimum, maximise
from jaxtremes.numerics.runtime import top_level
from jaxtremes.regression.family import GEV

# Where the exponent is zero the offset means nothing, and this keeps it in place.
_RIDGE = 1e-9
_MOST_STEPS = 400


class DurationParams(NamedTuple):
    """The GEV at one hour, and how it changes with the duration. The offset is in hours."""

    loc: Any
    scale: Any
    shape: Any
    exponent: Any
    offset: Any

    def factor(self, hours: Any) -> Any:
        return ((hours + self.offset) / (1 + self.offset)) ** -self.exponent


class Search(NamedTuple):
    """Maxima in a `unit` that makes them near one at the middle duration.

    A point is the location and the log scale there, the shape, the exponent, and
    log(1 + offset / the shortest duration).
    """

    values: Float[Any, "durations years"]
    weights: Float[Any, "durations years"]
    hours: Float[Any, " durations"]
    unit: Any
    bounds: Float[Any, "2 5"]

    @property
    def middle(self) -> Any:
        xp = namespace(self.hours)
        return xp.exp(xp.log(self.hours).mean())

    def params(self, point: Float[Any, "... 5"]) -> DurationParams:
        xp = namespace(point, self.hours)
        location, log_scale, shape, exponent, reach = xp.moveaxis(point, -1, 0)
        offset = self.hours.min() * xp.expm1(reach)
        unit = self.unit * ((self.middle + offset) / (1 + offset)) ** exponent
        return DurationParams(location * unit, xp.exp(log_scale) * unit, shape, exponent, offset)


def mean_loglik(point: Float[Array, " 5"], search: Search) -> Array:
    """Of the standardised values. It is exact to second order in the point."""
    location, log_scale, shape, exponent, reach = point
    offset = search.hours.min() * jnp.expm1(reach)
    logs = -exponent * jnp.log((search.hours + offset) / (search.middle + offset))

    def of_duration(values: Array, weights: Array, log_factor: Array) -> Array:
        def log_density(*predictors: Array) -> Array:
            # A value without weight may lie outside the support.
            return jnp.where(weights > 0, GEV.log_density(values, predictors), 0)

        own = jnp.array([location * jnp.exp(log_factor), log_scale + log_factor, shape])
        return quadratic_sum(log_density, weights, own)

    return jax.vmap(of_duration)(search.values, search.weights, logs).sum() / search.weights.sum()


@top_level
def fit_each(search: Search, counts: Float[Array, "fits years"], start: Array) -> Optimum:
    """A fit for each row of `counts`, which say how often each year is taken."""

    def fit(counts: Array) -> Optimum:
        own = search._replace(weights=search.weights * counts)
        objective = autodiff(lambda x: (_RIDGE * x[4] ** 2 - mean_loglik(x, own), False))
        given = objective, start, search.bounds, own.weights.sum()
        return maximise(*given, longest=1.0, max_steps=_MOST_STEPS, enough=1e-6)

    return map_chunks(fit, counts, values_each=4 * search.values.size)
