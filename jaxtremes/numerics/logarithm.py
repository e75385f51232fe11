"""log(1 + x) in plain arithmetic, which a CPU runs on several values at once.

XLA calls the C library for each float64 logarithm in turn, which takes two fifths of a batched
fit's time. `log1p_over`, in `box_cox.py`, uses this version when it is called with `bulk=True`.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxtremes.numerics.platforms import by_platform

_MANTISSA_BITS = 52
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
# The series is in the square of a ratio below 0.172, so this many terms reach float64's precision.
_TERMS = 10


def log1p(x: Array) -> Array:
    """log(1 + x), within two units in the last place of `jnp.log1p`. Do not differentiate it.

    >>> float(log1p(jnp.array(1e-300)))
    1e-300
    """
    if x.dtype != jnp.float64:
        return jnp.log1p(x)
    return by_platform(x, cpu=_log1p_by_series, accelerator=jnp.log1p)


def _log1p_by_series(x: Array) -> Array:
    # With 1 + x = 2ᵏ m and m within a factor √2 of one, log m = 2 atanh((m - 1) / (m + 1)),
    # whose series converges quickly. The `power` k and the `mantissa` m are read from the bits.
    argument = 1 + x
    bits = lax.bitcast_convert_type(argument, jnp.int64)
    power = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (power << _MANTISSA_BITS), jnp.float64)
    # Where k = 0, x itself keeps the digits that 1 + x has rounded away.
    offset = jnp.where(power == 0, x, mantissa - 1)
    ratio = offset / (2 + offset)
    square = ratio * ratio
    series = jnp.full_like(x, 2 / (2 * _TERMS + 1))
    for term in range(_TERMS - 1, 0, -1):
        series = series * square + 2 / (2 * term + 1)
    value = power.astype(x.dtype) * math.log(2) + (offset - ratio * (offset - series * square))
    # Dividing by this mask gives -inf at x = -1 and inf at infinity. A quotient is used because XLA
    # computes it once, where it would repeat cheaper steps for each of their uses.
    mask = ((argument > 0) & (argument < jnp.inf)).astype(x.dtype)
    return jnp.where(argument >= 0, value, jnp.nan) / mask
