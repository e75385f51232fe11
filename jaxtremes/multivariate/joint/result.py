"""The public questions of every joint result."""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, Self, overload

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import FitError, FitWarning, InputError, warn
from jaxtremes.multivariate.joint.bootstrap import Bootstrap, log_draws
from jaxtremes.multivariate.joint.door import NamedLevels, read_region
from jaxtremes.multivariate.joint.model import JointLaw, JointModel, capped, margins_decide
from jaxtremes.multivariate.joint.refits import scaled_for
from jaxtremes.multivariate.joint.regions import LogProbability, Region
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.margins.result import Margins
from jaxtremes.numerics.resampling import median_and_interval
from jaxtremes.numerics.runtime import untraced
from jaxtremes.regression.summary import INTERVAL_COLUMNS, Summary

_NOISY = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class JointResult(ABC):
    """A result that answers for the probability of a region."""

    sample: JointSample

    @property
    def margins(self) -> Margins:
        """Each column's own law."""
        return self.sample.margins

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the modelled columns."""
        return self.margins.columns

    @property
    def nobs(self) -> int:
        """The number of complete rows."""
        return len(self.sample.values)

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self.sample.dropped

    @functools.cached_property
    def model(self) -> JointModel:
        """The fit as a pytree, with a traceable `log_probability`."""
        return JointModel(self.margins.model, untraced(lambda: self.law), self.sample.limiting)

    @overload
    def log_probability(
        self,
        above: NamedLevels = ...,
        below: NamedLevels = ...,
        *,
        with_error: Literal[False] = ...,
    ) -> float: ...

    @overload
    def log_probability(
        self, above: NamedLevels = ..., below: NamedLevels = ..., *, with_error: Literal[True]
    ) -> LogProbability: ...

    def log_probability(
        self, above: NamedLevels = None, below: NamedLevels = None, *, with_error: bool = False
    ) -> float | LogProbability:
        """The log probability that a row is above some levels, and at or below others.

        Each is a dict from column to level in the data's units, or one level for every column.
        Columns not named are free. `with_error` returns the `value` and its Monte Carlo `error`.
        """
        found = _answer(self, read_region(above, below, self.margins))
        return found if checks.concrete(with_error, "with_error") else found.value

    def probability(
        self,
        above: NamedLevels = None,
        below: NamedLevels = None,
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
        estimate, draws = _answer(self, region).value, log_draws(self, region, bootstrap)
        if failed := int(np.isnan(draws).sum()):
            message = f"{failed:,} of {len(draws):,} bootstrap refits failed"
            if 2 * failed > len(draws):
                raise FitError(f"{message}. Use a lower `quantile` or a simpler model.")
            warn(f"{message} and were left out.", FitWarning)
        ends = median_and_interval(np.exp(draws[~np.isnan(draws)]), level)[1:]
        value = math.exp(estimate)
        ends = np.array([min(ends[0], value), max(ends[1], value)])
        return pd.Series([value, *ends], INTERVAL_COLUMNS, name="probability")

    @abstractmethod
    def summary(self) -> Summary:
        """The rows used, and what was fitted to them."""

    @functools.cached_property
    @abstractmethod
    def law(self) -> JointLaw: ...

    # Refuse a region that the law does not reach, and name a method that does.
    def check_reach(self, region: Region) -> None:
        return

    # The same model fitted to each sample, in one batch. None marks a failure.
    @abstractmethod
    def refit(self, samples: list[JointSample], rng: np.random.Generator) -> list[Self | None]: ...

    @property
    def is_exchangeable(self) -> bool:
        return getattr(self, "permutations", None) is not None

    def heading(self, title: str) -> str:
        return (
            f"{title} for {checks.listing(self.columns)}\n"
            f"{self.nobs:,} rows, {self.margins.describe()} margins"
        )


def _answer(fit: JointResult, region: Region) -> LogProbability:
    scaled = scaled_for(fit, region)
    if fit.margins.estimated and (beyond := scaled.lower == np.inf).any():
        warn(
            f"The level of {checks.listing(np.array(fit.columns)[beyond])} is beyond the "
            "uncertain endpoint fitted to its margin, so the estimate is zero.",
            FitWarning,
        )
    if not (decided := margins_decide(scaled, fit.sample.limiting)):
        fit.check_reach(scaled)
    value, error = map(float, capped(fit.model.law, scaled, fit.model.limiting))
    if value == -math.inf and not decided:
        warn(
            "The fitted model gives the region no mass at all. Try a lower `quantile`, or "
            "another method.",
            FitWarning,
        )
    if math.isnan(value):
        raise FitError("The region is too narrow for its measure to be computed. Widen it.")
    if error > _NOISY:
        warn(f"The log probability has a Monte Carlo error of {error:.2g}.", FitWarning)
    return LogProbability(value, error)
