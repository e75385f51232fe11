"""A component's draws of the level at single rows, and over a population of rows."""

from collections.abc import Callable

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from jaxtremes.numerics.batching import bucket, map_chunks, pad_to
from jaxtremes.numerics.runtime import serial_blas
from jaxtremes.progress import progress
from jaxtremes.univariate.automatic.component import Component, predictors
from jaxtremes.univariate.automatic.curves import Curves, row_tails
from jaxtremes.univariate.return_levels.equation import row_quantiles, solve_level
from jaxtremes.univariate.return_levels.query import Query, resample
from jaxtremes.univariate.tails.quantiles import ROWS_AT_ONCE
from jaxtremes.univariate.tails.rarity import excess_at

COMPLETIONS = 16
_STAND_INS = 2048
_DRAWS_AT_ONCE = 64


def row_levels(
    component: Component, log_tail: float, table: pd.DataFrame, copies: Int[np.ndarray, "n copies"]
) -> Callable[[slice], Float[np.ndarray, "rows draws"]]:
    """For a range of rows, every draw of their level.

    `copies` gives each row's places in the table. An incomplete row stands there with several
    imputations, among which the draws are shared out.
    """
    matrices = [design.matrix(table) for design in component.designs]

    def at(places: np.ndarray, draws: slice = slice(None)) -> np.ndarray:
        return predictors([matrix[places] for matrix in matrices], component.coef[draws])

    def sample(part: slice) -> np.ndarray:
        places = copies[part]
        # A single row, as of a model without covariates, is not worth a whole chunk.
        found = at(pad_to(places[:, 0], ROWS_AT_ONCE if len(copies) > 1 else 1))
        if len(gaps := np.flatnonzero(places[:, 0] != places[:, -1])):
            for copy in range(1, COMPLETIONS):
                draws = slice(copy, None, COMPLETIONS)
                found[:, gaps, draws] = at(places[gaps, copy], draws)
        return np.asarray(_row_levels(log_tail, component.curves, found))[: len(places)]

    return sample


@jax.jit
def _row_levels(log_tail: Array, curves: Curves, rows: Float[Array, "3 n draws"]) -> Array:
    return row_quantiles(log_tail, *row_tails(curves, *rows))


@serial_blas()
def population_levels(
    component: Component,
    query: Query,
    which: np.ndarray,
    rng: np.random.Generator,
    shares: np.ndarray | float = 1.0,
) -> Float[np.ndarray, "draws periods"]:
    """The chosen draws of the levels over the query's rows, which have these `shares`."""
    order, starts, stand_ins = _strata(component, query.table)
    size = bucket(len(starts))
    rows = query.table.iloc[pad_to(stand_ins, size)]
    matrices = [design.matrix(rows) for design in component.designs]
    found = []
    for first in progress(range(0, len(which), _DRAWS_AT_ONCE), "Return levels"):
        coef, curves = component.draws(pad_to(which[first:][:_DRAWS_AT_ONCE], _DRAWS_AT_ONCE))
        weights = shares * resample(query, _DRAWS_AT_ONCE, rng).weights
        weights = np.add.reduceat(weights[:, order], starts, 1)
        weights = np.broadcast_to(pad_to(weights, size, 1, 0), (_DRAWS_AT_ONCE, size))
        arrays = jax.device_put((curves, np.moveaxis(predictors(matrices, coef), 2, 0), weights))
        found.append(np.transpose([_population_levels(t, *arrays) for t in query.log_tails]))
    return np.concatenate(found)[: len(which)]


def _strata(component: Component, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows from the riskiest down, where each stratum starts, and the row in its middle.

    A few rows give most of a high level's exceedances, and each of those is its own stratum.
    """
    rows = len(table)
    if rows <= _STAND_INS:
        return (np.arange(rows),) * 3
    threshold, log_scale, shape = component.typical(table)
    common = [np.median(field[:, 0]) for field in component.curves]
    heights = excess_at(np.log(rows * component.rate), shape + common[2])
    order = np.argsort(-threshold - np.exp(log_scale + common[1]) * heights, kind="stable")
    steps = np.arange(_STAND_INS + 1)
    growth = np.geomspace(1, rows - _STAND_INS + 1, _STAND_INS + 1) - 1
    edges = steps + np.round(growth).astype(int)
    return order, edges[:-1], order[(edges[:-1] + edges[1:]) // 2]


@jax.jit
def _population_levels(
    log_tail: Array, curves: Curves, rows: Float[Array, "draws 3 n"], weights: Array
) -> Float[Array, " draws"]:
    def one(curve: Curves, rows: Array, weights: Array) -> Array:
        lowest, *higher = row_tails(curve, *rows)
        return solve_level(log_tail, lowest._replace(weights=weights), *higher)

    return map_chunks(one, curves, rows, weights, values_each=rows[0].size)
