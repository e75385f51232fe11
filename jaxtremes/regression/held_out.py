"""A fit's coefficients without each fold of its rows, from one Newton step and no refit."""

import functools

import numpy as np
from jaxtyping import Array, Float, Int

from jaxtremes.numerics.runtime import TopLevel
from jaxtremes.regression.family import Family
from jaxtremes.regression.likelihood import (
    Problem,
    Rows,
    clip_curvatures,
    mirrored,
    row_derivatives,
)


def fold_shifts(
    family: Family,
    problem: Problem,
    coef: Float[np.ndarray, " p"],
    ridge: Float[np.ndarray, " p"],
    fold: Int[np.ndarray, " n"],
    folds: int,
) -> Float[np.ndarray, "folds p"]:
    """How far the coefficients move when a fold is left out, with the penalty held.

    The fold's rows leave the Hessian as well as the score, so a row that the fit has bent to reach
    does not vouch for itself. The arrays have no padding, and the rows have equal weights.
    """
    real, count = ~np.asarray(problem.padding), len(fold)
    padded = np.zeros(len(real))
    padded[real] = coef
    matrices = [np.asarray(matrix) for matrix in problem.matrices]
    pairs = list(zip(matrices, problem.spans, strict=True))
    predictors = tuple(matrix @ padded[span] for matrix, span in pairs)
    # The derivatives need no matrices, so one program serves tables of any width.
    rows = _derivatives(family, problem.of_rows(), predictors)

    scores, hessians = [], []
    for number in range(folds):
        own = np.flatnonzero(fold == number)
        parts = [matrix.take(own, axis=0)[:, real[span]] for matrix, span in pairs]
        scores.append(np.hstack([s[own] @ x for s, x in zip(rows.slopes, parts, strict=True)]))
        lower = {
            (i, j): (parts[i].T * rows.curvatures[i][j][own]) @ parts[j]
            for i in range(len(parts))
            for j in range(i + 1)
        }
        hessians.append(np.block(mirrored(lower)))
    others = sum(hessians) - np.array(hessians) + count * np.diag(ridge)
    others += 1e-9 * np.diag(np.diag(sum(hessians)))
    return np.linalg.solve(others, np.array(scores)[..., None])[..., 0]


def prepare_shifts(family: Family, problem: Problem) -> None:
    """Start on the program that `fold_shifts` will need."""
    _derivatives.prepare(family, problem.of_rows(), (problem.response,) * len(problem.matrices))


@functools.partial(TopLevel, small=2**20, static_argnums=0)
def _derivatives(family: Family, problem: Problem, predictors: tuple[Array, ...]) -> Rows:
    return clip_curvatures(row_derivatives(family, problem, predictors), True)
