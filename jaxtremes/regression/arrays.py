"""Regressions on plain arrays: the likelihood of any family, and its penalised fit."""

import functools
from collections.abc import Sequence
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import as_floats, numeric, row_weights, weighted_sum
from jaxtremes.numerics.devices import on_any_device
from jaxtremes.numerics.linalg import solve_spd
from jaxtremes.numerics.programs.program import Program
from jaxtremes.regression.family import Family, best_of_grid
from jaxtremes.regression.kernel import PenalisedFit, fit_problem
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.model import linear_terms
from jaxtremes.regression.registry import read_family

Matrices: TypeAlias = Sequence[Float[ArrayLike, "n _"] | None] | None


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
        coef: Each βₖ in turn.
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
    family: Family, coef: Any, y: Any, matrices: Any, weights: Any, *more: Any
) -> Array:
    coef, y, weights, *matrices = _arrays(family, y, matrices, weights, coef)
    if coef.shape != (size := (sum(matrix.shape[1] for matrix in matrices),)):
        raise InputError(f"`coef` must have the shape {size} of the columns, not {coef.shape}.")
    predictors = [term.values for term in linear_terms(matrices, coef)]
    return weighted_sum(lambda y, *at: family.log_density(y, at, more), weights, y, *predictors)


@on_any_device
def fit_penalised(
    family: Family | str,
    y: Float[ArrayLike, " n"],
    matrices: Matrices = None,
    weights: Float[ArrayLike, " n"] | None = None,
    penalties: Float[ArrayLike, "smooths p"] | None = None,
    start: Float[ArrayLike, " p"] | None = None,
) -> PenalisedFit:
    """Maximise `regression_loglik` less ½ Σⱼ λⱼ βᵀ Sⱼ β, with λ chosen by marginal likelihood.

    Derivatives in the data and the weights hold λ fixed.

    Args:
        family: "gev", "gpd", "normal", "skewnorm" or a `Family`.
        y: The response. A row of zero weight may hold any value.
        matrices: A design matrix for each parameter, or None for a constant one.
        weights: The rows' frequencies w; by default one each.
        penalties: A matrix, each of whose rows is the diagonal of one Sⱼ.
        start: The coefficients at which the search begins; by default the best constant parameters
            of a grid.

    Returns:
        A `PenalisedFit`, with `coef`, `cov`, `loglik` and `status`.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxtremes as jx
        >>> jx.kernels.fit_penalised("normal", jnp.array([1.0, 2.0, 6.0])).coef[0].round(6).item()
        3.0
    """
    family = read_family(family)
    y, weights, *columns = _arrays(family, y, matrices, weights)
    size = sum(matrix.shape[1] for matrix in columns)
    penalties = jnp.zeros((0, size), y.dtype) if penalties is None else jnp.atleast_2d(penalties)
    if penalties.shape[1] != size or (start is not None and np.shape(start) != (size,)):
        raise InputError(f"`penalties` and `start` need an entry for each of {size} coefficients.")
    return _fit(family, y, weights, columns, penalties.astype(y.dtype), start)


@functools.partial(Program, static_argnums=0)
def _fit(
    family: Family, y: Array, weights: Array, matrices: list[Array], penalties: Array, start: Any
) -> PenalisedFit:
    y = jnp.where((weights > 0) | jnp.isfinite(y), y, y[jnp.argmax(weights)])
    shares = lax.stop_gradient(weights / weights.sum())
    # The search wants columns of mean square one.
    squares = [shares @ lax.stop_gradient(matrix) ** 2 for matrix in matrices]
    sizes = [jnp.sqrt(jnp.where(each > 0, each, 1)) for each in squares]
    scaled = tuple(matrix / size for matrix, size in zip(matrices, sizes, strict=True))
    unit = jnp.concatenate(sizes)
    if start is None:
        fixed, values = lax.stop_gradient((scaled, y))
        pairs = zip(fixed, best_of_grid(family, values, shares), strict=True)
        first = jnp.concatenate([value * _as_one(matrix, shares) for matrix, value in pairs])
    else:
        first = jnp.asarray(start, y.dtype) * unit
    padding = jnp.zeros(len(unit), bool)
    fit = fit_problem(family, Problem(y, weights, scaled, penalties / unit**2, padding, first))
    return fit._replace(
        coef=fit.coef / unit,
        cov=fit.cov / jnp.outer(unit, unit),
        influence=fit.influence * unit / unit[:, None],
        ridge=fit.ridge * unit**2,
    )


def _as_one(matrix: Array, shares: Array) -> Array:
    """The coefficients that come nearest to giving one in every row."""
    gram = (matrix.T * shares) @ matrix
    slack = jnp.finfo(gram.dtype).eps ** 0.6 * jnp.eye(len(gram), dtype=gram.dtype)
    return solve_spd(gram + slack, shares @ matrix)


def _arrays(family: Family, y: Any, matrices: Any, weights: Any, *first: Any) -> tuple[Array, ...]:
    """Any `first` arrays, the response, the weights and the matrices, in one floating type."""
    matrices = [None] * len(family.links) if matrices is None else list(matrices)
    if len(matrices) != len(family.links):
        raise InputError(f"`matrices` needs an entry for each of {checks.listing(family.links)}.")
    given = (1.0 if each is None else each for each in (weights, *matrices))
    arrays = as_floats(*(numeric(each, "Each array") for each in (*first, y, *given)))
    y, weights, *columns = arrays[len(first) :]
    if y.ndim != 1 or any(m.ndim and (m.ndim != 2 or len(m) != len(y)) for m in columns):
        raise InputError("`y` must be a vector, and each of `matrices` have a row for each value.")
    columns = [each if each.ndim else jnp.ones_like(y)[:, None] for each in columns]
    return *arrays[: len(first)], y, row_weights(weights, y), *columns
