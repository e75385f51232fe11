"""The result of `fit_bulletin17c`.

`Bulletin17CFit` holds the estimate and shows it. It inherits `return_level` and the like from
`YearTail`, and takes their intervals from `intervals.py`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes.distributions.point_mass import PointMass
from jaxtremes.numerics.batching import bucket
from jaxtremes.pages import methods
from jaxtremes.records.summary import RecordSummary
from jaxtremes.regression.extra_information import Censored
from jaxtremes.regression.registry import LMOMENT_LAWS
from jaxtremes.regression.summary import Summary, paragraphs, wrapped
from jaxtremes.univariate.bulletin17c.covariance import Quadrature
from jaxtremes.univariate.bulletin17c.goodness import bulletin_test
from jaxtremes.univariate.bulletin17c.intervals import ConfidenceLimits, SamplingLaw
from jaxtremes.univariate.bulletin17c.kernel import Station, weight_pulls
from jaxtremes.univariate.lmoments.model import YearEquation
from jaxtremes.univariate.lmoments.year_tail import YearTail
from jaxtremes.univariate.samples.gev_fit import GEVParams
from jaxtremes.univariate.tails.fitted import Description, FittedEvents
from jaxtremes.univariate.tails.goodness import SimulatedTest
from jaxtremes.univariate.tails.influence import Pulls, history_pulls


@dataclass(frozen=True, eq=False, repr=False)
class Bulletin17CFit(YearTail):
    """The result of `fit_bulletin17c`. A row is a year, so `quantile` is of the annual peak."""

    params: GEVParams
    """The mean, deviation and weighted skew of the base-10 logarithms: `loc`, `scale`, `shape`."""
    cov: np.ndarray
    """The covariance of `params`."""
    station_skew: float
    """The skew of the station alone, without the regional one."""
    station_skew_mse: float
    """The mean squared error by which the station's skew is weighted."""
    regional_skew: tuple[float, float] | None
    """The regional skew and its mean squared error, if they were given."""
    low_threshold: float
    """The flow below which a peak is a low flood. It is zero if no threshold applies."""
    low_count: int
    """The number of gauged peaks that are low floods, and so count only as below the threshold."""
    dropped: int
    """The number of rows left out for a missing value."""
    table: pd.DataFrame
    # The historical years, if there are any. A fit saved without its rows has a placeholder.
    history: Any
    # The value that stands in the table for a year without an event, or minus infinity.
    floor: float
    quadrature: Quadrature
    record: RecordSummary

    def predict(self, new: Any = None) -> pd.DataFrame:
        """The `location`, `scale` and `shape` of `params`, as a frame like that of `fit_maxima`.

        Args:
            new: A table whose rows each get the same parameters. By default there is one row.
        """
        names = ["location", "scale", "shape"]
        return self.answer_at(new, lambda _: np.array([self.params]), names)

    def summary(self) -> Summary:
        """The low floods, the skews and the fitted moments."""
        heading = (
            f"Log-Pearson III distribution fitted by Bulletin 17C to {self.nobs:,} annual peaks of "
            f"{self.response}"
        )
        moments = pd.DataFrame(
            {"estimate": self.params, "standard error": np.sqrt(np.diag(self.cov))},
            pd.Index(["mean", "deviation", "skew"], name="Base-10 logarithms"),
        )
        treatment = wrapped(self._describe_treatment())
        return paragraphs(heading, self.record.note, treatment, moments, *self.record.findings)

    def __repr__(self) -> str:
        return (
            f"Bulletin17CFit(response={self.response!r}, nobs={self.nobs}, "
            f"low_count={self.low_count}, skew={self.params.shape:.3f})"
        )

    def outline(self) -> list[str]:
        return [*super().outline(), self._describe_treatment()]

    def _describe_treatment(self) -> str:
        """Two sentences, on the low floods and on the skew."""
        low = "No gauged peak is a low flood."
        if self.low_count:
            low = f"{self.low_count:,} low flood(s) count only as below {self.low_threshold:,.6g}."
        station = f"{self.station_skew:.3f} (mean squared error {self.station_skew_mse:.3f})"
        if self.regional_skew is None:
            return f"{low} The skew is the station's own, {station}."
        regional, mse = self.regional_skew
        return (
            f"{low} The station's skew, {station}, and the regional skew, {regional:g} ({mse:g}), "
            f"give a weighted skew of {self.params.shape:.3f}."
        )

    @property
    def description(self) -> Description:
        return Description(
            "Log-Pearson III, Bulletin 17C",
            (methods.BULLETIN_17C,),
            floor=self.floor,
            history=self.history if isinstance(self.history, Censored) else None,
            events=self._describe_treatment(),
        )

    @property
    def uncertainty(self) -> ConfidenceLimits:
        return ConfidenceLimits(self)

    @property
    def sampling_law(self) -> SamplingLaw:
        return SamplingLaw(np.array(self.params), self.quadrature)

    @property
    def equation(self) -> YearEquation:
        return YearEquation(LMOMENT_LAWS["log_pearson3"])

    # The three parameters, and the share of years at a point mass, which this law does not have.
    @property
    def predictors(self) -> np.ndarray:
        return np.array([*self.params, 0.0])

    def predictor_pulls(self, gradient: np.ndarray) -> Pulls:
        values, history = self.event_values(), self.history
        lower, upper, years = np.empty((3, 0)) if history is None else history[1:]
        skew, mse = self.regional_skew or (0.0, np.inf)
        peaks = np.where(values > self.floor, values, 0)
        station = Station(peaks, lower, upper, years, skew, mse, self.low_threshold)
        padded = station.padded(bucket(len(peaks)), bucket(max(len(years), 1)))
        gauged, historical = map(np.array, weight_pulls(padded, gradient[:3]))
        return Pulls(
            gauged[: len(peaks)],
            held=("the threshold of the low floods",) if self.low_count else (),
            history=history_pulls(history, historical[: len(years)], sign=1),
        )

    # Draws of `predictors`, which are ours. Each is the law from which a normal error with the
    # covariance `cov` would have led to the estimate, the error being in units of its deviation.
    def replicates(self, size: int, rng: np.random.Generator) -> np.ndarray:
        mean, deviation, skew = self.params
        errors = rng.multivariate_normal(np.zeros(3), self.cov, size, check_valid="ignore").T
        ratios = np.exp(-errors[1] / deviation)
        return np.column_stack(
            [mean - ratios * errors[0], ratios * deviation, skew - errors[2], np.zeros(size)]
        )

    # The law does not describe the low floods' sizes, so their rarities are spread evenly over the
    # range below the threshold.
    def rarities(self, values: np.ndarray) -> np.ndarray:
        rarities = super().rarities(np.maximum(values, self.low_threshold))
        is_low = values < self.low_threshold
        if is_low.any():
            # Spreading does not use the share of the point mass.
            tails = PointMass(share=None, on_top=False).spread(np.exp(-rarities), is_low)
            rarities[is_low] = -np.log(tails[is_low])
        return rarities

    def simulated_test(self, size: int, rng: np.random.Generator) -> SimulatedTest:
        peaks = self.event_values()
        peaks = np.where(peaks > self.floor, peaks, 0)
        test = bulletin_test(peaks, self.low_threshold, size, rng)
        if self.history is None and self.regional_skew is None:
            return test
        note = "The test is of the gauged years, fitted without any history or regional skew."
        return test._replace(note=note)

    def fitted_events(self) -> FittedEvents | None:
        if not self.low_count:
            return None
        values = self.event_values()
        is_kept = values[values > self.floor] >= self.low_threshold
        return FittedEvents(is_kept, self.low_threshold, "peaks that are not low floods")
