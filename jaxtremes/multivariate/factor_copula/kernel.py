"""The law of τ across rows: four shapes, fitted by maximum likelihood.

A point is a centre, a log width, a balance between two regimes, and a slope that moves the centre
with a stratum's covariate index. Lengths are in units of τ times ten, so that all are of order one.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxtremes.multivariate.factor_copula.families import TAUS
from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.numerics.newton import Expansion
from jaxtremes.numerics.optimum import Optimum, maximise
from jaxtremes.numerics.runtime import TopLevel
from jaxtremes.numerics.special import log_ndtr

SHAPES = ("fixed", "normal", "uniform", "two regimes")
FREE = np.array([[1, 0, 0], [1, 1, 0], [1, 1, 0], [1, 1, 1]], bool)
UNIT = 0.1

_LOWER, _UPPER = np.array([[0, math.log(0.1), -4, -5], [TAUS[-1] / UNIT, math.log(6), 4, 5]])
# An edge is blurred over this many steps of a grid, so that the weights are smooth in the point.
_BLUR = 0.55
_ENOUGH_LOGLIK = 0.01
# A probability changes faster with τ than a row's likelihood does, so it gets a finer grid.
FINE_TAUS = np.linspace(0, TAUS[-1], 8 * len(TAUS) - 7)


class TauLaw(NamedTuple):
    shape: int
    point: Float[np.ndarray, " 4"]
    loglik: float
    converged: bool

    def log_weights(self, index: Float[np.ndarray, " strata"]) -> Float[np.ndarray, "strata fine"]:
        return _fine_weights(self.shape, self.point, index)


def fit_law(
    shape: int,
    logs: Float[np.ndarray, "merged taus"],
    repeats: Float[np.ndarray, " merged"],
    strata: Int[np.ndarray, " merged"],
    index: Float[np.ndarray, " strata"],
    start: np.ndarray | None = None,
) -> TauLaw:
    """`index` has each stratum's covariate index; it is zero if there are no covariates."""
    if start is None:
        start = np.array([TAUS[np.argmax(repeats @ logs)] / UNIT, 0, 0, 0])
    free, size, tops = np.append(FREE[shape], index.any()), bucket(len(logs)), logs.max(axis=1)
    best = _maximise(
        shape,
        pad_to(np.exp(logs - tops[:, None]), size),
        pad_to(repeats.astype(float), size, fill=0),
        pad_to(strata, size),
        index,
        start,
        np.where(free, [_LOWER, _UPPER], 0),
    )
    return TauLaw(shape, best.point, float(repeats @ tops + best.loglik), bool(best.converged))


def _log_weights(shape: Array, point: Array, index: Array, taus: np.ndarray) -> Array:
    centre, log_width, balance, slope = point
    gap, blur = taus / UNIT - (centre + slope * index)[:, None], _BLUR * taus[1] / UNIT
    width = jnp.exp(log_width)
    left, right = (gap + width) / blur, (gap - width) / blur
    shapes = [
        -((gap / blur) ** 2) / 2,
        -((gap / width) ** 2) / 2,
        log_ndtr(left) + log_ndtr(-right),
        jnp.logaddexp(-(left**2) / 2, balance - right**2 / 2),
    ]
    return jax.nn.log_softmax(jnp.stack(shapes)[shape], axis=1)


@TopLevel
def _fine_weights(shape: Array, point: Array, index: Array) -> Array:
    return _log_weights(shape, point, index, FINE_TAUS)


@TopLevel
def _maximise(
    shape: Array,
    likelihoods: Float[Array, "merged taus"],
    repeats: Float[Array, " merged"],
    strata: Int[Array, " merged"],
    index: Float[Array, " strata"],
    start: Float[Array, " 4"],
    bounds: Float[Array, "2 4"],
) -> Optimum:
    shares = repeats / repeats.sum()
    member = (strata[:, None] == jnp.arange(len(index))).astype(shares.dtype)

    def weights(point: Array) -> Array:
        return jnp.exp(_log_weights(shape, point, index, TAUS))

    def expand(point: Array) -> Expansion:
        # The likelihood is linear in the weights, so only they need automatic derivatives.
        stacked = jnp.concatenate([weights(point)[..., None], jax.jacfwd(weights)(point)], axis=2)
        sums = jnp.sum(jnp.tensordot(likelihoods, stacked, (1, 1)) * member[..., None], axis=1)
        total = sums[:, 0] + jnp.finfo(shares.dtype).tiny ** 0.5
        scores, pull = sums[:, 1:] / total[:, None], (member.T * (shares / total)) @ likelihoods
        information = (scores.T * shares) @ scores
        hessian = information - jax.hessian(lambda p: jnp.vdot(pull, weights(p)))(point)
        metric = jnp.diag(information) + 1e-6
        return Expansion(-shares @ jnp.log(total), -shares @ scores, hessian, metric)

    options: dict[str, Any] = {"longest": 1.0, "max_steps": 40, "enough": _ENOUGH_LOGLIK}
    return maximise(expand, start, bounds, repeats.sum(), **options)
