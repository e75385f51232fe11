"""A fitted peaks-over-threshold model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.distributions import gpd
from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.records.summary import RecordSummary
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.tables.columns import as_numbers
from jaxtremes.univariate.bayesian.fit import constant_threshold, exact_posterior
from jaxtremes.univariate.bayesian.kernel import (
    LogPrior,
)
from jaxtremes.univariate.bayesian.result import FORMULATIONS, BayesianPot
from jaxtremes.univariate.pot.answers import pot_answers
from jaxtremes.univariate.pot.point_process import point_process_fit
from jaxtremes.univariate.return_levels.reach import highest_reached
from jaxtremes.univariate.samples.gev_fit import GEVParams
from jaxtremes.univariate.samples.kernel import SampleFit
from jaxtremes.univariate.tails.answers import (
    EXACT_DRAWS,
    WELL_WITHIN,
    Answers,
    default_rows,
    events,
    highest_tail,
)
from jaxtremes.univariate.tails.door import answer_at
from jaxtremes.univariate.tails.regression_backed import RegressionBacked
from jaxtremes.univariate.tails.result import TailResult
from jaxtremes.univariate.thresholds.result import (
    Threshold,
    threshold_covariates,
    threshold_levels,
)


@dataclass(frozen=True, eq=False, repr=False)
class PotFit(RegressionBacked, TailResult):
    """The result of `fit_pot`. `regression` is the GPD model of the excesses."""

    # Like the response in `table`, it is negated for a lower tail.
    upper_threshold: float | Threshold
    per_year: float | None
    """How many rows make a year, if that is known."""
    table: pd.DataFrame
    above: np.ndarray
    record: RecordSummary
    # Saved without its rows, a model keeps draws of its exact posterior in their place.
    kept_draws: np.ndarray | None = None

    @property
    def threshold(self) -> float | Threshold:
        """A constant in the response's units, or the fitted threshold that was given."""
        fitted = self.upper_threshold
        return fitted if isinstance(fitted, Threshold) else self.record.sign * fitted

    @property
    def extremal_index(self) -> float:
        """Clusters for each exceedance; one unless the fit was told to allow for them."""
        return self.record.extremal_index

    @property
    def nobs(self) -> int:
        """The number of complete rows."""
        return len(self.table)

    @property
    def exceedances(self) -> int:
        """The number of rows beyond the threshold; if declustered, of clusters."""
        return self.regression.nobs

    @property
    def rate(self) -> float:
        """The probability of an exceedance, or a cluster's peak: the same at every row."""
        if isinstance(self.upper_threshold, Threshold):
            return (1 - self.upper_threshold.probability) * self.record.peak_share
        return self.exceedances / self.nobs

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that new rows need."""
        return tuple(
            dict.fromkeys(threshold_covariates(self.upper_threshold) + self.regression.covariates)
        )

    def predict(self, new: Any = None) -> pd.DataFrame:
        """The threshold, scale and shape at each row."""

        def parameters(table: pd.DataFrame) -> np.ndarray:
            levels = threshold_levels(self.upper_threshold, table)
            return np.column_stack([self.record.sign * levels, self.regression.parameters(table)])

        names = ["threshold", "scale", "shape"]
        return answer_at(self, default_rows(self) if new is None else new, parameters, names)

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
            self.periods.require_year(self.record.doubt)
        size, rng = checks.draw_count(size), checks.rng(seed)
        return exact_posterior(self, size, rng, log_prior, formulation)

    def point_process(self) -> SampleFit[GEVParams]:
        """A model without covariates as a Poisson point process, by maximum likelihood.

        The parameters are those of the annual maximum's GEV law, in the form that `fit_gev` gives.
        """
        threshold, excess = constant_threshold(self), self.regression.observed
        values, size = threshold + excess, bucket(len(excess))
        weights = pad_to(np.ones(len(excess)), size, fill=0)
        gpd_params = self.regression.parameters(self.table[:1])[0]
        return point_process_fit(
            pad_to(values, size),
            weights,
            threshold,
            self.nobs / self.periods.require_year(self.record.doubt),
            *gpd_params,
        )

    def residuals(self) -> pd.Series:
        """-log P(a larger excess) for each exceedance: unit exponential if the model is right."""
        table = self.regression.sample.table
        logsf = gpd.logsf(self.regression.observed, 0.0, *self.regression.parameters(table).T)
        return pd.Series(-np.asarray(logsf), table.index, name="residual")

    def summary(self) -> Summary:
        """The threshold, the number of exceedances and the GPD regression's terms."""
        verb = "peak" if self.record.declustered else "are"
        heading = (
            f"Peaks over threshold for {self.response}: {self.exceedances:,} of {self.nobs:,} rows "
            f"({self.exceedances / self.nobs:.2%}) {verb} {self._describe_threshold()}"
        )
        notes = self.record.note, self.regression.sample.note
        return paragraphs(heading, *notes, self.regression.details(), *self.record.findings)

    def __repr__(self) -> str:
        return (
            f"PotFit(response={self.response!r}, {self.exceedances} of {self.nobs} rows "
            f"{self._describe_threshold()}, edf={self.edf:.1f}, loglik={self.loglik:.2f})"
        )

    @property
    def answers(self) -> Answers:
        return pot_answers(self)

    def _describe_threshold(self) -> str:
        if isinstance(self.upper_threshold, Threshold):
            return f"above the fitted {self.upper_threshold.probability:g} quantile"
        return f"{'above' if self.tail == 'upper' else 'below'} {self.threshold:g}"


@events.register
def _events(fit: PotFit) -> np.ndarray:
    """Exceedances that are no cluster's peak are not events."""
    values = as_numbers(fit.table[fit.response])
    lesser = (values > threshold_levels(fit.upper_threshold, fit.table)) & ~fit.above
    return np.where(lesser, -np.inf, values)


@highest_tail.register
def _highest_tail(fit: PotFit) -> float:
    if not isinstance(fit.upper_threshold, Threshold):
        return WELL_WITHIN * fit.rate
    observed = as_numbers(fit.table[fit.response])
    thresholds = fit.upper_threshold.levels(fit.table)
    return min(highest_reached(observed, thresholds, fit.rate), WELL_WITHIN * fit.rate)
