"""Covariate-dependent thresholds: additive quantile regression through the ALD likelihood."""

import functools
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxtremes import checks
from jaxtremes.errors import FitError, InputError
from jaxtremes.regression.design import Design
from jaxtremes.regression.family import Family
from jaxtremes.regression.fit import fit_sample, read_model
from jaxtremes.regression.model import RegressionFit
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.univariate.results import INTERVAL_COLUMNS, RegressionBacked
from jaxtremes.univariate.threshold_checks import (
    FEWEST_BEYOND,
    share_error,
    warn_if_miscalibrated,
    warn_of_rare_levels,
)

# A value is wild this many ranges of the other values beyond them.
_WILD = 2
_NARROWINGS = (3, 9)
# Ties at the quantile would otherwise ask for no smoothing at all.
_LEAST_SHARE_OF_NORMAL = 0.02


@dataclass(frozen=True, eq=False, repr=False)
class ThresholdFit(RegressionBacked):
    """The result of `fit_threshold`: the `probability` quantile of the response at any row."""

    probability: float
    share_below: float
    """The share of the fitted rows at or below their threshold."""
    _fitted: np.ndarray

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that new rows need."""
        return self._location.covariates

    def predict(self, new: Any = None) -> pd.Series:
        """The threshold at each new row, or at the fitted rows."""
        return self._location.predict(new)["location"].rename("threshold")

    def quantile(self, probability: float, new: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The threshold with its pointwise interval. Other probabilities need `fit_pot`."""
        if not math.isclose(checks.probability(probability, "probability"), self.probability):
            raise InputError(
                f"This threshold estimates only the {self.probability:g} quantile. For a higher "
                "one, pass it to `fit_pot`."
            )
        reach = NormalDist().inv_cdf((1 + checks.probability(level, "level")) / 2)

        def interval(table: pd.DataFrame) -> np.ndarray:
            mean, error = self._moments(table)
            return np.column_stack([mean, mean - reach * error, mean + reach * error])

        new = self.regression._sample.table if new is None else new
        return checks.answer_rows(new, self._location._template, interval, INTERVAL_COLUMNS)

    def summary(self) -> Summary:
        """The share of rows below the threshold, and the regression's terms."""
        heading = (
            f"Threshold at the {self.probability:g} quantile of {self.response}: "
            f"{self.share_below:.2%} of {self.regression.nobs:,} rows lie below it"
        )
        return paragraphs(heading, self.regression._sample.note, self.regression._details())

    def __repr__(self) -> str:
        return (
            f"ThresholdFit(response={self.response!r}, quantile={self.probability:g}, "
            f"nobs={self.regression.nobs}, share_below={self.share_below:.4f}, edf={self.edf:.1f})"
        )

    @property
    def _location(self) -> RegressionFit:
        return self.regression._first_parameter()

    @property
    def _design(self) -> Design:
        return self.regression._designs["location"]

    def _moments(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Each row's threshold and its standard error."""
        mean, cov = self._location._moments(table)
        return mean[:, 0], np.sqrt(cov[:, 0, 0])


def threshold_covariates(threshold: float | ThresholdFit | None) -> tuple[str, ...]:
    return threshold.covariates if isinstance(threshold, ThresholdFit) else ()


def threshold_moments(
    threshold: float | ThresholdFit, table: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(threshold, ThresholdFit):
        return threshold._moments(table)
    return np.full(len(table), threshold), np.zeros(len(table))


def fit_threshold(
    data: pd.DataFrame,
    response: Hashable,
    quantile: float = 0.95,
    location: str = "1",
    scale: str = "1",
) -> ThresholdFit:
    """Estimate the response's conditional `quantile`, as a threshold for `fit_pot`.

    `location` is the formula for the threshold. `scale` is that for the log spread of the response
    around it, which weights the rows. The asymmetric Laplace likelihood (Yu and Moyeed 2001) has
    its kink rounded off, over a width chosen from the data, and its covariance is a sandwich.

    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(0, 10, 4000)
    >>> table = pd.DataFrame({"x": x, "y": 2 * x + rng.exponential(size=4000)})
    >>> threshold = fit_threshold(table, "y", quantile=0.95, location="x")
    >>> threshold.predict({"x": [0, 5]}).round().tolist()
    [3.0, 13.0]
    """
    tau = checks.probability(quantile, "quantile")
    formulas = {"location": location, "scale": scale}
    response, parsed, sample = read_model(data, response, _SMOOTH_ALD, formulas)
    observed = checks.as_numbers(sample.table[response])
    beyond = len(observed) * min(tau, 1 - tau)
    if beyond < FEWEST_BEYOND - 1e-9:
        raise InputError(
            f"Too few exceedances: the {tau:g} quantile leaves about {beyond:.1f} of "
            f"{len(observed):,} rows beyond it, and at least {FEWEST_BEYOND} are needed. "
            "Use a less extreme quantile."
        )

    def fit_with(values: np.ndarray, narrowing: float) -> ThresholdFit:
        def tune(detrended: np.ndarray) -> tuple[float, float]:
            return tau, _bandwidth(detrended, tau) / narrowing

        fit = fit_sample(_SMOOTH_ALD, response, parsed, sample, values, tune)
        fitted, spread = fit._parameters(sample.table).T
        residuals = (observed - fitted) / spread
        loglik = np.sum(np.log(tau * (1 - tau) / spread) - check_loss(residuals, tau))
        share_below = float(np.mean(residuals <= 0))
        return ThresholdFit(replace(fit, loglik=float(loglik)), tau, share_below, fitted)

    tamed = _pull_in(observed, tau)
    result = _best_calibrated(functools.partial(fit_with, tamed))
    # Clipping is harmless only while the threshold stays well inside the clipped values.
    clipped, middle = tamed != observed, np.median(observed)
    if np.any((result._fitted[clipped] - middle) / (tamed[clipped] - middle) > 0.5):
        result = _best_calibrated(functools.partial(fit_with, observed))
    warn_of_rare_levels(tau, result._design, sample.table)
    warn_if_miscalibrated(
        tau, result._design, sample.table, result._fitted, observed <= result._fitted
    )
    return result


def _best_calibrated(fit_with: Callable[[float], ThresholdFit]) -> ThresholdFit:
    """Narrow the kink while its bias shows in the share below, as it does near an endpoint."""
    best = fit_with(1)
    tau = best.probability
    for narrowing in _NARROWINGS:
        miss = abs(best.share_below - tau)
        if miss <= share_error(tau, best.regression.nobs):
            break
        try:
            narrower = fit_with(narrowing)
        except FitError:
            break
        if abs(narrower.share_below - tau) >= miss:
            break
        best = narrower
    return best


def _pull_in(values: np.ndarray, tau: float) -> np.ndarray:
    """Clip wild values: how far out they lie moves the ALD's scale, but no quantile."""
    spared = max(2, int(len(values) * min(tau, 1 - tau) / 10))
    low, high = np.sort(values)[[spared, -spared - 1]]
    reach = _WILD * (high - low) or np.inf
    return np.clip(values, low - reach, high + reach)


def check_loss(residuals: np.ndarray, tau: float) -> np.ndarray:
    return residuals * (tau - (residuals < 0))


def _start(y: np.ndarray, tau: float, bandwidth: float) -> tuple[float, float]:
    location = float(np.quantile(y, tau))
    return location, check_loss(y - location, tau).mean()


def _bandwidth(values: np.ndarray, tau: float) -> float:
    """The width of the rounded kink, as a multiple of the ALD's scale.

    It is the distance over which the tail probability changes by a factor of e, times the number
    of rows in the tail to the power -1/3. The bias then vanishes faster than the standard error.
    """
    tail, normal = min(tau, 1 - tau), NormalDist()
    for_normal = tau * (1 - tau) / normal.pdf(normal.inv_cdf(tau)) ** 2
    below, above = np.quantile(values, [tau - tail / 2, tau + tail / 2])
    loss = _start(values, tau, 0)[1]
    measured = max(tau, 1 - tau) * (above - below) / loss if loss > 0 else 0
    reach = np.clip(measured, _LEAST_SHARE_OF_NORMAL * for_normal, for_normal)
    return float(reach * (len(values) * tail) ** (-1 / 3))


def _smooth_logpdf(y: Array, location: Array, scale: Array, tau: Array, bandwidth: Array) -> Array:
    """The ALD's log density with a softplus for its kink, up to a constant."""
    z = (y - location) / scale
    return (1 - tau) * z - bandwidth * jax.nn.softplus(z / bandwidth) - jnp.log(scale)


_SMOOTH_ALD = Family(
    _smooth_logpdf, {"location": "identity", "scale": "log"}, "threshold", _start, working=True
)
