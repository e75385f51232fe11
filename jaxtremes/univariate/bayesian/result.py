"""The Bayesian model of exceedances without covariates, sampled from its true posterior."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes.errors import InputError
from jaxtremes.records.summary import RecordSummary
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.tables.columns import ONE_ROW
from jaxtremes.univariate.bayesian.model import BayesianModel
from jaxtremes.univariate.pot.kernel import Shift
from jaxtremes.univariate.pot.point_process import to_gev
from jaxtremes.univariate.return_levels.levels import levels_of_draws
from jaxtremes.univariate.return_levels.periods import Periods, periods_of
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.tails.answers import Answers, answers_of
from jaxtremes.univariate.tails.quantiles import Sampler
from jaxtremes.univariate.tails.result import TableTail

FORMULATIONS = ("binomial", "poisson")


@dataclass(frozen=True, eq=False, repr=False)
class BayesianPot(TableTail):
    """The result of `PotFit.posterior`. Its estimates are posterior medians."""

    upper_threshold: float
    formulation: str
    """Either "binomial" or "poisson"."""
    exceedances: int
    """The number of rows beyond the threshold."""
    per_year: float | None
    """How many rows make a year, if that is known."""
    table: pd.DataFrame
    # Draws of the GPD's scale and shape, and of the exceedance rate.
    sample: np.ndarray
    record: RecordSummary

    @property
    def threshold(self) -> float:
        """In the response's units."""
        return self.record.sign * self.upper_threshold

    @property
    def rate(self) -> float:
        """The observed share of exceedances."""
        return self.exceedances / len(self.table)

    @property
    def params(self) -> pd.DataFrame:
        """The draws: scale, shape and rate, or for a point process its GEV loc, scale and shape."""
        scale, shape, rate = self.sample.T
        if self.formulation == "binomial" or self.per_year is None:
            return pd.DataFrame({"scale": scale, "shape": shape, "rate": rate})
        gev = to_gev(self.upper_threshold, rate * self.periods.per_year, scale, shape)
        return pd.DataFrame({name: np.asarray(draws) for name, draws in gev._asdict().items()})

    def summary(self) -> Summary:
        """Posterior moments and quantiles of the parameters."""
        model = "binomial-GPD model" if self.formulation == "binomial" else "Poisson point process"
        heading = (
            f"Bayesian {model} for {self.response}: {self.exceedances:,} of {len(self.table):,} "
            f"rows are beyond {self.threshold:g}; {len(self.sample):,} independent draws"
        )
        table = self.params.describe([0.025, 0.5, 0.975]).drop(["count", "min", "max"]).T
        return paragraphs(heading, table)

    def __repr__(self) -> str:
        return (
            f"BayesianPot({self.formulation}, response={self.response!r}, "
            f"threshold={self.threshold:g}, draws={len(self.sample)})"
        )

    @functools.cached_property
    def periods(self) -> Periods:
        kind = "poisson" if self.formulation == "poisson" else "rows"
        return periods_of(self.per_year, self.rate, self.record, kind=kind)

    @property
    def answers(self) -> Answers:
        return answers_of(self, _model, _sampler, _posterior, size=len(self.sample))


def _model(fit: BayesianPot, table: Any, which: Any = slice(None)) -> BayesianModel:
    scale, shape, rate = fit.sample[which].T
    return BayesianModel(fit.upper_threshold, scale, shape, rate, fit.periods)


def _levels(model: BayesianModel, query: Query) -> np.ndarray:
    equation, size = model.equation(Shift(False, query.uncertain == "threshold")), len(model.rate)
    batch, one = (model.predictors(), np.ones((size, 1, 1))), query._replace(table=ONE_ROW)
    found = levels_of_draws(equation, one, lambda _: batch, size, size)
    return np.broadcast_to(found, (*found.shape[:2], len(query.table) if query.conditional else 1))


def _sampler(fit: BayesianPot, log_tail: float, table: pd.DataFrame) -> Sampler:
    draws = _levels(_model(fit, None), Query(np.array([log_tail]), ONE_ROW, True)).ravel()
    return Sampler(None, lambda rows: draws[None])


def _posterior(fit: BayesianPot, query: Query, size: int, rng: np.random.Generator) -> np.ndarray:
    if size > (stored := len(fit.sample)):
        raise InputError(
            f"This posterior has {stored:,} draws, not {size:,}. Give `posterior` a larger `size`."
        )
    return _levels(_model(fit, None, rng.choice(stored, size, replace=False)), query)
