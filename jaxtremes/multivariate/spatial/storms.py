"""Whole synthetic events over a network, and their values in the data's units.

An event is a field whose *peak*, its rarest value, is above a high level. It is drawn as by Keef,
Tawn and Lamb (2013): a place and its value x are proposed, the field is drawn given that value, and
the proposal is kept if no other place is rarer. Every place is proposed at the same yearly rate.

Conditional models of different places need not agree, so the kept events would exceed each place's
levels at not quite the right rates. A pilot run measures those rates, and a `Calibration` then
gives each value the return level of the rate at which it really occurs. That step is our own.

Events are on the Laplace scale until they are calibrated.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxtremes.multivariate.margins.known_laws import LAPLACE
from jaxtremes.multivariate.margins.result import Margins
from jaxtremes.multivariate.spatial.model import RARITY_STRETCH, Field
from jaxtremes.multivariate.spatial.network import Network
from jaxtremes.numerics.batching import chunked_vmap, in_batches
from jaxtremes.numerics.programs.program import Program

# One compiled call makes about this many proposals, whatever the number of places. Larger calls
# would waste more on the last one, which is only partly wanted.
_PROPOSALS_AT_ONCE = 2**14
# A round of a pilot run makes about this many.
_PROPOSALS_A_ROUND = 60_000
# The kept proposals are turned into rows in batches of about this many values.
_VALUES_AT_ONCE = 2**18
# The Gaussian field is the main cost, and most proposals in a large network are rejected. So there
# are only about this many groups of places, within which proposals share their Gaussian fields.
# Each event has the exact law, and a field ends up in about one event.
_GROUPS = 128
# A pilot run has this many events for each place, and at least this many in all. A place's rates
# are then right to within about 10%, and its levels to 2%.
_PILOT_EVENTS_EACH, _FEWEST_PILOT_EVENTS = 60, 60_000
# The pilot measures the rates at these heights above the level of a peak, where it has enough
# events to do so. The last is 1,800 times as rare as the first.
_PILOT_HEIGHTS = np.arange(0, 8, 1.5)
_FEWEST_PILOT_HITS = 20
# A `Calibration` is tabulated at these heights. The last is ten million times as rare as the level
# of a peak, and any higher value is lowered to it.
_TABLE_HEIGHTS = np.arange(-24, 16.1, 0.125)


class Storms(NamedTuple):
    """A batch of events."""

    laplace: Float[np.ndarray, "n D"]
    peaks: Float[np.ndarray, " n"]
    """How far each event's peak is above the least that is simulated."""


class Calibration(NamedTuple):
    """A table from each place's simulated values to the rarity with which they really occur."""

    laplace: Float[np.ndarray, " k"]
    """A grid of simulated values."""
    exponential: Float[np.ndarray, "k D"]
    """What each stands for at each place, on its margin's exponential scale."""
    rate: float
    """The number of events in a year."""

    def quantiles(self, margins: Margins) -> Float[np.ndarray, "D k"]:
        """The grid in the data's units, for `values`."""
        return np.ascontiguousarray(margins.from_exponential(self.exponential).T)

    def values(self, storms: Storms, quantiles: np.ndarray) -> Float[np.ndarray, "n D"]:
        """The events in the data's units."""
        count, size = storms.laplace.shape
        if count == 0:
            return np.empty((0, size))
        grid, table = jax.device_put((self.laplace[:2], quantiles))
        return in_batches(
            lambda rows: _look_up(grid, table, rows),
            lambda part: storms.laplace[part],
            count=count,
            most=_rows_at_once(size),
            least=_rows_at_once(size),
        )


@dataclass(frozen=True, eq=False)
class StormSource:
    """The events of a network whose peak is rarer than a place's level of `min_period` years."""

    network: Network
    min_period: float
    per_year: float

    @functools.cached_property
    def level(self) -> float:
        """The least peak. Places have events of different lengths, and it suits the typical one."""
        log_events = -math.log(self.min_period * self.per_year)
        levels = [curve.exponential_level(log_events) for curve in self.network.curves]
        return float(LAPLACE.values(np.median(levels)))

    @property
    def round_years(self) -> float:
        """The years that one round of a pilot run simulates."""
        return _PROPOSALS_A_ROUND / len(self.network.table) * self.min_period

    def simulate(self, years: float, rng: np.random.Generator, stretch: float = 1.0) -> Storms:
        """The events of so many years. With a `stretch`, their peaks are that many times too high.

        `importance_weights` then says how much each event counts.
        """
        law, size = self.network.law, len(self.network.table)
        most = _PROPOSALS_AT_ONCE // size
        parts = [Storms(np.empty((0, size), np.float32), np.empty(0))]
        for field, weight in zip(self._fields, law.weights, strict=True):
            # The streams are apart, so that replicates with other weights share random numbers.
            counts, draws = rng.spawn(2)
            wanted = counts.poisson(weight * years / self.min_period, size)
            for done in range(0, wanted.max(), most):
                x = self.level + stretch * draws.exponential(size=(size, most))
                key = jax.random.key(draws.integers(2**31))
                is_wanted = np.arange(done, done + most) < wanted[:, None]
                parts += self._kept(field, key, x.astype(np.float32), is_wanted)
        return Storms(*(np.concatenate(each) for each in zip(*parts, strict=True)))

    def pilot(self, seed: int) -> Iterator[Storms]:
        """Rounds of `round_years` with stretched peaks, until there are enough for a pilot."""
        rng, count = np.random.default_rng(seed), 0
        while count < max(_FEWEST_PILOT_EVENTS, _PILOT_EVENTS_EACH * len(self.network.table)):
            storms = self.simulate(self.round_years, rng, RARITY_STRETCH)
            count += len(storms.peaks)
            yield storms

    def calibrate(self, seed: int) -> Calibration:
        """Measure how often the events exceed each place's values, by a pilot run."""
        totals = np.zeros((len(_PILOT_HEIGHTS), len(self.network.table)))
        hits, event_total, years = np.zeros_like(totals), 0.0, 0.0
        for storms in self.pilot(seed):
            weights = importance_weights(storms)
            event_total, years = event_total + weights.sum(), years + self.round_years
            events, places = np.nonzero(storms.laplace > self.level)
            heights = storms.laplace[events, places] - self.level
            for number, height in enumerate(_PILOT_HEIGHTS):
                above = heights > height
                totals[number] += np.bincount(
                    places[above], weights[events[above]], totals.shape[1]
                )
                hits[number] += np.bincount(places[above], minlength=totals.shape[1])
        columns = [
            self._rarities(place, totals[:, place] / years, hits[:, place] >= _FEWEST_PILOT_HITS)
            for place in range(totals.shape[1])
        ]
        return Calibration(
            self.level + _TABLE_HEIGHTS, np.transpose(columns), float(event_total / years)
        )

    def _rarities(self, place: int, rates: np.ndarray, is_measured: np.ndarray) -> np.ndarray:
        """A place's column of a `Calibration`, from its yearly `rates` at the pilot's heights."""
        # If the models agreed, the rate would fall from 1 / min_period as exp(-height). What is
        # interpolated is the log of the factor by which it is off.
        heights = _PILOT_HEIGHTS[is_measured]
        errors = np.log(rates[is_measured] * self.min_period) + heights
        above = np.maximum(_TABLE_HEIGHTS, 0)
        log_rates = (np.interp(above, heights, errors) if len(heights) else 0) - above
        curve = self.network.curves[place]
        calibrated = curve.exponential_level(log_rates - math.log(self.min_period * self.per_year))
        # Lower values keep their own rarity, but for the correction at the level of a peak, which
        # fades out towards the median.
        laplace = self.level + _TABLE_HEIGHTS
        correction = calibrated - LAPLACE.exponential(self.level + above)
        rarities = LAPLACE.exponential(laplace) + correction * np.clip(laplace / self.level, 0, 1)
        return np.maximum.accumulate(rarities)

    @functools.cached_property
    def _fields(self) -> list[Field]:
        """The law's fields on the device. Single precision is ample here, and quicker."""

        def single(array: np.ndarray) -> Array:
            is_float = np.asarray(array).dtype.kind == "f"
            return jnp.asarray(array, np.float32 if is_float else np.int32)

        return [jax.tree.map(single, field) for field in self.network.law.fields]

    def _kept(self, field: Field, key: Array, x: np.ndarray, is_wanted: np.ndarray) -> list[Storms]:
        """Propose the values x, which have a row for each place, and return the events, if any."""
        shocks, is_peak = _propose(field, key, x)
        places, tries = np.nonzero(is_wanted & np.asarray(is_peak))
        if not len(places):
            return []
        proposals = places.astype(np.int32), tries.astype(np.int32), x[places, tries]
        rows = in_batches(
            lambda part: _rows_of(field, shocks, *part),
            lambda part: [each[part] for each in proposals],
            count=len(places),
            most=_rows_at_once(len(x)),
            least=_rows_at_once(len(x)),
        )
        return [Storms(rows, x[places, tries].astype(float) - self.level)]


def importance_weights(storms: Storms) -> Float[np.ndarray, " n"]:
    """How many real events each one stands for, if it was simulated with `RARITY_STRETCH`."""
    return RARITY_STRETCH * np.exp(-storms.peaks * (1 - 1 / RARITY_STRETCH))


def _rows_at_once(size: int) -> int:
    """The number of events in a batch, for so many places. One size serves every call."""
    return min(_VALUES_AT_ONCE // size, _PROPOSALS_AT_ONCE // 4)


@Program
def _look_up(
    grid: Float[Array, "2"], table: Float[Array, "D k"], rows: Float[Array, "n D"]
) -> Float[Array, "n D"]:
    """Interpolate in each place's row of a table, whose even `grid` starts with these two knots."""
    size, knots = table.shape
    positions = jnp.clip((rows.astype(table.dtype) - grid[0]) / (grid[1] - grid[0]), 0, knots - 1)
    below = jnp.minimum(positions.astype(int), knots - 2)
    lower, upper = (table[jnp.arange(size), each] for each in (below, below + 1))
    return lower + (positions - below.astype(table.dtype)) * (upper - lower)


@Program
def _propose(
    field: Field, key: Array, x: Float[Array, "D tries"]
) -> tuple[Float[Array, "groups tries _"], Bool[Array, "D tries"]]:
    """Draw each group's shocks, and mark the proposals that are the peak of their field."""
    size, tries = x.shape
    groups = math.ceil(size / max(size // _GROUPS, 1))
    shocks = field.shocks(jax.random.normal(key, (groups, tries, size), x.dtype))

    def is_peak(place: Array, own_x: Array) -> Array:
        # The allowance is for rounding in the place's own value.
        return field.given(place, own_x, shocks[place % groups]).max(axis=1) <= own_x + 1e-4

    places = jnp.arange(size, dtype=jnp.int32)
    return shocks, chunked_vmap(is_peak, places, x, values_each=tries * size)


@Program
def _rows_of(
    field: Field, shocks: Array, places: Int[Array, " n"], tries: Int[Array, " n"], x: Array
) -> Float[Array, "n D"]:
    """The fields of some proposals of `_propose`, which are given by their place and their try."""
    return field.given(places, x, shocks[places % len(shocks), tries])
