"""The skew-normal distribution, with density 2 φ(z) Φ(slant z) / scale at z = (x - loc) / scale.

Here φ and Φ are the standard normal density and distribution function. The conditional extremes
model can use this law for its residuals.

The *short* tail is the one that the law is skewed away from. The textbook distribution function,
Φ(z) - 2 T(z, slant) with Owen's T, cancels there. So here the short tail is integrated directly, in
log space, and the long tail follows from the fact that the two add up to 2 Φ(-|z|).

>>> round(float(cdf(0.0, 0.0, 1.0, 1.0)), 12)
0.25
"""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import erf
from jaxtyping import Array, ArrayLike

from jaxtremes.distributions.shared import (
    Size,
    elementwise,
    log_probabilities,
    sample_shape,
    standardise,
)
from jaxtremes.numerics.arrays import as_floats
from jaxtremes.numerics.quadrature import log_integral
from jaxtremes.numerics.roots import find_root
from jaxtremes.numerics.special import LOG_SQRT_2PI, log_ndtr

__all__ = ["cdf", "isf", "logcdf", "logpdf", "logsf", "pdf", "ppf", "sample", "sf"]

_LOG_2 = math.log(2)
# The integrand is cut off where it has fallen by this many factors of e.
_NEGLIGIBLE_DECAY = 42.0


def _log_density(z: Array, slant: Array) -> Array:
    return _LOG_2 - LOG_SQRT_2PI - z**2 / 2 + log_ndtr(slant * z)


def _log_short_tail(z: Array, slant: Array) -> Array:
    """log P(Z > z) under the slant -`slant`, for z >= 0 and `slant` >= 0."""
    steepness = jnp.hypot(1, slant)
    depth = z * steepness
    # In units of 1 / steepness, the log density falls by about depth × t + t² / 2 over a distance
    # t. The extent is the t at which that fall is `_NEGLIGIBLE_DECAY`.
    extent = 2 * _NEGLIGIBLE_DECAY / (jnp.hypot(depth, math.sqrt(2 * _NEGLIGIBLE_DECAY)) + depth)
    width = lax.stop_gradient(extent / steepness)
    return log_integral(lambda t: _log_density(z + t, -slant), jnp.zeros_like(width), width)


def _log_survival(z: Array, slant: Array) -> Array:
    """log P(Z > z) for a location of zero and a scale of one."""
    infinite = jnp.isinf(z)
    left = z < 0
    skewed_left = slant < 0
    # Unlike `abs`, these have the derivative of their own branch at zero.
    distance = jnp.where(infinite, 0, jnp.where(left, -z, z))
    log_short = _log_short_tail(distance, jnp.where(skewed_left, -slant, slant))
    log_both_tails = _LOG_2 + log_ndtr(-distance)
    log_long = log_both_tails + jnp.log1p(-jnp.exp(log_short - log_both_tails))

    on_right = jnp.where(skewed_left, log_short, log_long)
    below = jnp.exp(jnp.where(skewed_left, log_long, log_short))
    # Where 1 - below would cancel, P(Z > z) is summed as P(|Z| < distance) plus the short tail.
    mostly_below = left & (below > 0.5)
    remainder = jnp.where(mostly_below, erf(distance / math.sqrt(2)) + jnp.exp(log_short), 1)
    on_left = jnp.where(
        mostly_below, jnp.log(remainder), jnp.log1p(-jnp.where(mostly_below, 0, below))
    )
    return jnp.where(infinite, jnp.where(left, 0, -jnp.inf), jnp.where(left, on_left, on_right))


def _inverse_survival(p: Array, slant: Array) -> Array:
    """The z with P(Z > z) = p, for a location of zero and a scale of one."""
    log_above, log_below = log_probabilities(p)
    # Solve in the smaller tail, by the symmetry that flips both z and the slant.
    side = jnp.where(p > 0.5, -1, 1)
    log_p = jnp.where(p > 0.5, log_below, log_above)
    infinite = jnp.isinf(log_p)
    log_p = jnp.where(infinite, -1, log_p)
    # Whatever the slant, P(Z > z) is at most exp(-z² / 2) and the median is above -1, which
    # brackets the root. The start allows for a short tail, which falls √(1 + slant²) times as fast.
    upper = jnp.sqrt(-2 * log_p)
    start = upper / jnp.hypot(1, jnp.minimum(side * slant, 0))
    root = find_root(
        lambda z: log_p - _log_survival(z, side * slant), -jnp.ones_like(upper), upper, start
    )
    return side * jnp.where(infinite, jnp.inf, root)


@elementwise()
def logpdf(x: Array, loc: Array, scale: Array, slant: Array) -> Array:
    """The log density.

    Args:
        x: Values, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        slant: Positive for a skew to the right; zero is the normal distribution.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.skewnorm.logpdf(2.0, 0.0, 1.0, 2.0)), 3)
        -2.226
    """
    z = standardise(x, loc, scale)
    infinite = jnp.isinf(z)
    finite = _log_density(jnp.where(infinite, 0, z), slant) - jnp.log(scale)
    return jnp.where(infinite, -jnp.inf, finite)


@elementwise()
def pdf(x: Array, loc: Array, scale: Array, slant: Array) -> Array:
    """The density.

    Args:
        x: Values, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        slant: Positive for a skew to the right; zero is the normal distribution.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.skewnorm.pdf(2.0, 0.0, 1.0, 2.0)), 3)
        0.108
    """
    return jnp.exp(logpdf(x, loc, scale, slant))


@elementwise()
def logsf(x: Array, loc: Array, scale: Array, slant: Array) -> Array:
    """The log survival function, log P(X > x).

    Args:
        x: Values, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        slant: Positive for a skew to the right; zero is the normal distribution.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.skewnorm.logsf(2.0, 0.0, 1.0, 2.0)), 3)
        -3.09
    """
    return _log_survival(standardise(x, loc, scale), slant)


@elementwise()
def sf(x: Array, loc: Array, scale: Array, slant: Array) -> Array:
    """The survival function, P(X > x).

    Args:
        x: Values, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        slant: Positive for a skew to the right; zero is the normal distribution.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.skewnorm.sf(2.0, 0.0, 1.0, 2.0)), 3)
        0.045
    """
    return jnp.exp(logsf(x, loc, scale, slant))


@elementwise()
def logcdf(x: Array, loc: Array, scale: Array, slant: Array) -> Array:
    """The log distribution function, log P(X <= x), which is accurate far in the lower tail.

    Args:
        x: Values, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        slant: Positive for a skew to the right; zero is the normal distribution.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.skewnorm.logcdf(-40.0, 0.0, 1.0, 0.0)), 3)
        -804.608
    """
    return logsf(-x, -loc, scale, -slant)


@elementwise()
def cdf(x: Array, loc: Array, scale: Array, slant: Array) -> Array:
    """The distribution function, P(X <= x).

    Args:
        x: Values, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        slant: Positive for a skew to the right; zero is the normal distribution.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.skewnorm.cdf(2.0, 0.0, 1.0, 2.0)), 3)
        0.955
    """
    return sf(-x, -loc, scale, -slant)


@elementwise()
def isf(p: Array, loc: Array, scale: Array, slant: Array) -> Array:
    """The inverse survival function: the x with P(X > x) = p.

    Args:
        p: Probabilities, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        slant: Positive for a skew to the right; zero is the normal distribution.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.skewnorm.isf(0.99, 0.0, 1.0, 2.0)), 3)
        -0.695
    """
    return loc + scale * _inverse_survival(p, slant)


@elementwise()
def ppf(p: Array, loc: Array, scale: Array, slant: Array) -> Array:
    """The quantile function: the x with P(X <= x) = p.

    Args:
        p: Probabilities, which broadcast with the parameters.
        loc: The location.
        scale: The scale, which is positive.
        slant: Positive for a skew to the right; zero is the normal distribution.

    Returns:
        An array, with NaN where an argument is invalid.

    Examples:
        >>> import jaxtremes as jx
        >>> round(float(jx.skewnorm.ppf(0.99, 0.0, 1.0, 2.0)), 3)
        2.576
    """
    return -isf(p, -loc, scale, -slant)


def sample(
    key: Array, loc: ArrayLike, scale: ArrayLike, slant: ArrayLike, size: Size = None
) -> Array:
    """Draw a random sample.

    Args:
        key: A JAX random key.
        loc: The location.
        scale: The scale, which is positive.
        slant: Positive for a skew to the right; zero is the normal distribution.
        size: The shape of the sample, which broadcasts with the parameters.

    Returns:
        An array of draws.

    Examples:
        >>> import jax
        >>> import jaxtremes as jx
        >>> jx.skewnorm.sample(jax.random.key(0), 0.0, 1.0, 2.0, size=3).shape
        (3,)
    """
    loc, scale, slant = as_floats(loc, scale, slant)
    # With U and V standard normal, (slant |U| + V) / √(1 + slant²) is skew-normal.
    u, v = jax.random.normal(key, (2, *sample_shape(size, loc, scale, slant)), loc.dtype)
    draws = loc + scale * (slant * jnp.abs(u) + v) / jnp.hypot(1, slant)
    return jnp.where(scale > 0, draws, jnp.nan)
