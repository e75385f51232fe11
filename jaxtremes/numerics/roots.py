"""Elementwise bracketed roots, differentiable in forward and reverse mode."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxtremes.numerics import loops

_MAX_STEPS = 200
_WIDENING = 3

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
        return loops.while_loop(lambda s: ~s.done.all() & (s.steps < _MAX_STEPS), advance, begun).x

    return lax.custom_root(increasing, start, solve, lambda g, y: y / g(jnp.ones_like(y)))


def root_on_host(
    increasing: Callable[[np.ndarray], np.ndarray],
    guess: Float[np.ndarray, "..."],
    width: float,
    bounds: tuple[Any, Any],
) -> Float[np.ndarray, "..."]:
    """The same for a function that cannot be traced, and must be given all its entries at once.

    The search starts within `width` of the `guess`, and ends to within 1e-9. Where the function
    keeps its sign up to a bound, the root is infinite. It is NaN where the guess is.
    """
    from scipy.optimize.elementwise import find_root as bracketed

    wanted, known = ~np.isnan(guess), {}
    centre = np.clip(np.nan_to_num(guess), *bounds)

    def at(points: np.ndarray) -> np.ndarray:
        # SciPy asks again for the ends of the bracket.
        if (key := points.tobytes()) not in known:
            known[key] = np.clip(increasing(points), -1e100, 1e100)
        return known[key]

    low, high = (np.clip(centre + side * width, *bounds) for side in (-1, 1))
    while True:
        under, over = wanted & (at(low) > 0), wanted & (at(high) < 0)
        down, up = under & (low > bounds[0]), over & ~under & (high < bounds[1])
        if not (down | up).any():
            break
        width *= _WIDENING
        low, high = (
            np.clip(np.select([down, up], [low - width, high], low), *bounds),
            np.clip(np.select([down, up], [low, high + width], high), *bounds),
        )

    def among(points: np.ndarray, places: np.ndarray) -> np.ndarray:
        whole = (high if np.array_equal(points, high.flat[places]) else low).copy()
        whole.flat[places] = points
        return at(whole).flat[places]

    roots = np.select([under, over], [-np.inf, np.inf], np.nan)
    if len(places := np.flatnonzero(wanted & ~under & ~over)):
        ends = low.flat[places], high.flat[places]
        found = bracketed(among, ends, args=(places,), tolerances={"xatol": 1e-9})
        roots.flat[places] = np.where(found.success, found.x, np.nan)
    return roots
