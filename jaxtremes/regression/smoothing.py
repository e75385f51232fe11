"""Smoothing parameters that maximise the Laplace-approximate marginal likelihood.

The update is that of Wood and Fasiolo (2017), after Fellner and Schall. It treats the Hessian of
the likelihood as fixed while the smoothing parameters move, so it runs on the current quadratic
model without touching the data.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxtremes.numerics.linalg import invert_spd
from jaxtremes.numerics.newton import Expansion

# In degrees of freedom: twice the marginal likelihood's slope in a log smoothing parameter.
_TOLERANCE = 1e-3
_UPDATES = 12
_LONGEST_MOVE = 3.0
# The marginal likelihood is flat where a term is shrunk away; a N(0, 10) prior on each log
# smoothing parameter keeps its variance finite.
_PRIOR_PRECISION = 0.1


class Smoothing(NamedTuple):
    """Log smoothing parameters, with what is needed to stop them from oscillating."""

    logs: Float[Array, " m"]
    last_move: Float[Array, " m"]
    caution: Float[Array, " m"]
    settled: Bool[Array, ""]


def begin_smoothing(penalties: Float[Array, "m p"], metric: Float[Array, " p"]) -> Smoothing:
    """Start where each term's smoothest direction is penalised by a small share of its metric."""
    ratios = jnp.max(jnp.where(penalties > 0, metric / penalties, 0), axis=1)
    logs = jnp.log(jnp.where(ratios > 0, ratios, 1) * 1e-3)
    return Smoothing(logs, jnp.zeros_like(logs), jnp.ones_like(logs), jnp.array(False))


def ridge(penalties: Float[Array, "m p"], logs: Float[Array, " m"]) -> Float[Array, " p"]:
    """The diagonal of the total penalty."""
    return jnp.exp(logs) @ penalties


def positive_hessian(expansion: Expansion) -> Float[Array, "p p"]:
    """The Hessian with its negative curvatures reflected; only the penalised one need have none."""
    root = jnp.sqrt(expansion.metric)
    scale = jnp.outer(root, root)
    values, vectors = jnp.linalg.eigh(expansion.hessian / scale, symmetrize_input=False)
    return (vectors * jnp.abs(values)) @ vectors.T * scale


def update_smoothing(
    smoothing: Smoothing,
    penalties: Float[Array, "m p"],
    coef: Float[Array, " p"],
    expansion: Expansion,
    dispersion: Float[Array, ""],
) -> Smoothing:
    """Move towards the optimum for the quadratic model at `coef`."""
    hessian = positive_hessian(expansion)

    def update(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        logs, _, count = carry
        parts = jnp.exp(logs)[:, None] * penalties
        total = parts.sum(axis=0)
        inverse = invert_spd(hessian + jnp.diag(total))
        fitted = coef - inverse @ (expansion.gradient + total * coef)
        freedom = parts @ (jnp.where(total > 0, 1 / total, 0) - jnp.diag(inverse))
        roughness = parts @ fitted**2 / dispersion
        # A term that is shrunk away has a tiny slope either way, so there the ratio decides.
        off = (jnp.abs(freedom - roughness) * smoothing.caution > _TOLERANCE) | (
            (roughness > 1.1 * freedom) & (smoothing.caution == 1)
        )
        move = jnp.where(off & (freedom > 0), jnp.log(freedom / roughness), 0)
        moved = jnp.clip(
            logs + move, smoothing.logs - _LONGEST_MOVE, smoothing.logs + _LONGEST_MOVE
        )
        return moved, jnp.any(moved != logs), count + 1

    logs, _, _ = lax.while_loop(
        lambda carry: carry[1] & (carry[2] < _UPDATES),
        update,
        (smoothing.logs, jnp.array(True), jnp.array(0)),
    )
    move = logs - smoothing.logs
    # The Hessian does shift with the fit. A move that undoes most of the last one shows that the
    # update overshoots, and from then on only a share of it is taken.
    overshot = move * smoothing.last_move < -0.5 * smoothing.last_move**2
    caution = jnp.where(overshot, smoothing.caution / 2, smoothing.caution)
    return Smoothing(smoothing.logs + caution * move, move, caution, jnp.all(move == 0))


def smoothing_covariance(
    parts: Float[Array, "m p"],
    coef: Float[Array, " p"],
    inverse: Float[Array, "p p"],
    dispersion: Float[Array, ""],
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
    curvature -= sensitivity @ pulls.T / dispersion
    values, vectors = jnp.linalg.eigh(lax.stop_gradient(curvature))
    factor = (vectors / jnp.sqrt(jnp.maximum(values, 0) + _PRIOR_PRECISION)).T @ sensitivity
    return factor.T @ factor
