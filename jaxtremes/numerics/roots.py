"""Elementwise bracketed roots, differentiable in forward and reverse mode."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

_MAX_STEPS = 200

Elementwise = Callable[[Array], Array]


class _Search(NamedTuple):
    x: Array
    lower: Array
    upper: Array
    last_move: Array
    done: Array
    steps: Array


def find_root(
    increasing: Elementwise,
    lower: Float[Array, "..."],
    upper: Float[Array, "..."],
    start: Float[Array, "..."] | None = None,
    settled: float | None = None,
    unit: float = 0.0,
) -> Float[Array, "..."]:
    """Where an increasing elementwise function crosses zero, between finite bounds.

    Takes Newton steps while they stay in the bracket and shrink, and bisects otherwise. It
    ends after a Newton step of relative size `settled`, which leaves about the square of that.
    Near zero, sizes are relative to `unit`.
    Derivatives in whatever the function closes over come from the implicit function theorem.

    >>> round(float(find_root(lambda x: x**3 - 8, jnp.array(0.0), jnp.array(10.0))), 12)
    2.0
    """
    start = (lower + upper) / 2 if start is None else start
    start, lower, upper = lax.stop_gradient(jnp.broadcast_arrays(start, lower, upper))
    eps = float(jnp.finfo(start.dtype).eps)
    enough = max(settled or 0, eps**0.6)

    def solve(function: Elementwise, first: Array) -> Array:
        def advance(search: _Search) -> _Search:
            x = search.x
            value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
            low = jnp.where(value < 0, x, search.lower)
            high = jnp.where(value > 0, x, search.upper)
            move = jnp.where(value == 0, 0, -value / slope)
            trusted = (x + move >= low) & (x + move <= high) & (jnp.abs(move) <= search.last_move)
            new = jnp.where(trusted, x + move, (low + high) / 2)
            new = jnp.where(jnp.isnan(value), jnp.nan, new)
            tolerance = jnp.where(trusted, enough, 2 * eps) * (jnp.abs(new) + unit)
            moved = jnp.abs(new - x)
            done = search.done | ~(moved > tolerance)
            kept = jnp.where(search.done, x, new)
            return _Search(kept, low, high, moved, done, search.steps + 1)

        begun = _Search(first, lower, upper, upper - lower, jnp.isnan(first), jnp.array(0))
        return lax.while_loop(lambda s: ~s.done.all() & (s.steps < _MAX_STEPS), advance, begun).x

    return lax.custom_root(increasing, start, solve, lambda g, y: y / g(jnp.ones_like(y)))
