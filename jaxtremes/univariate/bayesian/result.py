"""The Bayesian model of exceedances without covariates, sampled from its true posterior."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxtremes.errors import InputError
from jaxtremes.records.record import Record
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.univariate.pot.point_process import to_gev
from jaxtremes.univariate.return_levels.levels import Predictors, Shift, solve_draws
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.tails.quantiles import Sampler
from jaxtremes.univariate.tails.result import PosteriorTail

FORMULATIONS = ("binomial", "poisson")


@dataclass(frozen=True, eq=False, repr=False)
class BayesianPot(PosteriorTail):
    """The result of `PotFit.posterior`. Its estimates are posterior medians."""

    _threshold: float
    formulation: str
    exceedances: int
    per_year: float | None
    _table: pd.DataFrame
    _sample: np.ndarray
    """Draws of the GPD's scale and shape, and of the exceedance rate."""
    _record: Record

    @property
    def threshold(self) -> float:
        """In the response's units."""
        return self._record.sign * self._threshold

    @property
    def response(self) -> str:
        return self._table.columns[0]

    @property
    def covariates(self) -> tuple[str, ...]:
        return ()

    @property
    def rate(self) -> float:
        """The observed share of exceedances."""
        return self.exceedances / len(self._table)

    @property
    def params(self) -> pd.DataFrame:
        """The draws: scale, shape and rate, or for a point process its GEV loc, scale and shape."""
        scale, shape, rate = self._sample.T
        if self.formulation == "binomial" or self.per_year is None:
            return pd.DataFrame({"scale": scale, "shape": shape, "rate": rate})
        gev = to_gev(self._threshold, rate * self._per_year(), scale, shape)
        return pd.DataFrame({name: np.asarray(draws) for name, draws in gev._asdict().items()})

    def summary(self) -> Summary:
        """Posterior moments and quantiles of the parameters."""
        model = "binomial-GPD model" if self.formulation == "binomial" else "Poisson point process"
        heading = (
            f"Bayesian {model} for {self.response}: {self.exceedances:,} of {len(self._table):,} "
            f"rows are beyond {self.threshold:g}; {len(self._sample):,} independent draws"
        )
        table = self.params.describe([0.025, 0.5, 0.975]).drop(["count", "min", "max"]).T
        return paragraphs(heading, table)

    def __repr__(self) -> str:
        return (
            f"BayesianPot({self.formulation}, response={self.response!r}, "
            f"threshold={self.threshold:g}, draws={len(self._sample)})"
        )

    def _log_tail(self, period: float, per_year: float, definition: str) -> float:
        if self.formulation == "poisson" and definition == "annual_maximum":
            return math.log(-math.log1p(-1 / period) / per_year)
        return super()._log_tail(period, per_year, definition)

    def _size(self, size: int | None, method: str) -> int:
        return len(self._sample) if size is None else super()._size(size, method)

    def _levels(self, query: Query, sample: np.ndarray) -> np.ndarray:
        scale, shape, rate = sample.T[:, :, None, None]
        predictors = Predictors(
            0 * scale + self._threshold, np.log(rate / self.rate), np.log(scale), shape
        )
        shift = Shift(False, query.uncertain == "threshold")
        levels = solve_draws(shift, query.log_tails, math.log(self.rate), predictors, scale**0)
        targets = len(query.table) if query.conditional else 1
        return np.broadcast_to(levels, (*levels.shape[:2], targets))

    def _sampler(self, log_tail: float, table: pd.DataFrame) -> Sampler:
        draws = self._levels(Query(np.array([log_tail]), table[:1], True), self._sample).ravel()
        return Sampler(None, lambda rows: draws[None])

    def _draws(self, query: Query, method: str, size: int, rng: np.random.Generator) -> np.ndarray:
        self._require_posterior(method)
        if size > len(self._sample):
            raise InputError(
                f"This posterior has {len(self._sample):,} draws, not {size:,}. "
                "Give `posterior` a larger `size`."
            )
        return self._levels(query, self._sample[rng.choice(len(self._sample), size, replace=False)])
