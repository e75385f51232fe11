"""How the weight of each row of a regression moves a function of its coefficients.

The estimate β makes the penalised score zero, and still does so when the log likelihood ℓᵢ of row
i is multiplied by a weight wᵢ. By the implicit function theorem, a function z(β) then moves by

    ∂z / ∂log wᵢ = wᵢ ∇zᵀ (H + S)⁻¹ ∇ℓᵢ,

where H is the Hessian of minus the log likelihood, and the penalty S is held fixed. That derivative
is the row's *pull* on z. One linear system gives the pulls of all the rows, with no refit. The tail
models build their `influence` on it; see `univariate/tails/influence.py`.
"""

import functools

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxtremes.numerics.linalg import solve_square
from jaxtremes.numerics.runtime import HostProgram
from jaxtremes.regression.family import Family
from jaxtremes.regression.likelihood import Problem, expand
from jaxtremes.regression.observations import likelihood_rows
from jaxtremes.regression.problem import problem_of
from jaxtremes.regression.refit import expand_penalised
from jaxtremes.regression.result import RegressionFit


def regression_pulls(
    fit: RegressionFit, gradient: Float[np.ndarray, " p"]
) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, " further"]]:
    """Return the pulls on a function that has this `gradient` in the standardised coefficients.

    The first array is of the fitted rows, each with any lesser values of its year. The second is of
    the further rows in the fit's `knowledge`, such as a history.
    """
    count = len(likelihood_rows(fit.observed, fit.knowledge).values)
    padded = _pulls(fit.family, problem_of(fit), fit.posterior.ridge, gradient)
    own, others = np.split(np.array(padded)[:count], [fit.nobs])
    lesser = fit.known.as_observed.lesser
    if lesser is None:
        return own, others
    year_of_value, _ = np.nonzero(~np.isnan(lesser))
    of_lesser, further = np.split(others, [len(year_of_value)])
    return own + np.bincount(year_of_value, of_lesser, fit.nobs), further


@functools.partial(HostProgram, static_argnums=0)
def _pulls(
    family: Family, problem: Problem, ridge: Float[Array, " p"], gradient: Float[Array, " p"]
) -> Float[Array, " n"]:
    """Return the pull of each row of a `problem` whose `start` is the estimate."""
    # The objective is a mean over the rows, so its Hessian is H + S over their total weight.
    hessian = expand_penalised(family, problem, ridge, problem.start).hessian
    direction = solve_square(hessian, gradient) / problem.weights.sum()

    def score_along(weights: Array) -> Array:
        """Return the slope of the total log likelihood, with any prior, along `direction`."""
        mean_gradient = expand(family, problem._replace(weights=weights), problem.start).gradient
        return -weights.sum() * (mean_gradient @ direction)

    return problem.weights * jax.grad(score_along)(problem.weights)
