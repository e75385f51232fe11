"""The name under which a traced program is stored: a hash of all that its trace depends on.

That is our source, the libraries' versions, JAX's settings, and the call itself. A function in the
call is named by its place in the source, so only the package's own functions have a name. A user's
own density has none, and a program that holds one is traced afresh in each process.
"""

import dataclasses
import enum
import functools
import hashlib
import inspect
import linecache
import os
import sys
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxtremes import startup

_PACKAGE = Path(startup.__file__).parent
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy")
# The key covers the code of these packages, through our source and the libraries' versions.
_COVERED_PACKAGES = ("jaxtremes", "builtins", *_LIBRARIES)
_PLAIN_TYPES = (type(None), bool, int, float, str, bytes, slice, range)
_CACHED_FUNCTION: Any = type(functools.cache(int))
# A setting with one of these words in its name says where JAX stores, logs or runs a program.
_WORDS_OF_IRRELEVANT_SETTINGS = {"cache", "log", "explain", "device"}


class Unnameable(Exception):
    """The call holds something that no key covers, so its program cannot be stored."""


def key_of(*parts: Any) -> str:
    """A hash of the parts, our source, the libraries' versions and JAX's settings."""
    settings = sorted(
        (name, str(value))
        for name, value in jax.config.values.items()
        if _WORDS_OF_IRRELEVANT_SETTINGS.isdisjoint(name.split("_"))
    )
    try:
        text = name_of((_installation(), settings, parts))
    except RecursionError:
        raise Unnameable("a function refers to itself") from None
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def name_of(thing: Any) -> str:
    """A text that two things share, in any process, only if they act alike in a trace."""
    kind = type(thing)
    if kind in _PLAIN_TYPES or thing is types.NoneType or isinstance(thing, np.dtype | np.generic):
        return repr(thing)
    if isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        return f"{thing.dtype}{thing.shape}{hashlib.sha256(thing.tobytes()).hexdigest()}"
    return address_of(thing) or f"{kind.__qualname__}({','.join(map(name_of, _parts(thing)))})"


def address_of(thing: Any) -> str | None:
    """The "module:name" from which a function or class is imported, if the key covers its code."""
    module, name = getattr(thing, "__module__", None), getattr(thing, "__name__", None)
    if not isinstance(module, str) or not isinstance(name, str):
        return None
    covered = module.partition(".")[0] in _COVERED_PACKAGES
    importable = getattr(sys.modules.get(module), name, None) is thing
    return f"{module}:{name}" if covered and importable else None


def _parts(thing: Any) -> list[Any]:
    """The smaller things that together identify this one."""
    if isinstance(thing, jax.tree_util.PyTreeDef):
        return [thing.node_data(), *thing.children()]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, types.MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, types.FunctionType):
        return _function_parts(thing)
    if isinstance(thing, _CACHED_FUNCTION):
        return [thing.__wrapped__]
    # The methods of a user's own class are code that the key does not cover.
    if not isinstance(thing, type) and (kind := address_of(type(thing))) is not None:
        if isinstance(thing, enum.Enum):
            return [kind, thing.name]
        if isinstance(thing, tuple | list):
            return [kind, *thing]
        if isinstance(thing, Mapping):
            return [kind, *thing.items()]
        if dataclasses.is_dataclass(thing):
            return [kind, *(getattr(thing, field.name) for field in dataclasses.fields(thing))]
    raise Unnameable(type(thing))


def _function_parts(function: types.FunctionType) -> list[Any]:
    """The line on which one of our functions is written, and the values that it has captured."""
    # `functools.wraps` changes `__module__`, but not the globals.
    module, line = function.__globals__.get("__name__", ""), function.__code__.co_firstlineno
    if module.partition(".")[0] != "jaxtremes":
        raise Unnameable(function)
    is_lambda = function.__code__.co_name == "<lambda>"
    if is_lambda and linecache.getline(inspect.getfile(function), line).count("lambda") != 1:
        raise Unnameable("a line does not tell its lambdas apart")
    captured = [cell.cell_contents for cell in function.__closure__ or ()]
    return [module, line, captured, function.__defaults__, function.__kwdefaults__]


@functools.cache
def _installation() -> tuple[str, ...]:
    versions = [__import__(name).__version__ for name in _LIBRARIES]
    return source_hash(_PACKAGE, startup.IMPORTED_AT), *versions


def source_hash(folder: Path, imported_at: float) -> str:
    """A hash of the folder's Python files, provided that none has changed since it was imported."""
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
