"""The regression kernel: penalised maximum likelihood and its Gaussian posterior."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtremes.numerics import loops, newton
from jaxtremes.numerics.derivatives import implicit_solution
from jaxtremes.numerics.linalg import invert_spd
from jaxtremes.numerics.platforms import full_precision
from jaxtremes.numerics.programs.program import Program
from jaxtremes.regression.family import Family
from jaxtremes.regression.likelihood import (
    Problem,
    dispersion,
    expand,
    gram,
    log_determinant_gradient,
    loss_along,
    row_derivatives,
)
from jaxtremes.regression.smoothing import (
    Smoothing,
    first_smoothing,
    ridge,
    smoothing_covariance,
    unsettled,
    update_smoothing,
)
from jaxtremes.status import Status

_MAX_STEPS = 300
# The gain in log likelihood below which a working likelihood takes plain Newton steps.
_NEAR = 0.1
# Under heavier damping the quadratic model is too poor to choose smoothing parameters by.
_TRUSTED_DAMPING = 2.0**-8


class PenalisedFit(NamedTuple):
    """Unless `status` is `Status.OK`, `coef` is only where the search stopped and `cov` is NaN."""

    coef: Float[Array, " p"]
    """Those of each parameter in turn."""
    cov: Float[Array, "p p"]
    """Of their Gaussian posterior, which allows for uncertain smoothing."""
    influence: Float[Array, "p p"]
    """(H + S)⁻¹ H. Its diagonal holds each coefficient's effective degrees of freedom."""
    loglik: Float[Array, ""]
    """Without the penalty."""
    ridge: Float[Array, " p"]
    """The diagonal of the chosen penalty S."""
    steps: Int[Array, ""]
    status: Int[Array, ""]
    """A `Status`."""


class _Optimum(NamedTuple):
    coef: Array
    expansion: newton.Expansion
    log_smoothing: Array
    steps: Array
    converged: Array


@functools.partial(Program, static_argnums=0)
def fit_problem(family: Family, problem: Problem) -> PenalisedFit:
    """Interleave damped Newton steps in the coefficients with smoothing parameter updates.

    Works under `jit`, `vmap` and `grad`. Derivatives in the data and weights hold the smoothing
    parameters at their chosen values.
    """
    coef, expansion, logs, steps, converged = _optimise(family, problem)
    scale = dispersion(family, problem, expansion)
    penalty = ridge(problem.penalties, logs)
    inverse = invert_spd(expansion.hessian + jnp.diag(penalty))
    cov = inverse / problem.weights.sum()
    inflation = jnp.ones_like(coef) if problem.inflation is None else problem.inflation
    if family.working:
        # The sandwich, with the prior's term kept so that bands allow for smoothing bias.
        slopes = row_derivatives(family, problem, problem.predictors(coef)).slopes
        spread = gram(problem, [[a * b for b in slopes] for a in slopes]) / problem.weights.sum()
        cov = inverse @ (spread + jnp.diag(scale / inflation * penalty)) @ inverse
    cov *= jnp.sqrt(jnp.outer(inflation, inflation))
    if len(logs):
        added = smoothing_covariance(
            jnp.exp(logs)[:, None] * problem.penalties, coef, inverse, scale
        )
        cov += added if problem.settled is None else jnp.where(problem.settled, 0, added)
    return PenalisedFit(
        coef,
        jnp.where(converged, problem.free(cov), jnp.nan),
        problem.free(jnp.eye(len(coef), dtype=coef.dtype) - inverse * penalty),
        -expansion.value * problem.weights.sum(),
        penalty,
        steps,
        jnp.where(converged, Status.OK, Status.NOT_CONVERGED).astype(jnp.int32),
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _optimise(family: Family, problem: Problem) -> _Optimum:
    penalties = problem.penalties
    tolerance: float | Array = float(jnp.finfo(problem.start.dtype).eps) ** 0.75
    tolerance = (tolerance if problem.slack is None else problem.slack) / problem.weights.sum()

    def converged(state: newton.NewtonState, smoothing: Smoothing) -> Array:
        return state.converged(tolerance) & (smoothing.settled | (len(penalties) == 0))

    def unfinished(carry: tuple[newton.NewtonState, Smoothing]) -> Array:
        return ~converged(*carry) & ~carry[0].stuck() & (carry[0].steps < _MAX_STEPS)

    def advance(
        carry: tuple[newton.NewtonState, Smoothing],
    ) -> tuple[newton.NewtonState, Smoothing]:
        state, smoothing = carry
        penalty, far = ridge(penalties, smoothing.logs), None
        if family.working:
            state, far = _approach(family, problem, state, penalty)
        trial = expand(family, problem, state.x + state.step, far)
        state, accepted = newton.try_step(state, trial, penalty)
        if len(penalties):
            smoothing = _retune(family, problem, state, smoothing, accepted)
        return newton.propose(state, ridge(penalties, smoothing.logs)), smoothing

    begun = newton.begin(problem.start), unsettled(jnp.zeros_like(penalties[:, 0]))
    state, smoothing = loops.while_loop(unfinished, advance, begun)
    done = converged(state, smoothing)
    if problem.settled is not None:
        last = newton.last_step(state, ridge(penalties, smoothing.logs))
        state = jax.tree.map(functools.partial(jnp.where, problem.settled & done), last, state)
    return _Optimum(state.x, state.expansion, smoothing.logs, state.steps, done)


def _approach(
    family: Family, problem: Problem, state: newton.NewtonState, penalty: Array
) -> tuple[newton.NewtonState, Array]:
    """A step that is safe, and whether the optimum is still far.

    A loss that is straight away from its kink has a poor quadratic model. Damping cannot mend that
    where rows differ greatly in spread: what holds back the narrow ones freezes the wide ones.
    """
    far = state.gain * problem.weights.sum() > _NEAR

    def shortened() -> newton.NewtonState:
        return newton.shorten(state, loss_along(family, problem, state.x, state.step), penalty)

    state = loops.switch((far & jnp.isfinite(state.gain)).astype(int), [lambda: state, shortened])
    return state, far | (problem.slack is not None)


def _retune(
    family: Family, problem: Problem, state: newton.NewtonState, old: Smoothing, accepted: Array
) -> Smoothing:
    scale = dispersion(family, problem, state.expansion)
    # A working likelihood's third derivatives are mostly the noise of its rounded kink.
    gradient = functools.partial(log_determinant_gradient, family, problem)
    trusted = accepted & (state.damping <= _TRUSTED_DAMPING)
    settled = jnp.asarray(False) if problem.settled is None else problem.settled
    return loops.switch(
        jnp.where(settled, 2, jnp.where(state.steps == 1, 0, jnp.where(trusted, 1, 2))),
        [
            first_smoothing,
            functools.partial(
                update_smoothing, old, None if family.working else gradient, problem.slack
            ),
            lambda *_: old._replace(settled=settled),
        ],
        problem.penalties,
        state.x,
        state.expansion,
        scale,
    )


@_optimise.defjvp
@full_precision
def _optimise_jvp(
    family: Family, point: tuple[Problem], tangents: tuple[Problem]
) -> tuple[_Optimum, _Optimum]:
    found = _optimise(family, *lax.stop_gradient(point))

    def score(coef: Array, data: tuple[Problem, Array]) -> Array:
        problem, logs = data
        held = ridge(problem.penalties, logs) + problem.padding
        return expand(family, problem, coef).gradient + held * coef

    def near(problem: Problem) -> _Optimum:
        coef = implicit_solution(score, found.coef, (problem, found.log_smoothing))
        expansion = expand(family, problem, coef)._replace(hopeless=found.expansion.hopeless)
        return found._replace(coef=coef, expansion=expansion)

    return jax.jvp(near, point, tangents)
