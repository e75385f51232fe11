"""`Program`: `jax.jit` for the kernels that verbs call.

It adds three things to `jit`. The kernel is traced for the platform of its arrays, with full
precision in matrix products. It can be compiled ahead of its first call, on another thread. And
after `use_cache` its trace is stored, so that a later process only reads that, and finds the
executable in JAX's own persistent cache.
"""

import contextlib
import functools
import importlib
import os
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
from jax.sharding import make_single_device_sharding
from jax.tree_util import PyTreeDef

from jaxtremes import cache
from jaxtremes.numerics import platforms
from jaxtremes.numerics.arrays import is_traced
from jaxtremes.numerics.programs import exports
from jaxtremes.numerics.programs.keys import Unnameable, key_of
from jaxtremes.numerics.tracing import is_debugging, is_tracing, memo_for_settings, mesh_of
from jaxtremes.startup import collector_paused

# Threads that trace at once only slow one another, and all of them then compile late.
_tracing = threading.RLock()
# While one traces, the other compiles.
_background = ThreadPoolExecutor(2, "jaxtremes")


class _Signature(NamedTuple):
    """All in a call that selects one executable of a kernel."""

    statics: tuple[tuple[int, type, Any], ...]
    """The place, type and value of each static argument. The type tells 1 from True."""
    tree: PyTreeDef
    array_types: tuple[Any, ...]
    platform: str
    device: Any
    """The one that the arrays are committed to, or None for the default device."""

    @property
    def running_device(self) -> Any:
        return self.device or platforms.default_device()


class _Executable(NamedTuple):
    run: exports.FlatFunction
    results: PyTreeDef
    is_exported: bool = False


class Program:
    """A compiled kernel. Under `jit`, `vmap` and `grad` it is traced like any other function.

    `cpu_options` are XLA's compiler options for a CPU. They may change the speed, but no answer.
    """

    def __init__(
        self,
        kernel: Callable[..., Any],
        static_argnums: int | Sequence[int] = (),
        cpu_options: Mapping[str, Any] | None = None,
    ) -> None:
        functools.update_wrapper(self, kernel, updated=())
        self._kernel, self._cpu_options = kernel, dict(cpu_options or {})
        self._static = (static_argnums,) if isinstance(static_argnums, int) else static_argnums
        self.jitted = jax.jit(platforms.full_precision(kernel), static_argnums=static_argnums)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        if keywords or (call := self._read(args)) is None:
            return self.jitted(*args, **keywords)
        signature, arrays = call
        executable = self._executable(signature)
        results = executable.run(*arrays)
        if executable.is_exported and signature.device is None:
            # An export commits its results to their device, so that JAX would refuse to combine
            # them with arrays from another. Arrays that come from the host are not committed.
            results = jax.device_put(jax.device_get(results))
        return executable.results.unflatten(results)

    def on_host(self, *args: Any) -> Any:
        """The results of a call, as NumPy arrays."""
        if (call := self._read(args)) is None:
            return jax.device_get(self.jitted(*args))
        signature, arrays = call
        executable = self._executable(signature)
        return executable.results.unflatten(jax.device_get(executable.run(*arrays)))

    def prepare(self, *args: Any) -> None:
        """Load or compile for such arguments on another thread, in the order of asking."""
        call, memo = self._read(args), memo_for_settings()
        if call is None or (self, call[0]) in memo:
            return

        def work() -> None:
            # A setting made by `with` stays in its thread. A failure recurs in the call itself.
            if memo_for_settings() is memo:
                with contextlib.suppress(Exception):
                    self._executable(call[0])

        _in_background(work)

    def __getattr__(self, name: str) -> Any:
        """`lower`, `trace` and the rest of what a jitted function has."""
        if name.startswith("_") or name == "jitted":
            raise AttributeError(name)
        return getattr(self.jitted, name)

    def _read(self, args: tuple[Any, ...]) -> tuple[_Signature, list[Any]] | None:
        """The signature and the arrays of a plain call on one device. Others are left to `jit`."""
        static = [place for place in self._static if place < len(args)]
        arrays, tree = jax.tree.flatten([None if i in static else x for i, x in enumerate(args)])
        if is_traced(arrays) or is_tracing() or is_debugging():
            return None
        try:
            array_types = tuple(map(jax.typeof, arrays))
        except TypeError:
            return None
        devices = platforms.committed_devices(arrays)
        if len(devices) > 1 or not mesh_of(array_types).empty:
            return None
        statics = tuple((place, type(args[place]), args[place]) for place in static)
        device = next(iter(devices), None)
        return _Signature(statics, tree, array_types, platforms.platform_of(arrays), device), arrays

    def _executable(self, signature: _Signature) -> _Executable:
        """Of several threads that ask at once, one does the work and the others wait for it."""
        memo, own = memo_for_settings(), Future[_Executable]()
        future = memo.setdefault((self, signature), own)
        if future is own:
            try:
                own.set_result(self._load_or_compile(signature))
            except BaseException as error:
                memo.pop((self, signature), None)
                own.set_exception(error)
        return future.result()

    def _load_or_compile(self, signature: _Signature) -> _Executable:
        store, name = cache.store(), getattr(self, "__name__", "kernel")
        if store is not None and (key := self._key(signature)) is not None:

            def load(stored: bytes) -> _Executable:
                # JAX names its cache file after the function, which is how the store finds it.
                executable = self._compile(*exports.from_bytes(stored), signature, f"{name}_{key}")
                return executable._replace(is_exported=True)

            if (stored := store.read(key)) is not None:
                # Whatever the reason why an entry will not load, the remedy is to replace it.
                with contextlib.suppress(Exception):
                    return load(stored)
            if (stored := self._export(signature)) is not None:
                store.discard_executables(key)
                # Compiling the bytes, as later processes will, gives JAX's cache the same key.
                with contextlib.suppress(Exception):
                    executable = load(stored)
                    store.write(key, stored)
                    return executable
        # A fault of the kernel's own, and not of the store's, is raised here.
        return self._compile(*self._trace(signature), signature, name)

    def _key(self, signature: _Signature) -> str | None:
        """None if the program cannot be stored."""
        array_types = [(x.shape, str(x.dtype), x.weak_type) for x in signature.array_types]
        statics = [(place, value) for place, _, value in signature.statics]
        try:
            # These change only the executable, but each executable needs an entry to check it.
            device = signature.running_device
            compiler = self._cpu_options, os.environ.get("XLA_FLAGS"), device.device_kind, device.id
            target = (
                signature.platform,
                _export_platform(signature),
                signature.device is None,
                compiler,
            )
            return key_of(self._kernel, statics, signature.tree, array_types, target)
        except (Unnameable, OSError):
            return None

    def _trace(self, signature: _Signature) -> tuple[exports.FlatFunction, PyTreeDef]:
        """The kernel as a function of flat arrays, and the structure of its results."""

        def kernel(*arrays: Any) -> Any:
            args = signature.tree.unflatten(arrays)
            for place, _, value in signature.statics:
                args[place] = value
            with platforms.assuming(signature.platform):
                return self.jitted(*args)

        def flat(*arrays: Any) -> list[Any]:
            # An export loses weak types. Dropping them always means that the cache changes no type.
            return [
                x.astype(x.dtype) if x.weak_type else x for x in jax.tree.leaves(kernel(*arrays))
            ]

        # JAX keeps this trace of the kernel, and `flat` will reuse it.
        with _tracing, collector_paused():
            return flat, jax.tree.structure(jax.eval_shape(kernel, *_placeholders(signature)))

    def _export(self, signature: _Signature) -> bytes | None:
        """None if the results' containers, or a routine that the kernel calls, cannot be stored."""
        flat, results = self._trace(signature)
        export = jax.export.export(jax.jit(flat), platforms=[_export_platform(signature)])
        try:
            with _tracing, collector_paused():
                return exports.to_bytes(export(*_placeholders(signature)), results)
        except (Unnameable, ValueError, NotImplementedError, ImportError):
            return None

    def _compile(
        self, flat: exports.FlatFunction, results: PyTreeDef, signature: _Signature, name: str
    ) -> _Executable:
        def named(*arrays: Any) -> Any:
            return flat(*arrays)

        named.__name__ = named.__qualname__ = name
        place = signature.device and make_single_device_sharding(signature.device)
        with _tracing, collector_paused():
            lowered = jax.jit(named).lower(*_placeholders(signature, place))
        if "scipy.special" not in sys.modules:
            # Python is idle while XLA compiles, and nearly every verb goes on to need this.
            _in_background(importlib.import_module, "scipy.special")
        options = self._cpu_options if signature.platform == "cpu" else {}
        return _Executable(_with_known_options(lowered, options), results)


def _placeholders(signature: _Signature, sharding: Any = None) -> list[jax.ShapeDtypeStruct]:
    return [
        jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type, sharding=sharding)
        for x in signature.array_types
    ]


def _export_platform(signature: _Signature) -> str:
    """The device's platform as `jax.export` names it, which tells "cuda" from "rocm"."""
    platform = signature.running_device.platform
    if platform != "gpu":
        return platform
    if (name := jax.export.default_export_platform()) not in ("cuda", "rocm"):
        raise Unnameable("the GPU is not JAX's default back end")
    return name


def _with_known_options(lowered: jax.stages.Lowered, options: dict[str, Any]) -> Any:
    """Compile, leaving out any option that this release of XLA does not have."""
    try:
        return lowered.compile(options or None)
    except jax.errors.JaxRuntimeError as error:
        known = {name: value for name, value in options.items() if name not in str(error)}
        if known == options:
            raise
        return _with_known_options(lowered, known)


def _in_background(work: Callable[..., object], *args: Any) -> None:
    with contextlib.suppress(RuntimeError):  # Python is shutting down.
        _background.submit(work, *args)
