"""Exact rejection sampling in a compiled loop, and an envelope for mixtures of log-concave laws.

To draw from the density f, a proposal x from the density g is accepted with the probability
f(x) / (M g(x)), where the constant M puts the *envelope* M g above f. The samplers of `orthant.py`
and `one_factor.py`, and those of the multivariate generalized Pareto models, are built on this.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxtremes.numerics import loops
from jaxtremes.numerics.arrays import namespace
from jaxtremes.numerics.batching import chunk_size, chunked_vmap
from jaxtremes.numerics.platforms import by_platform

Draw = TypeVar("Draw")

# The sampler gives up after this many rejections in a row, because a compiled loop cannot be
# interrupted.
_MAX_REJECTIONS = 2_000_000


class _SamplerState(NamedTuple):
    """The state of the rejection loop between two batches of proposals."""

    key: Array
    draws: Any
    """Arrays with a row for each draw that is wanted, of which the first `filled` are in use."""
    filled: Int[Array, ""]
    rejections: Int[Array, ""]
    """The number of proposals since the last batch in which any was accepted."""
    valid: Bool[Array, ""]
    """False once the sampler has failed."""


def uniforms(key: Array, shape: tuple[int, ...], dtype: Any) -> Array:
    """Uniform draws that are never 0 or 1."""
    eps = jnp.finfo(dtype).eps
    return jax.random.uniform(key, shape, dtype, minval=eps, maxval=1 - eps)


def choose_index(cumulative: Float[Any, " options"], share: Any) -> Int[Any, "..."]:
    """Turn each uniform draw in `share` into an index, drawn in proportion to some weights.

    `cumulative` is the cumulative sum of the weights, which need not add up to one.
    """
    return namespace(cumulative).searchsorted(cumulative, share * cumulative[-1])


def cumulative_weights(log_weights: Any) -> Any:
    """The flat cumulative sum of exp(`log_weights`), scaled by the largest against overflow."""
    return namespace(log_weights).exp(log_weights - log_weights.max()).cumsum()


def rejection_sample(
    key: Array, size: int, propose: Callable[[Array], tuple[Draw, Array]], values_each: int
) -> Draw:
    """The first `size` accepted proposals, stacked along a new first axis.

    `propose(key)` returns one proposal and the log of its acceptance probability. `values_each` is
    the size of the largest array that it works on, which sets how many are proposed at once.

    If an acceptance probability is NaN or above one, or nothing is accepted for a long time, every
    floating-point array of the result is NaN.
    """
    # A batch far larger than the sample would be wasted. The floor keeps a tiny sample from needing
    # many rounds.
    largest_batch = max(64, 2 * size)
    cpu_batch = min(chunk_size(values_each, "cpu"), largest_batch)
    accelerator_batch = min(chunk_size(values_each, "gpu"), largest_batch)
    in_batches_of = functools.partial(_sample_in_batches, size, propose)
    if cpu_batch == accelerator_batch:
        return in_batches_of(cpu_batch, key)
    return by_platform(
        key,
        cpu=functools.partial(in_batches_of, cpu_batch),
        accelerator=functools.partial(in_batches_of, accelerator_batch),
    )


def _sample_in_batches(
    size: int, propose: Callable[[Array], tuple[Draw, Array]], batch: int, key: Array
) -> Draw:
    """Propose `batch` draws at a time, until `size` are accepted or the sampler has failed."""

    def unfinished(state: _SamplerState) -> Array:
        return (state.filled < size) & state.valid

    def advance(state: _SamplerState) -> _SamplerState:
        """Propose one batch, and append the accepted proposals to the draws."""
        key, for_draws, for_tests = jax.random.split(state.key, 3)
        proposals, log_acceptance = jax.vmap(propose)(jax.random.split(for_draws, batch))
        # Minus an exponential draw is the log of a uniform one.
        accepted = log_acceptance > -jax.random.exponential(
            for_tests, (batch,), log_acceptance.dtype
        )
        # Rejected and surplus proposals are written past the end, where they are dropped.
        rows = jnp.where(accepted, state.filled + jnp.cumsum(accepted) - 1, size)
        draws = jax.tree.map(
            lambda old, new: old.at[rows].set(new, mode="drop"), state.draws, proposals
        )
        rejections = jnp.where(accepted.any(), 0, state.rejections + batch)
        # Rounding may put the density slightly above its envelope. Float64 is allowed about 2e-5.
        under_envelope = jnp.all(log_acceptance < jnp.finfo(log_acceptance.dtype).eps ** 0.3)
        return _SamplerState(
            key=key,
            draws=draws,
            filled=state.filled + accepted.sum(),
            rejections=rejections,
            valid=under_envelope & (rejections < _MAX_REJECTIONS),
        )

    one_draw, _ = jax.eval_shape(propose, key)
    initial = _SamplerState(
        key=key,
        draws=jax.tree.map(lambda array: jnp.zeros((size, *array.shape), array.dtype), one_draw),
        filled=jnp.array(0),
        rejections=jnp.array(0),
        valid=jnp.array(True),
    )
    final = loops.while_loop(unfinished, advance, initial)

    def nan_if_failed(array: Array) -> Array:
        return jnp.where(final.valid, array, jnp.nan) if array.dtype.kind == "f" else array

    return jax.tree.map(nan_if_failed, final.draws)


def sample_log_concave(
    key: Array,
    size: int,
    log_density: Callable[[Array, Array], Array],
    ends: Float[Array, "2 parts axes"],
    cells: int,
    values_each: int,
) -> tuple[Int[Array, " size"], Float[Array, "size axes"]]:
    """Draw from a mixture whose unnormalised `log_density(part, point)` is concave in the point.

    `ends` has the lower and the upper corner of a box that holds each part of the mixture. The box
    is cut into `cells` along each axis. A concave function lies below its tangent plane, so the
    highest value in a cell of the tangent at its centre is an envelope there.

    `values_each` is the size of the largest array that one call of `log_density` works on. Returns
    the part that each draw came from, and its point.
    """
    _, parts, axes = ends.shape
    grid = (parts, *[cells] * axes)
    lower_corners, upper_corners = ends
    widths = (upper_corners - lower_corners) / cells

    def locate(cell: Array, within: Array | float) -> tuple[Array, Array]:
        """A cell's part, and the point that is the fraction `within` across the cell."""
        part, *corner = jnp.unravel_index(cell, grid)
        position = jnp.stack(corner).astype(widths.dtype) + within
        return part, lower_corners[part] + position * widths[part]

    def log_envelope(cell: Array) -> tuple[Array, Array]:
        """An upper bound on the log density in a cell, and the log of the cell's area."""
        part, centre = locate(cell, within=0.5)
        height, slope = jax.value_and_grad(log_density, argnums=1)(part, centre)
        return height + jnp.sum(jnp.abs(slope) * widths[part]) / 2, jnp.log(widths[part]).sum()

    log_envelopes, log_areas = chunked_vmap(
        log_envelope, jnp.arange(np.prod(grid)), values_each=values_each
    )
    cumulative = cumulative_weights(log_envelopes + log_areas)

    def propose(key: Array) -> tuple[tuple[Array, Array], Array]:
        # The first uniform draw chooses a cell, and the others a point within it.
        uniform = uniforms(key, (axes + 1,), ends.dtype)
        cell = choose_index(cumulative, uniform[0])
        draw = locate(cell, uniform[1:])
        return draw, log_density(*draw) - log_envelopes[cell]

    return rejection_sample(key, size, propose, values_each)
