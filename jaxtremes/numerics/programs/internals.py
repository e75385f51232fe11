"""All that is asked of JAX's private modules. Its public way to store an executable is pickle."""

import contextlib
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import numpy as np
from jax._src import config, core, util
from jax._src.interpreters import pxla
from jax._src.lax import linalg
from jax._src.lib import xla_client

Executable = Callable[..., Sequence[jax.Array]]
"""From a flat list of arrays to another."""


def is_tracing() -> bool:
    """Whether this runs inside `jit`, `vmap` or `grad`."""
    return not core.trace_ctx.is_top_level()


def trace_settings() -> Hashable:
    """The settings of this thread on which a trace depends."""
    return config.trace_context()


def is_ordinary() -> bool:
    """False under the settings that change how `jit` runs a program, or where."""
    return not (
        config.disable_jit.value
        or config.debug_nans.value
        or config.debug_infs.value
        or config.default_device.value is not None
        or not jax.sharding.get_abstract_mesh().empty
    )


def cleared_with_jax(cache: Any) -> None:
    """`jax.clear_caches` will call its `cache_clear`."""
    util.register_cache(cache, "jaxtremes programs")


def without_jax_cache() -> contextlib.AbstractContextManager:
    """What compiles in here is not written to JAX's own cache."""
    return config.persistent_cache_min_compile_time_secs(float("inf"))


def with_constants_inside() -> contextlib.AbstractContextManager:
    """Newer releases would otherwise make a program's large constants further arguments."""
    return config.embedded_constants_max_bytes(2**31 - 1)


@functools.cache
def device_identity() -> str:
    """On a CPU it covers the instruction set, so machines can share a home folder."""
    device = jax.local_devices()[0]
    topology = xla_client.get_topology_for_devices([device]).fingerprint()
    return f"{device.client.platform_version} {device.device_kind} {device.id} {topology}"


def to_bytes(compiled: Any) -> bytes:
    return compiled.runtime_executable().serialize()


def from_bytes(code: bytes, inputs: Sequence[Any], outputs: Sequence[Any]) -> Executable:
    """`inputs` and `outputs` are the types of the arrays, as from `jax.typeof`."""
    device = jax.local_devices()[0]
    executable = device.client.deserialize_executable(code, [device])
    if b"lapack_" in code:
        # Lowering a factorisation would have done this.
        linalg.initialize_lapack()
    place = jax.sharding.make_single_device_sharding(device)
    # As from `jit`, the results are free to move to another device.
    handlers = [pxla.global_aval_to_result_handler(kind, place, False) for kind in outputs]

    def on_device(leaf: Any, kind: Any) -> jax.Array:
        if isinstance(leaf, jax.Array):
            return leaf
        return pxla.batched_device_put(kind, place, [np.asarray(leaf, kind.dtype)], [device])

    def run(*leaves: Any) -> Sequence[jax.Array]:
        results = executable.execute_sharded(list(map(on_device, leaves, inputs)))
        return results.consume_with_handlers(handlers)

    return run
