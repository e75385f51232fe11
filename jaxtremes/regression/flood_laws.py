"""The flood frequency distributions besides the GEV, each as a regression `Family`.

They are the Gumbel, generalized logistic (GLO), Pearson III, log-Pearson III and log-normal.
`registry.py` offers them to `fit_maxima` for fits by likelihood, and all but the last to
`fit_lmoments`.

Their parameters are those of Hosking and Wallis (1997), except that a positive shape is always a
heavy upper tail. Those of Pearson III are its mean, standard deviation and skew, and those of
log-Pearson III are the same moments of the base-10 logarithms. The log-normal has the mean and the
standard deviation of the natural logarithms.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from jaxtremes.distributions import gev, lmoments, pearson3
from jaxtremes.distributions.exponential_scale import excess_to_exponential
from jaxtremes.distributions.lmoments import LMomentLaw
from jaxtremes.distributions.shared import reduce_variate, standardise
from jaxtremes.distributions.support import move_inside
from jaxtremes.numerics.arrays import as_floats
from jaxtremes.regression.family import (
    GEV,
    NORMAL,
    Family,
    move_inside_gev,
    normal_logcdf,
    with_shape_barrier,
)

_LOCATION_SCALE_SHAPE = {"location": "identity", "scale": "log", "shape": "identity"}
# For training, a Pearson III value is well inside the support if the log of its gamma variate is
# within about this many standard deviations of its mode. At a slight skew, the endpoint is so far
# out that the log density near it would swamp the pull.
_PEARSON_DEVIATIONS = 10.0
_SOURCE = (
    "Hosking, J. R. M. and Wallis, J. R. (1997). Regional Frequency Analysis: An Approach Based on "
    "L-Moments. Cambridge University Press."
)


def _family(
    law: LMomentLaw,
    logpdf: Callable[..., Array],
    links: dict[str, str],
    start: Callable[..., tuple[float, ...]],
    **options: Any,
) -> Family:
    """Build a family whose `sf` and `isf` are those of the standardised `law`, shifted and scaled.

    `law.log_tail` gives the log exceedance probability of a standardised value, and `law.level` is
    its inverse. The Gumbel has no shape, and takes the default of zero. `options` are further
    fields of the `Family`.
    """

    def sf(y: Array, location: Array, scale: Array, shape: Array | float = 0.0) -> Array:
        # A law of logarithms puts all its mass above zero. Other laws take any value.
        in_domain = (y > 0) | (not law.logged)
        value = jnp.log10(jnp.where(in_domain, y, 1)) if law.logged else y
        standard, shape = jnp.broadcast_arrays((value - location) / scale, shape)
        return jnp.where(in_domain, jnp.exp(law.log_tail(standard, shape)), 1)

    def isf(probability: Array, location: Array, scale: Array, shape: Array | float = 0.0) -> Array:
        value = location + scale * law.level(jnp.log(probability), jnp.asarray(shape))
        return 10**value if law.logged else value

    return Family(
        logpdf,
        links,
        name=law.name,
        start=start,
        sf=sf,
        isf=isf,
        title=law.title,
        source=_SOURCE,
        lmoments=law,
        is_of_logarithms=law.logged,
        **options,
    )


def _gumbel_start(y: np.ndarray) -> tuple[float, float]:
    """The location and scale at which the search starts, which are the GEV's."""
    location, log_scale, _ = GEV.starting_predictors(y)
    return location, math.exp(log_scale)


def _glo_logpdf(y: Array, location: Array, scale: Array, shape: Array) -> Array:
    # The logit of the distribution function is log(1 + shape z) / shape, for the standardised value
    # z. It is infinite outside the support.
    logit = excess_to_exponential((y - location) / scale, shape)
    inside = jnp.isfinite(logit)
    logit = jnp.where(inside, logit, 0)
    logpdf = jax.nn.log_sigmoid(logit) + jax.nn.log_sigmoid(-logit) - shape * logit - jnp.log(scale)
    return with_shape_barrier(shape, jnp.where(inside, logpdf, -jnp.inf))


def _glo_logcdf(y: Array, location: Array, scale: Array, shape: Array) -> Array:
    z, shape = as_floats(standardise(y, location, scale), shape)
    logit, inside = reduce_variate(z, shape)
    # Outside the support, a value is below it or above it. A NaN is neither.
    outside = jnp.select([z < 0, shape * z <= -1, z == jnp.inf], [-jnp.inf, 0.0, 0.0], jnp.nan)
    return jnp.where(inside, jax.nn.log_sigmoid(logit), outside)


def _pearson_logcdf(y: Array, mean: Array, deviation: Array, skew: Array) -> Array:
    return pearson3.logcdf(*as_floats(standardise(y, mean, deviation), skew))


def _logcdf_of_logs(logcdf: Callable[..., Array], log: Callable[..., Array]) -> Callable:
    """The log distribution function of a positive value, given that of its logarithm."""

    def of_value(y: Array, *parameters: Array) -> Array:
        # The stand-in for a value that is not positive keeps the gradient from being NaN.
        return jnp.where(y <= 0, -jnp.inf, logcdf(log(jnp.where(y <= 0, 1, y)), *parameters))

    return of_value


def _pearson_logpdf(y: Array, mean: Array, deviation: Array, skew: Array) -> Array:
    return pearson3.logpdf((y - mean) / deviation, skew) - jnp.log(deviation)


def _log_pearson_logpdf(y: Array, mean: Array, deviation: Array, skew: Array) -> Array:
    # A value that is not positive gets -inf below. The stand-in keeps its gradient from being NaN.
    safe = jnp.where(y > 0, y, 1)
    # The second term is the Jacobian of the base-10 logarithm.
    logpdf = _pearson_logpdf(jnp.log10(safe), mean, deviation, skew) - jnp.log(safe * math.log(10))
    return jnp.where(y > 0, logpdf, -jnp.inf)


def _move_inside_pearson(
    y: Array, mean: Array, deviation: Array, skew: Array
) -> tuple[Array, Array]:
    return move_inside(y, mean, deviation, skew / 2, -_PEARSON_DEVIATIONS, _PEARSON_DEVIATIONS)


def _move_inside_log_pearson(y: Array, *parameters: Array) -> tuple[Array, Array]:
    # A value that is not positive stays where it is, since no parameters allow it.
    moved, distance = _move_inside_pearson(jnp.log10(jnp.where(y > 0, y, 1)), *parameters)
    return jnp.where((y > 0) & (distance > 0), 10**moved, y), distance


def _symmetric_start(y: np.ndarray) -> tuple[float, float, float]:
    """Start from the Pearson III without skew. That is a normal law, which excludes no value."""
    return y.mean(), y.std(), 0.0


def _log_pearson_start(y: np.ndarray) -> tuple[float, float, float]:
    """The starting mean, standard deviation and skew of the base-10 logs of `y`."""
    if not (y > 0).any():
        # No value is in the support, so the fit will fail from any start and report that.
        return 0.0, 1.0, 0.0
    return _symmetric_start(np.log10(y[y > 0]))


def _lognormal_logpdf(y: Array, location: Array, scale: Array) -> Array:
    # A value that is not positive gets -inf below. The stand-in keeps its gradient from being NaN.
    log_y = jnp.log(jnp.where(y > 0, y, 1))
    return jnp.where(y > 0, NORMAL.logpdf(log_y, location, scale) - log_y, -jnp.inf)


def _lognormal_sf(y: Array, location: Array, scale: Array) -> Array:
    log_y = jnp.log(jnp.where(y > 0, y, 1))
    return jnp.where(y > 0, ndtr((location - log_y) / scale), 1)


def _lognormal_start(y: np.ndarray) -> tuple[float, float]:
    """The mean and the standard deviation of the natural logs of `y`."""
    mean, deviation, _ = _log_pearson_start(y)
    return mean * math.log(10), deviation * math.log(10)


def _glo_start(y: np.ndarray) -> tuple[float, float, float]:
    """Start from a shape of zero. That is a logistic law, which excludes no value."""
    return np.median(y), np.abs(y - np.median(y)).mean(), 0.0


GUMBEL = _family(
    lmoments.GUMBEL,
    lambda y, location, scale: gev.logpdf(y, location, scale, 0.0),  # A GEV of shape zero.
    {"location": "identity", "scale": "log"},
    _gumbel_start,
    logcdf=lambda y, location, scale: gev.logcdf(y, location, scale, 0.0),
    move_inside=move_inside_gev,
    equation="P(Y ≤ y) = exp[−exp{−(y − μ) / σ}]",
)
GLO = _family(
    lmoments.GLO,
    _glo_logpdf,
    _LOCATION_SCALE_SHAPE,
    _glo_start,
    logcdf=_glo_logcdf,
    move_inside=move_inside,
    equation="P(Y ≤ y) = 1 / [1 + {1 + ξ (y − μ) / σ}^(−1/ξ)]",
    has_tail_index=True,
)
PEARSON3 = _family(
    lmoments.PEARSON3,
    _pearson_logpdf,
    _LOCATION_SCALE_SHAPE,
    _symmetric_start,
    logcdf=_pearson_logcdf,
    move_inside=_move_inside_pearson,
)
LOG_PEARSON3 = _family(
    lmoments.LOG_PEARSON3,
    _log_pearson_logpdf,
    _LOCATION_SCALE_SHAPE,
    _log_pearson_start,
    logcdf=_logcdf_of_logs(_pearson_logcdf, jnp.log10),
    move_inside=_move_inside_log_pearson,
)
LOGNORMAL = Family(
    _lognormal_logpdf,
    links={"location": "identity", "scale": "log"},
    name="lognormal",
    start=_lognormal_start,
    sf=_lognormal_sf,
    isf=lambda probability, location, scale: jnp.exp(location - scale * ndtri(probability)),
    logcdf=_logcdf_of_logs(normal_logcdf, jnp.log),
    title="Log-normal",
    equation="P(Y ≤ y) = Φ{(log y − μ) / σ}",
    is_of_logarithms=True,
)
