"""A fitted tail at a query's rows: its return levels for any coefficients, in compiled batches."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxtremes.numerics.batching import bucket, map_chunks, pad_to
from jaxtremes.numerics.runtime import serial_blas
from jaxtremes.progress import progress
from jaxtremes.regression.result import RegressionFit
from jaxtremes.univariate.return_levels.equation import TailRows, solve_level
from jaxtremes.univariate.return_levels.query import Query, Resample
from jaxtremes.univariate.thresholds.additive import ThresholdFit
from jaxtremes.univariate.thresholds.result import Parts, Threshold

_BATCH_VALUES = 2**19
_MOST_IN_BATCH = 2**14


class Shift(NamedTuple):
    """How uncertainty about the threshold's place enters: as what, and moving which."""

    in_data_units: bool
    """Otherwise the shift is in the log exceedance rate."""
    moves_threshold: bool


class Draws(NamedTuple):
    """A batch of GPD coefficients and threshold shifts, with the population each one meets."""

    coef: Float[np.ndarray, "draws p"]
    shift: Float[np.ndarray, "draws q"]
    rows: Resample


class Predictors(NamedTuple):
    threshold: Any
    shift: Any
    log_scale: Any
    shape: Any


def tail_rows(shift: Shift, log_rate: Any, predictors: Predictors, weights: Any) -> TailRows:
    """A threshold one GPD scale higher matches an exceedance rate that is e times larger."""
    threshold, moved, log_scale, shape = predictors
    if shift.in_data_units != shift.moves_threshold:
        moved = moved * jnp.exp(log_scale if shift.moves_threshold else -log_scale)
    if shift.moves_threshold:
        return TailRows(threshold + moved, log_rate, log_scale, shape, weights)
    return TailRows(threshold, jnp.minimum(log_rate + moved, 0), log_scale, shape, weights)


class Levels:
    """Results have a period axis and then a target axis: one target, or one for each row."""

    def __init__(
        self, regression: RegressionFit, threshold: float | Threshold, rate: float, query: Query
    ) -> None:
        self.regression, self.query, self.log_rate = regression, query, math.log(rate)
        table, groups = query.table, query.groups
        self.scale, self.shape = (d.split(table, groups) for d in regression._designs.values())
        # A shift is in a threshold's coefficients if it has any, and otherwise in the log rate.
        self.location: Parts = {None: np.ones((len(table), 1))}
        if isinstance(threshold, ThresholdFit):
            self.location = threshold._design.split(table, groups)
            self.threshold = threshold._from_matrices(self.location)
        elif isinstance(threshold, Threshold):
            self.threshold = threshold._parts(table, groups)
        else:
            self.threshold = {None: np.full((len(table), 1), threshold)}
        fitted = isinstance(threshold, ThresholdFit)
        moves = fitted if query.uncertain is None else query.uncertain == "threshold"
        self.shift = Shift(fitted, moves)

    def at_mode(self) -> tuple[Predictors, np.ndarray]:
        """The predictors of the fit itself and the rows' weights, by target and row."""
        everyone = Resample(np.ones((1, len(self.query.table))), [])
        still = np.zeros((1, next(iter(self.location.values())).shape[1]))
        arrays = self._arrange(Draws(self.regression._posterior.mean[None], still, everyone), True)
        return jax.tree.map(lambda array: array[0], arrays)

    def estimate(self) -> Float[np.ndarray, "periods targets"]:
        batch = jax.tree.map(lambda array: array[None], self.at_mode())
        return self.query.trim(
            solve_draws(self.shift, self.query.log_tails, self.log_rate, *batch)
        )[0]

    @serial_blas()
    def for_draws(
        self,
        size: int,
        draw: Callable[[slice], Draws],
        rate_shifts: bool = False,
        most: int = _MOST_IN_BATCH,
    ) -> Float[np.ndarray, "size periods targets"]:
        """`draw` supplies up to `most` draws. With `rate_shifts`, each shift is one log ratio."""
        shift = self.shift._replace(in_data_units=False) if rate_shifts else self.shift
        batch = int(
            np.clip(_BATCH_VALUES // bucket(len(self.query.table)), 1, min(most, _MOST_IN_BATCH))
        )
        batch, found = min(batch, bucket(size)), []
        for first in progress(range(0, size, batch), "Return levels"):
            count = min(batch, size - first)
            arrays = self._arrange(draw(slice(first, first + count)), not rate_shifts)
            if count < batch:
                arrays = jax.tree.map(lambda array: pad_to(array, batch), arrays)
            levels = solve_draws(shift, self.query.log_tails, self.log_rate, *arrays)
            found.append(self.query.trim(levels)[:count])
        return np.concatenate(found)

    def gradients(self) -> tuple[Float[np.ndarray, "periods targets p"], np.ndarray]:
        """Of the estimates, in the GPD coefficients and in those of the threshold shift."""
        slopes = _slopes(self.shift, self.query.log_tails, self.log_rate, *self.at_mode())

        def pull_back(by_row: Array, parts: dict[int | None, np.ndarray]) -> np.ndarray:
            flat = np.asarray(by_row).reshape(len(by_row), -1)[:, : len(self.query.table)]
            matrix = parts[None]
            return flat[:, :, None] * matrix if self.query.conditional else (flat @ matrix)[:, None]

        own = [pull_back(slopes.log_scale, self.scale), pull_back(slopes.shape, self.shape)]
        return np.concatenate(own, axis=-1), pull_back(slopes.shift, self.location)

    def _arrange(self, draws: Draws, shift_by_row: bool) -> tuple[Predictors, np.ndarray]:
        shape = len(draws.coef), len(self.query.table)

        def predictor(parts: dict[int | None, np.ndarray], coef: np.ndarray) -> np.ndarray:
            total = np.zeros(shape)
            for group, matrix in parts.items():
                values = np.broadcast_to(coef @ matrix.T, shape)
                if group is not None and draws.rows.sources:
                    values = np.take_along_axis(values, draws.rows.sources[group], axis=1)
                total += values
            return total

        scale_coef, shape_coef = (draws.coef[:, span] for span in self.regression._spans)
        predictors = Predictors(
            predictor(self.threshold, np.ones(1)),
            predictor(self.location, draws.shift)
            if shift_by_row
            else draws.shift + np.zeros(shape),
            predictor(self.scale, scale_coef),
            predictor(self.shape, shape_coef),
        )
        weights = np.broadcast_to(draws.rows.weights, shape)
        return Predictors(*map(self.query.by_target, predictors)), self.query.by_target(
            weights, fill=0
        )


@functools.partial(jax.jit, static_argnums=0)
def solve_draws(
    shift: Shift, log_tails: Array, log_rate: Array, predictors: Predictors, weights: Array
) -> Float[Array, "draws periods targets"]:
    def one_draw(predictors: Predictors, weights: Array) -> Array:
        rows = tail_rows(shift, log_rate, predictors, weights)
        return lax.map(lambda log_tail: solve_level(log_tail, rows), log_tails)

    return map_chunks(one_draw, predictors, weights, values_each=weights[0].size)


@functools.partial(jax.jit, static_argnums=0)
def _slopes(
    shift: Shift, log_tails: Array, log_rate: Array, predictors: Predictors, weights: Array
) -> Predictors:
    def total(predictors: Predictors, log_tail: Array) -> Array:
        # Each target depends on its own rows only, so one gradient serves them all.
        return solve_level(log_tail, tail_rows(shift, log_rate, predictors, weights)).sum()

    return lax.map(lambda log_tail: jax.grad(total)(predictors, log_tail), log_tails)
