"""A fitted peaks-over-threshold model, and the uncertainty behind each of its answers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.distributions import gpd
from jaxtremes.errors import InputError
from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.records.record import Record
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.tables.columns import as_numbers
from jaxtremes.tables.new_rows import answer_rows
from jaxtremes.univariate.bayesian.kernel import (
    LogPrior,
    maximal_data_information,
    sample_posterior,
)
from jaxtremes.univariate.bayesian.result import FORMULATIONS, BayesianPot
from jaxtremes.univariate.pot.point_process import point_process_fit
from jaxtremes.univariate.return_levels.bootstrap import bootstrap_levels
from jaxtremes.univariate.return_levels.levels import Draws, Levels
from jaxtremes.univariate.return_levels.profile import trace_profile
from jaxtremes.univariate.return_levels.query import Query, resample
from jaxtremes.univariate.return_levels.reach import highest_reached, warn_if_unreached
from jaxtremes.univariate.samples.gev_fit import GEVParams
from jaxtremes.univariate.samples.kernel import SampleFit
from jaxtremes.univariate.tails.quantiles import (
    RowPosterior,
    Sampler,
    gaussian_sampler,
    posterior_points,
)
from jaxtremes.univariate.tails.regression_backed import RegressionBacked, blank_at_bound
from jaxtremes.univariate.tails.result import EXACT_DRAWS, TailModel
from jaxtremes.univariate.thresholds.additive import ThresholdFit
from jaxtremes.univariate.thresholds.result import (
    Threshold,
    threshold_covariates,
    threshold_levels,
    threshold_moments,
)


@dataclass(frozen=True, eq=False, repr=False)
class PotFit(RegressionBacked, TailModel):
    """The result of `fit_pot`. `regression` is the GPD model of the excesses."""

    _threshold: float | Threshold
    """Like the response in `_table`, it is negated for a lower tail."""
    per_year: float | None
    _table: pd.DataFrame
    _above: np.ndarray
    _record: Record

    @property
    def threshold(self) -> float | Threshold:
        """A constant in the response's units, or the fitted threshold that was given."""
        fitted = self._threshold
        return fitted if isinstance(fitted, Threshold) else self._record.sign * fitted

    @property
    def extremal_index(self) -> float:
        """Clusters for each exceedance; one unless the fit was told to allow for them."""
        return self._record.extremal_index

    @property
    def nobs(self) -> int:
        """The number of complete rows."""
        return len(self._table)

    @property
    def exceedances(self) -> int:
        """The number of rows beyond the threshold; if declustered, of clusters."""
        return self.regression.nobs

    @property
    def rate(self) -> float:
        """The probability of an exceedance, or a cluster's peak: the same at every row."""
        if isinstance(self._threshold, Threshold):
            return (1 - self._threshold.probability) * self._record.peak_share
        return self.exceedances / self.nobs

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that new rows need."""
        return tuple(
            dict.fromkeys(threshold_covariates(self._threshold) + self.regression.covariates)
        )

    def predict(self, new: Any = None) -> pd.DataFrame:
        """The threshold, scale and shape at each row."""

        def parameters(table: pd.DataFrame) -> np.ndarray:
            levels = threshold_levels(self._threshold, table)
            return np.column_stack([self._record.sign * levels, self.regression._parameters(table)])

        names = ["threshold", "scale", "shape"]
        return answer_rows(self._rows(new), self._template, parameters, names)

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
        size, rng = checks.draw_count(size), checks.rng(seed)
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
        verb = "peak" if self._record.declustered else "are"
        heading = (
            f"Peaks over threshold for {self.response}: {self.exceedances:,} of {self.nobs:,} rows "
            f"({self.exceedances / self.nobs:.2%}) {verb} {self._describe_threshold()}"
        )
        notes = self._record.note, self.regression._sample.note
        return paragraphs(heading, *notes, self.regression._details(), *self._record.findings)

    def __repr__(self) -> str:
        return (
            f"PotFit(response={self.response!r}, {self.exceedances} of {self.nobs} rows "
            f"{self._describe_threshold()}, edf={self.edf:.1f}, loglik={self.loglik:.2f})"
        )

    def _describe_threshold(self) -> str:
        if isinstance(self._threshold, Threshold):
            return f"above the fitted {self._threshold.probability:g} quantile"
        return f"{'above' if self.tail == 'upper' else 'below'} {self.threshold:g}"

    def _events(self) -> np.ndarray:
        """Exceedances that are no cluster's peak are not events."""
        values = super()._events()
        lesser = (values > threshold_levels(self._threshold, self._table)) & ~self._above
        return np.where(lesser, -np.inf, values)

    def _constant_threshold(self) -> float:
        if self.covariates or isinstance(self._threshold, Threshold):
            raise InputError(
                "This needs a constant threshold and no covariates. With covariates the posterior "
                "is Gaussian: see `draws` and `return_level_draws`."
            )
        return self._threshold

    @property
    def _is_exact(self) -> bool:
        """Whether the true posterior can stand in place of its Gaussian approximation."""
        return not self.covariates and not isinstance(self._threshold, Threshold)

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
        return BayesianPot(
            threshold, formulation, count, self.per_year, self._table, sample, self._record
        )

    def _sampler(self, log_tail: float, table: pd.DataFrame) -> Sampler:
        rarity = max(math.log(self.rate) - log_tail, 0)
        moments = threshold_moments(self._threshold, table) + self.regression._moments(table)
        rows = RowPosterior(*moments)
        rarities = rarity + self._log_rate_shifts(posterior_points()[2])
        gaussian = gaussian_sampler(rows, rarity, rarities)
        if self._is_exact:
            exact = self._exact(EXACT_DRAWS, checks.rng(0))._sampler(log_tail, table)
            return exact._replace(estimate=gaussian.estimate)
        blank = blank_at_bound(rows.mean[:, 1], table)[:, None]
        return gaussian._replace(sample=lambda part: gaussian.sample(part) + blank[part])

    def _levels(self, query: Query) -> Levels:
        return Levels(self.regression, self._threshold, self.rate, query)

    def _highest_tail(self) -> float:
        if not isinstance(self._threshold, Threshold):
            return super()._highest_tail()
        observed, thresholds = self._table[self.response], self._threshold._levels(self._table)
        reached = highest_reached(as_numbers(observed), thresholds, self.rate)
        return min(reached, super()._highest_tail())

    def _estimate(self, query: Query) -> np.ndarray:
        estimate = self._levels(query).estimate()
        if not query.conditional:
            thresholds = threshold_levels(self._threshold, query.table)
            warn_if_unreached(thresholds, self.rate, estimate, query.log_tails)
        return estimate

    def _errors(self, query: Query) -> np.ndarray:
        if isinstance(self._threshold, ThresholdFit):
            shift_cov = self._threshold._location._posterior.cov
        else:
            shift_cov = np.array([[(1 - self.rate) / self.exceedances]])
        pairs = zip(
            self._levels(query).gradients(),
            (self.regression._posterior.cov, shift_cov),
            strict=True,
        )
        errors = np.sqrt(sum(np.sum(slope @ cov * slope, axis=-1) for slope, cov in pairs))
        return errors + self._blanks(query)

    def _trace(self, query: Query, aims: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return trace_profile(self._levels(query), aims)

    def _draws(self, query: Query, method: str, size: int, rng: np.random.Generator) -> np.ndarray:
        if method == "bootstrap":
            return bootstrap_levels(self._levels(query), self._above, size, rng)
        if self._is_exact:
            return self._exact(size, rng)._draws(query, method, size, rng)
        coef = self.regression._posterior.draws(size, rng)
        if isinstance(self._threshold, ThresholdFit):
            location = self._threshold._location._posterior
            shifts = location.draws(size, rng) - location.mean
        else:
            shifts = self._log_rate_shifts(rng.uniform(size=(size, 1)))

        def draw(part: slice) -> Draws:
            return Draws(coef[part], shifts[part], resample(query, part.stop - part.start, rng))

        return self._levels(query).for_draws(size, draw) + self._blanks(query)

    def _log_rate_shifts(self, uniforms: np.ndarray) -> np.ndarray:
        """Posterior log rates less the estimate. An uncertain threshold has a fixed rate."""
        from scipy.special import betaincinv

        if isinstance(self._threshold, ThresholdFit):
            return np.zeros_like(uniforms)
        rates = betaincinv(self.exceedances + 0.5, self.nobs - self.exceedances + 0.5, uniforms)
        return np.log(rates * self.nobs / self.exceedances)
