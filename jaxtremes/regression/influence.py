"""How the weight of each row of a regression moves a function of its coefficients.

The estimate β makes the penalised score zero, and still does so when the log likelihood ℓᵢ of row
i is multiplied by a weight wᵢ. By the implicit function theorem, a function z(β) then moves by

    ∂z / ∂log wᵢ = wᵢ ∇zᵀ (H + S)⁻¹ ∇ℓᵢ,

where H is the Hessian of minus the log likelihood, and the penalty S is held fixed. That derivative
is the row's *pull* on z. One linear system gives the pulls of all the rows, with no refit. The
`influence` of a regression is built on it, and so is that of every tail that is fitted by one.
"""

import functools
from dataclasses import replace

import jax
from jaxtyping import Array, Float

from jaxtremes.numerics.linalg import solve_square
from jaxtremes.numerics.runtime import HostProgram
from jaxtremes.regression.family import Family
from jaxtremes.regression.likelihood import Problem, expand
from jaxtremes.regression.model import RegressionModel
from jaxtremes.regression.refit import expand_penalised


@functools.partial(HostProgram, static_argnums=0)
def row_pulls(
    family: Family, problem: Problem, ridge: Float[Array, " p"], gradient: Float[Array, " p"]
) -> Float[Array, " n"]:
    """Return each row's pull on a function with this `gradient` in the coefficients.

    The problem's `start` must be the estimate, under the diagonal penalty `ridge`.
    """
    # The objective is a mean over the rows, so its Hessian is H + S over their total weight.
    hessian = expand_penalised(family, problem, ridge, problem.start).hessian
    direction = solve_square(hessian, gradient) / problem.weights.sum()

    def score_along(weights: Array) -> Array:
        """Return the slope of the total log likelihood, with any prior, along `direction`."""
        mean_gradient = expand(family, problem._replace(weights=weights), problem.start).gradient
        return -weights.sum() * (mean_gradient @ direction)

    return problem.weights * jax.grad(score_along)(problem.weights)


@HostProgram
def quantile_gradient(model: RegressionModel, probability: Array) -> Float[Array, " p"]:
    """Differentiate the quantile of a `model` of one row in its coefficients."""
    return jax.grad(lambda coef: replace(model, coef=coef).quantile(probability))(model.coef)
