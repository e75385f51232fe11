"""Maximum likelihood for the generalized Pareto distribution."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxtremes.distributions import gpd
from jaxtremes.numerics.box_cox import log1p_over
from jaxtremes.numerics.derivatives import quadratic_sum
from jaxtremes.univariate.samples.batches import fit_samples
from jaxtremes.univariate.samples.kernel import Law, SampleFit


class GPDParams(NamedTuple):
    scale: Float[Array, "*batch"]
    shape: Float[Array, "*batch"]


def fit_gpd(
    excess: Float[ArrayLike, "*batch n"], weights: Float[ArrayLike, "*#batch n"] | None = None
) -> SampleFit[GPDParams]:
    """Fit a generalized Pareto distribution by maximum likelihood, for shapes from -1.

    It works under `jit`, `vmap` and `grad`. For a given shape / scale the shape has a closed form
    (Grimshaw 1993), so the search is one-dimensional.

    Args:
        excess: Excesses over a threshold. The last axis is the sample and leading axes are a batch;
            NaN counts as missing.
        weights: They multiply the log densities, as frequencies do, and broadcast with the samples.

    Returns:
        A `SampleFit`, whose `params` are the `scale` and `shape` of each sample.

    Examples:
        >>> import jax
        >>> import jaxtremes as jx
        >>> fit = jx.fit_gpd(jx.gpd.sample(jax.random.key(0), 0.0, 2.0, 0.25, size=(3, 5000)))
        >>> bool(fit.converged.all()), bool(abs(fit.params.shape - 0.25).max() < 0.06)
        (True, True)
    """
    return fit_samples(GPD_LAW, excess, weights)


def _first_stretch(unit: Array, shares: Array, count: Array) -> Array:
    """The moment estimate, where it keeps the largest value inside the support."""
    mean = jnp.sum(shares * unit)
    shape = (1 - mean**2 / jnp.sum(shares * (unit - mean) ** 2)) / 2
    ratio = shape / (mean * (1 - shape))
    return jnp.log(jnp.maximum(1 + ratio, jnp.maximum(count, 3) ** jnp.clip(shape, -0.8, 0) / 2))


def _profile(point: Array, unit: Array, shares: Array) -> tuple[Array, Array]:
    ratio = jnp.expm1(point[0])
    scale = quadratic_sum(lambda ratio: log1p_over(ratio, unit, bulk=True), shares, ratio[None])
    shape = ratio * scale
    return jnp.log(scale) + shape + 1, jnp.stack([scale, shape])


def _uniform(unit: Array, shares: Array) -> tuple[Array, Array]:
    return jnp.zeros((), unit.dtype), jnp.array([1, -1], unit.dtype)


GPD_LAW = Law(
    params=GPDParams,
    logpdf=lambda x, scale, shape: gpd.logpdf(x, 0.0, scale, shape),
    has_location=False,
    first_stretch=_first_stretch,
    start=lambda stretch, unit, shares: stretch[None],
    profile=_profile,
    at_bound=_uniform,
    profiled=lambda params: params,
)
