"""The result of the model of a year's extremes, built on the posterior draws that `fit.py` stores.

`AnnualTail` is what `fit_tail` returns for annual maxima. A `TailFit` of a gauge's record holds one
too, fitted to the record's events, and passes its questions about return levels on to it. The field
`counted` is None for annual maxima, which is how the code tells the two cases apart.

For a lower tail, the table and the draws are of the negated values, and `record.sign` restores
them. A `log_tail` is the log probability that one row, a year or an event, exceeds a level.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.distributions.exponential_scale import exponential_to_excess
from jaxtremes.distributions.point_mass import PointMass
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.numerics.resampling import median_and_interval, resample_draws
from jaxtremes.pages import methods
from jaxtremes.records.summary import RecordSummary
from jaxtremes.regression.summary import Summary, paragraphs, wrapped
from jaxtremes.tables.columns import ONE_ROW
from jaxtremes.univariate.annual.influence import EventRows, event_pulls, maxima_pulls
from jaxtremes.univariate.annual.kernel import MAXIMA, ORDINARY
from jaxtremes.univariate.annual.model import AnnualLaw, AnnualModel
from jaxtremes.univariate.automatic.description import (
    effect_table,
    member_table,
    members_in_brief,
    members_in_full,
)
from jaxtremes.univariate.return_levels.periods import Periods
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.return_levels.questions import Level, Rarity
from jaxtremes.univariate.tails.fitted import Description, RowAnswer
from jaxtremes.univariate.tails.influence import Pulls
from jaxtremes.univariate.tails.quantiles import POSTERIOR_DRAWS
from jaxtremes.univariate.tails.result import TableTail
from jaxtremes.univariate.tails.uncertainty import Draws, IntervalOptions, Intervals, Uncertainty

# Rates above one a year use the counts. The margin is for a rate of exactly one, whose log may be
# rounded up.
_LOG_RATE_MARGIN = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class AnnualTail(TableTail):
    """The result of `fit_tail` on annual maxima: a GEV with a weak prior on its shape.

    Its estimates are posterior medians. A row is a year, so `quantile` is of the annual maximum.
    """

    per_year: float
    """How many rows make a year, if that is known."""
    dropped: int
    """The number of rows left out for a missing response."""
    # The annual maxima, or the peaks of the events.
    table: pd.DataFrame
    law: AnnualLaw
    # The centre and the spread of the prior on the shape.
    prior: tuple[float, ...]
    # Two rows: falling levels, and the yearly rate of events that was observed above each. It is
    # None for annual maxima.
    counted: Float[np.ndarray, "2 k"] | None
    # Sentences for the summary. The first is about dropped rows, and was given as a warning too.
    notes: tuple[str, ...]
    record: RecordSummary
    # The columns of the user's table that the model does not use.
    left_out: tuple[str, ...] = ()
    # Where the events lie in their record. None for annual maxima, and in files of older formats.
    event_rows: EventRows | None = None

    @property
    def rate(self) -> float:
        """The share of the rows that the model describes, which is one: it covers every year."""
        return 1.0

    @property
    def effects(self) -> pd.DataFrame:
        """An empty table of covariates' effects, with the columns that a `TailFit` gives it."""
        return effect_table([], ())

    @property
    def thresholds(self) -> pd.DataFrame:
        """Each GEV in the average, by the quantile at which it censors: its weight and shape."""
        table = member_table(self.law, self.record.sign).drop(columns=["fit", "threshold"])
        shares = table["exceedances"].to_numpy() / self.nobs
        return table.set_axis(
            pd.Index(1 - shares if self.tail == "upper" else shares, name="quantile")
        )

    def residuals(self) -> pd.Series:
        """-log P(a more extreme value) for each year: unit exponential if the model is right."""
        probabilities = self.exceedance_probabilities(self.event_values()).mean(axis=0)
        return pd.Series(-np.log(probabilities), self.table.index, name="residual")

    def draws(self, size: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Posterior draws of the GEV's `location`, `scale` and `shape`, one to a row.

        The columns are as in `predict` of `fit_maxima`, with a `zero_share` if some years were
        zero.

        Args:
            size: The number of draws.
            seed: The seed that chooses which of the stored draws are taken.
        """
        # Annual maxima have only one season.
        log_rate, scale, shape = self.law.log_rate[0], self.law.scale[0], self.law.shape[0]
        # The location is the level that events pass once a year.
        threshold = self.law.thresholds[self.law.member]
        location = threshold + scale * exponential_to_excess(log_rate, shape)
        scale = scale * np.exp(shape * log_rate)
        columns = {"location": self.record.sign * location, "scale": scale, "shape": shape}
        if self.law.zero_share is not None:
            columns["zero_share"] = self.law.zero_share
        chosen = resample_draws(np.arange(len(shape)), checks.draw_count(size), checks.rng(seed))
        return pd.DataFrame({name: values[chosen] for name, values in columns.items()})

    # The probability that a year exceeds each of the maxima, in each of the first `draws` draws, or
    # in all for None. Years of zero are tied, so their probabilities are spread evenly over the
    # point mass.
    def exceedance_probabilities(
        self, maxima: np.ndarray, draws: int | None = None
    ) -> Float[np.ndarray, "draws years"]:
        law = self.law.first(draws)
        probabilities = -np.expm1(-law.rates(maxima))
        if law.zero_share is None:
            return probabilities
        mass = PointMass(law.zero_share[:, None], on_top=self.tail == "lower")
        return mass.spread(mass.tail(maxima, probabilities), maxima == 0)

    def summary(self) -> Summary:
        """A description of the data, each GEV in the average, and the findings in the record."""
        heading = f"Automatic model of {self.nobs:,} annual {self._kind} of {self.response}"
        notes = " ".join(filter(None, [self.record.note, *self.notes]))
        return paragraphs(
            heading, wrapped(notes), *self.in_full(), *map(wrapped, self.record.findings)
        )

    def __repr__(self) -> str:
        return (
            f"AnnualTail(response={self.response!r}, nobs={self.nobs}, "
            f"shape={np.median(self.law.shape[0]):.2f})"
        )

    # A short description of the fit, line by line. It skips the note that was given as a warning.
    def outline(self) -> list[str]:
        return [
            f"{self.response}: {self.nobs:,} annual {self._kind}. {self.record.note}",
            f"Model: {self.in_brief()}.",
            " ".join(filter(None, self.notes[1:])),
        ]

    @property
    def _kind(self) -> str:
        return "maxima" if self.tail == "upper" else "minima"

    # A phrase that names the models in the average, and gives their shape.
    def in_brief(self) -> str:
        return members_in_brief(self.law, self.record.sign)

    # A paragraph and a table that describe the models in the average.
    def in_full(self) -> list[str]:
        return members_in_full(self.law, self.record.sign, *self.prior)

    # How return periods convert to probabilities: a row is a year's maximum, or an event of a
    # Poisson process. The infinite `rate` sets no limit on how often a level may be exceeded.
    @functools.cached_property
    def periods(self) -> Periods:
        if self.counted is None:
            return Periods(
                per_year=1.0, sign=self.record.sign, kind="blocks", default="annual_maximum"
            )
        return Periods(self.per_year, rate=np.inf, sign=self.record.sign, kind="poisson")

    # The draws as a pytree, which is the same for any `table`. Levels that are exceeded more than
    # once a year are read off `counted`, which the pytree lacks, so it is limited to rarer levels.
    def model_of(self, table: pd.DataFrame | None) -> AnnualModel:
        if self.counted is None:
            return self.law.model(self.periods)
        return self.law.model(replace(self.periods, rate=1 / self.per_year))

    @property
    def uncertainty(self) -> "AnnualPosterior":
        return AnnualPosterior(self)

    @property
    def description(self) -> Description:
        used = [methods.AUTOMATIC]
        if self.counted is not None:
            used.append(methods.PEAKS)
        if ORDINARY in self.law.kinds:
            used.append(methods.ORDINARY)
        if MAXIMA in self.law.kinds:
            used.append(methods.MAXIMA)
        return Description(type(self).__name__, tuple(used))

    # A frame with the columns `names`. Without covariates, every row of `new` has the same values.
    def answer_at(self, new: Any, answer: RowAnswer, names: Any) -> pd.DataFrame:
        index, columns = self.asked_rows(new).axes
        ignored = [name for name in columns if name in self.left_out]
        if ignored:
            warn(
                f"The answers do not depend on {checks.listing(ignored)}, because the model has no "
                "covariates. Pass `covariates` to `fit_tail`, or give `fit_maxima` a formula.",
                DataWarning,
            )
        values = np.broadcast_to(answer(ONE_ROW), (len(index), len(names)))
        return pd.DataFrame(values, index, names)

    # Unit exponential residuals, and what they are residuals of. That of an event is the log of the
    # rate at the threshold over the rate at its peak.
    def level_residuals(self) -> tuple[np.ndarray, str]:
        if self.counted is None:
            return super().level_residuals()
        levels = np.append(self.law.thresholds[0], self.event_values())
        # A draw from a model with a higher threshold can give a low event any rate at all, so the
        # median is taken and not the mean.
        log_rates = np.log(np.median(self.law.rates(levels), axis=0))
        at_threshold, at_peaks = log_rates[0], log_rates[1:]
        return at_threshold - at_peaks, "events"

    # The largest exceedance probability that has a level. For events it can be above one, since
    # lower thresholds than the fitted one have more events than the table has rows.
    def largest_tail(self) -> float:
        if self.counted is None:
            return 1.0
        _, observed_rates = self.counted
        return observed_rates[-1] / self.per_year


@dataclass(frozen=True)
class AnnualPosterior(Uncertainty):
    """Stored draws from an average of the posteriors of several models of a year's extremes."""

    fit: AnnualTail

    @property
    def usual_size(self) -> int:
        return POSTERIOR_DRAWS

    def intervals(self, query: Query, options: IntervalOptions) -> Intervals:
        """The posterior median of each quantity in the query, and the ends of its interval."""
        if not options.evenly_spread:
            return super().intervals(query, options)
        # No number of draws was asked for, so the estimate and the ends all come from the stored
        # draws, and one sort gives them all.
        return median_and_interval(self._answers(query), options.level)

    def row_intervals(self, log_tails: np.ndarray, table: pd.DataFrame, level: float) -> Intervals:
        """The median and interval of the level at each of the `log_tails`, alike for all rows."""
        model = self.fit.model_of(table=None)
        draws = np.transpose([model.level_draws(each) for each in log_tails])
        return median_and_interval(draws[..., None], level)

    def posterior(self, query: Query, size: int, rng: np.random.Generator) -> Draws:
        """The query's quantities at `size` of the stored draws, taken in random order."""
        return resample_draws(self._answers(query), size, rng)

    def influence(self, query: Query) -> Pulls:
        """The pull of each annual maximum, or else of each row of the events' record."""
        fit = self.fit
        (log_tail,) = query.log_tails
        if fit.counted is None:
            rows = maxima_pulls(fit.law, self._answers(query).ravel(), fit.event_values())
            return Pulls(rows, held=("the thresholds",))
        if fit.event_rows is None:
            raise InputError(
                "This fit was saved by an earlier version, which did not keep where its events lie "
                "in the record. Fit it again for its `influence`."
            )
        log_yearly = fit.model_of(table=None).log_yearly(log_tail)
        if query.definition == "recurrence" and log_yearly > _LOG_RATE_MARGIN:
            raise InputError(
                "A level that recurs within a year is read off the counts of events, which have no "
                "derivative. Ask for the `influence` on a period of at least a year."
            )
        rows = event_pulls(
            fit.law, fit.periods, log_tail, fit.event_values(), fit.event_rows, checks.rng(0)
        )
        return Pulls(rows, held=("the thresholds", "the events", "the models", "the shape's prior"))

    def _answers(self, query: Query) -> Draws:
        """The query's quantities at each stored draw, with the shape (draws, quantities, 1).

        The last axis is for sets of covariates, of which this model has just one.
        """
        query.refuse_threshold_options("A result of `fit_tail`")
        fit, question = self.fit, query.question
        model = fit.model_of(table=None)
        # Only a mean time between events, unlike the period of an annual maximum, can be under a
        # year.
        counted = fit.counted if query.definition == "recurrence" else None
        if isinstance(question, Level):
            log_rates = model.log_yearly(query.log_tails)
            draws = np.transpose([model.level_draws(each) for each in query.log_tails])
            is_frequent = log_rates > _LOG_RATE_MARGIN
            if counted is not None and is_frequent.any():
                draws[:, is_frequent] = _counted_levels(
                    fit, counted, np.exp(log_rates[is_frequent])
                )
        else:
            draws = np.transpose([model.answers(question, each) for each in query.asked_values])
            if counted is not None and isinstance(question, Rarity):
                draws = _with_counted_rarities(fit, counted, query.asked_values, draws)
        return draws[..., None]


def _counted_levels(fit: AnnualTail, observed: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Draws of the levels that are exceeded at these `rates`, of more than once a year.

    The GPD need not hold at such low levels, so they are interpolated in `observed`, whose two rows
    are falling levels and their yearly rates. No draw is above its own one-year level.
    """
    observed_levels, observed_rates = observed
    one_year_levels = fit.law.levels(log_rates=np.zeros(1))
    if rates.max() > observed_rates[-1]:
        raise InputError(
            f"The {1 / rates.max():g}-year level is below the threshold with the most events, "
            f"which is exceeded by only {observed_rates[-1]:.3g} events a year. Ask for a longer "
            "period, or for a `quantile`."
        )
    rate_draws = rates * _count_errors(fit, rates, one_year_levels)
    return np.minimum(
        np.interp(np.log(rate_draws), np.log(observed_rates), observed_levels), one_year_levels
    )


def _with_counted_rarities(
    fit: AnnualTail, observed: np.ndarray, values: np.ndarray, rarities: np.ndarray
) -> np.ndarray:
    """Correct draws of the `rarities` of some `values`, where those recur within a year.

    A *rarity* is minus the log probability that an event exceeds a value. In a draw whose one-year
    level is above the value, it is taken from the `observed` levels and rates and not from the
    model. This inverts `_counted_levels`.
    """
    observed_levels, observed_rates = observed
    one_year_levels = fit.law.levels(log_rates=np.zeros(1))
    # The levels fall, so they are negated for `np.interp`. A value below the lowest gets twice the
    # highest rate, which is beyond the fit's `largest_tail`.
    log_rate_below_all = np.log(2 * observed_rates[-1])
    rates = np.exp(
        np.interp(-values, -observed_levels, np.log(observed_rates), right=log_rate_below_all)
    )
    rate_draws = np.maximum(rates / _count_errors(fit, rates, one_year_levels), 1)
    return np.where(values < one_year_levels, np.log(fit.per_year / rate_draws), rarities)


def _count_errors(fit: AnnualTail, rates: np.ndarray, one_year_levels: np.ndarray) -> np.ndarray:
    """Multiplicative sampling errors of the observed event rates, one for each draw.

    A count of k events has the error Gamma(k) / k. A draw with a higher one-year level gets a lower
    quantile of that error, and so higher levels, which thus still rise with the period.
    """
    from scipy.special import gammaincinv

    ranks = one_year_levels.argsort(axis=0).argsort(axis=0)
    probabilities = 1 - (ranks + 0.5) / len(one_year_levels)
    counts = rates * fit.nobs / fit.per_year
    return gammaincinv(counts, probabilities) / counts
