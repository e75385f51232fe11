"""The asymmetric Laplace distribution, whose `tau` quantile is `loc`.

Its density is tau (1 - tau) / scale · exp(-ρ(z)), for z = (x - loc) / scale and the check
function ρ(z) = z (tau - [z < 0]) of quantile regression, where [z < 0] is 1 if z is negative and 0
otherwise. So its likelihood is greatest at the regression quantile (Yu and Moyeed 2001), which is
how a threshold is fitted to covariates.

>>> round(float(cdf(3.0, 3.0, 2.0, 0.95)), 12)
0.95
"""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxtremes.distributions.shared import (
    Size,
    elementwise,
    log_probabilities,
    sample_by_inversion,
    standardise,
)
from jaxtremes.numerics.special import expm1, log1mexp

__all__ = ["cdf", "isf", "logcdf", "logpdf", "logsf", "pdf", "ppf", "sample", "sf"]

_elementwise = elementwise(valid=lambda tau: (tau > 0) & (tau < 1))


def _exponent(z: Array, tau: Array) -> Array:
    """The exponent of the density, -ρ(z). It is -inf, with no gradient, where z is infinite."""
    infinite = jnp.isinf(z)
    z = jnp.where(infinite, 0, z)
    return jnp.where(infinite, -jnp.inf, z * jnp.where(z < 0, 1 - tau, -tau))


def _standard_quantile(log_below: Array, log_above: Array, tau: Array) -> Array:
    """The z with the log probabilities `log_below` and `log_above` on either side of it."""
    lower = log_below < jnp.log(tau)
    return jnp.where(
        lower, (log_below - jnp.log(tau)) / (1 - tau), (jnp.log1p(-tau) - log_above) / tau
    )


@_elementwise
def logpdf(x: Array, loc: Array, scale: Array, tau: Array) -> Array:
    """The log density.

    Args:
        x: Values, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        tau: The probability of a value below `loc`, strictly between 0 and 1.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.ald.logpdf(2.0, 0.0, 1.0, 0.9)), 3)
        -4.208
    """
    return jnp.log(tau * (1 - tau)) - jnp.log(scale) + _exponent(standardise(x, loc, scale), tau)


@_elementwise
def pdf(x: Array, loc: Array, scale: Array, tau: Array) -> Array:
    """The density.

    Args:
        x: Values, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        tau: The probability of a value below `loc`, strictly between 0 and 1.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.ald.pdf(2.0, 0.0, 1.0, 0.9)), 3)
        0.015
    """
    return jnp.exp(logpdf(x, loc, scale, tau))


@_elementwise
def logcdf(x: Array, loc: Array, scale: Array, tau: Array) -> Array:
    """The log distribution function, log P(X <= x), which is accurate far in the lower tail.

    Args:
        x: Values, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        tau: The probability of a value below `loc`, strictly between 0 and 1.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.ald.logcdf(-10_000.0, 0.0, 1.0, 0.9)), 3)
        -1000.105
    """
    z = standardise(x, loc, scale)
    exponent = _exponent(z, tau)
    return jnp.where(z < 0, jnp.log(tau) + exponent, log1mexp(jnp.log1p(-tau) + exponent))


@_elementwise
def cdf(x: Array, loc: Array, scale: Array, tau: Array) -> Array:
    """The distribution function, P(X <= x).

    Args:
        x: Values, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        tau: The probability of a value below `loc`, strictly between 0 and 1.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.ald.cdf(2.0, 0.0, 1.0, 0.9)), 3)
        0.983
    """
    z = standardise(x, loc, scale)
    exponent = _exponent(z, tau)
    return jnp.where(z < 0, tau * jnp.exp(exponent), tau - (1 - tau) * expm1(exponent))


@_elementwise
def logsf(x: Array, loc: Array, scale: Array, tau: Array) -> Array:
    """The log survival function, log P(X > x).

    Args:
        x: Values, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        tau: The probability of a value below `loc`, strictly between 0 and 1.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.ald.logsf(2.0, 0.0, 1.0, 0.9)), 3)
        -4.103
    """
    z = standardise(x, loc, scale)
    exponent = _exponent(z, tau)
    return jnp.where(z < 0, jnp.log1p(-tau * jnp.exp(exponent)), jnp.log1p(-tau) + exponent)


@_elementwise
def sf(x: Array, loc: Array, scale: Array, tau: Array) -> Array:
    """The survival function, P(X > x).

    Args:
        x: Values, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        tau: The probability of a value below `loc`, strictly between 0 and 1.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.ald.sf(2.0, 0.0, 1.0, 0.9)), 3)
        0.017
    """
    return jnp.exp(logsf(x, loc, scale, tau))


@_elementwise
def ppf(p: Array, loc: Array, scale: Array, tau: Array) -> Array:
    """The quantile function: the x with P(X <= x) = p.

    Args:
        p: Probabilities, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        tau: The probability of a value below `loc`, strictly between 0 and 1.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.ald.ppf(0.99, 0.0, 1.0, 0.9)), 3)
        2.558
    """
    log_below, log_above = log_probabilities(p)
    return loc + scale * _standard_quantile(log_below, log_above, tau)


@_elementwise
def isf(p: Array, loc: Array, scale: Array, tau: Array) -> Array:
    """The inverse survival function: the x with P(X > x) = p.

    Args:
        p: Probabilities, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        tau: The probability of a value below `loc`, strictly between 0 and 1.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.ald.isf(0.99, 0.0, 1.0, 0.9)), 3)
        -44.998
    """
    log_above, log_below = log_probabilities(p)
    return loc + scale * _standard_quantile(log_below, log_above, tau)


def sample(
    key: Array, loc: ArrayLike, scale: ArrayLike, tau: ArrayLike, size: Size = None
) -> Array:
    """Draw a random sample.

    Args:
        key: A JAX random key.
        loc: The location.
        scale: The scale, which is positive.
        tau: The probability of a value below `loc`, strictly between 0 and 1.
        size: The shape of the sample, which broadcasts with the parameters.

    Returns:
        An array of draws.

    Examples:
        >>> import jax
        >>> import jaxtremes as jx
        >>> jx.ald.sample(jax.random.key(0), 0.0, 1.0, 0.9, size=3).shape
        (3,)
    """
    return sample_by_inversion(isf, key, size, loc, scale, tau)
