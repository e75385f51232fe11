"""The upper incomplete gamma function, in log space and with every derivative in its shape."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxtremes.numerics.quadrature import log_integral

_NEGLIGIBLE = 36.0
_NODES = 40


def log_upper_gamma(shape: Array, x: Array) -> Array:
    """log ∫ t^(shape - 1) e^(-t) dt from x to infinity, for a positive shape and x.

    >>> round(float(log_upper_gamma(jnp.array(1.0), jnp.array(900.0))), 9)
    -900.0
    """
    a, start = lax.stop_gradient((shape, x))
    # Far left of the peak there is nothing to integrate, and no dependence on x.
    least = a * jnp.exp(-jnp.sqrt(2 * _NEGLIGIBLE / a) - _NEGLIGIBLE / a / 1.5)
    log_first = jnp.log(jnp.where(start > least, x, least))
    beyond = jnp.maximum(start - a, 0)
    top = a + beyond
    gap = beyond + _NEGLIGIBLE
    reach = _NEGLIGIBLE * (top + _NEGLIGIBLE) / jnp.sqrt(gap**2 / 2 + _NEGLIGIBLE * top / 2)
    reach = jnp.minimum(reach, _NEGLIGIBLE * top / beyond)
    width = jnp.log1p(reach / top) + jnp.log(top / jnp.maximum(start, least))

    def log_integrand(rise: Array) -> Array:
        return shape * (log_first + rise) - jnp.exp(log_first + rise)

    return log_integral(log_integrand, jnp.zeros_like(width), width, _NODES)
