"""What the joint models that are fitted by maximum likelihood report alike."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxtremes.multivariate.joint.result import JointModel
from jaxtremes.numerics.optimum import Optimum


class LikelihoodFit(JointModel):
    if TYPE_CHECKING:

        @property
        def _optimum(self) -> Optimum: ...

        @property
        def _names(self) -> list[str]: ...

        @property
        def _linearised(self) -> tuple[np.ndarray, np.ndarray]:
            """The parameters, and their Jacobian in the search's coordinates."""

    @property
    def params(self) -> pd.Series:
        """The estimates by name. A matrix gives its entries above the diagonal."""
        return pd.Series(self._linearised[0], self._names, name="estimate")

    @property
    def cov(self) -> pd.DataFrame:
        """The inverse Hessian, for `params`. It is NaN for a parameter on its bound."""
        cov = self._optimum.covariance_of(self._linearised[1])
        return pd.DataFrame(cov, self._names, self._names)

    @property
    def std_errors(self) -> pd.Series:
        """From `cov`."""
        return pd.Series(np.sqrt(np.diag(self.cov)), self._names, name="std_error")

    @property
    def loglik(self) -> float:
        """Of the exceedances. Models of one kind and one threshold can be compared by it."""
        return float(self._optimum.loglik)

    @property
    def aic(self) -> float:
        """Twice the number of parameters, less twice `loglik`."""
        return 2 * (len(self._optimum.point) - self.loglik)
