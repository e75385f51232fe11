"""The layout of a program's results as JSON: their containers, shapes and types."""

import sys
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.tree_util import PyTreeDef, default_registry

from jaxtremes.numerics.programs.keys import Unnameable, address_of

_SCALARS = (type(None), bool, int, float, str)


def statics_in(tree: PyTreeDef) -> Iterator[Any]:
    """What the containers hold besides arrays. A result may pass any of it on."""
    if (node := tree.node_data()) is not None and type(node[1]) is tuple:
        yield from node[1]
    for child in tree.children():
        yield from statics_in(child)


def encode(tree: PyTreeDef, kinds: Sequence[Any], given: Sequence[Any]) -> dict[str, Any]:
    """`given` lists the static parts of the arguments, which are stored by their place."""

    def value(thing: Any) -> Any:
        if type(thing) in _SCALARS:
            return thing
        if type(thing) in (tuple, list):
            return {type(thing).__name__: list(map(value, thing))}
        for place, other in enumerate(given):
            if other is thing:
                return {"given": place}
        if isinstance(thing, type) and (address := address_of(thing)):
            return {"class": address}
        raise Unnameable(thing)

    def node(tree: PyTreeDef) -> Any:
        if (data := tree.node_data()) is None:
            return "array"
        return None if data[0] is type(None) else [value(data), *map(node, tree.children())]

    if not all(isinstance(kind.dtype, np.dtype) and kind.dtype.kind in "biuf" for kind in kinds):
        raise Unnameable("an array of keys")
    arrays = [[kind.shape, kind.dtype.name, kind.weak_type] for kind in kinds]
    return {"tree": node(tree), "arrays": arrays}


def decode(layout: dict[str, Any], given: Sequence[Any]) -> tuple[PyTreeDef, list[Any]]:
    """The inverse. It looks a class up among those already imported, and calls none."""

    def value(stored: Any) -> Any:
        if not isinstance(stored, dict):
            return stored
        ((form, content),) = stored.items()
        if form == "given":
            return given[content]
        if form == "class":
            module, name = content.split(":")
            return getattr(sys.modules[module], name)
        return {"tuple": tuple, "list": list}[form](map(value, content))

    def node(stored: Any) -> PyTreeDef:
        if not isinstance(stored, list):
            return jax.tree.structure(stored)
        children = list(map(node, stored[1:]))
        return PyTreeDef.from_node_data_and_children(default_registry, value(stored[0]), children)

    kinds = [
        jax.core.ShapedArray(tuple(shape), np.dtype(dtype), weak_type=weak)
        for shape, dtype, weak in layout["arrays"]
    ]
    return node(layout["tree"]), kinds
