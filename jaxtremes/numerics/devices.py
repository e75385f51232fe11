"""Dividing a batch of independent fits among several devices.

Left to itself, XLA cannot divide a loop over chunks, and gives every device the whole batch. Here
`jax.shard_map` hands each device its own rows, which it then works through as if it were alone.
Kernels take their devices from the mesh that their arrays lie on. A grid, whose arrays are NumPy's,
uses all the local ones.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AbstractMesh, Mesh, NamedSharding, PartitionSpec

from jaxtremes.errors import warn
from jaxtremes.numerics import platforms
from jaxtremes.numerics.batching import abreast, batch_size, chunk_size, chunked_vmap, round_up
from jaxtremes.numerics.tracing import mesh_of

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_CHUNKS_A_BATCH = 2


def map_chunks(function: Callable[..., Result], *arrays: Any, values_each: int) -> Result:
    """`vmap` over the first axis, in chunks sized for the device.

    Use it where all the folds, draws or replicates at once would not fit in memory. If the arrays
    lie on a mesh, each of its devices takes an equal share of the items.

    Args:
        function: What to apply to each item.
        *arrays: Its arguments, with the items along their first axis.
        values_each: The size of the largest array that one call works on.

    Returns:
        What `vmap` would give.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxtremes as jx
        >>> jx.kernels.map_chunks(jnp.sum, jnp.ones((3, 4)), values_each=4).tolist()
        [4.0, 4.0, 4.0]
    """
    of_rows = functools.partial(chunked_vmap, function, values_each=values_each)
    if not lies_on_mesh(arrays):
        return of_rows(*arrays)
    try:
        # Outside `jit`, `shard_map` would compile each operation by itself.
        return jax.jit(functools.partial(over_batch, of_rows, batch_axes=1))(*arrays)
    except (ValueError, NotImplementedError):
        # An error that has nothing to do with the mesh is raised again here.
        results = of_rows(*arrays)
    warn(
        "`map_chunks` could not divide its items among the devices, so each did all the work. If "
        "the function uses other arrays that lie on the mesh, take them off it.",
        UserWarning,
    )
    return results


def on_any_device(kernel: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate a public kernel of one fit or one likelihood, so that it runs wherever its data lie.

    It gets `full_precision`. And on a mesh with explicit axes, where JAX would ask for the layout
    of every indexing step, XLA chooses the layouts inside it, so that `vmap` can divide a batch.
    """
    precise = platforms.full_precision(kernel)

    @functools.partial(jax.jit, static_argnums=(0, 1))
    def laid_out_by_xla(tree: Any, constants: tuple[Any, ...], arrays: list[Any]) -> Result:
        def call(arrays: list[Any]) -> Result:
            pairs = zip(constants, arrays, strict=True)
            args, keywords = tree.unflatten(fixed if x is None else x for fixed, x in pairs)
            return precise(*args, **keywords)

        return _with_automatic_axes(call, _mesh(arrays), PartitionSpec(), arrays)

    @functools.wraps(kernel)
    def run(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        args, keywords = on_current_mesh((args, keywords))
        leaves, tree = jax.tree.flatten((args, keywords))
        if not _mesh(leaves).explicit_axes:
            return precise(*args, **keywords)
        arrays = [x if isinstance(x, jax.Array | np.ndarray | float) else None for x in leaves]
        constants = tuple(x if y is None else None for x, y in zip(leaves, arrays, strict=True))
        return laid_out_by_xla(tree, constants, arrays)

    return run


def on_current_mesh(tree: Any) -> Any:
    """Inside `shard_map`, give each device a whole copy of any arrays from the mesh outside it.

    A function that is mapped over weights usually closes over its data, and JAX refuses most
    operations on such an array until it has been moved in.
    """
    manual = set(jax.sharding.get_abstract_mesh().manual_axes)

    def moved_in(leaf: Any) -> Any:
        if not isinstance(leaf, jax.Array):
            return leaf
        own = jax.typeof(leaf).sharding.mesh
        is_outside = not manual.isdisjoint((*own.auto_axes, *own.explicit_axes))
        return jax.sharding.reshard(leaf, PartitionSpec()) if is_outside else leaf

    return jax.tree.map(moved_in, tree) if manual else tree


def lies_on_mesh(arrays: Any) -> bool:
    """Whether there is a mesh whose devices no enclosing `shard_map` has shared out already."""
    mesh = _mesh(arrays)
    return bool(mesh.auto_axes or mesh.explicit_axes)


def over_batch(of_rows: Callable[..., Result], *arrays: Any, batch_axes: int) -> Result:
    """Apply a function of independent rows to arrays whose first `batch_axes` axes are the rows.

    Any mesh divides the rows, and the results come back with those axes. Call it under `jit`.
    """
    mesh, leaves = _mesh(arrays), jax.tree.leaves(arrays)
    batch = leaves[0].shape[:batch_axes]
    count = math.prod(batch)
    # An array's type shows how it is sharded over explicit axes, and the results keep that layout.
    # Over automatic axes nothing shows, so the rows are divided along them all.
    layouts = (tuple(jax.typeof(leaf).sharding.spec)[:batch_axes] for leaf in leaves)
    layout = next(filter(any, layouts), ())
    axes = (*jax.tree.leaves(layout), *mesh.auto_axes)

    def flattened(*arrays: Any) -> Result:
        rows = jax.tree.map(lambda x: x.reshape(count, *x.shape[batch_axes:]), arrays)
        results = _divided(of_rows, rows, axes) if axes and count > 1 else of_rows(*rows)
        return jax.tree.map(lambda x: x.reshape((*batch, *x.shape[1:])), results)

    if not lies_on_mesh(arrays):
        return flattened(*arrays)
    return _with_automatic_axes(flattened, mesh, PartitionSpec(*layout), *arrays)


def map_rows(kernel: Callable[[Any], Any], rows: np.ndarray) -> np.ndarray:
    """Apply a kernel that takes a matrix to a matrix, row by row, on all the devices in use.

    Only a batch at a time is on the devices.
    """
    mesh, platform = _mesh_in_use(), platforms.platform_of()
    most = _CHUNKS_A_BATCH * chunk_size(rows.shape[1], platform)
    size = mesh.size * batch_size(math.ceil(len(rows) / mesh.size), most)
    program, split = _sharded(kernel, mesh, platform), PartitionSpec(mesh.axis_names)

    def run(batch: np.ndarray) -> Any:
        return program(jax.device_put(batch.astype(float), NamedSharding(mesh, split)))

    return abreast(run, rows, size)


def _mesh(arrays: Any) -> AbstractMesh:
    return mesh_of(jax.typeof(x) for x in jax.tree.leaves(arrays) if isinstance(x, jax.Array))


def _with_automatic_axes(
    function: Callable[..., Result], mesh: AbstractMesh, layout: PartitionSpec, *arrays: Any
) -> Result:
    """Apply a function on a mesh, leaving every layout to XLA but that of its results."""
    if mesh.explicit_axes:
        function = jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=layout)
    with jax.sharding.use_abstract_mesh(mesh):
        return function(*arrays)


def _divided(of_rows: Callable[..., Result], rows: Any, axes: tuple[Any, ...]) -> Result:
    """Give an equal share of the rows to each device along these axes of the current mesh."""
    mesh, count = jax.sharding.get_abstract_mesh(), len(jax.tree.leaves(rows)[0])
    # Copies of the last row fill the last device's share, since they are valid inputs.
    spare = round_up(count, math.prod(mesh.shape[name] for name in axes)) - count
    if spare:
        rows = jax.tree.map(lambda x: jnp.concatenate([x, jnp.repeat(x[-1:], spare, 0)]), rows)
    split = PartitionSpec(axes)
    results = jax.shard_map(
        of_rows, in_specs=split, out_specs=split, axis_names=set(axes), check_vma=False
    )(*rows)
    return jax.tree.map(lambda x: x[:count], results)


def _mesh_in_use() -> Mesh:
    """That of `jax.set_mesh`, or else `jax.default_device` alone, or else every local device."""
    if not jax.sharding.get_abstract_mesh().empty:
        return jax.sharding.get_mesh()
    chosen = jax.config.jax_default_device
    devices = jax.local_devices(backend=chosen) if isinstance(chosen, str | None) else [chosen]
    return Mesh(np.array(devices), "rows")


@functools.lru_cache(maxsize=64)
def _sharded(kernel: Callable[[Any], Any], mesh: Mesh, platform: str) -> Callable[[Any], Any]:
    """The kernel, compiled so that each device runs it on its own share of the rows."""
    split = PartitionSpec(mesh.axis_names)

    @platforms.full_precision
    def on_one_device(rows: Any) -> Any:
        with platforms.assuming(platform):
            return kernel(rows)

    return jax.jit(
        jax.shard_map(on_one_device, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    )
