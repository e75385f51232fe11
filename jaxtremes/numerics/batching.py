"""Padding to a few sizes, so that new data rarely recompiles, and mapping in chunks."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxtremes.numerics.pytrees import item, stacked
from jaxtremes.numerics.runtime import on_all_cores, serial_blas
from jaxtremes.progress import progress

Result = TypeVar("Result")

_SMALLEST_BUCKET = 64
_BLOCK = 2048
_FINE_BEYOND = 2**16

# A CPU is fastest when a chunk stays in its cache; an accelerator needs enough work to fill it.
_CHUNK_VALUES = {"cpu": 2**15}
_ACCELERATOR_CHUNK_VALUES = 2**24


def bucket(size: int) -> int:
    """The padded size. Steps are factors of 2, then of about √2, and then a few percent.

    They shrink as the work on the padding comes to outweigh a compilation.

    >>> [bucket(size) for size in (3, 500, 1050, 21_000, 210_000)]
    [64, 512, 2048, 22528, 212992]
    """
    power = max(_SMALLEST_BUCKET, 1 << (size - 1).bit_length())
    if power > _FINE_BEYOND:
        return round_up(size, power // 16)
    between = round_up(power * 11 // 16, _BLOCK)
    return between if size <= between < power else power


def fine_bucket(size: int) -> int:
    """The same for costly rows: padding adds at most a quarter.

    >>> [fine_bucket(size) for size in (3, 500, 1050, 2477)]
    [256, 512, 1280, 2560]
    """
    return round_up(size, max(4 * _SMALLEST_BUCKET, 1 << max((size - 1).bit_length() - 3, 0)))


def round_up(size: int, multiple: int) -> int:
    return multiple * math.ceil(size / multiple)


def pad_to(array: np.ndarray, size: int, axis: int = 0, fill: float | None = None) -> np.ndarray:
    """Lengthen an axis with `fill`, or with copies of the last entry, which are valid inputs."""
    array = np.asarray(array)
    shape, own = list(array.shape), array.shape[axis]
    shape[axis] = size
    # `np.pad` takes several times as long on small arrays.
    padded = np.empty(shape, array.dtype)
    before = (slice(None),) * (axis % array.ndim)
    padded[*before, :own] = array
    if own < size:
        padded[*before, own:] = array[*before, -1:] if fill is None else fill
    return padded


def chunk_size(values_each: int) -> int:
    """How many items to work on at once, if the largest array for one has this size."""
    budget = _CHUNK_VALUES.get(jax.default_backend(), _ACCELERATOR_CHUNK_VALUES)
    return max(1, budget // max(1, values_each))


def map_chunks(function: Callable[..., Result], *arrays: Any, values_each: int) -> Result:
    """`vmap` over the first axis, in chunks sized for the device.

    Use it where all the folds, draws or replicates at once would not fit in memory.

    Args:
        function: What to apply to each item.
        *arrays: Its arguments, with the items along their first axis.
        values_each: The size of the largest array that one call works on.

    Returns:
        What `vmap` would give.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxtremes as jx
        >>> jx.kernels.map_chunks(jnp.sum, jnp.ones((3, 4)), values_each=4).tolist()
        [4.0, 4.0, 4.0]
    """
    count, size = len(jax.tree.leaves(arrays)[0]), chunk_size(values_each)
    if count <= size:
        return jax.vmap(function)(*arrays)

    # Repeating the last item fills the last chunk, which would otherwise be compiled apart.
    rows = jnp.minimum(jnp.arange(round_up(count, size)), count - 1).reshape(-1, size)

    def chunk(indices: Array) -> Result:
        return jax.vmap(function)(*jax.tree.map(lambda array: array[indices], arrays))

    results = lax.map(chunk, rows)
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[:count], results)


def in_batches(
    kernel: Callable[[Any], Result],
    items: Callable[[slice], Any],
    count: int,
    size: int,
    description: str = "",
) -> Result:
    """`map_chunks` for a verb: its items are made as they are needed, and it can be interrupted.

    `items` gives arrays with a row for each of a range. The kernel always gets `size` rows, so one
    compiled program serves any `count`. With a `description`, the progress is shown.
    """
    firsts, parts = range(0, count, size), []
    with serial_blas() if len(firsts) > 1 else contextlib.nullcontext():
        for first in progress(firsts, description) if description else firsts:
            own = min(size, count - first)
            batch = items(slice(first, first + own))
            if own < size:
                batch = jax.tree.map(lambda array: pad_to(array, size), batch)
            parts.append(item(jax.tree.map(np.asarray, kernel(batch)), slice(own)))
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *each: np.concatenate(each), *parts)


def abreast(kernel: Callable[[Any], Result], rows: Any, size: int) -> Result:
    """`in_batches` over arrays on the host, with a batch on each of a CPU's cores at once.

    XLA shares out only long loops, so this is quicker where they are short enough to stay in cache.
    """
    count = len(jax.tree.leaves(rows)[0])

    def run(first: int) -> Result:
        own = item(rows, slice(first, first + size))
        return in_batches(kernel, lambda _: own, min(size, count - first), size)

    # The first call compiles.
    parts = [run(0), *on_all_cores(run, range(size, count, size))]
    return jax.tree.map(lambda *each: np.concatenate(each), *parts)


def for_each(kernel: Callable[[Any], Any], jobs: Sequence[Any], size: int) -> list[Any]:
    """`in_batches`, from a list of pytrees to a list of them."""
    found = in_batches(kernel, lambda part: stacked(jobs[part]), len(jobs), size, "Fits")
    return [item(found, index) for index in range(len(jobs))]


def sum_over_blocks(function: Callable[..., Result], *arrays: Any) -> Result:
    """A sum over rows, taken on a CPU in blocks that stay in its cache."""
    count = len(jax.tree.leaves(arrays)[0])
    if count <= _BLOCK or count % _BLOCK or jax.default_backend() != "cpu":
        return function(*arrays)
    blocks = jax.tree.map(lambda array: array.reshape(-1, _BLOCK, *array.shape[1:]), arrays)
    return jax.tree.map(lambda parts: parts.sum(0), lax.map(lambda block: function(*block), blocks))
