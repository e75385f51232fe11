"""A traced kernel as bytes, by `jax.export`, and the way back.

The exported function takes and returns flat lists of arrays. The containers of its results stand
before it as a line of JSON, since JAX would need each of their classes registered for that.
"""

import json
import sys
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.tree_util import PyTreeDef, default_registry

from jaxtremes.numerics.programs.keys import Unnameable, address_of

FlatFunction = Callable[..., Sequence[jax.Array]]


def to_bytes(exported: jax.export.Exported, results: PyTreeDef) -> bytes:
    """`results` is the structure that the exported function's arrays are to be put into."""
    return json.dumps(_encode_tree(results)).encode() + b"\n" + exported.serialize()


def from_bytes(stored: bytes) -> tuple[FlatFunction, PyTreeDef]:
    """The exported function, and the structure of its results."""
    layout, _, code = stored.partition(b"\n")
    return jax.export.deserialize(bytearray(code)).call, _decode_tree(json.loads(layout))


def _encode_tree(tree: PyTreeDef) -> Any:
    if (node := tree.node_data()) is None:
        return "array"
    if node[0] is type(None):
        return None
    return [_encode_value(node), *map(_encode_tree, tree.children())]


def _decode_tree(stored: Any) -> PyTreeDef:
    if not isinstance(stored, list):
        return jax.tree.structure(stored)
    node, children = _decode_value(stored[0]), list(map(_decode_tree, stored[1:]))
    return PyTreeDef.from_node_data_and_children(default_registry, node, children)


def _encode_value(thing: Any) -> Any:
    """A container's class, or what the container holds besides arrays."""
    if type(thing) in (type(None), bool, int, float, str):
        return thing
    if type(thing) is list:
        return list(map(_encode_value, thing))
    if type(thing) is tuple:
        return {"tuple": list(map(_encode_value, thing))}
    if isinstance(thing, type) and (address := address_of(thing)):
        return {"class": address}
    raise Unnameable(thing)


def _decode_value(stored: Any) -> Any:
    if isinstance(stored, list):
        return list(map(_decode_value, stored))
    if not isinstance(stored, dict):
        return stored
    if "tuple" in stored:
        return tuple(map(_decode_value, stored["tuple"]))
    # A class is looked up among those already imported, so a file can import nothing.
    module, name = stored["class"].split(":")
    return getattr(sys.modules[module], name)
