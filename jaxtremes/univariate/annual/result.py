"""What `fit_tail` returns for annual maxima, and what answers for a record's events."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.records.record import Record
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.tables.door import as_table
from jaxtremes.univariate.annual.kernel import AnnualLaw
from jaxtremes.univariate.automatic.description import (
    effect_table,
    member_table,
    members_in_brief,
    members_in_full,
    wrapped,
)
from jaxtremes.univariate.return_levels.equation import DEFINITIONS, read_period
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.tails.quantiles import Sampler
from jaxtremes.univariate.tails.result import PosteriorTail


@dataclass(frozen=True, eq=False, repr=False)
class AnnualTail(PosteriorTail):
    """The result of `fit_tail` on annual maxima: a GEV with a weak prior on its shape.

    Its estimates are posterior medians. A row is a year, so `quantile` is of the annual maximum.
    """

    # Here a tail is the log of the yearly rate of events above a level, and no probability.
    per_year: float
    dropped: int
    """The number of rows left out for a missing response."""
    _table: pd.DataFrame
    """The annual maxima, or the peaks of the events."""
    _law: AnnualLaw
    _prior: tuple[float, ...]
    """The centre and the spread of the shape's."""
    _counted: Float[np.ndarray, "2 k"] | None
    """For events: falling levels, and the events that a year had above each."""
    _notes: tuple[str, ...]
    """The first is on dropped rows, and was a warning too."""
    _record: Record
    _left_out: tuple[str, ...] = ()
    """The table's other columns."""

    @property
    def response(self) -> str:
        """The column whose tail is modelled."""
        return self._table.columns[0]

    @property
    def covariates(self) -> tuple[str, ...]:
        """There are none."""
        return ()

    @property
    def nobs(self) -> int:
        """The number of rows fitted."""
        return len(self._table)

    @property
    def rate(self) -> float:
        """One: the model describes every year."""
        return 1.0

    @property
    def effects(self) -> pd.DataFrame:
        """As for a `TailFit`, and so empty."""
        return effect_table([], ())

    @property
    def thresholds(self) -> pd.DataFrame:
        """Each GEV in the average, by the quantile at which it censors: its weight and shape."""
        table = member_table(self._law, self._record.sign).drop(columns=["fit", "threshold"])
        shares = table["exceedances"].to_numpy() / self.nobs
        return table.set_axis(
            pd.Index(1 - shares if self.tail == "upper" else shares, name="quantile")
        )

    def residuals(self) -> pd.Series:
        """-log P(a more extreme value) for each year: unit exponential if the model is right."""
        chances = -np.expm1(-self._law.rates(self._events())).mean(axis=0)
        return pd.Series(-np.log(chances), self._table.index, name="residual")

    def summary(self) -> Summary:
        """What was fitted to what."""
        heading = f"Automatic model of {self.nobs:,} annual {self._kind} of {self.response}"
        notes = " ".join(filter(None, [self._record.note, *self._notes]))
        return paragraphs(
            heading, wrapped(notes), *self._in_full(), *map(wrapped, self._record.findings)
        )

    def __repr__(self) -> str:
        return (
            f"AnnualTail(response={self.response!r}, nobs={self.nobs}, "
            f"shape={np.median(self._law.shape[0]):.2f})"
        )

    def _outline(self) -> list[str]:
        return [
            f"{self.response}: {self.nobs:,} annual {self._kind}. {self._record.note}",
            f"Model: {self._in_brief()}.",
            " ".join(filter(None, self._notes[1:])),
        ]

    @property
    def _kind(self) -> str:
        return "maxima" if self.tail == "upper" else "minima"

    def _in_brief(self) -> str:
        return members_in_brief(self._law, self._record.sign)

    def _in_full(self) -> list[str]:
        return members_in_full(self._law, self._record.sign, *self._prior)

    @property
    def _default_definition(self) -> str:
        return "annual_maximum" if self._counted is None else "recurrence"

    def _size(self, size: int | None, method: str) -> int:
        return len(self._law.member) if size is None else super()._size(size, method)

    def _answer(self, new: Any, answer: Any, names: Any) -> pd.DataFrame:
        index, columns = as_table(new, "new").axes
        if ignored := [name for name in columns if name in self._left_out]:
            warn(
                f"The answers do not depend on {checks.listing(ignored)}. Name `covariates`, or "
                "give `fit_maxima` a formula.",
                DataWarning,
            )
        values = np.broadcast_to(answer(pd.DataFrame(index=[0])), (len(index), len(names)))
        return pd.DataFrame(values, index, names)

    def _period_tail(self, period: Any, definition: str) -> float:
        period = read_period(period, checks.choice(definition, DEFINITIONS, "definition"))
        if definition == "annual_maximum":
            return math.log(-math.log1p(-1 / period))
        if self._counted is not None and period < 1 and period * self._counted[1, -1] < 1:
            raise InputError(
                f"The {period:g}-year level is below the threshold with the most events, "
                f"{self._counted[1, -1]:.3g} a year. Ask for a longer period, or for a `quantile`."
            )
        return -math.log(period)

    def _quantile_tail(self, probability: Any) -> float:
        probability = checks.probability(probability, "probability")
        below = math.log(probability) if self.tail == "upper" else math.log1p(-probability)
        return math.log(-below)

    def _periods(self, tails: np.ndarray, definition: str) -> np.ndarray:
        rates = -np.log1p(-tails) if self._counted is None else self.per_year * tails
        return -1 / np.expm1(-rates) if definition == "annual_maximum" else 1 / rates

    def _sampler(self, log_tail: float, table: pd.DataFrame) -> Sampler:
        return Sampler(None, lambda rows: self._law.levels(np.array([log_tail])).T)

    def _draws(self, query: Query, method: str, size: int, rng: np.random.Generator) -> np.ndarray:
        self._require_posterior(method)
        query.refuse_threshold_options("`fit_tail` allows for all its uncertainty, so it")
        levels = self._law.levels(query.log_tails)
        if self._counted is not None and query.definition == "recurrence":
            often = query.log_tails > 0
            levels[:, often] = self._counted_levels(np.exp(query.log_tails[often]))
        # Each stored draw is used once before any is used again.
        return levels[np.resize(rng.permutation(len(levels)), size), :, None]

    def _counted_levels(self, rates: np.ndarray) -> np.ndarray:
        """Levels that come several times a year are read off the record, as no GPD need hold."""
        from scipy.special import gammaincinv

        assert self._counted is not None
        heights, counted = self._counted
        yearly = self._law.levels(np.zeros(1))
        # The draws keep their order, so that each one's levels still rise with the period.
        shares = 1 - (yearly.argsort(axis=0).argsort(axis=0) + 0.5) / len(yearly)
        expected = rates * self.nobs / self.per_year
        drawn = rates * gammaincinv(expected, shares) / expected
        return np.minimum(np.interp(np.log(drawn), np.log(counted), heights), yearly)
