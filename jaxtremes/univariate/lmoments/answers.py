"""What the laws of one year share as results: an estimate, and replicates of its parameters."""

import functools
from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.distributions.point_mass import PointMass
from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.pytrees import item
from jaxtremes.records.summary import RecordSummary
from jaxtremes.tables.columns import ONE_ROW
from jaxtremes.univariate.lmoments.model import YearEquation, YearModel
from jaxtremes.univariate.return_levels.levels import levels_of_draws
from jaxtremes.univariate.return_levels.periods import Periods, yearly_periods
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.return_levels.questions import Rarity
from jaxtremes.univariate.tails.answers import Answers, answers_of, events
from jaxtremes.univariate.tails.quantiles import Sampler
from jaxtremes.univariate.tails.result import TableTail

_MOST_AT_ONCE = 4096


class YearTail(TableTail):
    """A row is a year, so `quantile` is of the annual maximum."""

    record: RecordSummary
    usual_size, usual_method = 4000, "bootstrap"
    refusal = "This fit has only the 'bootstrap' `method`. For the others, use `fit_maxima`."

    @property
    def per_year(self) -> float:
        """One."""
        return 1.0

    @property
    def rate(self) -> float:
        """One: the model describes every year."""
        return 1.0

    def residuals(self) -> pd.Series:
        """-log P(a more extreme value) for each year: unit exponential if the model is right.

        Those of years without flow are spread evenly over what they might have been.
        """
        return pd.Series(self.rarities(events(self)), self.table.index, name="residual")

    @property
    @abstractmethod
    def equation(self) -> YearEquation: ...

    @property
    @abstractmethod
    def predictors(self) -> Float[np.ndarray, " 4"]: ...

    @abstractmethod
    def replicates(self, size: int, rng: np.random.Generator) -> Float[np.ndarray, "size 4"]: ...

    def rarities(self, values: np.ndarray) -> np.ndarray:
        found = np.array(rarities_at(self.equation, self.predictors, values))
        if (atom := self.equation.atom) is not None and (tied := values == atom).any():
            mass = PointMass(None, self.equation.on_top)
            found[tied] = -np.log(mass.spread(np.exp(-found), tied)[tied])
        return found

    @functools.cached_property
    def periods(self) -> Periods:
        return yearly_periods(self.record.sign)

    @property
    def answers(self) -> Answers:
        bootstrap = _draws if self.usual_method == "bootstrap" else None
        functions = _model, _sampler, _draws, _estimate, None, None, bootstrap
        return answers_of(
            self, *functions, refusal=self.refusal, size=self.usual_size, usual=self.usual_method
        )


def rarities_at(equation: YearEquation, predictors: np.ndarray, values: np.ndarray) -> np.ndarray:
    padded = pad_to(values, bucket(len(values))) if len(values) else values
    return np.asarray(_rarities(equation, predictors, padded))[: len(values)]


@Program
def _rarities(equation: YearEquation, predictors: Any, values: Any) -> Any:
    return Rarity().of_rows(values, equation.law(list(predictors)))


def _model(fit: YearTail, table: Any) -> YearModel:
    return YearModel(fit.predictors, fit.equation, fit.periods)


def _answers(fit: YearTail, query: Query, draws: np.ndarray) -> np.ndarray:
    query.refuse_threshold_options("A model of maxima")
    batch = list(draws.T[..., None, None]), np.ones((len(draws), 1, 1))
    at_once = min(bucket(len(draws)), _MOST_AT_ONCE) if len(draws) > 1 else 1
    one = query._replace(table=ONE_ROW)
    return levels_of_draws(fit.equation, one, lambda part: item(batch, part), len(draws), at_once)


def _estimate(fit: YearTail, query: Query) -> np.ndarray:
    return _answers(fit, query, fit.predictors[None])[0]


def _draws(fit: YearTail, query: Query, size: int, rng: np.random.Generator) -> np.ndarray:
    return _answers(fit, query, fit.replicates(size, rng))


def _sampler(fit: YearTail, log_tail: float, table: pd.DataFrame) -> Sampler:
    query = Query(np.array([log_tail]), ONE_ROW, True)
    draws = _draws(fit, query, fit.usual_size, checks.rng(0)).ravel()
    return Sampler(_estimate(fit, query)[0], lambda rows: draws[None])
