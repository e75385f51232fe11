"""`SpatialFit`, the result of `fit_spatial`.

Joint probabilities, return periods and `sample` are inherited from `JointResult`. What is added
here needs the map: the same questions at other places, event sets, and the return levels of a
function of the whole field.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.multivariate.joint.answers import log_probability_of
from jaxtremes.multivariate.joint.bootstrap import Bootstrap, Replica
from jaxtremes.multivariate.joint.outcomes import CompoundEvent, JointQuestion
from jaxtremes.multivariate.joint.regions import JointRegion
from jaxtremes.multivariate.joint.result import JointResult, report_failures
from jaxtremes.multivariate.joint.return_periods import rows_a_year
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.spatial import event_sets, levels, pairs
from jaxtremes.multivariate.spatial.cautions import warn_of_doubtful_places
from jaxtremes.multivariate.spatial.model import SpatialLaw
from jaxtremes.multivariate.spatial.network import Network
from jaxtremes.multivariate.spatial.storms import StormSource
from jaxtremes.numerics.resampling import median_and_interval
from jaxtremes.pages import methods
from jaxtremes.records.findings import warn_of
from jaxtremes.records.length import find_short_record
from jaxtremes.regression.summary import INTERVAL_COLUMNS, Summary, paragraphs, wrapped
from jaxtremes.univariate.sites.result import SitesFit
from jaxtremes.univariate.tails.fitted import Description


@dataclass(frozen=True, eq=False, repr=False)
class SpatialFit(JointResult):
    """The result of `fit_spatial`, at its gauges or at the places that `at` was given.

    Wherever a method takes places, they are a table with the fit's coordinates, and any covariates
    of its margins. The index names them, and a place that has a gauge's name is that gauge.
    """

    network: Network

    @property
    def places(self) -> pd.DataFrame:
        """The coordinates of the modelled places."""
        return self.network.places.table

    @property
    def quantile(self) -> float:
        """The probability of the threshold. A question needs some level above it."""
        return self.network.gauges.quantile

    @property
    def pooled(self) -> SitesFit | None:
        """The result of `fit_sites` that gives the margins, if they are pooled."""
        return self.network.gauges.pooled

    @property
    def nobs(self) -> int:
        """The number of rows in which some gauge has a value."""
        return len(self.data.values)

    @property
    def weights(self) -> pd.DataFrame:
        """Each model's `weight`, and its held-out `score`, of which less is better.

        Only the better of the two processes has a weight. The model of observed storms has none
        unless all the places are gauges.
        """
        gauges = self.network.gauges
        columns = {"weight": self.network.weights(), "score": np.diag(gauges.scores.sum(axis=0))}
        names = [each.name for each in gauges.candidates]
        return pd.DataFrame(columns, pd.Index(names, name="model"))

    @property
    def params(self) -> pd.Series:
        """The estimates by process and name. Ranges are in km, or in the coordinates' own unit."""
        return self.intervals()["estimate"]

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals for the processes' parameters, from a sandwich covariance.

        Args:
            level: The confidence level of the intervals.

        Returns:
            A DataFrame of the estimate, lower and upper, by process and parameter.
        """
        gauges, level = self.network.gauges, checks.probability(level, "level")
        unit = gauges.places.typical_distance
        tables = {each.name: each.intervals(unit, level) for each in gauges.processes}
        return pd.concat(tables, names=["model", "parameter"])

    def at(self, places: Any) -> "SpatialFit":
        """The model at other places, gauged or not, where it answers all the same questions.

        Args:
            places: A table of places.

        Returns:
            A `SpatialFit` whose `columns` are those places.
        """
        return fit_at(self._network_at(places, "places"))

    def pair_chi(self, quantile: float | None = None) -> pd.DataFrame:
        """The fitted χ of each pair: the chance that one place is extreme if the other is.

        Args:
            quantile: The probability of the level that counts as extreme, which χ depends on. By
                default it is 0.95, or the fit's own `quantile` if that is higher.

        Returns:
            A symmetric DataFrame, with a row and a column for each place.
        """
        chi = pairs.pair_chi(self.network, pairs.read_chi_quantile(quantile, self.quantile))
        return pd.DataFrame(chi, self.columns, self.columns)

    def event_set(
        self,
        years: int = 1000,
        *,
        at: Any = None,
        given: Mapping[str, float] | pd.Series | None = None,
        min_period: float | None = None,
        lazy: bool | None = None,
        seed: int = 0,
    ) -> Any:
        """Simulate so many years of events, each a field of values in the data's units.

        An event is a storm that is rare at one place at least. In the set, each place's return
        levels are exceeded at the stated rates, for periods from about twice `min_period`.

        Args:
            years: The length of the set. With `given`, the number of fields.
            at: A table of the places to simulate; by default the fit's own.
            given: Values at some places or gauges, of which one at least is high. Every field then
                has those values, and the fields have no yearly rate.
            min_period: How rare an event must be at its rarest place, in years. By default it is
                one year, or in a large network one for each 200 places.
            lazy: Whether to return a Dask frame. By default a set of over 50 million values is one.
            seed: It fixes the random draws.

        Returns:
            A DataFrame with a column for each place, and a row for each event, indexed by its year.
            Its `attrs` have the yearly `rate` of events, the `years` and the `min_period`.
        """
        lazy = None if lazy is None else checks.flag(lazy, "lazy")
        if given is None:
            return self._event_set(years, at, min_period, seed).table(lazy)
        if lazy or min_period is not None:
            raise InputError("Fields with `given` values take neither `lazy` nor `min_period`.")
        network = self._network_at(at)
        count = checks.draw_count(years, "years", each=len(network.table))
        return event_sets.fields_given(network, given, count, _read_seed(seed))

    def event_chunks(
        self, years: int, *, at: Any = None, min_period: float | None = None, seed: int = 0
    ) -> Iterator[pd.DataFrame]:
        """The events of `event_set`, as frames of whole years that are simulated one at a time.

        Args:
            years: The length of the set.
            at: A table of the places to simulate; by default the fit's own.
            min_period: How rare an event must be at its rarest place, as for `event_set`.
            seed: It fixes the random draws.

        Returns:
            An iterator of DataFrames, each like the result of `event_set`.
        """
        return self._event_set(years, at, min_period, seed).chunks()

    def return_level(
        self,
        function: levels.FieldFunction,
        periods: float | Sequence[float],
        level: float = 0.95,
        *,
        at: Any = None,
        size: int = 100,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Return levels of a function of the field, such as a total or a loss, with intervals.

        A T-year level is exceeded by one event in T years on average. The intervals allow for the
        uncertainty of the margins, of the dependence, and of the choice among the models. Over a
        large region the level of a total tends to be too high, so compare it with the record.

        Args:
            function: It takes a DataFrame of events, with a column for each place, and gives one
                number for each event: `lambda events: events.sum(axis=1)`.
            periods: Return periods, in years.
            level: The confidence level of the intervals.
            at: A table of the places that the function is of; by default the fit's own.
            size: The number of bootstrap replicates.
            seed: It fixes the random draws.

        Returns:
            A DataFrame of the estimate, lower and upper, by period.
        """
        if not callable(function):
            raise InputError(
                "`function` must take a table of events, as `lambda events: events.sum(axis=1)` "
                "does. For each place's own return levels, use `marginal_levels`."
            )
        keys = checks.several(periods, "periods")
        years = np.array([checks.positive(each, "periods") for each in keys])
        level, size = checks.probability(level, "level"), checks.draw_count(size, least=2)
        network, per_year = self._network_at(at), rows_a_year(self)
        warn_of(find_short_record(self.nobs / per_year, years))
        min_period = max(levels.MIN_PERIOD, event_sets.shortest_period(network, per_year))
        source = StormSource(network, min_period, per_year)
        estimates, draws = levels.function_levels(source, function, years, size, _read_seed(seed))
        has_failed = np.isnan(draws).any(axis=1)
        report_failures(int(has_failed.sum()), size)
        _, lower, upper = median_and_interval(draws[~has_failed], level).T
        columns = [estimates, np.minimum(lower, estimates), np.maximum(upper, estimates)]
        return pd.DataFrame(np.transpose(columns), pd.Index(keys, name="period"), INTERVAL_COLUMNS)

    def summary(self) -> Summary:
        """The rows used, the models' weights, and the parameters of the better process."""
        gauges, weights = self.network.gauges, self.weights
        heading = self.heading("Spatial model")
        if not self.network.is_gauged.all():
            heading += f"; {np.sum(~self.network.is_gauged):,} of the places are ungauged"
        best = gauges.best_process.name
        scoring = (
            f"The threshold is each site's {self.threshold_words}. A score measures the error "
            "in forecasts of the extent of held-out storms."
        )
        return paragraphs(
            heading,
            wrapped(self.data.note),
            wrapped(scoring),
            weights,
            f"The {best} process, with ranges in {gauges.places.unit} and 95% intervals:",
            self.intervals().loc[best],
        )

    def __repr__(self) -> str:
        weights = self.weights["weight"]
        shares = ", ".join(f"{name} {share:.0%}" for name, share in weights.items() if share > 0)
        return f"SpatialFit({len(self.columns):,} places, {self.nobs:,} rows; {shares})"

    @property
    def description(self) -> Description:
        margins = (methods.MARGINS,) if self.pooled is None else self.pooled.description.methods
        return Description(type(self).__name__, (*margins, methods.SPATIAL))

    @functools.cached_property
    def law(self) -> SpatialLaw:
        return self.network.law

    # Gaps and ungauged places have the values of their nearest gauge here, which serve only to
    # measure how long events last.
    @functools.cached_property
    def ranked(self) -> np.ndarray:
        return self.data.exponential

    # Refuse a region with no level above the threshold.
    def check_region(self, region: JointRegion) -> None:
        if not self.law.describes(region):
            raise InputError(
                f"The model describes rows with some value above its {self.threshold_words}, and "
                "the region has no `above` level that is so high. Use a lower `quantile`, or "
                "`fit_joint`, which describes any region."
            )

    # The threshold for a message, such as "0.985 quantile (about the 0.4-year level)".
    @property
    def threshold_words(self) -> str:
        words, per_year = f"{self.quantile:g} quantile", self.data.timing.per_year
        if per_year is None:
            return words
        period = event_sets.shortest_period(self.network, per_year)
        return f"{words} (about the {period:.2g}-year level)"

    # The model is refitted by weights on blocks of time, and not to samples of rows.
    def refit(self, samples: list[JointSample], rng: np.random.Generator) -> list[Self | None]:
        raise InputError(
            "A spatial model cannot be refitted to other rows here. Its `weights` table has the "
            "scores of its own cross-validation."
        )

    def replicas(self, bootstrap: Bootstrap) -> Iterator[Replica]:
        for network, margins in self.network.replicates(bootstrap.size, bootstrap.rng):
            if margins is None:
                yield self, None
            else:
                yield self, replace(self, data=self.data._replace(margins=margins), network=network)

    # Bootstrap draws of a question's log probability, with NaN for a failed refit. The replicates
    # have just the places that the question names, which keeps them quick in a large network.
    def question_draws(self, question: JointQuestion, bootstrap: Bootstrap) -> np.ndarray:
        if bootstrap.block != self.data.timing.block:
            raise InputError(
                "A spatial model always resamples the same long blocks of time. Leave `block` out."
            )
        outcomes = [each for each in question if each is not None]
        named = np.flatnonzero(np.any([each.bounded for each in outcomes], axis=0))
        local = JointQuestion(*(_at_places(each, named) for each in outcomes))
        fit = fit_at(self.network.select(named))
        logs = np.array(
            [
                np.nan if each is None else log_probability_of(each, local, bootstrap.rng).value
                for _, each in fit.replicas(bootstrap)
            ]
        )
        # A replicate's few draws make its log too low, which is no bias of the estimate. So the
        # replicates are only centred on that.
        estimate = log_probability_of(self, question, np.random.default_rng(0), checked=True).value
        finite = logs[np.isfinite(logs)]
        shift = estimate - np.median(finite) if len(finite) and np.isfinite(estimate) else 0
        return np.minimum(logs + shift, 0)

    def _network_at(self, at: Any, argument: str = "at") -> Network:
        """The places of a user's table, with a warning for doubtful ones; by default the fit's."""
        if at is None:
            return self.network
        network = self.network.gauges.network(at, argument)
        warn_of_doubtful_places(network)
        return network

    def _event_set(self, years: Any, at: Any, min_period: Any, seed: Any) -> event_sets.EventSet:
        """Check the arguments of an event set, and prepare it."""
        years, seed = checks.whole_number(years, "years"), _read_seed(seed)
        network, per_year = self._network_at(at), rows_a_year(self)
        min_period = event_sets.read_min_period(min_period, network, per_year)
        warn_of(find_short_record(self.nobs / per_year, [min_period]))
        return event_sets.EventSet.of(StormSource(network, min_period, per_year), years, seed)


def fit_at(network: Network) -> SpatialFit:
    """The result that answers for a network's places. An ungauged one has no observed values."""
    sample = network.gauges.sample
    values, exponential = sample.values, sample.exponential
    if network.names != list(sample.margins.columns):
        values = np.where(network.is_gauged, values[:, network.nearest], np.nan)
        exponential = exponential[:, network.nearest]
    data = sample._replace(margins=network.margins, values=values, exponential=exponential)
    return SpatialFit(data, network)


def _at_places(event: CompoundEvent, places: np.ndarray) -> CompoundEvent:
    return event.select(places)._replace(allowed_misses=event.allowed_misses)


def _read_seed(seed: Any) -> int:
    return checks.whole_number(seed, "seed", least=0)
