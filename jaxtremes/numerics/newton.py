"""The damped Newton minimiser, with which the package maximises nearly every likelihood.

It is the Levenberg-Marquardt method with the exact Hessian H. For the gradient g, a step solves

    (H + λ D) step = -g,

where D is a positive diagonal matrix and λ is the damping. The damping rises when the objective
falls by much less than its quadratic model predicts, and drops towards zero when the model is good.
A step's *gain* is the fall that the model predicts.

`minimise` runs the search to its end. The penalised regression, whose ridge penalty Σ ridge x² / 2
changes on the way, runs its own loop: `begin`, then `try_step` and `propose` in turn. A `ridge`
may also be a symmetric matrix R, for the penalty xᵀ R x / 2.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxtremes.numerics import loops
from jaxtremes.numerics.linalg import solve_spd

# The damping after an undamped step has failed.
_FIRST_DAMPING = 2.0**-7
# A good step at or below this damping turns it off, since only an undamped search can converge.
_MIN_DAMPING = 2.0**-14
# A search that needs this much damping is stuck.
_MAX_DAMPING = 2.0**60
# `shorten` cuts a step to no less than this fraction.
_MIN_FRACTION = 2.0**-8

Bounds = tuple[Float[Array, " p"], Float[Array, " p"]]


class Expansion(NamedTuple):
    """An objective's value, gradient and Hessian at one point."""

    value: Float[Array, ""]
    gradient: Float[Array, " p"]
    hessian: Float[Array, "p p"]
    metric: Float[Array, " p"]
    """The diagonal of D, the matrix that the damping multiplies."""
    should_stop: Bool[Array, ""] | bool = False
    """Whether the search should be abandoned if it moves to this point."""
    extra: Any = None
    """Any pytree of arrays that is computed on the way, and is wanted at the minimum."""


class NewtonState(NamedTuple):
    """The state of a search between two steps."""

    x: Float[Array, " p"]
    """The best point so far."""
    expansion: Expansion
    """The objective at `x`, without any ridge penalty."""
    step: Float[Array, " p"]
    """The step that is proposed from `x`."""
    gain: Float[Array, ""]
    """The fall that the quadratic model predicts for that step."""
    damping: Float[Array, ""]
    steps: Int[Array, ""]
    """The number of steps that have been tried."""

    def resolution(self) -> Float[Array, ""]:
        """The rounding error of x, in units where the objective's curvature is one."""
        return jnp.finfo(self.x.dtype).eps * jnp.sqrt(jnp.sum(self.x**2 * self.expansion.metric))

    def converged(self, tolerance: float | Array) -> Bool[Array, ""]:
        """Whether the Hessian is positive definite and a full Newton step gains almost nothing."""
        # The second term allows for a step of a few rounding errors in x, which cannot be refined.
        return (self.damping == 0) & (self.gain < tolerance + 16 * self.resolution() ** 2)

    def stuck(self) -> Bool[Array, ""]:
        """Whether the objective has ended the search, or no damping gives a step downhill."""
        return (self.damping >= _MAX_DAMPING) | self.expansion.should_stop


class Minimum(NamedTuple):
    """The point `x` at which a search ended, and the objective there."""

    x: Float[Array, " p"]
    converged: Bool[Array, ""]
    value: Float[Array, ""]
    hessian: Float[Array, "p p"]
    """The Hessian before the last, tiny step."""
    stopped: Bool[Array, ""] | bool = False
    """Whether the objective itself ended the search, by `should_stop`."""
    extra: Any = None
    """The objective's `Expansion.extra`, also from before the last step."""


def begin(start: Float[Array, " p"], extra: Any = None) -> NewtonState:
    """The initial state of a search. `extra` has the shapes and types of `Expansion.extra`.

    Its first step is to `start` itself, so the objective is evaluated only inside the loop, and is
    compiled once.
    """
    zeros = jnp.zeros_like(start)
    infinity = jnp.array(jnp.inf, start.dtype)
    unknown = Expansion(
        value=infinity, gradient=zeros, hessian=jnp.outer(zeros, zeros), metric=zeros, extra=extra
    )
    return NewtonState(
        x=start,
        expansion=unknown,
        step=zeros,
        gain=infinity,
        damping=jnp.zeros((), start.dtype),
        steps=jnp.array(0),
    )


def try_step(
    state: NewtonState, trial: Expansion, ridge: Float[Array, " p"] | float = 0.0
) -> tuple[NewtonState, Bool[Array, ""]]:
    """Take the proposed step if it lowers the penalised objective, and adapt the damping.

    `trial` is the unpenalised objective at x + step. Returns the new state, and whether the step
    was accepted.
    """
    drop = state.expansion.value - trial.value - _penalty_rise(state, ridge)
    # Near the minimum the true fall is smaller than the rounding error of the objective, so a rise
    # within that error is accepted. A sum over many rows is allowed 32 units in the last place.
    rounding = 32 * jnp.finfo(drop.dtype).eps * (1 + jnp.abs(trial.value)) + state.resolution()
    # A sum is finite only if all its terms are, so one test covers the value and the Hessian.
    accepted = jnp.isfinite(trial.value + trial.hessian.sum()) & (drop > -rounding)
    # A step that achieves half of its gain divides the damping by 8, and one that achieves less
    # than a tenth multiplies it by 4.
    as_predicted = accepted & (drop + rounding >= 0.5 * state.gain)
    is_poor = ~accepted | (drop + rounding < 0.1 * state.gain)

    less_damping = jnp.where(state.damping > _MIN_DAMPING, state.damping / 8, 0)
    damping = jnp.where(
        is_poor, _more_damping(state.damping), jnp.where(as_predicted, less_damping, state.damping)
    )
    x, expansion = jax.tree.map(
        lambda new, old: jnp.where(accepted, new, old),
        (state.x + state.step, trial),
        (state.x, state.expansion),
    )
    new_state = state._replace(x=x, expansion=expansion, damping=damping, steps=state.steps + 1)
    return new_state, accepted


def last_step(state: NewtonState, ridge: Float[Array, " p"]) -> NewtonState:
    """Take the proposed step without evaluating the objective again.

    The value falls as predicted, and the gradient and the Hessian stay as they were.
    """
    value = state.expansion.value - state.gain - _penalty_rise(state, ridge)
    return state._replace(x=state.x + state.step, expansion=state.expansion._replace(value=value))


def _penalty_rise(state: NewtonState, ridge: Float[Array, " p"] | float) -> Array:
    """The change in the penalty Σ ridge x² / 2 over the proposed step."""
    return jnp.sum(times_ridge(state.step, ridge) * (state.x + state.step / 2))


def times_ridge(x: Array, ridge: Array | float) -> Array:
    """The matrix product x R, where the `ridge` is R or its diagonal."""
    return x @ ridge if jnp.ndim(ridge) == 2 else x * ridge


def plus_ridge(matrix: Float[Array, "p p"], ridge: Array | float) -> Float[Array, "p p"]:
    """The sum of a matrix and R, where the `ridge` is R or its diagonal."""
    return matrix + (
        ridge if jnp.ndim(ridge) == 2 else jnp.diag(jnp.full(len(matrix), ridge, matrix.dtype))
    )


def propose(
    state: NewtonState, ridge: Float[Array, " p"] | float = 0.0, longest: float | None = None
) -> NewtonState:
    """Propose the next step for the objective plus Σ ridge x² / 2, and return the state with it.

    The damping is raised until the damped Hessian is positive definite, so that the step leads
    downhill. The step is then scaled so that no coordinate moves further than `longest`.
    """
    gradient = state.expansion.gradient + times_ridge(state.x, ridge)
    hessian = plus_ridge(state.expansion.hessian, ridge)

    # `solve_spd` gives NaN for a matrix that is not positive definite, which serves as the test.
    def solve(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        damping, _ = carry
        step = -solve_spd(hessian + jnp.diag(damping * state.expansion.metric), gradient)
        return jnp.where(jnp.isfinite(step.sum()), damping, _more_damping(damping)), step

    def unsolved(carry: tuple[Array, Array]) -> Array:
        damping, step = carry
        return ~jnp.isfinite(step.sum()) & (damping < _MAX_DAMPING)

    no_step = jnp.full_like(state.x, jnp.nan)
    damping, step = loops.while_loop(unsolved, solve, (state.damping, no_step))
    if longest is not None:
        step = step * jnp.minimum(1, longest / jnp.abs(step).max())
    gain = -jnp.sum(step * (gradient + jnp.sum(hessian * step, axis=1) / 2))
    return state._replace(step=step, gain=gain, damping=damping)


def shorten(
    state: NewtonState, value_at: Callable[[Array], Array], ridge: Float[Array, " p"] | float = 0.0
) -> NewtonState:
    """Halve the proposed step until it achieves a quarter of its predicted gain.

    `value_at(fraction)` is the unpenalised objective at x + fraction × step.
    """

    # This is the quadratic model's fall along an undamped Newton step.
    def predicted_gain(fraction: Array) -> Array:
        return state.gain * fraction * (2 - fraction)

    def too_long(fraction: Array) -> Array:
        step = fraction * state.step
        drop = (
            state.expansion.value
            - value_at(fraction)
            - jnp.sum(times_ridge(step, ridge) * (state.x + step / 2))
        )
        # The comparison is negated so that a NaN counts as too long.
        return ~(drop >= 0.25 * predicted_gain(fraction)) & (fraction > _MIN_FRACTION)

    fraction = loops.while_loop(too_long, lambda fraction: fraction / 2, jnp.ones_like(state.gain))
    return state._replace(step=fraction * state.step, gain=predicted_gain(fraction))


def _propose_within(state: NewtonState, bounds: Bounds, longest: float | None) -> NewtonState:
    """Propose a step that stays within the bounds.

    A coordinate that is on a bound and is pushed against it is held fixed. The step of the others
    is cut short at the first bound that it meets.
    """
    lower, upper = bounds
    expansion = state.expansion
    gradient, hessian = expansion.gradient, expansion.hessian
    at_lower, at_upper = on_bounds(state.x, bounds)

    def hold_more(_: Any, carry: tuple[Array, Array, NewtonState]) -> tuple:
        """Hold any more coordinates that `direction` pushes out of bounds, and propose again.

        Returns which coordinates are held, the new step, and the state with that step.
        """
        held, direction, _ = carry
        held = held | (at_lower & (direction <= 0)) | (at_upper & (direction >= 0))
        identity = jnp.eye(len(held), dtype=hessian.dtype)
        reduced = expansion._replace(
            gradient=jnp.where(held, 0, gradient),
            hessian=jnp.where(held | held[:, None], identity, hessian),
        )
        proposed = propose(state._replace(expansion=reduced), longest=longest)
        return held, proposed.step, proposed._replace(expansion=expansion)

    # The first pass holds the coordinates that steepest descent pushes out of bounds, and the
    # second adds those that the resulting Newton step pushes out.
    fixed_by_bounds = at_lower & at_upper
    _, step, proposed = loops.fori_loop(0, 2, hold_more, (fixed_by_bounds, -gradient, state))
    step = jnp.where((at_lower & (step < 0)) | (at_upper & (step > 0)), 0, step)
    fraction_to_bound = jnp.where(
        step == 0, 1, (jnp.where(step > 0, upper, lower) - state.x) / step
    )
    step = step * jnp.minimum(fraction_to_bound.min(), 1)
    gain = -jnp.sum(step * (gradient + jnp.sum(hessian * step, axis=1) / 2))
    # A step that was cut short may gain little although the optimum is far away. A small floor on
    # its gain keeps it from passing the default test of convergence.
    gain = jnp.where((step != proposed.step).any(), jnp.maximum(gain, _margin(step)), gain)
    return proposed._replace(step=step, gain=gain)


def on_bounds(x: Array, bounds: Bounds) -> tuple[Bool[Array, " p"], Bool[Array, " p"]]:
    """Which coordinates are on their lower bound, and which on their upper."""
    lower, upper = bounds
    return x <= lower + _margin(x), x >= upper - _margin(x)


def _margin(x: Array) -> float:
    """The distance within which a coordinate counts as being on its bound: 7e-11 in float64."""
    return float(jnp.finfo(x.dtype).eps) ** 0.65


def minimise(
    expand: Callable[[Array], Expansion],
    start: Float[Array, " p"],
    *,
    bounds: Bounds | None = None,
    longest: float | None = None,
    max_steps: int = 100,
    gain_tolerance: float | Array = 0.0,
    extra: Any = None,
) -> Minimum:
    """Find a local minimum from `start`, which may lie on one of the `bounds`.

    `expand(x)` returns the objective's `Expansion`. The objective should be scaled to a size of
    about one, as a mean log likelihood is, because the tolerances are absolute. No coordinate moves
    further than `longest` in one step. The search has converged when a full Newton step would gain
    less than `gain_tolerance`, or less than a floor that the floating type sets.

    `extra` has the shapes and types of the objective's `Expansion.extra`, if it has one. A search
    that fails raises nothing: it returns its best point, with `converged` false.

    >>> found = minimise(autodiff(lambda x: (jnp.cosh(x - 2).sum(), False)), jnp.zeros(1))
    >>> round(float(found.x[0]), 9), bool(found.converged)
    (2.0, True)
    """
    # The gain is about the square of the last step, and so is the error that this step leaves: the
    # floor is 2e-12 in float64. `extra` is read before the last step, so if there is one, the step
    # itself must be negligible, and the floor is 1e-18.
    power = 0.75 if extra is None else 1.15
    tolerance = jnp.maximum(gain_tolerance, float(jnp.finfo(start.dtype).eps) ** power)

    def unfinished(state: NewtonState) -> Array:
        return ~state.converged(tolerance) & ~state.stuck() & (state.steps < max_steps)

    def advance(state: NewtonState) -> NewtonState:
        state, _ = try_step(state, expand(state.x + state.step))
        if bounds is None:
            return propose(state, longest=longest)
        return _propose_within(state, bounds, longest)

    first = start if bounds is None else jnp.clip(start, *bounds)
    state = loops.while_loop(unfinished, advance, begin(first, extra))
    converged = state.converged(tolerance)
    x = jnp.where(converged, state.x + state.step, state.x)
    if bounds is not None:
        # A coordinate that is within rounding of a bound is put exactly on it.
        x = jnp.select(list(on_bounds(x, bounds)), list(bounds), x)
    value = state.expansion.value - jnp.where(converged, state.gain, 0)
    last = state.expansion
    return Minimum(x, converged, value, last.hessian, stopped=last.should_stop, extra=last.extra)


def autodiff(objective: Callable[[Array], tuple[Any, ...]]) -> Callable[[Array], Expansion]:
    """Turn an objective of a few parameters into a function that returns its `Expansion`.

    The objective returns its value and the flag `should_stop`. If it returns an array after those,
    `extra` is that array and its Jacobian. The derivatives are taken in forward mode.
    """

    def value_and_outputs(x: Array) -> tuple[Array, tuple[Any, ...]]:
        outputs = objective(x)
        value, *_ = outputs
        return value, outputs

    def gradient_and_array(x: Array) -> tuple[tuple[Array, ...], tuple[Any, ...]]:
        """The arrays to differentiate again, and the values to pass through unchanged."""
        gradient, outputs = jax.jacfwd(value_and_outputs, has_aux=True)(x)
        _value, _should_stop, *array = outputs
        return (gradient, *array), (gradient, *outputs)

    @jax.jit
    def expand(x: Array) -> Expansion:
        # The lists `array` and `jacobian` are empty if the objective returns no array.
        (hessian, *jacobian), outputs = jax.jacfwd(gradient_and_array, has_aux=True)(x)
        gradient, value, should_stop, *array = outputs
        metric = jnp.abs(jnp.diag(hessian)) + jnp.finfo(x.dtype).eps
        extra = (*array, *jacobian) if array else None
        return Expansion(value, gradient, hessian, metric, should_stop, extra)

    return expand


def _more_damping(damping: Array) -> Array:
    return jnp.maximum(4 * damping, _FIRST_DAMPING)
