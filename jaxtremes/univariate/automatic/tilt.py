"""Whether rows with a larger scale have another shape, or less scale than the fit gives them.

A river in flood has a wide tail but a light one, and a low river a narrow but heavy one. No single
covariate says so, while the scale itself does, with one coefficient.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.regression.family import GPD
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.problem import Sizes, blank_problem
from jaxtremes.regression.result import Posterior
from jaxtremes.univariate.automatic.base import BaseFit
from jaxtremes.univariate.automatic.excesses import fit_held
from jaxtremes.univariate.automatic.kernel import FEWEST_ABOVE, tilted

# The prior standard deviations of the slopes in the log scale and in the shape.
_SPREADS = np.array([0.2, 0.1])
# The log Bayes factor that they need.
_NEEDED = 5.0
_FRINGE = 0.005
_LEAST_ROWS = 2048


class Tilt(NamedTuple):
    sizes: Float[np.ndarray, " 3"]
    """The rows' low, typical and high log scales."""
    slopes: Posterior

    def of(self, rows: Float[np.ndarray, "3 n"]) -> np.ndarray:
        return tilted(rows, self.sizes, *self.slopes.mean)


def prepare_tilt(least_rows: int) -> None:
    """Start on the program that `fit_tilt` will need."""
    problem = blank_problem(Sizes(bucket(max(least_rows, _LEAST_ROWS)), [2, 2], 0))
    fit_held.prepare(problem, problem.start)


def fit_tilt(fit: BaseFit, expected: bool) -> Tilt | None:
    """From the held-out excesses. None if they show no tilt, unless one is `expected`."""
    common = fit.common(fit.held_out, fit.shape)
    excess, log_scale = common[common > 0], fit.held_out[1, common > 0]
    if len(excess) < FEWEST_ABOVE:
        return None
    low, high = np.quantile(log_scale, [_FRINGE, 1 - _FRINGE])
    size = np.clip(log_scale, low, high)
    sizes = np.array([low, size.mean(), high])
    effective = len(excess) / max(fit.blocks.cluster_size, 1)
    rows = bucket(max(len(excess), fit.excesses.least_rows, _LEAST_ROWS))
    matrix = pad_to(np.column_stack([np.ones(len(size)), size - sizes[1]]), rows)
    scale, shape = GPD.starting_predictors(excess)
    arrays: dict[str, Any] = {
        "response": pad_to(excess, rows),
        "weights": pad_to(np.ones(len(excess)), rows, fill=0),
        "matrices": (matrix, matrix),
        "penalties": np.zeros((0, 4)),
        "padding": np.zeros(4, bool),
        "start": np.array([scale, 0, shape, 0]),
    }
    ridge = np.zeros(4)
    ridge[1::2] = 1 / _SPREADS**2 / effective
    found = fit_held(Problem(**arrays), ridge)
    if not found.converged:
        return None
    mean = np.asarray(found.x[1::2], float)
    cov = np.linalg.inv(np.asarray(found.hessian, float))[1::2, 1::2] / effective
    narrowing = np.linalg.slogdet(cov / np.outer(_SPREADS, _SPREADS))[1]
    if not expected and not (mean @ np.linalg.solve(cov, mean) + narrowing) / 2 > _NEEDED:
        return None
    return Tilt(sizes, Posterior(mean, cov, np.eye(2), ridge[1::2]))
