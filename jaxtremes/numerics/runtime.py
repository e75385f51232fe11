"""Settings under which a verb runs its kernel on a CPU. They change the wait, not the answer."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax

# XLA's older loop emitter compiles programs of many small loops a quarter faster.
_QUICK_COMPILATION = {"xla_cpu_use_fusion_emitters": False}

_blas_lock = threading.Lock()


def top_level(kernel: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """A kernel for verbs to call with concrete arrays; it returns NumPy arrays.

    `options` go to `jax.jit`. The result cannot be nested in another JAX transformation.
    """

    @functools.cache
    def compiled() -> Callable[..., Any]:
        return jax.jit(kernel, compiler_options=_compiler_options(), **options)

    def run(*args: Any) -> Any:
        with serial_blas():
            return jax.device_get(compiled()(*args))

    return run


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
def _compiler_options() -> dict[str, Any] | None:
    if jax.default_backend() != "cpu":
        return None
    try:
        jax.jit(lambda x: x, compiler_options=_QUICK_COMPILATION).lower(0.0).compile()
    except jax.errors.JaxRuntimeError:
        return None
    return _QUICK_COMPILATION
