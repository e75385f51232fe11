"""`fit_pot`: from a table and a threshold to a generalized Pareto regression of the excesses."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.regression.family import GPD
from jaxtremes.regression.fit import fit_sample, read_model
from jaxtremes.univariate.pot import PotFit
from jaxtremes.univariate.threshold import ThresholdFit, threshold_covariates, threshold_moments
from jaxtremes.univariate.threshold_checks import warn_if_miscalibrated

FEWEST_EXCEEDANCES = 10


def fit_pot(
    data: pd.DataFrame,
    response: Hashable,
    threshold: float | ThresholdFit | None = None,
    scale: str = "1",
    shape: str = "1",
    per_year: float | None = None,
    *,
    quantile: float | None = None,
) -> PotFit:
    """Fit a generalized Pareto regression to the response's excesses over a threshold.

    `threshold` is a value in the data's units or the result of `fit_threshold`. Instead,
    `quantile` sets a constant threshold at that sample quantile. `scale` is the formula for the
    log scale and `shape` that for the shape. `per_year` is how many rows make a year, which
    return levels need.

    >>> table = pd.DataFrame({"y": np.random.default_rng(0).exponential(size=20_000)})
    >>> fit_pot(table, "y", threshold=2).quantile(0.999).round()
       estimate  lower  upper
    0       7.0    7.0    7.0
    """
    if (threshold is None) == (quantile is None):
        raise InputError(
            "Give either `threshold` (a value, or the result of `fit_threshold`) or `quantile` "
            "(the probability of a constant threshold)."
        )
    per_year = None if per_year is None else checks.positive(per_year, "per_year")
    formulas = {"scale": scale, "shape": shape}
    response, parsed, sample = read_model(
        data, response, GPD, formulas, threshold_covariates(threshold)
    )
    if isinstance(threshold, ThresholdFit):
        as_fitted = checks.conform(sample.table, threshold._location._template, "the table")
        sample.table[as_fitted.columns] = as_fitted
    observed = checks.as_numbers(sample.table[response])
    if threshold is None:
        threshold = float(np.quantile(observed, checks.probability(quantile, "quantile")))
    elif not isinstance(threshold, ThresholdFit):
        threshold = checks.number(threshold, "threshold")
    elif threshold.response != response:
        raise InputError(f"The threshold was fitted to {threshold.response!r}, not {response!r}.")

    levels = threshold_moments(threshold, sample.table)[0]
    excess = observed - levels
    above = excess > 0
    _check_exceedances(int(above.sum()), threshold, observed, response)
    if isinstance(threshold, ThresholdFit):
        warn_if_miscalibrated(
            threshold.probability, threshold._design, sample.table, levels, ~above
        )
    try:
        exceedances = sample._replace(table=sample.table[above])
        regression = fit_sample(GPD, response, parsed, exceedances, excess[above])
    except InputError as error:
        raise InputError(f"Among the {above.sum():,} exceedances: {error}") from None
    return PotFit(regression, threshold, per_year, sample.table, above)


def _check_exceedances(
    count: int, threshold: float | ThresholdFit, observed: np.ndarray, response: str
) -> None:
    if count == 0 and not isinstance(threshold, ThresholdFit):
        raise InputError(
            f"The threshold {threshold:g} is at or above the maximum of {response!r}, "
            f"{observed.max():g}, so there are no exceedances. Lower it; the 0.95 quantile is "
            f"{np.quantile(observed, 0.95):g}."
        )
    if count < FEWEST_EXCEEDANCES:
        raise InputError(
            f"Too few exceedances: {count} of {len(observed):,} rows are above the threshold, and "
            f"at least {FEWEST_EXCEEDANCES} are needed. Lower the threshold."
        )
