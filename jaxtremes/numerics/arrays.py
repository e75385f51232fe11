"""Arrays of one floating type, traced or not, and their layout in blocks."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from jaxtremes.checks import unmasked
from jaxtremes.errors import InputError

_HOST = np.ndarray, np.generic, float, int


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


def is_traced(tree: Any) -> bool:
    return not all(map(is_concrete, jax.tree.leaves(tree)))


def namespace(*arrays: Any) -> Any:
    """JAX's array functions if any of the arrays is its own, and else NumPy's, which are quicker
    on a few numbers and compile nothing.
    """
    for array in arrays:
        # The check for JAX's own is slow.
        if not isinstance(array, _HOST) and isinstance(array, jax.Array):
            return jnp
    return np


def row_weights(weights: Any, rows: Array) -> Array:
    """One weight for each row, in the rows' floating type. None stands for ones."""
    weights = jnp.asarray(1 if weights is None else weights, rows.dtype)
    if weights.shape not in ((), rows.shape[:1]):
        raise InputError(
            f"`weights` must have one value for each of {len(rows):,} rows, not the shape "
            f"{weights.shape}. For several sets of them, use `jax.vmap`."
        )
    return jnp.broadcast_to(weights, rows.shape[:1])


def among_used(used: Bool[Array, " n"], *arrays: Array) -> list[Array]:
    """In which each row that is not `used` is a copy of one that is, and so is harmless."""
    place = jnp.where(used, jnp.arange(len(used)), jnp.argmax(used))
    return [array[place] for array in arrays]


def weighted_sum(log_density: Callable[..., Array], weights: Array, *columns: Array) -> Array:
    """Over rows. An impossible one without weight is swapped, lest it put NaN in a gradient."""
    kept = (weights != 0) | jnp.isfinite(log_density(*lax.stop_gradient(columns)))
    return jnp.where(kept, weights, 0) @ log_density(*among_used(kept, *columns))


def no_gradient(array: Any) -> Any:
    """Without a gradient, if it could have one."""
    return lax.stop_gradient(array) if isinstance(array, jax.Array) else array
