"""The algebra of a regression's penalty matrices Sⱼ, which may be diagonal or dense.

`smoothing.py` chooses the λⱼ in the total penalty S = Σⱼ λⱼ Sⱼ (Wood, Pya and Säfken 2016), and
needs the products and traces here. The penalties of a formula are diagonal, and m of them are an
array of shape (m, p). A user's own may be dense, with the shape (m, p, p). Their total is then a
matrix, and not a vector. The *parts* are the penalties times their λⱼ.
"""

from collections.abc import Sequence
from typing import TypeAlias

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Float

from jaxtremes.numerics.linalg import invert_spd, one_by_one

Penalties: TypeAlias = Float[Array, "m p"] | Float[Array, "m p p"]

# A dense penalty counts as acting on a coefficient only if it gives this share of the largest
# penalty there. The choice is arbitrary, and sets no more than the start of a search.
_LEAST_SHARE = 0.01


def is_dense(penalties: Penalties) -> bool:
    return penalties.ndim == 3


def ridge(penalties: Penalties, logs: Float[Array, " m"]) -> Array:
    """Return the total penalty Σⱼ λⱼ Sⱼ, or its diagonal, given the `logs` of the λⱼ."""
    return jnp.tensordot(jnp.exp(logs), penalties, axes=1)


def parts_of(penalties: Penalties, logs: Float[Array, " m"]) -> Penalties:
    """Return each λⱼ Sⱼ, given the `logs` of the λⱼ."""
    return jnp.expand_dims(jnp.exp(logs), range(1, penalties.ndim)) * penalties


def gradients(parts: Penalties, coef: Float[Array, " p"]) -> Float[Array, "m p"]:
    """Return each part times the coefficients, which is the gradient of its penalty."""
    return parts @ coef if is_dense(parts) else parts * coef


def main_diagonals(penalties: Penalties) -> Float[Array, "m p"]:
    """Return each penalty's diagonal, less any entries of a dense one that another outweighs."""
    if not is_dense(penalties):
        return penalties
    diagonals = jnp.diagonal(penalties, axis1=1, axis2=2)
    return jnp.where(diagonals >= _LEAST_SHARE * diagonals.max(axis=0), diagonals, 0)


def freedoms(parts: Penalties, inverse: Float[Array, "p p"]) -> Float[Array, " m"]:
    """Return tr{(S⁻ - A) Pⱼ} for each part Pⱼ, given the `inverse` A of the penalised Hessian."""
    pseudo_inverse = _pseudo_inverse(parts.sum(axis=0))
    if is_dense(parts):
        return jnp.sum(parts * (pseudo_inverse - inverse), axis=(1, 2))
    return parts @ (pseudo_inverse - jnp.diag(inverse))


def paired_traces(parts: Penalties, inverse: Float[Array, "p p"]) -> Float[Array, "m m"]:
    """Return tr(S⁻ Pᵢ S⁻ Pⱼ) - tr(A Pᵢ A Pⱼ) for each pair of parts, with A as in `freedoms`."""
    pseudo_inverse = _pseudo_inverse(parts.sum(axis=0))
    if is_dense(parts):
        products = parts @ pseudo_inverse, parts @ inverse
        of_prior, of_posterior = (jnp.einsum("iab,jba->ij", each, each) for each in products)
        return of_prior - of_posterior
    shares = parts * pseudo_inverse
    return shares @ shares.T - parts @ inverse**2 @ parts.T


def _pseudo_inverse(total: Array) -> Array:
    """Return a generalised inverse S⁻ of the total penalty. Any gives the same traces."""
    diagonal = total if total.ndim == 1 else jnp.diag(total)
    reciprocals = jnp.where(diagonal > 0, 1 / jnp.where(diagonal > 0, diagonal, 1), 0)
    if total.ndim == 1:
        return reciprocals
    # With a unit diagonal, one small ridge suits smoothing parameters of any sizes. It is just
    # above the pivots that `invert_spd` refuses, and makes the null space invertible.
    roots = jnp.where(diagonal > 0, jnp.sqrt(jnp.where(diagonal > 0, reciprocals, 1)), 0)
    scale = jnp.outer(roots, roots)
    jitter = jnp.finfo(total.dtype).eps ** 0.7 * jnp.eye(len(total), dtype=total.dtype)
    return invert_spd(total * scale + jitter) * scale


def rotate(
    penalties: Float[Array, "m p p"], spans: Sequence[slice]
) -> tuple[list[Float[Array, "_ _"]], Float[Array, "m p p"]]:
    """Rotate the coefficients in each of the `spans`, to make dense penalties nearly diagonal.

    A single penalty becomes diagonal, as do penalties of separate terms. Above all, the unpenalised
    directions become coefficients of their own, where a large λ cannot magnify rounding errors.

    Returns each span's rotation, and the rotated penalties with a largest entry of about one.
    """
    sizes = lax.stop_gradient(jnp.abs(penalties).max(axis=(1, 2), keepdims=True))
    penalties = penalties / jnp.where(sizes > 0, sizes, 1)
    # Unequal weights keep two terms with the same penalty from sharing their eigenvalues.
    logs = jnp.linspace(0, 1, len(penalties), dtype=penalties.dtype)
    total = lax.stop_gradient(ridge(penalties, logs))
    rotations = [one_by_one(jnp.linalg.eigh)(total[span, span])[1] for span in spans]
    rotation = block_diag(*rotations)
    rotated = rotation.T @ penalties @ rotation
    acts = jnp.diagonal(rotated, axis1=1, axis2=2) > _rounding(penalties)
    return rotations, jnp.where(acts[:, :, None] & acts[:, None, :], rotated, 0)


def are_valid(penalties: Penalties) -> Bool[Array, ""]:
    """Whether every penalty is finite, symmetric and positive semidefinite, to within rounding."""
    if not is_dense(penalties):
        return jnp.all(jnp.isfinite(penalties) & (penalties >= 0))
    penalties = lax.stop_gradient(penalties)
    # A user's own arithmetic may have lost half of the digits.
    slack = jnp.finfo(penalties.dtype).eps ** 0.5 * jnp.abs(penalties).max(axis=(1, 2))
    asymmetry = jnp.abs(penalties - penalties.mT).max(axis=(1, 2))
    least = lax.map(one_by_one(jnp.linalg.eigvalsh), penalties)[:, 0]
    return jnp.all((asymmetry <= slack) & (least >= -slack))


def _rounding(penalties: Float[Array, "m p p"]) -> float:
    """The size below which an eigenvalue is taken for zero, if the largest entry is one."""
    # The error of a rotated entry is a few rounding errors for each of its root p effective terms.
    return 8 * penalties.shape[-1] ** 0.5 * float(jnp.finfo(penalties.dtype).eps)
