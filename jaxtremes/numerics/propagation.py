"""Boxes under a normal law by expectation propagation (Cunningham, Hennig and Lacoste-Julien 2011).

It is for thousands of boxes at once, where `orthant` would be too slow. Each pair of bounds is
replaced by the normal factor that gives its component the same mean and variance. The skewness and
kurtosis that this misses are put back pair by pair (Opper, Paquet and Winther 2013).
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxtremes.numerics import loops
from jaxtremes.numerics.special import LOG_SQRT_2PI
from jaxtremes.numerics.truncated import log_mass

REACH = 25.0
"""A bound this many standard deviations out is as good as infinite."""
_SWEEPS = 4


def log_box_masses(
    lower: Float[Array, "d boxes"], upper: Float[Array, "d boxes"], correlation: Float[Array, "d d"]
) -> Float[Array, " boxes"]:
    """log P(lower < Z <= upper), for standard normal components."""
    lower, upper = jnp.clip(lower, -2 * REACH, REACH), jnp.clip(upper, -REACH, 2 * REACH)

    def update(state: tuple, j: Array) -> tuple[tuple, None]:
        mean, cov, precision, pull, total = state
        centre, variance = _without(mean[j], cov[j, j], precision[j], pull[j])
        _, first, second, *_ = _cut(lower[j], upper[j], centre, variance)
        new_mean, new_variance = centre + first * jnp.sqrt(variance), second * variance
        total += _log_norm(new_mean, new_variance) - _log_norm(mean[j], cov[j, j])
        slopes = cov[j] / cov[j, j]
        return (
            mean + slopes * (new_mean - mean[j]),
            cov + slopes * slopes[:, None] * (new_variance - cov[j, j]),
            precision.at[j].set(1 / new_variance - 1 / variance),
            pull.at[j].set(new_mean / new_variance - centre / variance),
            total,
        ), None

    zeros, size = jnp.zeros_like(lower), len(lower)
    begun = zeros, correlation.astype(zeros.dtype)[..., None] + zeros, zeros, zeros, zeros[0]
    mean, cov, precision, pull, total = loops.scan(
        update, begun, jnp.tile(jnp.arange(size), _SWEEPS)
    )[0]

    own = jnp.diagonal(cov).T
    centre, variance = _without(mean, own, precision, pull)
    logs, _, _, skew, kurtosis = _cut(lower, upper, centre, variance)
    total += jnp.sum(logs + _log_norm(centre, variance) - _log_norm(mean, own), axis=0)
    links = cov * lax.rsqrt(own * own[:, None]) * (1 - jnp.eye(size, dtype=own.dtype))[..., None]
    missed = links**3 * (skew * skew[:, None] / 6 + links * kurtosis * kurtosis[:, None] / 24)
    return jnp.minimum(total + jnp.log1p(jnp.maximum(missed.sum(axis=(0, 1)) / 2, -0.5)), 0)


def _without(mean: Array, variance: Array, precision: Array, pull: Array) -> tuple[Array, Array]:
    """A component's mean and variance without its own factor."""
    wider = 1 / jnp.maximum(1 / variance - precision, 1)
    return wider * (mean / variance - pull), wider


def _log_norm(mean: Array, variance: Array) -> Array:
    return (mean**2 / variance + jnp.log(variance)) / 2


def _cut(lower: Array, upper: Array, centre: Array, variance: Array) -> tuple[Array, ...]:
    """The log mass within the bounds; and there, in standard units, four cumulants."""
    a, b = ((bound - centre) * lax.rsqrt(variance) for bound in (lower, upper))
    log_within = log_mass(a, b)
    at_a, at_b = (jnp.exp(-(x**2) / 2 - LOG_SQRT_2PI - log_within) for x in (a, b))
    first = jnp.clip(at_a - at_b, a, b)
    # Central moments, by parts.
    left, right = a - first, b - first
    least = jnp.minimum(jnp.finfo(a.dtype).eps ** 0.4, 0.5 / (1 + first**2))
    most = jnp.minimum(1, 2 / (1 + jnp.maximum(a, -b).clip(0) ** 2))
    second = jnp.clip(1 + left * at_a - right * at_b, least, most)
    third = left**2 * at_a - right**2 * at_b - first * second
    fourth = left**3 * at_a - right**3 * at_b + 3 * second - first * third
    skew, kurtosis = third / second**1.5, fourth / second**2 - 3
    return log_within, first, second, jnp.clip(skew, -2, 2), jnp.clip(kurtosis, -1.2, 6)
