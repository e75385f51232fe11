"""Checks of the arguments of `fit_mgp` that describe a structure: a graph, or a user's function."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.multivariate.mgp.elliptical import Elliptical
from jaxtremes.multivariate.mgp.structured.graphs import Edges, in_order
from jaxtremes.multivariate.mgp.structured.structures import FunctionModel
from jaxtremes.numerics.arrays import numeric
from jaxtremes.tables.inputs import as_table


def read_edges(graph: Any, sites: Sequence[str]) -> Edges:
    """The edges of a user's graph, as pairs of the sites' numbers. The graph must be connected."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    pairs = _named_pairs(graph)
    numbers = {name: number for number, name in enumerate(sites)}
    unknown = list(dict.fromkeys(name for pair in pairs for name in pair if name not in numbers))
    if unknown:
        raise InputError(
            f"`graph` names {checks.listing(unknown)}, which is not among the sites: "
            f"{checks.listing(sites)}."
        )
    loops = [first for first, second in pairs if first == second]
    if loops:
        raise InputError(f"`graph` joins {checks.listing(loops)} to itself. Remove that edge.")
    edges = in_order(np.array([[numbers[name] for name in pair] for pair in pairs]))
    adjacency = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(len(sites), len(sites)))
    count, parts = connected_components(adjacency, directed=False)
    if count > 1:
        is_apart = parts != np.bincount(parts).argmax()
        raise InputError(
            f"`graph` is not connected: no path leads from {sites[is_apart.argmin()]!r} to "
            f"{checks.listing(np.array(sites)[is_apart].tolist())}. Add an edge, or fit each of "
            f"its {count} parts by `columns` and join the fits with `combine_blocks`."
        )
    return edges


def _named_pairs(graph: Any) -> list[list[str]]:
    """The pairs of names in a table of two columns, or in any collection of pairs."""
    is_table = isinstance(graph, Mapping) or hasattr(graph, "columns")
    rows = as_table(graph, "graph").to_numpy(object) if is_table else graph
    pairs = list(rows) if np.iterable(rows) else []
    if not pairs or any(np.shape(np.array(pair, object)) != (2,) for pair in pairs):
        raise InputError(
            '`graph` must be "tree", "sparse", a list of pairs of names such as [("Aire", '
            '"Ouse")], or a table of two columns with a row for each edge.'
        )
    return [[str(name) for name in pair] for pair in pairs]


def read_function(
    function: Callable[[Any], Any], start: Any, size: int
) -> tuple[FunctionModel, np.ndarray]:
    """The structure of a user's function for `size` sites, and `start` as its point."""
    paths_and_leaves, tree = jax.tree.flatten_with_path(start)
    leaves = [jnp.asarray(numeric(leaf, "`start`"), float) for _, leaf in paths_and_leaves]
    point, unravel = ravel_pytree(jax.tree.unflatten(tree, leaves))
    if not point.size or not np.isfinite(point).all():
        raise InputError(
            "A function as the model needs `start`: finite first values of its argument, such as "
            '{"range": 50.0, "smoothness": 1.0}.'
        )
    labels = []
    for (path, _), leaf in zip(paths_and_leaves, leaves, strict=True):
        name = jax.tree_util.keystr(path, simple=True, separator=".")
        name = f"p{name}" if not name or name[0].isdigit() else name
        labels += [f"{name}{list(index) or ''}" for index in np.ndindex(leaf.shape)]

    # This is a new function for each fit, so JAX cannot reuse a trace from before some variable
    # that the user's function reads was changed.
    def of_point(point: jax.Array) -> Any:
        return function(unravel(point))

    check_function(of_point, point, size, "at `start`")
    try:
        jax.eval_shape(of_point, point)
    except jax.errors.JAXTypeError as error:
        raise InputError(
            "JAX cannot trace the model's function. Write it with `jax.numpy` in place of NumPy "
            "and `math`, and with `jnp.where` in place of an `if` on a parameter."
        ) from error
    return FunctionModel(of_point, tuple(labels), size), np.asarray(point)


def check_function(function: Callable[[Any], Any], point: Any, size: int, where: str) -> None:
    """Refuse a function that gives no valid model of `size` sites at a point, which is `where`."""
    try:
        model = function(jnp.asarray(point))
        if isinstance(model, Elliptical):
            # A compiled function skips the checks of the constructor, so they are repeated.
            type(model)(*jax.tree.leaves(model))
    except InputError as error:
        raise InputError(
            f"The model's function gives no valid variogram or correlation matrix {where}: {error}"
        ) from None
    if not isinstance(model, Elliptical):
        raise InputError(
            "The model's function must return a `HuslerReiss` or an `ExtremalT`, not "
            f"{type(model).__name__}."
        )
    if model.dimension not in (None, size):
        raise InputError(
            f"The model's function gives a matrix for {model.dimension} sites, but the data have "
            f"{size}. It needs a row for each of the `columns`, in their order."
        )
