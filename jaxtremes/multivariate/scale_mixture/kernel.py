"""The fit of every shape to the patterns of exceedance, for several folds at once.

The pairs say which columns are nearer than others: the `structure`, a Gaussian copula's matrix.
How many columns exceed together then sets each shape's `strength`, the inverse tanh of its mean
correlation, and its `slope` in a covariate index.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxtremes.multivariate.joint.patterns import pair_cells
from jaxtremes.multivariate.scale_mixture.forecasts import FISHER, STEP, count_forecasts, pair_table
from jaxtremes.numerics.cubic import interpolate

_STRONGEST_PAIR = 3.2
_KNOTS, _FINE = 12, 240
_BELOW, _ABOVE = 1.4, 1.0
_SLOPES = np.linspace(-0.6, 0.6, 41)
LEAST = 1e-8
"""No pattern is given a smaller probability."""


class Curves(NamedTuple):
    """The log probability of each count as a function of strength, by its values at some knots."""

    knots: Float[np.ndarray, " knots"]
    logs: Float[np.ndarray, "shapes knots levels D+1"]

    def basis(self, strengths: np.ndarray) -> Float[np.ndarray, "... knots"]:
        inside = np.clip(strengths, self.knots[0], self.knots[-1])
        return interpolate(self.knots, np.eye(_KNOTS))(inside)

    def at(self, strengths: Float[np.ndarray, "shapes strata"]) -> np.ndarray:
        found = np.exp(np.einsum("sik,sklc->silc", self.basis(strengths), self.logs))
        return found / found.sum(axis=-1, keepdims=True)


def fit_pairs(
    cells: Float[np.ndarray, "... pairs levels 9"], usable: np.ndarray
) -> Float[np.ndarray, "... pairs"]:
    """The inverse tanh of each pair's Gaussian correlation, by censored likelihood."""
    logs = np.tensordot(cells * usable[:, None], _gaussian_logs(), ((-2, -1), (-2, -1)))
    best = np.clip(logs.argmax(axis=-1), 1, len(FISHER) - 2)[..., None]
    left, top, right = (np.take_along_axis(logs, best + k, -1)[..., 0] for k in (-1, 0, 1))
    vertex = (right - left) / (2 * np.maximum(2 * top - left - right, 1e-9))
    return np.clip(FISHER[best[..., 0]] + STEP * vertex.clip(-1, 1), -2, _STRONGEST_PAIR)


@functools.cache
def _gaussian_logs() -> Float[np.ndarray, "fisher levels 9"]:
    return np.log(np.maximum(pair_cells(pair_table()[0]), LEAST))


def real_share(fisher: Float[np.ndarray, "folds+1 pairs"]) -> float:
    """Of the variance between pairs, the share that is not noise, by the jackknife over folds."""
    centred = fisher - fisher.mean(axis=1, keepdims=True)
    noise = (len(fisher) - 2) * centred[:-1].var(axis=0).mean()
    return float(max(1 - noise / max(centred[-1].var(), 1e-12), 0))


def structure_of(fisher: Float[np.ndarray, " pairs"], kept: float, size: int) -> np.ndarray:
    """The pairs' correlations, with that share of their differences `kept`."""
    half = np.eye(size) / 2
    half[np.triu_indices(size, 1)] = np.tanh(fisher.mean() + kept * (fisher - fisher.mean()))
    return half + half.T


def rescaled(structure: Float[np.ndarray, "D D"], strength: np.ndarray | float) -> np.ndarray:
    """The variogram, one less the correlation, is scaled, as a common shock would scale it."""
    stretch = (1 - np.tanh(strength)) / (1 - _mean_correlation(structure))
    return np.maximum(1 - np.multiply.outer(stretch, 1 - structure), -0.98)


def correlation_at(structure: Float[np.ndarray, "D D"], strength: float) -> np.ndarray:
    """The same, made positive definite."""
    matrix = rescaled(structure, strength)
    values, vectors = np.linalg.eigh(matrix)
    least = 0.1 * (1 - abs(matrix - np.eye(len(matrix))).max())
    matrix = (vectors * np.maximum(values, least)) @ vectors.T
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


def curves_of(structure: Float[np.ndarray, "D D"]) -> Curves:
    return _curves(structure.tobytes(), len(structure))


# Every shape, and every bootstrap replicate of one, asks for the same curves.
@functools.lru_cache(16)
def _curves(entries: bytes, size: int) -> Curves:
    structure = np.frombuffer(entries).reshape(size, size)
    own = np.arctanh(_mean_correlation(structure))
    lowest = max(own - _BELOW, np.arctanh(-0.95 / (size - 1)))
    knots = np.linspace(lowest, max(own, lowest) + _ABOVE, _KNOTS)
    found = np.stack([count_forecasts(correlation_at(structure, each)) for each in knots], axis=1)
    return Curves(knots, np.log(np.maximum(found, 0) + LEAST))


def fit_strengths(
    curves: Curves, counts: Float[np.ndarray, "strata levels D+1"], indices: np.ndarray
) -> Float[np.ndarray, "2 shapes"]:
    """Each shape's strength and slope, by the log score of the weighted `counts`."""
    fine, step = np.linspace(curves.knots[0], curves.knots[-1], _FINE, retstep=True)
    scores = np.tensordot(curves.logs, counts, ((2, 3), (1, 2))).mT @ curves.basis(fine).T
    slopes = _SLOPES if indices.any() else np.zeros(1)
    moves = np.rint(np.outer(indices, slopes) / step).astype(int)
    places = np.clip(moves[..., None] + np.arange(_FINE), 0, _FINE - 1)
    totals = sum(scores[:, stratum, own] for stratum, own in enumerate(places))
    slope, strength = np.divmod(np.reshape(totals, (len(scores), -1)).argmax(axis=1), _FINE)
    return np.array([fine[strength], slopes[slope]])


def _mean_correlation(structure: np.ndarray) -> float:
    return float(structure[np.triu_indices(len(structure), 1)].mean())
