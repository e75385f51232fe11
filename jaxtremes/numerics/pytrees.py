"""Frozen dataclasses that JAX can transform."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, dataclass_transform

import jax
import numpy as np

Kind = TypeVar("Kind")


def static(**options: Any) -> Any:
    """A field that is no array. It must be hashable, and each of its values compiles anew."""
    return field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(static,))
def pytree(kind: type[Kind]) -> type[Kind]:
    kind.__repr__ = _in_brief  # type: ignore[method-assign]
    made: Any = dataclass(frozen=True, eq=False, repr=False)(kind)
    fields = dataclasses.fields(made)
    fixed = [each.name for each in fields if each.metadata.get("static")]
    moving = [each.name for each in fields if each.name not in fixed]
    keys = [jax.tree_util.GetAttrKey(name) for name in moving]

    def flatten(tree: Any) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(tree, name) for name in moving], tuple(getattr(tree, x) for x in fixed)

    def with_keys(tree: Any) -> tuple[list[Any], tuple[Any, ...]]:
        children, statics = flatten(tree)
        return list(zip(keys, children, strict=True)), statics

    def unflatten(statics: Any, children: Any) -> Any:
        return made(**dict(zip(fixed + moving, (*statics, *children), strict=True)))

    # With `register_dataclass`, JAX 0.10 finds any two classes of one layout equal, and `jit` then
    # now and again runs the program of the wrong one.
    jax.tree_util.register_pytree_with_keys(made, with_keys, unflatten, flatten)
    return made


def stacked(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *arrays: np.array(arrays), *trees)


def item(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda array: array[index], tree)


def _in_brief(self: Any) -> str:
    return f"{type(self).__name__}({', '.join(each.name for each in dataclasses.fields(self))})"
