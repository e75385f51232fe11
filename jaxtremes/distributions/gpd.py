"""The generalized Pareto distribution: P(X > x) = (1 + shape (x - loc) / scale)^(-1 / shape).

A positive shape is a heavy tail, zero the exponential law, and a negative one has an endpoint.
This is the limiting law of the values above a high threshold `loc` (Davison and Smith 1990), on
which the peaks-over-threshold models are built.

>>> round(float(logsf(1e10, 0.0, 1.0, 0.01)), 3)
-1842.068
"""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxtremes.distributions.shared import (
    Size,
    elementwise,
    expand_variate,
    log_density_outside,
    log_probabilities,
    reduce_variate,
    sample_by_inversion,
    standardise,
)
from jaxtremes.distributions.support import PULL, move_inside, raise_shape
from jaxtremes.numerics.special import expm1, log1mexp

__all__ = ["cdf", "isf", "logcdf", "logpdf", "logsf", "loss", "pdf", "ppf", "sample", "sf"]


@elementwise()
def logpdf(x: Array, loc: Array, scale: Array, shape: Array) -> Array:
    """The log density; -inf outside the support.

    Args:
        x: Values, which broadcast with the parameters.
        loc: The threshold.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.gpd.logpdf(2.0, 0.0, 1.0, 0.1)), 3)
        -2.006
    """
    z = standardise(x, loc, scale)
    reduced, inside = reduce_variate(z, shape)
    within = -jnp.log(scale) - (1 + shape) * reduced
    return jnp.where(inside & (z >= 0), within, log_density_outside(z, scale, shape))


@elementwise()
def pdf(x: Array, loc: Array, scale: Array, shape: Array) -> Array:
    """The density.

    Args:
        x: Values, which broadcast with the parameters.
        loc: The threshold.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.gpd.pdf(2.0, 0.0, 1.0, 0.1)), 3)
        0.135
    """
    return jnp.exp(logpdf(x, loc, scale, shape))


@elementwise()
def logsf(x: Array, loc: Array, scale: Array, shape: Array) -> Array:
    """The log survival function, log P(X > x).

    Args:
        x: Values, which broadcast with the parameters.
        loc: The threshold.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.gpd.logsf(2.0, 0.0, 1.0, 0.1)), 3)
        -1.823
    """
    z = standardise(x, loc, scale)
    reduced, inside = reduce_variate(z, shape)
    return jnp.where(z < 0, 0, jnp.where(inside, -reduced, -jnp.inf))


@elementwise()
def sf(x: Array, loc: Array, scale: Array, shape: Array) -> Array:
    """The survival function, P(X > x).

    Args:
        x: Values, which broadcast with the parameters.
        loc: The threshold.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.gpd.sf(2.0, 0.0, 1.0, 0.1)), 3)
        0.162
    """
    return jnp.exp(logsf(x, loc, scale, shape))


@elementwise()
def logcdf(x: Array, loc: Array, scale: Array, shape: Array) -> Array:
    """The log distribution function, log P(X <= x), which is accurate far in the lower tail.

    Args:
        x: Values, which broadcast with the parameters.
        loc: The threshold.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.gpd.logcdf(1e-20, 0.0, 1.0, 0.1)), 3)
        -46.052
    """
    log_above = logsf(x, loc, scale, shape)
    # At the threshold and below it, a stand-in keeps the gradient from being NaN.
    is_above = log_above < 0
    return jnp.where(is_above, log1mexp(jnp.where(is_above, log_above, -1)), -jnp.inf)


@elementwise()
def cdf(x: Array, loc: Array, scale: Array, shape: Array) -> Array:
    """The distribution function, P(X <= x).

    Args:
        x: Values, which broadcast with the parameters.
        loc: The threshold.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.gpd.cdf(2.0, 0.0, 1.0, 0.1)), 3)
        0.838
    """
    # Unlike negation, subtraction from zero never gives -0.0.
    return 0 - expm1(logsf(x, loc, scale, shape))


@elementwise()
def ppf(p: Array, loc: Array, scale: Array, shape: Array) -> Array:
    """The quantile function: the x with P(X <= x) = p.

    Args:
        p: Probabilities, which broadcast with the parameters.
        loc: The threshold.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.gpd.ppf(0.99, 0.0, 1.0, 0.1)), 3)
        5.849
    """
    _, log_above = log_probabilities(p)
    return expand_variate(-log_above, loc, scale, shape)


@elementwise()
def isf(p: Array, loc: Array, scale: Array, shape: Array) -> Array:
    """The inverse survival function: the x with P(X > x) = p.

    Args:
        p: Probabilities, which broadcast with the parameters.
        loc: The threshold.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.gpd.isf(0.99, 0.0, 1.0, 0.1)), 3)
        0.01
    """
    log_above, _ = log_probabilities(p)
    return expand_variate(-log_above, loc, scale, shape)


def loss(excess: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Array:
    """A loss for training: the negative log density, kept finite outside the support.

    It equals `-logpdf` if the shape is at least -0.95, and the excess is from zero to 99.9% of any
    endpoint. Beyond those limits it rises linearly, so that its gradient leads back to them.

    Args:
        excess: Values less the threshold, which broadcast with the parameters.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.

    Returns:
        Each value's loss, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> [round(float(jx.gpd.loss(excess, 1.0, -0.5)), 2) for excess in (1.0, 3.0)]
        [0.69, 36.97]
    """
    return _loss(excess, 0.0, scale, shape)


@elementwise()
def _loss(x: Array, loc: Array, scale: Array, shape: Array) -> Array:
    shape, shortfall = raise_shape(shape)
    inside, distance = move_inside(x, loc, scale, shape, lowest=0.0)
    pulled = PULL * (distance + shortfall) - logpdf(inside, loc, scale, shape)
    return jnp.where(jnp.isinf(x), jnp.inf, pulled)


def sample(
    key: Array, loc: ArrayLike, scale: ArrayLike, shape: ArrayLike, size: Size = None
) -> Array:
    """Draw a random sample.

    Args:
        key: A JAX random key.
        loc: The threshold.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.
        size: The shape of the sample, which broadcasts with the parameters.

    Returns:
        An array of draws.

    Examples:
        >>> import jax
        >>> import jaxtremes as jx
        >>> jx.gpd.sample(jax.random.key(0), 0.0, 1.0, 0.1, size=3).shape
        (3,)
    """
    return sample_by_inversion(isf, key, size, loc, scale, shape)
