"""The Hüsler–Reiss model, whose generator is log-normal.

It is one of the four families of `fit_mgp` (Hüsler and Reiss 1989). Let Z be the generator divided
by its component j, under the law Pⱼ of `dependence.py`. Then log Z is normal, with

    E log Zᵢ = -γᵢⱼ / 2,   Cov(log Zᵢ, log Zₖ) = (γᵢⱼ + γₖⱼ - γᵢₖ) / 2

`elliptical.py` does the integrals over that normal vector, which it calls the latent vector. It has
a quicker way for a single γ, which `one_factor` marks.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtremes.multivariate.mgp.dependence import scalar_parameter
from jaxtremes.multivariate.mgp.elliptical import Elliptical, EquicorrelatedLaw
from jaxtremes.numerics.arrays import is_concrete, numeric
from jaxtremes.numerics.linalg import factorise
from jaxtremes.numerics.matrices import require_definite, symmetric_matrix
from jaxtremes.numerics.special import log_ndtr


class HuslerReiss(Elliptical):
    """The Hüsler–Reiss dependence model.

    `gamma` is Var(Wᵢ - Wⱼ), where W is the log of the generator: one number for all pairs, or a
    matrix. It is twice the semivariogram, and a pair has χ = 2 - 2 Φ(√γ / 2).

    >>> round(float(HuslerReiss(2.0).chi()), 4)
    0.4795
    """

    name = "husler_reiss"
    fields = ("gamma",)
    gamma: Float[Array, "..."]

    def __init__(self, gamma: Any) -> None:
        gamma = numeric(gamma, "`gamma`")
        if np.ndim(gamma) == 0:
            self.set_fields(gamma=scalar_parameter(gamma, "gamma", lowest=0))
            return
        self.set_fields(gamma=symmetric_matrix(gamma, "gamma", diagonal=0), one_factor=False)
        if is_concrete(gamma):
            require_definite(
                reduced_covariance(np.asarray(gamma)),
                "`gamma` is not a valid variogram: it must be strictly conditionally negative "
                "definite, so that (γᵢ₀ + γⱼ₀ - γᵢⱼ) / 2 is a covariance matrix",
            )

    # The latent vector is normal, not Student, so it has no degrees of freedom.
    @property
    def face_df(self) -> None:
        return None

    def is_valid(self) -> Array:
        if self.one_factor:
            return self.gamma > 0
        # The factor is not finite unless the covariance is positive definite.
        cholesky, _ = factorise(reduced_covariance(self.gamma))
        return jnp.isfinite(cholesky).all()

    # The tail correlation χ of a pair, or the matrix of those of all pairs.
    def pair_chi(self) -> Array:
        diagonal = jnp.eye(len(self.gamma), dtype=bool) if self.gamma.ndim else False
        # Adding one on the diagonal avoids the root of zero, whose gradient is infinite.
        return jnp.where(diagonal, 1, 2 * jnp.exp(log_ndtr(-jnp.sqrt(self.gamma + diagonal) / 2)))

    # The latent variable is log Z itself, so the log of its derivative, the second result, is zero.
    def latent(self, log_z: Array) -> tuple[Array, Array]:
        return log_z, jnp.zeros_like(log_z)

    # log Z for a value of the latent variable: the inverse of `latent`.
    def log_generator(self, latent: Array) -> Array:
        return latent

    # With a single γ, the law under Pⱼ of the components of log Z other than j.
    def factor_law(self) -> EquicorrelatedLaw:
        return EquicorrelatedLaw(
            mean=-self.gamma / 2,
            spread=jnp.sqrt(self.gamma),
            correlation=jnp.full_like(self.gamma, 0.5),
        )

    # The mean and covariance matrix of log Z under Pⱼ. γ is made symmetric, so that the two entries
    # of a pair have the same gradient.
    def matrix_law(self, j: Array, size: int) -> tuple[Array, Array]:
        gamma = jnp.where(jnp.eye(size, dtype=bool), 0, (self.gamma + self.gamma.T) / 2)
        return -gamma[j] / 2, increment_covariance(gamma, j)


def increment_covariance(gamma: Any, j: Any) -> Any:
    """The covariance matrix of W - Wⱼ, for the log generator W. Its row and column j are zero."""
    return (gamma[j] + gamma[j][:, None] - gamma) / 2


def reduced_covariance(gamma: Any) -> Any:
    """The covariance matrix of Wᵢ - W₀ for i > 0. It is positive definite if `gamma` is valid."""
    return increment_covariance(gamma, j=0)[1:, 1:]


def variogram_of(cov: Any) -> Any:
    """The matrix of Var(Wᵢ - Wⱼ), for a vector W with the covariance matrix `cov`."""
    return cov.diagonal() + cov.diagonal()[:, None] - 2 * cov
