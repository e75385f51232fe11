"""`Threshold`, the base class of the additive, linear and forest thresholds.

Its methods and properties with docstrings are public. Those with comments are what the tail models
and `validate_threshold` need, and stay out of the manual. The functions at the end let a tail model
treat a fitted threshold, a column and a number alike. `levels` are a threshold's values, in the
response's units.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics.runtime import untraced
from jaxtremes.progress import progress
from jaxtremes.regression.bases import Basis, ForestBasis, bases_of
from jaxtremes.regression.design import Design
from jaxtremes.regression.expressions import Column, Variable
from jaxtremes.regression.model import Linear
from jaxtremes.regression.summary import INTERVAL_COLUMNS, Summarised, Summary
from jaxtremes.regression.terms import Coded, Product
from jaxtremes.tables.columns import ONE_ROW, as_numbers
from jaxtremes.tables.new_rows import answer_rows, complete_new_rows
from jaxtremes.tables.withheld import template_of
from jaxtremes.univariate.thresholds.miscalibration import FEWEST_BEYOND
from jaxtremes.univariate.thresholds.model import ThresholdModel

Groups = Sequence[frozenset[str]]
"""Sets of covariates that are taken to be mutually independent. See `Design.column_groups`."""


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
        """Return the threshold at new rows, as a pytree for `jit`, `vmap` and `grad`.

        Args:
            new: A table of the covariates, with no missing values.
        """
        location = untraced(self.linear, complete_new_rows(new, self.template))
        bases = bases_of(threshold_basis(self), self.template)
        return ThresholdModel(location, self.probability, bases)

    def predict(self, new: Any = None) -> pd.Series:
        """Return the threshold at each new row.

        Args:
            new: A table of the covariates; by default the fitted rows. A row with a missing value
                gets NaN.
        """

        def as_column(table: pd.DataFrame) -> np.ndarray:
            return self.levels(table)[:, None]

        new = self.table if new is None else new
        return answer_rows(new, self.template, as_column, ["threshold"])["threshold"]

    def quantile(self, probability: float, new: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Return the threshold at each row, in the columns `estimate`, `lower` and `upper`.

        Args:
            probability: The threshold's own probability. For a higher quantile, use `fit_pot`.
            new: A table of the covariates; by default the fitted rows.
            level: The confidence level of the pointwise intervals.
        """
        if not math.isclose(checks.probability(probability, "probability"), self.probability):
            raise InputError(
                f"This threshold estimates only the {self.probability:g} quantile. For a higher "
                "one, pass it to `fit_pot`."
            )
        z_score = checks.z_score(level)
        return answer_rows(
            self.table if new is None else new,
            self.template,
            lambda table: self.intervals(table, z_score),
            INTERVAL_COLUMNS,
        )

    # The fitted rows, with the response.
    @property
    @abstractmethod
    def table(self) -> pd.DataFrame: ...

    # The covariates as they were fitted, whose types new rows are converted to.
    @property
    def template(self) -> pd.DataFrame:
        return template_of(self.table, self.covariates)

    # The design of the threshold's formula, or None if it has no formula.
    @property
    def design(self) -> Design | None:
        return None

    # The threshold at complete rows, as a matrix times coefficients.
    @abstractmethod
    def linear(self, table: pd.DataFrame) -> Linear: ...

    # For each column of `linear`'s matrix, the index of the group that holds its covariates, or -1
    # if none does.
    @abstractmethod
    def column_groups(self, groups: Groups) -> np.ndarray: ...

    # The threshold at each of some complete rows.
    def levels(self, table: pd.DataFrame) -> Float[np.ndarray, " n"]:
        return self.linear(table).values

    # Each row's threshold, and the standard error that a tail model should allow for. By default
    # that is zero, so the threshold is treated as fixed.
    def moments(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        return self.levels(table), np.zeros(len(table))

    # Each row's estimate, lower end and upper end. The ends are `z_score` standard errors away.
    def intervals(self, table: pd.DataFrame, z_score: float) -> Float[np.ndarray, "n 3"]:
        mean, error = self.moments(table)
        return np.column_stack([mean, mean - z_score * error, mean + z_score * error])

    # The same model fitted to each complete table. None marks a failure.
    @abstractmethod
    def refit(self, tables: list[pd.DataFrame]) -> list[Self | None]: ...

    # Each fitted row's threshold from a refit without its `fold`, or NaN if that refit failed.
    def held_out(self, fold: Int[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        levels = np.full(len(fold), np.nan)
        for k in progress(np.unique(fold).tolist(), "Folds"):
            (refit,) = self.refit([self.table[fold != k]])
            if refit is not None:
                levels[fold == k] = refit.levels(self.table[fold == k])
        return levels

    # The first line of a summary.
    def heading(self, title: str) -> str:
        return (
            f"{title} at the {self.probability:g} quantile of {self.response}: "
            f"{self.share_below:.2%} of {len(self.table):,} rows lie below it"
        )


class ThresholdColumn(NamedTuple):
    """A threshold that the user gives for each row, in a column of the table."""

    name: str
    sign: int = 1
    """-1 for a lower tail, whose threshold is negated as its response is."""


AnyThreshold = float | ThresholdColumn | Threshold


def threshold_covariates(threshold: AnyThreshold | None) -> tuple[str, ...]:
    """Return the columns that a threshold depends on. A number depends on none."""
    if isinstance(threshold, ThresholdColumn):
        return (threshold.name,)
    return threshold.covariates if isinstance(threshold, Threshold) else ()


def threshold_linear(threshold: AnyThreshold, table: pd.DataFrame) -> Linear:
    """Return any kind of threshold at the table's rows, as a linear predictor."""
    if isinstance(threshold, ThresholdColumn):
        return Linear(as_numbers(table[threshold.name])[:, None], np.array([1.0 * threshold.sign]))
    if isinstance(threshold, Threshold):
        return threshold.linear(table)
    return Linear(np.ones((len(table), 1)), np.array([threshold]))


def threshold_basis(threshold: AnyThreshold) -> Basis:
    """Return what builds the matrix of `threshold_linear` from covariates that may be traced."""
    if isinstance(threshold, ThresholdColumn):
        column = Coded(Variable(Column(threshold.name), threshold.name))
        return Basis((Product((column,)),))
    if isinstance(threshold, Threshold):
        return ForestBasis() if threshold.design is None else Basis(threshold.design.terms)
    return Basis((Product(parts=()),))


def threshold_levels(threshold: AnyThreshold, table: pd.DataFrame) -> np.ndarray:
    """Return the value of any kind of threshold at each of the table's rows."""
    return threshold_linear(threshold, table).values


def threshold_moments(
    threshold: AnyThreshold, table: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """Return a threshold's value and standard error at each row. Only a fitted one has an error."""
    if isinstance(threshold, Threshold):
        return threshold.moments(table)
    return threshold_levels(threshold, table), np.zeros(len(table))


def require_rows_beyond(rows: int, tau: float) -> None:
    """Raise an `InputError` if too few of the `rows` are expected beyond the `tau` quantile."""
    beyond = rows * min(tau, 1 - tau)
    # The 1e-9 allows for rounding error in 1 - tau.
    if beyond < FEWEST_BEYOND - 1e-9:
        raise InputError(
            f"Too few exceedances: the {tau:g} quantile leaves about {beyond:.1f} of "
            f"{rows:,} rows beyond it, and at least {FEWEST_BEYOND} are needed. "
            "Use a less extreme quantile."
        )
