"""The standard normal law on an interval, accurate however far out the interval lies.

A `lower` of None means no lower bound, and halves the work. Other absent bounds are ±`far`, not
infinite, so that they can be scaled and shifted without poisoning a gradient.
"""

import math

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array

from jaxtremes.numerics.special import log1mexp, log_ndtr, ndtri_exp


def far(like: Array) -> float:
    """A bound that is as good as infinite in this precision."""
    return float(jnp.finfo(like.dtype).eps) ** -0.75


def finite(bound: Array) -> Array:
    return jnp.clip(bound, -far(bound), far(bound))


def log_mass(lower: Array | None, upper: Array) -> Array:
    """log P(lower < Z <= upper)."""
    if lower is None:
        return log_ndtr(upper)
    _, log_upper, log_ratio = _reflected(lower, upper)
    return log_upper + log1mexp(log_ratio)


def quantile_within(lower: Array | None, upper: Array, share: Array) -> Array:
    """The point that has `share` of the interval's mass below it."""
    if lower is None:
        return ndtri_exp(log_ndtr(upper) + jnp.log(share))
    flipped, log_upper, log_ratio = _reflected(lower, upper)
    share = jnp.where(flipped, 1 - share, share)
    z = ndtri_exp(log_upper + jnp.log(share + (1 - share) * jnp.exp(log_ratio)))
    return jnp.where(flipped, -z, z)


def moved(
    lower: Array | None, upper: Array, factor: Array | float, shift: Array | float = 0.0
) -> tuple[Array | None, Array]:
    """Both bounds, times a positive `factor`, less `shift`."""
    return None if lower is None else lower * factor - shift, upper * factor - shift


def log_chi_constant(df: Array) -> Array:
    """The χ law has the log density (df - 1) log r - r² / 2 plus this."""
    return (1 - df / 2) * math.log(2) - gammaln(df / 2)


def _reflected(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """For the interval or its mirror image, whichever is lower: log Φ(top) and log Φ's ratio."""
    flipped = lower + upper > 0
    log_upper = log_ndtr(jnp.where(flipped, -lower, upper))
    log_ratio = log_ndtr(jnp.where(flipped, -upper, lower)) - log_upper
    return flipped, log_upper, jnp.minimum(log_ratio, -(jnp.finfo(upper.dtype).eps ** 2))
