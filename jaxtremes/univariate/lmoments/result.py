"""The result of `fit_lmoments`.

`LMomentFit` holds the estimate and shows it. It inherits `return_level` and the like from
`YearTail`, which makes the intervals from the bootstrap replicates that this class supplies.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.pages import methods
from jaxtremes.records.summary import RecordSummary
from jaxtremes.records.zeros import zero_share_draws
from jaxtremes.regression.registry import LMOMENT_LAWS
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.univariate.lmoments.bootstrap import draw_parameters
from jaxtremes.univariate.lmoments.goodness import simulated_statistics
from jaxtremes.univariate.lmoments.kernel import LMoments, weight_slopes
from jaxtremes.univariate.lmoments.model import YearEquation
from jaxtremes.univariate.lmoments.year_tail import YearTail, rarities_at
from jaxtremes.univariate.samples.gev_fit import GEVParams
from jaxtremes.univariate.tails.fitted import Description
from jaxtremes.univariate.tails.goodness import SimulatedTest, fit_statistics
from jaxtremes.univariate.tails.influence import Pulls


@dataclass(frozen=True, eq=False, repr=False)
class LMomentFit(YearTail):
    """The result of `fit_lmoments`. A row is a year, so `quantile` is of the annual maximum."""

    law: str
    """The name of the distribution, such as "gev"."""
    dropped: int
    """The number of rows left out for a missing value."""
    set_apart: int
    """The number of years without flow, or without an event, which the L-moments leave out."""
    # These four are of the negated response for a lower tail. `atom` is the value of the years that
    # are set apart, or None if there are none.
    table: pd.DataFrame
    upper_params: GEVParams
    upper_lmoments: LMoments
    atom: float | None
    record: RecordSummary

    @property
    def params(self) -> GEVParams:
        """The fitted `loc`, `scale` and `shape`: for Pearson III, its mean, deviation and skew.

        For log-Pearson III they are of the base-10 logarithms. For minima, the GEV's scale and
        shape are of the negated values, as in `fit_maxima`.
        """
        location, scale, shape = self.upper_params
        sign = self.record.sign
        if LMOMENT_LAWS[self.law].mirrors:
            shape = sign * shape
        return GEVParams(sign * location, scale, shape)

    @property
    def lmoments(self) -> LMoments:
        """The sample's `l1`, `l2`, `t3` and `t4`; for log-Pearson III, those of its logarithms."""
        upper, sign = self.upper_lmoments, self.record.sign
        return upper._replace(l1=sign * upper.l1, t3=sign * upper.t3)

    def predict(self, new: Any = None) -> pd.DataFrame:
        """The `location`, `scale` and `shape` of `params`, as a frame like that of `fit_maxima`.

        Args:
            new: A table whose rows each get the same parameters. By default there is one row.
        """
        names = ["location", "scale", "shape"]
        return self.answer_at(new, lambda _: np.array([self.params]), names)

    def summary(self) -> Summary:
        """The L-moments, and the parameters that match them."""
        law = LMOMENT_LAWS[self.law]
        kind = "maxima" if self.tail == "upper" else "minima"
        heading = (
            f"{law.title} distribution fitted by L-moments to {self.nobs:,} annual {kind} of "
            f"{self.response}"
        )
        names = ["mean", "deviation", "skew"] if "pearson" in law.name else self.predict().columns
        suffix = " of the base-10 logarithms" if law.logged else ""
        rows = {
            f"L-moments{suffix}": pd.Series(self.lmoments._asdict(), dtype=float),
            f"Parameters{suffix}": pd.Series(self.params, names, float),
        }
        lines = [
            f"{title}: " + ", ".join(f"{name} {value:.5g}" for name, value in row.items())
            for title, row in rows.items()
        ]
        tables = Summary("\n".join(lines), *(row.to_frame(title).T for title, row in rows.items()))
        return paragraphs(heading, self.record.note, tables, *self.record.findings)

    def __repr__(self) -> str:
        return (
            f"LMomentFit(response={self.response!r}, law={self.law!r}, tail={self.tail!r}, "
            f"nobs={self.nobs}, shape={self.params.shape:.3f})"
        )

    @property
    def description(self) -> Description:
        used = [methods.LMOMENTS]
        if self.law in ("gev", "gumbel"):
            used.append(methods.MAXIMA)
        title = f"{LMOMENT_LAWS[self.law].title}, L-moments"
        # An atom other than zero stands for the years without an event.
        return Description(title, tuple(used), floor=self.atom or -np.inf)

    def simulated_test(self, size: int, rng: np.random.Generator) -> SimulatedTest:
        values = self.event_values()
        values = values[values != self.atom]
        # The other years' own law is that of the whole fit with no share at the atom.
        equation = replace(self.equation, atom=None)
        observed = fit_statistics(np.exp(-rarities_at(equation, self.predictors, values)))
        shape = float(self.upper_params.shape)
        simulated = simulated_statistics(equation.base, shape, len(values), size, rng)
        note = f"The test leaves out the {self.set_apart:,} year(s) without flow or an event."
        return SimulatedTest(observed, simulated, note if self.set_apart else "")

    @property
    def equation(self) -> YearEquation:
        # Among low flows, the years of zero are the most extreme ones.
        on_top = self.atom == 0 and self.tail == "lower"
        return YearEquation(LMOMENT_LAWS[self.law], self.record.sign, self.atom, on_top)

    # The location, scale and shape of `upper_params`, and the share of years at the atom.
    @property
    def predictors(self) -> np.ndarray:
        return np.array([*self.upper_params, self.set_apart / self.nobs])

    def predictor_pulls(self, gradient: np.ndarray) -> Pulls:
        values, sign = self.event_values(), self.record.sign
        at_atom = values == self.atom
        rows = gradient[3] * (at_atom - at_atom.mean()) / self.nobs
        fitted = values[~at_atom]
        # As in the fit, minima are negated after their logarithms are taken.
        if LMOMENT_LAWS[self.law].logged:
            fitted = sign * np.log10(sign * fitted)
        law = LMOMENT_LAWS[self.law.removeprefix("log_")]
        padded = pad_to(fitted, bucket(len(fitted)), fill=np.nan)
        rows[~at_atom] += np.asarray(weight_slopes(law, padded, gradient[:3]))[: len(fitted)]
        return Pulls(rows)

    # Bootstrap replicates of `predictors`, one to a row.
    def replicates(self, size: int, rng: np.random.Generator) -> np.ndarray:
        count = self.nobs - self.set_apart
        params = draw_parameters(LMOMENT_LAWS[self.law], self.upper_lmoments, count, size, rng)
        shares = zero_share_draws(self.set_apart, self.nobs, size, rng)
        if not self.set_apart:
            # A record without such years has no point mass in any replicate.
            shares = np.zeros_like(shares)
        return np.column_stack([params, shares])
