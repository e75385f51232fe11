"""Choose smoothing parameters that maximise the Laplace-approximate marginal likelihood.

`kernel.py` calls this between its Newton steps. The update is that of Wood and Fasiolo (2017),
after Fellner and Schall. For coefficients β, smoothing parameters λⱼ, the penalty S = Σⱼ λⱼ Sⱼ with
pseudo-inverse S⁻, and the Hessian H of minus the log likelihood,

    λⱼ ← λⱼ {tr(S⁻ Sⱼ) - tr((H + S)⁻¹ Sⱼ)} / βᵀ Sⱼ β

The `penalties` are the Sⱼ, as in `penalties.py`. The update runs on the current quadratic model
of the likelihood (an `Expansion`), without touching the data. The arguments called `dispersion`
come from the function of that name in `likelihood.py`.

Wood and Fasiolo treat H as fixed while the smoothing parameters move. We include its change to
first order, so the fixed point is the exact optimum. That keeps a small sample from drifting to
where its likelihood has a spike.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxtremes.numerics import loops
from jaxtremes.numerics.linalg import invert_spd, one_by_one
from jaxtremes.numerics.newton import Expansion, plus_ridge, times_ridge
from jaxtremes.numerics.platforms import full_precision
from jaxtremes.regression.penalties import (
    Penalties,
    freedoms,
    gradients,
    main_diagonals,
    paired_traces,
    parts_of,
    ridge,
)

# A smoothing parameter has converged when twice the log marginal likelihood's slope in its
# logarithm is below this. That quantity is in degrees of freedom.
_TOLERANCE = 1e-3
# The most updates between two Newton steps, and the furthest that they may move a log smoothing
# parameter in all. Both limit how far one quadratic model is trusted.
_UPDATES = 12
_LONGEST_MOVE = 3.0
# In a rough fit (one with a looser tolerance, `slack`), a move of up to this size counts as
# converged.
_SLACK_MOVE = 1.0
# The marginal likelihood is flat where a term is shrunk away; a N(0, 10) prior on each log
# smoothing parameter keeps its variance finite.
_PRIOR_PRECISION = 0.1


class Smoothing(NamedTuple):
    """Log smoothing parameters, with what is needed to stop them from oscillating."""

    logs: Float[Array, " m"]
    last_move: Float[Array, " m"]
    """The change in `logs` that the last update proposed."""
    step_share: Float[Array, " m"]
    """The share of a proposed change that is taken. It falls below one after an overshoot."""
    converged: Bool[Array, ""]
    """Whether the last update found nothing worth changing."""


def begin_smoothing(logs: Float[Array, " m"]) -> Smoothing:
    """Return the state of a search that begins at the given log smoothing parameters."""
    return Smoothing(
        logs,
        last_move=jnp.zeros_like(logs),
        step_share=jnp.ones_like(logs),
        converged=jnp.array(False),
    )


def first_smoothing(
    penalties: Penalties,
    coef: Float[Array, " p"],
    expansion: Expansion,
    dispersion: Float[Array, " p"],
) -> Smoothing:
    """Choose starting smoothing parameters, given the objective's `expansion` at the start `coef`.

    Each term's smoothest function is penalised by a share of the likelihood's curvature, as
    measured by the expansion's `metric`. With few rows to a coefficient that share is large, or the
    first fit would chase single values. But the penalty is never so strong as to rule out the
    starting coefficients.
    """
    diagonals = main_diagonals(penalties)
    penalised = diagonals > 0
    # The dispersion is about one over the number of rows, so the share reaches one at four rows to
    # a penalised coefficient. The floor keeps some smoothing in a large sample.
    share = jnp.maximum(1e-3, (4 * penalised.any(axis=0).sum(dtype=coef.dtype) * dispersion) ** 2)
    from_curvature = jnp.max(jnp.where(penalised, share * expansion.metric / diagonals, 0), axis=1)
    # At this smoothing parameter, `coef` is a typical draw from the prior that the penalty implies.
    upper_limit = penalised.sum(axis=1, dtype=coef.dtype) / (diagonals @ (coef**2 / dispersion))
    return begin_smoothing(
        jnp.where(penalised.any(axis=1), jnp.log(jnp.minimum(from_curvature, upper_limit)), 0)
    )


def positive_hessian(expansion: Expansion) -> Float[Array, "p p"]:
    """Return the Hessian with its eigenvalues, relative to the metric, made positive.

    The update needs a Hessian with no negative curvature. Even at the optimum, only the penalised
    Hessian is sure to have none.
    """
    root = jnp.sqrt(expansion.metric)
    scale = jnp.outer(root, root)
    return _of_eigenvalues(jnp.abs, expansion.hessian / scale) * scale


def update_sides(
    determinant_gradient: Callable[[Array, Array], Array] | None,
    penalties: Penalties,
    logs: Float[Array, " m"],
    coef: Float[Array, " p"],
    expansion: Expansion,
    dispersion: Float[Array, " p"],
) -> Callable[[Array], tuple[Array, Array]]:
    """Return the update's numerator and denominator, each times λ, as a function of log λ.

    They are those of the quadratic model at `coef`, which was fitted with the log smoothing
    parameters `logs`. Their difference is twice the slope of the log marginal likelihood in log λ,
    so they are equal at the optimum.

    `determinant_gradient` maps the coefficients and (H + S)⁻¹ to the gradient of log det(H + S);
    with None, H is treated as fixed.
    """
    hessian = positive_hessian(expansion)
    determinant_slope = None
    if determinant_gradient is not None:
        penalised = plus_ridge(hessian, ridge(penalties, logs))
        determinant_slope = determinant_gradient(coef, invert_spd(penalised))

    def sides(logs: Array) -> tuple[Array, Array]:
        parts = parts_of(penalties, logs)
        total = parts.sum(axis=0)
        inverse = invert_spd(plus_ridge(hessian, total))
        # The coefficients that minimise the quadratic model under this penalty.
        fitted = coef - inverse @ (expansion.gradient + times_ridge(coef, total))
        penalty_gradients = gradients(parts, fitted)
        freedom, roughness = freedoms(parts, inverse), penalty_gradients @ (fitted / dispersion)
        if determinant_slope is None:
            return freedom, roughness
        # This is the effect of the change in H. It is added to whichever of the two it increases,
        # so that both stay positive.
        shift = penalty_gradients @ (inverse @ determinant_slope)
        return freedom + jnp.maximum(shift, 0), roughness - jnp.minimum(shift, 0)

    return sides


def update_smoothing(
    smoothing: Smoothing,
    determinant_gradient: Callable[[Array, Array], Array] | None,
    slack: Array | None,
    penalties: Penalties,
    coef: Float[Array, " p"],
    expansion: Expansion,
    dispersion: Float[Array, " p"],
) -> Smoothing:
    """Move the smoothing parameters towards their optimum for the quadratic model at `coef`.

    `determinant_gradient` is as in `update_sides`. A `slack` replaces the usual tolerance, and lets
    a slow drift count as converged.
    """
    tolerance = _TOLERANCE if slack is None else slack
    sides = update_sides(
        determinant_gradient, penalties, smoothing.logs, coef, expansion, dispersion
    )

    def update(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """Update once. The carry is the logs, whether they last changed, and a count."""
        logs, _, count = carry
        freedom, roughness = sides(logs)
        is_steep = jnp.abs(freedom - roughness) * smoothing.step_share > tolerance
        # A term that is shrunk away has a tiny slope either way, so there the ratio decides: it is
        # updated if the two differ by over 10% in the direction of less smoothing, and its steps
        # are not being shortened.
        is_oversmoothed = (roughness > 1.1 * freedom) & (smoothing.step_share == 1)
        needs_update = is_steep | is_oversmoothed
        move = jnp.where(needs_update & (freedom > 0), jnp.log(freedom / roughness), 0)
        moved = jnp.clip(
            logs + move, smoothing.logs - _LONGEST_MOVE, smoothing.logs + _LONGEST_MOVE
        )
        return moved, jnp.any(moved != logs), count + 1

    def unfinished(carry: tuple[Array, Array, Array]) -> Array:
        _, changed, count = carry
        return changed & (count < _UPDATES)

    logs, _, _ = loops.while_loop(
        unfinished, update, (smoothing.logs, jnp.array(True), jnp.array(0))
    )
    move = logs - smoothing.logs
    # The Hessian does shift with the fit. A move that undoes most of the last one shows that the
    # update overshoots, so the share that is taken is halved. That share grows back by a quarter
    # each time that successive moves agree in direction.
    overshot = move * smoothing.last_move < -0.5 * smoothing.last_move**2
    recovery = jnp.where(move * smoothing.last_move > 0, 1.25, 1)
    step_share = jnp.minimum(1, smoothing.step_share * jnp.where(overshot, 0.5, recovery))
    converged = jnp.all(jnp.abs(move) <= (0 if slack is None else _SLACK_MOVE))
    return Smoothing(smoothing.logs + step_share * move, move, step_share, converged)


def smoothing_covariance(
    parts: Penalties,
    coef: Float[Array, " p"],
    inverse: Float[Array, "p p"],
    dispersion: Float[Array, " p"],
) -> Float[Array, "p p"]:
    """Return what uncertain smoothing parameters add to the coefficients' covariance.

    To first order that is J V Jᵀ (Kass and Steffey 1989), where J is the derivative of the
    coefficients in the log smoothing parameters and V is the covariance of those. `parts` are the
    penalties times their smoothing parameters, and `inverse` is that of the penalised Hessian.
    """
    penalty_gradients = gradients(parts, coef)
    sensitivity = penalty_gradients @ inverse
    # V is the inverse of this curvature of the log marginal likelihood, plus the prior's precision.
    # The marginal likelihood's slope, which would add to the diagonal, is zero at the optimum.
    curvature = paired_traces(parts, inverse) / 2 - sensitivity @ (penalty_gradients / dispersion).T
    factor = _of_eigenvalues(_standard_deviation, curvature) @ sensitivity
    return factor.T @ factor


def _standard_deviation(curvature: Array) -> Array:
    """The posterior standard deviation of a log smoothing parameter with this `curvature`."""
    return 1 / jnp.sqrt(jnp.maximum(curvature, 0) + _PRIOR_PRECISION)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _of_eigenvalues(function: Callable[[Array], Array], matrix: Array) -> Array:
    """Apply an elementwise function to a symmetric matrix's eigenvalues."""
    values, vectors = one_by_one(jnp.linalg.eigh)(matrix)
    return (vectors * function(values)) @ vectors.T


@_of_eigenvalues.defjvp
@full_precision
def _of_eigenvalues_jvp(
    function: Callable[[Array], Array], point: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    """Differentiate by divided differences, which stay finite where eigenvalues are equal."""
    (matrix,), (tangent,) = point, tangents
    values, vectors = one_by_one(jnp.linalg.eigh)(lax.stop_gradient(matrix))
    results, slopes = jax.jvp(function, (values,), (jnp.ones_like(values),))
    gaps = values[:, None] - values
    # Across a smaller gap, rounding would spoil a difference more than the slope errs.
    is_close = jnp.abs(gaps) <= jnp.finfo(gaps.dtype).eps ** 0.5 * (1 + jnp.abs(values))
    ratios = jnp.where(is_close, slopes, (results[:, None] - results) / gaps)
    change = vectors @ (ratios * (vectors.T @ tangent @ vectors)) @ vectors.T
    return _of_eigenvalues(function, matrix), change
