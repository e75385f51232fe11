"""What a fitted tail gives to the questions that are asked of it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes.records.summary import RecordSummary
from jaxtremes.tables.columns import ONE_ROW, as_numbers
from jaxtremes.univariate.return_levels.periods import Periods
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.tails.model import TailModel
from jaxtremes.univariate.tails.quantiles import Sampler

Draw: TypeAlias = Callable[
    [Query, int, np.random.Generator], Float[np.ndarray, "size periods targets"]
]

EXACT_DRAWS = 100_000
WELL_WITHIN = 0.8
ONLY_POSTERIOR = "A posterior has only posterior intervals. For others, ask a result of `fit_pot`."


class Answers(NamedTuple):
    """Each is of the upper tail. A `method` whose function is None gets the `refusal`."""

    model: Callable[[pd.DataFrame | None], TailModel]
    """At complete rows, or at the fitted ones."""
    sampler: Callable[[float, pd.DataFrame], Sampler]
    """Each row's quantile, and points that stand for its posterior."""
    posterior: Draw
    estimate: Callable[[Query], np.ndarray] | None = None
    """By default, the median of the posterior."""
    errors: Callable[[Query], np.ndarray] | None = None
    """By the delta method."""
    trace: Callable[[Query, np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None
    """Levels along the profile likelihood, and the signed roots of their deviances."""
    bootstrap: Draw | None = None
    refusal: str = ONLY_POSTERIOR
    size: int = EXACT_DRAWS
    """The usual number of posterior draws, where there are no covariates."""
    averaged: bool = False
    """Whether the estimate is a mean of several models', and so of no single law."""
    usual: str = "posterior"
    """What the default `method` is called."""


def answers_of(fit: Any, *functions: Callable[..., Any] | None, **others: Any) -> Answers:
    """From functions that take the fit first, in the order of the fields."""
    bound: list[Any] = [each and functools.partial(each, fit) for each in functions]
    return Answers(*bound, **others)


class Fitted(Protocol):
    """What the questions need of a result."""

    @property
    def response(self) -> str: ...
    @property
    def covariates(self) -> tuple[str, ...]: ...
    @property
    def per_year(self) -> float | None: ...
    @property
    def table(self) -> pd.DataFrame:
        """Every row that was fitted, with the response negated for a lower tail."""

    @property
    def record(self) -> RecordSummary: ...
    @property
    def periods(self) -> Periods: ...
    @property
    def answers(self) -> Answers: ...


# A family registers its own version of one of these where it differs.


@functools.singledispatch
def level_source(fit: Any, new: Any, over: Any) -> Any:
    """The result that answers for return levels at these rows."""
    return fit


@functools.singledispatch
def default_rows(fit: Any) -> pd.DataFrame:
    return fit.table if fit.covariates else ONE_ROW


@functools.singledispatch
def events(fit: Any) -> np.ndarray:
    """Each row's value as the model sees it."""
    return as_numbers(fit.table[fit.response])


@functools.singledispatch
def highest_tail(fit: Any) -> float:
    """The largest exceedance probability whose level the model describes well."""
    return WELL_WITHIN * fit.rate


@functools.singledispatch
def commonest(fit: Any) -> float:
    """The largest exceedance probability that has a level at all."""
    return fit.periods.rate
