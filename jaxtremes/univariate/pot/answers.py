"""The uncertainty behind each answer of a peaks-over-threshold model."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.numerics.arrays import block_diagonal
from jaxtremes.univariate.bayesian.fit import exact_posterior, is_exact
from jaxtremes.univariate.pot.kernel import Shift
from jaxtremes.univariate.pot.model import PotModel
from jaxtremes.univariate.return_levels.bootstrap import bootstrap_levels, refitter
from jaxtremes.univariate.return_levels.levels import Levels
from jaxtremes.univariate.return_levels.profile import trace_profile
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.return_levels.questions import Level
from jaxtremes.univariate.return_levels.reach import warn_if_unreached
from jaxtremes.univariate.tails.answers import EXACT_DRAWS, Answers, answers_of, default_rows
from jaxtremes.univariate.tails.quantiles import (
    RowPosterior,
    Sampler,
    gaussian_sampler,
    posterior_points,
)
from jaxtremes.univariate.tails.regression_backed import blank_at_bound, blanks
from jaxtremes.univariate.thresholds.additive import ThresholdFit
from jaxtremes.univariate.thresholds.result import Threshold, threshold_linear, threshold_moments

if TYPE_CHECKING:
    from jaxtremes.univariate.pot.result import PotFit

_SHAPE = 1


def pot_answers(fit: "PotFit") -> Answers:
    return answers_of(fit, _model, _sampler, _posterior, _estimate, _errors, _trace, _bootstrap)


def _model(fit: "PotFit", table: pd.DataFrame | None, shift: Shift | None = None) -> PotModel:
    table = default_rows(fit) if table is None else table
    own, threshold = fit.regression.model_of(table), threshold_linear(fit.upper_threshold, table)
    return PotModel(own.coef, own.matrices, threshold, fit.periods, shift or Shift())


def _levels(fit: "PotFit", query: Query, in_the_rate: bool = False) -> Levels:
    """Its coefficients are the GPD's, and then those of the shift."""
    threshold, regression = fit.upper_threshold, fit.regression
    fitted = isinstance(threshold, ThresholdFit)
    moves = fitted if query.uncertain is None else query.uncertain == "threshold"
    shift, units, homes = Shift(fitted and not in_the_rate, moves), np.eye(1), None
    if isinstance(threshold, ThresholdFit) and not in_the_rate:
        units = threshold.design.transform
    if query.groups:
        own = threshold.homes(query.groups) if isinstance(threshold, Threshold) else [-1]
        of_gpd = [design.homes(query.groups) for design in regression.designs.values()]
        homes = np.concatenate([*of_gpd, own if shift.in_data_units else [-1], own])
    to_units = block_diagonal([regression.to_units, units])
    return Levels(_model(fit, query.table, shift), query, to_units, homes)


def _sampler(fit: "PotFit", log_tail: float, table: pd.DataFrame) -> Sampler:
    rarity = max(math.log(fit.rate) - log_tail, 0)
    rows = RowPosterior(
        *threshold_moments(fit.upper_threshold, table), *fit.regression.moments(table)
    )
    gaussian = gaussian_sampler(rows, rarity, rarity + _log_rate_shifts(fit, posterior_points()[2]))
    if is_exact(fit):
        exact = exact_posterior(fit, EXACT_DRAWS, checks.rng(0)).answers.sampler(log_tail, table)
        return exact._replace(estimate=gaussian.estimate)
    blank = blank_at_bound(rows.mean[:, _SHAPE], table)[:, None]
    return gaussian._replace(sample=lambda part: gaussian.sample(part) + blank[part])


def _posterior(fit: "PotFit", query: Query, size: int, rng: np.random.Generator) -> np.ndarray:
    if is_exact(fit):
        return exact_posterior(fit, size, rng).answers.posterior(query, size, rng)
    levels, coef = _levels(fit, query), fit.regression.posterior.draws(size, rng)
    if isinstance(fit.upper_threshold, ThresholdFit):
        location = fit.upper_threshold.location.posterior
        coef = np.hstack([coef, location.draws(size, rng) - location.mean])
    else:
        coef = np.hstack([coef, _log_rate_shifts(fit, rng.uniform(size=(size, 1)))])
    found = levels.for_posterior(coef, rng)
    return found + blanks(levels, _SHAPE)


def _estimate(fit: "PotFit", query: Query) -> np.ndarray:
    estimate = (levels := _levels(fit, query)).estimate()
    if not query.conditional and isinstance(query.question, Level):
        warn_if_unreached(levels.terms[-1].values, fit.rate, estimate, query.log_tails)
    return estimate


def _errors(fit: "PotFit", query: Query) -> np.ndarray:
    if isinstance(fit.upper_threshold, ThresholdFit):
        shift_cov = fit.upper_threshold.location.posterior.cov
    else:
        shift_cov = np.array([[(1 - fit.rate) / fit.exceedances]])
    levels, cov = _levels(fit, query), block_diagonal([fit.regression.posterior.cov, shift_cov])
    return levels.errors(cov) + blanks(levels, _SHAPE)


def _trace(fit: "PotFit", query: Query, aims: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return trace_profile(_levels(fit, query), fit.regression, aims, floored=True)


def _bootstrap(fit: "PotFit", query: Query, size: int, rng: np.random.Generator) -> np.ndarray:
    """The threshold stays where it is, and its rate varies."""
    refit_to = refitter(fit.regression)

    def with_rate(counts: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.column_stack([refit_to(counts), np.log(counts.sum(axis=1) / fit.exceedances)])

    return bootstrap_levels(_levels(fit, query, in_the_rate=True), fit.above, with_rate, size, rng)


def _log_rate_shifts(fit: "PotFit", uniforms: np.ndarray) -> np.ndarray:
    """Posterior log rates less the estimate. An uncertain threshold has a fixed rate."""
    from scipy.special import betaincinv

    if isinstance(fit.upper_threshold, ThresholdFit):
        return np.zeros_like(uniforms)
    rates = betaincinv(fit.exceedances + 0.5, fit.nobs - fit.exceedances + 0.5, uniforms)
    return np.log(rates * fit.nobs / fit.exceedances)
