"""Models of the same exceedances as arrays, and fits to subsets of their rows."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxtremes.errors import InputError
from jaxtremes.regression.family import GPD, LOWEST_SHAPE
from jaxtremes.regression.kernel import fit_penalised
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.problem import common_sizes, problem_of
from jaxtremes.status import Status
from jaxtremes.univariate.pot.result import PotFit


class FoldFit(NamedTuple):
    coef: Float[Array, " p"]
    cov: Float[Array, "p p"]
    usable: Bool[Array, ""]
    """It converged, with the shape off its bound."""


def named_models(models: Any) -> dict[Hashable, PotFit]:
    """A dict of models as it is; a list of them, or one, numbered from 1."""
    if not isinstance(models, Mapping):
        models = dict(enumerate(models if isinstance(models, list | tuple) else [models], start=1))
    if not models:
        raise InputError("`models` is empty.")
    for name, model in models.items():
        if not isinstance(model, PotFit):
            raise InputError(
                f"Model {name!r} is a {type(model).__name__}; use results of `fit_pot`."
            )
    return dict(models)


def require_same_exceedances(models: Mapping[Hashable, PotFit], remedy: str = "") -> None:
    (first_name, first), *others = models.items()
    for name, model in others:
        if model.exceedances != first.exceedances or not np.allclose(
            model.regression._observed, first.regression._observed, rtol=1e-9, atol=0
        ):
            raise InputError(
                f"Models {first_name!r} and {name!r} have different exceedances "
                f"({first.exceedances:,} and {model.exceedances:,}), so they cannot be compared. "
                f"Fit them with one threshold to the same complete rows.{remedy}"
            )


def shared_problems(models: Sequence[PotFit]) -> list[Problem]:
    """The models' problems, padded alike so that one program serves them all."""
    sizes = common_sizes([model.regression for model in models])
    return [problem_of(model.regression, sizes) for model in models]


def take_rows(problem: Problem, rows: Int[Array, " size"]) -> Problem:
    """The problem on the given rows, where -1 is padding."""
    first_real = jnp.where(rows >= 0, rows, rows[0])
    return problem._replace(
        response=problem.response[first_real],
        weights=jnp.where(rows >= 0, problem.weights[first_real], 0),
        matrices=tuple(matrix[first_real] for matrix in problem.matrices),
    )


def fit_fold(problem: Problem) -> FoldFit:
    fit = fit_penalised(GPD, problem)
    off_bound = jnp.all((problem.predictors(fit.coef)[1] >= LOWEST_SHAPE) | (problem.weights == 0))
    return FoldFit(fit.coef, fit.cov, (fit.status == Status.OK) & off_bound)


def row_moments(
    problem: Problem, fit: FoldFit
) -> tuple[Float[Array, "n 2"], Float[Array, "n 2 2"]]:
    """The posterior mean and covariance of (log scale, shape) at the problem's rows."""
    blocks = list(zip(problem.matrices, problem.spans, strict=True))
    cov = [
        [jnp.sum(left @ fit.cov[rows, columns] * right, axis=1) for right, columns in blocks]
        for left, rows in blocks
    ]
    return jnp.stack(problem.predictors(fit.coef), axis=1), jnp.moveaxis(jnp.array(cov), -1, 0)
