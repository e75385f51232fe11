"""How the weight of each row of a regression moves a function of its coefficients.

The estimate β makes the penalised score zero, and still does so when the log likelihood ℓᵢ of row
i is multiplied by a weight wᵢ. By the implicit function theorem, a function z(β) then moves by

    ∂z / ∂log wᵢ = wᵢ ∇zᵀ (H + S)⁻¹ ∇ℓᵢ,

where H is the Hessian of minus the log likelihood, and S is the penalty. That derivative is the
row's *pull* on z. The weight also moves the chosen smoothing parameters, which adds a further term.
`kernel.py` has both, so one reverse pass gives the pulls of all the rows, with no refit. The
`influence` of a regression is built on it, and so is that of every tail that is fitted by one.
"""

import functools
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxtremes.numerics.runtime import HostProgram
from jaxtremes.regression.family import Family
from jaxtremes.regression.kernel import differentiable_optimum
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.model import RegressionModel


def row_pulls(
    family: Family,
    problem: Problem,
    ridge: Float[np.ndarray, " p"],
    gradient: Float[np.ndarray, " p"],
) -> Float[np.ndarray, " n"]:
    """Return each row's pull on a function with this `gradient` in the coefficients.

    The problem's `start` must be the estimate, and `ridge` the diagonal of the chosen penalty.
    """
    logs = _log_smoothing(np.asarray(problem.penalties), ridge)
    return np.array(_pulls(family, problem, logs, gradient))


def _log_smoothing(
    penalties: Float[np.ndarray, "m p"], ridge: Float[np.ndarray, " p"]
) -> Float[np.ndarray, " m"]:
    """Recover the log smoothing parameters from the `ridge`, which is all that a fit keeps."""
    if not len(penalties):
        return np.empty(0)
    # They can differ by many powers of ten, so the equations and the unknowns are both rescaled.
    shares = penalties[:, ridge > 0] / ridge[ridge > 0]
    largest = shares.max(axis=1)
    scaled, *_ = np.linalg.lstsq(shares.T / largest, np.ones(shares.shape[1]))
    # A penalty that others swamp is lost to rounding, and any tiny value will do for it.
    return np.log(np.maximum(scaled, np.finfo(float).eps) / largest)


@functools.partial(HostProgram, static_argnums=0)
def _pulls(family: Family, problem: Problem, logs: Array, gradient: Array) -> Float[Array, " n"]:
    def along_gradient(weights: Array) -> Array:
        weighted = problem._replace(weights=weights)
        coef, _ = differentiable_optimum(family, weighted, problem.start, logs)
        return gradient @ coef

    return problem.weights * jax.grad(along_gradient)(problem.weights)


@HostProgram
def quantile_gradient(model: RegressionModel, probability: Array) -> Float[Array, " p"]:
    """Differentiate the quantile of a `model` of one row in its coefficients."""
    return jax.grad(lambda coef: replace(model, coef=coef).quantile(probability))(model.coef)
