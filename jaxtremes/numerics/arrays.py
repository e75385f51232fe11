"""Arrays of one floating type, traced or not, and their layout in blocks."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxtremes.checks import unmasked
from jaxtremes.errors import InputError


def as_floats(*values: Any) -> tuple[Array, ...]:
    """Arrays of one floating type: the inputs' own, or the default where none is floating."""
    arrays = [
        v if isinstance(v, jax.Array | int | float) else np.asarray(unmasked(v)) for v in values
    ]
    dtype = jnp.result_type(float, *arrays)
    return tuple(jnp.asarray(array, dtype) for array in arrays)


def is_concrete(value: Any) -> bool:
    return not isinstance(value, jax.core.Tracer)


def numeric(value: Any, name: str) -> Any:
    """An array or a Python number, from anything that holds numbers."""
    if isinstance(value, jax.Array | int | float):
        return value
    try:
        if any(not is_concrete(leaf) for leaf in jax.tree.leaves(value)):
            return jnp.asarray(value)
        array = np.asarray(unmasked(value))
        if array.dtype.kind in "US" or value is None:
            raise TypeError
        return array if array.dtype.kind == "f" else array.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numeric, not {value!r}.") from None


def spans(sizes: list[int]) -> list[slice]:
    """Consecutive slices of the given sizes."""
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]


def block_diagonal(blocks: list[np.ndarray]) -> np.ndarray:
    rows, columns = (spans([block.shape[axis] for block in blocks]) for axis in (0, 1))
    joined = np.zeros((rows[-1].stop, columns[-1].stop))
    for block, row, column in zip(blocks, rows, columns, strict=True):
        joined[row, column] = block
    return joined
