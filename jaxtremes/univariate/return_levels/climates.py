"""Questions of one event in two climates: the first row is the factual, and the second not."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxtremes.numerics.pytrees import pytree
from jaxtremes.univariate.return_levels.equation import Equation
from jaxtremes.univariate.return_levels.questions import Question

CERTAIN = 1e4
"""This log ratio stands for an infinite one, so that draws can still be averaged and sorted."""
# A log ratio from here on overflows, or has a share of an infinite one.
_INFINITE = 700.0


@pytree
class LogRatio(Question):
    """From an event to the log of its factual chance over its counterfactual one.

    If it is beyond both endpoints, the ratio is its limit as an event nears the further of them.
    """

    floor = None

    def of_population(
        self, given: Array, equation: Equation, predictors: Any, weights: Array
    ) -> Array:
        law = equation.law(predictors)
        logs = law.log_tail(given[..., None])
        possible = jnp.isfinite(logs)
        ends = lax.stop_gradient(law.level(jnp.full_like(logs, _rarest(logs))))
        further = jnp.sign(_difference(jnp.where(possible, jnp.finfo(logs.dtype).max, ends)))
        ratio = _difference(jnp.where(possible, logs, 0))
        return jnp.where(possible[..., :2].all(axis=-1), ratio, CERTAIN * further)


@pytree
class IntensityChange(Question):
    """From an event to how far it is above the counterfactual one that is as rare.

    Beyond the factual endpoint, that is the distance between the endpoints.
    """

    floor = None

    def of_population(
        self, given: Array, equation: Equation, predictors: Any, weights: Array
    ) -> Array:
        law = equation.law(predictors)
        factual = law.log_tail(given[..., None])[..., :1]
        inside = jnp.clip(factual, _rarest(factual), -jnp.finfo(factual.dtype).eps)
        return _difference(law.level(inside))


def bounded_ratio(
    logs: Float[np.ndarray, "... 3"], rarest: Float[np.ndarray, "2 ..."], size: int
) -> tuple[np.ndarray, np.ndarray]:
    """From the log ratio's estimate and ends to the ratio's, and where an end is a convention.

    If even the near end is infinite, the impossible climate's chance is taken as one in the `size`
    draws, which can tell no smaller. `rarest` is the far end of each climate's minus log chance.
    """
    logs = np.where(abs(logs) >= _INFINITE, np.copysign(np.inf, logs), logs)
    lowest, highest = (np.maximum(np.log(size) - each, 0) for each in rarest)
    rising, falling = logs[..., 1] == np.inf, logs[..., 2] == -np.inf
    logs[..., 1] = np.where(rising, lowest, logs[..., 1])
    logs[..., 2] = np.where(falling, -highest, logs[..., 2])
    return np.exp(logs), rising | falling


def _difference(rows: Array) -> Array:
    """A member of an average that has no covariates has a single row."""
    return rows[..., 0] - rows[..., min(1, rows.shape[-1] - 1)]


def _rarest(like: Array) -> float:
    return -jnp.finfo(like.dtype).maxexp / 2
