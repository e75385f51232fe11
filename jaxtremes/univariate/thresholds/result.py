"""What every fitted threshold answers, and what tail models ask of one."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics.runtime import untraced
from jaxtremes.progress import progress
from jaxtremes.regression.design import Design
from jaxtremes.regression.model import Linear
from jaxtremes.regression.summary import INTERVAL_COLUMNS, Summarised, Summary
from jaxtremes.tables.columns import ONE_ROW
from jaxtremes.tables.new_rows import answer_rows, whole_rows
from jaxtremes.tables.withheld import template_of
from jaxtremes.univariate.thresholds.miscalibration import FEWEST_BEYOND
from jaxtremes.univariate.thresholds.model import ThresholdModel

Groups = Sequence[frozenset[str]]


class Threshold(Summarised, ABC):
    """An estimate of the response's `probability` quantile at any row."""

    probability: float
    share_below: float
    """The share of the fitted rows at or below their threshold."""

    @property
    @abstractmethod
    def response(self) -> str: ...

    @property
    @abstractmethod
    def covariates(self) -> tuple[str, ...]:
        """The columns that new rows need."""

    @abstractmethod
    def summary(self) -> Summary: ...

    @functools.cached_property
    def model(self) -> ThresholdModel:
        """The threshold at its own rows, as a pytree for `jit`, `vmap` and `grad`."""
        return self.model_at(self.table if self.covariates else ONE_ROW)

    def model_at(self, new: Any) -> ThresholdModel:
        """The same at new rows, which must be complete."""
        return ThresholdModel(
            untraced(self.linear, whole_rows(new, self.template)), self.probability
        )

    def predict(self, new: Any = None) -> pd.Series:
        """The threshold at each new row, or at the fitted rows."""

        def levels(table: pd.DataFrame) -> np.ndarray:
            return self.levels(table)[:, None]

        new = self.table if new is None else new
        return answer_rows(new, self.template, levels, ["threshold"])["threshold"]

    def quantile(self, probability: float, new: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The threshold with its pointwise interval. Other probabilities need `fit_pot`."""
        if not math.isclose(checks.probability(probability, "probability"), self.probability):
            raise InputError(
                f"This threshold estimates only the {self.probability:g} quantile. For a higher "
                "one, pass it to `fit_pot`."
            )
        reach = checks.reach(level)
        return answer_rows(
            self.table if new is None else new,
            self.template,
            lambda table: self.intervals(table, reach),
            INTERVAL_COLUMNS,
        )

    # The fitted rows, with the response.
    @property
    @abstractmethod
    def table(self) -> pd.DataFrame: ...

    @property
    def template(self) -> pd.DataFrame:
        return template_of(self.table, self.covariates)

    @property
    def design(self) -> Design | None:
        return None

    @abstractmethod
    def linear(self, table: pd.DataFrame) -> Linear: ...

    @abstractmethod
    def homes(self, groups: Groups) -> np.ndarray: ...

    def levels(self, table: pd.DataFrame) -> Float[np.ndarray, " n"]:
        return self.linear(table).values

    # Each row's threshold, and the standard error that a tail model is to allow for.
    def moments(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        return self.levels(table), np.zeros(len(table))

    def intervals(self, table: pd.DataFrame, reach: float) -> Float[np.ndarray, "n 3"]:
        mean, error = self.moments(table)
        return np.column_stack([mean, mean - reach * error, mean + reach * error])

    # The same model fitted to each complete table. None marks a failure.
    @abstractmethod
    def refit(self, tables: list[pd.DataFrame]) -> list[Self | None]: ...

    # Each fitted row's threshold from a refit without its fold; NaN if that failed.
    def held_out(self, fold: Int[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        levels = np.full(len(fold), np.nan)
        for k in progress(np.unique(fold).tolist(), "Folds"):
            if (refit := self.refit([self.table[fold != k]])[0]) is not None:
                levels[fold == k] = refit.levels(self.table[fold == k])
        return levels

    def heading(self, title: str) -> str:
        return (
            f"{title} at the {self.probability:g} quantile of {self.response}: "
            f"{self.share_below:.2%} of {len(self.table):,} rows lie below it"
        )


def threshold_covariates(threshold: float | Threshold | None) -> tuple[str, ...]:
    return threshold.covariates if isinstance(threshold, Threshold) else ()


def threshold_linear(threshold: float | Threshold, table: pd.DataFrame) -> Linear:
    if isinstance(threshold, Threshold):
        return threshold.linear(table)
    return Linear(np.ones((len(table), 1)), np.array([threshold]))


def threshold_levels(threshold: float | Threshold, table: pd.DataFrame) -> np.ndarray:
    return threshold_linear(threshold, table).values


def threshold_moments(
    threshold: float | Threshold, table: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(threshold, Threshold):
        return threshold.moments(table)
    return threshold_levels(threshold, table), np.zeros(len(table))


def require_rows_beyond(rows: int, tau: float) -> None:
    if (beyond := rows * min(tau, 1 - tau)) < FEWEST_BEYOND - 1e-9:
        raise InputError(
            f"Too few exceedances: the {tau:g} quantile leaves about {beyond:.1f} of "
            f"{rows:,} rows beyond it, and at least {FEWEST_BEYOND} are needed. "
            "Use a less extreme quantile."
        )
