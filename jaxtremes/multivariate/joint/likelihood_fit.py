"""What the joint models that are fitted by maximum likelihood report alike."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxtremes.multivariate.joint.result import JointResult
from jaxtremes.numerics.optimum import Optimum


class LikelihoodFit(JointResult):
    if TYPE_CHECKING:

        @property
        def optimum(self) -> Optimum: ...

        @property
        def names(self) -> list[str]: ...

        # The parameters, and their Jacobian in the search's coordinates.
        @property
        def linearised(self) -> tuple[np.ndarray, np.ndarray]: ...

    @property
    def params(self) -> pd.Series:
        """The estimates by name. A matrix gives its entries above the diagonal."""
        return pd.Series(self.linearised[0], self.names, name="estimate")

    @property
    def cov(self) -> pd.DataFrame:
        """The inverse Hessian, for `params`, times the mean size of any clusters in time.

        It is NaN for a parameter on its bound.
        """
        cov = self.optimum.covariance_of(self.linearised[1]) * self.data.timing.cluster_size
        return pd.DataFrame(cov, self.names, self.names)

    @property
    def std_errors(self) -> pd.Series:
        """From `cov`."""
        return pd.Series(np.sqrt(np.diag(self.cov)), self.names, name="std_error")

    @property
    def loglik(self) -> float:
        """Of the exceedances. Models of one kind and one threshold can be compared by it."""
        return float(self.optimum.loglik)

    @property
    def aic(self) -> float:
        """Twice the number of parameters, less twice `loglik`."""
        return 2 * (len(self.optimum.point) - self.loglik)
