"""A model as a list of JSON objects, each of which refers only to earlier ones."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxtremes.errors import InputError
from jaxtremes.io.saving import frames, schema
from jaxtremes.io.saving.sharing import saved_fields

_CONTAINERS: dict[str, Callable[..., Any]] = {
    "tuple": lambda items: tuple(items),
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "float": lambda text: float(text),
    "scalar": lambda array: array[()],
}

_DEEPEST, _FREE_VISITS, _VISITS_EACH = 2000, 10**6, 1000


class Encoder:
    def __init__(self, rows: bool) -> None:
        self._rows = rows
        self.objects: list[dict[str, Any]] = []
        self.arrays: list[np.ndarray] = []
        # Values are kept with their numbers, so that no other can take their identity.
        self._seen: dict[int, tuple[int, Any]] = {}

    def encode(self, value: Any) -> Any:
        """A JSON value: itself, a list, or {"ref": the number of an object}."""
        if value is None or type(value) in (bool, int, str):
            return value
        if isinstance(value, str):
            return str(value)
        if type(value) is float and math.isfinite(value):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if id(value) not in self._seen:
            kind, fields = self._take_apart(value)
            self.objects.append(
                {"type": kind, "fields": {k: self.encode(v) for k, v in fields.items()}}
            )
            self._seen[id(value)] = len(self.objects) - 1, value
        return {"ref": self._seen[id(value)][0]}

    def _take_apart(self, value: Any) -> tuple[str, dict[str, Any]]:
        if isinstance(value, np.ndarray | jax.Array) and value.dtype.kind in "biufMmU":
            self.arrays.append(np.asarray(value))
            return "array", {"number": len(self.arrays) - 1}
        if isinstance(value, np.generic):
            return "scalar", {"array": np.asarray(value)}
        if type(value) is float:
            return "float", {"text": repr(value)}
        if type(value) is tuple:
            return "tuple", {"items": list(value)}
        if type(value) is dict:
            return "dict", {"keys": list(value), "values": list(value.values())}
        if (tag := schema.TAGS.get(type(value))) is not None:
            return tag, saved_fields(tag, value, self._rows)
        if (parts := schema.recipe(value) or frames.take_apart(value)) is None:
            raise InputError(
                f"The model holds a {type(value).__name__}, which cannot be saved. Use numbers, "
                "text or dates for its labels."
            )
        return parts


def decode(objects: list[dict[str, Any]], array: Callable[[int], np.ndarray]) -> Any:
    """The last of the objects. Only the types listed here can be built."""
    builders: dict[str, Callable[..., Any]] = {
        "array": array,
        **_CONTAINERS,
        **frames.BUILDERS,
        **schema.BUILDERS,
    }
    _require_bounded(objects)
    built: list[Any] = []

    def resolve(value: Any) -> Any:
        if isinstance(value, list):
            return [resolve(item) for item in value]
        return built[value["ref"]] if isinstance(value, dict) else value

    for entry in objects:
        built.append(builders[entry["type"]](**{k: resolve(v) for k, v in entry["fields"].items()}))
    return built[-1]


def _require_bounded(objects: list[dict[str, Any]]) -> None:
    """To hash or print an object visits all that it refers to, as often as it refers to it."""
    extents: list[tuple[int, int]] = []

    def extent(value: Any) -> tuple[int, int]:
        """Its depth, and the objects met in a walk through it."""
        if isinstance(value, dict):
            return extents[value["ref"]]
        if not isinstance(value, list):
            return 0, 0
        parts = [extent(item) for item in value if isinstance(item, dict | list)]
        return 1 + max((depth for depth, _ in parts), default=0), sum(met for _, met in parts)

    for entry in objects:
        depth, met = extent(list(entry["fields"].values()))
        if depth > _DEEPEST or met > _FREE_VISITS + _VISITS_EACH * len(objects):
            raise ValueError("its parts are nested too deeply, or repeated too often")
        extents.append((depth, met + 1))
