"""The exact probability that α X + X^β z is in a box, for an exponential X and each residual z.

That path turns at most once, so it crosses a level at most twice. The values of X that keep one
component within its bounds are then an interval, less at most two gaps.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtremes.multivariate.joint.permutations import Sites, over_ways
from jaxtremes.numerics.arrays import namespace
from jaxtremes.numerics.batching import chunk_size, fine_bucket, in_batches, pad_to
from jaxtremes.numerics.platforms import platform_of
from jaxtremes.numerics.pytrees import item
from jaxtremes.numerics.roots import find_root
from jaxtremes.numerics.runtime import TopLevel
from jaxtremes.numerics.special import log1mexp, log_sum

# X beyond this has the probability exp(-10,000).
_HORIZON = 1e4
# So few paths take next to no time, so all smaller numbers share their program.
_FEWEST_PATHS = 1024


class Paths(NamedTuple):
    """Each array is for K components of N residual vectors."""

    alpha: Float[Any, "K N"]
    beta: Float[Any, "K N"]
    z: Float[Any, "K N"]


class Window(NamedTuple):
    """The X from `opens` to `closes`, less each gap. An absent gap is infinitely far out."""

    opens: Float[Any, "... N"]
    closes: Float[Any, "... N"]
    gap_starts: Float[Any, "... 2 N"]
    gap_ends: Float[Any, "... 2 N"]


def window(paths: Paths, lower: Any, upper: Any, first: Any) -> Window:
    """Where each path is above `lower` and at most `upper`, for X above `first`.

    A level is one number, or one for each component.
    """
    xp, opens, closes, gaps = namespace(first), first, np.inf, []
    for side, level in enumerate((lower, upper)):
        above, enters, leaves = _crossings(paths, xp.broadcast_to(level, len(paths.z)), first)
        inside = above != side
        gap = inside & xp.isfinite(leaves)
        opens = xp.maximum(opens, xp.where(inside, first, enters))
        closes = xp.minimum(closes, xp.where(inside & ~gap, enters, xp.where(gap, np.inf, leaves)))
        gaps.append([xp.where(gap, end, np.inf) for end in (enters, leaves)])
    return Window(opens, closes, *(xp.stack(ends, axis=1) for ends in zip(*gaps, strict=True)))


def for_masses(table: Window, first: Any) -> tuple[Window, int]:
    """The windows as `log_masses` takes them, and the number of vectors."""
    count = table.opens.shape[-1]
    if namespace(first) is np:
        if not ((table.gap_ends > first) & np.isfinite(table.gap_ends)).any():
            table = table._replace(gap_starts=None, gap_ends=None)
        table = jax.tree.map(lambda array: pad_to(array, fine_bucket(count), -1, np.inf), table)
    return jax.device_put(table), count


def log_masses(
    table: tuple[Window, int], places: Sites, lower: Any, upper: Any
) -> Float[Any, " ways"]:
    """log P(lower < X <= upper, and X is in a row of `places`' windows), for a Laplace X."""
    windows, count = table
    kernel = functools.partial(_log_mass_kernel, windows, lower, upper)
    logs = over_ways(namespace(lower), kernel, places, 2 * places.shape[1] * count)
    return logs - math.log(2 * count)


def _crossings(paths: Paths, levels: Float[Any, " K"], first: Any) -> Sequence[Any]:
    """Whether each path starts above its level, and its two crossings; infinite if absent."""
    xp, shape = namespace(first), paths.z.shape
    finite, never = xp.isfinite(levels), xp.full(shape, np.inf)
    absent = [xp.broadcast_to(levels[:, None] < 0, shape), never, never]
    table = *paths, xp.broadcast_to(xp.where(finite, levels, 0)[:, None], shape)
    if xp is not np:
        pairs = zip(_crossing_kernel(table, first), absent, strict=True)
        return [jnp.where(finite[:, None], *pair) for pair in pairs]
    if not finite.any():
        return absent
    flat = [each[finite].ravel() for each in table]
    found = in_batches(
        lambda part: _crossing_kernel(part, first),
        lambda part: item(flat, part),
        len(flat[0]),
        chunk_size(8, platform_of()),
        least=_FEWEST_PATHS,
    )
    absent = [each.copy() for each in absent]
    for whole, part in zip(absent, found, strict=True):
        whole[finite] = part.reshape(-1, shape[1])
    return absent


@TopLevel
def _crossing_kernel(table: Sequence[Array], first: Array) -> tuple[Array, ...]:
    """Whether each path is above its level at X = `first`, and the two X at which it crosses it.

    `table` holds α, β, z and the level. A crossing that does not exist is infinite.
    """
    alpha, beta, z, level = table

    def height(log_x: Array) -> Array:
        return alpha * jnp.exp(log_x) + z * jnp.exp(beta * log_x) - level

    near, far = jnp.full_like(z, jnp.log(first)), jnp.full_like(z, math.log(_HORIZON))
    turn = jnp.log(-beta * z / alpha) / (1 - beta)
    turn = jnp.where(jnp.isnan(turn), near, jnp.clip(turn, near, far))
    knots = lax.stop_gradient(jnp.stack([near, turn, far]))
    above = height(knots) > 0
    crosses, sign = above[1:] != above[:-1], jnp.where(above[1:], 1, -1)
    ends = jnp.where(crosses, knots[1:], knots[:-1])
    guess = jnp.minimum(knots[:-1] + 1, (knots[:-1] + ends) / 2)

    def rising(log_x: Array) -> Array:
        return jnp.where(crosses, sign * height(log_x), log_x - ends)

    roots = find_root(rising, knots[:-1], ends, guess, 1e-5, 1.0)
    roots = jnp.where(crosses, jnp.exp(roots), jnp.inf)
    return above[0], roots.min(axis=0), roots.max(axis=0)


@TopLevel
def _log_mass_kernel(
    table: Window, lower: Array, upper: Array, ways: Int[Array, "ways M"]
) -> Array:
    return jax.vmap(functools.partial(_log_mass, table, lower, upper))(ways)


def _log_mass(table: Window, lower: Array, upper: Array, chosen: Int[Array, " M"]) -> Array:
    opens = jnp.maximum(table.opens[chosen].max(axis=0), lower)
    closes = jnp.minimum(table.closes[chosen].min(axis=0), upper)
    if table.gap_starts is not None:
        gaps = [array[chosen].reshape(-1, len(opens)) for array in table[2:]]
        starts, ends = jax.lax.sort(gaps, dimension=0)
        opens = jnp.maximum(opens, jax.lax.cummax(jnp.vstack([opens, ends])))
        closes = jnp.minimum(closes, jnp.vstack([starts, closes]))
    some = opens < closes
    logs = log1mexp(jnp.where(some, opens - closes, -1)) - opens
    return log_sum(jnp.where(some, logs, -jnp.inf))
