"""Whether covariates that nobody named can be trusted with an unconditional return level.

Such a level averages over the covariates' observed values, as if no others could occur. If one of
them is the event measured again, or a flag on it, that cuts off the tail and hides its uncertainty.
"""

import numpy as np

from jaxtremes import checks
from jaxtremes.numerics.resampling import median_and_interval
from jaxtremes.records.persistence import largest
from jaxtremes.tables.columns import ONE_ROW
from jaxtremes.univariate.automatic.residuals import chances_above
from jaxtremes.univariate.automatic.result import TailFit
from jaxtremes.univariate.return_levels.query import Query

_LARGEST_VALUES = 10
# The covariates may give those values at most this chance, on average, of being the largest.
_MOST_FORETOLD = 0.1
# Levels are compared where the record is expected to exceed them this often.
_EXPECTED_COUNTS = np.array([1, 0.1])
_CENTRAL = 0.9
_DRAWS = 64


def disagreement(fit: TailFit, alone: TailFit) -> str:
    """Why the level must come from the response alone, or nothing."""
    observed = fit.event_values()
    top = largest(observed, min(_LARGEST_VALUES, len(observed) / 10))
    if top.any():
        chances = [chances_above(c, top, observed[~top].max()) for c in fit.components]
        if np.mean(chances) > _MOST_FORETOLD:
            return "they single out its largest values, as a second measure of the event would"
    log_tails, rng = np.log(_EXPECTED_COUNTS / fit.nobs), checks.rng(0)
    averaged = Query(log_tails, fit.table[list(fit.covariates)], False, fitted_rows=True)
    levels = np.median(fit.uncertainty.posterior(averaged, _DRAWS * len(fit.components), rng), 0)
    draws = alone.uncertainty.posterior(
        Query(log_tails, ONE_ROW, True), alone.uncertainty.usual_size, rng
    )
    _, low, high = np.moveaxis(median_and_interval(draws, _CENTRAL), -1, 0)
    if not np.all((low < levels) & (levels < high)):
        return "they would move those levels by more than their uncertainty"
    return ""
