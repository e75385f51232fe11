"""`fit_pot`: from a table and a threshold to a generalized Pareto regression of the excesses."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.regression.family import GPD
from jaxtremes.regression.fit import fit_sample, read_model
from jaxtremes.univariate.pot import PotFit
from jaxtremes.univariate.thresholds.base import Threshold, threshold_covariates, threshold_moments
from jaxtremes.univariate.thresholds.miscalibration import warn_if_miscalibrated

FEWEST_EXCEEDANCES = 10


def fit_pot(
    data: pd.DataFrame,
    response: Hashable,
    threshold: float | Threshold | None = None,
    scale: str = "1",
    shape: str = "1",
    per_year: float | None = None,
    *,
    quantile: float | None = None,
) -> PotFit:
    """Fit a generalized Pareto regression to the response's excesses over a threshold.

    `threshold` is a value in the data's units or a fitted one, as from `fit_threshold`. Instead,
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
    threshold, _, excess = find_exceedances(sample.table, response, threshold, quantile)
    above = excess > 0
    try:
        exceedances = sample._replace(table=sample.table[above])
        regression = fit_sample(GPD, response, parsed, exceedances, excess[above])
    except InputError as error:
        raise InputError(f"Among the {above.sum():,} exceedances: {error}") from None
    return PotFit(regression, threshold, per_year, sample.table, above)


def find_exceedances(
    table: pd.DataFrame, response: str, threshold: float | Threshold | None, quantile: float | None
) -> tuple[float | Threshold, np.ndarray, np.ndarray]:
    """The threshold, its value at each row, and the response less that value.

    The table's covariates are converted in place to the kinds that the threshold was fitted to.
    """
    observed = checks.as_numbers(table[response])
    if threshold is None:
        threshold = float(np.quantile(observed, checks.probability(quantile, "quantile")))
    elif not isinstance(threshold, Threshold):
        threshold = checks.number(threshold, "threshold")
    elif threshold.response != response:
        raise InputError(f"The threshold was fitted to {threshold.response!r}, not {response!r}.")
    else:
        as_fitted = checks.conform(table, threshold._template, "the table")
        table[as_fitted.columns] = as_fitted

    levels = threshold_moments(threshold, table)[0]
    below = observed <= levels
    _check_exceedances(int((~below).sum()), threshold, observed, response)
    if isinstance(threshold, Threshold):
        warn_if_miscalibrated(threshold.probability, threshold._design, table, levels, below)
    return threshold, levels, observed - levels


def _check_exceedances(
    count: int, threshold: float | Threshold, observed: np.ndarray, response: str
) -> None:
    if count == 0 and not isinstance(threshold, Threshold):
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
