"""What `fit_spatial` has learned from its gauges, and how that is carried to any set of places.

`FittedGauges` holds the record and the fitted candidates. Its `network` sets out some places, which
may be the gauges themselves, as a `Network`. That has their margins and their joint law, and the
bootstrap replicates of both. Every question is answered from one.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxtremes import checks
from jaxtremes.errors import InputError, attempt
from jaxtremes.multivariate.joint.event_curves import EventCurve, event_curve
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.margins.known_laws import KnownLaw
from jaxtremes.multivariate.margins.result import Margins
from jaxtremes.multivariate.mgp.exceedances import log_level
from jaxtremes.multivariate.places import Places, place_table
from jaxtremes.multivariate.spatial.candidates import (
    Candidate,
    FittedProcess,
    ObservedStorms,
)
from jaxtremes.multivariate.spatial.inputs import check_size
from jaxtremes.multivariate.spatial.margins import PooledMargins, body_quantiles, posteriors_of
from jaxtremes.multivariate.spatial.model import SpatialLaw
from jaxtremes.multivariate.spatial.rows import time_blocks
from jaxtremes.multivariate.spatial.weights import (
    Scores,
    best_weights,
    better_process,
    stacked_weights,
)
from jaxtremes.numerics.resampling import bootstrap_weights
from jaxtremes.progress import progress
from jaxtremes.univariate.sites.result import SitesFit

# A place that has a gauge's name must be within this share of the network's size from that gauge.
_SAME_PLACE = 1e-3


@dataclass(frozen=True, eq=False)
class FittedGauges:
    """The record of a network of gauges, and the models that were fitted to it."""

    sample: JointSample
    """The record, with NaN for gaps. If the margins are pooled, its own are just ranks."""
    pooled: SitesFit | None
    """The fit that gives the margins, if they are pooled."""
    places: Places
    quantile: float
    """The probability of the sites' thresholds."""
    processes: tuple[FittedProcess, ...]
    storms: ObservedStorms | None
    scores: Scores
    """The held-out scores of the `candidates`."""

    @property
    def candidates(self) -> list[Candidate]:
        return [*self.processes] if self.storms is None else [*self.processes, self.storms]

    @property
    def best_process(self) -> FittedProcess:
        """The process with the better held-out score."""
        return self.processes[better_process(self.scores.sum(axis=0), len(self.processes))]

    @functools.cached_property
    def curves(self) -> list[EventCurve]:
        """The gauges' curves from the probability of a row to the rate of events."""
        return [event_curve(self.sample.timing, column) for column in self.sample.exponential.T]

    @functools.cached_property
    def bodies(self) -> Float[np.ndarray, "gauges levels"]:
        return body_quantiles(self.sample.values)

    def network(self, at: Any = None, argument: str = "at") -> "Network":
        """Check a user's table of places, and set them out. By default they are the gauges."""
        from scipy.spatial import KDTree

        table = (
            self.places.table if at is None else place_table(at, argument, self.places.table.index)
        )
        check_size(len(table), "places")
        places = self.places.others(table, argument)
        _, nearest = KDTree(self.places.points).query(places.points)
        named = self.places.table.index.get_indexer(table.index)
        is_gauged = named >= 0
        offsets = np.linalg.norm(places.points - self.places.points[named], axis=1)
        is_misplaced = is_gauged & (offsets > _SAME_PLACE * self.places.typical_distance)
        if is_misplaced.any():
            raise InputError(
                f"In `{argument}`, {checks.listing(table.index[is_misplaced])} has the name of a "
                "gauge but other coordinates. Give new places names of their own, as its index."
            )
        return Network(self, table, np.where(is_gauged, named, nearest), is_gauged)


@dataclass(frozen=True, eq=False)
class Network:
    """Some places, with their margins and their joint law."""

    gauges: FittedGauges
    table: pd.DataFrame
    """The places' coordinates and any covariates of the margins, indexed by name."""
    nearest: Int[np.ndarray, " D"]
    """The number of each place's nearest gauge, which for a gauge is itself."""
    is_gauged: Bool[np.ndarray, " D"]
    block_weights: Float[np.ndarray, " blocks"] | None = None
    """In a bootstrap replicate, how many times each block of time counts."""

    @property
    def names(self) -> list[str]:
        return self.table.index.tolist()

    @functools.cached_property
    def places(self) -> Places:
        return self.gauges.places.others(self.table, "at")

    @property
    def points(self) -> Float[np.ndarray, "D axes"]:
        """The places in the unit of the processes' distances."""
        return self.places.points / self.gauges.places.typical_distance

    @property
    def curves(self) -> list[EventCurve]:
        """The places' event curves, which are those of their nearest gauges."""
        return [self.gauges.curves[gauge] for gauge in self.nearest]

    def select(self, numbers: Int[np.ndarray, " k"]) -> "Network":
        """The network of the places with these numbers."""
        return Network(
            self.gauges, self.table.iloc[numbers], self.nearest[numbers], self.is_gauged[numbers]
        )

    def weights(self) -> Float[np.ndarray, " candidates"]:
        """The candidates' weights. The observed storms have none unless every place is gauged."""
        scores, count = self.gauges.scores, len(self.gauges.processes)
        if not self.is_gauged.all():
            scores = scores[:, :count, :count]
        if self.block_weights is None:
            weights = stacked_weights(scores, count)
        else:
            weights = best_weights(scores, count, self.block_weights)
        return np.pad(weights, (0, len(self.gauges.candidates) - len(weights)))

    @functools.cached_property
    def law(self) -> SpatialLaw:
        weights, candidates = self.weights(), self.gauges.candidates
        if self.block_weights is not None:
            candidates = [each.reweighted(self.block_weights) for each in candidates]
        fields = (
            each.field(self.nearest if isinstance(each, ObservedStorms) else self.points)
            for each, weight in zip(candidates, weights, strict=True)
            if weight > 0
        )
        return SpatialLaw(
            tuple(fields),
            weights[weights > 0],
            log_threshold=log_level(self.gauges.quantile),
            size=len(self.table),
            is_rough=self.block_weights is not None,
        )

    @functools.cached_property
    def margins(self) -> Margins:
        if self.pooled_margins is not None:
            return self.pooled_margins.margins()
        laws = self.gauges.sample.margins.laws
        has_one_known_law = isinstance(laws[0], KnownLaw) and all(x is laws[0] for x in laws)
        if not (has_one_known_law or self.is_gauged.all()):
            raise InputError(
                f"There is no margin at {checks.listing(self.table.index[~self.is_gauged])}, since "
                "the fit's margins belong to its gauges alone. Give `fit_spatial` dated rows or "
                "`per_year`, and leave its `margins` to be pooled."
            )
        return Margins(tuple(self.names), tuple(laws[gauge] for gauge in self.nearest))

    def replicates(
        self, size: int, rng: np.random.Generator
    ) -> Iterator[tuple["Network", Margins | None]]:
        """Bootstrap replicates of the law, each with margins, which are None if they failed.

        The blocks of time are resampled. Pooled margins are drawn from their posterior instead.
        """
        samples = bootstrap_weights(rng, len(self.gauges.scores), size)
        for block_weights in progress(list(samples), "Bootstrap"):
            if self.pooled_margins is None:
                margins = attempt(self._refitted_margins, block_weights)
            else:
                margins = self.pooled_margins.margins(rng)
            yield replace(self, block_weights=block_weights), margins

    @functools.cached_property
    def pooled_margins(self) -> PooledMargins | None:
        """What the margins are made from, if they are pooled."""
        pooled, per_year = self.gauges.pooled, self.gauges.sample.timing.per_year
        if pooled is None or per_year is None:
            return None
        return PooledMargins(
            names=self.names,
            pooled=pooled,
            posteriors=posteriors_of(pooled, self.table),
            bodies=self.gauges.bodies[self.nearest],
            curves=self.curves,
            is_gauged=self.is_gauged,
            per_year=per_year,
        )

    def _refitted_margins(self, block_weights: Float[np.ndarray, " blocks"]) -> Margins:
        """The gauges' own margins, fitted to the blocks of a bootstrap sample."""
        if not self.margins.estimated:
            return self.margins
        values = self.gauges.sample.values
        counts = block_weights[time_blocks(len(values))].astype(int)
        columns = [values[:, gauge].repeat(counts) for gauge in self.nearest]
        # A short record may lie wholly in the blocks that were not drawn, and is then kept.
        laws = (
            law if np.isnan(column).all() else law.refit(column[~np.isnan(column)])
            for law, column in zip(self.margins.laws, columns, strict=True)
        )
        return Margins(self.margins.columns, tuple(laws))
