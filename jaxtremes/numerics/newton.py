"""The damped Newton minimiser (Levenberg-Marquardt with the exact Hessian).

`minimise` runs it to the end. A caller whose ridge penalty changes on the way drives the three
pieces itself: `begin`, then `try_step` and `propose` in turn.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxtremes.numerics import loops
from jaxtremes.numerics.linalg import solve_spd

_FIRST_DAMPING = 2.0**-7
_LEAST_DAMPING = 2.0**-14
_MOST_DAMPING = 2.0**60
_LEAST_SHARE = 2.0**-8

Bounds = tuple[Float[Array, " p"], Float[Array, " p"]]


class Expansion(NamedTuple):
    """An objective to second order. `metric` is the diagonal that damping is a multiple of.

    `hopeless` ends the search once such a point is reached. `extra` is any pytree of arrays that
    was found on the way, and that the caller wants at the minimum.
    """

    value: Float[Array, ""]
    gradient: Float[Array, " p"]
    hessian: Float[Array, "p p"]
    metric: Float[Array, " p"]
    hopeless: Bool[Array, ""] | bool = False
    extra: Any = None


class NewtonState(NamedTuple):
    """The best point so far, and the step proposed from it with its predicted `gain`."""

    x: Float[Array, " p"]
    expansion: Expansion
    step: Float[Array, " p"]
    gain: Float[Array, ""]
    damping: Float[Array, ""]
    steps: Int[Array, ""]

    def resolution(self) -> Float[Array, ""]:
        """The rounding error of x, in units where the objective's curvature is one."""
        return jnp.finfo(self.x.dtype).eps * jnp.sqrt(jnp.sum(self.x**2 * self.expansion.metric))

    def converged(self, tolerance: float | Array) -> Bool[Array, ""]:
        """The Hessian is positive definite and a full Newton step gains next to nothing."""
        return (self.damping == 0) & (self.gain < tolerance + 16 * self.resolution() ** 2)

    def stuck(self) -> Bool[Array, ""]:
        """The point is hopeless, or no amount of damping gives a step downhill."""
        return (self.damping >= _MOST_DAMPING) | self.expansion.hopeless


class Minimum(NamedTuple):
    x: Float[Array, " p"]
    converged: Bool[Array, ""]
    value: Float[Array, ""]
    hessian: Float[Array, "p p"]
    """As it was before the last, tiny step."""
    stopped: Bool[Array, ""] | bool = False
    """Whether the objective itself ended the search, by `hopeless`."""
    extra: Any = None
    """The objective's, also before the last step."""


def begin(start: Float[Array, " p"], extra: Any = None) -> NewtonState:
    """A state whose first step is to `start` itself, so the objective is compiled only once."""
    zeros, infinity = jnp.zeros_like(start), jnp.array(jnp.inf, start.dtype)
    unknown = Expansion(infinity, zeros, jnp.outer(zeros, zeros), zeros, extra=extra)
    return NewtonState(start, unknown, zeros, infinity, jnp.zeros((), start.dtype), jnp.array(0))


def try_step(
    state: NewtonState, trial: Expansion, ridge: Float[Array, " p"] | float = 0.0
) -> tuple[NewtonState, Bool[Array, ""]]:
    """Move to x + step, where the objective is `trial`, if that is lower; adapt the damping."""
    drop = state.expansion.value - trial.value - _penalty_rise(state, ridge)
    rounding = 32 * jnp.finfo(drop.dtype).eps * (1 + jnp.abs(trial.value)) + state.resolution()
    accepted = jnp.isfinite(trial.value + trial.hessian.sum()) & (drop > -rounding)
    as_predicted = accepted & (drop + rounding >= 0.5 * state.gain)
    poor = ~accepted | (drop + rounding < 0.1 * state.gain)

    eased = jnp.where(state.damping > _LEAST_DAMPING, state.damping / 8, 0)
    damping = jnp.where(poor, _raised(state.damping), jnp.where(as_predicted, eased, state.damping))
    x, expansion = jax.tree.map(
        lambda new, old: jnp.where(accepted, new, old),
        (state.x + state.step, trial),
        (state.x, state.expansion),
    )
    return state._replace(
        x=x, expansion=expansion, damping=damping, steps=state.steps + 1
    ), accepted


def last_step(state: NewtonState, ridge: Float[Array, " p"]) -> NewtonState:
    """Move to x + step on trust: the value falls as predicted, and the rest stays."""
    value = state.expansion.value - state.gain - _penalty_rise(state, ridge)
    return state._replace(x=state.x + state.step, expansion=state.expansion._replace(value=value))


def _penalty_rise(state: NewtonState, ridge: Float[Array, " p"] | float) -> Array:
    return jnp.sum(ridge * state.step * (state.x + state.step / 2))


def propose(
    state: NewtonState, ridge: Float[Array, " p"] | float = 0.0, longest: float | None = None
) -> NewtonState:
    """The next step for the objective plus Σ ridge x² / 2, damped until it leads downhill."""
    gradient = state.expansion.gradient + ridge * state.x
    hessian = state.expansion.hessian + jnp.diag(ridge + jnp.zeros_like(state.x))

    def solve(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        damping, _ = carry
        step = -solve_spd(hessian + jnp.diag(damping * state.expansion.metric), gradient)
        return jnp.where(jnp.isfinite(step.sum()), damping, _raised(damping)), step

    damping, step = loops.while_loop(
        lambda carry: ~jnp.isfinite(carry[1].sum()) & (carry[0] < _MOST_DAMPING),
        solve,
        (state.damping, jnp.full_like(state.x, jnp.nan)),
    )
    if longest is not None:
        step = step * jnp.minimum(1, longest / jnp.abs(step).max())
    gain = -jnp.sum(step * (gradient + jnp.sum(hessian * step, axis=1) / 2))
    return state._replace(step=step, gain=gain, damping=damping)


def shorten(
    state: NewtonState, value_at: Callable[[Array], Array], ridge: Float[Array, " p"] | float = 0.0
) -> NewtonState:
    """Halve the step until it gains much of what it promises. `value_at` takes a share of it."""

    def promised(share: Array) -> Array:
        return state.gain * share * (2 - share)

    def too_long(share: Array) -> Array:
        step = share * state.step
        drop = (
            state.expansion.value - value_at(share) - jnp.sum(ridge * step * (state.x + step / 2))
        )
        return ~(drop >= 0.25 * promised(share)) & (share > _LEAST_SHARE)

    share = loops.while_loop(too_long, lambda share: share / 2, jnp.ones_like(state.gain))
    return state._replace(step=share * state.step, gain=promised(share))


def _propose_within(state: NewtonState, bounds: Bounds, longest: float | None) -> NewtonState:
    """`propose`, holding each coordinate that presses on its bound, and stopping at the next."""
    lower, upper = bounds
    _, gradient, hessian, *_ = whole = state.expansion
    at_lower, at_upper = on_bounds(state.x, bounds)

    def hold_more(_: Any, carry: tuple[Array, Array, NewtonState]) -> tuple:
        held, direction, _ = carry
        held = held | (at_lower & (direction <= 0)) | (at_upper & (direction >= 0))
        reduced = whole._replace(
            gradient=jnp.where(held, 0, gradient),
            hessian=jnp.where(held | held[:, None], jnp.eye(len(held), dtype=int), hessian),
        )
        proposed = propose(state._replace(expansion=reduced), longest=longest)
        return held, proposed.step, proposed._replace(expansion=whole)

    _, step, proposed = loops.fori_loop(0, 2, hold_more, (at_lower & at_upper, -gradient, state))
    step = jnp.where((at_lower & (step < 0)) | (at_upper & (step > 0)), 0, step)
    room = jnp.where(step == 0, 1, (jnp.where(step > 0, upper, lower) - state.x) / step)
    step = step * jnp.minimum(room.min(), 1)
    gain = -jnp.sum(step * (gradient + jnp.sum(hessian * step, axis=1) / 2))
    # A step that was cut short gains little without being near the optimum.
    gain = jnp.where((step != proposed.step).any(), jnp.maximum(gain, _margin(step)), gain)
    return proposed._replace(step=step, gain=gain)


def on_bounds(x: Array, bounds: Bounds) -> tuple[Bool[Array, " p"], Bool[Array, " p"]]:
    """Which coordinates are on their lower bound, and which on their upper."""
    return x <= bounds[0] + _margin(x), x >= bounds[1] - _margin(x)


def _margin(x: Array) -> float:
    return float(jnp.finfo(x.dtype).eps) ** 0.65


def minimise(
    expand: Callable[[Array], Expansion],
    start: Float[Array, " p"],
    *,
    bounds: Bounds | None = None,
    longest: float | None = None,
    max_steps: int = 100,
    enough: float | Array = 0.0,
    extra: Any = None,
) -> Minimum:
    """The nearest minimum of an objective of order one, within `bounds` that can be reached.

    No coordinate moves further than `longest` in one step. It ends on a gain under `enough`.
    `extra` is a blank of what the objective gives as such. Since that is read before the last
    step, the search then goes on until the step is negligible too.

    >>> found = minimise(autodiff(lambda x: (jnp.cosh(x - 2).sum(), False)), jnp.zeros(1))
    >>> round(float(found.x[0]), 9), bool(found.converged)
    (2.0, True)
    """
    power = 0.75 if extra is None else 1.15
    tolerance = jnp.maximum(enough, float(jnp.finfo(start.dtype).eps) ** power)

    def unfinished(state: NewtonState) -> Array:
        return ~state.converged(tolerance) & ~state.stuck() & (state.steps < max_steps)

    def advance(state: NewtonState) -> NewtonState:
        state = try_step(state, expand(state.x + state.step))[0]
        if bounds is None:
            return propose(state, longest=longest)
        return _propose_within(state, bounds, longest)

    first = start if bounds is None else jnp.clip(start, *bounds)
    state = loops.while_loop(unfinished, advance, begin(first, extra))
    converged = state.converged(tolerance)
    x = jnp.where(converged, state.x + state.step, state.x)
    if bounds is not None:
        x = jnp.select(list(on_bounds(x, bounds)), list(bounds), x)
    value = state.expansion.value - jnp.where(converged, state.gain, 0)
    last = state.expansion
    return Minimum(x, converged, value, last.hessian, last.hopeless, last.extra)


def autodiff(objective: Callable[[Array], tuple[Any, ...]]) -> Callable[[Array], Expansion]:
    """Expand an objective of a few parameters, which returns its value and `hopeless`.

    If it returns an array after those, `extra` is that array and its Jacobian.
    """

    def value_twice(x: Array) -> tuple[Array, tuple[Any, ...]]:
        found = objective(x)
        return found[0], found

    def slope(x: Array) -> tuple[tuple[Array, ...], tuple[Any, ...]]:
        gradient, found = jax.jacfwd(value_twice, has_aux=True)(x)
        return (gradient, *found[2:]), (gradient, *found)

    @jax.jit
    def expand(x: Array) -> Expansion:
        (hessian, *jacobian), found = jax.jacfwd(slope, has_aux=True)(x)
        gradient, value, hopeless, *array = found
        metric = jnp.abs(jnp.diag(hessian)) + jnp.finfo(x.dtype).eps
        return Expansion(value, gradient, hessian, metric, hopeless, (*array, *jacobian) or None)

    return expand


def _raised(damping: Array) -> Array:
    return jnp.maximum(4 * damping, _FIRST_DAMPING)
