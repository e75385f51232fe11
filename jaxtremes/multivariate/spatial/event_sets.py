"""Event sets: years of synthetic events as a table, in chunks, or lazily under Dask.

`storms.py` simulates the events. Here they are dated, put in the data's units, and divided into
chunks of whole years. A chunk depends only on the seed and on its own number, so the three forms
hold the same events. Fields that are conditional on given values are made here too.
"""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError, import_optional
from jaxtremes.multivariate.margins.known_laws import LAPLACE
from jaxtremes.multivariate.mgp.exceedances import log_level
from jaxtremes.multivariate.spatial.cautions import warn_of_rare_given
from jaxtremes.multivariate.spatial.model import draw_given_values
from jaxtremes.multivariate.spatial.network import Network
from jaxtremes.multivariate.spatial.storms import Calibration, StormSource
from jaxtremes.progress import elapsed_timer, progress

# A chunk has about this many values, which is 64 MB.
_CHUNK_VALUES = 8 * 10**6
# A set with more values than this, which is 400 MB, is lazy unless the user says otherwise.
_MOST_EAGER_VALUES = 5 * 10**7
# By default an event's peak must be rarer than a year's for every this many places. The work is in
# proportion to the proposals, which are then at most this many a year.
_PLACES_A_YEAR = 200


def shortest_period(network: Network, per_year: float) -> float:
    """The return period in years of a typical place's threshold, which no peak may be under."""
    log_tail = -log_level(network.gauges.quantile)
    log_events = np.median([curve.log_events(log_tail) for curve in network.curves])
    return math.exp(-log_events) / per_year


def read_min_period(min_period: Any, network: Network, per_year: float) -> float:
    """The checked return period of the least peak of an event, or its default."""
    shortest = shortest_period(network, per_year)
    if min_period is None:
        return max(1.0, len(network.table) / _PLACES_A_YEAR, shortest)
    if checks.positive(min_period, "min_period") < shortest:
        raise InputError(
            f"A `min_period` of {min_period:g} years is below the fit's threshold, which is passed "
            f"every {shortest:.2g} years. Lengthen it, or fit with a lower `quantile`."
        )
    return float(min_period)


@dataclass(frozen=True, eq=False)
class EventSet:
    """So many years of events, which are simulated only when a chunk is asked for."""

    source: StormSource
    calibration: Calibration
    quantiles: np.ndarray
    """The calibration's grid in the data's units."""
    years: int
    seed: int

    @classmethod
    def of(cls, source: StormSource, years: int, seed: int) -> "EventSet":
        """Calibrate a source of events, which takes a pilot run."""
        with elapsed_timer("Pilot run"):
            calibration = source.calibrate(seed)
        return cls(source, calibration, calibration.quantiles(source.network.margins), years, seed)

    @property
    def values_a_year(self) -> float:
        return self.calibration.rate * len(self.quantiles)

    @property
    def chunk_years(self) -> int:
        return math.ceil(_CHUNK_VALUES / self.values_a_year)

    @property
    def first_years(self) -> range:
        """The year in which each chunk starts."""
        return range(1, self.years + 1, self.chunk_years)

    def chunk(self, first_year: int) -> pd.DataFrame:
        """The events of the chunk that starts in this year, in order of year."""
        rng = np.random.default_rng([self.seed, first_year])
        span = min(self.chunk_years, self.years + 1 - first_year)
        storms = self.source.simulate(span, rng)
        # The events come sorted by the place of their peak, so they are shuffled.
        order = rng.permutation(len(storms.peaks))
        shuffled = storms._replace(laplace=storms.laplace[order])
        years = np.sort(rng.integers(first_year, first_year + span, len(order)))
        return self._frame(self.calibration.values(shuffled, self.quantiles), years)

    def chunks(self) -> Iterator[pd.DataFrame]:
        return map(self.chunk, progress(self.first_years, "Events"))

    def table(self, lazy: bool | None) -> Any:
        """All the events in a pandas DataFrame, or in a Dask one. By default their size decides."""
        if lazy is None:
            lazy = self.years * self.values_a_year > _MOST_EAGER_VALUES
        if not lazy:
            return pd.concat(self.chunks())
        dask_frames = import_optional("dask.dataframe", "grid")
        template = self._frame(np.empty((0, len(self.quantiles))), np.empty(0, int))
        frame = dask_frames.from_map(
            functools.partial(EventSet.chunk, self),
            self.first_years,
            meta=template,
            divisions=(*self.first_years, self.years),
            enforce_metadata=False,
        )
        frame.attrs = template.attrs
        return frame

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        """What tells this set from any other, so that Dask need not serialise it for a name."""
        return (
            self.quantiles,
            self.calibration.rate,
            self.source.network.names,
            self.years,
            self.seed,
        )

    def _frame(self, values: np.ndarray, years: np.ndarray) -> pd.DataFrame:
        index = pd.Index(years, name="year")
        frame = pd.DataFrame(values, index, self.source.network.names, copy=False)
        frame.attrs = {
            "rate": self.calibration.rate,
            "years": self.years,
            "min_period": self.source.min_period,
        }
        return frame


def fields_given(network: Network, given: Any, count: int, seed: int) -> pd.DataFrame:
    """Draw `count` fields that have the `given` values, at some of the places or of the gauges."""
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise InputError("`given` takes a dict from place to value, such as {'Passau': 3100}.")
    values = {str(name): checks.number(x, f"given[{name!r}]") for name, x in given.items()}
    whole = _with_gauges(network, list(values))
    margins, rng = whole.margins, np.random.default_rng(seed)
    levels = _given_levels(whole, values)
    warn_of_rare_given(whole, levels)
    known = np.tile(LAPLACE.values(levels), (count, 1))
    fitted = whole.gauges.best_process
    field = fitted.field(whole.points)
    known = draw_given_values(fitted.process, whole.points, field, known, rng)
    fields = pd.DataFrame(margins.from_exponential(LAPLACE.exponential(known)), columns=whole.names)
    # The round trip through the margins would not quite give back a tied value.
    return fields.assign(**values)[network.names].rename_axis("draw")


def _with_gauges(network: Network, names: list[str]) -> Network:
    """The network, followed by any of the named places that are gauges and not yet in it."""
    gauges = network.gauges.places.table
    absent = [name for name in names if name not in network.table.index]
    unknown = [name for name in absent if name not in gauges.index]
    if unknown:
        raise InputError(
            f"`given` names {checks.listing(unknown)}, which is neither a gauge nor in `at`."
            f"{checks.suggestion(unknown[0], [*network.names, *gauges.index])}"
        )
    if not absent:
        return network
    return network.gauges.network(pd.concat([network.table, gauges.loc[absent]]))


def _given_levels(network: Network, values: dict[str, float]) -> np.ndarray:
    """The given values on the exponential scale, with NaN for the network's other places."""
    levels = np.full(len(network.table), np.nan)
    for name, value in values.items():
        place = network.names.index(name)
        levels[place] = network.margins.laws[place].exponential(np.array([value]))[0]
        if levels[place] == np.inf:
            raise InputError(f"The given {value:g} is beyond the range of the margin of {name!r}.")
    quantile = network.gauges.quantile
    if np.nanmax(levels) < log_level(quantile):
        raise InputError(
            f"The model describes fields with a value above its place's {quantile:g} quantile, and "
            "nothing in `given` is so high. Give a higher value, or fit with a lower `quantile`."
        )
    # A value at the very bottom of its margin would be -inf on the Laplace scale.
    return np.maximum(levels, 1 / len(network.gauges.sample.values))
