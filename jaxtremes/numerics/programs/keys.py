"""What a program depends on, spelt out so that another process comes to the same key."""

import dataclasses
import enum
import functools
import hashlib
import os
import platform
import sys
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxtremes import startup
from jaxtremes.numerics.programs import internals

_PACKAGE = Path(startup.__file__).parent
# The key covers the code of these, through our source and their versions.
_COVERED = ("jaxtremes", "jax", "jaxlib", "numpy", "builtins")
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy")
_PLAIN = (type(None), bool, int, float, str, bytes, slice, range)
_CACHED: Any = type(functools.cache(int))
# These say where JAX stores and logs things, and change no program.
_HARMLESS = ("cache", "log", "explain")


class Unnameable(Exception):
    """It holds code that no key covers, such as a user's own density."""


def key_of(*parts: Any) -> str:
    """A hash of the parts, our source, the libraries, the device and JAX's settings."""
    settings = {k: str(v) for k, v in jax.config.values.items() if not _is_harmless(k)}
    flags = os.environ.get("XLA_FLAGS", "")
    text = name_of((_installation(), sorted(settings.items()), flags, parts))
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def name_of(thing: Any) -> str:
    """Two things of one name act alike in a trace."""
    try:
        return _name(thing)
    except RecursionError:
        raise Unnameable(type(thing)) from None


def _name(thing: Any) -> str:
    kind = type(thing)
    if kind in _PLAIN or isinstance(thing, np.dtype | np.generic):
        return repr(thing)
    if isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        return f"{thing.dtype}{thing.shape}{hashlib.sha256(thing.tobytes()).hexdigest()}"
    if address := address_of(thing):
        return address
    return f"{_covered(kind)}({','.join(map(_name, _parts(thing)))})"


def address_of(thing: Any) -> str | None:
    """Where a function or a class can be imported from, if the key covers its code."""
    module, name = getattr(thing, "__module__", None), getattr(thing, "__name__", None)
    if not isinstance(module, str) or not isinstance(name, str) or not _is_covered(module):
        return None
    return f"{module}:{name}" if getattr(sys.modules.get(module), name, None) is thing else None


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, enum.Enum):
        return [thing.name]
    if isinstance(thing, tuple | list):
        return list(thing)
    if isinstance(thing, Mapping):
        return list(thing.items())
    if isinstance(thing, jax.tree_util.PyTreeDef):
        kind, extra = thing.node_data() or (None, None)
        return [kind and _covered(kind), extra, *thing.children()]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, types.MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, types.FunctionType):
        return _function_parts(thing)
    if isinstance(thing, _CACHED):
        return [thing.__wrapped__]
    if dataclasses.is_dataclass(thing):
        return [getattr(thing, field.name) for field in dataclasses.fields(thing)]
    raise Unnameable(type(thing))


def _function_parts(function: types.FunctionType) -> list[Any]:
    # `functools.wraps` changes `__module__`, but not where the code came from.
    module, code = function.__globals__.get("__name__", ""), function.__code__
    if not _is_covered(module):
        raise Unnameable(function)
    held = [cell.cell_contents for cell in function.__closure__ or ()]
    place = module, code.co_qualname, repr(list(code.co_positions())), code.co_code, code.co_names
    return [*place, held, function.__defaults__, function.__kwdefaults__]


def _covered(kind: type) -> str:
    if kind not in (functools.partial, _CACHED) and not _is_covered(kind.__module__):
        raise Unnameable(kind)
    return f"{kind.__module__}:{kind.__qualname__}"


def _is_covered(module: str) -> bool:
    return module.partition(".")[0] in _COVERED


def _is_harmless(setting: str) -> bool:
    return any(word in setting.split("_") for word in _HARMLESS)


@functools.cache
def _installation() -> tuple[str, ...]:
    versions = [__import__(name).__version__ for name in _LIBRARIES]
    machine = platform.machine(), str(os.cpu_count()), internals.device_identity()
    return source_hash(_PACKAGE, startup.IMPORTED_AT), sys.version, *versions, *machine


def source_hash(folder: Path, imported_at: float) -> str:
    """Of every Python file in the folder, provided that they are what this process has imported."""
    digest = hashlib.sha256()
    paths = sorted(
        os.path.join(parent, name)
        for parent, _, names in os.walk(folder)
        for name in names
        if name.endswith(".py")
    )
    for path in paths:
        with open(path, "rb") as file:
            digest.update(os.fsencode(path[len(str(folder)) :]) + b"\0" + file.read() + b"\0")
            if imported_at < os.fstat(file.fileno()).st_ctime <= startup.now():
                raise Unnameable(f"{path} has changed since the import")
    if not paths:
        raise Unnameable("the source is not installed")
    return digest.hexdigest()
