"""Joint return periods of two columns, on a grid of their levels."""

import itertools
import math
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtremes.multivariate.joint.answers import log_ratio
from jaxtremes.multivariate.joint.model import within_reach
from jaxtremes.multivariate.joint.outcomes import Outcome, Question, shared_boxes
from jaxtremes.multivariate.joint.regions import Region
from jaxtremes.multivariate.joint.return_periods import (
    outcome_curve,
    period_rarity,
    rows_a_year,
    value_at,
)
from jaxtremes.multivariate.margins.kernel import RankedLaw

_POINTS, _POINTS_IF_VARYING = 24, 12
_LOWEST = 0.7
# The grid reaches levels this many times as rare as the longest period.
_BEYOND = 5


def return_period_grid(
    fit: Any, pair: list[int], longest: float, either: bool
) -> tuple[Float[np.ndarray, "2 points"], Float[np.ndarray, "points points"]]:
    """Each column's levels, and the logs of the periods; NaN where the model does not reach."""
    per_year, size, rng = rows_a_year(fit), len(fit.columns), np.random.default_rng(0)
    points = _POINTS_IF_VARYING if fit.margins_vary else _POINTS

    def axis(place: int) -> list[float]:
        top, law = period_rarity(fit, place, _BEYOND * longest), fit.margins.laws[place]
        if isinstance(law, RankedLaw) and law.tail is None:
            top = min(top, math.log(fit.nobs))
        return [value_at(fit, place, each) for each in np.linspace(_LOWEST, top, points)]

    def log_period(levels: tuple[float, float]) -> float:
        free = np.full(size, np.inf)
        (lower := -free)[pair] = levels
        outcome = Outcome(Region(lower, free), -free, int(either))
        boxes = (
            (x.fit.law, box) for x in fit.scenarios for box in shared_boxes([x.scaled(outcome)])
        )
        if not all(itertools.starmap(within_reach, boxes)):
            return math.nan
        value = log_ratio(fit, Question(outcome), rng).value
        return -float(outcome_curve(fit, outcome).log_events(value)) - math.log(per_year)

    levels = np.array([axis(place) for place in pair])
    return levels, np.reshape([log_period(x) for x in itertools.product(*levels)], (points, -1))
