"""A kernel over rows, run in batches of a fixed size that are shared among all of JAX's devices."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxtremes.numerics.batching import chunk_size, pad_to

_CHUNKS_A_BATCH = 2
# So few rows get a program of their own, or they would pay for a whole batch.
_FEW_ROWS = 64


@functools.cache
def sharded(kernel: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Each device runs the kernel on its own share of the first axis."""
    mesh, split = Mesh(np.array(jax.local_devices()), "rows"), PartitionSpec("rows")
    return jax.jit(
        jax.shard_map(kernel, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    )


def map_rows(kernel: Callable[[Any], Any], rows: np.ndarray) -> np.ndarray:
    """`kernel` takes a matrix to a matrix, row by row. Only a batch at a time is on the devices."""
    size = _CHUNKS_A_BATCH * chunk_size(rows.shape[1])
    size = (min(size, _FEW_ROWS) if len(rows) <= _FEW_ROWS else size) * jax.local_device_count()

    def run(first: int) -> np.ndarray:
        batch = rows[first : first + size]
        padded = pad_to(batch.astype(float), size, fill=np.nan)
        return np.asarray(sharded(kernel)(padded))[: len(batch)]

    # The first call compiles. After it, one CPU device can work on several batches at once.
    parts = [run(0)]
    with ThreadPoolExecutor(_threads()) as pool:
        return np.concatenate(parts + list(pool.map(run, range(size, len(rows), size))))


def _threads() -> int:
    alone = jax.default_backend() == "cpu" and jax.local_device_count() == 1
    return (os.cpu_count() or 1) if alone else 1
