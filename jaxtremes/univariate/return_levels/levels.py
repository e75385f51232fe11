"""Answer a query for many draws of a model's parameters, in compiled batches.

A `Query` holds a *question*, such as the return level, the return period or the expected shortfall,
and the rows of covariates that it is about. A model's `Equation` turns its parameters into levels,
and the question wraps it to give its own quantity instead. So the names here speak of levels, but
the answers are those of whichever question the query holds.

Each kind of `Uncertainty` gives its draws to `levels_of_draws`. A model whose predictors are linear
in its coefficients can use `Levels`, which also has the gradient for the delta method.

The *predictors* are the values of a model's parameters at each row, on their link scales. A
*target* is what gets one answer: each row of a conditional query, or else the average over all its
rows. Rows are padded to a few standard sizes, to share compiled code, and `query.trim` removes that
padding from the answers.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxtremes.numerics.arrays import spans
from jaxtremes.numerics.batching import bucket, chunked_vmap, in_batches
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.pytrees import item
from jaxtremes.numerics.runtime import HostProgram
from jaxtremes.regression.model import Linear
from jaxtremes.univariate.return_levels.equation import Equation
from jaxtremes.univariate.return_levels.query import Query, Resample, resample
from jaxtremes.univariate.tails.model import LinearTail

# These bound a batch's memory: its draws times its rows, and its draws alone.
_BATCH_VALUES = 2**19
_MOST_IN_BATCH = 2**14
FEW_VALUES = 2**17
"""Up to this many levels in closed form are computed in NumPy, which takes about a hundredth of the
time that compiling them would."""

Batch = tuple[Any, Float[np.ndarray, "draws targets rows"]]
"""An equation's predictors, each with an axis of draws, and the rows' weights."""


def levels_of_draws(
    equation: Equation, query: Query, draw: Callable[[slice], Batch], size: int, at_once: int
) -> Float[np.ndarray, "size periods targets"]:
    """Answer the query for `size` draws of the parameters, `at_once` at a time.

    `draw` takes a range of the draws, and returns their predictors and the weights of the rows.
    """
    solver = query.question.applied_to(equation)

    def solve(batch: Batch) -> np.ndarray:
        """Return the batch's answers, with the shape (draws, periods, targets)."""
        predictors, weights = batch
        # Targets of one row each need no root search, and a few of them are quicker in NumPy.
        is_small = weights.shape[-1] == 1 and weights.size <= FEW_VALUES
        if is_small and getattr(solver, "in_closed_form", False):
            with np.errstate(all="ignore"):
                each_row = map(solver.law(predictors).level, query.asked_values[..., None])
                levels = [np.broadcast_to(each, weights.shape)[..., 0] for each in each_row]
            return query.trim(np.stack(levels, axis=1))
        # A period at a time, so that the same compiled code serves any number of them.
        arrays = jax.device_put(batch) if len(query.log_tails) > 1 else batch
        answers = [_solve_each(solver, each, *arrays) for each in query.asked_values]
        return query.trim(np.stack(answers, axis=1))

    return in_batches(solve, draw, size, at_once, "Return levels")


class RateSlopes(NamedTuple):
    """How a log exceedance rate moves with the p standardised coefficients of the excesses.

    It does if rows were truncated, since the number that went unrecorded is estimated from the fit.
    The rate's own error is the coefficient that follows those p.
    """

    slopes: Float[Any, " p"]
    estimate: Float[Any, " p"]
    """The fitted coefficients, at which the rate is the fitted one."""

    def change(self, coef: Float[Any, "*draws p"]) -> Any:
        return (coef - self.estimate) @ self.slopes


class Levels:
    """The answers to a query, as a function of the coefficients of a linear model.

    Answers have an axis of periods and then one of targets. The model has a *term* for each
    predictor: a design matrix with its coefficients. Coefficients here are standardised, and the
    matrix `to_units` takes them to the terms' own units. It covers the terms in order, as far as
    its rows go, and any later term, such as a fixed threshold, keeps its fitted coefficients.

    A query may resample groups of covariates independently of each other. `column_groups` then
    gives the group of each column of all the terms, or -1 for a column in no group.
    """

    def __init__(
        self,
        model: LinearTail,
        query: Query,
        to_units: np.ndarray,
        column_groups: np.ndarray | None = None,
        rate_slopes: RateSlopes | None = None,
    ) -> None:
        self.equation = model.equation
        self.terms = model.terms
        self.query = query
        self.to_units = to_units
        self.column_groups = column_groups
        self.rate_slopes = rate_slopes
        self.spans = spans([len(term.coef) for term in self.terms])

    def at_mode(self) -> Batch:
        """Return a batch of one draw, with the fitted coefficients and equal weights."""
        no_coef = np.empty((1, 0))  # Every term then keeps its fitted coefficients.
        return self._arrange(no_coef, Resample(weights=np.ones((1, 1)), sources=[]))

    def estimate(self) -> Float[np.ndarray, "periods targets"]:
        """Return the answers at the fitted coefficients."""
        (answers,) = levels_of_draws(
            self.equation, self.query, lambda _: self.at_mode(), size=1, at_once=1
        )
        return answers

    def for_draws(
        self,
        draw: Callable[[slice], tuple[np.ndarray, Resample]],
        size: int,
        largest_batch: int = _MOST_IN_BATCH,
    ) -> Float[np.ndarray, "size periods targets"]:
        """Answer the query for `size` draws of the coefficients.

        `draw` takes a range of at most `largest_batch` draws. It returns their coefficients, and
        the resampled rows that each draw is averaged over.
        """

        def arranged(part: slice) -> Batch:
            coef, rows = draw(part)
            if self.rate_slopes is not None:
                coef = np.column_stack(
                    [coef[:, :-1], coef[:, -1] + self.rate_slopes.change(coef[:, :-1])]
                )
            return self._arrange(coef @ self.to_units.T, rows)

        at_once = min(_BATCH_VALUES // bucket(len(self.query.table)), largest_batch, bucket(size))
        return levels_of_draws(self.equation, self.query, arranged, size, max(at_once, 1))

    def for_posterior(
        self, coef: Float[np.ndarray, "size p"], rng: np.random.Generator
    ) -> Float[np.ndarray, "size periods targets"]:
        """Answer the query for each draw in `coef`, with the rows resampled as the query says."""
        return self.for_draws(
            lambda part: (coef[part], resample(self.query, len(coef[part]), rng)), len(coef)
        )

    def gradient(self) -> Float[np.ndarray, "periods targets p"]:
        """Return the gradient of each estimate in the standardised coefficients."""
        solver = self.query.question.applied_to(self.equation)
        predictors, weights = item(self.at_mode(), 0)
        slopes = _slopes(solver, self.query.asked_values, predictors, weights)
        parts = []
        for by_row, term, span in zip(slopes, self.terms, self.spans, strict=True):
            # The terms beyond those of `to_units` are fixed, and have no gradient.
            if span.stop <= len(self.to_units):
                flat = by_row.reshape(len(by_row), -1)[:, : len(self.query.table)]
                if self.query.conditional:
                    parts.append(flat[:, :, None] * term.matrix)
                else:
                    parts.append((flat @ term.matrix)[:, None])
        gradient = np.concatenate(parts, axis=-1) @ self.to_units
        if self.rate_slopes is not None:
            gradient[..., :-1] += gradient[..., -1:] * self.rate_slopes.slopes
        return gradient

    def population_pulls(self) -> Float[np.ndarray, " rows"]:
        """Return the derivative of a population's first answer in the log weight of each row."""
        solver = self.query.question.applied_to(self.equation)
        predictors, weights = item(self.at_mode(), 0)
        slopes = _weight_slopes(solver, self.query.asked_values[0], predictors, weights)
        return (weights * np.asarray(slopes))[0, : len(self.query.table)]

    def errors(self, cov: Float[np.ndarray, "q q"]) -> Float[np.ndarray, "periods targets"]:
        """Return standard errors by the delta method. `cov` is that of the first q coefficients."""
        gradient = self.gradient()[..., : len(cov)]
        return np.sqrt(np.sum(gradient @ cov * gradient, axis=-1))

    def _arrange(self, coef: np.ndarray, rows: Resample) -> Batch:
        """Build the predictors and weights for draws of the coefficients, in the terms' own units.

        A term that `coef` is too short to cover keeps its fitted coefficients.
        """
        shape = len(coef), len(self.query.table)

        def predictor(term: Linear, span: slice) -> np.ndarray:
            """Return the term's values, by draw and row. `span` finds its columns in `coef`."""
            term_coef = coef[:, span] if span.stop <= coef.shape[1] else term.coef[None]
            if self.column_groups is None or not rows.sources:
                return np.broadcast_to(term_coef @ term.matrix.T, shape)
            # The predictor is additive, so each group's part can come from rows of its own.
            total = np.zeros(shape)
            for group in np.unique(self.column_groups[span]):
                values = (term_coef * (self.column_groups[span] == group)) @ term.matrix.T
                if group >= 0:
                    # `sources` has the resampled row that each row takes this group's values from.
                    values = np.take_along_axis(values, rows.sources[group], axis=1)
                total += values
            return total

        predictors = map(predictor, self.terms, self.spans)
        weights = rows.weights if self.query.weights is None else rows.weights * self.query.weights
        weights = self.query.by_target(np.broadcast_to(weights, shape), fill=0)
        return [self.query.by_target(each) for each in predictors], weights


@Program
def _solve_each(equation: Equation, given: Array, predictors: Any, weights: Array) -> Array:
    """Return the answers for one period, with the shape (draws, padded targets).

    `given` is the question's argument: a log exceedance probability, or a level.
    """
    solve = functools.partial(equation.solve, given)
    return chunked_vmap(solve, predictors, weights, values_each=weights[0].size)


@HostProgram
def _slopes(equation: Equation, given: Array, predictors: list[Array], weights: Array) -> Any:
    """Differentiate the answers in each predictor's value at each row.

    `given` has the question's argument for each period. Returns an array for each predictor, with
    the shape (periods, targets, rows of a target), padding included.
    """
    # Each target depends on its own rows only, so one gradient serves them all.
    gradient = jax.grad(lambda at, argument: equation.solve(argument, at, weights).sum())
    return lax.map(lambda argument: gradient(predictors, argument), given)


@HostProgram
def _weight_slopes(equation: Equation, given: Array, predictors: Any, weights: Array) -> Array:
    """Differentiate a population's answer in the weight of each of its rows, padding included."""
    return jax.grad(lambda varied: equation.solve(given, predictors, varied).sum())(weights)
