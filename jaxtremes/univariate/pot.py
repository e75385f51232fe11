"""Peaks over a threshold: a generalized Pareto regression for the excesses."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.distributions import gpd
from jaxtremes.errors import FitWarning, InputError, warn
from jaxtremes.regression.family import GPD, LOWEST_SHAPE
from jaxtremes.regression.fit import fit_sample, read_model
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.univariate.results import INTERVAL_COLUMNS, RegressionBacked
from jaxtremes.univariate.tail_quantiles import (
    RowPosterior,
    posterior_points,
    quantile_intervals,
    tail_quantile,
)
from jaxtremes.univariate.threshold import ThresholdFit, warn_if_miscalibrated

_FEWEST_EXCEEDANCES = 10


@dataclass(frozen=True, eq=False, repr=False)
class PotFit(RegressionBacked):
    """The result of `fit_pot`. `regression` is the GPD model of the excesses."""

    threshold: float | ThresholdFit
    per_year: float | None
    _table: pd.DataFrame
    """Every complete row, above the threshold or not."""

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
        return checks.answer_rows(self._rows(new), self.covariates, parameters, names)

    def quantile(
        self, probability: float | Sequence[float], new: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The response's conditional quantile at each row: estimate, lower and upper.

        The equal-tailed posterior interval allows for the GPD coefficients, and for the fitted
        threshold or the rate of a constant one. Without `new`, the rows are the fitted ones, or a
        single row if there are no covariates. Several probabilities add an outer index level.
        """
        level, rows = checks.probability(level, "level"), self._rows(new)
        several = np.ndim(probability) > 0
        asked = list(np.ravel(probability)) if several else [probability]
        rarities = [self._rarity(each) for each in asked]
        if not rarities:
            raise InputError("`probability` is empty.")
        shifts = self._log_rate_shifts(posterior_points()[2])

        def intervals(table: pd.DataFrame) -> np.ndarray:
            moments = _threshold_moments(self.threshold, table) + self.regression._moments(table)
            posterior = RowPosterior(*moments)
            found = np.stack(
                [quantile_intervals(posterior, r, r + shifts, level) for r in rarities]
            )
            found[:, _without_interval(posterior.mean[:, 1], table), 1:] = np.nan
            return np.hstack(list(found))

        wide = checks.answer_rows(rows, self.covariates, intervals, INTERVAL_COLUMNS * len(asked))
        if not several:
            return wide
        parts = [wide.iloc[:, first : first + 3] for first in range(0, wide.shape[1], 3)]
        long = pd.concat(parts, keys=asked, names=["probability"])
        return long.droplevel(1) if new is None and not self.covariates else long

    def quantile_draws(
        self, probability: float, new: Any = None, size: int = 1000, seed: int = 0
    ) -> pd.DataFrame:
        """Posterior draws of the quantile, one to a column. Each draw is joint over the rows."""
        rarity, rng = self._rarity(probability), checks.rng(seed)
        size = checks.whole_number(size, "size")

        def draws(table: pd.DataFrame) -> np.ndarray:
            coef = self.regression._posterior.draws(size, rng)
            rarities = rarity + self._log_rate_shifts(rng.uniform(size=(size, 1)))
            levels: Any = self.threshold
            if isinstance(levels, ThresholdFit):
                levels = levels._row_draws(table, size, rng)
            return np.asarray(
                tail_quantile(rarities, levels, *self.regression._predictors(table, coef))
            ).T

        return checks.answer_rows(self._rows(new), self.covariates, draws, range(size))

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

    def _rows(self, new: Any) -> Any:
        if new is not None:
            return new
        return self._table if self.covariates else pd.DataFrame(index=[0])

    def _rarity(self, probability: Any) -> float:
        probability = checks.probability(probability, "probability")
        rarity = math.log(self.rate) - math.log1p(-probability)
        if rarity < -1e-9:
            raise InputError(
                f"The probability {probability:g} is below the threshold's, {1 - self.rate:.6g}; "
                "the model describes only values above its threshold. Ask for a higher "
                "probability, or fit a lower threshold."
            )
        return max(rarity, 0.0)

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
    log scale and `shape` that for the shape. `per_year` records how many rows make a year.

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
    observed = checks.as_numbers(sample.table[response])
    if threshold is None:
        threshold = float(np.quantile(observed, checks.probability(quantile, "quantile")))
    elif not isinstance(threshold, ThresholdFit):
        threshold = checks.number(threshold, "threshold")
    elif threshold.response != response:
        raise InputError(f"The threshold was fitted to {threshold.response!r}, not {response!r}.")

    excess = observed - _threshold_moments(threshold, sample.table)[0]
    above = excess > 0
    _check_exceedances(int(above.sum()), threshold, observed, response)
    if isinstance(threshold, ThresholdFit):
        warn_if_miscalibrated(1 - above.mean(), threshold.probability, len(above))
    try:
        exceedances = sample._replace(table=sample.table[above])
        regression = fit_sample(GPD, response, parsed, exceedances, excess[above])
    except InputError as error:
        raise InputError(f"Among the {above.sum():,} exceedances: {error}") from None
    return PotFit(regression, threshold, per_year, sample.table)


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
    if count < _FEWEST_EXCEEDANCES:
        raise InputError(
            f"Too few exceedances: {count} of {len(observed):,} rows are above the threshold, and "
            f"at least {_FEWEST_EXCEEDANCES} are needed. Lower the threshold."
        )
