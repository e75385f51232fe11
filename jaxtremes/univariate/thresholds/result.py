"""What every fitted threshold answers, and what tail models ask of one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.progress import progress
from jaxtremes.regression.design import Design
from jaxtremes.regression.summary import Summary
from jaxtremes.tables.new_rows import answer_rows
from jaxtremes.univariate.tails.regression_backed import INTERVAL_COLUMNS
from jaxtremes.univariate.thresholds.miscalibration import FEWEST_BEYOND

Groups = Sequence[frozenset[str]]
Parts = dict[int | None, Float[np.ndarray, "n _"]]
"""Terms of a sum, by the group of columns that each uses; None is for all others."""


class Threshold(ABC):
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

    def predict(self, new: Any = None) -> pd.Series:
        """The threshold at each new row, or at the fitted rows."""

        def levels(table: pd.DataFrame) -> np.ndarray:
            return self._levels(table)[:, None]

        new = self._table if new is None else new
        return answer_rows(new, self._template, levels, ["threshold"])["threshold"]

    def quantile(self, probability: float, new: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The threshold with its pointwise interval. Other probabilities need `fit_pot`."""
        if not math.isclose(checks.probability(probability, "probability"), self.probability):
            raise InputError(
                f"This threshold estimates only the {self.probability:g} quantile. For a higher "
                "one, pass it to `fit_pot`."
            )
        reach = checks.reach(level)
        return answer_rows(
            self._table if new is None else new,
            self._template,
            lambda table: self._intervals(table, reach),
            INTERVAL_COLUMNS,
        )

    @property
    @abstractmethod
    def _table(self) -> pd.DataFrame:
        """The fitted rows, with the response."""

    @property
    def _template(self) -> pd.DataFrame:
        return self._table[list(self.covariates)]

    @property
    def _design(self) -> Design | None:
        return None

    @abstractmethod
    def _parts(self, table: pd.DataFrame, groups: Groups) -> Parts:
        """The threshold as a sum of single columns."""

    def _levels(self, table: pd.DataFrame) -> Float[np.ndarray, " n"]:
        return np.sum(list(self._parts(table, ()).values()), axis=0)[:, 0]

    def _moments(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Each row's threshold, and the standard error that a tail model is to allow for."""
        return self._levels(table), np.zeros(len(table))

    def _intervals(self, table: pd.DataFrame, reach: float) -> Float[np.ndarray, "n 3"]:
        mean, error = self._moments(table)
        return np.column_stack([mean, mean - reach * error, mean + reach * error])

    @abstractmethod
    def _refit(self, tables: list[pd.DataFrame]) -> list[Self | None]:
        """The same model fitted to each complete table. None marks a failure."""

    def _held_out(self, fold: Int[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        """Each fitted row's threshold from a refit without its fold; NaN if that failed."""
        levels = np.full(len(fold), np.nan)
        for k in progress(np.unique(fold).tolist(), "Folds"):
            if (refit := self._refit([self._table[fold != k]])[0]) is not None:
                levels[fold == k] = refit._levels(self._table[fold == k])
        return levels

    def _heading(self, title: str) -> str:
        return (
            f"{title} at the {self.probability:g} quantile of {self.response}: "
            f"{self.share_below:.2%} of {len(self._table):,} rows lie below it"
        )


def threshold_covariates(threshold: float | Threshold | None) -> tuple[str, ...]:
    return threshold.covariates if isinstance(threshold, Threshold) else ()


def threshold_levels(threshold: float | Threshold, table: pd.DataFrame) -> np.ndarray:
    if isinstance(threshold, Threshold):
        return threshold._levels(table)
    return np.full(len(table), threshold)


def threshold_moments(
    threshold: float | Threshold, table: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(threshold, Threshold):
        return threshold._moments(table)
    return threshold_levels(threshold, table), np.zeros(len(table))


def check_loss(residuals: np.ndarray, tau: float) -> np.ndarray:
    return residuals * (tau - (residuals < 0))


def require_rows_beyond(rows: int, tau: float) -> None:
    if (beyond := rows * min(tau, 1 - tau)) < FEWEST_BEYOND - 1e-9:
        raise InputError(
            f"Too few exceedances: the {tau:g} quantile leaves about {beyond:.1f} of "
            f"{rows:,} rows beyond it, and at least {FEWEST_BEYOND} are needed. "
            "Use a less extreme quantile."
        )
