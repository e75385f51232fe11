"""The uncertainty behind each answer of a model of maxima."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes.numerics.batching import bucket, in_batches
from jaxtremes.numerics.pytrees import item
from jaxtremes.numerics.resampling import dealt
from jaxtremes.regression.family import GEV
from jaxtremes.regression.result import is_gev
from jaxtremes.univariate.maxima.model import MaximaModel
from jaxtremes.univariate.return_levels.bootstrap import bootstrap_levels, refitter
from jaxtremes.univariate.return_levels.levels import Levels, levels_of_draws
from jaxtremes.univariate.return_levels.profile import trace_profile
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.samples.gev_fit import fit_gev
from jaxtremes.univariate.tails.answers import EXACT_DRAWS, Answers, answers_of, default_rows
from jaxtremes.univariate.tails.quantiles import POINTS, ROWS_AT_ONCE, Sampler, posterior_points
from jaxtremes.univariate.tails.regression_backed import blank_at_bound, blanks

if TYPE_CHECKING:
    from jaxtremes.univariate.maxima.result import MaximaFit

_SHAPE = -1
_MOST_REFITS = 1024


def maxima_answers(fit: "MaximaFit") -> Answers:
    # A level that is found by integration costs a thousand times one in closed form.
    size = POINTS if fit.regression.family.isf is None else EXACT_DRAWS
    size = size if fit.exact_draws is None else len(fit.exact_draws)
    return answers_of(
        fit, _model, _sampler, _posterior, _estimate, _errors, _trace, _bootstrap, size=size
    )


def _model(fit: "MaximaFit", table: pd.DataFrame | None) -> MaximaModel:
    own = fit.regression.model_of(default_rows(fit) if table is None else table)
    return MaximaModel(own.coef, own.matrices, own.equation, fit.periods)


def _levels(fit: "MaximaFit", query: Query) -> Levels:
    return Levels(_model(fit, query.table), query, fit.regression.to_units)


def _blanks(fit: "MaximaFit", levels: Levels) -> Any:
    return blanks(levels, _SHAPE) if is_gev(fit.regression) else 0


def _sampler(fit: "MaximaFit", log_tail: float, table: pd.DataFrame) -> Sampler:
    """At evenly spread points of each row's jointly normal predictors."""
    from scipy.special import ndtri

    (mean, cov), equation = fit.regression.moments(table), fit.regression.equation
    blank = blank_at_bound(mean[:, _SHAPE], table) if is_gev(fit.regression) else 0 * mean[:, 0]
    normals = ndtri(posterior_points(mean.shape[1]))
    # The shape matters most, so it gets the first and most even coordinate.
    held = np.eye(mean.shape[1]) * (cov == 0)
    factors = (np.linalg.cholesky((cov + held)[:, ::-1, ::-1]) - held[:, ::-1, ::-1])[:, ::-1]

    def levels(points: Float[np.ndarray, "rows k points"], size: int) -> np.ndarray:
        query = Query(np.array([log_tail]), pd.RangeIndex(points.shape[2]), True)
        batch = list(points.swapaxes(0, 1)[..., None]), np.ones((*points[:, 0].shape, 1))
        return levels_of_draws(equation, query, lambda part: item(batch, part), len(points), size)[
            :, 0
        ]

    def sample(part: slice) -> np.ndarray:
        if fit.exact_draws is not None:
            return levels(fit.exact_draws.T[None], 1)
        points = mean[part, :, None] + factors[part] @ normals
        return levels(points, ROWS_AT_ONCE if equation.family.isf else 1) + blank[part, None]

    return Sampler(levels(mean[..., None], bucket(len(mean)))[:, 0], sample)


def _posterior(fit: "MaximaFit", query: Query, size: int, rng: np.random.Generator) -> np.ndarray:
    query.refuse_threshold_options("A model of maxima")
    levels, regression = _levels(fit, query), fit.regression
    if fit.exact_draws is not None:
        coef = dealt(fit.exact_draws, size, rng) / np.diag(regression.to_units)
        return levels.for_posterior(coef, rng)
    return levels.for_posterior(regression.posterior.draws(size, rng), rng) + _blanks(fit, levels)


def _estimate(fit: "MaximaFit", query: Query) -> np.ndarray:
    return _levels(fit, query).estimate()


def _errors(fit: "MaximaFit", query: Query) -> np.ndarray:
    levels = _levels(fit, query)
    return levels.errors(fit.regression.posterior.cov) + _blanks(fit, levels)


def _trace(fit: "MaximaFit", query: Query, aims: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return trace_profile(_levels(fit, query), fit.regression, aims)


def _bootstrap(fit: "MaximaFit", query: Query, size: int, rng: np.random.Generator) -> np.ndarray:
    query.refuse_threshold_options("A model of maxima")
    regression = fit.regression

    def as_samples(counts: np.ndarray) -> np.ndarray:
        """Many times quicker than as regressions."""
        at_once = min(1 << (size - 1).bit_length(), _MOST_REFITS)
        kernel = functools.partial(fit_gev, regression.observed)
        location, scale, shape = in_batches(kernel, counts.__getitem__, len(counts), at_once).params
        return np.column_stack([location, np.log(scale), shape]) / np.diag(regression.to_units)

    plain = regression.family is GEV and not fit.covariates and regression.knowledge is None
    refit_to, history = as_samples if plain else refitter(regression), regression.known.censored

    def with_history(counts: np.ndarray) -> np.ndarray:
        """Its years are resampled among themselves."""
        if history is None:
            return refit_to(counts)
        years = history.counts.sum()
        drawn = rng.multinomial(round(years), history.counts / years, len(counts))
        return refit_to(np.hstack([counts, drawn]))

    return bootstrap_levels(_levels(fit, query), np.ones(fit.nobs, bool), with_history, size, rng)
