"""Smoothing parameters that maximise the Laplace-approximate marginal likelihood.

The update is that of Wood and Fasiolo (2017), after Fellner and Schall. It runs on the current
quadratic model without touching the data. They treat the Hessian as fixed while the smoothing
parameters move; here its change enters to first order, so the fixed point is the exact optimum.
That keeps a small sample from drifting to where its likelihood has a spike.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxtremes.numerics import loops
from jaxtremes.numerics.linalg import invert_spd, one_by_one
from jaxtremes.numerics.newton import Expansion

# In degrees of freedom: twice the marginal likelihood's slope in a log smoothing parameter.
_TOLERANCE = 1e-3
_UPDATES = 12
_LONGEST_MOVE, _SLACK_MOVE = 3.0, 1.0
# The marginal likelihood is flat where a term is shrunk away; a N(0, 10) prior on each log
# smoothing parameter keeps its variance finite.
_PRIOR_PRECISION = 0.1


class Smoothing(NamedTuple):
    """Log smoothing parameters, with what is needed to stop them from oscillating."""

    logs: Float[Array, " m"]
    last_move: Float[Array, " m"]
    caution: Float[Array, " m"]
    settled: Bool[Array, ""]


def unsettled(logs: Float[Array, " m"]) -> Smoothing:
    return Smoothing(logs, jnp.zeros_like(logs), jnp.ones_like(logs), jnp.array(False))


def first_smoothing(
    penalties: Float[Array, "m p"],
    coef: Float[Array, " p"],
    expansion: Expansion,
    dispersion: Float[Array, " p"],
) -> Smoothing:
    """Penalise each term's smoothest direction by a share of its metric.

    With little information to a coefficient the start is stiff, or the first fit would chase single
    values. It is never so stiff as to rule out the starting coefficients.
    """
    penalised = penalties > 0
    share = jnp.maximum(1e-3, (4 * penalised.any(axis=0).sum() * dispersion) ** 2)
    stiff = jnp.max(jnp.where(penalised, share * expansion.metric / penalties, 0), axis=1)
    allowed = penalised.sum(axis=1) / (penalties @ (coef**2 / dispersion))
    return unsettled(jnp.where(penalised.any(axis=1), jnp.log(jnp.minimum(stiff, allowed)), 0))


def ridge(penalties: Float[Array, "m p"], logs: Float[Array, " m"]) -> Float[Array, " p"]:
    """The diagonal of the total penalty."""
    return jnp.exp(logs) @ penalties


def positive_hessian(expansion: Expansion) -> Float[Array, "p p"]:
    """The Hessian with its negative curvatures reflected; only the penalised one need have none."""
    root = jnp.sqrt(expansion.metric)
    scale = jnp.outer(root, root)
    values, vectors = one_by_one(jnp.linalg.eigh)(expansion.hessian / scale)
    return (vectors * jnp.abs(values)) @ vectors.T * scale


def update_smoothing(
    smoothing: Smoothing,
    determinant_gradient: Callable[[Array, Array], Array] | None,
    slack: Array | None,
    penalties: Float[Array, "m p"],
    coef: Float[Array, " p"],
    expansion: Expansion,
    dispersion: Float[Array, " p"],
) -> Smoothing:
    """Move towards the optimum for the quadratic model at `coef`.

    `determinant_gradient` maps the coefficients and (H + S)⁻¹ to the gradient of log det(H + S).
    A `slack` replaces the usual tolerance, and lets a slow drift count as settled.
    """
    tolerance = _TOLERANCE if slack is None else slack
    hessian = positive_hessian(expansion)
    tilt = None
    if determinant_gradient is not None:
        penalised = hessian + jnp.diag(ridge(penalties, smoothing.logs))
        tilt = determinant_gradient(coef, invert_spd(penalised))

    def update(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        logs, _, count = carry
        parts = jnp.exp(logs)[:, None] * penalties
        total = parts.sum(axis=0)
        inverse = invert_spd(hessian + jnp.diag(total))
        fitted = coef - inverse @ (expansion.gradient + total * coef)
        freedom = parts @ (jnp.where(total > 0, 1 / total, 0) - jnp.diag(inverse))
        roughness = parts @ (fitted**2 / dispersion)
        if tilt is not None:
            # Each sign goes to the side that it adds to, so that both stay positive.
            shift = parts @ (fitted * (inverse @ tilt))
            freedom, roughness = freedom + jnp.maximum(shift, 0), roughness - jnp.minimum(shift, 0)
        # A term that is shrunk away has a tiny slope either way, so there the ratio decides.
        off = (jnp.abs(freedom - roughness) * smoothing.caution > tolerance) | (
            (roughness > 1.1 * freedom) & (smoothing.caution == 1)
        )
        move = jnp.where(off & (freedom > 0), jnp.log(freedom / roughness), 0)
        moved = jnp.clip(
            logs + move, smoothing.logs - _LONGEST_MOVE, smoothing.logs + _LONGEST_MOVE
        )
        return moved, jnp.any(moved != logs), count + 1

    logs, _, _ = loops.while_loop(
        lambda carry: carry[1] & (carry[2] < _UPDATES),
        update,
        (smoothing.logs, jnp.array(True), jnp.array(0)),
    )
    move = logs - smoothing.logs
    # The Hessian does shift with the fit. A move that undoes most of the last one shows that the
    # update overshoots, and for a while only a share of it is taken.
    overshot = move * smoothing.last_move < -0.5 * smoothing.last_move**2
    recovery = jnp.where(move * smoothing.last_move > 0, 1.25, 1)
    caution = jnp.minimum(1, smoothing.caution * jnp.where(overshot, 0.5, recovery))
    settled = jnp.all(jnp.abs(move) <= (0 if slack is None else _SLACK_MOVE))
    return Smoothing(smoothing.logs + caution * move, move, caution, settled)


def smoothing_covariance(
    parts: Float[Array, "m p"],
    coef: Float[Array, " p"],
    inverse: Float[Array, "p p"],
    dispersion: Float[Array, " p"],
) -> Float[Array, "p p"]:
    """What uncertain smoothing parameters add to the coefficients' covariance, to first order.

    `parts` are the penalties times their smoothing parameters, and `inverse` is that of the
    penalised Hessian. See Kass and Steffey (1989).
    """
    pulls = parts * coef
    sensitivity = pulls @ inverse
    total = parts.sum(axis=0)
    shares = parts / jnp.where(total > 0, total, 1)
    # The slope of the marginal likelihood, which would add to the diagonal, is zero here.
    curvature = (shares @ shares.T - parts @ inverse**2 @ parts.T) / 2
    curvature -= sensitivity @ (pulls / dispersion).T
    values, vectors = one_by_one(jnp.linalg.eigh)(lax.stop_gradient(curvature))
    factor = (vectors / jnp.sqrt(jnp.maximum(values, 0) + _PRIOR_PRECISION)).T @ sensitivity
    return factor.T @ factor
