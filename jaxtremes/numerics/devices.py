"""A kernel over rows, run in batches of a fixed size that are shared among all of JAX's devices."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxtremes.numerics.batching import abreast, chunk_size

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

    return abreast(lambda batch: sharded(kernel)(batch.astype(float)), rows, size)
