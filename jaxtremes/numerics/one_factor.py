"""Boxes under an equicorrelated normal or Student law, by integrals of one and two dimensions.

X = (√c Z + √(1 - c) ε) / R with Z and each ε standard normal. R is 1 for the normal law, and χ
with `df` degrees of freedom for Student's, which is thus not yet multiplied by √df. Given Z and R
the components are independent.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxtremes.numerics.accept_reject import sample_log_concave, uniforms
from jaxtremes.numerics.batching import chunked_vmap
from jaxtremes.numerics.quadrature import Peak, log_peak_integral, peak_ends
from jaxtremes.numerics.special import LOG_SQRT_2PI
from jaxtremes.numerics.truncated import log_chi_constant, log_mass, moved, quantile_within

_NEGLIGIBLE = 40.0
_CELLS = {1: 256, 2: 64}
_RADII = 16


class FactorBox(NamedTuple):
    """`counts` says how many components share each pair of bounds. The correlation is 0 to ½."""

    lower: Float[Array, "... groups"] | None
    upper: Float[Array, "... groups"]
    counts: Float[Array, "... groups"]
    correlation: Float[Array, "..."]
    df: Float[Array, "..."] | None


def log_factor_probability(box: FactorBox, nodes: int) -> Float[Array, "..."]:
    """The log probability of each box, with `nodes` to each dimension of the integral."""
    if box.df is None:
        return log_peak_integral(_factor_peak(box, jnp.ones_like(box.correlation)), nodes)
    return log_peak_integral(_radius_peak(box, nodes), nodes) + log_chi_constant(box.df)


def sample_factor_boxes(
    key: Array, size: int, log_weights: Float[Array, " parts"], boxes: FactorBox
) -> tuple[Int[Array, " size"], Float[Array, "size groups"]]:
    """A box in proportion to its weight times its probability, and a point in it, `size` times."""
    groups = boxes.upper.shape[-1]

    def unpack(part: Array, latent: Array) -> tuple[FactorBox, Array, Array]:
        radius = jnp.ones_like(latent[0]) if boxes.df is None else latent[1]
        return jax.tree.map(lambda array: array[part], boxes), latent[0], radius

    def log_density(part: Array, latent: Array) -> Array:
        box, factor, radius = unpack(part, latent)
        radial = 0 if box.df is None else (box.df - 1) * jnp.log(radius) - radius**2 / 2
        return log_weights[part] + radial + _log_height(factor, box, radius)

    def complete(key: Array, part: Array, latent: Array) -> Array:
        box, factor, radius = unpack(part, latent)
        shares = uniforms(key, (groups,), latent.dtype)
        noise = quantile_within(*_noise_bounds(factor, box, radius), shares)
        return (_loading(box) * factor + noise) * jnp.sqrt(1 - box.correlation) / radius

    ends = chunked_vmap(_latent_ends, boxes, values_each=groups * _RADII * _RADII)
    for_latent, for_noise = jax.random.split(key)
    parts, latent = sample_log_concave(
        for_latent, size, log_density, jnp.moveaxis(ends, 1, 0), _CELLS[ends.shape[-1]], groups
    )
    keys = jax.random.split(for_noise, size)
    return parts, chunked_vmap(complete, keys, parts, latent, values_each=groups)


def _loading(box: FactorBox) -> Array:
    # The probability is smooth in the correlation at zero, but the square root is not.
    correlation = box.correlation + jnp.finfo(box.upper.dtype).eps ** 0.75
    return jnp.sqrt(correlation / (1 - correlation))


def _noise_bounds(factor: Array, box: FactorBox, radius: Array) -> tuple[Array | None, Array]:
    stretch, shift = radius / jnp.sqrt(1 - box.correlation), _loading(box) * factor
    return moved(box.lower, box.upper, stretch[..., None], shift[..., None])


def _log_height(factor: Array, box: FactorBox, radius: Array) -> Array:
    masses = box.counts * log_mass(*_noise_bounds(factor, box, radius))
    return masses.sum(-1) - factor**2 / 2 - LOG_SQRT_2PI


def _depth(box: FactorBox) -> Array:
    """How far the box is from the origin, along the axis where it is furthest."""
    gaps = -box.upper if box.lower is None else jnp.maximum(box.lower, -box.upper)
    return jnp.maximum(jnp.where(box.counts > 0, gaps, 0).max(-1), 0)


def _factor_peak(box: FactorBox, radius: Array) -> Peak:
    reach = _NEGLIGIBLE + 2 * box.counts.sum(-1) * _depth(box) * radius
    return Peak(_log_height, (box, radius), jnp.zeros_like(reach), -reach, reach)


def _radius_peak(box: FactorBox, nodes: int) -> Peak:
    def log_height(log_radius: Array, box: FactorBox) -> Array:
        assert box.df is not None
        radius = jnp.exp(log_radius)
        inner = log_peak_integral(_factor_peak(box, radius), nodes)
        return box.df * log_radius - radius**2 / 2 + inner

    assert box.df is not None
    start = jnp.log(box.df) / 2 - jnp.log(jnp.hypot(1, _depth(box)))
    largest = jnp.sqrt(box.df + 2 * box.counts.sum(-1)) + 12
    return Peak(log_height, (box,), start, start - 2 * _NEGLIGIBLE, jnp.log(largest))


def _latent_ends(box: FactorBox) -> Float[Array, "2 axes"]:
    """Where the factor, and any radius, have all but a rounding error of their mass."""
    if box.df is None:
        return peak_ends(_factor_peak(box, jnp.ones_like(box.correlation)), _NEGLIGIBLE)[:, None]
    radii = jnp.exp(peak_ends(_radius_peak(box, _RADII), _NEGLIGIBLE))
    left, right = peak_ends(
        _factor_peak(box, jnp.linspace(radii[0], radii[1], _RADII)), _NEGLIGIBLE
    )
    return jnp.column_stack([jnp.stack([left.min(), right.max()]), radii])
