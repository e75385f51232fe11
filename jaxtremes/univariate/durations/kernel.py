"""The likelihood of a GEV across durations, and its maximum, which `search.py` calls (Infer step).

At d hours, the location and the scale of the annual maximum intensity are both multiplied by

    ((d + offset) / (1 + offset))^-exponent,

and the shape is unchanged (Koutsoyiannis, Kozonis and Manetas 1998). So the curves of two durations
never cross. The likelihood takes the durations of a year as independent.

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
from jaxtremes.numerics.derivatives import implicit_solution, quadratic_sum
from jaxtremes.numerics.newton import autodiff, on_bounds
from jaxtremes.numerics.optimum import Optimum, maximise
from jaxtremes.numerics.runtime import HostProgram
from jaxtremes.regression.family import GEV

# Where the exponent is zero the offset has no effect, and this faint penalty keeps it at zero.
_RIDGE = 1e-9
_MOST_STEPS = 400


class DurationParams(NamedTuple):
    """The GEV at a duration of one hour, and how it changes with the duration.

    At d hours, every level is multiplied by ((d + offset) / (1 + offset))^-exponent.
    """

    loc: Any
    """The location at one hour."""
    scale: Any
    """The scale at one hour."""
    shape: Any
    """The shape, which all the durations share."""
    exponent: Any
    """How steeply the levels fall with the duration. It is negative for minima, which rise."""
    offset: Any
    """The offset in hours. The curves flatten at durations that are shorter than this."""

    # The log of the factor that takes a level from a duration of one hour to one of `hours`.
    def log_factor(self, hours: Any) -> Any:
        ratio = (hours + self.offset) / (1 + self.offset)
        return -self.exponent * namespace(ratio).log(ratio)


class DurationSearch(NamedTuple):
    """The standardised extremes, and the coordinates in which they are fitted.

    A point of the search has five entries: the location and the log scale at the `middle` duration;
    the shape; the steepness; and the log offset, which is log(1 + offset / the shortest duration).

    For maxima, the steepness is the exponent. Low flows determine little but the ratio of the
    exponent to the middle duration plus the offset. So for minima, the steepness is minus the slope
    of the curve at the middle duration, on logarithmic axes.
    """

    values: Float[Any, "durations years"]
    """The maxima divided by `unit`, or for minima -log10(minimum / `unit`)."""
    weights: Float[Any, "durations years"]
    """Zero for a gap, for an extreme of zero, and for padding."""
    hours: Float[Any, " durations"]
    unit: Any
    """The geometric mean of the positive extremes."""
    logged: Any
    """Whether the values are logs, as they are for minima."""
    bounds: Float[Any, "2 5"]
    """The lower and the upper bounds of a point. Both are zero for an entry that is not fitted."""

    @property
    def middle(self) -> Any:
        """The geometric mean of the durations, in hours."""
        xp = namespace(self.hours)
        return xp.exp(xp.log(self.hours).mean())

    def exponent_and_offset(self, steepness: Any, log_offset: Any) -> tuple[Any, Any]:
        """The exponent, and the offset in hours, from a point's last two entries."""
        offset = self.hours.min() * namespace(log_offset, self.hours).expm1(log_offset)
        # `logged` is traced, so it acts as a factor of zero or one.
        return steepness * (1 + self.logged * offset / self.middle), offset

    def params(self, point: Float[Any, "... 5"]) -> DurationParams:
        """The parameters at one hour and in the data's units, for one point or a batch of them."""
        xp = namespace(point, self.hours)
        location, log_scale, shape, steepness, log_offset = xp.moveaxis(point, -1, 0)
        exponent, offset = self.exponent_and_offset(steepness, log_offset)
        factor = self.unit * ((self.middle + offset) / (1 + offset)) ** exponent
        location, log_scale = scaled(location, log_scale, xp.log(factor), self.logged)
        return DurationParams(location, xp.exp(log_scale), shape, exponent, offset)


def scaled(location: Any, log_scale: Any, log_factor: Any, logged: Any) -> tuple[Any, Any]:
    """The GEV's location and log scale once the extremes are multiplied by exp(`log_factor`).

    If the GEV is of minus their base-10 logs, as `logged` says, that only shifts its location.
    """
    xp = namespace(location, log_factor, logged)
    return (
        xp.where(logged, location - log_factor / math.log(10), location * xp.exp(log_factor)),
        xp.where(logged, log_scale, log_scale + log_factor),
    )


def mean_loglik(point: Float[Array, " 5"], search: DurationSearch) -> Float[Array, ""]:
    """The weighted mean log likelihood of the standardised values.

    Only its first two derivatives in the point are exact, which is all that Newton's method needs.
    """
    location, log_scale, shape, steepness, log_offset = point
    exponent, offset = search.exponent_and_offset(steepness, log_offset)
    log_factors = -exponent * jnp.log((search.hours + offset) / (search.middle + offset))

    def duration_loglik(values: Array, weights: Array, log_factor: Array) -> Array:
        def log_density(*predictors: Array) -> Array:
            # A value without weight may lie outside the support.
            return jnp.where(weights > 0, GEV.log_density(values, predictors), 0)

        predictors = jnp.array([*scaled(location, log_scale, log_factor, search.logged), shape])
        return quadratic_sum(log_density, weights, predictors)

    logliks = jax.vmap(duration_loglik)(search.values, search.weights, log_factors)
    return logliks.sum() / search.weights.sum()


def _loss(point: Float[Array, " 5"], search: DurationSearch) -> Float[Array, ""]:
    """What the estimate minimises: minus the mean log likelihood, with the faint penalty."""
    log_offset = point[4]
    return _RIDGE * log_offset**2 - mean_loglik(point, search)


@HostProgram
def year_slopes(search: DurationSearch, estimate: Float[Array, " 5"]) -> Float[Array, "5 years"]:
    """Differentiate the `estimate` in the weight of each year. An entry on a bound stays there."""
    lower, upper = search.bounds
    held = jnp.logical_or(*on_bounds(estimate, (lower, upper)))

    def score(point: Array, given: tuple[DurationSearch, Array, Array]) -> Array:
        weighted, estimate, held = given
        return jnp.where(held, point - estimate, jax.grad(_loss)(point, weighted))

    def point_of(counts: Array) -> Array:
        weighted = search._replace(weights=search.weights * counts)
        return implicit_solution(score, estimate, (weighted, estimate, held))

    return jax.jacrev(point_of)(jnp.ones_like(search.weights[0]))


@HostProgram
def fit_each(search: DurationSearch, counts: Float[Array, "fits years"], start: Array) -> Optimum:
    """Maximise the likelihood once for each row of `counts`, which weights the years.

    The result has a leading axis of fits. A fit that fails has `converged` false.
    """

    def fit(counts: Array) -> Optimum:
        weighted = search._replace(weights=search.weights * counts)

        def penalised_loss(point: Array) -> tuple[Array, bool]:
            """Return the loss at a point, and a flag that never stops the search early."""
            should_stop = False
            return _loss(point, weighted), should_stop

        objective = autodiff(penalised_loss)
        total = weighted.weights.sum()
        return maximise(objective, start, search.bounds, total, longest=1.0, max_steps=_MOST_STEPS)

    # The factor of 128 overstates a fit's memory, so that a CPU takes the fits singly or nearly so.
    # In a larger chunk, each would wait for the slowest.
    return chunked_vmap(fit, counts, values_each=128 * search.values.size)
