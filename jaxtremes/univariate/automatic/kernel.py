"""The tail that draws of `fit_tail`'s coefficients and curves give to rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxtremes.numerics.arrays import namespace, spans
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.pytrees import pytree
from jaxtremes.regression.survival import RowLaw
from jaxtremes.univariate.automatic.warp import Warp
from jaxtremes.univariate.return_levels.equation import (
    TailRows,
    level_at,
    pareto_law,
    solve_level,
)
from jaxtremes.univariate.return_levels.questions import LEVEL, Question

RUNGS = 6
FEWEST_ABOVE = 8
# However they cluster, a rung's exceedances count for at least this many independent ones.
FEWEST_EFFECTIVE = 4


class Curves(NamedTuple):
    """For each draw and rung, the GPD that holds from there to the next rung."""

    log_rate: Float[Any, "draws rungs"]
    log_scale: Float[Any, "draws rungs"]
    shape: Float[Any, "draws rungs"]


def row_tails(curves: Curves, threshold: Any, log_scale: Any, shape: Any) -> list[TailRows]:
    """The pieces of the tail at rows whose shape differs from the curves' by `shape`.

    The draws, if there are several, are on the last axis.
    """
    pieces: list[TailRows] = []
    for j in range(RUNGS):
        log_rate, own_scale, own_shape = (field[..., j] for field in curves)
        if pieces:
            below = pieces[-1]
            threshold = level_at(below.log_rate - log_rate, threshold, below.log_scale, below.shape)
        widening = shape * (curves.log_rate[..., 0] - log_rate)
        pieces.append(
            TailRows(threshold, log_rate, log_scale + own_scale + widening, own_shape + shape, 1.0)
        )
    return pieces


class Links(NamedTuple):
    """What stands between the linear predictors and a row's tail."""

    warp: Warp | None = None
    sizes: Float[Any, " 3"] | None = None
    """The rows' low, typical and high log scales, if the last two coefficients tilt the tail."""


def predictors(matrices: Sequence[Any], coef: Any, links: Links) -> Float[Any, "3 n *draws"]:
    """The threshold, the log scale, and the shape less the curve's, in the response's units."""
    smooth, straight = matrices
    places = spans([smooth.shape[-1], smooth.shape[-1], straight.shape[-1]])
    pairs = zip(places, (smooth, smooth, straight), strict=True)
    threshold, log_scale, shape = (matrix @ coef[..., place].T for place, matrix in pairs)
    if links.warp is not None:
        threshold, log_slope = links.warp.back(threshold)
        log_scale = log_scale + log_slope
    rows = namespace(coef, smooth).array([threshold, log_scale, shape])
    return rows if links.sizes is None else tilted(rows, links.sizes, coef[..., -2], coef[..., -1])


def tilted(rows: Any, sizes: Any, in_scale: Any, in_shape: Any) -> Any:
    """With the log scale and the shape moved in proportion to the row's own log scale."""
    xp = namespace(rows, sizes)
    size = xp.clip(rows[1], sizes[0], sizes[2]) - sizes[1]
    return xp.array([rows[0], rows[1] + in_scale * size, rows[2] + in_shape * size])


@pytree
class CurveEquation:
    """Its predictors are one draw's curves, and what `predictors` gives for the rows."""

    def solve(self, log_tail: Array, predictors: tuple[Curves, Array], weights: Array) -> Array:
        lowest, *higher = row_tails(predictors[0], *predictors[1])
        return solve_level(log_tail, lowest._replace(weights=weights), *higher)

    def law(self, predictors: tuple[Curves, Array]) -> RowLaw:
        return pareto_law(*row_tails(predictors[0], *predictors[1]))


@Program
def answers_at_rows(
    question: Question, given: Array, curves: Curves, rows: Float[Array, "3 n draws"]
) -> Array:
    return question.of_rows(given, CurveEquation().law((curves, rows)))


def levels_at_rows(log_tail: Any, curves: Curves, rows: Float[Any, "3 n draws"]) -> Array:
    return answers_at_rows(LEVEL, log_tail, curves, rows)


def threshold_places(ordered: np.ndarray) -> np.ndarray:
    """Where a threshold can stand among rising values: the place of the first one above it.

    It cannot split tied values, and needs two different ones above it.
    """
    breaks = np.flatnonzero(np.diff(ordered) > 0)[:-1] + 1
    return breaks[len(ordered) - breaks >= FEWEST_ABOVE]
