"""A linear Gaussian hierarchy for three parameters at each site, and its marginal likelihood.

    estimate = θ + L (S w + e),    θ = M (B u + ε)

The parameters θ are smooth surfaces B u and the site's own departure ε, mixed by a unit lower
triangular M. The errors of the estimates have a part S w that sites share, because they saw the
same storms. All that is shared has low rank, so the cost is linear in the sites.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Float

from jaxtremes.numerics.linalg import invert_spd, solve_spd
from jaxtremes.numerics.newton import Expansion, Minimum, minimise

OWN_LEVEL = 3
"""The place of the log deviation of the sites' own levels, among the hyperparameters."""

_ENOUGH, _LONGEST_STEP, _MOST_STEPS = 0.02, 1.5, 60

Hyper = Float[Array, " q"]
"""The three free entries of M; then log deviations in threes, of ε and of each term of u."""


class Region(NamedTuple):
    estimates: Float[Any, "n 3"]
    used: Float[Any, " n"]
    """Zero for a site that only fills a bucket."""
    noise: Float[Any, "n 3 3"]
    """The covariance of the errors that a site shares with no other."""
    loadings: Float[Any, "n 3 3"]
    storms: Float[Any, "n m"]
    """The L and the S under which the estimates are weighted."""
    great_loadings: Float[Any, "n 3 3"]
    great_storms: Float[Any, "n m"]
    """Those, of longer reach, under which the errors of the result are found."""
    counted_twice: Float[Any, " n"]
    """The share of `noise` that the great storms account for."""
    leeway: Float[Any, "n 3 3"]
    """Further variance of θ, for a site that is unlike its neighbours."""
    basis: Float[Any, "n k"]
    terms: Float[Any, "terms k"]
    """Each coefficient's share of its term's variance."""
    vague: Float[Any, " k"]
    """The variance of the coefficients that belong to no term."""


class Pooled(NamedTuple):
    """Covariances allow for uncertain hyperparameters, to first order."""

    mean: Float[Any, "n 3"]
    cov: Float[Any, "n 3 3"]
    coef: Float[Any, "3 k"]
    """Of each parameter's surface."""
    coef_cov: Float[Any, "3 k 3 k"]
    departure: Float[Any, "3 3"]
    """The covariance of θ about the surfaces."""
    residuals: Float[Any, "n 3"]
    """Each site's estimate, less what all the others predict for it."""
    residual_cov: Float[Any, "n 3 3"]


class _Prior(NamedTuple):
    mix: Float[Array, "3 3"]
    departure: Float[Array, "3 3"]
    spreads: Float[Array, "3 k"]


def mixing(hyper: Hyper) -> Float[Array, "3 3"]:
    return jnp.eye(3, dtype=hyper.dtype).at[(1, 2, 2), (0, 0, 1)].set(hyper[:3])


def _prior(region: Region, hyper: Hyper) -> _Prior:
    mix, variances = mixing(hyper), jnp.exp(2 * hyper[3:]).reshape(-1, 3)
    # Columns of padding have no variance, at which a root has no derivative.
    spreads = jnp.sqrt(variances[1:].T @ region.terms + region.vague + 1e-30)
    return _Prior(mix, mix * variances[0] @ mix.T, spreads)


def _surfaces(region: Region, prior: _Prior, pulls: Array) -> Float[Array, "3 k"]:
    """The coefficients' covariance with the estimates, times `pulls`."""
    return prior.mix @ (prior.spreads**2 * (region.basis.T @ pulls @ prior.mix).T)


def _signal(region: Region, prior: _Prior, pulls: Array) -> Float[Array, "n 3"]:
    """The same for θ."""
    own = jnp.einsum("nab,nb->na", prior.departure + region.leeway, pulls)
    return region.basis @ _surfaces(region, prior, pulls).T + own


class _System:
    """The estimates' covariance V, factorised by the Woodbury identity."""

    def __init__(self, region: Region, hyper: Hyper) -> None:
        self.prior = prior = _prior(region, hyper)
        self.own = prior.departure + region.leeway
        alone = self.own + region.noise
        self.precision = region.used[:, None, None] * jax.vmap(invert_spd)(alone)
        self.loadings = jnp.broadcast_to(prior.mix, alone.shape), region.loadings
        self.bases = region.basis, region.storms
        self.spreads = jnp.append(prior.spreads, jnp.ones(3 * region.storms.shape[1]))
        cross = self._gram(1, 0)
        gram = jnp.block([[self._gram(0, 0), cross.T], [cross, self._gram(1, 1)]])
        self.factor = jnp.linalg.cholesky(
            jnp.eye(len(gram)) + jnp.outer(self.spreads, self.spreads) * gram
        )
        volumes = jnp.sum(alone[:, 0] * jnp.cross(alone[:, 1], alone[:, 2]), axis=1)
        self.log_determinant = (
            region.used @ jnp.log(volumes) + 2 * jnp.log(jnp.diag(self.factor)).sum()
        )

    def solve(self, values: Float[Array, "n 3"]) -> Float[Array, "n 3"]:
        """V⁻¹ values."""
        pulls, pairs = self._weigh(values), list(zip(self.loadings, self.bases, strict=True))
        loads = [jnp.einsum("naj,na->jn", loading, pulls) @ basis for loading, basis in pairs]
        shared = self.spreads * cho_solve(
            (self.factor, True), self.spreads * jnp.append(loads[0], loads[1])
        )
        parts = zip(pairs, jnp.split(shared, [loads[0].size]), strict=True)
        fitted = sum(
            jnp.einsum("naj,nj->na", loading, basis @ part.reshape(3, -1).T)
            for (loading, basis), part in parts
        )
        return self._weigh(values - fitted)

    def shared_cov(self) -> tuple[Float[Array, "3 k 3 k"], Float[Array, "n 6 6"]]:
        """The posterior covariance of u; and at each site, that of B u and S w."""
        cov = self.spreads[:, None] * cho_solve((self.factor, True), jnp.diag(self.spreads))
        first = self.prior.spreads.size
        spans = slice(first), slice(first, None)

        def block(i: int, j: int) -> Array:
            return cov[spans[i], spans[j]].reshape(3, self.bases[i].shape[1], 3, -1)

        def at_sites(i: int, j: int) -> Array:
            return jnp.einsum("nk,akbl,nl->nab", self.bases[i], block(i, j), self.bases[j])

        cross = at_sites(1, 0)
        return block(0, 0), jnp.block([[at_sites(0, 0), cross.mT], [cross, at_sites(1, 1)]])

    def _weigh(self, values: Array) -> Array:
        return jnp.einsum("nab,nb->na", self.precision, values)

    def _gram(self, i: int, j: int) -> Array:
        weights = self.loadings[i].mT @ self.precision @ self.loadings[j]
        right = weights[..., None] * self.bases[j][:, None, None]
        products = jnp.tensordot(self.bases[i], right, (0, 0)).swapaxes(0, 1)
        return products.reshape(3 * self.bases[i].shape[1], -1)


def learn_pooling(region: Region, start: Hyper, centre: Hyper, spread: Hyper) -> Minimum:
    """The hyperparameters of greatest marginal likelihood, under a normal prior.

    The curvature is the average information of Gilmour, Thompson and Cullis (1995).
    """

    def loss(hyper: Hyper) -> tuple[Array, Array]:
        system = _System(region, hyper)
        pulls = system.solve(region.estimates)
        changes = jax.jacfwd(lambda at: _signal(region, _prior(region, at), pulls))(hyper)
        information = jnp.einsum("nap,naq->pq", changes, jax.vmap(system.solve, 2, 2)(changes))
        misfit = jnp.sum(pulls * region.estimates) + jnp.sum(((hyper - centre) / spread) ** 2)
        return (system.log_determinant + misfit) / 2, information / 2 + jnp.diag(spread**-2)

    def expand(hyper: Hyper) -> Expansion:
        (value, information), gradient = jax.value_and_grad(loss, has_aux=True)(hyper)
        # A variance is convex in its log, which the information leaves out.
        slopes = (gradient - (hyper - centre) / spread**2).at[:3].set(0)
        hessian = information + jnp.diag(2 * jnp.maximum(slopes, 0))
        # With so rough a curvature the damping may never end, so the search is stopped from here.
        near = gradient @ solve_spd(hessian, gradient) < 2 * _ENOUGH
        return Expansion(value, gradient, hessian, jnp.diag(hessian), near)

    found = minimise(expand, start, longest=_LONGEST_STEP, max_steps=_MOST_STEPS)
    return found._replace(converged=found.converged | found.stopped)


def pool(region: Region, hyper: Hyper, hyper_cov: Float[Array, "q q"]) -> Pooled:
    system = _System(region, hyper)
    pulls, (mix, departure, _) = system.solve(region.estimates), system.prior

    def means(at: Hyper) -> tuple[Array, Array]:
        """Right to first order in the hyperparameters, without factorising again."""
        prior = _prior(region, at)
        change = _signal(region, prior, pulls) - _signal(region, system.prior, pulls)
        moved = pulls - system.solve(change)
        return _signal(region, prior, moved), _surfaces(region, prior, moved)

    (mean, coef), (mean_slopes, coef_slopes) = means(hyper), jax.jacfwd(means)(hyper)
    unmixed, shared = system.shared_cov()
    loadings, gain = jnp.concatenate(system.loadings, axis=2), system.own @ system.precision
    effect = loadings.at[:, :, 3:].set(0) - gain @ loadings
    cov = effect @ shared @ effect.mT + system.own - gain @ system.own
    coef_cov = jnp.einsum("ai,ikjl,bj->akbl", mix, unmixed, mix)
    weighted = system.precision @ loadings
    residual_cov = jax.vmap(invert_spd)(system.precision - weighted @ shared @ weighted.mT)
    more, more_of_coef = _storm_errors(region, system)
    own_weight = gain + effect @ shared @ weighted.mT
    twice = region.counted_twice[:, None, None] * own_weight @ region.noise @ own_weight.mT
    cov, coef_cov = cov + more - twice, coef_cov + more_of_coef
    return Pooled(
        mean,
        cov + mean_slopes @ hyper_cov @ mean_slopes.mT,
        coef,
        coef_cov + jnp.einsum("akp,pq,blq->akbl", coef_slopes, hyper_cov, coef_slopes),
        departure,
        jnp.einsum("nab,nb->na", residual_cov, pulls),
        residual_cov,
    )


def _storm_errors(region: Region, system: _System) -> tuple[Array, Array]:
    """What the great storms add to the covariances of θ and its surfaces, beyond the others."""
    factors = jnp.stack([region.great_storms, region.storms])
    loadings = jnp.stack([region.great_loadings, region.loadings])

    def response(errors: Array) -> tuple[Array, Array]:
        pulls = system.solve(errors)
        return _signal(region, system.prior, pulls), _surfaces(region, system.prior, pulls)

    def part(number: Array) -> tuple[Array, Array]:
        errors = loadings[number // 3, :, :, number % 3, None] * factors[number // 3][:, None]
        (sites, coef), sign = jax.vmap(response, 2, -1)(errors), 1 - 2 * (number // 3)
        return sign * sites @ sites.mT, sign * jnp.tensordot(coef, coef, (2, 2))

    sites, coef = lax.map(part, jnp.arange(6))
    return sites.sum(axis=0), coef.sum(axis=0)
