"""The questions that every fitted tail answers: quantiles and return levels."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import DataWarning, FitError, FitWarning, InputError, warn
from jaxtremes.records.record import Record
from jaxtremes.tables.columns import as_numbers
from jaxtremes.tables.door import as_table, complete_rows
from jaxtremes.tables.new_rows import answer_rows, conform
from jaxtremes.univariate.return_levels.equation import log_tail_probability, read_period
from jaxtremes.univariate.return_levels.profile import interval_of
from jaxtremes.univariate.return_levels.query import AVERAGES, Query, read_groups
from jaxtremes.univariate.self_checks.report import warn_if_negative
from jaxtremes.univariate.tails.quantiles import Sampler, sample_intervals
from jaxtremes.univariate.tails.regression_backed import INTERVAL_COLUMNS

METHODS = ("posterior", "delta", "profile", "bootstrap")
EXACT_DRAWS = 100_000
_COSTLY_DRAWS = 1000
_ONLY_POSTERIOR = "A posterior has only posterior intervals. For others, ask a result of `fit_pot`."


class TailModel(ABC):
    per_year: float | None

    if TYPE_CHECKING:

        @property
        def _table(self) -> pd.DataFrame:
            """Every complete row that was fitted, with the response negated for a lower tail."""

        @property
        def _record(self) -> Record: ...

    @property
    def tail(self) -> str:
        """Either "upper" or "lower"."""
        return "upper" if self._record.sign > 0 else "lower"

    @property
    @abstractmethod
    def response(self) -> str:
        """The column whose tail is modelled."""

    @property
    @abstractmethod
    def covariates(self) -> tuple[str, ...]:
        """The columns that new rows need."""

    @property
    @abstractmethod
    def rate(self) -> float:
        """The probability of exceeding the threshold."""

    def quantile(
        self, probability: float | Sequence[float], new: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The response's conditional quantile at each row: estimate, lower and upper.

        The equal-tailed posterior interval allows for the GPD coefficients, and for the fitted
        threshold or the rate of a constant one. Without `new`, the rows are the fitted ones, or a
        single row if there are no covariates. Several probabilities add an outer index level.
        """
        level = checks.probability(level, "level")
        asked = checks.several(probability, "probability")
        log_tails = [self._quantile_tail(each) for each in asked]

        def intervals(table: pd.DataFrame) -> np.ndarray:
            return self._unmirrored(self._row_intervals(log_tails, table, level))

        found = self._by_row(self._rows(new), intervals, pd.Index(asked, name="probability"))
        found = self._checked(found)
        if np.ndim(probability) == 0:
            return found.droplevel(0)
        return found.droplevel(1) if new is None and not self.covariates else found

    def quantile_draws(
        self, probability: float, new: Any = None, size: int = 1000, seed: int = 0
    ) -> pd.DataFrame:
        """Posterior draws of the quantile, one to a column. Each draw is joint over the rows."""
        log_tails, rng = np.array([self._quantile_tail(probability)]), checks.rng(seed)
        rows = as_table(self._rows(new), "new")
        size = checks.draw_count(size, each=len(rows))

        def draws(table: pd.DataFrame) -> np.ndarray:
            found = self._draws(Query(log_tails, table, True), "posterior", size, rng)
            return self._record.sign * found[:, 0].T

        return self._answer(rows, draws, range(size))

    def return_level(
        self,
        periods: float | Sequence[float],
        level: float = 0.95,
        method: str = "posterior",
        *,
        new: Any = None,
        over: Any = None,
        definition: str | None = None,
        average: str = "rows",
        groups: Sequence[Sequence[str]] | None = None,
        uncertain: str | None = None,
        size: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Return levels by period, in years: estimate, lower and upper.

        `method` is "posterior", "delta", "profile" or "bootstrap", with `size` draws where it
        takes any. By `definition`, a level is exceeded once in a period on average ("recurrence"),
        or by the annual maximum with probability 1 / period ("annual_maximum"), which is the
        default only for a model of maxima.

        With covariates the level is unconditional: averaged over the fitted rows, or over the rows
        of `over`. Given `new` instead, each row gets the level of a world where it always holds.
        For each posterior draw, `average` takes all the "rows", their "bootstrap" or their
        "bayesian_bootstrap", resampling any `groups` of columns apart. `uncertain` says whether the
        "threshold" or its exceedance "rate" varies; by default a fitted threshold does.
        """
        level, method = checks.probability(level, "level"), checks.choice(method, METHODS, "method")
        if average != "rows" and method != "posterior":
            raise InputError("`average` resamples rows for each posterior draw; use that `method`.")
        index = pd.Index(checks.several(periods, "periods"), name="period")
        model = self._level_model(new, over)
        query = model._query(list(index), definition, new, over, average, groups, uncertain)
        size, rng = model._size(size, method), checks.rng(seed)

        def intervals(table: pd.DataFrame) -> np.ndarray:
            found = model._intervals(query._replace(table=table), level, method, size, rng)
            return self._unmirrored(found)

        if new is not None:
            return self._checked(model._by_row(new, intervals, index))
        return self._checked(pd.DataFrame(intervals(query.table)[:, 0], index, INTERVAL_COLUMNS))

    def return_level_draws(
        self,
        period: float,
        size: int | None = None,
        seed: int = 0,
        *,
        over: Any = None,
        definition: str | None = None,
        average: str = "rows",
        groups: Sequence[Sequence[str]] | None = None,
        uncertain: str | None = None,
    ) -> pd.Series:
        """Posterior draws of one return level, as for `minimise_loss`. See `return_level`."""
        model = self._level_model(None, over)
        query = model._query([period], definition, None, over, average, groups, uncertain)
        draws = model._draws(query, "posterior", model._size(size, "posterior"), checks.rng(seed))
        levels = self._record.sign * _usable(draws, "posterior")[:, 0, 0]
        return pd.Series(levels, name=f"{period:g}-year level")

    @abstractmethod
    def _sampler(self, log_tail: float, table: pd.DataFrame) -> Sampler:
        """Each row's quantile, and points that stand for its posterior."""

    @abstractmethod
    def _estimate(self, query: Query) -> Float[np.ndarray, "periods targets"]: ...

    @abstractmethod
    def _errors(self, query: Query) -> Float[np.ndarray, "periods targets"]:
        """Standard errors by the delta method."""

    @abstractmethod
    def _trace(self, query: Query, aims: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Levels along the profile likelihood, and the signed roots of their deviances."""

    @abstractmethod
    def _draws(
        self, query: Query, method: str, size: int, rng: np.random.Generator
    ) -> Float[np.ndarray, "size periods targets"]:
        """Posterior or bootstrap draws."""

    @property
    def _default_definition(self) -> str:
        return "recurrence"

    def _level_model(self, new: Any, over: Any) -> "TailModel":
        """The model that answers for return levels at these rows."""
        return self

    def _checked(self, answers: pd.DataFrame) -> pd.DataFrame:
        observed = self._record.sign * as_numbers(self._table[self.response])
        return warn_if_negative(answers, observed, self.response)

    def _row_intervals(
        self, log_tails: Iterable[float], table: pd.DataFrame, level: float
    ) -> Float[np.ndarray, "tails rows 3"]:
        samplers = (self._sampler(log_tail, table) for log_tail in log_tails)
        return np.array([sample_intervals(sampler, len(table), level) for sampler in samplers])

    def _unmirrored(self, intervals: Float[np.ndarray, "... 3"]) -> np.ndarray:
        return intervals if self._record.sign > 0 else -intervals[..., [0, 2, 1]]

    def _events(self) -> np.ndarray:
        """Each row's value as the model sees it."""
        return as_numbers(self._table[self.response])

    def _log_tail(self, period: float, per_year: float, definition: str) -> float:
        return log_tail_probability(period, per_year, definition, np)

    def _intervals(
        self, query: Query, level: float, method: str, size: int, rng: np.random.Generator
    ) -> Float[np.ndarray, "periods targets 3"]:
        estimate, reach = self._estimate(query), checks.reach(level)
        if method == "delta":
            ends = estimate + np.multiply.outer([-reach, reach], self._errors(query))
        elif method == "profile":
            ends = interval_of(lambda aims: self._trace(query, aims), reach)
            if lost := int(np.isnan(ends).sum()):
                warn(
                    f"{lost} end(s) of the profile intervals are NaN: the likelihood did not fall "
                    "far enough. The data barely bound these levels; try another `method`.",
                    FitWarning,
                )
        else:
            draws = _usable(self._draws(query, method, size, rng), method)
            ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        return np.stack([estimate, *ends], axis=-1)

    def _query(
        self,
        periods: list[Any],
        definition: str | None = None,
        new: Any = None,
        over: Any = None,
        average: str = "rows",
        groups: Any = None,
        uncertain: str | None = None,
    ) -> Query:
        definition = self._default_definition if definition is None else definition
        if self._record.doubt and self.per_year is not None:
            warn(f"`per_year` is taken as {self.per_year:.5g}: {self._record.doubt}.", DataWarning)
        log_tails = np.array([self._period_tail(period, definition) for period in periods])
        checks.choice(average, AVERAGES, "average")
        if uncertain is not None:
            checks.choice(uncertain, ("threshold", "rate"), "uncertain part")
        if new is not None and (over is not None or average != "rows"):
            raise InputError(
                "`new` asks for a level at each row; `over` and `average` are for one."
            )
        parts = read_groups(groups, average, self.covariates)
        if new is not None or not self.covariates:
            row = pd.DataFrame(index=[0])
            return Query(log_tails, row, True, uncertain=uncertain, definition=definition)
        rows = self._table if over is None else as_table(over, "over")
        table = self._population(conform(rows, self._template, "`over`"))
        return Query(log_tails, table, False, average, parts, uncertain, over is None, definition)

    @property
    def _template(self) -> pd.DataFrame:
        return self._table[list(self.covariates)]

    def _per_year(self) -> float:
        if self.per_year is None:
            raise InputError(
                "This needs the number of rows in a year: give the fit `per_year`, or dates. "
                f"{self._record.doubt}".strip()
            )
        return self.per_year * self._record.event_share

    def _periods(self, tails: np.ndarray, definition: str) -> np.ndarray:
        """The periods of levels that one observation exceeds with the given probabilities."""
        if definition == "annual_maximum":
            return -1 / np.expm1(self._per_year() * np.log1p(-tails))
        return 1 / (self._per_year() * tails)

    def _default_periods(self, count: int, definition: str) -> np.ndarray:
        """From just above the highest thresholds to ten times the length of the record."""
        shortest = float(self._periods(np.array(self._highest_tail()), definition))
        longest = 10 * len(self._table) / self._per_year()
        return np.geomspace(max(shortest, 1.1 * (definition == "annual_maximum")), longest, count)

    def _highest_tail(self) -> float:
        """The largest exceedance probability whose level the model describes well."""
        return 0.8 * self.rate

    def _period_tail(self, period: Any, definition: str) -> float:
        per_year = self._per_year()
        period = read_period(period, definition)
        log_tail = self._log_tail(period, per_year, definition)
        if log_tail >= math.log(self.rate):
            raise InputError(
                f"The {period:g}-year level is below the threshold, which is exceeded "
                f"{self.rate * per_year:.3g} times a year. Ask for a longer period, or fit a "
                "lower threshold."
            )
        return log_tail

    def _quantile_tail(self, probability: Any) -> float:
        probability = checks.probability(probability, "probability")
        upper, share = self._record.sign > 0, self._record.peak_share
        log_tail = (math.log1p(-probability) if upper else math.log(probability)) + math.log(share)
        if log_tail > math.log(self.rate) + 1e-9:
            side, own = ("below", 1 - self.rate / share) if upper else ("above", self.rate / share)
            raise InputError(
                f"The probability {probability:g} is {side} the threshold's, {own:.6g}; the model "
                "describes only values beyond its threshold. Ask for a more extreme probability, "
                "or fit a less extreme threshold."
            )
        return log_tail

    def _size(self, size: int | None, method: str) -> int:
        if size is not None:
            return checks.draw_count(size)
        return _COSTLY_DRAWS if self.covariates or method == "bootstrap" else EXACT_DRAWS

    def _rows(self, new: Any) -> Any:
        if new is not None:
            return new
        return self._table if self.covariates else pd.DataFrame(index=[0])

    def _population(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows that a level can be averaged over."""
        return complete_rows(table).table

    def _answer(
        self, new: Any, answer: Callable[[pd.DataFrame], np.ndarray], names: Any
    ) -> pd.DataFrame:
        return answer_rows(new, self._template, answer, names)

    def _by_row(
        self, new: Any, intervals: Callable[[pd.DataFrame], np.ndarray], keys: pd.Index
    ) -> pd.DataFrame:
        """The intervals for each key at each new row, with the keys as the outer index level."""

        def side_by_side(table: pd.DataFrame) -> np.ndarray:
            return np.hstack(list(intervals(table if self.covariates else table.iloc[:1])))

        wide = self._answer(new, side_by_side, INTERVAL_COLUMNS * len(keys))
        parts = [wide.iloc[:, first : first + 3] for first in range(0, wide.shape[1], 3)]
        return pd.concat(parts, keys=list(keys), names=[keys.name])


class PosteriorTail(TailModel):
    """A model that is a sample from a posterior, and so has no other kind of interval."""

    def _estimate(self, query: Query) -> np.ndarray:
        size = self._size(None, "posterior")
        return np.median(self._draws(query, "posterior", size, checks.rng(0)), axis=0)

    def _errors(self, query: Query) -> NoReturn:
        raise InputError(_ONLY_POSTERIOR)

    def _trace(self, query: Query, aims: np.ndarray) -> NoReturn:
        raise InputError(_ONLY_POSTERIOR)

    def _require_posterior(self, method: str) -> None:
        if method != "posterior":
            raise InputError(_ONLY_POSTERIOR)


def _usable(draws: np.ndarray, method: str) -> np.ndarray:
    # A target without any draws has been reported already, and keeps its NaN.
    blank = np.isnan(draws).all(axis=(0, 1)) & (method == "posterior")
    failed = np.isnan(draws[..., ~blank]).any(axis=(1, 2))
    if failed.any():
        cause = "the refit failed, or " if method == "bootstrap" else ""
        message = (
            f"{failed.sum():,} of {len(draws):,} {method} draws gave no return level ({cause}the "
            "level fell below the threshold)"
        )
        if failed.all():
            raise FitError(f"{message}. Use a simpler model or a longer period.")
        warn(f"{message} and were left out.", FitWarning)
    return draws[~failed]
