"""Linear quantile regression (Koenker and Bassett 1978), solved exactly."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import FitError, InputError, attempt
from jaxtremes.regression.design import Design, build_design
from jaxtremes.regression.family import Family
from jaxtremes.regression.registry import register_internal
from jaxtremes.regression.result import Posterior, RegressionFit
from jaxtremes.tables.columns import Sample, as_numbers
from jaxtremes.univariate.thresholds.additive import ThresholdFit
from jaxtremes.univariate.thresholds.fit import read_quantile_model
from jaxtremes.univariate.thresholds.kernel import check_loss
from jaxtremes.univariate.thresholds.result import Threshold, require_rows_beyond

CHECK_LOSS = register_internal(
    Family(
        lambda y, location, tau: -check_loss(y - location, tau),  # type: ignore[arg-type,return-value]
        {"location": "identity"},
        "linear quantile",
        working=True,
    )
)
# The line goes through some rows exactly. This keeps rounding from making them exceedances.
_LIFT = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class LinearThreshold(ThresholdFit):
    """The result of `fit_linear_threshold`."""

    @classmethod
    def fit(cls, response: str, design: Design, sample: Sample, tau: float) -> Self:
        matrix, observed = design.matrix(sample.table), as_numbers(sample.table[response])
        count, width = matrix.shape
        coef = _solve(matrix, observed, tau)
        fitted = matrix @ coef
        loss = check_loss(observed - fitted, tau).mean()
        cov = _sandwich(matrix, observed - fitted, tau)
        regression = RegressionFit(
            CHECK_LOSS,
            response,
            count * (math.log(tau * (1 - tau) / loss) - 1),
            {"location": design},
            Posterior(coef, cov, np.eye(width), np.zeros(width)),
            sample,
            observed,
            (tau,),
        )
        return cls(regression, tau, float(np.mean(observed <= fitted)), fitted)

    def refit(self, tables: list[pd.DataFrame]) -> list[Self | None]:
        samples = (Sample(table, 0, "") for table in tables)
        return [attempt(self.fit, self.response, self.design, s, self.probability) for s in samples]

    held_out = Threshold.held_out


def fit_linear_threshold(
    data: pd.DataFrame, response: Hashable, quantile: float = 0.95, location: str = "1"
) -> LinearThreshold:
    """Fit a threshold by linear quantile regression, which minimises the check loss exactly.

    The covariance is Powell's kernel sandwich, with Hall and Sheather's bandwidth.

    Args:
        data: A pandas DataFrame, a dict of columns, or a polars or Arrow table.
        response: The column whose tail is modelled.
        quantile: The threshold's probability: 0.95 leaves 5% of the rows above it.
        location: The formula for the threshold, without smooths.

    Returns:
        A `LinearThreshold`, for `fit_pot`.

    Examples:
        >>> import jaxtremes as jx
        >>> days = jx.datasets.simulate_utopia(3000)
        >>> threshold = jx.fit_linear_threshold(days, "Y", 0.9, location="V3")
        >>> round(threshold.share_below, 2)
        0.9
    """
    tau = checks.probability(quantile, "quantile")
    response, parsed, sample = read_quantile_model(
        data, response, CHECK_LOSS, {"location": location}
    )
    if parsed["location"].smooths:
        raise InputError("A linear threshold has no smooth terms. Use `fit_threshold` for those.")
    require_rows_beyond(len(sample.table), tau)
    design = build_design(parsed["location"], sample.table)[0]
    return LinearThreshold.fit(response, design, sample, tau).warn_of_doubt()


def _solve(matrix: np.ndarray, observed: np.ndarray, tau: float) -> np.ndarray:
    """The coefficients are the multipliers of the dual programme, which has few constraints."""
    from scipy.optimize import linprog

    trend, _, rank, _ = np.linalg.lstsq(matrix, observed)
    residuals = observed - matrix @ trend
    spread = np.abs(residuals).mean()
    if spread <= 1e-13 * np.abs(observed).mean():
        raise InputError("The response is constant, or an exact function of the covariates.")
    zeros = np.zeros(len(trend))
    found = linprog(-residuals / spread, None, None, matrix.T, zeros, (tau - 1, tau), "highs-ipm")
    if rank < len(trend) or not found.success:
        raise FitError("The linear quantile regression has no single solution. Use fewer terms.")
    lift = _LIFT * np.linalg.lstsq(matrix, np.ones(len(matrix)))[0]
    return trend + spread * (lift - found.eqlin.marginals)


def _sandwich(matrix: np.ndarray, residuals: np.ndarray, tau: float) -> np.ndarray:
    normal = NormalDist()
    z = normal.inv_cdf(tau)
    reach = (1.96**2 * 1.5 * normal.pdf(z) ** 2 / (2 * z**2 + 1) / len(matrix)) ** (1 / 3)
    reach = min(reach, 0.9 * min(tau, 1 - tau))
    # A normal kernel with the variance of the even one over that range of probabilities.
    width = np.ptp(np.quantile(residuals, [tau - reach, tau + reach])) / math.sqrt(12)
    width = max(width, 1e-6 * np.abs(residuals).mean())
    density = np.exp(-((residuals / width) ** 2) / 2) / (width * math.sqrt(2 * math.pi))
    inverse = np.linalg.pinv((matrix.T * density) @ matrix, hermitian=True)
    return tau * (1 - tau) * inverse @ (matrix.T @ matrix) @ inverse
