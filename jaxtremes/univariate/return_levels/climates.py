"""Questions of one event in two climates: the first row is the factual, and the second not."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxtremes.numerics.pytrees import pytree
from jaxtremes.univariate.return_levels.equation import Equation
from jaxtremes.univariate.return_levels.questions import Question

CERTAIN = 1e4
"""This log ratio stands for an infinite one, so that draws can still be averaged and sorted."""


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


def _difference(rows: Array) -> Array:
    """A member of an average that has no covariates has a single row."""
    return rows[..., 0] - rows[..., min(1, rows.shape[-1] - 1)]


def _rarest(like: Array) -> float:
    return -jnp.finfo(like.dtype).maxexp / 2
