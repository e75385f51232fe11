"""The questions that every joint model answers."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self, overload

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import FitError, FitWarning, InputError, attempt, warn
from jaxtremes.multivariate.joint.bootstrap import Bootstrap, without_bias
from jaxtremes.multivariate.joint.regions import Levels, Region, leading_above, read_region
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.margins.result import Margins
from jaxtremes.regression.summary import Summary
from jaxtremes.univariate.tails.regression_backed import INTERVAL_COLUMNS

_NOISY = 0.1


class LogProbability(NamedTuple):
    value: float
    error: float = 0.0
    """The Monte Carlo standard error of `value`; it says nothing of the fit's uncertainty."""


def log_mixture(shares: np.ndarray, logs: np.ndarray, errors: np.ndarray) -> LogProbability:
    """The weighted mean of probabilities whose logs have independent Monte Carlo errors."""
    total = np.logaddexp.reduce(terms := logs + np.log(shares))
    if total == -np.inf:
        return LogProbability(-math.inf)
    return LogProbability(float(total), float(np.linalg.norm(np.exp(terms - total) * errors)))


@dataclass(frozen=True, eq=False, repr=False)
class JointModel(ABC):
    _sample: JointSample

    @property
    def margins(self) -> Margins:
        """Each column's own law."""
        return self._sample.margins

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the modelled columns."""
        return self.margins.columns

    @property
    def nobs(self) -> int:
        """The number of complete rows."""
        return len(self._sample.values)

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self._sample.dropped

    @overload
    def log_probability(
        self, above: Levels = ..., below: Levels = ..., *, with_error: Literal[False] = ...
    ) -> float: ...

    @overload
    def log_probability(
        self, above: Levels = ..., below: Levels = ..., *, with_error: Literal[True]
    ) -> LogProbability: ...

    def log_probability(
        self, above: Levels = None, below: Levels = None, *, with_error: bool = False
    ) -> float | LogProbability:
        """The log probability that a row is above some levels, and at or below others.

        Each is a dict from column to level in the data's units, or one level for every column.
        Columns not named are free. `with_error` returns the `value` and its Monte Carlo `error`.
        """
        found = self._answer(read_region(above, below, self.margins))
        return found if with_error else found.value

    def probability(
        self,
        above: Levels = None,
        below: Levels = None,
        level: float = 0.95,
        *,
        size: int = 200,
        block: int = 1,
        seed: int = 0,
    ) -> pd.Series:
        """The probability of a region as for `log_probability`: estimate, lower and upper.

        The interval comes from `size` bootstrap samples of whole rows, with estimated margins
        fitted anew, and is corrected for bias. For a time series, `block` is a number of rows
        beyond which dependence fades.
        """
        level, region = checks.probability(level, "level"), read_region(above, below, self.margins)
        bootstrap = Bootstrap(
            checks.draw_count(size, least=2),
            checks.whole_number(block, "block"),
            checks.rng(seed),
        )
        if 2 * bootstrap.block > self.nobs:
            raise InputError(f"A `block` of {block:,} rows is over half of all {self.nobs:,}.")
        estimate, draws = self._answer(region).value, self._log_draws(region, bootstrap)
        if failed := int(np.isnan(draws).sum()):
            message = f"{failed:,} of {len(draws):,} bootstrap refits failed"
            if 2 * failed > len(draws):
                raise FitError(f"{message}. Use a lower `quantile` or a simpler model.")
            warn(f"{message} and were left out.", FitWarning)
        ends = np.nanquantile(np.exp(draws), [(1 - level) / 2, (1 + level) / 2])
        value = math.exp(estimate)
        ends = np.array([min(ends[0], value), max(ends[1], value)])
        return pd.Series([value, *ends], INTERVAL_COLUMNS, name="probability")

    @abstractmethod
    def summary(self) -> Summary: ...

    @abstractmethod
    def _log_probability(self, region: Region) -> LogProbability:
        """For a region on the exponential scale that is not empty and bounds several columns."""

    @abstractmethod
    def _check_reach(self, region: Region) -> None:
        """Refuse such a region if the method cannot answer for it, and name one that can."""

    @abstractmethod
    def _refit(self, samples: list[JointSample], rng: np.random.Generator) -> list[Self | None]:
        """The same model fitted to each sample, in one batch. None marks a failure."""

    def _replicates(self, region: Region, bootstrap: Bootstrap) -> Float[np.ndarray, " size"]:
        """Log probabilities of a region in the data's units. NaN marks a failed refit."""
        return np.array(
            [
                math.nan if fit is None else fit._unchecked(region)
                for batch in bootstrap.batches(self.nobs)
                for fit in self._refit_rows(batch, bootstrap.rng)
            ]
        )

    def _corrected_replicates(self, region: Region, bootstrap: Bootstrap) -> np.ndarray:
        scaled = self._scaled(region)
        logs = without_bias(self._replicates(region, bootstrap), self._capped(scaled).value)
        return np.minimum(logs, 0 if self.margins._estimated else self._log_ceiling(scaled))

    def _refit_rows(self, subsets: list[np.ndarray], rng: np.random.Generator) -> list[Self | None]:
        samples = [attempt(self._sample.resample, rows) for rows in subsets]
        fits = iter(self._refit([sample for sample in samples if sample is not None], rng))
        return [None if sample is None else next(fits) for sample in samples]

    @property
    def _exchangeable(self) -> bool:
        return False

    def _refit_columns(
        self, samples: list[JointSample], rng: np.random.Generator
    ) -> list[Self | None]:
        """`_refit`, of an exchangeable model to fewer columns."""
        return self._refit(samples, rng)

    def _transfer(
        self, samples: list[JointSample], questions: list[np.ndarray], rng: np.random.Generator
    ) -> Float[np.ndarray, "samples questions"]:
        """From each such refit, the log probability that columns are above exponential levels."""
        width = len(samples[0].margins.columns)
        if (size := len(questions[0])) > width:
            raise InputError(f"A fit to {width} columns says nothing of {size}. Lower `size`.")
        for levels in questions:
            self._check_reach(leading_above(levels, len(self.columns)))
        regions = [leading_above(levels, width) for levels in questions]
        return np.array(
            [
                [math.nan if fit is None else fit._capped(region).value for region in regions]
                for fit in self._refit_columns(samples, rng)
            ]
        )

    def _unchecked(self, region: Region) -> float:
        """A refit's log probability, for a region in the data's units that the first fit took."""
        return self._capped(self._scaled(region)).value

    def _capped(self, scaled: Region) -> LogProbability:
        """For any region on the exponential scale, whether or not the method reaches it."""
        ceiling = self._log_ceiling(scaled)
        if self._margins_decide(scaled):
            return LogProbability(ceiling)
        value, error = self._log_probability(scaled)
        return LogProbability(float(np.minimum(value, ceiling)), float(error))

    def _heading(self, title: str) -> str:
        return (
            f"{title} for {checks.listing(self.columns)}\n"
            f"{self.nobs:,} rows, {self.margins._describe()} margins"
        )

    def _scaled(self, region: Region, margins: Margins | None = None) -> Region:
        return region.scaled(margins or self.margins, -np.inf if self._sample.limiting else 0)

    def _margins_decide(self, scaled: Region) -> bool:
        return scaled.is_empty or (scaled.bounded.sum() < 2 and not self._sample.limiting)

    def _log_ceiling(self, scaled: Region) -> float:
        """No region is more likely than its rarest margin."""
        if scaled.is_empty:
            return -math.inf
        return 0.0 if self._sample.limiting else float(scaled.log_margins().min())

    def _answer(self, region: Region) -> LogProbability:
        scaled = self._scaled(region)
        if self.margins._estimated and (beyond := scaled.lower == np.inf).any():
            warn(
                f"The level of {checks.listing(np.array(self.columns)[beyond])} is beyond the "
                "uncertain endpoint fitted to its margin, so the estimate is zero.",
                FitWarning,
            )
        if self._margins_decide(scaled):
            return LogProbability(self._log_ceiling(scaled))
        self._check_reach(scaled)
        value, error = self._capped(scaled)
        if value == -math.inf:
            warn(
                "The fitted model gives the region no mass at all. Try a lower `quantile`, or "
                "another method.",
                FitWarning,
            )
        if error > _NOISY:
            warn(f"The log probability has a Monte Carlo error of {error:.2g}.", FitWarning)
        return LogProbability(value, error)

    def _log_draws(self, region: Region, bootstrap: Bootstrap) -> np.ndarray:
        scaled = self._scaled(region)
        alone = region.bounded.sum() < 2 or not self.margins._estimated
        if not (self._margins_decide(scaled) and alone):
            return self._corrected_replicates(region, bootstrap)
        draws = [
            math.nan if margins is None else self._log_ceiling(self._scaled(region, margins))
            for batch in bootstrap.batches(self.nobs)
            for margins in map(self._refit_margins, batch)
        ]
        return np.array(draws)

    def _refit_margins(self, rows: np.ndarray) -> Margins | None:
        if not self.margins._estimated:
            return self.margins
        return attempt(self.margins._refit, self._sample.values[rows])
