"""Helpers for arrays that may be NumPy's, JAX's or traced, which the whole package uses.

They convert inputs to one floating type, lay out block matrices, and apply weights to rows. An
array is *traced* inside `jit`, `vmap` or `grad`, where its values cannot be read, and *concrete*
otherwise.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from jaxtremes.checks import unmasked
from jaxtremes.errors import InputError

_HOST_TYPES = np.ndarray, np.generic, float, int


def as_floats(*values: Any) -> tuple[Array, ...]:
    """Convert values to JAX arrays of one floating type.

    That is the inputs' common type, or JAX's default if none of them is floating.
    """
    arrays = [
        value if isinstance(value, jax.Array | int | float) else np.asarray(unmasked(value))
        for value in values
    ]
    # This conversion is explicit, so it is allowed even if the user has asked for strict promotion.
    with jax.numpy_dtype_promotion("standard"):
        dtype = jnp.result_type(float, *arrays)
    return tuple(jnp.asarray(array, dtype) for array in arrays)


def is_concrete(value: Any) -> bool:
    """Whether a value can be read, because JAX is not tracing it."""
    return not isinstance(value, jax.core.Tracer)


def numeric(value: Any, name: str) -> Any:
    """Convert a user's argument to an array, or raise an `InputError` that calls it `name`.

    Python numbers and JAX arrays are returned unchanged.
    """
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
    """Whether JAX is tracing any array of a pytree."""
    return not all(map(is_concrete, jax.tree.leaves(tree)))


def namespace(*arrays: Any) -> Any:
    """The module `jax.numpy` if any of the arrays is JAX's, and otherwise `numpy`.

    NumPy is quicker on a few numbers and compiles nothing. Callers name the result `xp`.
    """
    for array in arrays:
        # The test for a JAX array is slow, so NumPy's types are ruled out first.
        if not isinstance(array, _HOST_TYPES) and isinstance(array, jax.Array):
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


def replace_unused_rows(used: Bool[Array, " n"], *arrays: Array) -> list[Array]:
    """Copies of the arrays in which every row that is not `used` is replaced by the first that is.

    A weight of zero does not remove a NaN from a sum or its gradient. A copy of a valid row is
    safe.
    """
    rows = jnp.where(used, jnp.arange(len(used)), jnp.argmax(used))
    return [array[rows] for array in arrays]


def weighted_sum(log_density: Callable[..., Array], weights: Array, *columns: Array) -> Array:
    """The weighted log likelihood, Σ weights · log_density(*columns), summed over the rows.

    A row that has no weight and no finite log density is replaced by another, so that it cannot put
    NaN into the gradient. Other rows without weight stay, so their weights keep a derivative.
    """
    kept = (weights != 0) | jnp.isfinite(log_density(*lax.stop_gradient(columns)))
    return jnp.where(kept, weights, 0) @ log_density(*replace_unused_rows(kept, *columns))


def no_gradient(array: Any) -> Any:
    """`lax.stop_gradient` of a JAX array. Anything else is returned unchanged."""
    return lax.stop_gradient(array) if isinstance(array, jax.Array) else array
