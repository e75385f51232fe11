"""The Poisson point process of exceedances, in the parameters of the annual maximum's GEV law."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxtremes.numerics.box_cox import expm1_over, log1p_over
from jaxtremes.numerics.linalg import invert_spd
from jaxtremes.numerics.programs.program import Program
from jaxtremes.status import REGULAR_SHAPE, Status
from jaxtremes.univariate.samples.gev_fit import GEVParams
from jaxtremes.univariate.samples.kernel import SampleFit


@Program
def to_gev(threshold: Any, yearly: Any, scale: Any, shape: Any) -> GEVParams:
    """The process whose exceedances come `yearly` times a year, with the given GPD."""
    log_yearly = jnp.log(yearly)
    loc = threshold + scale * expm1_over(shape, log_yearly)
    return GEVParams(loc, scale * jnp.exp(shape * log_yearly), shape)


def log_likelihood(
    params: GEVParams, values: Float[Array, " n"], weights: Array, threshold: Array, years: Array
) -> Array:
    """Σ log intensity at the exceedances, less the expected number of them (Smith 1989)."""
    loc, scale, shape = params
    expected = years * jnp.exp(-log1p_over(shape, (threshold - loc) / scale))
    log_intensity = -jnp.log(scale) - (1 + shape) * log1p_over(shape, (values - loc) / scale)
    return weights @ log_intensity - expected


@Program
def point_process_fit(
    values: Array, weights: Array, threshold: Array, years: Array, scale: Array, shape: Array
) -> SampleFit[GEVParams]:
    """The fit, given the GPD's. The likelihood is a Poisson count's times the GPD's."""
    params = to_gev(threshold, weights.sum() / years, scale, shape)

    def objective(point: Array) -> Array:
        return -log_likelihood(GEVParams(*point), values, weights, threshold, years)

    point, regular = jnp.array(params), shape >= REGULAR_SHAPE
    cov = jnp.where(regular, invert_spd(jax.hessian(objective)(point)), jnp.nan)
    status = jnp.where(regular, Status.OK, Status.IRREGULAR).astype(jnp.int32)
    return SampleFit(params, cov, -objective(point), jnp.array(True), status)
