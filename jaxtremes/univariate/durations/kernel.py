"""The GEV whose location and scale shrink with the duration (Koutsoyiannis and others, 1998).

At d hours both are multiplied by ((d + offset) / (1 + offset))^-exponent, so the curves of two
durations never cross. The likelihood takes the durations of a year as independent.

Minima are scaled in the same way, but the GEV is that of minus their logarithms. On low flows
themselves its shape is often near -1, where the endpoint sticks to the lowest value.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxtremes.numerics.arrays import namespace
from jaxtremes.numerics.batching import chunked_vmap
from jaxtremes.numerics.derivatives import quadratic_sum
from jaxtremes.numerics.newton import autodiff
from jaxtremes.numerics.optimum import Optimum, maximise
from jaxtremes.numerics.runtime import TopLevel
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

    def log_factor(self, hours: Any) -> Any:
        ratio = (hours + self.offset) / (1 + self.offset)
        return -self.exponent * namespace(ratio).log(ratio)


class Search(NamedTuple):
    """Maxima in a `unit` that makes them near one, or minus the base-10 logs of such minima.

    A point is the location and the log scale at the middle duration, the shape, the exponent, and
    log(1 + offset / the shortest duration). Low flows fix little but the exponent over the middle
    duration plus the offset, so theirs is replaced by the slope of the curve on logarithmic axes.
    """

    values: Float[Any, "durations years"]
    weights: Float[Any, "durations years"]
    hours: Float[Any, " durations"]
    unit: Any
    logged: Any
    bounds: Float[Any, "2 5"]

    @property
    def middle(self) -> Any:
        xp = namespace(self.hours)
        return xp.exp(xp.log(self.hours).mean())

    def curve(self, steepness: Any, reach: Any) -> tuple[Any, Any]:
        """The exponent and the offset, from a point's last two entries."""
        offset = self.hours.min() * namespace(reach, self.hours).expm1(reach)
        return steepness * (1 + self.logged * offset / self.middle), offset

    def params(self, point: Float[Any, "... 5"]) -> DurationParams:
        xp = namespace(point, self.hours)
        location, log_scale, shape, *rest = xp.moveaxis(point, -1, 0)
        exponent, offset = self.curve(*rest)
        unit = self.unit * ((self.middle + offset) / (1 + offset)) ** exponent
        location, log_scale = scaled(location, log_scale, xp.log(unit), self.logged)
        return DurationParams(location, xp.exp(log_scale), shape, exponent, offset)


def scaled(location: Any, log_scale: Any, log_factor: Any, logged: Any) -> tuple[Any, Any]:
    """The parameters once the values are multiplied by a factor."""
    xp = namespace(location, log_factor, logged)
    return (
        xp.where(logged, location - log_factor / math.log(10), location * xp.exp(log_factor)),
        xp.where(logged, log_scale, log_scale + log_factor),
    )


def mean_loglik(point: Float[Array, " 5"], search: Search) -> Array:
    """Of the standardised values. It is exact to second order in the point."""
    location, log_scale, shape, *rest = point
    exponent, offset = search.curve(*rest)
    logs = -exponent * jnp.log((search.hours + offset) / (search.middle + offset))

    def of_duration(values: Array, weights: Array, log_factor: Array) -> Array:
        def log_density(*predictors: Array) -> Array:
            # A value without weight may lie outside the support.
            return jnp.where(weights > 0, GEV.log_density(values, predictors), 0)

        own = jnp.array([*scaled(location, log_scale, log_factor, search.logged), shape])
        return quadratic_sum(log_density, weights, own)

    return jax.vmap(of_duration)(search.values, search.weights, logs).sum() / search.weights.sum()


@TopLevel
def fit_each(search: Search, counts: Float[Array, "fits years"], start: Array) -> Optimum:
    """A fit for each row of `counts`, which say how often each year is taken."""

    def fit(counts: Array) -> Optimum:
        own = search._replace(weights=search.weights * counts)
        objective = autodiff(lambda x: (_RIDGE * x[4] ** 2 - mean_loglik(x, own), False))
        given = objective, start, search.bounds, own.weights.sum()
        return maximise(*given, longest=1.0, max_steps=_MOST_STEPS)

    # On a CPU this takes them singly: in a chunk, each would wait for the slowest.
    return chunked_vmap(fit, counts, values_each=128 * search.values.size)
