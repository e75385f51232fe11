"""Whether covariates that nobody named can be trusted with an unconditional return level.

Such a level averages over the covariates' observed values, as if no others could occur. If one of
them is the event measured again, or a flag on it, that cuts off the tail and hides its uncertainty.
"""

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.records.persistence import largest
from jaxtremes.univariate.automatic.residuals import chances_above
from jaxtremes.univariate.automatic.result import TailFit
from jaxtremes.univariate.return_levels.query import Query

_LARGEST_VALUES = 10
# The covariates may give those values at most this chance, on average, of being the largest.
_MOST_FORETOLD = 0.1
# Levels are compared where the record is expected to exceed them this often.
_EXPECTED_COUNTS = np.array([1, 0.1])
_CENTRAL = (0.05, 0.95)
_DRAWS = 64


def disagreement(fit: TailFit, alone: TailFit) -> str:
    """Why the level must come from the response alone, or nothing."""
    observed = fit._events()
    top = largest(observed, min(_LARGEST_VALUES, len(observed) / 10))
    if top.any():
        chances = [chances_above(c, top, observed[~top].max()) for c in fit._components]
        if np.mean(chances) > _MOST_FORETOLD:
            return "they single out its largest values, as a second measure of the event would"
    log_tails, rng = np.log(_EXPECTED_COUNTS / fit.nobs), checks.rng(0)
    averaged = Query(log_tails, fit._template, False, fitted_rows=True)
    levels = np.median(fit._draws(averaged, "posterior", _DRAWS * len(fit._components), rng), 0)
    single = Query(log_tails, pd.DataFrame(index=[0]), True)
    low, high = np.quantile(alone._draws(single, "posterior", alone._stored, rng), _CENTRAL, 0)
    if not np.all((low < levels) & (levels < high)):
        return "they would move those levels by more than their uncertainty"
    return ""
