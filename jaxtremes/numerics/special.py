"""Special functions whose derivatives are as accurate as their values.

Each branch sees only inputs it can handle, so an unused branch cannot poison a gradient.
"""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc
from jaxtyping import Array

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)

_FRACTION_FROM = 6.0
_FRACTION_DEPTH = 22


@jax.custom_jvp
def expm1(x: Array) -> Array:
    """exp(x) - 1. JAX's own derivative is expm1(x) + 1, which rounds to zero below -37."""
    return jnp.expm1(x)


expm1.defjvps(lambda tangent, _, x: tangent * jnp.exp(x))


def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)) for x <= 0."""
    near = x > -math.log(2)
    return jnp.where(
        near,
        jnp.log(-expm1(jnp.where(near, x, -1))),
        jnp.log1p(-jnp.exp(jnp.where(near, -1, x))),
    )


def log_ndtr(x: Array) -> Array:
    """The log of the standard normal distribution function.

    The far lower tail is Laplace's continued fraction for the Mills ratio, which keeps the
    quadratic term apart so that second derivatives do not cancel.
    """
    far = x < -_FRACTION_FROM
    depth = jnp.where(far, -x, _FRACTION_FROM)
    hazard = depth
    for k in range(_FRACTION_DEPTH, 0, -1):
        hazard = depth + k / hazard
    far_tail = -0.5 * depth**2 - LOG_SQRT_2PI - jnp.log(hazard)

    positive = x > 0
    smaller = 0.5 * erfc(jnp.where(far, 0, jnp.where(positive, x, -x)) / math.sqrt(2))
    body = jnp.where(positive, jnp.log1p(-smaller), jnp.log(jnp.where(positive, 1, smaller)))
    return jnp.where(far, far_tail, body)
