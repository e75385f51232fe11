"""A weighted mixture of tail models, which answers like any one of them."""

import functools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxtremes.numerics.arrays import spans
from jaxtremes.records.summary import RecordSummary
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.univariate.averaging.model import AverageModel
from jaxtremes.univariate.pot.result import PotFit
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.tails.answers import Answers, answers_of, highest_tail
from jaxtremes.univariate.tails.intervals import engine_of, estimate_of
from jaxtremes.univariate.tails.quantiles import POINTS, Sampler
from jaxtremes.univariate.tails.result import TailResult


@dataclass(frozen=True, eq=False, repr=False)
class ModelAverage(TailResult):
    """The result of `average_models`. Estimates are weighted means, and draws are pooled."""

    models: Mapping[Hashable, PotFit]
    """The members, by name."""
    per_year: float | None
    """How many rows make a year, if that is known."""
    shares: tuple[float, ...]
    _basis: str
    table: pd.DataFrame

    @property
    def weights(self) -> pd.Series:
        """By model; they sum to one."""
        return pd.Series(self.shares, list(self.models), name="weight")

    @property
    def response(self) -> str:
        """The column whose tail is modelled."""
        return next(iter(self.models.values())).response

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that new rows need."""
        return tuple(dict.fromkeys(c for model in self.models.values() for c in model.covariates))

    @property
    def rate(self) -> float:
        """The exceedance rate of the highest threshold."""
        return min(model.rate for model in self.models.values())

    def summary(self) -> Summary:
        """Each model's weight, size and fit."""
        fields = ("exceedances", "edf", "loglik", "bic")
        columns = {name: [getattr(m, name) for m in self.models.values()] for name in fields}
        heading = f"Average of {len(self.models)} models of {self.response}, with {self._basis}"
        table = self.weights.to_frame().assign(**columns).round(3)
        return paragraphs(heading, Summary(table.to_string(), table))

    def __repr__(self) -> str:
        return (
            f"ModelAverage(response={self.response!r}, weights={self.weights.round(3).to_dict()})"
        )

    @property
    def record(self) -> RecordSummary:
        return next(iter(self.models.values())).record

    @property
    def answers(self) -> Answers:
        posterior, bootstrap = (
            functools.partial(_draws, each) for each in ("posterior", "bootstrap")
        )
        refusal = "An average has no single likelihood to profile. Use another `method`."
        functions = _model, _sampler, posterior, _estimate, _errors, None, bootstrap
        return answers_of(self, *functions, refusal=refusal, averaged=True)


@highest_tail.register
def _highest_tail(fit: ModelAverage) -> float:
    return min(map(highest_tail, fit.models.values()))


def _asked_of(model: PotFit, query: Query) -> Query:
    """Each is averaged over its own rows, which may be an imputation."""
    if query.fitted_rows and set(query.table.columns) == set(model.covariates):
        return query._replace(table=model.table[list(model.covariates)])
    return query


def _model(fit: ModelAverage, table: pd.DataFrame | None) -> AverageModel:
    members = tuple(each.answers.model(table) for each in fit.models.values())
    return AverageModel(members, np.array(fit.shares), fit.periods)


def _allot(fit: ModelAverage, size: int) -> list[tuple[PotFit, int]]:
    """Whole numbers of draws in proportion to the weights, for the models that get any."""
    counts = np.diff(np.round(size * np.cumsum(fit.shares)), prepend=0).astype(int)
    return [(m, int(n)) for m, n in zip(fit.models.values(), counts, strict=True) if n]


def _sampler(fit: ModelAverage, log_tail: float, table: pd.DataFrame) -> Sampler:
    parts = [(model.answers.sampler(log_tail, table), n) for model, n in _allot(fit, POINTS)]
    places = spans([count for _, count in parts])

    def sample(rows: slice) -> np.ndarray:
        pairs, height = zip(parts, places, strict=True), rows.stop - rows.start
        return np.hstack(
            [np.broadcast_to(s.sample(rows)[:, own], (height, n)) for (s, n), own in pairs]
        )

    return Sampler(_estimate(fit, Query(np.array([log_tail]), table, True))[0], sample)


def _estimates(fit: ModelAverage, query: Query) -> np.ndarray:
    return np.array([estimate_of(model, _asked_of(model, query)) for model in fit.models.values()])


def _estimate(fit: ModelAverage, query: Query) -> np.ndarray:
    shares = np.array(fit.shares)
    # A member without weight may have an infinite answer.
    return np.tensordot(shares[shares > 0], _estimates(fit, query)[shares > 0], 1)


def _errors(fit: ModelAverage, query: Query) -> np.ndarray:
    """The mixture's variance: that within the models, and that between them."""
    shares = np.array(fit.shares)
    estimates, shares = _estimates(fit, query)[shares > 0], shares[shares > 0]
    between = np.tensordot(shares, (estimates - np.tensordot(shares, estimates, 1)) ** 2, 1)
    within = [
        share * engine_of(model, "delta")(_asked_of(model, query)) ** 2
        for model, share in zip(fit.models.values(), fit.shares, strict=True)
        if share > 0.5 / POINTS
    ]
    return np.sqrt(between + np.sum(within, axis=0))


def _draws(
    method: str, fit: ModelAverage, query: Query, size: int, rng: np.random.Generator
) -> np.ndarray:
    pooled = [
        engine_of(each, method)(_asked_of(each, query), n, rng) for each, n in _allot(fit, size)
    ]
    return rng.permutation(np.concatenate(pooled))
