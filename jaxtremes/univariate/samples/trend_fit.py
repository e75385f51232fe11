"""One short sample's GEV with linear trends, or its GEV or GPD under a prior on the shape.

`grid/cells.py` maps `fit_trend` over the cells of a grid. For *terms* tₖ, which are covariates such
as time, the GEV (Coles 2001) has

    location = (μ + Σ aₖ tₖ) exp(Σ cₖ tₖ),    log scale = log σ + Σ bₖ tₖ + Σ cₖ tₖ.

Each term has just one slope: aₖ in the location, bₖ in the log scale, or a *growth* cₖ in both.
With so few coefficients each entry of the Hessian is a plain sum, which suits `vmap` better than
matrix products do. The search starts from the fit without trends, which also gives the likelihood
ratio for the trends.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxtremes.distributions.support import LOWEST_SHAPE
from jaxtremes.numerics.box_cox import log1p_over
from jaxtremes.numerics.derivatives import second_order
from jaxtremes.numerics.linalg import invert_spd
from jaxtremes.numerics.newton import Expansion, Minimum, minimise
from jaxtremes.numerics.runtime import untraced
from jaxtremes.regression.extra_information import ExtraInformation, Prior
from jaxtremes.regression.family import GEV, Family, with_shape_barrier
from jaxtremes.status import REGULAR_SHAPE, Status
from jaxtremes.univariate.samples.gev_fit import GEV_LAW
from jaxtremes.univariate.samples.gpd_fit import GPD_LAW
from jaxtremes.univariate.samples.kernel import LARGEST_SHAPE, fit_one

TREND_TARGETS = ("location", "log scale", "growth")
"""What a term may move. A growth multiplies both the location and the scale by its exponential."""

# The search ends once a step promises less than this gain in the log likelihood.
_TOLERANCE = 1e-7
_MOST_STEPS = 60


class TrendModel(NamedTuple):
    """The model to fit: a family, which is the GEV or the GPD, its trends, and any prior."""

    family: Family
    moved: tuple[str, ...] = ()
    """What each term moves: one of `TREND_TARGETS`."""
    prior: Prior | None = None


class TrendFit(NamedTuple):
    """One sample's fit. Its numbers are NaN unless the status is OK, IRREGULAR or AT_BOUND."""

    params: Float[Array, " p"]
    """The distribution's parameters where all the terms are zero, and then each term's slope."""
    cov: Float[Array, "p p"]
    loglik: Float[Array, ""]
    deviance: Float[Array, ""]
    """Twice what the terms add to the log likelihood, or to the log posterior."""
    status: Int[Array, ""]


def fit_trend(
    trend: TrendModel, values: Float[Array, " n"], terms: Float[Array, "k n"]
) -> TrendFit:
    """Fit one sample by maximum likelihood, or find its posterior mode if there is a prior.

    `terms` has a row for each trend, which should be centred. A value that is NaN is missing.
    """
    has_location = trend.family is GEV
    used = ~jnp.isnan(values)
    plain_fit = fit_one(GEV_LAW if has_location else GPD_LAW, values, weights=None)
    count = used.sum(dtype=values.dtype)
    coef_count = len(plain_fit.params) + len(terms)
    # The statuses above NOT_CONVERGED are faults of the data, which stop the fit. A fit without
    # trends that merely did not converge does not.
    data_status = jnp.where(plain_fit.status > Status.NOT_CONVERGED, plain_fit.status, Status.OK)
    data_status = jnp.where(count <= coef_count, Status.TOO_FEW, data_status)

    # Standardise the values and the terms, so that the search does not depend on their units.
    shares = used / count
    origin = jnp.nanmean(values) if has_location else jnp.zeros((), values.dtype)
    unit = jnp.nanmean(abs(values - origin))
    spreads = jnp.sqrt(jnp.sum(jnp.where(used, terms, 0) ** 2 * shares, axis=1))
    standardised = jnp.where(used, (values - origin) / unit, 0)
    columns = jnp.where(used, terms / spreads[:, None], 0)
    # A growth multiplies the whole location, origin included. Its slope is rescaled, so that a unit
    # step moves the location about as far as one of any other slope.
    is_growth = np.equal(trend.moved, "growth") if trend.moved else np.zeros(0, bool)
    growth_units = jnp.where(is_growth, jnp.hypot(1, origin / unit), 1)
    sample = _Sample(
        standardised, shares, count, offset=origin / unit, unusable=data_status != Status.OK
    )

    # Here and below, `location` is a list that has one entry for a GEV, and none for a GPD.
    *location, scale, shape = plain_fit.params
    plain_coef = jnp.array([*((x - origin) / unit for x in location), jnp.log(scale / unit), shape])
    start = _start(trend, sample, plain_coef)
    # The objective of `_search` for the model without terms.
    null_objective = plain_fit.loglik / -count - jnp.log(unit)
    if trend.prior is not None and len(terms):
        # The model without terms must have the same prior, for the deviance to compare them.
        without_terms = _search(trend._replace(moved=()), sample, columns[:0], start)
        start = without_terms.x
        null_objective = jnp.where(without_terms.converged, without_terms.value, jnp.nan)
    zero_slopes = 0 * spreads
    best = _search(trend, sample, columns / growth_units[:, None], jnp.append(start, zero_slopes))

    # Back to the units of the data and of the terms.
    *location, log_scale, shape = best.x[: len(start)]
    moves_location = np.equal(trend.moved, "location") if trend.moved else np.zeros(0, bool)
    slope_units = jnp.where(moves_location, unit, 1) / (spreads * growth_units)
    location_units = [unit] if has_location else []
    units = jnp.append(jnp.array([*location_units, unit * jnp.exp(log_scale), 1]), slope_units)
    intercepts = jnp.array(
        [*(origin + unit * x for x in location), unit * jnp.exp(log_scale), shape]
    )
    log_prior = 0 if trend.prior is None else trend.prior.log_density(shape)
    results = (
        jnp.append(intercepts, best.x[len(start) :] * slope_units),
        invert_spd(count * best.hessian) * jnp.outer(units, units),
        -count * (best.value + jnp.log(unit)) - log_prior,
        jnp.maximum(2 * count * (null_objective - best.value), 0),
    )
    status = jnp.select(
        [sample.unusable, ~best.converged, shape < LOWEST_SHAPE, shape < REGULAR_SHAPE],
        [data_status, Status.NOT_CONVERGED, Status.AT_BOUND, Status.IRREGULAR],
        Status.OK,
    )
    params, cov, loglik, deviance = (
        jnp.where(status <= Status.AT_BOUND, x, jnp.nan) for x in results
    )
    return TrendFit(params, cov, loglik, deviance, status)


class _Sample(NamedTuple):
    """A standardised sample, as the search sees it."""

    values: Array
    shares: Array
    """Weights that sum to one, and are zero for missing values."""
    size: Array
    """The number of values that are not missing."""
    offset: Array
    """What was subtracted from the values, in their standardised unit."""
    unusable: Array
    """Whether the sample cannot be fitted, so that the search should stop at once."""


def _start(trend: TrendModel, sample: _Sample, fitted: Array) -> Array:
    """Starting values of the location (for a GEV), the log scale and the shape.

    They are the `fitted` ones, unless the fitted shape is NaN, is at or below -0.8 (near its bound
    of -1), or is ruled out by the prior. Then they have a scale so wide that every value is well
    inside the support.
    """
    shape = untraced(ExtraInformation(prior=trend.prior).starting_shape) or 0.0
    # With z = value / scale, the first bound keeps |shape × z| at most 1 / 2, and the second keeps
    # z at or above -3, below which a GEV's density falls away very fast.
    wide_scale = jnp.maximum(2 * abs(shape) * abs(sample.values).max(), -sample.values.min() / 3)
    # The slice drops the location for a GPD.
    safe = jnp.array([0, jnp.log(jnp.maximum(wide_scale, 1)), shape])[-len(fitted) :]
    log_prior = 0 if trend.prior is None else trend.prior.log_density(fitted[-1])
    return jnp.where((fitted[-1] > -0.8) & jnp.isfinite(log_prior), fitted, safe)


def _search(trend: TrendModel, sample: _Sample, columns: Array, start: Array) -> Minimum:
    """Minimise the mean negative log posterior by Newton's method.

    The coefficients are an intercept for each parameter, and then a slope for each of the
    `columns`.
    """
    parameter_count = len(trend.family.links)
    # A predictor is a sum of coefficients times columns. Each parameter has one, and the growth is
    # a further one after those. `owners` has the predictor that each coefficient belongs to.
    predictor_of = {"location": 0, "log scale": 1, "growth": parameter_count}
    owners = [*range(parameter_count), *(predictor_of[moved] for moved in trend.moved)]
    design = [*jnp.ones((parameter_count, len(sample.values)), start.dtype), *columns]

    def loss(*predictors: Array) -> Array:
        """Each value's negative log density, which is infinite outside the support."""
        *location, log_scale, shape = predictors
        z = (sample.values - sum(location)) * jnp.exp(-log_scale)
        reduced = log1p_over(shape, z, bulk=True)
        inside = log_scale + (1 + shape) * reduced + (jnp.exp(-reduced) if location else 0)
        return jnp.where(shape * z > -1, inside, jnp.inf)

    def penalty(shape: Array) -> Array:
        """Minus the log prior for each value, plus a barrier that keeps the shape above -1."""
        log_prior = 0 if trend.prior is None else trend.prior.log_density(shape)
        return -with_shape_barrier(shape, log_prior / sample.size)

    def mean(per_value: Array) -> Array:
        return jnp.sum(jnp.where(sample.shares > 0, sample.shares * per_value, 0))

    def expand(coef: Array) -> Expansion:
        """The objective with its gradient and Hessian, from each value's derivatives."""
        pairs = list(zip(owners, design, strict=True))
        predictors: list[Any] = [
            sum(coef[k] * column for k, (owner, column) in enumerate(pairs) if owner == number)
            for number in range(max(owners) + 1)
        ]
        if len(predictors) > parameter_count:
            value, slopes, curvatures = _second_order_with_growth(loss, sample.offset, *predictors)
        else:
            value, slopes, curvatures = second_order(loss, *predictors)
        gradient = jnp.array([mean(slopes[owner] * column) for owner, column in pairs])
        # The Hessian is symmetric, so only its lower triangle is summed.
        lower = [
            [
                mean(curvatures[owner][other] * column * other_column)
                for other, other_column in pairs[: k + 1]
            ]
            for k, (owner, column) in enumerate(pairs)
        ]
        places = range(len(pairs))
        hessian = jnp.array([[lower[max(i, j)][min(i, j)] for j in places] for i in places])
        shape = coef[parameter_count - 1]
        is_shape = np.arange(len(coef)) == parameter_count - 1
        cost, (slope,), ((curvature,),) = second_order(penalty, shape)
        gradient = gradient + is_shape * slope
        hessian = hessian + np.diag(is_shape) * curvature
        hopeless = sample.unusable | (shape > LARGEST_SHAPE)
        # Damping is in proportion to this diagonal, which must not vanish.
        metric = abs(jnp.diag(hessian)) + 1e-3
        return Expansion(mean(value) + cost, gradient, hessian, metric, should_stop=hopeless)

    return minimise(
        expand, start, longest=1.0, max_steps=_MOST_STEPS, gain_tolerance=_TOLERANCE / sample.size
    )


def _second_order_with_growth(
    loss: Callable[..., Array], offset: Array, *predictors: Array
) -> tuple[Array, list, list]:
    """Each value's loss, with its first and second derivatives in the four predictors.

    The predictors are the location, the log scale, the shape and the growth, and the derivatives
    are indexed in that order. Those in the growth follow from the others by the chain rule, which
    saves a pass of autodiff. `offset` is what was subtracted from the values.
    """
    location, log_scale, shape, growth = predictors
    factor = jnp.exp(growth)
    grown_location = (location + offset) * factor
    value, slopes, rows = second_order(loss, grown_location - offset, log_scale + growth, shape)

    def chain_rule(derivatives: list[Array]) -> list[Array]:
        """Turn derivatives in the three grown parameters into those in the four predictors."""
        in_location, in_log_scale, in_shape = derivatives
        in_growth = in_location * grown_location + in_log_scale
        return [in_location * factor, in_log_scale, in_shape, in_growth]

    curvatures = [chain_rule(list(column)) for column in zip(*map(chain_rule, rows), strict=True)]
    # The grown location is not linear in the growth, which adds these terms.
    curvatures[0][3] = curvatures[3][0] = curvatures[0][3] + slopes[0] * factor
    curvatures[3][3] += slopes[0] * grown_location
    return value, chain_rule(slopes), curvatures
