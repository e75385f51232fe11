"""A fitted model of block maxima."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.numerics.resampling import dealt
from jaxtremes.records.summary import RecordSummary
from jaxtremes.regression.knowledge import Censored
from jaxtremes.regression.result import is_gev, log_survival
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.univariate.maxima.answers import maxima_answers
from jaxtremes.univariate.return_levels.periods import Periods, periods_of
from jaxtremes.univariate.tails.answers import Answers, default_rows
from jaxtremes.univariate.tails.door import answer_at
from jaxtremes.univariate.tails.positions import history_of
from jaxtremes.univariate.tails.regression_backed import RegressionBacked
from jaxtremes.univariate.tails.result import TailResult


@dataclass(frozen=True, eq=False, repr=False)
class MaximaFit(RegressionBacked, TailResult):
    """The result of `fit_maxima`. A row is a block, so `quantile` is of one block's maximum."""

    per_year: float
    """How many rows make a year, if that is known."""
    record: RecordSummary
    # With a prior and no covariates: draws of `coef` from its true posterior.
    exact_draws: np.ndarray | None = None

    @property
    def nobs(self) -> int:
        """The number of maxima."""
        return self.regression.nobs

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that new rows need."""
        return self.regression.covariates

    @property
    def rate(self) -> float:
        """One: the model describes every block."""
        return 1.0

    def predict(self, new: Any = None) -> pd.DataFrame:
        """The location, scale and shape at each row, or the parameters of your own family.

        If some years were zero, `zero_share` has their chance, and the rest are of the other years.
        """
        rows = default_rows(self) if new is None else new
        found = answer_at(self, rows, self.regression.parameters, list(self.regression.designs))
        return found * np.where(found.columns == "location", self.record.sign, 1)

    def draws(self, size: int = 1000, seed: int = 0) -> pd.DataFrame:
        if self.exact_draws is None:
            return super().draws(size, seed)
        found = dealt(self.exact_draws, checks.draw_count(size), checks.rng(seed))
        return pd.DataFrame(found, columns=self.coef.index)

    def residuals(self) -> pd.Series:
        """-log P(a more extreme value) for each block: unit exponential if the model is right.

        Those of years of zero, or without an event, are spread over what they might have been.
        """
        return pd.Series(-log_survival(self.regression), self.table.index, name="residual")

    def summary(self) -> Summary:
        """The blocks used, and the regression's terms."""
        kind = "maxima" if self.tail == "upper" else "minima, negated,"
        name = "GEV" if is_gev(self.regression) else f"The {self.regression.family.name}"
        name = "Gumbel" if self.regression.known.shape == 0 else name
        heading = (
            f"{name} model for {self.nobs:,} {kind} of {self.response}, {self.per_year:g} a year"
        )
        notes = self.record.note, self.regression.sample.note
        return paragraphs(heading, *notes, self.regression.details(), *self.record.findings)

    def __repr__(self) -> str:
        return (
            f"MaximaFit(response={self.response!r}, tail={self.tail!r}, nobs={self.nobs}, "
            f"edf={self.edf:.1f}, loglik={self.loglik:.2f})"
        )

    @property
    def table(self) -> pd.DataFrame:
        return self.regression.sample.table

    @functools.cached_property
    def periods(self) -> Periods:
        return periods_of(self.per_year, 1.0, self.record, kind="blocks", default="annual_maximum")

    @property
    def answers(self) -> Answers:
        return maxima_answers(self)


@history_of.register
def _history_of(fit: MaximaFit) -> Censored | None:
    return fit.regression.known.censored
