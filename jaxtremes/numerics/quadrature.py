"""Quadrature: over an interval or under a peak in log space, and over the normal law."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxtremes.numerics.roots import find_root

_ROUGHLY = 0.05


class Peak(NamedTuple):
    """A smooth function with one maximum, for each entry of `start`.

    `log_height(t, *arguments)` is elementwise in t, which may have further leading axes. It is
    finite from `lower` to `upper`, and negligible beyond them.
    """

    log_height: Callable[..., Array]
    arguments: tuple[Any, ...]
    start: Float[Array, "..."]
    lower: Float[Array, "..."]
    upper: Float[Array, "..."]


def log_integral(
    log_integrand: Callable[[Float[Array, "nodes ..."]], Float[Array, "nodes ..."]],
    lower: Float[Array, "..."],
    upper: Float[Array, "..."],
    nodes: int = 32,
) -> Float[Array, "..."]:
    """log ∫ exp(log_integrand(t)) dt over each interval. The nodes run along a new first axis.

    >>> round(float(log_integral(lambda t: -t, jnp.array(0.0), jnp.array(40.0))), 12) == 0
    True
    """
    width = upper - lower
    points, weights = interval_nodes(nodes)
    column = (nodes,) + (1,) * width.ndim
    shares = jnp.asarray(points, width.dtype).reshape(column)
    log_weights = jnp.asarray(np.log(weights), width.dtype).reshape(column)
    terms = log_integrand(lower + width * shares) + log_weights
    return jax.nn.logsumexp(terms, axis=0) + jnp.log(width)


def peak_ends(peak: Peak, drop: float) -> Float[Array, "2 ..."]:
    """Roughly where the log height is `drop` below its maximum, on either side. No gradient."""
    arguments, start, lower, upper = lax.stop_gradient(peak[1:])

    def with_slope(function: Callable[[Array], Any], t: Array) -> tuple[Any, Any]:
        return jax.jvp(function, (t,), (jnp.ones_like(t),))

    @jax.jit
    def height(t: Array) -> Array:
        return peak.log_height(t, *arguments)

    mode = find_root(lambda t: -with_slope(height, t)[1], lower, upper, start, _ROUGHLY / 5, 1.0)
    (top, _), (_, bend) = with_slope(lambda t: with_slope(height, t), mode)
    sides = jnp.array([-1, 1], mode.dtype).reshape(2, *[1] * mode.ndim)
    room = jnp.stack([mode - lower, upper - mode])

    # The root of the fall is linear in the distance if the peak is Gaussian.
    def overshoot(distance: Array) -> Array:
        fall = top - height(mode + sides * distance)
        return jnp.sqrt(jnp.maximum(fall, _ROUGHLY)) - math.sqrt(drop)

    guess = jnp.fmin(jnp.sqrt(-2 * drop / bend), room)
    return mode + sides * find_root(overshoot, jnp.zeros_like(room), room, guess, _ROUGHLY)


def log_peak_integral(peak: Peak, nodes: int) -> Float[Array, "..."]:
    """The log of the area under a peak, by the trapezoid rule: geometric convergence in `nodes`.

    >>> zero = jnp.array(0.0)
    >>> peak = Peak(lambda t: 3 * t - jnp.exp(t), (), zero, zero - 50, zero + 9)
    >>> round(float(jnp.exp(log_peak_integral(peak, 64))), 10)
    2.0
    """
    # Fewer nodes are better spent on a narrower range.
    left, right = peak_ends(peak, min(8 + nodes / 2, 36))
    step = (right - left) / (nodes - 1)
    counts = jnp.arange(nodes, dtype=step.dtype).reshape(nodes, *[1] * step.ndim)
    terms = peak.log_height(left + step * counts, *peak.arguments)
    return jax.nn.logsumexp(terms, axis=0) + jnp.log(step)


def interval_nodes(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre points and weights for a mean from zero to one."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def normal_nodes(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Hermite points and weights for an expectation over the standard normal law."""
    points, weights = np.polynomial.hermite_e.hermegauss(count)
    return points, weights / weights.sum()
