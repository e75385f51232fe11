"""log(1 + x) in plain arithmetic, which a CPU runs on several values at once.

XLA calls the C library for each float64 logarithm in turn, which is two fifths of a batched fit.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxtremes.numerics.platforms import by_platform

_MANTISSA_BITS = 52
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_TERMS = 10


def log1p(x: Array) -> Array:
    """As `jnp.log1p`, to within two units in the last place. It is not for autodiff.

    >>> float(log1p(jnp.array(1e-300)))
    1e-300
    """
    if x.dtype != jnp.float64:
        return jnp.log1p(x)
    return by_platform(x, cpu=_log1p_by_series, accelerator=jnp.log1p)


def _log1p_by_series(x: Array) -> Array:
    # With 1 + x = 2ᵏ m and m within a factor √2 of one, the series of atanh converges quickly.
    whole = 1 + x
    bits = lax.bitcast_convert_type(whole, jnp.int64)
    power = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (power << _MANTISSA_BITS), jnp.float64)
    offset = jnp.where(power == 0, x, mantissa - 1)
    ratio = offset / (2 + offset)
    square, series = ratio * ratio, jnp.full_like(x, 2 / (2 * _TERMS + 1))
    for term in range(_TERMS - 1, 0, -1):
        series = series * square + 2 / (2 * term + 1)
    value = power.astype(x.dtype) * math.log(2) + (offset - ratio * (offset - series * square))
    # XLA computes a quotient once, where it would repeat cheaper steps for each of their uses.
    return jnp.where(whole >= 0, value, jnp.nan) / ((whole > 0) & (whole < jnp.inf))
