"""Two likelihoods of a Hüsler–Reiss or extremal t model that need no integral over the sites.

`WholeRows` is exact. Its rows x, on the unit Pareto scale, are those whose sum is above a threshold
s. The measure of that set is D / s for any model of D sites, so a row has the density (Engelke and
others 2015):

    f(x) = λ(x) s / D

`PairTerms` is a composite likelihood. For each value xⱼ above the threshold, and each of some other
sites k, it has the density of log xₖ given xⱼ, or its probability if xₖ is censored. That law is
the Pⱼ of `dependence.py`, whose latent variable is normal or Student.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln
from jaxtyping import Bool, Float, Int

from jaxtremes.multivariate.mgp.extremal_t import ExtremalT
from jaxtremes.multivariate.mgp.husler_reiss import HuslerReiss, reduced_covariance
from jaxtremes.numerics.linalg import inverse_and_log_det
from jaxtremes.numerics.quadrature import interval_nodes
from jaxtremes.numerics.special import LOG_SQRT_2PI, log1mexp, log_ndtr
from jaxtremes.numerics.truncated import clip_to_far_bound

# The Gauss-Legendre points of a Student probability. With these, its log is within 1e-3 for up to
# 200 degrees of freedom.
_STUDENT_NODES = 16


class WholeRows(NamedTuple):
    """The rows whose sum is above the threshold, as logs of the unit Pareto scale."""

    log_x: Float[Any, "n D"]

    @property
    def values_each(self) -> int:
        """The number of values in each of the n terms."""
        return self.log_x.shape[1]

    def log_densities(self, model: Any) -> Float[Array, " n"]:
        """Each row's log intensity, log λ(x). One factorisation of the matrix serves them all."""
        size = self.log_x.shape[1]
        first, log_product = self.log_x[:, 0], self.log_x.sum(axis=1)
        if isinstance(model, HuslerReiss):
            residuals = self.log_x[:, 1:] - first[:, None] + model.gamma[0, 1:] / 2
            distances, log_det = _mahalanobis(reduced_covariance(model.gamma), residuals)
            return -(distances + log_det) / 2 - (size - 1) * LOG_SQRT_2PI - first - log_product
        # Dividing a row by its largest value keeps the powers finite.
        df, largest = model.df, self.log_x.max(axis=1)
        log_latent = (self.log_x - largest[:, None]) / df
        distances, log_det = _mahalanobis(model.correlation, jnp.exp(log_latent))
        constant = gammaln((df + size) / 2) - gammaln((df + 1) / 2) - log_det / 2
        constant -= (size - 1) * jnp.log(df * math.sqrt(math.pi))
        jacobian = log_latent.sum(axis=1) - largest - log_product
        return constant + jacobian - (df + size) / 2 * jnp.log(distances)


class PairTerms(NamedTuple):
    """The n values above the threshold, each with the values at k other sites in its row."""

    site: Int[Any, " n"]
    partners: Int[Any, "n k"]
    log_ratios: Float[Any, "n k"]
    """The log of each partner's value, or of its censoring level, over the high value."""
    observed: Bool[Any, "n k"]
    """Which of the partners' values are not censored."""

    @property
    def values_each(self) -> int:
        """The number of values in each of the n terms."""
        return self.partners.shape[1]

    def log_densities(self, model: Any) -> Float[Array, " n"]:
        """The log likelihood of each high value's partners given that value, added up."""
        pairs = self.site[:, None], self.partners
        if isinstance(model, ExtremalT):
            rho, df = model.correlation[pairs], model.face_df
            latent, log_slopes = model.latent(clip_to_far_bound(self.log_ratios))
            spread = jnp.sqrt((1 - rho) * (1 + rho))
            standard = (latent - rho) / spread
            density = log_slopes - (df + 1) / 2 * jnp.log1p(standard**2) - _log_beta(df)
            probability = log_student_cdf(standard, df)
        else:
            gamma = model.gamma[pairs]
            spread = jnp.sqrt(gamma)
            standard = (self.log_ratios + gamma / 2) / spread
            density, probability = -(standard**2) / 2 - LOG_SQRT_2PI, log_ndtr(standard)
        return jnp.where(self.observed, density - jnp.log(spread), probability).sum(axis=1)


Terms = WholeRows | PairTerms


def log_student_cdf(x: Array, df: Array) -> Array:
    """log P(T / √df <= x) for a Student T. Unlike JAX's `betainc`, it has derivatives in `df`.

    The tail beyond |x| is the integral of sin(φ) ** (df - 1) up to the angle φ whose cotangent is
    |x|, divided by B(df / 2, 1 / 2).
    """
    nodes, weights = (jnp.asarray(each, x.dtype) for each in interval_nodes(_STUDENT_NODES))
    end = jnp.arctan2(jnp.ones_like(x), jnp.where(x < 0, -x, x))
    # With φ = end × node ** power, the nodes crowd towards the end as the integrand does.
    power = 3 / jnp.sqrt(df)
    logs = (df - 1) * jnp.log(jnp.sin(end[..., None] * nodes**power))
    logs += jnp.log(weights * power) + (power - 1) * jnp.log(nodes)
    log_tail = jax.nn.logsumexp(logs, axis=-1) + jnp.log(end) - _log_beta(df)
    return jnp.where(x < 0, log_tail, log1mexp(log_tail))


def _log_beta(df: Array) -> Array:
    """log B(df / 2, 1 / 2), which normalises the density of a Student variable over √df."""
    return gammaln(df / 2) + math.log(math.pi) / 2 - gammaln((df + 1) / 2)


def _mahalanobis(cov: Float[Array, "d d"], rows: Float[Array, "n d"]) -> tuple[Array, Array]:
    """Each row's squared Mahalanobis distance, and the log determinant of `cov`."""
    inverse, log_det = inverse_and_log_det(cov)
    # The derivative of a solve costs d² n operations, where that of the inverse would cost d³.
    fixed = lax.stop_gradient(inverse)
    solved = lax.custom_linear_solve(
        lambda x: x @ cov, rows, lambda _, right: right @ fixed, symmetric=True
    )
    return jnp.sum(rows * solved, axis=1), log_det
