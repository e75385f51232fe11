"""The base class of results that are one distribution of the annual extreme, with no covariates.

`LMomentFit`, `Bulletin17CFit`, `DurationTail` and `SiteTail` subclass `YearTail`. Each supplies an
estimate of four parameters, its `predictors`, and a way to draw replicates of them. `Replicates`
computes a return level, or any other answer, at the estimate, and at each replicate for the
interval.

The *atom* is the one value of the years without flow or without an event. A value's *rarity* is
minus the log of the probability that a year is more extreme.
"""

import functools
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.distributions.point_mass import PointMass
from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.pytrees import item
from jaxtremes.records.summary import RecordSummary
from jaxtremes.tables.columns import ONE_ROW
from jaxtremes.univariate.lmoments.model import YearEquation, YearModel
from jaxtremes.univariate.return_levels.levels import Levels, levels_of_draws
from jaxtremes.univariate.return_levels.periods import Periods, yearly_periods
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.return_levels.questions import Rarity
from jaxtremes.univariate.tails.influence import Pulls
from jaxtremes.univariate.tails.result import TableTail
from jaxtremes.univariate.tails.uncertainty import Answers, Draws, Uncertainty

# The most replicates in one batch. It holds the usual number of them.
_MOST_AT_ONCE = 4096


class YearTail(TableTail):
    """A distribution of the annual extreme. A row is a year, so `quantile` is of its maximum."""

    record: RecordSummary

    @property
    def per_year(self) -> float:
        """How many rows make a year, which is always one."""
        return 1.0

    @property
    def rate(self) -> float:
        """The share of years that the model describes, which is always one."""
        return 1.0

    def residuals(self) -> pd.Series:
        """-log P(a more extreme value) for each year: unit exponential if the model is right.

        Years without flow have no exact probability. Their residuals are spread evenly over the
        range that they could have.
        """
        return pd.Series(self.rarities(self.event_values()), self.table.index, name="residual")

    def draws(self, size: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Replicates of the `location`, `scale` and `shape` that the intervals come from.

        For minima the location has the data's own sign, as in `predict`.

        Args:
            size: The number of replicates.
            seed: The seed of the replicates.
        """
        replicates = self.replicates(checks.draw_count(size), checks.rng(seed))
        sign = self.record.sign
        signs = np.array([sign, 1, sign if self.equation.base.mirrors else 1])
        return pd.DataFrame(signs * replicates[:, :3], columns=["location", "scale", "shape"])

    @property
    def uncertainty(self) -> "Replicates":
        return Replicates(self)

    # The distribution, as a function of the `predictors`.
    @property
    @abstractmethod
    def equation(self) -> YearEquation: ...

    # The estimated location, scale, shape and share of years at the atom. For minima, they describe
    # the negated response.
    @property
    @abstractmethod
    def predictors(self) -> Float[np.ndarray, " 4"]: ...

    # Draws of `predictors`, from a bootstrap or a posterior.
    @abstractmethod
    def replicates(self, size: int, rng: np.random.Generator) -> Float[np.ndarray, "size 4"]: ...

    # The years' pulls on a level that has this gradient in the `predictors`. None if the estimate
    # is not a function of these years alone.
    def predictor_pulls(self, gradient: Float[np.ndarray, " 4"]) -> Pulls | None:
        return None

    # The rarity of each of the `values`, which are negated for minima. Values at the atom are tied,
    # so theirs are spread over the range that they could have.
    def rarities(self, values: np.ndarray) -> np.ndarray:
        rarities = np.array(rarities_at(self.equation, self.predictors, values))
        atom = self.equation.atom
        if atom is None:
            return rarities
        tied = values == atom
        if tied.any():
            # Spreading does not use the share of the point mass.
            mass = PointMass(share=None, on_top=self.equation.on_top)
            rarities[tied] = -np.log(mass.spread(np.exp(-rarities), tied)[tied])
        return rarities

    @functools.cached_property
    def periods(self) -> Periods:
        return yearly_periods(self.record.sign)

    def model_of(self, table: pd.DataFrame | None) -> YearModel:
        return YearModel(self.predictors, self.equation, self.periods)


@dataclass(frozen=True)
class Replicates(Uncertainty):
    """The intervals of a `YearTail`, from `count` bootstrap replicates by default.

    The default `method` of every question is "posterior", so that name gives the bootstrap too.
    """

    fit: YearTail
    count: int = 4000

    methods: ClassVar[tuple[str, ...]] = ("posterior", "bootstrap")
    usual_method = "bootstrap"
    estimator = "point"
    refusal = "This fit has only the 'bootstrap' `method`. For the others, use `fit_maxima`."

    @property
    def usual_size(self) -> int:
        return self.count

    def estimate(self, query: Query) -> Answers:
        return self.answers_at(query, self.fit.predictors[None])[0]

    def posterior(self, query: Query, size: int, rng: np.random.Generator) -> Draws:
        return self.answers_at(query, self.fit.replicates(size, rng))

    def bootstrap(self, query: Query, size: int, rng: np.random.Generator) -> Draws:
        return self.posterior(query, size, rng)

    def influence(self, query: Query) -> Pulls:
        # The predictors are their own coefficients, and need no change of units.
        levels = Levels(self.fit.model_of(table=None), query, to_units=np.eye(4))
        pulls = self.fit.predictor_pulls(levels.gradient()[0, 0])
        return super().influence(query) if pulls is None else pulls

    def answers_at(self, query: Query, draws: Float[np.ndarray, "size 4"]) -> Draws:
        """The query's answers at each row of predictors in `draws`."""
        query.refuse_threshold_options("A model of maxima")
        # The predictors and the weights, each with the axes (draws, 1, 1) of a single row.
        batch = list(draws.T[..., None, None]), np.ones((len(draws), 1, 1))
        at_once = min(bucket(len(draws)), _MOST_AT_ONCE) if len(draws) > 1 else 1
        one_row = query._replace(table=ONE_ROW)
        draw = functools.partial(item, batch)
        return levels_of_draws(self.fit.equation, one_row, draw, len(draws), at_once)


def rarities_at(equation: YearEquation, predictors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """-log P(a year exceeds each of the `values`), which are padded to share a compiled program."""
    padded = pad_to(values, bucket(len(values))) if len(values) else values
    return np.asarray(_rarities(equation, predictors, padded))[: len(values)]


@Program
def _rarities(equation: YearEquation, predictors: Any, values: Any) -> Any:
    """Return -log P(a year exceeds the value), for each of the `values`."""
    return Rarity().of_rows(values, equation.law(list(predictors)))
