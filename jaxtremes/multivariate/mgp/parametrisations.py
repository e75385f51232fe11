"""For each model, the coordinates that a fit searches in, and where it starts."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtremes.multivariate.mgp.dependence import Dependence
from jaxtremes.multivariate.mgp.extremal_t import ExtremalT
from jaxtremes.multivariate.mgp.husler_reiss import HuslerReiss, increments
from jaxtremes.multivariate.mgp.logistic import Logistic, NegativeLogistic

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
        return self.family._unflatten(True, tuple(self.parameters(point)))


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
    start: Callable[[np.ndarray, float], np.ndarray]
    """From a variogram of any size, and the mean tail correlation of a pair."""


def _triangle(entries: Array) -> Float[Array, "d d"]:
    size = math.isqrt(2 * len(entries))
    return jnp.zeros((size, size), entries.dtype).at[np.tril_indices(size)].set(entries)


def _variogram_model(point: Array) -> HuslerReiss:
    raw = _triangle(point)
    factor = (jnp.tril(raw, -1) + jnp.eye(len(raw), dtype=int)) * jnp.exp(jnp.diag(raw))
    cov = jnp.pad(factor @ factor.T, (1, 0))
    return HuslerReiss._unflatten(False, [jnp.diag(cov) + jnp.diag(cov)[:, None] - 2 * cov])


def _variogram_start(variogram: np.ndarray, chi: float) -> np.ndarray:
    factor = np.linalg.cholesky(increments(_gamma_for(chi) * variogram, 0)[1:, 1:])
    raw = np.tril(factor / np.diag(factor), -1) + np.diag(np.log(np.diag(factor)))
    return raw[np.tril_indices(len(raw))]


def _correlation_model(point: Array) -> ExtremalT:
    lowest, highest = _LOG_DF_RANGE
    raw = jnp.pad(_triangle(point[:-1]), ((1, 0), (0, 1)))
    factor = raw + jnp.eye(len(raw), dtype=int)
    factor = factor / jnp.linalg.norm(factor, axis=1, keepdims=True)
    df = jnp.exp(lowest + (highest - lowest) * jax.nn.sigmoid(point[-1]))
    return ExtremalT._unflatten(False, [factor @ factor.T, df])


def _correlation_start(variogram: np.ndarray, chi: float) -> np.ndarray:
    lowest, highest = _LOG_DF_RANGE
    factor = np.linalg.cholesky(_correlation_for(chi) ** variogram)
    raw = (factor / np.diag(factor)[:, None])[1:, :-1]
    share = (math.log(_FIRST_DF) - lowest) / (highest - lowest)
    return np.append(raw[np.tril_indices(len(raw))], _logit(share))


MATRIX_SEARCHES = {
    HuslerReiss.name: MatrixSearch(_variogram_model, _variogram_start),
    ExtremalT.name: MatrixSearch(_correlation_model, _correlation_start),
}
