"""For each dependence model, the coordinates that a fit searches in, and where it starts.

`fit_mgp` optimises over logs, logits and Cholesky factors, so that every point it tries is a valid
model. It starts from the parameters that match the empirical tail correlation χ of a pair. An
exchangeable model has the same parameters for all pairs of columns, and a general model has a
matrix.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.multivariate.mgp.dependence import Dependence
from jaxtremes.multivariate.mgp.exceedances import CHI_RANGE
from jaxtremes.multivariate.mgp.extremal_t import ExtremalT
from jaxtremes.multivariate.mgp.husler_reiss import HuslerReiss, reduced_covariance, variogram_of
from jaxtremes.multivariate.mgp.logistic import Logistic, NegativeLogistic
from jaxtremes.numerics.linalg import factorise
from jaxtremes.numerics.pickling import pickle_by_name

# The extremal t's degrees of freedom: where a search starts, and the range that it keeps to. With
# many degrees the model is hard to tell from its Hüsler–Reiss limit.
FIRST_DF = 4.0
LOG_DF_RANGE = (math.log(0.1), math.log(200))


class ExchangeableSearch(NamedTuple):
    """The coordinates of an exchangeable model. Parameter i is monotone in coordinate i alone."""

    family: type[Dependence]
    parameters: Callable[[Array], Array]
    """The map from a point to the family's parameters."""
    start: Callable[[float], list[float]]
    """The map from a pair's tail correlation to the starting point."""
    lower: tuple[float, ...]
    """The least value of each coordinate, as `upper` is the greatest."""
    upper: tuple[float, ...]

    def model(self, point: Array) -> Dependence:
        """The dependence model at a point, built with no checks."""
        return self.family.unflatten(one_factor=True, leaves=tuple(self.parameters(point)))


def tabulated(start: Callable[[float], Any], chi: Array) -> Array:
    """Approximate `start(chi)` by interpolation in a table, so that `chi` may be traced."""
    # 49 points make steps of 0.02, which is fine enough for a start.
    grid = np.linspace(*CHI_RANGE, 49)
    table = np.array([start(each) for each in grid], chi.dtype).reshape(len(grid), -1)
    return jnp.array([jnp.interp(chi, grid.astype(chi.dtype), column) for column in table.T])


def _gamma_for(chi: float) -> float:
    """The Hüsler–Reiss γ of a pair with this tail correlation."""
    return (2 * NormalDist().inv_cdf(1 - chi / 2)) ** 2


def _correlation_for(chi: float) -> float:
    """The extremal t correlation that gives this χ at the starting df, but at least 0.05.

    The floor keeps the start inside the search's range, which has only positive correlations.
    """
    from scipy.special import stdtrit

    square = stdtrit(FIRST_DF + 1, chi / 2) ** 2 / (FIRST_DF + 1)
    return max(0.05, (1 - square) / (1 + square))


def _logit(p: float) -> float:
    return math.log(p / (1 - p))


# The coordinates are logit α, log θ, log γ, and for the extremal t, -log(1 - correlation) and
# log df. The bounds stop a search that runs towards independence, or towards complete dependence.
SEARCHES = {
    search.family.name: search
    for search in (
        ExchangeableSearch(
            Logistic,
            parameters=jax.nn.sigmoid,
            start=lambda chi: [_logit(math.log2(2 - chi))],
            lower=(-7,),
            upper=(12,),
        ),
        ExchangeableSearch(
            NegativeLogistic,
            parameters=jnp.exp,
            start=lambda chi: [-math.log(-math.log2(chi))],
            lower=(-4,),
            upper=(7,),
        ),
        ExchangeableSearch(
            HuslerReiss,
            parameters=jnp.exp,
            start=lambda chi: [math.log(_gamma_for(chi))],
            lower=(-14,),
            upper=(7,),
        ),
        # The ridge towards Hüsler–Reiss, where df (1 - correlation) is constant, is straight here.
        ExchangeableSearch(
            ExtremalT,
            parameters=lambda point: jnp.stack([-jnp.expm1(-point[0]), jnp.exp(point[1])]),
            start=lambda chi: [-math.log1p(-_correlation_for(chi)), math.log(FIRST_DF)],
            lower=(1e-6, LOG_DF_RANGE[0]),
            upper=(16, LOG_DF_RANGE[1]),
        ),
    )
}


class MatrixSearch(NamedTuple):
    """The coordinates of a general model. They fill a Cholesky factor, so they need no bounds."""

    model: Callable[[Array], Dependence]
    """The map from a point to the model."""
    start: Callable[[Array, Array], Array]
    """The starting point, from a variogram with a mean of one and the pairs' mean χ."""


def _triangle(entries: Array) -> Float[Array, "d d"]:
    """The lower triangular matrix that has these entries, row by row."""
    # A triangle of side d has d (d + 1) / 2 entries.
    size = math.isqrt(2 * len(entries))
    return jnp.zeros((size, size), entries.dtype).at[np.tril_indices(size)].set(entries)


def _variogram_model(point: Array) -> HuslerReiss:
    """The Hüsler–Reiss model at a point, which fills the Cholesky factor of Cov(W - W₀).

    W is the log of the model's generator. The factor is a lower triangle with a unit diagonal,
    whose columns are then scaled. The point, laid out as a triangle, has their log scales on its
    diagonal.
    """
    raw = _triangle(point)
    factor = (jnp.tril(raw, -1) + jnp.eye(len(raw), dtype=raw.dtype)) * jnp.exp(jnp.diag(raw))
    # W₀ - W₀ gets a first row and column of zeros.
    gamma = variogram_of(jnp.pad(factor @ factor.T, (1, 0)))
    return HuslerReiss.unflatten(one_factor=False, leaves=[gamma])


def _variogram_start(variogram: Array, chi: Array) -> Array:
    """The point whose γ is this variogram, scaled so that an average pair has this χ."""
    factor, _ = factorise(reduced_covariance(tabulated(_gamma_for, chi) * variogram))
    raw = jnp.tril(factor / jnp.diag(factor), -1) + jnp.diag(jnp.log(jnp.diag(factor)))
    return raw[np.tril_indices(len(raw))]


def _correlation_model(point: Array) -> ExtremalT:
    """The extremal t model at a point.

    The last coordinate is a logit of log df within its range. The others fill a unit triangle,
    whose rows are scaled to length one to make the Cholesky factor of the correlation matrix.
    """
    lowest, highest = LOG_DF_RANGE
    # The padding moves the triangle strictly below the diagonal.
    raw = jnp.pad(_triangle(point[:-1]), ((1, 0), (0, 1)))
    factor = raw + jnp.eye(len(raw), dtype=raw.dtype)
    factor = factor / jnp.linalg.norm(factor, axis=1, keepdims=True)
    df = jnp.exp(lowest + (highest - lowest) * jax.nn.sigmoid(point[-1]))
    return ExtremalT.unflatten(one_factor=False, leaves=[factor @ factor.T, df])


def _correlation_start(variogram: Array, chi: Array) -> Array:
    """The point whose correlations are ρ to the power of the variogram, for the ρ with this χ."""
    lowest, highest = LOG_DF_RANGE
    factor, _ = factorise(tabulated(_correlation_for, chi) ** variogram)
    raw = (factor / jnp.diag(factor)[:, None])[1:, :-1]
    share = (math.log(FIRST_DF) - lowest) / (highest - lowest)
    return jnp.append(raw[np.tril_indices(len(raw))], _logit(share))


MATRIX_SEARCHES = {
    HuslerReiss.name: MatrixSearch(_variogram_model, _variogram_start),
    ExtremalT.name: MatrixSearch(_correlation_model, _correlation_start),
}


def read_search(model: Any, exchangeable: Any) -> ExchangeableSearch | MatrixSearch:
    """Check the arguments `model` and `exchangeable`, and return that model's coordinates."""
    name = checks.choice(model, SEARCHES, "model")
    if checks.flag(exchangeable, "exchangeable"):
        return SEARCHES[name]
    if name not in MATRIX_SEARCHES:
        raise InputError(
            f"The {name} model is always exchangeable. For a parameter for each pair, use "
            f"{checks.listing(MATRIX_SEARCHES)}."
        )
    return MATRIX_SEARCHES[name]


pickle_by_name(__name__, "SEARCHES")
pickle_by_name(__name__, "MATRIX_SEARCHES")
