"""The exact posterior of a result of `fit_pot` that has no covariates."""

from typing import TYPE_CHECKING

import numpy as np

from jaxtremes.errors import InputError
from jaxtremes.numerics.resampling import dealt
from jaxtremes.univariate.bayesian.kernel import (
    LogPrior,
    maximal_data_information,
    sample_posterior,
)
from jaxtremes.univariate.bayesian.result import BayesianPot
from jaxtremes.univariate.thresholds.result import Threshold

if TYPE_CHECKING:
    from jaxtremes.univariate.pot.result import PotFit


def constant_threshold(fit: "PotFit") -> float:
    if fit.covariates or isinstance(fit.upper_threshold, Threshold):
        raise InputError(
            "This needs a constant threshold and no covariates. With covariates the posterior "
            "is Gaussian: see `draws` and `return_level_draws`."
        )
    if fit.regression.known.shape is not None:
        raise InputError("This needs a free shape. With a fixed one, see `draws`.")
    return fit.upper_threshold


def is_exact(fit: "PotFit") -> bool:
    """Whether the true posterior can stand in place of its Gaussian approximation."""
    plain = not fit.covariates and fit.regression.knowledge is None
    return plain and not isinstance(fit.upper_threshold, Threshold)


def exact_posterior(
    fit: "PotFit",
    size: int,
    rng: np.random.Generator,
    log_prior: LogPrior | None = None,
    formulation: str = "binomial",
) -> BayesianPot:
    threshold, count = constant_threshold(fit), fit.exceedances
    if fit.kept_draws is not None and log_prior is None and formulation == "binomial":
        sample = dealt(fit.kept_draws, size, rng)
    else:
        prior = maximal_data_information if log_prior is None else log_prior
        draws = sample_posterior(fit.regression.observed, prior, size, rng)
        if formulation == "binomial":
            rates = rng.beta(count + 0.5, fit.nobs - count + 0.5, size)
        else:
            rates = rng.gamma(count + 0.5, 1 / fit.nobs, size)
        sample = np.column_stack([draws, rates])
    return BayesianPot(threshold, formulation, count, fit.per_year, fit.table, sample, fit.record)
