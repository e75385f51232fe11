"""Padding to a few sizes, so that new data rarely recompiles, and mapping in chunks."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxtremes.numerics.platforms import by_platform
from jaxtremes.numerics.pytrees import item, stacked
from jaxtremes.numerics.runtime import on_all_cores, serial_blas
from jaxtremes.progress import progress

Result = TypeVar("Result")

_SMALLEST_BUCKET = 64
# A whole fit is a costly row, so a batch of them has a lower floor.
_FEWEST_FITS = 16
_BLOCK = 2048
_FINE_BEYOND = 2**16

# A CPU is fastest when a chunk stays in its cache; an accelerator needs enough work to fill it.
_CPU_CHUNK_VALUES = 2**15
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
    """The padded size for costly rows. Beyond the least size, padding adds at most a quarter.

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


def chunk_size(values_each: int, platform: str) -> int:
    """The most items to work on at once, if the largest array for one has this size."""
    budget = _CPU_CHUNK_VALUES if platform == "cpu" else _ACCELERATOR_CHUNK_VALUES
    return max(1, budget // max(1, values_each))


def batch_size(count: int, most: int, least: int = _SMALLEST_BUCKET) -> int:
    """The rows to send to a kernel at once, if there are `count` and it takes up to `most`.

    A smaller job is padded to a power of two, so that few sizes are compiled. Beyond `least` rows,
    that is always less than twice the job.

    >>> [batch_size(count, most=4096) for count in (3, 65, 1000, 10**6)]
    [64, 128, 1024, 4096]
    """
    return min(most, max(least, 1 << (count - 1).bit_length()))


def chunked_vmap(function: Callable[..., Result], *arrays: Any, values_each: int) -> Result:
    """`vmap` over the first axis, as a loop over chunks that are sized for one device.

    `values_each` is the size of the largest array that one call of the function works on.
    """
    count = len(jax.tree.leaves(arrays)[0])

    def in_chunks_for(platform: str) -> Callable[..., Result]:
        return functools.partial(in_chunks, function, min(count, chunk_size(values_each, platform)))

    if count <= chunk_size(values_each, "cpu"):
        return jax.vmap(function)(*arrays)
    return by_platform(*arrays, cpu=in_chunks_for("cpu"), accelerator=in_chunks_for("gpu"))


def in_chunks(function: Callable[..., Result], size: int, *arrays: Any) -> Result:
    """`vmap` over the first axis, `size` items at a time."""
    count = len(jax.tree.leaves(arrays)[0])
    if count == size:
        return jax.vmap(function)(*arrays)

    # Repeating the last item fills the last chunk, which would otherwise be compiled apart.
    rows = jnp.minimum(jnp.arange(round_up(count, size)), count - 1).reshape(-1, size)

    def chunk(indices: Array) -> Result:
        return jax.vmap(function)(*jax.tree.map(lambda array: jnp.asarray(array)[indices], arrays))

    results = lax.map(chunk, rows)
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[:count], results)


def in_batches(
    kernel: Callable[[Any], Result],
    items: Callable[[slice], Any],
    count: int,
    most: int,
    description: str = "",
    *,
    least: int = _SMALLEST_BUCKET,
) -> Result:
    """`chunked_vmap` for a verb: its items are made as they are needed, and it can be interrupted.

    `items` gives arrays with a row for each of a range. Every batch is padded to one `batch_size`,
    so that one compiled program serves them all. With a `description`, the progress is shown.
    """
    size = batch_size(count, most, least)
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
    """`in_batches` of exactly `size` rows of host arrays. Each core of a CPU takes a batch.

    XLA shares out only long loops, so this is quicker where they are short enough to stay in cache.
    """
    count = len(jax.tree.leaves(rows)[0])

    def run(first: int) -> Result:
        own = item(rows, slice(first, first + size))
        return in_batches(kernel, lambda _: own, min(size, count - first), size, least=size)

    # The first call compiles.
    parts = [run(0), *on_all_cores(run, range(size, count, size))]
    return jax.tree.map(lambda *each: np.concatenate(each), *parts)


def for_each(kernel: Callable[[Any], Any], jobs: Sequence[Any], most: int) -> list[Any]:
    """`in_batches`, from a list of pytrees to a list of them."""
    found = in_batches(
        kernel, lambda part: stacked(jobs[part]), len(jobs), most, "Fits", least=_FEWEST_FITS
    )
    return [item(found, index) for index in range(len(jobs))]


def sum_over_blocks(function: Callable[..., Result], *arrays: Any) -> Result:
    """A sum over rows, taken on a CPU in blocks that stay in its cache."""
    count = len(jax.tree.leaves(arrays)[0])
    if count <= _BLOCK or count % _BLOCK:
        return function(*arrays)

    def by_block(*arrays: Any) -> Result:
        blocks = jax.tree.map(lambda array: array.reshape(-1, _BLOCK, *array.shape[1:]), arrays)
        sums = lax.map(lambda block: function(*block), blocks)
        return jax.tree.map(lambda parts: parts.sum(0), sums)

    return by_platform(*arrays, cpu=by_block, accelerator=function)
