"""What importing the package does. Nothing here imports JAX, so the command's help is quick."""

import contextlib
import gc
import os
import sys
from collections.abc import Iterator
from time import time as now
from types import ModuleType
from typing import Any

VERSION = "0.1.0"
IMPORTED_AT = now()


def use_double_precision() -> None:
    """Turn on JAX's 64-bit mode, now or when JAX is imported, unless JAX_ENABLE_X64 is set."""
    if "JAX_ENABLE_X64" in os.environ:
        return
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        sys.meta_path.insert(0, _AwaitJax())


class _AwaitJax:
    """Setting JAX_ENABLE_X64 would be simpler, but would reach every child process too."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != "jax":
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, _AwaitJax))
        spec: Any = next(filter(None, (finder.find_spec(name, path) for finder in others)), None)
        if spec is not None:
            spec.loader = _ThenDouble(spec.loader, self)
        return spec


class _ThenDouble:
    def __init__(self, loader: Any, finder: _AwaitJax) -> None:
        self._loader, self._finder = loader, finder

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        if self._finder in sys.meta_path:
            sys.meta_path.remove(self._finder)
        use_double_precision()


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Importing and tracing make many objects that last, which the collector would walk in vain."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            if not gc.get_freeze_count():
                # This moves them to the oldest generation without a walk.
                gc.freeze()
                gc.unfreeze()
            gc.enable()
