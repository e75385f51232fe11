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
    return jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False, repr=False)(kind))


def stacked(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *arrays: np.array(arrays), *trees)


def item(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda array: array[index], tree)


def _in_brief(self: Any) -> str:
    return f"{type(self).__name__}({', '.join(each.name for each in dataclasses.fields(self))})"
