"""Gaussian quadrature: over an interval in log space, and over the normal law."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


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
    points, weights = np.polynomial.legendre.leggauss(nodes)
    column = (nodes,) + (1,) * width.ndim
    shares = jnp.asarray((points + 1) / 2, width.dtype).reshape(column)
    log_weights = jnp.asarray(np.log(weights / 2), width.dtype).reshape(column)
    terms = log_integrand(lower + width * shares) + log_weights
    return jax.nn.logsumexp(terms, axis=0) + jnp.log(width)


def normal_nodes(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Hermite points and weights for an expectation over the standard normal law."""
    points, weights = np.polynomial.hermite_e.hermegauss(count)
    return points, weights / weights.sum()
