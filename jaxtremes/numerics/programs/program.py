"""`jax.jit` for a kernel that verbs call: with `use_cache`, later processes load it whole."""

import contextlib
import functools
import importlib
import json
import sys
import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
from jax.tree_util import PyTreeDef

from jaxtremes import cache
from jaxtremes.numerics.programs import internals, results
from jaxtremes.numerics.programs.keys import Unnameable, key_of
from jaxtremes.startup import collector_paused

# Threads that trace at once only slow one another, and all of them then compile late.
_tracing = threading.RLock()
# While one traces, the other compiles.
_background = ThreadPoolExecutor(2, "jaxtremes")


class _Call(NamedTuple):
    """All that selects one executable of a kernel."""

    statics: tuple[tuple[int, type, Any], ...]
    tree: PyTreeDef
    kinds: tuple[Any, ...]
    settings: Hashable


class _Ready(NamedTuple):
    executable: internals.Executable
    tree: PyTreeDef


class Program:
    """A compiled function. Under `jit`, `vmap` and `grad` it is traced like any other.

    `options` gives XLA's, at the first call.
    """

    def __init__(
        self,
        kernel: Callable[..., Any],
        static_argnums: int | Sequence[int] = (),
        options: Callable[[], Mapping[str, Any]] = dict,
    ) -> None:
        functools.update_wrapper(self, kernel, updated=())
        self._kernel, self._options = kernel, options
        self._static = (static_argnums,) if isinstance(static_argnums, int) else static_argnums
        self._nested = jax.jit(kernel, static_argnums=static_argnums)
        self._ready: dict[_Call, Future[_Ready]] = {}
        internals.cleared_with_jax(self)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        if keywords or (found := self._read(args)) is None:
            return self._nested(*args, **keywords)
        executable, tree = self._obtain(found[0])
        return tree.unflatten(executable(*found[1]))

    def prepare(self, *args: Any) -> None:
        """Load or compile for such arguments on another thread, in the order of asking."""
        if (found := self._read(args)) is None or (call := found[0]) in self._ready:
            return

        def work() -> None:
            # A setting made by `with` stays in its thread. A failure recurs in the call itself.
            if internals.trace_settings() == call.settings:
                with contextlib.suppress(Exception):
                    self._obtain(call)

        _in_background(work)

    def __getattr__(self, name: str) -> Any:
        """`lower`, `trace` and the rest of what a jitted function has."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._nested, name)

    def cache_clear(self) -> None:
        self._ready.clear()

    def _read(self, args: tuple[Any, ...]) -> tuple[_Call, list[Any]] | None:
        """None for a call that is left to `jit`."""
        if internals.is_tracing() or not internals.is_ordinary():
            return None
        static = [place for place in self._static if place < len(args)]
        leaves, tree = jax.tree.flatten([None if i in static else x for i, x in enumerate(args)])
        if any(isinstance(x, jax.core.Tracer) or getattr(x, "committed", False) for x in leaves):
            return None
        try:
            kinds = tuple(map(jax.typeof, leaves))
        except TypeError:
            return None
        statics = tuple((place, type(args[place]), args[place]) for place in static)
        return _Call(statics, tree, kinds, internals.trace_settings()), leaves

    def _obtain(self, call: _Call) -> _Ready:
        """Of several threads that ask at once, one does the work and the others wait for it."""
        own: Future[_Ready] = Future()
        if (future := self._ready.setdefault(call, own)) is own:
            try:
                own.set_result(self._load_or_compile(call))
            except BaseException as error:
                self._ready.pop(call, None)
                own.set_exception(error)
        return future.result()

    def _load_or_compile(self, call: _Call) -> _Ready:
        if (store := cache.store()) is None or (key := self._key(call)) is None:
            return self._compile(call)[0]
        given = [static[2] for static in call.statics] + list(results.statics_in(call.tree))
        if (stored := store.read(key)) is not None:
            # Whatever the reason why an entry will not load, the remedy is to replace it.
            with contextlib.suppress(Exception):
                layout, _, code = stored.partition(b"\n")
                tree, kinds = results.decode(json.loads(layout), given)
                return _Ready(internals.from_bytes(code, call.kinds, kinds), tree)
        # An executable from JAX's own cache loses its machine code when it is serialised again.
        # That cache has none of this name, since none is written to it.
        with internals.without_jax_cache():
            ready, kinds = self._compile(call, "stored_")
        with contextlib.suppress(Unnameable, jax.errors.JaxRuntimeError):
            layout = json.dumps(results.encode(ready.tree, kinds, given)).encode()
            store.write(key, layout + b"\n" + internals.to_bytes(ready.executable))
        return ready

    def _key(self, call: _Call) -> str | None:
        if any(jax.dtypes.issubdtype(kind.dtype, jax.dtypes.extended) for kind in call.kinds):
            return None
        kinds = [(kind.shape, kind.dtype, kind.weak_type) for kind in call.kinds]
        try:
            return key_of(self._kernel, call.statics, call.tree, kinds, self._options())
        except (Unnameable, OSError):
            return None

    def _compile(self, call: _Call, prefix: str = "") -> tuple[_Ready, list[Any]]:
        trees = []

        def flat(*leaves: Any) -> list[Any]:
            args = call.tree.unflatten(leaves)
            for place, _, value in call.statics:
                args[place] = value
            found, tree = jax.tree.flatten(self._nested(*args))
            trees.append(tree)
            return found

        flat.__name__ = flat.__qualname__ = prefix + getattr(self, "__name__", "kernel")
        shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type) for x in call.kinds]
        with _tracing, collector_paused(), internals.with_constants_inside():
            traced = jax.jit(flat, keep_unused=True).trace(*shapes)
            lowered = traced.lower()
        if "scipy.special" not in sys.modules:
            # Python is idle while XLA compiles, and nearly every verb goes on to need this.
            _in_background(importlib.import_module, "scipy.special")
        compiled = _with_known_options(lowered, dict(self._options()))
        return _Ready(compiled, trees[0]), list(traced.jaxpr.out_avals)


def _with_known_options(lowered: jax.stages.Lowered, options: dict[str, Any]) -> Any:
    """XLA's options come and go with its releases, and ours change only the speed."""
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
