"""The result of `fit_pot`.

`PotFit` is what users hold, and it inherits `return_level` and the like from `TailResult`.
The overridden methods without a docstring are described in `tails/fitted.py`.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.numerics.resampling import resample_draws
from jaxtremes.pages import methods
from jaxtremes.records.summary import RecordSummary
from jaxtremes.regression.comparison import how_observed
from jaxtremes.regression.family import GPD
from jaxtremes.regression.residuals import excess_residuals
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.tables.columns import as_numbers
from jaxtremes.tables.withheld import withhold
from jaxtremes.univariate.bayesian.kernel import (
    LogPrior,
    maximal_data_information,
    sample_posterior,
)
from jaxtremes.univariate.bayesian.result import FORMULATIONS, BayesianPot
from jaxtremes.univariate.pot.annual_gev import point_process_fit
from jaxtremes.univariate.pot.kernel import PotModel, Shift
from jaxtremes.univariate.pot.recording import Tally, plotted_weights
from jaxtremes.univariate.pot.uncertainty import PeaksUncertainty
from jaxtremes.univariate.return_levels.low_levels import largest_reliable_probability
from jaxtremes.univariate.return_levels.periods import Periods, periods_of
from jaxtremes.univariate.samples.gev_fit import GEVParams
from jaxtremes.univariate.samples.kernel import SampleFit
from jaxtremes.univariate.tails.fitted import RELIABLE_RATE_SHARE, Description, FittedEvents
from jaxtremes.univariate.tails.likelihood import RegressionBacked, method_of
from jaxtremes.univariate.tails.result import TailResult
from jaxtremes.univariate.tails.uncertainty import EXACT_DRAWS
from jaxtremes.univariate.thresholds.result import (
    AnyThreshold,
    Threshold,
    ThresholdColumn,
    threshold_basis,
    threshold_covariates,
    threshold_levels,
    threshold_linear,
)


@dataclass(frozen=True, eq=False, repr=False)
class PotFit(RegressionBacked, TailResult):
    """The result of `fit_pot`. `regression` is the model of the excesses."""

    # The threshold. Like the response in `table`, it is negated for a lower tail.
    upper_threshold: AnyThreshold
    per_year: float | None
    """How many rows make a year, if that is known."""
    table: pd.DataFrame
    # A mask of the rows that were fitted: the exceedances, or only their clusters' peaks.
    above: np.ndarray
    record: RecordSummary
    # Saved without its rows, a model keeps draws of its exact posterior in their place.
    kept_draws: np.ndarray | None = None
    # The count of exceedances, if the rows were censored, truncated or weighted.
    tally: Tally | None = None

    @property
    def threshold(self) -> Any:
        """The threshold: a constant in the response's units, a column's name, or a fitted one."""
        given = self.upper_threshold
        if isinstance(given, ThresholdColumn):
            return given.name
        return given if isinstance(given, Threshold) else self.record.sign * given

    @property
    def extremal_index(self) -> float:
        """The number of clusters per exceedance. It is one unless the fit allowed for clusters."""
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
        """The probability of an exceedance, or a cluster's peak. If it varies, this is its mean."""
        if self.tally is not None and not isinstance(self.upper_threshold, Threshold):
            return self.tally.rate
        if isinstance(self.upper_threshold, Threshold):
            return (1 - self.upper_threshold.probability) * self.record.peak_share
        return self.exceedances / self.nobs

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that new rows need."""
        return tuple(
            dict.fromkeys(threshold_covariates(self.upper_threshold) + self.regression.covariates)
        )

    def modelled_covariates(self) -> tuple[str, ...]:
        if isinstance(self.upper_threshold, ThresholdColumn):
            return self.regression.covariates
        return self.covariates

    def predict(self, new: Any = None) -> pd.DataFrame:
        """The threshold at each row, and the scale and shape, or the family's own parameters.

        A model of the `rate` adds that, and a point process has a `location` too.

        Args:
            new: A table of covariates. By default the fitted rows, or one row without covariates.
        """
        return self.answer_at(new, self.row_parameters, self.parameter_names)

    def posterior(
        self,
        log_prior: LogPrior | None = None,
        formulation: str = "binomial",
        size: int = EXACT_DRAWS,
        seed: int = 0,
    ) -> BayesianPot:
        """Independent draws from the exact posterior of a model without covariates.

        Args:
            log_prior: A function of arrays of scales and shapes that gives their log prior density
                elementwise. The default is the maximal data information prior, exp(-shape) / scale.
                The shape stays at or above -1.
            formulation: Whether the number of exceedances is "binomial" or "poisson". Its rate has
                Jeffreys' prior.
            size: The number of draws.
            seed: The seed of the draws.

        Returns:
            A `BayesianPot`, which answers the same questions as this fit.
        """
        if checks.choice(formulation, FORMULATIONS, "formulation") == "poisson":
            self.periods.require_rows_per_year(self.record.doubt)
        size, rng = checks.draw_count(size), checks.rng(seed)
        return self.exact_posterior(size, rng, log_prior, formulation)

    def point_process(self) -> SampleFit[GEVParams]:
        """A model without covariates as a Poisson point process, by maximum likelihood.

        The parameters are those of the annual maximum's GEV, in the form that `fit_gev` gives. For
        a lower tail they describe the negated response.
        """
        threshold = self._constant_threshold()
        excess = self.regression.observed
        values = threshold + excess
        padded_size = bucket(len(excess))
        weights = pad_to(np.ones(len(excess)), padded_size, fill=0)
        gpd_params = self.regression.parameters(self.table[:1])[0]
        years = self.nobs / self.periods.require_rows_per_year(self.record.doubt)
        return point_process_fit(
            pad_to(values, padded_size), weights, threshold, years, *gpd_params
        )

    def residuals(self) -> pd.Series:
        """-log P(a larger excess) for each exceedance: unit exponential if the model is right.

        They allow for truncation. Those of censored values are spread over the range that they
        could have.
        """
        return pd.Series(
            excess_residuals(self.regression), self.regression.sample.table.index, name="residual"
        )

    def summary(self) -> Summary:
        """The threshold, the number of exceedances and the regression's terms."""
        verb = "peak" if self.record.declustered else "are"
        heading = (
            f"Peaks over threshold for {self.response}: {self.exceedances:,} of {self.nobs:,} rows "
            f"({self.exceedances / self.nobs:.2%}) {verb} {self._describe_threshold()}"
            f"{self.describe_law()}"
        )
        notes = self.record.note, self.regression.sample.note
        return paragraphs(heading, *notes, self.details(), *self.record.findings)

    def __repr__(self) -> str:
        return (
            f"PotFit(response={self.response!r}, {self.exceedances} of {self.nobs} rows "
            f"{self._describe_threshold()}, edf={self.edf:.1f}, loglik={self.loglik:.2f})"
        )

    def _describe_threshold(self) -> str:
        if isinstance(self.upper_threshold, Threshold):
            return f"above the fitted {self.upper_threshold.probability:g} quantile"
        side = "above" if self.tail == "upper" else "below"
        return f"{side} {self.threshold:g}" if self.is_constant else f"{side} {self.threshold!r}"

    # Whether the threshold is one number for all rows.
    @property
    def is_constant(self) -> bool:
        return not isinstance(self.upper_threshold, Threshold | ThresholdColumn)

    # Whether every row is one exact value, and is as likely as any other to exceed its threshold.
    @property
    def has_one_plain_rate(self) -> bool:
        return self.tally is None

    # The end of a summary's heading, which names any law other than the GPD.
    def describe_law(self) -> str:
        family = self.regression.family
        return "" if family is GPD else f". The excesses follow the {family.label} distribution"

    # The formulas and the coefficients, for a summary.
    def details(self) -> Summary:
        return self.regression.details()

    # The columns of `predict`, and their values at some complete rows.
    @property
    def parameter_names(self) -> list[str]:
        return ["threshold", *self.regression.designs]

    def row_parameters(self, table: pd.DataFrame) -> np.ndarray:
        levels = threshold_levels(self.upper_threshold, table)
        return np.column_stack([self.record.sign * levels, self.regression.parameters(table)])

    @functools.cached_property
    def periods(self) -> Periods:
        per_year = self.per_year
        if per_year is not None and self.tally is not None:
            per_year /= 1 - self.tally.unrecorded_share
        return periods_of(per_year, self.rate, self.record)

    def model_of(self, table: pd.DataFrame | None, shift: Shift | None = None) -> PotModel:
        rows = self.default_rows() if table is None else table
        model = self.regression.model_of(rows)
        threshold = threshold_linear(self.upper_threshold, rows)
        excess = None if self.regression.family is GPD else model.equation
        weights = self.frequencies() if table is None and self.covariates else None
        return PotModel(
            model.coef,
            model.matrices,
            threshold,
            self.periods,
            shift or Shift(),
            excess,
            weights=weights,
        )

    def basis_parts(self) -> Any:
        return self.regression.basis_parts(), threshold_basis(self.upper_threshold), None

    @property
    def uncertainty(self) -> PeaksUncertainty:
        return PeaksUncertainty(self)

    @property
    def description(self) -> Description:
        family, method = self.regression.family, methods.PEAKS
        title = "Exponential" if self.regression.known.shape == 0 else "GPD"
        if family is not GPD:
            title, method = family.label, method_of(family, "Excesses over a threshold")
        known = self.regression.known.as_observed
        optional = {
            methods.CENSORING: known.ceiling is not None,
            methods.TRUNCATION: known.truncated_below is not None,
            methods.WEIGHTS: known.weights is not None,
            methods.COVARIATES: bool(self.covariates),
        }
        return Description(
            f"{title} peaks",
            (method, *(text for text, is_used in optional.items() if is_used)),
            likelihood=(self.threshold, self.exceedances, how_observed(self.regression)),
            has_plain_rows=self.tally is None,
        )

    # With covariates the rows are kept, since return levels are averaged over them.
    def without_record(self) -> Self:
        if self.covariates:
            return self
        tally = self.tally and self.tally._replace(frequencies=withhold(self.tally.frequencies))
        return replace(self, table=withhold(self.table), above=withhold(self.above), tally=tally)

    def frequencies(self) -> np.ndarray | None:
        return None if self.tally is None else self.tally.frequencies

    def event_weights(self) -> np.ndarray | None:
        if self.tally is None:
            return None
        return plotted_weights(self.tally, self.regression, self.above)

    # Each row's value, with minus infinity for an exceedance that is not its cluster's peak, and
    # infinity for one that is censored.
    def event_values(self) -> np.ndarray:
        values = as_numbers(self.table[self.response])
        not_peak = (values > threshold_levels(self.upper_threshold, self.table)) & ~self.above
        values = np.where(not_peak, -np.inf, values)
        ceiling = self.regression.known.as_observed.ceiling
        if ceiling is not None:
            values[np.flatnonzero(self.above)[np.isfinite(ceiling)]] = np.inf
        return values

    def fitted_events(self) -> FittedEvents:
        return FittedEvents(self.above, self.threshold if self.is_constant else None)

    # The largest exceedance probability whose level lies well above the threshold.
    def largest_reliable_tail(self) -> float:
        if self.is_constant:
            return RELIABLE_RATE_SHARE * self.rate
        observed = as_numbers(self.table[self.response])
        thresholds = threshold_levels(self.upper_threshold, self.table)
        return min(
            largest_reliable_probability(observed, thresholds, self.rate),
            RELIABLE_RATE_SHARE * self.rate,
        )

    # Whether the true posterior can stand in place of its Gaussian approximation.
    @property
    def has_exact_posterior(self) -> bool:
        is_plain_gpd = self.regression.family is GPD and self.regression.knowledge is None
        return is_plain_gpd and self.has_one_plain_rate and self.is_constant and not self.covariates

    # `posterior` without the checks of its arguments. A fit that was saved without its rows has
    # only its `kept_draws`, which are of the default prior and formulation.
    def exact_posterior(
        self,
        size: int,
        rng: np.random.Generator,
        log_prior: LogPrior | None = None,
        formulation: str = "binomial",
    ) -> BayesianPot:
        threshold, count = self._constant_threshold(), self.exceedances
        if self.kept_draws is not None and log_prior is None and formulation == "binomial":
            sample = resample_draws(self.kept_draws, size, rng)
        else:
            prior = maximal_data_information if log_prior is None else log_prior
            draws = sample_posterior(self.regression.observed, prior, size, rng)
            # The rate is independent of the GPD, and conjugate under Jeffreys' prior, which adds
            # the halves.
            if formulation == "binomial":
                rates = rng.beta(count + 0.5, self.nobs - count + 0.5, size)
            else:
                rates = rng.gamma(count + 0.5, 1 / self.nobs, size)
            sample = np.column_stack([draws, rates])
        return BayesianPot(
            upper_threshold=threshold,
            formulation=formulation,
            exceedances=count,
            per_year=self.per_year,
            table=self.table,
            sample=sample,
            record=self.record,
            above=self.above,
        )

    def _constant_threshold(self) -> float:
        """The threshold of a plain GPD model. Any other model is refused."""
        if self.covariates or not self.is_constant:
            raise InputError(
                "`posterior` and `point_process` need a constant threshold and no covariates. With "
                "covariates the posterior is Gaussian: see `draws` and `return_level_draws`."
            )
        if self.regression.known.shape is not None:
            raise InputError(
                "`posterior` and `point_process` need a free shape. With a fixed one, see `draws`."
            )
        if self.regression.family is not GPD:
            raise InputError(
                "An exact posterior or a point process is for the GPD. For another `family`, see "
                "`draws`."
            )
        if not self.has_exact_posterior:
            raise InputError(
                "`posterior` and `point_process` are for plain excesses, with no censoring, "
                "truncation, weights or model of the rate. For this fit, see `draws`."
            )
        return self.record.sign * self.threshold
