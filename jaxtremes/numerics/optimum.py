"""The maximum of a likelihood within bounds."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float


class Optimum(NamedTuple):
    """In the coordinates of a search. `information` is the negative Hessian of `loglik`."""

    point: Float[np.ndarray, "*batch p"]
    loglik: Float[np.ndarray, "*batch"]
    information: Float[np.ndarray, "*batch p p"]
    converged: Bool[np.ndarray, "*batch"]
    held: Bool[np.ndarray, "*batch p"]
    """Which coordinates are on a bound."""

    def covariance(self) -> Float[np.ndarray, "p p"]:
        """With held coordinates fixed; NaN if the information is not positive definite."""
        free, cov = np.ix_(~self.held, ~self.held), np.zeros_like(self.information)
        try:
            inverse = np.linalg.inv(np.linalg.cholesky(self.information[free]))
        except np.linalg.LinAlgError:
            return cov + np.nan
        cov[free] = inverse.T @ inverse
        return cov

    def covariance_of(self, jacobian: Float[np.ndarray, "q p"]) -> Float[np.ndarray, "q q"]:
        """For functions of the point; NaN for those that depend on a held coordinate."""
        blank = np.where(jacobian[:, self.held].any(axis=1), np.nan, 0)
        return jacobian @ self.covariance() @ jacobian.T + blank + blank[:, None]
