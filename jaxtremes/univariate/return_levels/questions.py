"""What can be asked of a tail beside its levels: how rare a value is, and the mean beyond one.

A question needs only each row's law. It wraps a model's equation, so that the posterior, the
bootstrap, the delta method and the profile likelihood serve it as they serve return levels.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtremes.numerics import loops
from jaxtremes.numerics.box_cox import expm1_over
from jaxtremes.numerics.pytrees import pytree, static
from jaxtremes.numerics.quadrature import interval_nodes
from jaxtremes.numerics.roots import find_root
from jaxtremes.numerics.special import expm1, log1mexp, log_of
from jaxtremes.regression.survival import RowLaw
from jaxtremes.univariate.return_levels.equation import Equation

INFINITE_MEAN = 1 - 1e-6
"""From this shape on, which is one to within rounding, a tail has no mean."""

_NODES = 24


class Question:
    """By default, a population's answer is the mean of its rows'."""

    floor: ClassVar[str | None] = "threshold"
    """What no answer is below: any "threshold", or "zero"."""

    def of_rows(self, given: Array, law: RowLaw) -> Array:
        raise NotImplementedError

    def of_population(
        self, given: Array, equation: Equation, predictors: Any, weights: Array
    ) -> Array:
        return _mean(self.of_rows(given[..., None], equation.law(predictors)), weights)

    def put_to(self, equation: Equation) -> Equation:
        return _Asked(equation, self)


@pytree
class _Asked:
    equation: Any
    question: Any

    def solve(self, given: Array, predictors: Any, weights: Array) -> Array:
        return self.question.of_population(jnp.asarray(given), self.equation, predictors, weights)

    def law(self, predictors: Any) -> RowLaw:
        return self.equation.law(predictors)


@pytree
class Level(Question):
    """From a log tail to the level.

    The rows are alternatives, whose chances are averaged. If they come `in_turn`, as the years of
    a design life do, it is their chances of staying below that multiply.
    """

    in_turn: bool = static(default=False)

    def of_rows(self, given: Array, law: RowLaw) -> Array:
        return law.level(given)

    def put_to(self, equation: Equation) -> Equation:
        return super().put_to(equation) if self.in_turn else equation

    def of_population(
        self, given: Array, equation: Equation, predictors: Any, weights: Array
    ) -> Array:
        averaged = equation.solve(given, predictors, weights)
        if weights.shape[-1] == 1:
            return averaged
        # By Jensen's inequality the level is above the averaged one, and below the highest row's.
        law = equation.law(predictors)
        highest = jnp.max(law.level(given[..., None]), -1, where=weights > 0, initial=-jnp.inf)
        least, most = lax.stop_gradient((averaged, highest))
        width = abs(most - least) + jnp.finfo(least.dtype).eps ** 0.5 * abs(least) + 1e-30

        def shortfall(share: Array) -> Array:
            return given - _log_tail(least + share * width, law, weights, in_turn=True)

        zero = jnp.zeros_like(least)
        return least + width * find_root(shortfall, zero - 1, zero + 2, zero, unit=1e-3)


LEVEL = Level()


@pytree
class Rarity(Question):
    """From a level to minus its log tail: the inverse of `Level`."""

    in_turn: bool = static(default=False)

    floor = None

    def of_rows(self, given: Array, law: RowLaw) -> Array:
        return -law.log_tail(given)

    def of_population(
        self, given: Array, equation: Equation, predictors: Any, weights: Array
    ) -> Array:
        return -_log_tail(given, equation.law(predictors), weights, self.in_turn)


@pytree
class Shortfall(Question):
    """From a log tail to the mean of the values beyond its level."""

    def of_rows(self, given: Array, law: RowLaw) -> Array:
        level = law.level(given)
        return level + _mean_excess(law, given + 0 * level, jnp.inf, level, jnp.inf)


@pytree
class Layer(Question):
    """From an attachment point to the mean of what lies above it, up to a `limit` for each row."""

    limit: Any

    floor = "zero"

    def of_rows(self, given: Array, law: RowLaw) -> Array:
        limited = jnp.isfinite(self.limit)
        first = law.log_tail(given)
        last = jnp.where(limited, law.log_tail(given + jnp.where(limited, self.limit, 0)), -jnp.inf)
        # Where every value is beyond the attachment, the level there would be an endpoint.
        start = jnp.where(first == -jnp.inf, -1, jnp.minimum(first, -jnp.finfo(first.dtype).eps))
        ends = jnp.isfinite(last)
        length = jnp.where(ends, jnp.maximum(start - jnp.where(ends, last, 0), 0), jnp.inf)
        mean = _mean_excess(law, start, length, given, self.limit)
        return jnp.where(first == -jnp.inf, 0, jnp.exp(start) * mean)


@pytree
class Heaviness(Question):
    """From a log tail to the shape far beyond it, in the row where that is largest."""

    floor = None

    def of_rows(self, given: Array, law: RowLaw) -> Array:
        return _far_tail(jnp.stack([law.level(given - step) for step in _far_steps(given)]))[1]

    def of_population(
        self, given: Array, equation: Equation, predictors: Any, weights: Array
    ) -> Array:
        shapes = self.of_rows(given[..., None], equation.law(predictors))
        return jnp.max(shapes, -1, where=weights > 0, initial=-jnp.inf)


def _mean(values: Array, weights: Array) -> Array:
    return jnp.sum(weights * jnp.where(weights > 0, values, 0), -1) / weights.sum(-1)


def _log_tail(level: Array, law: RowLaw, weights: Array, in_turn: bool) -> Array:
    logs = law.log_tail(level[..., None])
    if weights.shape[-1] == 1:
        return logs[..., 0]
    # As in `solve_level`, a row counts at most at its exceedance rate.
    logs = jnp.where(weights > 0, jnp.minimum(logs, law.log_rate), -jnp.inf)
    if in_turn:
        return log_of(-expm1(_mean(log1mexp(logs), weights)))
    return jax.nn.logsumexp(logs, -1, b=weights / weights.sum(-1, keepdims=True))


def _far_steps(like: Array) -> list[float]:
    """So many factors of e further out, every law here is a GPD, and rounding does not hide it."""
    return [(12.0 if jnp.finfo(like.dtype).bits > 32 else 5.0) + step for step in range(3)]


def _far_tail(levels: Array) -> tuple[Array, Array]:
    """The scale and the shape of the GPD through three levels, each e times rarer than the last."""
    first, second = jnp.diff(levels, axis=0)
    # Next to an endpoint the levels are all but equal, and nothing lies beyond them.
    flat = jnp.minimum(first, second) <= 64 * jnp.finfo(levels.dtype).eps * abs(levels[0])
    shape = jnp.where(flat, -1, jnp.log(jnp.where(flat, 1, second) / jnp.where(flat, 1, first)))
    return first / expm1_over(shape, jnp.ones_like(shape)), shape


def _mean_excess(law: RowLaw, start: Array, length: Any, floor: Array, limit: Any) -> Array:
    """E[min(Y - floor, limit) | Y is beyond the log tail `start`], as an integral of its levels.

    The limit is reached `length` factors of e further out. The far tail has a closed form, so
    that the answer grows without bound as the shape nears one.
    """
    far = _far_steps(start)
    span = jnp.minimum(length, far[0]) + 0 * start
    # Squares crowd the nodes at the start, where a level may bend or have a singularity.
    roots, weights = interval_nodes(_NODES)
    shares = jnp.asarray(np.append(roots**2, [1, 0, 0, 0]), start.dtype)
    masses = jnp.asarray(np.append(2 * roots * weights, [0, 0, 0, 0]), start.dtype)
    steps = jnp.asarray(np.append(np.zeros(_NODES + 1), far), start.dtype)

    def add(carry: tuple[Array, Array], node: tuple[Array, Array, Array]) -> tuple[Any, None]:
        (total, recent), (share, mass, step) = carry, node
        level = law.level(start - share * span - step)
        total += mass * span * jnp.exp(-share * span) * jnp.clip(level - floor, 0, limit)
        return (total, jnp.concatenate([recent[1:], level[None]])), None

    begun = 0 * span, jnp.zeros((4, *span.shape), span.dtype)
    body, last = loops.scan(add, begun, (shares, masses, steps))[0]
    scale, shape = _far_tail(last[1:])
    endless, heavy = jnp.isinf(length), shape >= INFINITE_MEAN
    rest = jnp.where(
        endless,
        1 / jnp.where(heavy, 1, 1 - shape),
        expm1_over(shape - 1, jnp.where(endless, 0, length - span)),
    )
    mean = body + jnp.exp(-span) * (jnp.clip(last[0] - floor, 0, limit) + scale * rest)
    return jnp.where(endless & heavy, jnp.inf, mean)
