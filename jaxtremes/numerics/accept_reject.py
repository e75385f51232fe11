"""Exact rejection sampling in a compiled loop, and an envelope for log-concave mixtures."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtremes.numerics import loops
from jaxtremes.numerics.arrays import namespace
from jaxtremes.numerics.batching import chunk_size, chunked_vmap
from jaxtremes.numerics.platforms import by_platform

Draw = TypeVar("Draw")

_MOST_IN_A_ROW = 2_000_000


def uniforms(key: Array, shape: tuple[int, ...], dtype: Any) -> Array:
    """Uniform draws that are never 0 or 1."""
    eps = jnp.finfo(dtype).eps
    return jax.random.uniform(key, shape, dtype, eps, 1 - eps)


def choose(cumulative: Float[Any, " options"], share: Any) -> Int[Any, "..."]:
    """An index for each uniform `share`, in proportion to weights given by their running sum."""
    return namespace(cumulative).searchsorted(cumulative, share * cumulative[-1])


def running_weights(log_weights: Any) -> Any:
    return namespace(log_weights).exp(log_weights - log_weights.max()).cumsum()


def collect(
    key: Array, size: int, propose: Callable[[Array], tuple[Draw, Array]], values_each: int
) -> Draw:
    """The first `size` accepted draws. `propose(key)` gives one, and its log chance of acceptance.

    If a chance is NaN or above one, or nothing is accepted for long, every draw is NaN.
    """
    cpu, accelerator = (
        min(chunk_size(values_each, platform), max(64, 2 * size)) for platform in ("cpu", "gpu")
    )
    in_batches_of = functools.partial(_collect, size, propose)
    if cpu == accelerator:
        return in_batches_of(cpu, key)
    return by_platform(
        key,
        cpu=functools.partial(in_batches_of, cpu),
        accelerator=functools.partial(in_batches_of, accelerator),
    )


def _collect(
    size: int, propose: Callable[[Array], tuple[Draw, Array]], batch: int, key: Array
) -> Draw:
    """Propose `batch` draws at a time, until `size` are accepted or the sampler has failed."""

    def advance(state: tuple) -> tuple:
        key, kept, filled, barren, _ = state
        key, for_draws, for_tests = jax.random.split(key, 3)
        draws, log_chance = jax.vmap(propose)(jax.random.split(for_draws, batch))
        accepted = log_chance > -jax.random.exponential(for_tests, (batch,), log_chance.dtype)
        places = jnp.where(accepted, filled + jnp.cumsum(accepted) - 1, size)
        kept = jax.tree.map(lambda old, new: old.at[places].set(new, mode="drop"), kept, draws)
        barren = jnp.where(accepted.any(), 0, barren + batch)
        sound = jnp.all(log_chance < jnp.finfo(log_chance.dtype).eps ** 0.3)
        return key, kept, filled + accepted.sum(), barren, sound & (barren < _MOST_IN_A_ROW)

    blank = jax.tree.map(
        lambda one: jnp.zeros((size, *one.shape), one.dtype), jax.eval_shape(propose, key)[0]
    )
    begun = (key, blank, jnp.array(0), jnp.array(0), jnp.array(True))
    _, kept, _, _, sound = loops.while_loop(lambda s: (s[2] < size) & s[4], advance, begun)
    return jax.tree.map(
        lambda array: jnp.where(sound, array, jnp.nan) if array.dtype.kind == "f" else array, kept
    )


def sample_log_concave(
    key: Array,
    size: int,
    log_density: Callable[[Array, Array], Array],
    ends: Float[Array, "2 parts axes"],
    cells: int,
    values_each: int,
) -> tuple[Int[Array, " size"], Float[Array, "size axes"]]:
    """Draws of (part, point) from `log_density(part, point)`, which is concave in the point.

    Each part's box is cut into `cells` along each axis. The tangent at a cell's centre bounds it.
    """
    _, parts, axes = ends.shape
    grid, widths = (parts, *[cells] * axes), (ends[1] - ends[0]) / cells

    def place(cell: Array, within: Array | float) -> tuple[Array, Array]:
        part, *corner = jnp.unravel_index(cell, grid)
        return part, ends[0, part] + (jnp.stack(corner) + within) * widths[part]

    def ceiling(cell: Array) -> tuple[Array, Array]:
        part, centre = place(cell, 0.5)
        height, slope = jax.value_and_grad(log_density, 1)(part, centre)
        return height + jnp.sum(jnp.abs(slope) * widths[part]) / 2, jnp.log(widths[part]).sum()

    ceilings, log_areas = chunked_vmap(ceiling, jnp.arange(np.prod(grid)), values_each=values_each)
    cumulative = running_weights(ceilings + log_areas)

    def propose(key: Array) -> tuple[tuple[Array, Array], Array]:
        shares = uniforms(key, (axes + 1,), ends.dtype)
        cell = choose(cumulative, shares[0])
        draw = place(cell, shares[1:])
        return draw, log_density(*draw) - ceilings[cell]

    return collect(key, size, propose, values_each)
