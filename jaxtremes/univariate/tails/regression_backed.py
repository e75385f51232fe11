"""What the univariate results share: the regression behind them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxtremes.errors import FitWarning, warn
from jaxtremes.regression.family import LOWEST_SHAPE
from jaxtremes.regression.result import RegressionFit
from jaxtremes.tables.columns import rows_at
from jaxtremes.univariate.return_levels.levels import Levels


@dataclass(frozen=True, eq=False, repr=False)
class RegressionBacked:
    """A result whose coefficients and information criteria are those of its `regression`."""

    regression: RegressionFit
    """The additive regression behind it."""

    @property
    def response(self) -> str:
        """The column that is modelled."""
        return self.regression.response

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self.regression.dropped

    @property
    def coef(self) -> pd.Series:
        """Coefficients on the link scale, by parameter and name."""
        return self.regression.coef

    @property
    def cov(self) -> pd.DataFrame:
        """The posterior covariance of `coef`."""
        return self.regression.cov

    @property
    def loglik(self) -> float:
        """Of the fitted values, without the smoothing penalty."""
        return self.regression.loglik

    @property
    def edf(self) -> float:
        """Effective degrees of freedom."""
        return self.regression.edf

    @property
    def aic(self) -> float:
        """Twice `edf`, less twice `loglik`."""
        return self.regression.aic

    @property
    def bic(self) -> float:
        """As `aic`, with the log of the number of fitted values in place of two."""
        return self.regression.bic

    def draws(self, size: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Posterior draws of `coef`, one to a row."""
        return self.regression.draws(size, seed)


def blank_at_bound(shapes: np.ndarray, table: pd.DataFrame) -> np.ndarray:
    at_bound = shapes < LOWEST_SHAPE
    if at_bound.any():
        where = rows_at(table.index, at_bound)
        warn(f"There is no interval in {where}, where the shape is at its bound.", FitWarning)
    return np.where(at_bound, np.nan, 0)


def blanks(levels: Levels, shape: int) -> np.ndarray:
    """NaN for each target where the Gaussian approximation fails outright, and else zero."""
    found = blank_at_bound(levels.terms[shape].values, levels.query.table)
    return found if levels.query.conditional else found.sum()
