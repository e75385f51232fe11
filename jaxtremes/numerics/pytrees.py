"""Frozen dataclasses that JAX can transform, and helpers for batches of them.

A *pytree* is a nest of containers with arrays as its leaves. The classes of fitted models are
declared with `@pytree`, so that a whole model can pass through `jit`, `vmap` and `grad`.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

Kind = TypeVar("Kind")


def static(**options: Any) -> Any:
    """Declare a field that is not an array. It must be hashable.

    A jitted function is compiled again for each value of such a field.
    """
    return field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(static,))
def pytree(kind: type[Kind]) -> type[Kind]:
    """Decorate a class as a frozen dataclass whose fields are a pytree's children.

    Fields that are declared with `static` are part of the pytree's structure instead. Instances
    compare by identity, and their `repr` gives only the names of the fields.
    """
    kind.__repr__ = _brief_repr  # type: ignore[method-assign]
    cls: Any = dataclass(frozen=True, eq=False, repr=False)(kind)
    fields = dataclasses.fields(cls)
    static_names = [each.name for each in fields if each.metadata.get("static")]
    child_names = [each.name for each in fields if each.name not in static_names]
    keys = [jax.tree_util.GetAttrKey(name) for name in child_names]

    def flatten(tree: Any) -> tuple[list[Any], tuple[Any, ...]]:
        children = [getattr(tree, name) for name in child_names]
        statics = tuple(getattr(tree, name) for name in static_names)
        return children, statics

    def with_keys(tree: Any) -> tuple[list[Any], tuple[Any, ...]]:
        children, statics = flatten(tree)
        return list(zip(keys, children, strict=True)), statics

    def unflatten(statics: Any, children: Any) -> Any:
        return cls(**dict(zip(static_names + child_names, (*statics, *children), strict=True)))

    # With `register_dataclass`, JAX 0.10 finds any two classes of one layout equal, and `jit` then
    # now and again runs the code that it compiled for the other class.
    jax.tree_util.register_pytree_with_keys(cls, with_keys, unflatten, flatten)
    return cls


def stacked(trees: Sequence[Any]) -> Any:
    """Stack pytrees of the same structure into one, whose NumPy arrays have a new first axis."""
    return jax.tree.map(lambda *arrays: np.array(arrays), *trees)


def item(tree: Any, index: Any) -> Any:
    """Apply one index or slice to every array of a pytree."""
    return jax.tree.map(lambda array: array[index], tree)


def tree_where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """Choose between two pytrees of the same structure, by a condition that may be traced."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def _brief_repr(self: Any) -> str:
    return f"{type(self).__name__}({', '.join(each.name for each in dataclasses.fields(self))})"
