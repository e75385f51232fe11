"""The return levels of any model, for draws of its parameters, in compiled batches."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxtremes.numerics.arrays import spans
from jaxtremes.numerics.batching import bucket, chunked_vmap, in_batches
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.pytrees import item
from jaxtremes.numerics.runtime import TopLevel
from jaxtremes.regression.model import Linear
from jaxtremes.univariate.return_levels.equation import Equation
from jaxtremes.univariate.return_levels.query import Query, Resample, resample
from jaxtremes.univariate.tails.model import LinearTail

_BATCH_VALUES = 2**19
_MOST_IN_BATCH = 2**14
FEW_VALUES = 2**17
"""So many closed forms take NumPy a hundredth of the time that compiling them would."""

Batch = tuple[Any, Float[np.ndarray, "draws targets rows"]]
"""An equation's predictors, each with an axis of draws, and the rows' weights."""


def levels_of_draws(
    equation: Equation, query: Query, draw: Callable[[slice], Batch], size: int, at_once: int
) -> Float[np.ndarray, "size periods targets"]:
    asked = query.question.put_to(equation)

    def solve(batch: Batch) -> np.ndarray:
        predictors, weights = batch
        few = weights.shape[-1] == 1 and weights.size <= FEW_VALUES
        if few and getattr(asked, "in_closed_form", False):
            with np.errstate(all="ignore"):
                each_row = map(asked.law(predictors).level, query.given[..., None])
                levels = [np.broadcast_to(each, weights.shape)[..., 0] for each in each_row]
            return query.trim(np.stack(levels, axis=1))
        # A period at a time, so that one program serves any number of them.
        arrays = jax.device_put(batch) if len(query.log_tails) > 1 else batch
        found = [_solve_each(asked, each, *arrays) for each in query.given]
        return query.trim(np.stack(found, axis=1))

    return in_batches(solve, draw, size, at_once, "Return levels")


class Levels:
    """A linear model at a query's rows. Results have a period axis and then a target axis.

    Coefficients here are standardised: `to_units` takes them to those of the first terms, and any
    other terms stay as they are. `homes` is as for `Design.homes`, over all the terms.
    """

    def __init__(
        self, model: LinearTail, query: Query, to_units: np.ndarray, homes: np.ndarray | None = None
    ) -> None:
        self.equation, self.terms, self.query = model.equation, model.terms, query
        self.to_units, self.homes = to_units, homes
        self.spans = spans([len(term.coef) for term in self.terms])

    def at_mode(self) -> Batch:
        return self._arrange(np.empty((1, 0)), Resample(np.ones((1, 1)), []))

    def estimate(self) -> Float[np.ndarray, "periods targets"]:
        return levels_of_draws(self.equation, self.query, lambda _: self.at_mode(), 1, 1)[0]

    def for_draws(
        self,
        draw: Callable[[slice], tuple[np.ndarray, Resample]],
        size: int,
        most: int = _MOST_IN_BATCH,
    ) -> Float[np.ndarray, "size periods targets"]:
        """`draw` gives up to `most` draws of the coefficients, and the rows that each one meets."""

        def arranged(part: slice) -> Batch:
            coef, rows = draw(part)
            return self._arrange(coef @ self.to_units.T, rows)

        at_once = min(_BATCH_VALUES // bucket(len(self.query.table)), most, bucket(size))
        return levels_of_draws(self.equation, self.query, arranged, size, max(at_once, 1))

    def for_posterior(
        self, coef: Float[np.ndarray, "size p"], rng: np.random.Generator
    ) -> Float[np.ndarray, "size periods targets"]:
        """Each draw meets the rows as the query resamples them."""
        return self.for_draws(
            lambda part: (coef[part], resample(self.query, len(coef[part]), rng)), len(coef)
        )

    def gradient(self) -> Float[np.ndarray, "periods targets p"]:
        """Of the estimates."""
        asked = self.query.question.put_to(self.equation)
        slopes = _slopes(asked, self.query.given, *item(self.at_mode(), 0))
        parts = []
        for by_row, term, span in zip(slopes, self.terms, self.spans, strict=True):
            if span.stop <= len(self.to_units):
                flat = by_row.reshape(len(by_row), -1)[:, : len(self.query.table)]
                each = self.query.conditional
                parts.append(
                    flat[:, :, None] * term.matrix if each else (flat @ term.matrix)[:, None]
                )
        return np.concatenate(parts, axis=-1) @ self.to_units

    def errors(self, cov: Float[np.ndarray, "q q"]) -> Float[np.ndarray, "periods targets"]:
        """By the delta method, for the covariance of the first coefficients."""
        gradient = self.gradient()[..., : len(cov)]
        return np.sqrt(np.sum(gradient @ cov * gradient, axis=-1))

    def _arrange(self, coef: np.ndarray, rows: Resample) -> Batch:
        shape = len(coef), len(self.query.table)

        def predictor(term: Linear, span: slice) -> np.ndarray:
            own = coef[:, span] if span.stop <= coef.shape[1] else term.coef[None]
            if self.homes is None or not rows.sources:
                return np.broadcast_to(own @ term.matrix.T, shape)
            total = np.zeros(shape)
            for home in np.unique(self.homes[span]):
                values = (own * (self.homes[span] == home)) @ term.matrix.T
                total += values if home < 0 else np.take_along_axis(values, rows.sources[home], 1)
            return total

        predictors = map(predictor, self.terms, self.spans)
        weights = self.query.by_target(np.broadcast_to(rows.weights, shape), fill=0)
        return [self.query.by_target(each) for each in predictors], weights


@Program
def _solve_each(equation: Equation, log_tail: Array, predictors: Any, weights: Array) -> Array:
    solve = functools.partial(equation.solve, log_tail)
    return chunked_vmap(solve, predictors, weights, values_each=weights[0].size)


@TopLevel
def _slopes(equation: Equation, log_tails: Array, predictors: list[Array], weights: Array) -> Any:
    # Each target depends on its own rows only, so one gradient serves them all.
    gradient = jax.grad(lambda at, log_tail: equation.solve(log_tail, at, weights).sum())
    return lax.map(lambda log_tail: gradient(predictors, log_tail), log_tails)
