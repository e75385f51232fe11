"""Profile likelihood intervals for the parameters of an exchangeable model."""

import numpy as np
from jaxtyping import Float

from jaxtremes.multivariate.mgp.exceedances import Exceedances
from jaxtremes.multivariate.mgp.exchangeable import maximise
from jaxtremes.multivariate.mgp.parametrisations import Search
from jaxtremes.numerics.optimum import Optimum

_MOST_STRIDES = 40
_LONGEST_FIRST_STRIDE = 0.3


def profile_ends(
    search: Search, rows: Exceedances, log_threshold: float, best: Optimum, reach: float
) -> Float[np.ndarray, "2 p"]:
    """Where the root of the deviance is `reach` on either side, or else the search's bound."""
    padded, weights = rows.padded(), rows.weights(log_threshold)[None]
    limits = np.array([search.lower, search.upper], float)
    errors = np.sqrt(np.diag(best.covariance()))

    def walk(side: int, index: int) -> float:
        sign, limit, point = 2 * side - 1, limits[side, index], best.point
        stride = np.fmin(reach * errors[index] / 3 or np.inf, _LONGEST_FIRST_STRIDE)
        values, roots = [point[index]], [0.0]
        while roots[-1] < reach and values[-1] != limit and len(values) < _MOST_STRIDES:
            pinned = limits.copy()
            pinned[:, index] = np.clip(values[-1] + sign * stride, *limits[:, index])
            fit = maximise(search, padded, weights, np.array([log_threshold]), point[None], pinned)
            if not fit.converged[0]:
                return np.nan
            point = fit.point[0]
            values.append(point[index])
            roots.append(np.sqrt(max(2 * (best.loglik - fit.loglik[0]), 0)))
            # The root is nearly linear, so strides that raise it a little interpolate well.
            stride *= np.clip(reach / 4 / max(roots[-1] - roots[-2], 1e-9), 0.25, 2)
        if roots[-1] < reach:
            return limit if values[-1] == limit else np.nan
        return np.interp(reach, roots[-2:], values[-2:])

    return np.array([[walk(side, index) for index in range(len(errors))] for side in (0, 1)])
