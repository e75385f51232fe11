"""Penalised maximum likelihood for a regression, and its Gaussian posterior, in pure JAX.

Every additive regression is solved by `fit_problem`. For the log likelihood ℓ of the coefficients
β, penalty matrices Sⱼ and smoothing parameters λⱼ, it maximises

    ℓ(β) - ½ βᵀ S β,   S = Σⱼ λⱼ Sⱼ,

as in Wood, Pya and Säfken (2016). Damped Newton steps in β alternate with the updates of λ in
`smoothing.py`, in one compiled loop. The posterior covariance is (H + S)⁻¹, where H is the Hessian
of -ℓ, plus a term for the uncertainty in λ. A working likelihood, which is only a loss to minimise
(as in quantile regression), gets a sandwich covariance.

The code works with the mean of the rows' log likelihoods and not their sum, so its H and S are
those above divided by the total weight.
"""

import functools
from collections.abc import Callable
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
from jaxtremes.regression.penalties import parts_of, ridge
from jaxtremes.regression.smoothing import (
    Smoothing,
    begin_smoothing,
    first_smoothing,
    smoothing_covariance,
    update_sides,
    update_smoothing,
)
from jaxtremes.status import Status

# A search that has not converged after this many steps is reported as a failure.
_MAX_STEPS = 300
# A working likelihood takes plain Newton steps once their predicted gain in log likelihood is below
# this. Until then its steps are shortened by a line search.
_NEAR_OPTIMUM = 0.1
# Under heavier damping the quadratic model is too poor to choose smoothing parameters by.
_TRUSTED_DAMPING = 2.0**-8


class PenalisedFit(NamedTuple):
    """The result of `fit_penalised`.

    Unless `status` is `Status.OK`, `coef` is only where the search stopped and `cov` is NaN.
    """

    coef: Float[Array, " p"]
    """The coefficients of all the parameters, concatenated in the family's order."""
    cov: Float[Array, "p p"]
    """The covariance of their Gaussian posterior, which allows for uncertain smoothing."""
    influence: Float[Array, "p p"]
    """(H + S)⁻¹ H, for the Hessian H of minus the log likelihood and the penalty S. Its diagonal
    holds each coefficient's effective degrees of freedom."""
    loglik: Float[Array, ""]
    """The log likelihood at `coef`, without the penalty."""
    ridge: Float[Array, "p *p"]
    """The chosen penalty S, divided by the total weight of the rows. Unless the penalties were
    dense, it is only the diagonal."""
    # The number of Newton steps that were tried.
    steps: Int[Array, ""]
    status: Int[Array, ""]
    """A `Status` code, which says whether the search converged."""


class _Optimum(NamedTuple):
    """Where the search ended. `expansion` is the unpenalised objective there, to second order."""

    coef: Array
    expansion: newton.Expansion
    log_smoothing: Array
    steps: Array
    converged: Array


@functools.partial(Program, static_argnums=0)
def fit_problem(family: Family, problem: Problem) -> PenalisedFit:
    """Estimate a regression's coefficients and smoothing parameters, with their posterior.

    It works under `jit`, `vmap` and `grad`. Derivatives in the data and weights include the change
    in the chosen smoothing parameters.
    """
    coef, expansion, log_smoothing, steps, converged = _optimise(family, problem)
    dispersions = dispersion(family, problem, expansion)
    penalty = ridge(problem.penalties, log_smoothing)
    inverse = invert_spd(newton.plus_ridge(expansion.hessian, penalty))
    cov = inverse / problem.weights.sum()
    inflation = jnp.ones_like(coef) if problem.inflation is None else problem.inflation
    if family.working:
        # The sandwich, with the prior's term kept so that bands allow for smoothing bias.
        slopes = row_derivatives(family, problem, problem.predictors(coef)).slopes
        products = [[a * b for b in slopes] for a in slopes]
        score_cov = gram(problem, products) / problem.weights.sum()
        cov = inverse @ newton.plus_ridge(score_cov, dispersions / inflation * penalty) @ inverse
    # Dependent rows hold less information than independent ones, which widens the posterior.
    cov *= jnp.sqrt(jnp.outer(inflation, inflation))
    if len(log_smoothing):
        smoothing_cov = smoothing_covariance(
            parts_of(problem.penalties, log_smoothing), coef, inverse, dispersions
        )
        if problem.fixed_penalties is not None:
            # Penalties that were given, and not estimated, add no uncertainty.
            smoothing_cov = jnp.where(problem.fixed_penalties, 0, smoothing_cov)
        cov += smoothing_cov
    influence = jnp.eye(len(coef), dtype=coef.dtype) - newton.times_ridge(inverse, penalty)
    return PenalisedFit(
        coef=coef,
        cov=jnp.where(converged, problem.zero_held(cov), jnp.nan),
        influence=problem.zero_held(influence),
        loglik=-expansion.value * problem.weights.sum(),
        ridge=penalty,
        steps=steps,
        status=jnp.where(converged, Status.OK.value, Status.NOT_CONVERGED.value).astype(jnp.int32),
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _optimise(family: Family, problem: Problem) -> _Optimum:
    """Alternate Newton steps with updates of the smoothing parameters, until both converge."""
    penalties = problem.penalties
    # The search ends when a step would gain less than this in log likelihood. The default is small,
    # but well above rounding error in either precision. A rough fit gives its own, as `slack`.
    tolerance: float | Array = float(jnp.finfo(problem.start.dtype).eps) ** 0.75
    tolerance = (tolerance if problem.slack is None else problem.slack) / problem.weights.sum()

    def converged(state: newton.NewtonState, smoothing: Smoothing) -> Array:
        return state.converged(tolerance) & (smoothing.converged | (len(penalties) == 0))

    def unfinished(carry: tuple[newton.NewtonState, Smoothing]) -> Array:
        state, smoothing = carry
        return ~converged(state, smoothing) & ~state.stuck() & (state.steps < _MAX_STEPS)

    def advance(
        carry: tuple[newton.NewtonState, Smoothing],
    ) -> tuple[newton.NewtonState, Smoothing]:
        state, smoothing = carry
        penalty = ridge(penalties, smoothing.logs)
        convex = None
        if family.working:
            state, convex = _shorten_if_far(family, problem, state, penalty)
        trial = expand(family, problem, state.x + state.step, convex=convex)
        state, accepted = newton.try_step(state, trial, penalty)
        if len(penalties):
            smoothing = _next_smoothing(family, problem, state, smoothing, accepted)
        return newton.propose(state, ridge(penalties, smoothing.logs)), smoothing

    # The log smoothing parameters are zero only until the first step, which then chooses them.
    # Fixed penalties keep those zeros, and so are used as they are.
    logs = jnp.zeros(len(penalties), penalties.dtype)
    initial = newton.begin(problem.start), begin_smoothing(logs)
    state, smoothing = loops.while_loop(unfinished, advance, initial)
    done = converged(state, smoothing)
    if problem.fixed_penalties is not None:
        # With fixed penalties, take the step that is already proposed too. It gains accuracy, and
        # needs no further pass over the data.
        last = newton.last_step(state, ridge(penalties, smoothing.logs))
        state = jax.tree.map(
            functools.partial(jnp.where, problem.fixed_penalties & done), last, state
        )
    return _Optimum(state.x, state.expansion, smoothing.logs, state.steps, done)


def _shorten_if_far(
    family: Family, problem: Problem, state: newton.NewtonState, penalty: Array
) -> tuple[newton.NewtonState, Array]:
    """Shorten a working likelihood's proposed step by a line search, if the optimum is still far.

    A loss that is linear on each side of a kink, as the check loss is, has a poor quadratic model.
    Damping cannot mend that where rows differ greatly in spread: enough damping for the rows of
    small spread stops those of large spread from moving.

    Returns the new state, and whether the next Hessian should leave out the rows' negative
    curvatures. It should while the optimum is far, and always in a rough fit (one with `slack`).
    """
    is_far = state.gain * problem.weights.sum() > _NEAR_OPTIMUM

    def shortened() -> newton.NewtonState:
        return newton.shorten(state, loss_along(family, problem, state.x, state.step), penalty)

    # The switch takes its second branch if the condition holds.
    state = loops.switch(
        (is_far & jnp.isfinite(state.gain)).astype(int), [lambda: state, shortened]
    )
    return state, is_far | (problem.slack is not None)


def _next_smoothing(
    family: Family, problem: Problem, state: newton.NewtonState, old: Smoothing, accepted: Array
) -> Smoothing:
    """Return the smoothing parameters to use after a Newton step, which may not be `accepted`.

    They are initialised after the first step, and updated after each later one that was accepted
    with little damping. Otherwise, or if the problem fixes its penalties, they stay as they are.
    """
    dispersions = dispersion(family, problem, state.expansion)
    determinant_gradient = _determinant_gradient(family, problem)
    trusted = accepted & (state.damping <= _TRUSTED_DAMPING)
    is_fixed = jnp.asarray(False) if problem.fixed_penalties is None else problem.fixed_penalties

    branches: list[Callable[..., Smoothing]] = [
        first_smoothing,
        functools.partial(update_smoothing, old, determinant_gradient, problem.slack),
        lambda *_: old._replace(converged=is_fixed),
    ]
    initialise, update, keep = range(len(branches))
    branch = jnp.where(state.steps == 1, initialise, jnp.where(trusted, update, keep))
    branch = jnp.where(is_fixed, keep, branch)
    return loops.switch(branch, branches, problem.penalties, state.x, state.expansion, dispersions)


def _determinant_gradient(family: Family, problem: Problem) -> Callable[..., Array] | None:
    """Return the problem's `log_determinant_gradient`, or None if the Hessian counts as fixed."""
    # A working likelihood's third derivatives are mostly the noise of its rounded kink.
    return None if family.working else functools.partial(log_determinant_gradient, family, problem)


@_optimise.defjvp
@full_precision
def _optimise_jvp(
    family: Family, point: tuple[Problem], tangents: tuple[Problem]
) -> tuple[_Optimum, _Optimum]:
    """Differentiate the optimum in the data by the implicit function theorem.

    At the optimum, the penalised gradient in the coefficients is zero, and so is the marginal
    likelihood's slope in the smoothing parameters. Both stay so as the data move, which gives the
    derivative without going through the search's loop. Nothing here is traced for a plain fit.
    """
    optimum = _optimise(family, *lax.stop_gradient(point))

    def optimum_of(problem: Problem) -> _Optimum:
        coef, logs = differentiable_optimum(family, problem, optimum.coef, optimum.log_smoothing)
        expansion = expand(family, problem, coef)._replace(
            should_stop=optimum.expansion.should_stop
        )
        return optimum._replace(coef=coef, expansion=expansion, log_smoothing=logs)

    return jax.jvp(optimum_of, point, tangents)


def differentiable_optimum(
    family: Family, problem: Problem, coef: Array, logs: Array
) -> tuple[Array, Array]:
    """Make a problem's optimal coefficients and log smoothing parameters differentiable in it."""
    if len(logs):
        slopes = functools.partial(_smoothing_slopes, family)
        logs = implicit_solution(slopes, logs, (problem, coef))
    return _coefficients_at(family, problem, logs, coef), logs


def _coefficients_at(family: Family, problem: Problem, logs: Array, optimum: Array) -> Array:
    """Return the `optimum`, made differentiable in the problem and the log smoothing parameters."""

    def penalised_gradient(coef: Array, data: tuple[Problem, Array]) -> Array:
        problem, logs = data
        of_penalty = newton.times_ridge(coef, ridge(problem.penalties, logs))
        # A unit penalty on the coefficients that cannot move keeps this equation's Jacobian
        # invertible.
        is_fixed = problem.padding if problem.held is None else problem.padding | problem.held
        return expand(family, problem, coef).gradient + of_penalty + jnp.where(is_fixed, coef, 0)

    return implicit_solution(penalised_gradient, optimum, (problem, logs))


def _smoothing_slopes(family: Family, logs: Array, data: tuple[Problem, Array]) -> Array:
    """Return the equations that the chosen log smoothing parameters solve.

    They are twice the slopes of the log marginal likelihood. `data` has the problem, and its
    optimal coefficients.
    """
    problem, optimum = data
    coef = _coefficients_at(family, problem, logs, optimum)
    expansion = expand(family, problem, coef)
    sides = update_sides(
        _determinant_gradient(family, problem),
        problem.penalties,
        logs,
        coef,
        expansion,
        dispersion(family, problem, expansion),
    )
    freedom, roughness = sides(logs)
    # The marginal likelihood is flat in a penalty that is padding, or whose term is shrunk away. A
    # curvature just above rounding error holds those still, and does not affect the others.
    slopes = freedom - roughness - jnp.finfo(logs.dtype).eps ** 0.5 * logs
    if problem.fixed_penalties is None:
        return slopes
    return jnp.where(problem.fixed_penalties, logs, slopes)
