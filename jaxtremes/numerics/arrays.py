"""Conversion of array-likes to a common floating type."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


def as_floats(*values: Any) -> tuple[Array, ...]:
    """Arrays of one floating type: the inputs' own, or the default where none is floating."""
    arrays = [v if isinstance(v, jax.Array | int | float) else np.asarray(v) for v in values]
    dtype = jnp.result_type(float, *arrays)
    return tuple(jnp.asarray(array, dtype) for array in arrays)
