"""What the univariate results share: the regression behind them."""

from dataclasses import dataclass

import pandas as pd

from jaxtremes.regression.model import RegressionFit

INTERVAL_COLUMNS = ("estimate", "lower", "upper")


@dataclass(frozen=True, eq=False, repr=False)
class RegressionBacked:
    """A result whose coefficients and information criteria are those of its `regression`."""

    regression: RegressionFit

    @property
    def response(self) -> str:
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
        return self.regression.loglik

    @property
    def edf(self) -> float:
        """Effective degrees of freedom."""
        return self.regression.edf

    @property
    def aic(self) -> float:
        return self.regression.aic

    @property
    def bic(self) -> float:
        return self.regression.bic

    def draws(self, size: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Posterior draws of `coef`, one to a row."""
        return self.regression.draws(size, seed)
