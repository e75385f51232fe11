"""The result of `PotFit.posterior`: a generalized Pareto model that is known by its draws.

`BayesianPot` stores independent draws of the scale, the shape and the exceedance rate.
`ExactPosterior` makes its intervals, by computing a return level or any other answer once for each
draw. A `PotFit` without covariates gets its own posterior intervals in the same way. Below,
`log_tail` is the log probability that one row exceeds a level.
"""

import functools
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.distributions.exponential_scale import excess_to_exponential
from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import namespace
from jaxtremes.numerics.pytrees import pytree
from jaxtremes.numerics.resampling import resample_draws
from jaxtremes.pages import methods
from jaxtremes.records.summary import RecordSummary
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.tables.columns import ONE_ROW
from jaxtremes.univariate.pot.annual_gev import to_gev
from jaxtremes.univariate.pot.kernel import GPDEquation, Shift
from jaxtremes.univariate.return_levels.levels import levels_of_draws
from jaxtremes.univariate.return_levels.periods import Periods, periods_of
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.tails.fitted import Description, FittedEvents
from jaxtremes.univariate.tails.influence import Pulls, excess_pulls, median_slopes
from jaxtremes.univariate.tails.model import TailModel
from jaxtremes.univariate.tails.quantiles import Sampler
from jaxtremes.univariate.tails.result import TableTail
from jaxtremes.univariate.tails.uncertainty import Draws, Uncertainty

FORMULATIONS = ("binomial", "poisson")
# A residual is averaged over this many draws, which give it to about 1%.
_DRAWS_FOR_RESIDUALS = 256


@pytree
class BayesianModel(TailModel):
    """The `.model` of an exact posterior. Its answers are medians over the draws."""

    threshold: Any
    scale: Float[Any, " draws"]
    shape: Float[Any, " draws"]
    rate: Float[Any, " draws"]
    """The probability that a row exceeds the threshold."""
    periods: Periods

    # The equation has the observed rate. Each draw's own rate enters as a shift from that.
    def equation(self, shift: Shift) -> GPDEquation:
        return GPDEquation(self.periods.log_rate, shift)

    def predictors(self) -> list[Float[Any, "draws 1 1"]]:
        """The predictors of `GPDEquation`: log scale, shape, shift of the log rate, threshold."""
        xp = namespace(self.scale, self.rate, self.periods.rate)
        shift = xp.log(self.rate / self.periods.rate)
        # Adding 0 × shape repeats the threshold for each draw.
        thresholds = 0 * self.shape + self.threshold
        by_draw = xp.log(self.scale), self.shape, shift, thresholds
        return [each[:, None, None] for each in by_draw]

    # The posterior median of the level with this log exceedance probability.
    def level(self, log_tail: Array) -> Array:
        levels = self.equation(Shift()).solve(log_tail, self.predictors(), weights=jnp.ones(1))
        return jnp.median(levels)

    # That level as an array of one entry, since without covariates all the rows are alike.
    def row_levels(self, log_tail: Array) -> Array:
        return self.level(log_tail)[None]


@dataclass(frozen=True, eq=False, repr=False)
class BayesianPot(TableTail):
    """The result of `PotFit.posterior`. Its estimates are posterior medians."""

    # The threshold, negated for a lower tail.
    upper_threshold: float
    formulation: str
    """The distribution of the number of exceedances: "binomial" or "poisson"."""
    exceedances: int
    """The number of rows beyond the threshold."""
    per_year: float | None
    """How many rows make a year, if that is known."""
    table: pd.DataFrame
    # Draws of the GPD's scale and shape, and of the exceedance rate.
    sample: np.ndarray
    record: RecordSummary
    # The rows that were fitted. None stands for all those beyond the threshold.
    above: np.ndarray | None = None

    @property
    def threshold(self) -> float:
        """The threshold, in the response's units."""
        return self.record.sign * self.upper_threshold

    @property
    def rate(self) -> float:
        """The observed share of exceedances."""
        return self.exceedances / len(self.table)

    @property
    def params(self) -> pd.DataFrame:
        """The draws: scale, shape and rate, or for a point process its GEV loc, scale and shape.

        The rate is the probability that one row exceeds the threshold. For a lower tail, the GEV is
        that of the negated response.
        """
        scale, shape, rate = self.sample.T
        if self.formulation == "binomial" or self.per_year is None:
            return pd.DataFrame({"scale": scale, "shape": shape, "rate": rate})
        gev = to_gev(self.upper_threshold, rate * self.periods.per_year, scale, shape)
        return pd.DataFrame({name: np.asarray(draws) for name, draws in gev._asdict().items()})

    def draws(self, size: int = 1000, seed: int = 0) -> pd.DataFrame:
        """A random selection of the rows of `params`.

        Args:
            size: The number of rows. No row is repeated until all have been used.
            seed: The seed of the selection.
        """
        chosen = resample_draws(
            np.arange(len(self.sample)), checks.draw_count(size), checks.rng(seed)
        )
        return self.params.iloc[chosen].reset_index(drop=True)

    def residuals(self) -> pd.Series:
        """-log P(a larger excess) for each exceedance: unit exponential if the model is right."""
        above = self.fitted_events().rows
        scale, shape, _ = self.sample[:_DRAWS_FOR_RESIDUALS].T
        excess = self.event_values()[above, None] - self.upper_threshold
        mean_survival = np.exp(-excess_to_exponential(excess / scale, shape)).mean(axis=1)
        return pd.Series(-np.log(mean_survival), self.table.index[above], name="residual")

    def summary(self) -> Summary:
        """Posterior moments and quantiles of the parameters."""
        model = "binomial-GPD model" if self.formulation == "binomial" else "Poisson point process"
        heading = (
            f"Bayesian {model} for {self.response}: {self.exceedances:,} of {len(self.table):,} "
            f"rows are beyond {self.threshold:g}; {len(self.sample):,} independent draws"
        )
        table = self.params.describe([0.025, 0.5, 0.975]).drop(["count", "min", "max"]).T
        return paragraphs(heading, table)

    def __repr__(self) -> str:
        return (
            f"BayesianPot({self.formulation}, response={self.response!r}, "
            f"threshold={self.threshold:g}, draws={len(self.sample)})"
        )

    @functools.cached_property
    def periods(self) -> Periods:
        kind = "poisson" if self.formulation == "poisson" else "rows"
        return periods_of(self.per_year, self.rate, self.record, kind=kind)

    # The model of the draws that `which` selects. There are no covariates, so `table` is not used.
    def model_of(self, table: pd.DataFrame | None, which: Any = slice(None)) -> BayesianModel:
        scale, shape, rate = self.sample[which].T
        return BayesianModel(self.upper_threshold, scale, shape, rate, self.periods)

    # Each row's value, with minus infinity for an exceedance that is not its cluster's peak.
    def event_values(self) -> np.ndarray:
        values = super().event_values()
        if self.above is None:
            return values
        return np.where((values > self.upper_threshold) & ~self.above, -np.inf, values)

    def fitted_events(self) -> FittedEvents:
        return FittedEvents(self.event_values() > self.upper_threshold, self.threshold)

    @property
    def uncertainty(self) -> "ExactPosterior":
        return ExactPosterior(self)

    @property
    def description(self) -> Description:
        return Description(type(self).__name__, (methods.PEAKS,))


@dataclass(frozen=True)
class ExactPosterior(Uncertainty):
    """The intervals of a `BayesianPot`, from its stored draws of the scale, shape and rate."""

    fit: BayesianPot

    @property
    def usual_size(self) -> int:
        return len(self.fit.sample)

    def posterior(self, query: Query, size: int, rng: np.random.Generator) -> Draws:
        if size > self.usual_size:
            raise InputError(
                f"This posterior has {self.usual_size:,} draws, not {size:,}. Give `posterior` a "
                "larger `size`."
            )
        chosen = rng.choice(self.usual_size, size, replace=False)
        return _answers_of_draws(self.fit.model_of(table=None, which=chosen), query)

    def influence(self, query: Query) -> Pulls:
        fit = self.fit
        scale, shape, rate = fit.sample.T
        slopes = median_slopes(_answers_of_draws(fit.model_of(table=None), query).ravel())
        if fit.formulation == "binomial":
            log_if_above, log_if_below = np.log(rate), np.log1p(-rate)
        else:
            log_if_above, log_if_below = np.log(rate) - rate, -rate
        above = fit.fitted_events().rows
        rows = np.where(above, slopes @ log_if_above, slopes @ log_if_below)
        excesses = fit.event_values()[above] - fit.upper_threshold
        rows[above] += excess_pulls(slopes, excesses, scale, shape)
        clusters = ("the clusters",) if fit.record.extremal_index < 1 else ()
        return Pulls(rows, ("the threshold", *clusters))

    def row_sampler(self, log_tail: float, table: pd.DataFrame) -> Sampler:
        """Draws of the level at one log exceedance probability, which every row shares."""
        query = Query(np.array([log_tail]), ONE_ROW, conditional=True)
        draws = _answers_of_draws(self.fit.model_of(table=None), query).ravel()
        return Sampler(estimate=None, sample=lambda rows: draws[None])


def _answers_of_draws(model: BayesianModel, query: Query) -> Draws:
    """The query's answers at each of the model's draws."""
    equation = model.equation(Shift(moves_threshold=query.uncertain == "threshold"))
    size = len(model.rate)
    weights = np.ones((size, 1, 1))
    batch = model.predictors(), weights
    # Without covariates all rows have the same answer, so it is found for one and repeated.
    answers = levels_of_draws(
        equation, query._replace(table=ONE_ROW), lambda _: batch, size, at_once=size
    )
    row_count = len(query.table) if query.conditional else 1
    return np.broadcast_to(answers, (*answers.shape[:2], row_count))
