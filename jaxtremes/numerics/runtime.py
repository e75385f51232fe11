"""Settings under which a verb runs its kernel on a CPU. They change the wait, not the answer."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from jaxtremes.numerics.arrays import is_traced

# XLA's older loop emitter compiles programs of many small loops a quarter faster.
_OLDER_EMITTER = ("xla_cpu_use_fusion_emitters", False)
# This compiles three to five times faster, and runs two to three times slower.
_UNOPTIMISED = ("xla_backend_optimization_level", 0)

_blas_lock = threading.Lock()


def top_level(kernel: Callable[..., Any], small: int = 0, **options: Any) -> Callable[..., Any]:
    """A compiled kernel that returns NumPy arrays, unless its arguments are traced.

    Arguments of up to `small` values in all are not worth optimising for. `options` go to
    `jax.jit`.
    """
    nested = jax.jit(kernel, **options)

    @functools.cache
    def compiled(hasty: bool) -> Callable[..., Any]:
        wanted = (_OLDER_EMITTER, _UNOPTIMISED) if hasty else (_OLDER_EMITTER,)
        return jax.jit(kernel, compiler_options=dict(filter(_is_known, wanted)) or None, **options)

    def run(*args: Any) -> Any:
        if is_traced(leaves := jax.tree.leaves(args)):
            return nested(*args)
        hasty = small > 0 and sum(getattr(x, "size", 1) for x in leaves) <= small
        try:
            with serial_blas():
                return jax.device_get(compiled(hasty)(*args))
        except (ValueError, jax.errors.TracerArrayConversionError):
            # Asking first would slow every call.
            if not is_tracing():
                raise
        return untraced(run, *args)

    return run


def is_tracing() -> bool:
    """Whether this runs inside `jit`, where even a constant becomes a tracer."""
    return isinstance(jax.device_put(0.0), jax.core.Tracer)


def untraced(build: Callable[..., Any], *args: Any) -> Any:
    """What `build` gives outside any `jit` that this is called in, so that it can be kept."""
    if not is_tracing():
        return build(*args)
    # Each thread has its own traces.
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(build, *args).result()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread: after each small product its idle ones spin, and starve XLA's."""
    # Only the outermost user sets the limit, so that it is always restored.
    if not _blas_lock.acquire(blocking=False):
        yield
        return
    try:
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield
    finally:
        _blas_lock.release()


@functools.cache
def _thread_pools() -> Any:
    # JAX's LAPACK is SciPy's, which must be loaded to be found.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@functools.cache
def _is_known(option: tuple[str, Any]) -> bool:
    if jax.default_backend() != "cpu":
        return False
    try:
        jax.jit(lambda x: x, compiler_options=dict([option])).lower(0.0).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
