"""The likelihood of models with a general matrix, and its maximum.

Each row's censored components are integrated over its own fixed quasi-random points, with a tilt
that stays fixed during a search. The likelihood is then smooth, and the rows' errors average out.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtremes.multivariate.mgp.exceedances import Exceedances
from jaxtremes.multivariate.mgp.parametrisations import MatrixSearch
from jaxtremes.numerics.batching import map_chunks, pad_to
from jaxtremes.numerics.lbfgs import minimise_many
from jaxtremes.numerics.optimum import Optimum
from jaxtremes.numerics.orthant import log_mean_weight
from jaxtremes.numerics.runtime import top_level
from jaxtremes.numerics.tilting import minimax_tilt
from jaxtremes.progress import progress

_ROW_POINTS = 32
# Standard errors need fewer digits than estimates, and cost a pass for each parameter.
_HESSIAN_POINTS = 8
# Every row shares the error of V, so each of its faces is repeated with points of its own.
_FACE_REPEATS = 64
_ENOUGH_LOGLIK = 1e-3
_ROUNDS = 2
_CHUNK = 64
_SHRINKAGE = 0.1
_DEEPEST = 8.0


class MatrixLikelihood:
    """The log likelihood at the threshold one, as a function of a search's point."""

    def __init__(self, search: MatrixSearch, rows: Exceedances, seed: int) -> None:
        self._search, (self.count, size) = search, rows.log_x.shape
        self._faces = np.tile(np.eye(size, dtype=bool), (_FACE_REPEATS, 1))
        observed = np.ones((self.count, size), bool) if rows.observed is None else rows.observed
        log_x = np.vstack([rows.log_x, np.zeros(self._faces.shape)])
        observed = np.vstack([observed, self._faces])
        seeds = np.random.default_rng(seed).integers(2**31, size=len(log_x))

        self._chunks = [
            tuple(pad_to(each[first : first + _CHUNK], _CHUNK) for each in (log_x, observed, seeds))
            for first in range(0, len(log_x), _CHUNK)
        ]
        self._shifts: list[np.ndarray] = []

    def tilt_at(self, point: np.ndarray) -> None:
        self._shifts = [_shifts(self._search, point, *chunk[:2]) for chunk in self._chunks]

    def terms(
        self, point: np.ndarray
    ) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, "rows p"]]:
        """Each row's log likelihood, and its gradient."""
        logs, slopes = self._each_row(point)
        log_total, shares = self._normaliser(logs)
        return logs[: self.count] - log_total, slopes[: self.count] - shares @ slopes[self.count :]

    def information(self, point: np.ndarray) -> Float[np.ndarray, "p p"]:
        """The negative Hessian."""
        logs, slopes = self._each_row(point)
        shares, face_slopes = self._normaliser(logs)[1], slopes[self.count :]
        centred = face_slopes - shares @ face_slopes
        weights = np.append(np.ones(self.count), -self.count * shares)
        weights = pad_to(weights, _CHUNK * len(self._chunks), fill=0).reshape(-1, _CHUNK)
        total = self.count * (shares * centred.T) @ centred
        for index in progress(range(len(self._chunks)), "Standard errors"):
            chunk = (*self._chunks[index], self._shifts[index])
            total -= _hessian(self._search, point, chunk, weights[index])
        return (total + total.T) / 2

    def _each_row(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = [
            _values_and_slopes(self._search, point, (*chunk, shifts))
            for chunk, shifts in zip(self._chunks, self._shifts, strict=True)
        ]
        total = self.count + len(self._faces)
        logs, slopes = (np.concatenate(each)[:total] for each in zip(*parts, strict=True))
        return logs, slopes

    def _normaliser(self, logs: np.ndarray) -> tuple[float, np.ndarray]:
        """log V(1, ..., 1), and each face's share of V."""
        faces = np.exp(logs[self.count :])
        with np.errstate(all="ignore"):
            return np.log(faces.sum() / _FACE_REPEATS), faces / faces.sum()


def fit_matrix(
    search: MatrixSearch, rows: Exceedances, log_threshold: float, seed: int
) -> tuple[Optimum, Float[np.ndarray, "rows p"]]:
    """The optimum, and each row's score there."""
    likelihood = MatrixLikelihood(search, rows, seed)
    point = search.start(_variogram(rows, log_threshold), rows.pair_chi(log_threshold))

    def objective(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logs, slopes = likelihood.terms(point)
        return -logs.sum(), -slopes.sum(axis=0)

    # The second round is tilted at the first one's optimum.
    for _ in range(_ROUNDS):
        likelihood.tilt_at(point)
        slopes = likelihood.terms(point)[1]
        point, converged = minimise_many(objective, point, slopes.T @ slopes, _ENOUGH_LOGLIK)
    logs, slopes = likelihood.terms(point)
    loglik = np.sum(logs + log_threshold)
    information = likelihood.information(point) if converged else np.diag(point * np.nan)
    held = np.zeros(len(point), bool)
    return Optimum(point, loglik, information, np.array(converged), held), slopes


def _variogram(rows: Exceedances, log_threshold: float) -> Float[np.ndarray, "D D"]:
    """Variances of log ratios, shrunk towards and scaled to a mean of one."""
    cov = np.cov(np.maximum(rows.log_x, log_threshold - _DEEPEST).T)
    variogram, apart = np.diag(cov) + np.diag(cov)[:, None] - 2 * cov, 1 - np.eye(len(cov))
    typical = variogram.sum() / apart.sum()
    return (1 - _SHRINKAGE) * variogram / (typical or 1) + _SHRINKAGE * apart


def _log_row(search: MatrixSearch, point: Array, row: tuple, points: int = _ROW_POINTS) -> Array:
    log_x, observed, seed, shifts = row
    model: Any = search.model(point)
    value, box = model._split_row(log_x, observed)
    return value + log_mean_weight(box, shifts, jax.random.key(seed), points)


@functools.partial(top_level, static_argnums=0)
def _shifts(search: MatrixSearch, point: Array, log_x: Array, observed: Array) -> Array:
    model: Any = search.model(point)
    return jax.vmap(lambda *row: minimax_tilt(model._split_row(*row)[1]).shifts)(log_x, observed)


@functools.partial(top_level, static_argnums=0)
def _values_and_slopes(search: MatrixSearch, point: Array, rows: tuple) -> tuple[Array, Array]:
    return jax.vmap(jax.value_and_grad(_log_row, 1), (None, None, 0))(search, point, rows)


@functools.partial(top_level, static_argnums=0)
def _hessian(search: MatrixSearch, point: Array, rows: tuple, weights: Array) -> Array:
    def total(point: Array) -> Array:
        return weights @ jax.vmap(lambda row: _log_row(search, point, row, _HESSIAN_POINTS))(rows)

    along = jax.linearize(jax.grad(total), point)[1]
    directions = jnp.eye(len(point), dtype=point.dtype)
    return map_chunks(along, directions, values_each=rows[0].size * _HESSIAN_POINTS)
