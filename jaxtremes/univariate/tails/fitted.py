"""The interface between a fitted tail and the Ask and Show steps.

Questions, plots and reports know a result only as a `Fitted`. A result supplies its rows, its
`Uncertainty`, its `Description`, its model, its residuals and its summary. The other methods have
defaults, which a result overrides where it differs. None of them is public, so they have comments
in place of docstrings, which would list them in the manual.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxtremes.pages.methods import MethodText
from jaxtremes.records.summary import RecordSummary
from jaxtremes.regression.extra_information import Censored
from jaxtremes.regression.summary import Summarised, Summary
from jaxtremes.tables.columns import ONE_ROW, as_numbers
from jaxtremes.tables.inputs import as_table, complete_rows
from jaxtremes.tables.new_rows import answer_rows, conform
from jaxtremes.tables.withheld import template_of
from jaxtremes.univariate.return_levels.periods import Periods, periods_of
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.tails.goodness import SimulatedTest
from jaxtremes.univariate.tails.model import TailModel
from jaxtremes.univariate.tails.ranges import cycles_of, warn_if_extrapolated
from jaxtremes.univariate.tails.uncertainty import Uncertainty

RELIABLE_RATE_SHARE = 0.8
"""A level is well above a threshold if its exceedance rate is at most this share of the
threshold's."""

RowAnswer = Callable[[pd.DataFrame], np.ndarray]
"""A function from a table of covariates to an array with a row of answers for each of its rows."""


class Description(NamedTuple):
    """What was fitted to what, as data, for comparisons, plots, reports and the command."""

    title: str
    """The fit's name in a comparison. Users' programs select by it, so it must not change."""
    methods: tuple[MethodText, ...]
    """The paragraphs in which a report describes the method."""
    likelihood: Hashable | None = None
    """Fits with the same value maximise likelihoods of the same data, so their AICs compare."""
    floor: float = -np.inf
    """Values at or below this, once negated for a lower tail, stand for years that had no event."""
    history: Censored | None = None
    """Historical years outside the record, whose maxima are known only within bounds."""
    events: str = ""
    """A sentence on the events that were found in a record."""
    has_plain_rows: bool = True
    """Whether each row is one exact value, so that other models may be fitted to the same rows."""


class FittedEvents(NamedTuple):
    """The rows of a fit's table that a plot of its record should mark."""

    rows: Bool[np.ndarray, " n"]
    threshold: float | None
    """The threshold in the data's units, or None if it is not a constant."""
    caption: str = "events that were fitted"


# The base class of every fitted tail.
class Fitted(Summarised, ABC):
    if TYPE_CHECKING:
        # Each of these is a field of some results, and a property of the others.

        @property
        def response(self) -> str: ...
        @property
        def covariates(self) -> tuple[str, ...]: ...
        @property
        def per_year(self) -> float | None: ...
        # The largest exceedance probability whose level the model describes.
        @property
        def rate(self) -> float: ...
        # Every row that was fitted, with the response negated for a lower tail.
        @property
        def table(self) -> pd.DataFrame: ...
        @property
        def record(self) -> RecordSummary: ...

    @property
    @abstractmethod
    def uncertainty(self) -> Uncertainty: ...

    @property
    @abstractmethod
    def description(self) -> Description: ...

    # The fit as a pytree, at some complete rows, or at the fitted ones.
    @abstractmethod
    def model_of(self, table: pd.DataFrame | None) -> TailModel: ...

    # The `Basis` of each design matrix of that pytree, nested as its `with_matrices` takes them.
    def basis_parts(self) -> Any:
        return ()

    # The fitted values, transformed to a law that is known if the model is right.
    @abstractmethod
    def residuals(self) -> pd.Series: ...

    @abstractmethod
    def summary(self) -> Summary: ...

    # The conversion between return periods and this fit's exceedance probabilities.
    @functools.cached_property
    def periods(self) -> Periods:
        return periods_of(self.per_year, self.rate, self.record)

    # The result that gives return levels at these rows. The fit of a daily record, for example,
    # may hand them to its model of the events' peaks.
    def level_source(self, new: Any = None, over: Any = None) -> Any:
        return self

    # The fit without the rows of a long record, unless its levels are averaged over them.
    def without_record(self) -> Self:
        return self

    # The labels of the rows that have an `influence` on the fit.
    def row_labels(self) -> pd.Index:
        return self.table.index

    # The rows that a question is about, if it names none.
    def default_rows(self) -> pd.DataFrame:
        return self.table if self.covariates else ONE_ROW

    # The table of `new`, or the default rows if that is None.
    def asked_rows(self, new: Any) -> pd.DataFrame:
        return as_table(self.default_rows() if new is None else new, "new")

    # A frame of the values that `answer` gives at each row of `new`, in columns with these `names`.
    def answer_at(self, new: Any, answer: RowAnswer, names: Any) -> pd.DataFrame:
        def checked_answer(rows: pd.DataFrame) -> np.ndarray:
            self.check_range(rows)
            return answer(rows)

        rows = self.default_rows() if new is None else new
        return answer_rows(rows, template_of(self.table, self.covariates), checked_answer, names)

    # A user's `over`, as the rows of covariates that a level is averaged over.
    def read_over(self, over: Any) -> pd.DataFrame:
        template = template_of(self.table, self.covariates)
        return self.population(conform(as_table(over, "over"), template, "`over`"))

    # The rows of `over` that a level can be averaged over, which are the complete ones.
    def population(self, rows: pd.DataFrame) -> pd.DataFrame:
        complete = complete_rows(rows).table
        self.check_range(complete)
        return complete

    # The covariates whose effects were estimated, unlike a column that only gives the threshold.
    def modelled_covariates(self) -> tuple[str, ...]:
        return self.covariates

    # Warn of rows whose covariates lie beyond those that were fitted.
    def check_range(self, rows: pd.DataFrame) -> None:
        regression = getattr(self, "regression", None)
        warn_if_extrapolated(self.table, self.modelled_covariates(), regression, rows)

    # Each row's value, negated for a lower tail. A row that is not an event has minus infinity.
    def event_values(self) -> np.ndarray:
        return as_numbers(self.table[self.response])

    # How many observations each fitted row stands for in an average over them. None is one each.
    def frequencies(self) -> np.ndarray | None:
        return None

    # The fitted rows' covariates without gaps, and their weights in an average, for `within`.
    def fitted_population(self) -> tuple[pd.DataFrame, np.ndarray | None]:
        return self.table[list(self.covariates)], self.frequencies()

    # The period of each covariate that the model takes as cyclic.
    def cycles(self) -> dict[str, float]:
        return cycles_of(getattr(self, "regression", None))

    # The weight of each of the `event_values` in their plotting positions. None is one each.
    def event_weights(self) -> np.ndarray | None:
        return None

    # The statistics of fit of the record and of `size` samples from the fit, each fitted again.
    # None if the fit cannot be made again to a sample of its own.
    def simulated_test(self, size: int, rng: np.random.Generator) -> SimulatedTest | None:
        return None

    # The rows that were fitted as events. None if the fit takes every row of its table alike, as a
    # model of maxima does.
    def fitted_events(self) -> FittedEvents | None:
        return None

    # The residuals of the model that gives the return levels, and what they are residuals of.
    def level_residuals(self) -> tuple[np.ndarray, str]:
        return self.residuals().to_numpy(), self.residual_unit

    # The word for what each residual belongs to, for a plot's labels.
    @property
    def residual_unit(self) -> str:
        return "blocks" if self.periods.kind == "blocks" else "exceedances"

    # The largest exceedance probability whose level the model describes well.
    def largest_reliable_tail(self) -> float:
        return RELIABLE_RATE_SHARE * self.rate

    # The largest exceedance probability that has a level at all. It may pass one for a model that
    # also counts events smaller than the fitted ones.
    def largest_tail(self) -> float:
        return self.periods.rate

    # The rarity of the threshold, below which the model says nothing, for each of the query's
    # targets. A single entry holds for them all.
    def least_rarities(self, query: Query) -> np.ndarray:
        return -np.log([self.largest_tail()])
