"""For each model, the coordinates that a fit searches in, and where it starts."""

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
from jaxtremes.multivariate.mgp.husler_reiss import HuslerReiss, increments
from jaxtremes.multivariate.mgp.logistic import Logistic, NegativeLogistic
from jaxtremes.numerics.linalg import factorise
from jaxtremes.numerics.pickling import pickle_by_name

_FIRST_DF = 4.0
_LOG_DF_RANGE = (math.log(0.1), math.log(200))


class Search(NamedTuple):
    """An exchangeable model. Each parameter is a monotone function of its own coordinate."""

    family: type[Dependence]
    parameters: Callable[[Array], Array]
    start: Callable[[float], list[float]]
    """From the tail correlation of a pair."""
    lower: tuple[float, ...]
    upper: tuple[float, ...]

    def model(self, point: Array) -> Dependence:
        return self.family.unflatten(True, tuple(self.parameters(point)))


def tabulated(start: Callable[[float], Any], chi: Array) -> Array:
    """The same values, roughly, for a tail correlation that may be traced."""
    grid = np.linspace(*CHI_RANGE, 49)
    table = np.array([start(each) for each in grid]).reshape(len(grid), -1)
    return jnp.array([jnp.interp(chi, grid, column) for column in table.T], chi.dtype)


def _gamma_for(chi: float) -> float:
    return (2 * NormalDist().inv_cdf(1 - chi / 2)) ** 2


def _correlation_for(chi: float) -> float:
    from scipy.special import stdtrit

    square = stdtrit(_FIRST_DF + 1, chi / 2) ** 2 / (_FIRST_DF + 1)
    return max(0.05, (1 - square) / (1 + square))


def _logit(p: float) -> float:
    return math.log(p / (1 - p))


SEARCHES = {
    search.family.name: search
    for search in (
        Search(Logistic, jax.nn.sigmoid, lambda chi: [_logit(math.log2(2 - chi))], (-7,), (12,)),
        Search(NegativeLogistic, jnp.exp, lambda chi: [-math.log(-math.log2(chi))], (-4,), (7,)),
        Search(HuslerReiss, jnp.exp, lambda chi: [math.log(_gamma_for(chi))], (-14,), (7,)),
        # The ridge towards Hüsler–Reiss, where df (1 - correlation) is constant, is straight here.
        Search(
            ExtremalT,
            lambda point: jnp.stack([-jnp.expm1(-point[0]), jnp.exp(point[1])]),
            lambda chi: [-math.log1p(-_correlation_for(chi)), math.log(_FIRST_DF)],
            (1e-6, _LOG_DF_RANGE[0]),
            (16, _LOG_DF_RANGE[1]),
        ),
    )
}


class MatrixSearch(NamedTuple):
    """A general model. Every point is a valid one, being built from a Cholesky factor."""

    model: Callable[[Array], Dependence]
    start: Callable[[Array, Array], Array]
    """From a variogram of any size, and the mean tail correlation of a pair."""


def _triangle(entries: Array) -> Float[Array, "d d"]:
    size = math.isqrt(2 * len(entries))
    return jnp.zeros((size, size), entries.dtype).at[np.tril_indices(size)].set(entries)


def _variogram_model(point: Array) -> HuslerReiss:
    raw = _triangle(point)
    factor = (jnp.tril(raw, -1) + jnp.eye(len(raw), dtype=int)) * jnp.exp(jnp.diag(raw))
    cov = jnp.pad(factor @ factor.T, (1, 0))
    return HuslerReiss.unflatten(False, [jnp.diag(cov) + jnp.diag(cov)[:, None] - 2 * cov])


def _variogram_start(variogram: Array, chi: Array) -> Array:
    factor = factorise(increments(tabulated(_gamma_for, chi) * variogram, 0)[1:, 1:])[0]
    raw = jnp.tril(factor / jnp.diag(factor), -1) + jnp.diag(jnp.log(jnp.diag(factor)))
    return raw[np.tril_indices(len(raw))]


def _correlation_model(point: Array) -> ExtremalT:
    lowest, highest = _LOG_DF_RANGE
    raw = jnp.pad(_triangle(point[:-1]), ((1, 0), (0, 1)))
    factor = raw + jnp.eye(len(raw), dtype=int)
    factor = factor / jnp.linalg.norm(factor, axis=1, keepdims=True)
    df = jnp.exp(lowest + (highest - lowest) * jax.nn.sigmoid(point[-1]))
    return ExtremalT.unflatten(False, [factor @ factor.T, df])


def _correlation_start(variogram: Array, chi: Array) -> Array:
    lowest, highest = _LOG_DF_RANGE
    factor = factorise(tabulated(_correlation_for, chi) ** variogram)[0]
    raw = (factor / jnp.diag(factor)[:, None])[1:, :-1]
    share = (math.log(_FIRST_DF) - lowest) / (highest - lowest)
    return jnp.append(raw[np.tril_indices(len(raw))], _logit(share))


MATRIX_SEARCHES = {
    HuslerReiss.name: MatrixSearch(_variogram_model, _variogram_start),
    ExtremalT.name: MatrixSearch(_correlation_model, _correlation_start),
}


def read_search(model: Any, exchangeable: Any) -> Search | MatrixSearch:
    name = checks.choice(model, SEARCHES, "model")
    if checks.flag(exchangeable, "exchangeable"):
        return SEARCHES[name]
    if name not in MATRIX_SEARCHES:
        raise InputError(
            f"The {name} model is always exchangeable. For a parameter to each pair, use "
            f"{checks.listing(MATRIX_SEARCHES)}."
        )
    return MATRIX_SEARCHES[name]


pickle_by_name(__name__, "SEARCHES")
pickle_by_name(__name__, "MATRIX_SEARCHES")
