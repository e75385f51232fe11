"""The exact probability that α X + X^β z is in a box, for an exponential X and each residual z.

That path turns at most once, so it crosses a level at most twice. The values of X that keep one
component within its bounds are then an interval, less at most two gaps.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtremes.multivariate.joint.permutations import Sites, in_batches
from jaxtremes.numerics.batching import chunk_size, fine_bucket, pad_to
from jaxtremes.numerics.roots import find_root
from jaxtremes.numerics.runtime import top_level
from jaxtremes.numerics.special import log1mexp

# X beyond this has the probability exp(-10,000).
_HORIZON = 1e4


class Paths(NamedTuple):
    """Each array is for K components of N residual vectors."""

    alpha: Float[np.ndarray, "K N"]
    beta: Float[np.ndarray, "K N"]
    z: Float[np.ndarray, "K N"]


class Window(NamedTuple):
    """The X from `opens` to `closes`, less each gap. An absent gap is infinitely far out."""

    opens: Float[np.ndarray, "... N"]
    closes: Float[np.ndarray, "... N"]
    gap_starts: Float[np.ndarray, "... 2 N"]
    gap_ends: Float[np.ndarray, "... 2 N"]


def window(paths: Paths, lower: float, upper: float, first: float) -> Window:
    """Where each path is above `lower` and at most `upper`, for X above `first`."""
    opens, closes = np.full(paths.z.shape, first), np.full(paths.z.shape, np.inf)
    starts, ends = np.full((2, len(paths.z), 2, paths.z.shape[1]), np.inf)
    for side, level in enumerate((lower, upper)):
        if np.isinf(level):
            continue
        above, enters, leaves = _crossings(paths, level, first)
        inside = above != side
        gap = inside & np.isfinite(leaves)
        opens = np.maximum(opens, np.where(inside, first, enters))
        closes = np.minimum(closes, np.where(inside & ~gap, enters, np.where(gap, np.inf, leaves)))
        starts[:, side], ends[:, side] = np.where(gap, [enters, leaves], np.inf)
    return Window(opens, closes, starts, ends)


def joined(windows: list[Window], first: float) -> tuple[Window, int]:
    """The windows one after another along K, ready for `log_masses`, and the number of vectors."""
    count = windows[0].opens.shape[-1]
    parts: list = [np.concatenate(arrays) for arrays in zip(*windows, strict=True)]
    if not ((parts[3] > first) & np.isfinite(parts[3])).any():
        parts[2:] = None, None
    padded = jax.tree.map(lambda array: pad_to(array, fine_bucket(count), -1, np.inf), parts)
    return jax.device_put(Window(*padded)), count


def log_masses(
    table: tuple[Window, int], places: Sites, lower: float, upper: float
) -> Float[np.ndarray, " ways"]:
    """log P(lower < X <= upper, and X is in a row of `places`' windows), for a Laplace X."""
    windows, count = table
    logs = in_batches(lambda chosen: _log_mass_kernel(windows, chosen, lower, upper), places)
    return logs - math.log(2 * count)


def _crossings(paths: Paths, level: float, first: float) -> tuple[np.ndarray, ...]:
    """Whether each path starts above the level, and its two crossings; infinite if absent."""
    flat, size = np.array(paths).reshape(3, -1), chunk_size(8)
    parts = [
        _crossing_kernel(pad_to(flat[:, at : at + size], size, axis=1), level, first)
        for at in range(0, flat.shape[1], size)
    ]
    joined = (np.concatenate(each)[: flat.shape[1]] for each in zip(*parts, strict=True))
    return tuple(array.reshape(paths.z.shape) for array in joined)


@top_level
def _crossing_kernel(paths: Float[Array, "3 n"], level: Array, first: Array) -> tuple[Array, ...]:
    alpha, beta, z = paths

    def height(log_x: Array) -> Array:
        return alpha * jnp.exp(log_x) + z * jnp.exp(beta * log_x) - level

    near, far = jnp.full_like(z, jnp.log(first)), jnp.full_like(z, math.log(_HORIZON))
    turn = jnp.log(-beta * z / alpha) / (1 - beta)
    turn = jnp.where(jnp.isnan(turn), near, jnp.clip(turn, near, far))
    knots = jnp.stack([near, turn, far])
    above = height(knots) > 0
    crosses, sign = above[1:] != above[:-1], jnp.where(above[1:], 1, -1)
    ends = jnp.where(crosses, knots[1:], knots[:-1])
    guess = jnp.minimum(knots[:-1] + 1, (knots[:-1] + ends) / 2)
    roots = find_root(lambda t: sign * height(t), knots[:-1], ends, guess, 1e-5, 1.0)
    roots = jnp.where(crosses, jnp.exp(roots), jnp.inf)
    return above[0], roots.min(axis=0), roots.max(axis=0)


@top_level
@functools.partial(jax.vmap, in_axes=(None, 0, None, None))
def _log_mass_kernel(table: Window, chosen: Int[Array, " M"], lower: Array, upper: Array) -> Array:
    opens = jnp.maximum(table.opens[chosen].max(axis=0), lower)
    closes = jnp.minimum(table.closes[chosen].min(axis=0), upper)
    if table.gap_starts is not None:
        gaps = [array[chosen].reshape(-1, len(opens)) for array in table[2:]]
        starts, ends = jax.lax.sort(gaps, dimension=0)
        opens = jnp.maximum(opens, jax.lax.cummax(jnp.vstack([opens, ends])))
        closes = jnp.minimum(closes, jnp.vstack([starts, closes]))
    some = opens < closes
    logs = log1mexp(jnp.where(some, opens - closes, -1)) - opens
    return jax.nn.logsumexp(jnp.where(some, logs, -jnp.inf))
