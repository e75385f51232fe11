"""A fitted GEV model of block maxima."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.distributions import gev
from jaxtremes.numerics.batching import pad_to
from jaxtremes.progress import progress
from jaxtremes.records.record import Record
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.univariate.maxima.levels import MaximaLevels, gev_rarity
from jaxtremes.univariate.return_levels.bootstrap import refitter
from jaxtremes.univariate.return_levels.equation import log_block_tail
from jaxtremes.univariate.return_levels.query import Query, bootstrap_counts, resample
from jaxtremes.univariate.samples.gev_fit import fit_gev
from jaxtremes.univariate.tails.quantiles import Sampler, normal_sampler
from jaxtremes.univariate.tails.regression_backed import RegressionBacked, blank_at_bound
from jaxtremes.univariate.tails.result import TailModel


@dataclass(frozen=True, eq=False, repr=False)
class MaximaFit(RegressionBacked, TailModel):
    """The result of `fit_maxima`. A row is a block, so `quantile` is of one block's maximum."""

    per_year: float
    _record: Record

    @property
    def nobs(self) -> int:
        """The number of maxima."""
        return self.regression.nobs

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.regression.covariates

    @property
    def rate(self) -> float:
        """One: the model describes every block."""
        return 1.0

    def predict(self, new: Any = None) -> pd.DataFrame:
        """The location, scale and shape at each row."""
        return self.regression.predict(self._rows(new)) * [self._record.sign, 1, 1]

    def residuals(self) -> pd.Series:
        """-log P(a more extreme value) for each block: unit exponential if the model is right.

        Those of years without an event are spread evenly over what they might have been.
        """
        observed, floor = self.regression._observed, self.regression._constants
        logsf = np.array(gev.logsf(observed, *self.regression._parameters(self._table).T))
        if floor:
            quiet = observed <= floor[0]
            shares = (checks.rng(0).permutation(quiet.sum()) + 0.5) / quiet.sum()
            logsf[quiet] = np.log1p(shares * np.expm1(logsf[quiet]))
        return pd.Series(-logsf, self._table.index, name="residual")

    def summary(self) -> Summary:
        """The blocks used, and the GEV regression's terms."""
        kind = "maxima" if self.tail == "upper" else "minima, negated,"
        heading = f"GEV model for {self.nobs:,} {kind} of {self.response}, {self.per_year:g} a year"
        notes = self._record.note, self.regression._sample.note
        return paragraphs(heading, *notes, self.regression._details(), *self._record.findings)

    def __repr__(self) -> str:
        return (
            f"MaximaFit(response={self.response!r}, tail={self.tail!r}, nobs={self.nobs}, "
            f"edf={self.edf:.1f}, loglik={self.loglik:.2f})"
        )

    @property
    def _table(self) -> pd.DataFrame:
        return self.regression._sample.table

    @property
    def _default_definition(self) -> str:
        return "annual_maximum"

    def _log_tail(self, period: float, per_year: float, definition: str) -> float:
        return log_block_tail(period, per_year, definition)

    def _periods(self, tails: np.ndarray, definition: str) -> np.ndarray:
        return super()._periods(
            -np.log1p(-tails) if definition == "recurrence" else tails, definition
        )

    def _sampler(self, log_tail: float, table: pd.DataFrame) -> Sampler:
        mean, cov = self.regression._moments(table)
        blank = blank_at_bound(mean[:, 2], table)
        return normal_sampler(mean, cov, float(gev_rarity(log_tail)), blank)

    def _estimate(self, query: Query) -> np.ndarray:
        return MaximaLevels(self.regression, query).estimate()

    def _errors(self, query: Query) -> np.ndarray:
        return MaximaLevels(self.regression, query).errors() + self._blanks(query)

    def _trace(self, query: Query, aims: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return MaximaLevels(self.regression, query).trace(aims)

    def _draws(self, query: Query, method: str, size: int, rng: np.random.Generator) -> np.ndarray:
        query.refuse_threshold_options("A model of maxima")
        levels, found = MaximaLevels(self.regression, query), []
        for first in progress(range(0, size, levels.batch), "Return levels"):
            count = min(levels.batch, size - first)
            if method == "bootstrap":
                counts = bootstrap_counts(self.nobs, count, rng)
                own_rows = query.fitted_rows and not query.conditional
                found.append(levels.at(self._refits(counts), counts if own_rows else 1.0))
            else:
                coef = self.regression._posterior.draws(count, rng)
                found.append(levels.at(coef, resample(query, count, rng).weights))
        return np.concatenate(found) + (0 if method == "bootstrap" else self._blanks(query))

    def _refits(self, counts: np.ndarray) -> np.ndarray:
        if self.covariates or self.regression._constants:
            return refitter(self.regression)(counts)
        weights = pad_to(counts, 1 << (len(counts) - 1).bit_length())
        location, scale, shape = np.array(fit_gev(self.regression._observed, weights).params)
        columns = np.hstack(self.regression._matrices(self._table[:1]))
        return np.column_stack([location, np.log(scale), shape])[: len(counts)] / columns
