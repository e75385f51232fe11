"""Regression on plain arrays in place of tables and formulas, for use inside JAX code.

`jaxtremes.kernels` exports `regression_loglik` and `fit_penalised`, so that JAX users can fit
design matrices that they built themselves. Each parameter θₖ of a family has a design matrix Xₖ and
coefficients βₖ, with link(θₖ) = Xₖ βₖ (Wood, Pya and Säfken 2016). The public GEV, GPD and
asymmetric Laplace log likelihoods are all built on `linear_loglik`.
"""

import functools
from collections.abc import Sequence
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import as_floats, is_concrete, numeric, row_weights, weighted_sum
from jaxtremes.numerics.devices import on_any_device
from jaxtremes.numerics.linalg import solve_spd
from jaxtremes.numerics.programs.program import Program
from jaxtremes.regression.family import Family, best_of_grid
from jaxtremes.regression.kernel import PenalisedFit, fit_problem
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.model import linear_terms
from jaxtremes.regression.penalties import are_valid, is_dense, rotate
from jaxtremes.regression.registry import read_family
from jaxtremes.status import Status

# A square array is a symmetric matrix if it differs from its transpose by no more than this share
# of its largest entry, which allows for arithmetic in float32.
_ASYMMETRY = 1e-4

Matrices: TypeAlias = Sequence[Float[ArrayLike, "n _"] | None] | None
"""A design matrix for each parameter. None, for one or for all, stands for a column of ones."""


@on_any_device
def regression_loglik(
    family: Family | str,
    coef: Float[ArrayLike, " p"],
    y: Float[ArrayLike, " n"],
    matrices: Matrices = None,
    weights: Float[ArrayLike, " n"] | None = None,
) -> Float[Array, ""]:
    """Σᵢ wᵢ log f(yᵢ; θᵢ), where the link of each parameter θₖ is Xₖ βₖ.

    Args:
        family: "gev", "gpd", "normal", "skewnorm" or a `Family`.
        coef: The coefficients βₖ of all the parameters, concatenated in the family's order.
        y: The response. A row of zero weight may hold any value.
        matrices: A design matrix for each parameter, or None for a constant one.
        weights: The rows' frequencies w; by default one each.

    Returns:
        The log likelihood.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxtremes as jx
        >>> round(float(jx.kernels.regression_loglik("normal", jnp.zeros(2), jnp.zeros(1))), 3)
        -0.919
    """
    return linear_loglik(read_family(family), coef, y, matrices, weights)


def linear_loglik(
    family: Family,
    coef: ArrayLike,
    y: ArrayLike,
    matrices: Matrices,
    weights: ArrayLike | None,
    *constants: ArrayLike,
) -> Array:
    """Check the arrays, and return the weighted log likelihood as in `regression_loglik`.

    `constants` are any further arguments of the family's log density.
    """
    coef, y, weights, *columns = _read_arrays(family, y, matrices, weights, coef)
    expected_shape = (sum(matrix.shape[1] for matrix in columns),)
    if coef.shape != expected_shape:
        raise InputError(
            f"`coef` must have the shape {expected_shape} of the columns, not {coef.shape}."
        )
    predictors = [term.values for term in linear_terms(columns, coef)]

    def log_density(y: Array, *predictors: Array) -> Array:
        return family.log_density(y, predictors, constants)

    return weighted_sum(log_density, weights, y, *predictors)


@on_any_device
def fit_penalised(
    family: Family | str,
    y: Float[ArrayLike, " n"],
    matrices: Matrices = None,
    weights: Float[ArrayLike, " n"] | None = None,
    penalties: Float[ArrayLike, "*smooths p"] | None = None,
    start: Float[ArrayLike, " p"] | None = None,
) -> PenalisedFit:
    """Maximise `regression_loglik` less ½ Σⱼ λⱼ βᵀ Sⱼ β, with λ chosen by marginal likelihood.

    Each Sⱼ is a penalty on the coefficients β, and λⱼ is its smoothing parameter. Derivatives in
    the data and the weights include the change in λ. `jx.design` makes the matrices and the
    penalties from formulas.

    Args:
        family: "gev", "gpd", "normal", "skewnorm" or a `Family`.
        y: The response. NaN, here or in a matrix, marks its row as missing. A row of zero weight
            may hold any value.
        matrices: A design matrix for each parameter, or None for a constant one.
        weights: The rows' frequencies w; by default one each.
        penalties: The Sⱼ, over the p coefficients of all the parameters: one symmetric p by p
            matrix, a stack of them, or rows that are each the diagonal of one. A diagonal matrix,
            such as `eye(p)`, is one penalty. For exactly p diagonals, add a row of zeros.
        start: The coefficients at which the search begins; by default the best constant parameters
            of a grid.

    Returns:
        A `PenalisedFit`, with `coef`, `cov`, `loglik` and `status`. A search that fails raises
        nothing: its `status` says so, and its `cov` is NaN. An infinite value, a negative weight
        or a penalty that is not positive semidefinite gives `INVALID_DATA`, with a `coef` of NaN.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxtremes as jx
        >>> jx.kernels.fit_penalised("normal", jnp.array([1.0, 2.0, 6.0])).coef[0].round(6).item()
        3.0
    """
    family = read_family(family)
    y, weights, *columns = _read_arrays(family, y, matrices, weights)
    width = sum(matrix.shape[1] for matrix in columns)
    if start is not None and np.shape(start) != (width,):
        raise InputError(f"`start` needs an entry for each of {width} coefficients.")
    return _fit(family, y, weights, columns, _read_penalties(penalties, width, y.dtype), start)


def _read_penalties(penalties: ArrayLike | None, width: int, dtype: Any) -> Array:
    """Return the penalties as rows of diagonals, or as a stack of dense matrices."""
    if penalties is None:
        return jnp.zeros((0, width), dtype)
    given = numeric(penalties, "`penalties`")
    shape = np.shape(given)
    if shape[-1:] != (width,) or (len(shape) > 2 and shape[1:] != (width, width)):
        raise InputError(
            f"`penalties` need an entry for each of {width} coefficients: the shape ({width}, "
            f"{width}) for one matrix, (m, {width}, {width}) for m of them, or (m, {width}) for m "
            f"diagonals, but not {shape}."
        )
    is_one_matrix = shape == (width, width)
    if is_one_matrix and is_concrete(given):
        # What is far from symmetric is no penalty matrix, so it can only be rows of diagonals.
        known = np.asarray(given)
        is_one_matrix = bool(np.abs(known - known.T).max() <= _ASYMMETRY * np.abs(known).max())
    array = jnp.atleast_2d(jnp.asarray(given, dtype))
    if len(array) == 0:
        return jnp.zeros((0, width), dtype)
    return array[None] if is_one_matrix else array


@functools.partial(Program, static_argnums=0)
def _fit(
    family: Family,
    y: Array,
    weights: Array,
    matrices: list[Array],
    penalties: Array,
    start: ArrayLike | None,
) -> PenalisedFit:
    """Fit the rows that are not missing, and give a status to input that cannot be fitted."""
    rows = jnp.column_stack([y, *matrices])
    is_missing, is_finite = jnp.isnan(rows).any(axis=1), jnp.isfinite(rows).all(axis=1)
    has_valid_weight = jnp.isfinite(weights) & (weights >= 0)
    is_valid = is_missing | (has_valid_weight & (is_finite | (weights == 0)))
    weights = jnp.where(is_finite, weights, 0)
    # A row of zero weight may hold NaN, which would spread through sums. It borrows a real row.
    y, *matrices = (
        jnp.where(jnp.expand_dims(is_finite, range(1, each.ndim)), each, each[jnp.argmax(weights)])
        for each in (y, *matrices)
    )
    fit = _fit_rescaled(family, y, weights, matrices, penalties, start)
    status = jnp.where(weights.sum() > 0, fit.status, Status.TOO_FEW.value)
    status = jnp.where(is_valid.all() & are_valid(penalties), status, Status.INVALID_DATA.value)
    # A search that fails keeps the point at which it stopped. Bad input has no such point.
    is_usable = (status == Status.OK.value) | (status == Status.NOT_CONVERGED.value)
    coef, cov, loglik = (jnp.where(is_usable, x, jnp.nan) for x in (fit.coef, fit.cov, fit.loglik))
    return fit._replace(coef=coef, cov=cov, loglik=loglik, status=status)


def _fit_rescaled(
    family: Family,
    y: Array,
    weights: Array,
    matrices: list[Array],
    penalties: Array,
    start: ArrayLike | None,
) -> PenalisedFit:
    """Fit on rescaled columns, and return the result in the units of the caller's matrices."""
    shares = lax.stop_gradient(weights / weights.sum())
    # The optimiser expects columns of mean square one.
    mean_squares = [shares @ lax.stop_gradient(matrix) ** 2 for matrix in matrices]
    root_mean_squares = [jnp.sqrt(jnp.where(each > 0, each, 1)) for each in mean_squares]
    scaled = tuple(matrix / root for matrix, root in zip(matrices, root_mean_squares, strict=True))
    column_scales = jnp.concatenate(root_mean_squares)
    squared_scales = jnp.outer(column_scales, column_scales)
    penalty_scales = squared_scales if is_dense(penalties) else column_scales**2
    if start is None:
        fixed_matrices, fixed_y = lax.stop_gradient((scaled, y))
        pairs = zip(fixed_matrices, best_of_grid(family, fixed_y, shares), strict=True)
        scaled_start = jnp.concatenate(
            [value * _coefficients_of_one(matrix, shares) for matrix, value in pairs]
        )
    else:
        scaled_start = jnp.asarray(start, y.dtype) * column_scales
    problem = Problem(
        response=y,
        weights=weights,
        matrices=scaled,
        penalties=penalties / penalty_scales,
        padding=jnp.zeros(len(column_scales), bool),
        start=scaled_start,
    )
    fit = _fit_rotated(family, problem) if is_dense(penalties) else fit_problem(family, problem)
    return fit._replace(
        coef=fit.coef / column_scales,
        cov=fit.cov / squared_scales,
        influence=fit.influence * column_scales / column_scales[:, None],
        ridge=fit.ridge * penalty_scales,
    )


def _fit_rotated(family: Family, problem: Problem) -> PenalisedFit:
    """Fit with dense penalties, in the coefficients that make them nearly diagonal."""
    rotations, penalties = rotate(problem.penalties, problem.spans)
    rotation = block_diag(*rotations)
    matrices = tuple(matrix @ own for matrix, own in zip(problem.matrices, rotations, strict=True))
    start = problem.start @ rotation
    fit = fit_problem(family, problem._replace(matrices=matrices, penalties=penalties, start=start))
    cov, influence, ridge = (rotation @ x @ rotation.T for x in (fit.cov, fit.influence, fit.ridge))
    return fit._replace(coef=rotation @ fit.coef, cov=cov, influence=influence, ridge=ridge)


def _coefficients_of_one(matrix: Array, shares: Array) -> Array:
    """Return the least-squares coefficients for a predictor that is one in every row.

    `shares` are the rows' weights, scaled to sum to one.
    """
    gram = (matrix.T * shares) @ matrix
    # A tiny ridge keeps the system solvable when columns are collinear or zero.
    jitter = jnp.finfo(gram.dtype).eps ** 0.6 * jnp.eye(len(gram), dtype=gram.dtype)
    return solve_spd(gram + jitter, shares @ matrix)


def _read_arrays(
    family: Family, y: ArrayLike, matrices: Matrices, weights: ArrayLike | None, *leading: ArrayLike
) -> tuple[Array, ...]:
    """Check the shapes of a regression's arrays, and convert them to one floating type.

    Returns any `leading` arrays, then the response, the weights and each parameter's matrix.
    """
    matrices = [None] * len(family.links) if matrices is None else list(matrices)
    if len(matrices) != len(family.links):
        raise InputError(f"`matrices` needs an entry for each of {checks.listing(family.links)}.")
    # A scalar stands in for each None until the number of rows is known.
    filled = (1.0 if each is None else each for each in (weights, *matrices))
    arrays = as_floats(*(numeric(each, "Each array") for each in (*leading, y, *filled)))
    y, weights, *columns = arrays[len(leading) :]
    if y.ndim != 1 or any(m.ndim and (m.ndim != 2 or len(m) != len(y)) for m in columns):
        raise InputError("`y` must be a vector, and each of `matrices` have a row for each value.")
    columns = [each if each.ndim else jnp.ones_like(y)[:, None] for each in columns]
    return *arrays[: len(leading)], y, row_weights(weights, y), *columns
