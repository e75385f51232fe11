"""`JointResult`, the base class of every fitted joint model, with the methods that users call.

A subclass supplies `law` for the probability of a box, `refit` for the bootstrap, and `summary`.
Probabilities, return periods and synthetic events are all built on those, here and in the modules
that this one calls. Attributes and methods that only the package uses have comments, since a
docstring would list them in the manual.

The exponential scale is -log P(X > x), on which every column is unit exponential.
"""

import functools
import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, overload

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import FitError, FitWarning, InputError, warn
from jaxtremes.multivariate.joint.answers import Scenario, answer, log_probability_of, why_empty
from jaxtremes.multivariate.joint.bootstrap import Bootstrap, Refittable
from jaxtremes.multivariate.joint.covariate_index import CovariateIndex
from jaxtremes.multivariate.joint.draws import sample_rows
from jaxtremes.multivariate.joint.event import (
    Event,
    NamedLevels,
    read_event,
    read_periods,
    read_question,
)
from jaxtremes.multivariate.joint.model import JointModel
from jaxtremes.multivariate.joint.outcomes import CompoundEvent, JointQuestion
from jaxtremes.multivariate.joint.regions import LogProbability
from jaxtremes.multivariate.joint.return_periods import (
    event_curve_of,
    marginal_quantile,
    rows_a_year,
)
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.margins.kernel import ranked_exponential
from jaxtremes.multivariate.margins.result import Margins
from jaxtremes.numerics.resampling import median_and_interval, stratified_normals
from jaxtremes.numerics.runtime import untraced
from jaxtremes.pages import methods
from jaxtremes.regression.summary import INTERVAL_COLUMNS, Summarised, Summary
from jaxtremes.univariate.tails.fitted import Description

# Without levels, `sample` draws rows in which some column is above this quantile.
_DEFAULT_SAMPLE_QUANTILE = 0.99


@dataclass(frozen=True, eq=False, repr=False)
class JointResult(Summarised, Refittable):
    """A fitted joint model, which gives probabilities, return periods and synthetic events."""

    data: JointSample

    # The paragraphs in which a report describes this kind of dependence model.
    own_methods: ClassVar[tuple[methods.MethodText, ...]] = ()

    @property
    def margins(self) -> Margins:
        """The fitted or declared distribution of each column."""
        return self.data.margins

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the modelled columns."""
        return self.margins.columns

    @property
    def nobs(self) -> int:
        """The number of complete rows."""
        return len(self.data.values)

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self.data.dropped

    @functools.cached_property
    def model(self) -> JointModel:
        """The fit as a pytree, with a traceable `log_probability`."""
        return JointModel(self.margins.model, untraced(lambda: self.law), self.data.limiting)

    @overload
    def log_probability(
        self,
        above: NamedLevels = ...,
        below: NamedLevels = ...,
        *,
        periods: NamedLevels = ...,
        at_least: int | None = ...,
        given: Event | NamedLevels = ...,
        with_error: Literal[False] = ...,
    ) -> float: ...

    @overload
    def log_probability(
        self,
        above: NamedLevels = ...,
        below: NamedLevels = ...,
        *,
        periods: NamedLevels = ...,
        at_least: int | None = ...,
        given: Event | NamedLevels = ...,
        with_error: Literal[True],
    ) -> LogProbability: ...

    def log_probability(
        self,
        above: NamedLevels = None,
        below: NamedLevels = None,
        *,
        periods: NamedLevels = None,
        at_least: int | None = None,
        given: Event | NamedLevels = None,
        with_error: bool = False,
    ) -> float | LogProbability:
        """The log probability that a row is above some levels, and at or below others.

        Each set of levels is a dict from column to level, or one level for every column. Columns
        that are not named are free.

        Args:
            above: The levels to be above, in the data's units.
            below: The levels to be at or below, in the data's units.
            periods: Levels to be above, given as the columns' own return periods in years.
            at_least: How many columns must be above their levels: one for "any". By default all.
            given: An `Event` to condition on, or just its levels `above`.
            with_error: Whether to return the Monte Carlo error too.

        Returns:
            The natural log of the probability, or with `with_error` its `value` and `error`.
        """
        result = answer(self, read_question(self, Event(above, below, periods, at_least), given))
        return result if checks.concrete(with_error, "with_error") else result.value

    def probability(
        self,
        above: NamedLevels = None,
        below: NamedLevels = None,
        level: float = 0.95,
        *,
        periods: NamedLevels = None,
        at_least: int | None = None,
        given: Event | NamedLevels = None,
        size: int = 200,
        block: int | None = None,
        seed: int = 0,
    ) -> pd.Series:
        """The probability that a row is in a region, with a bootstrap interval.

        The region is given as for `log_probability`. Estimated margins are fitted anew to each
        bootstrap sample, and the interval is corrected for bias.

        Args:
            above: The levels to be above, in the data's units.
            below: The levels to be at or below, in the data's units.
            level: The confidence level of the interval.
            periods: Levels to be above, given as the columns' own return periods in years.
            at_least: How many columns must be above their levels: one for "any". By default all.
            given: An `Event` to condition on, or just its levels `above`.
            size: The number of bootstrap samples.
            block: Rows are resampled in runs of this length. By default they are single rows, or
                runs much longer than any clusters that the fit found.
            seed: It fixes the random draws.

        Returns:
            A Series of the estimate, lower and upper.
        """
        question = read_question(self, Event(above, below, periods, at_least), given)
        level = checks.probability(level, "level")
        bootstrap = _read_bootstrap(self, size, block, seed)
        estimate, draws = _estimate_and_draws(self, question, bootstrap)
        return _interval(math.exp(estimate), np.exp(draws), level, "probability")

    def return_period(
        self,
        above: NamedLevels = None,
        below: NamedLevels = None,
        level: float = 0.95,
        *,
        periods: NamedLevels = None,
        at_least: int | None = None,
        size: int = 200,
        block: int | None = None,
        seed: int = 0,
    ) -> pd.Series:
        """The mean number of years between events in a region, with a bootstrap interval.

        The region is given as for `log_probability`, and a run of rows in it is one event. The fit
        must have had dates, or `per_year`.

        Args:
            above: The levels to be above, in the data's units.
            below: The levels to be at or below, in the data's units.
            level: The confidence level of the interval.
            periods: Levels to be above, given as the columns' own return periods in years.
            at_least: How many columns must be above their levels: one for "any". By default all.
            size: The number of bootstrap samples.
            block: Rows are resampled in runs of this length, as for `probability`.
            seed: It fixes the random draws.

        Returns:
            A Series of the estimate, lower and upper, in years.
        """
        outcome = _read_possible_event(self, Event(above, below, periods, at_least))
        level = checks.probability(level, "level")
        bootstrap = _read_bootstrap(self, size, block, seed)
        per_year, curve = rows_a_year(self), event_curve_of(self, outcome)
        estimate, draws = _estimate_and_draws(self, JointQuestion(outcome), bootstrap)
        # The mean length of an event is uncertain. A level that is given as a return period was
        # found with such a length too, so if all levels are, the error cancels: wholly for one
        # column, and by a half for several.
        if outcome.region.bounded.any():
            error = curve.error
        elif outcome.counted.sum() == 1:
            error = 0.0
        else:
            error = curve.error / 2
        draws = curve.log_events(draws) + error * stratified_normals(len(draws), bootstrap.rng)
        with np.errstate(over="ignore"):
            years = np.exp(-np.append(curve.log_events(estimate), draws)) / per_year
        estimated_years, drawn_years = years[0], years[1:]
        return _interval(estimated_years, drawn_years, level, "return_period")

    def marginal_levels(self, periods: NamedLevels) -> pd.Series:
        """Each column's own return level: the level that `periods` stands for in other methods.

        Args:
            periods: Return periods in years: a dict from column to period, or one for every column.

        Returns:
            A Series of levels in the data's units, by column.
        """
        exponential = read_periods(self, periods)
        places = np.flatnonzero(exponential > -np.inf).tolist()
        levels = {
            self.columns[place]: marginal_quantile(self, place, exponential[place])
            for place in places
        }
        return pd.Series(levels, dtype=float, name="level")

    def sample(
        self,
        n: int,
        above: NamedLevels = None,
        below: NamedLevels = None,
        *,
        periods: NamedLevels = None,
        at_least: int | None = None,
        refits: int = 0,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Draw synthetic rows from a region, which is given as for `log_probability`.

        Without levels, the region is that some column is above its 0.99 quantile.

        Args:
            n: The number of rows.
            above: The levels to be above, in the data's units.
            below: The levels to be at or below, in the data's units.
            periods: Levels to be above, given as the columns' own return periods in years.
            at_least: How many columns must be above their levels: one for "any". By default all, or
                one if there are no levels.
            refits: If above zero, `n` rows are drawn from each of this many bootstrap refits, so
                that anything computed from them can be given an interval.
            seed: It fixes the random draws.

        Returns:
            A DataFrame in the data's units. Its `attrs["probability"]` is that of the region, which
            turns a mean over these rows into a mean over all rows. With `refits`, the index has the
            refit's number first, and there is a list of probabilities.
        """
        n, rng = checks.draw_count(n, "n", each=len(self.columns)), checks.rng(seed)
        if above is None and below is None and periods is None:
            exponential = -math.log1p(-_DEFAULT_SAMPLE_QUANTILE)
            above = {
                name: marginal_quantile(self, j, exponential) for j, name in enumerate(self.columns)
            }
            at_least = 1 if at_least is None else at_least
        outcome = _read_possible_event(self, Event(above, below, periods, at_least))
        if not checks.whole_number(refits, "refits", least=0):
            table = sample_rows(self, outcome, n, rng, checked=True)
            table.attrs["probability"] = math.exp(answer(self, JointQuestion(outcome)).value)
            return table
        # This refuses a total that is too large.
        checks.draw_count(n * refits, "n", each=len(self.columns))
        # The refits do not check the region, so one row is drawn from the fit itself, to raise any
        # error first.
        sample_rows(self, outcome, n=1, rng=rng, checked=True)
        tables, probabilities = [], []
        for _, fit in self.replicas(Bootstrap(int(refits), self.data.timing.block, rng)):
            if fit is not None and not why_empty(fit, [outcome]):
                tables.append(sample_rows(fit, outcome, n, rng, checked=False))
                probabilities.append(
                    math.exp(log_probability_of(fit, JointQuestion(outcome), rng).value)
                )
        report_failures(refits - len(tables), refits)
        table = pd.concat(dict(enumerate(tables)), names=["refit", None])
        table.attrs["probability"] = probabilities
        return table

    @abstractmethod
    def summary(self) -> Summary:
        """A summary of the rows used, and of the model that was fitted to them."""

    # The model's name and methods, for reports.
    @property
    def description(self) -> Description:
        return Description(type(self).__name__, (methods.MARGINS, *self.own_methods))

    # Draw `n` rows on the exponential scale, given that one column is above a level on that scale.
    def draw_above(self, column: int, level: float, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.law.draw_above(column, level, n, rng)  # type: ignore[attr-defined]

    # Draw `n` rows on the exponential scale, with no condition. A model of the tail alone can only
    # resample the observed rows.
    def draw_any(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.data.exponential[rng.integers(self.nobs, size=n)]

    # Whether the model describes whole rows, so that `draw_above` works.
    @property
    def can_draw(self) -> bool:
        return True

    # Whether the margins depend on covariates. Only a `VaryingFit` says yes.
    @property
    def margins_vary(self) -> bool:
        return False

    # The settings of the covariates that probabilities are averaged over. Unless the margins vary,
    # there is one, which is the fit itself.
    @property
    def scenarios(self) -> list[Scenario]:
        return [Scenario(share=1.0, fit=self)]

    # The rows in the data's units, even if the model was fitted to standardised ones.
    @property
    def observed(self) -> np.ndarray:
        return self.data.values

    # The margins whose ranges a user's levels, in the data's units, are checked against.
    @property
    def ranges(self) -> Margins:
        return self.margins

    # The observed rows on the exponential scale, by their ranks alone.
    @functools.cached_property
    def ranked(self) -> np.ndarray:
        return ranked_exponential(self.observed)

    # Whether the model treats all columns alike. By default that is true of a subclass that
    # averages over `permutations` of the columns.
    @property
    def is_exchangeable(self) -> bool:
        return getattr(self, "permutations", None) is not None

    # The first two lines of a summary.
    def heading(self, title: str) -> str:
        return (
            f"{title} for {checks.listing(self.columns)}\n"
            f"{self.nobs:,} rows, {self.margins.describe()} margins"
        )


class Candidate(JointResult):
    """One of the laws that `fit_joint` averages."""

    if TYPE_CHECKING:

        @property
        def covariate_index(self) -> CovariateIndex | None: ...

    # The model's name in the table of weights.
    @property
    @abstractmethod
    def name(self) -> str: ...

    # Whether the columns are asymptotically dependent under this law.
    @property
    @abstractmethod
    def is_dependent(self) -> bool: ...

    # The law at one row of covariates.
    @abstractmethod
    def at(self, row: pd.DataFrame) -> Self: ...

    # A candidate describes whole rows, and every row is above zero on the exponential scale.
    def draw_any(self, n: int, rng: np.random.Generator) -> np.ndarray:
        any_column, lowest_level = 0, 0.0
        return self.draw_above(any_column, lowest_level, n, rng)


def _read_possible_event(fit: JointResult, event: Event) -> CompoundEvent:
    """Check an event, and refuse one that no row can have."""
    outcome = read_event(fit, event)
    cause = why_empty(fit, [outcome])
    if cause:
        raise InputError(f"{cause}, so the event never happens.")
    return outcome


def _read_bootstrap(fit: JointResult, size: Any, block: Any, seed: Any) -> Bootstrap:
    """Check the arguments of a bootstrap: its number of samples, length of runs, and seed."""
    block = fit.data.timing.block if block is None else checks.whole_number(block, "block")
    if 2 * block > fit.nobs:
        raise InputError(
            f"A `block` of {block:,} rows is over half of all {fit.nobs:,}. Use a shorter one."
        )
    return Bootstrap(checks.draw_count(size, least=2), block, checks.rng(seed))


def _estimate_and_draws(
    fit: JointResult, question: JointQuestion, bootstrap: Bootstrap
) -> tuple[float, np.ndarray]:
    """A question's log probability, and its bootstrap draws from the refits that succeeded."""
    estimate = answer(fit, question).value
    draws = fit.question_draws(question, bootstrap)
    report_failures(int(np.isnan(draws).sum()), len(draws))
    return estimate, draws[~np.isnan(draws)]


def report_failures(failed: int, size: int) -> None:
    """Warn if any of `size` refits failed, and raise an error if over half did."""
    message = f"{failed:,} of {size:,} bootstrap refits failed"
    if 2 * failed > size:
        raise FitError(f"{message}. Use a lower `quantile` or a simpler model.")
    if failed:
        warn(f"{message} and were left out.", FitWarning)


def _interval(value: float, draws: np.ndarray, level: float, name: str) -> pd.Series:
    """The estimate and the draws' percentile interval, widened if need be to hold the estimate."""
    _, lower, upper = median_and_interval(draws, level)
    return pd.Series([value, min(lower, value), max(upper, value)], INTERVAL_COLUMNS, name=name)
