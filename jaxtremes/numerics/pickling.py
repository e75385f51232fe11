"""Pickling for the tables of laws and methods, whose entries hold functions that have no name.

A fit refers to such entries, and must be pickled to come back from a process pool.
"""

import copyreg
import importlib
from collections.abc import Mapping
from typing import Any

# For each entry, by its identity: the module and the table that hold it, and its key there.
_PLACES: dict[int, tuple[str, str, Any]] = {}


def pickle_by_name(module: str, table: str) -> None:
    """Have each entry of a module's `table`, a dict or a tuple, pickled as its place there."""
    entries = getattr(importlib.import_module(module), table)
    for key, entry in entries.items() if isinstance(entries, Mapping) else enumerate(entries):
        _PLACES[id(entry)] = module, table, key
        copyreg.pickle(type(entry), _reduce)


def by_fields(value: Any) -> tuple[Any, ...]:
    """How to pickle a named tuple or a dataclass as it is, which its functions may not allow."""
    fields = value._asdict() if hasattr(value, "_asdict") else vars(value)
    return _from_fields, (type(value), fields)


def _reduce(value: Any) -> tuple[Any, ...]:
    return (_entry, _PLACES[id(value)]) if id(value) in _PLACES else by_fields(value)


def _entry(module: str, table: str, key: Any) -> Any:
    return getattr(importlib.import_module(module), table)[key]


def _from_fields(kind: type, fields: dict[str, Any]) -> Any:
    return kind(**fields)
