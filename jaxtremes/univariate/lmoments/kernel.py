"""Sample L-moments, and the distributions that match them, for batches of samples.

This fit on arrays is public as `jaxtremes.kernels.fit_lmoments`, and serves `fit_lmoments` and
`fit_sites`. With Xₖ:ₙ the kth smallest of n values, the L-moments are (Hosking 1990)

    λ₁ = E X,    λ₂ = E(X₂:₂ - X₁:₂) / 2,    λ₃ = E(X₃:₃ - 2 X₂:₃ + X₁:₃) / 3.

The L-skewness λ₃ / λ₂ gives the shape, λ₂ then gives the scale, and λ₁ the location.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from jaxtremes.distributions.lmoments import LMomentLaw
from jaxtremes.numerics import loops
from jaxtremes.numerics.batching import chunked_vmap
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.runtime import HostProgram
from jaxtremes.regression.registry import read_lmoment_law
from jaxtremes.status import Status
from jaxtremes.univariate.samples.batches import over_samples, read_samples
from jaxtremes.univariate.samples.gev_fit import GEVParams

FEWEST_FOR_LMOMENTS = 4
"""The fourth L-moment needs four values."""
# Up to this many values, XLA compares every pair faster than it sorts.
_MOST_PAIRWISE = 256


class LMoments(NamedTuple):
    """The mean, the L-scale, the L-skewness and the L-kurtosis."""

    l1: Float[Any, "*batch"]
    l2: Float[Any, "*batch"]
    t3: Float[Any, "*batch"]
    t4: Float[Any, "*batch"]


class LMomentEstimate(NamedTuple):
    """A fit for each sample of a batch. Where one has not `converged`, its `params` are NaN."""

    params: GEVParams
    """The location, scale and shape. Those of Pearson III are its mean, deviation and skew."""
    lmoments: LMoments
    converged: Bool[Array, "*batch"]
    status: Int[Array, "*batch"]


def fit_lmoments(
    maxima: Float[ArrayLike, "*batch n"],
    law: str = "gev",
    weights: Float[ArrayLike, "*#batch n"] | None = None,
) -> LMomentEstimate:
    """Match a distribution's first three L-moments to the sample's unbiased ones (Hosking 1990).

    Args:
        maxima: The last axis is the sample and leading axes are a batch; NaN counts as missing.
        law: "gev", "gumbel", "glo", "pearson3" or "log_pearson3", whose parameters and L-moments
            are of the base-10 logarithms.
        weights: How many times each value counts; by default once.

    Returns:
        An `LMomentEstimate`. A positive shape is a heavy tail, which is minus Hosking's k.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxtremes as jx
        >>> fit = jx.kernels.fit_lmoments(jnp.array([1.0, 2.0, 3.0, 4.0]), "glo")
        >>> fit.params.scale.round(6).item()
        0.833333
    """
    return _fit_batch(read_lmoment_law(law), *read_samples(maxima, weights))


@functools.partial(Program, static_argnums=0)
def _fit_batch(law: LMomentLaw, values: Array, weights: Array | None) -> LMomentEstimate:
    return over_samples(functools.partial(_fit_rows, law), values, weights)


@functools.partial(HostProgram, static_argnums=0)
def weight_slopes(
    law: LMomentLaw, values: Float[Array, " n"], gradient: Float[Array, " 3"]
) -> Float[Array, " n"]:
    """Differentiate a function of one sample's parameters in the weight of each of its `values`.

    `gradient` is that of the function in the location, the scale and the shape.
    """

    def along_gradient(weights: Array) -> Array:
        params = _fit_rows(law, values[None], weights[None]).params
        return gradient @ jnp.concatenate(params)

    return jax.grad(along_gradient)(jnp.ones_like(values))


def _fit_rows(law: LMomentLaw, values: Array, weights: Array | None) -> LMomentEstimate:
    """Fit each row of a matrix of samples."""
    of_one = functools.partial(_sample_lmoments, law)
    moments, status = chunked_vmap(of_one, values, weights, values_each=values.shape[1])
    usable = status == Status.OK
    shape, standard_mean, standard_l_scale = law.matching(jnp.where(usable, moments.t3, 0))
    scale = moments.l2 / standard_l_scale
    params = jnp.where(
        usable, jnp.array([moments.l1 - scale * standard_mean, scale, shape]), jnp.nan
    )
    return LMomentEstimate(GEVParams(*params), moments, usable, status)


def _sample_lmoments(
    law: LMomentLaw, values: Array, weights: Array | None
) -> tuple[LMoments, Array]:
    """One sample's unbiased L-moments, and its status. They are NaN unless the status is OK."""
    weights = jnp.where(jnp.isnan(values), 0, jnp.ones_like(values) if weights is None else weights)
    used, count = weights > 0, weights.sum()
    valid = jnp.isfinite(values) & ((values > 0) | (not law.logged))
    invalid = jnp.any((used & ~valid) | ~(weights >= 0) | (weights == jnp.inf))
    # A value that is left out becomes one, which is finite and has a logarithm.
    values = jnp.where(used & valid, values, 1)
    values = jnp.log10(values) if law.logged else values

    total = jnp.maximum(count, FEWEST_FOR_LMOMENTS)
    mean = weights @ values / total
    below = _counts_below(values, weights)
    # Draw r + 1 values without replacement. `all_within` has two probabilities for each value: that
    # all those drawn are sorted before it, and that none is sorted after it. Their difference is
    # the probability that the value is the largest one drawn.
    ends = jnp.array([below, below + weights])
    largest_probabilities = []
    all_within = ends / total
    for r in range(1, 4):
        all_within *= (ends - r) / (total - r)
        largest_probabilities.append(all_within[1] - all_within[0])
    # The expected largest of two, three and four values, less the mean. The first is the L-scale.
    of_two, of_three, of_four = (jnp.sum(each * (values - mean)) for each in largest_probabilities)

    least = jnp.min(values, where=used, initial=jnp.inf)
    constant = least == jnp.max(values, where=used, initial=-jnp.inf)
    l_scale = jnp.where(constant | (of_two <= 0), 1, of_two)
    # In those terms λ₃ = 2 of_three - 3 of_two, and λ₄ = 5 of_four - 10 of_three + 6 of_two.
    skewness = 2 * of_three / l_scale - 3
    kurtosis = (5 * of_four - 10 * of_three) / l_scale + 6
    # The L-skewness is ±1 if all the values but one are equal. No shape matches that, which matters
    # unless the distribution has no shape to fit, as the Gumbel's range of (0, 0) says.
    lopsided = (abs(skewness) > 1 - jnp.finfo(values.dtype).eps ** 0.5) & (law.shapes != (0, 0))
    status = jnp.select(
        [invalid, count < FEWEST_FOR_LMOMENTS, constant | lopsided],
        [Status.INVALID_DATA, Status.TOO_FEW, Status.CONSTANT],
        Status.OK,
    ).astype(jnp.int32)
    lmoments = jnp.where(
        status == Status.OK, jnp.array([mean, of_two, skewness, kurtosis]), jnp.nan
    )
    return LMoments(*lmoments), status


def _counts_below(values: Array, weights: Array) -> Array:
    """The total weight of the values that come before each one in a stable sort."""
    if len(values) > _MOST_PAIRWISE:
        order = jnp.argsort(values)
        return jnp.zeros_like(weights).at[order].set(jnp.cumsum(weights[order])) - weights

    def add(index: Array, below: Array) -> Array:
        """Add the weight at `index` to the total of each value that sorts after it."""
        later = jnp.arange(len(values)) > index
        before = jnp.where(later, values[index] <= values, values[index] < values)
        return below + jnp.where(before, weights[index], 0)

    return loops.fori_loop(0, len(values), add, jnp.zeros_like(weights), unroll=16)
