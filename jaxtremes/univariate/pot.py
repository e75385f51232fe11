"""Peaks over a threshold: a generalized Pareto regression for the excesses."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.distributions import gpd
from jaxtremes.errors import FitWarning, InputError, warn
from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.regression.family import GPD, LOWEST_SHAPE
from jaxtremes.regression.fit import fit_sample, read_model
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.univariate.bayesian import FORMULATIONS, BayesianPot
from jaxtremes.univariate.exact_posterior import (
    LogPrior,
    maximal_data_information,
    sample_posterior,
)
from jaxtremes.univariate.gev_fit import GEVParams
from jaxtremes.univariate.point_process import point_process_fit
from jaxtremes.univariate.results import RegressionBacked
from jaxtremes.univariate.return_levels.bootstrap import bootstrap_levels
from jaxtremes.univariate.return_levels.levels import Draws, Levels
from jaxtremes.univariate.return_levels.profile import profile_interval
from jaxtremes.univariate.return_levels.query import Query, resample
from jaxtremes.univariate.sample_fit import SampleFit
from jaxtremes.univariate.tail_model import EXACT_DRAWS, TailModel
from jaxtremes.univariate.tail_quantiles import (
    RowPosterior,
    Sampler,
    gaussian_sampler,
    posterior_points,
)
from jaxtremes.univariate.threshold import ThresholdFit
from jaxtremes.univariate.threshold_checks import warn_if_miscalibrated

FEWEST_EXCEEDANCES = 10
# Rows whose threshold is above a return level are undercounted; this share of them is tolerated.
_UNREACHED_SHARE = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class PotFit(RegressionBacked, TailModel):
    """The result of `fit_pot`. `regression` is the GPD model of the excesses."""

    threshold: float | ThresholdFit
    per_year: float | None
    _table: pd.DataFrame
    _above: np.ndarray

    @property
    def nobs(self) -> int:
        """The number of complete rows."""
        return len(self._table)

    @property
    def exceedances(self) -> int:
        """The number of rows above the threshold."""
        return self.regression.nobs

    @property
    def rate(self) -> float:
        """The probability of exceeding the threshold, the same at every row."""
        if isinstance(self.threshold, ThresholdFit):
            return 1 - self.threshold.probability
        return self.exceedances / self.nobs

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that new rows need."""
        return tuple(dict.fromkeys(_covariates(self.threshold) + self.regression.covariates))

    def predict(self, new: Any = None) -> pd.DataFrame:
        """The threshold, scale and shape at each row."""

        def parameters(table: pd.DataFrame) -> np.ndarray:
            levels = _threshold_moments(self.threshold, table)[0]
            return np.column_stack([levels, self.regression._parameters(table)])

        names = ["threshold", "scale", "shape"]
        return checks.answer_rows(self._rows(new), self._template, parameters, names)

    def posterior(
        self,
        log_prior: LogPrior | None = None,
        formulation: str = "binomial",
        size: int = EXACT_DRAWS,
        seed: int = 0,
    ) -> BayesianPot:
        """Independent draws from the true posterior of a model without covariates.

        `log_prior(scale, shape)` acts elementwise on arrays; the default is the maximal data
        information prior, exp(-shape) / scale. The shape stays at or above -1. The number of
        exceedances is "binomial" or "poisson", with Jeffreys' prior for its rate.
        """
        if checks.choice(formulation, FORMULATIONS, "formulation") == "poisson":
            self._per_year()
        size, rng = checks.whole_number(size, "size"), checks.rng(seed)
        return self._exact(size, rng, log_prior, formulation)

    def point_process(self) -> SampleFit[GEVParams]:
        """A model without covariates as a Poisson point process, by maximum likelihood.

        The parameters are those of the annual maximum's GEV law, in the form that `fit_gev` gives.
        """
        threshold, excess = self._constant_threshold(), self.regression._observed
        values, size = threshold + excess, bucket(len(excess))
        weights = pad_to(np.ones(len(excess)), size, fill=0)
        gpd_params = self.regression._parameters(self._table[:1])[0]
        return point_process_fit(
            pad_to(values, size), weights, threshold, self.nobs / self._per_year(), *gpd_params
        )

    def residuals(self) -> pd.Series:
        """-log P(a larger excess) for each exceedance: unit exponential if the model is right."""
        table = self.regression._sample.table
        logsf = gpd.logsf(self.regression._observed, 0.0, *self.regression._parameters(table).T)
        return pd.Series(-np.asarray(logsf), table.index, name="residual")

    def summary(self) -> Summary:
        """The threshold, the number of exceedances and the GPD regression's terms."""
        heading = (
            f"Peaks over threshold for {self.response}: {self.exceedances:,} of {self.nobs:,} rows "
            f"({self.exceedances / self.nobs:.2%}) exceed {self._describe_threshold()}"
        )
        return paragraphs(heading, self.regression._sample.note, self.regression._details())

    def __repr__(self) -> str:
        return (
            f"PotFit(response={self.response!r}, {self.exceedances} of {self.nobs} rows above "
            f"{self._describe_threshold()}, edf={self.edf:.1f}, loglik={self.loglik:.2f})"
        )

    def _describe_threshold(self) -> str:
        if isinstance(self.threshold, ThresholdFit):
            return f"the fitted {self.threshold.probability:g} quantile"
        return f"{self.threshold:g}"

    def _constant_threshold(self) -> float:
        if self.covariates or isinstance(self.threshold, ThresholdFit):
            raise InputError(
                "This needs a constant threshold and no covariates. With covariates the posterior "
                "is Gaussian: see `draws` and `return_level_draws`."
            )
        return self.threshold

    @property
    def _is_exact(self) -> bool:
        """Whether the true posterior can stand in place of its Gaussian approximation."""
        return not self.covariates and not isinstance(self.threshold, ThresholdFit)

    def _exact(
        self,
        size: int,
        rng: np.random.Generator,
        log_prior: LogPrior | None = None,
        formulation: str = "binomial",
    ) -> BayesianPot:
        threshold, count = self._constant_threshold(), self.exceedances
        prior = maximal_data_information if log_prior is None else log_prior
        draws = sample_posterior(self.regression._observed, prior, size, rng)
        if formulation == "binomial":
            rates = rng.beta(count + 0.5, self.nobs - count + 0.5, size)
        else:
            rates = rng.gamma(count + 0.5, 1 / self.nobs, size)
        sample = np.column_stack([draws, rates])
        return BayesianPot(threshold, formulation, count, self.per_year, self._table, sample)

    def _sampler(self, log_tail: float, table: pd.DataFrame) -> Sampler:
        rarity = max(math.log(self.rate) - log_tail, 0)
        moments = _threshold_moments(self.threshold, table) + self.regression._moments(table)
        rows, rarities = (
            RowPosterior(*moments),
            rarity + self._log_rate_shifts(posterior_points()[2]),
        )
        gaussian = gaussian_sampler(rows, rarity, rarities)
        if self._is_exact:
            exact = self._exact(EXACT_DRAWS, checks.rng(0))._sampler(log_tail, table)
            return exact._replace(estimate=gaussian.estimate)
        blank = np.where(_without_interval(rows.mean[:, 1], table), np.nan, 0)[:, None]
        return gaussian._replace(sample=lambda part: gaussian.sample(part) + blank[part])

    def _levels(self, query: Query) -> Levels:
        return Levels(self.regression, self.threshold, self.rate, query)

    def _highest_tail(self) -> float:
        if not isinstance(self.threshold, ThresholdFit):
            return super()._highest_tail()
        # A level with few thresholds above it, next to the values that exceed it.
        observed = np.sort(checks.as_numbers(self._table[self.response]))[::-1]
        thresholds = np.sort(self.threshold._moments(self._table)[0])
        above = self.nobs - np.searchsorted(thresholds, observed[: self.exceedances])
        ranks = np.arange(1, len(above) + 1)
        reached = ranks[self.rate * above <= _UNREACHED_SHARE / 2 * ranks].max(initial=1)
        return min(reached / self.nobs, super()._highest_tail())

    def _estimate(self, query: Query) -> np.ndarray:
        estimate = self._levels(query).estimate()
        if not query.conditional:
            thresholds = _threshold_moments(self.threshold, query.table)[0]
            unreached = self.rate * np.mean(thresholds > estimate, axis=1) / np.exp(query.log_tails)
            if (unreached > _UNREACHED_SHARE).any():
                warn(
                    f"Up to {unreached.max():.0%} of a level's exceedances come from rows whose "
                    "threshold is above it, where the model says nothing, so it may be too low. "
                    "Ask for longer periods, or fit a lower threshold.",
                    FitWarning,
                )
        return estimate

    def _errors(self, query: Query) -> np.ndarray:
        if isinstance(self.threshold, ThresholdFit):
            shift_cov = self.threshold._location._posterior.cov
        else:
            shift_cov = np.array([[(1 - self.rate) / self.exceedances]])
        pairs = zip(
            self._levels(query).gradients(),
            (self.regression._posterior.cov, shift_cov),
            strict=True,
        )
        errors = np.sqrt(sum(np.sum(slope @ cov * slope, axis=-1) for slope, cov in pairs))
        return errors + self._blanks(query)

    def _profile(self, query: Query, reach: float) -> np.ndarray:
        return profile_interval(self._levels(query), reach)

    def _draws(self, query: Query, method: str, size: int, rng: np.random.Generator) -> np.ndarray:
        if method == "bootstrap":
            return bootstrap_levels(self._levels(query), self._above, size, rng)
        if self._is_exact:
            return self._exact(size, rng)._draws(query, method, size, rng)
        coef = self.regression._posterior.draws(size, rng)
        if isinstance(self.threshold, ThresholdFit):
            location = self.threshold._location._posterior
            shifts = location.draws(size, rng) - location.mean
        else:
            shifts = self._log_rate_shifts(rng.uniform(size=(size, 1)))

        def draw(part: slice) -> Draws:
            return Draws(coef[part], shifts[part], resample(query, part.stop - part.start, rng))

        return self._levels(query).for_draws(size, draw) + self._blanks(query)

    def _blanks(self, query: Query) -> np.ndarray:
        """NaN for each target where the Gaussian approximation fails outright, and else zero."""
        shapes = self.regression._parameters(query.table)[:, 1]
        at_bound = _without_interval(shapes, query.table)
        return np.where(at_bound if query.conditional else at_bound.any(), np.nan, 0)

    def _log_rate_shifts(self, uniforms: np.ndarray) -> np.ndarray:
        """Posterior log rates less the estimate. A fitted threshold has a fixed rate."""
        from scipy.special import betaincinv

        if isinstance(self.threshold, ThresholdFit):
            return np.zeros_like(uniforms)
        rates = betaincinv(self.exceedances + 0.5, self.nobs - self.exceedances + 0.5, uniforms)
        return np.log(rates / self.rate)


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
    response, parsed, sample = read_model(data, response, GPD, formulas, _covariates(threshold))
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

    levels = _threshold_moments(threshold, sample.table)[0]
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


def _without_interval(shapes: np.ndarray, table: pd.DataFrame) -> np.ndarray:
    at_bound = shapes < LOWEST_SHAPE
    if at_bound.any():
        where = checks.rows_at(table.index, at_bound)
        warn(f"There is no interval in {where}, where the shape is at its bound.", FitWarning)
    return at_bound


def _covariates(threshold: Any) -> tuple[str, ...]:
    return threshold.covariates if isinstance(threshold, ThresholdFit) else ()


def _threshold_moments(
    threshold: float | ThresholdFit, table: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(threshold, ThresholdFit):
        return threshold._moments(table)
    return np.full(len(table), threshold), np.zeros(len(table))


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
