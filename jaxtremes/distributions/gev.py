"""The generalized extreme value distribution: P(X <= x) = exp(-(1 + shape z)^(-1 / shape)).

Here z = (x - loc) / scale. A positive shape is a heavy tail; SciPy's `genextreme` has the
opposite sign. This is the limiting law of block maxima (Coles 2001, chapter 3), and the default
model of `fit_maxima`.

>>> round(float(ppf(0.5, 0.0, 1.0, 0.0)), 4)
0.3665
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
from jaxtremes.distributions.support import LOWEST_GUMBEL, PULL, move_inside, raise_shape
from jaxtremes.numerics.box_cox import expm1_over
from jaxtremes.numerics.special import expm1, log1mexp

__all__ = ["cdf", "isf", "logcdf", "logpdf", "logsf", "loss", "pdf", "ppf", "sample", "sf"]


def _gumbel_variate(z: Array, shape: Array) -> tuple[Array, Array]:
    """The standard Gumbel value y = log(1 + shape z) / shape, and a mask of where it is usable.

    It is usable inside the support, if exp(-y) does not overflow. Elsewhere y is set to zero.
    """
    reduced, inside = reduce_variate(z, shape)
    inside &= -reduced < jnp.log(jnp.finfo(z.dtype).max)
    return jnp.where(inside, reduced, 0), inside


@elementwise()
def logpdf(x: Array, loc: Array, scale: Array, shape: Array) -> Array:
    """The log density; -inf outside the support.

    Args:
        x: Values, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.gev.logpdf(2.0, 0.0, 1.0, 0.1)), 3)
        -2.167
    """
    z = standardise(x, loc, scale)
    reduced, inside = _gumbel_variate(z, shape)
    within = -jnp.log(scale) - (1 + shape) * reduced - jnp.exp(-reduced)
    return jnp.where(inside, within, log_density_outside(z, scale, shape))


@elementwise()
def pdf(x: Array, loc: Array, scale: Array, shape: Array) -> Array:
    """The density.

    Args:
        x: Values, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.gev.pdf(2.0, 0.0, 1.0, 0.1)), 3)
        0.115
    """
    return jnp.exp(logpdf(x, loc, scale, shape))


@elementwise()
def logcdf(x: Array, loc: Array, scale: Array, shape: Array) -> Array:
    """The log distribution function, log P(X <= x), which is accurate far in the lower tail.

    Args:
        x: Values, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.gev.logcdf(-7.0, 0.0, 1.0, 0.0)), 3)
        -1096.633
    """
    z = standardise(x, loc, scale)
    reduced, inside = _gumbel_variate(z, shape)
    return jnp.where(inside, -jnp.exp(-reduced), jnp.where(z < 0, -jnp.inf, 0))


@elementwise()
def cdf(x: Array, loc: Array, scale: Array, shape: Array) -> Array:
    """The distribution function, P(X <= x).

    Args:
        x: Values, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.gev.cdf(2.0, 0.0, 1.0, 0.1)), 3)
        0.851
    """
    return jnp.exp(logcdf(x, loc, scale, shape))


@elementwise()
def sf(x: Array, loc: Array, scale: Array, shape: Array) -> Array:
    """The survival function, P(X > x).

    Args:
        x: Values, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.gev.sf(2.0, 0.0, 1.0, 0.1)), 3)
        0.149
    """
    # Unlike negation, subtraction from zero never gives -0.0.
    return 0 - expm1(logcdf(x, loc, scale, shape))


@elementwise()
def logsf(x: Array, loc: Array, scale: Array, shape: Array) -> Array:
    """The log survival function, log P(X > x).

    Args:
        x: Values, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.gev.logsf(2.0, 0.0, 1.0, 0.1)), 3)
        -1.903
    """
    z = standardise(x, loc, scale)
    reduced, inside = _gumbel_variate(z, shape)
    rate = jnp.exp(-reduced)
    # The result is log(1 - exp(-rate)). In the upper tail the rate underflows, so it is written as
    # log((1 - exp(-rate)) / rate) + log(rate), whose last term is -reduced.
    upper = reduced > 0
    tail = jnp.log(expm1_over(-jnp.where(upper, rate, 1), jnp.ones_like(rate))) - reduced
    within = jnp.where(upper, tail, log1mexp(-jnp.where(upper, 1, rate)))
    return jnp.where(inside, within, jnp.where(z < 0, 0, -jnp.inf))


@elementwise()
def ppf(p: Array, loc: Array, scale: Array, shape: Array) -> Array:
    """The quantile function: the x with P(X <= x) = p.

    Args:
        p: Probabilities, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.gev.ppf(0.99, 0.0, 1.0, 0.1)), 3)
        5.841
    """
    log_below, _ = log_probabilities(p)
    return expand_variate(-jnp.log(-log_below), loc, scale, shape)


@elementwise()
def isf(p: Array, loc: Array, scale: Array, shape: Array) -> Array:
    """The inverse survival function: the x with P(X > x) = p.

    Args:
        p: Probabilities, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.gev.isf(0.99, 0.0, 1.0, 0.1)), 3)
        -1.416
    """
    _, log_below = log_probabilities(p)
    return expand_variate(-jnp.log(-log_below), loc, scale, shape)


@elementwise()
def loss(x: Array, loc: Array, scale: Array, shape: Array) -> Array:
    """A loss for training: the negative log density, kept finite outside the support.

    It equals `-logpdf` if the shape is at least -0.95, x is within 99.9% of the way from `loc` to
    any endpoint, and P(X <= x) is at least 2e-9. Beyond those limits it rises linearly, so that its
    gradient leads back to them.

    Args:
        x: Values, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.

    Returns:
        Each value's loss, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> [round(float(jx.gev.loss(x, 0.0, 1.0, -0.5)), 2) for x in (1.0, 3.0)]
        [0.94, 36.97]
    """
    shape, shortfall = raise_shape(shape)
    # In standard units, a large location cannot round the moved value back onto the endpoint.
    inside, distance = move_inside((x - loc) / scale, 0.0, 1.0, shape, lowest=LOWEST_GUMBEL)
    pulled = PULL * (distance + shortfall) + jnp.log(scale) - logpdf(inside, 0.0, 1.0, shape)
    return jnp.where(jnp.isinf(x), jnp.inf, pulled)


def sample(
    key: Array, loc: ArrayLike, scale: ArrayLike, shape: ArrayLike, size: Size = None
) -> Array:
    """Draw a random sample.

    Args:
        key: A JAX random key.
        loc: The location.
        scale: The scale, which is positive.
        shape: Positive for a heavy tail, and negative for one with an endpoint.
        size: The shape of the sample, which broadcasts with the parameters.

    Returns:
        An array of draws.

    Examples:
        >>> import jax
        >>> import jaxtremes as jx
        >>> jx.gev.sample(jax.random.key(0), 0.0, 1.0, 0.1, size=3).shape
        (3,)
    """
    return sample_by_inversion(isf, key, size, loc, scale, shape)
