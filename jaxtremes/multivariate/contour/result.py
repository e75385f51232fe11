"""The result of `fit_contour`: contours, their bands and design points (the Ask and Show steps).

Along each direction u, the posterior gives the level c that storms pass once in T years. The
contour bounds the region {z : u·z ≤ c for every u}, cut off at any physical bounds. By default it
takes each predictive level (Coles 2001, section 9.1), and the band's two edges take the ends of
each level's posterior interval.
"""

import itertools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import CheckWarning, InputError, warn
from jaxtremes.multivariate.contour.design_point import ResponseSearch
from jaxtremes.multivariate.contour.polytope import (
    Polytope,
    Whitening,
    closed_outline,
    corner_factor,
    region_around,
    region_below,
    stretched_to_box,
)
from jaxtremes.numerics.resampling import median_and_interval
from jaxtremes.pages import methods
from jaxtremes.records.summary import RecordSummary
from jaxtremes.regression.summary import INTERVAL_COLUMNS, Summarised, Summary, paragraphs, wrapped
from jaxtremes.tables.names import known_columns
from jaxtremes.univariate.annual.model import AnnualLaw
from jaxtremes.univariate.tails.fitted import Description
from jaxtremes.univariate.tails.predictive import solve_predictive

# A contour gets a warning if its period is over this many times the record's length. It is a
# judgement, which lets ten years give the usual 50- and 100-year contours.
_FURTHEST_EXTRAPOLATION = 20
# No face comes nearer to the record's mean than this many standard deviations, so that the inner
# edge of a very wide band still encloses a region.
_LEAST_LEVEL = 1e-3
# A vertex within this many standard deviations of a physical bound is put exactly on it.
_ROUNDING = 1e-9


class DirectionTail(NamedTuple):
    """The tail of the record's projection on one direction, in whitened units."""

    law: AnnualLaw | None
    """The model of the storms' peaks, or None if the record often sits at its `largest` value."""
    largest: float
    events: int
    """The number of storms whose peaks were fitted."""

    def interval(self, period: float, level: float) -> Float[np.ndarray, " 3"]:
        """The median of the level that storms pass once in `period` years, and its interval."""
        if self.law is None:
            return np.full(3, self.largest)
        return median_and_interval(self.law.levels(-np.log([period]))[:, 0], level)

    def yearly_probability(self, value: float) -> float:
        """The posterior mean of the probability that a year has a storm beyond the `value`."""
        if self.law is None:
            return float(value < self.largest)
        return float(-np.expm1(-self.law.rates(np.array([value]))).mean())


@dataclass(frozen=True, eq=False, repr=False)
class ContourFit(Summarised):
    """The result of `fit_contour`: environmental contours for any return period of a year or more.

    Storms cross any one tangent to the T-year contour once in T years on average. They leave the
    contour, by one side or another, several times as often.
    """

    columns: tuple[str, ...]
    """The names of the variables."""
    # Each column's lower and upper physical bound, which may be infinite.
    bounds: Float[np.ndarray, "d 2"]
    # The complete rows of the record.
    table: pd.DataFrame
    whitening: Whitening
    # Whitened unit vectors: each column's own upwards, then those downwards, and then the rest.
    directions: Float[np.ndarray, "k d"]
    tails: tuple[DirectionTail, ...]
    predictive: bool
    """Whether the contours are made of predictive levels, and not of posterior medians."""
    record: RecordSummary

    def contour(self, period: float, *, columns: Sequence[Hashable] | None = None) -> pd.DataFrame:
        """The vertices of the contour for a return period.

        Args:
            period: The return period, in years.
            columns: Two of the columns, to get the outline of the contour as seen in their plane.

        Returns:
            A frame with a row for each vertex. With two columns it is a closed curve: it runs
            anticlockwise, and the last row repeats the first. With more, the contour is the convex
            hull of the rows.
        """
        return self._vertices(self.regions(period)["estimate"], columns)

    def band(
        self, period: float, level: float = 0.95, *, columns: Sequence[Hashable] | None = None
    ) -> pd.DataFrame:
        """The inner and outer edges of the uncertainty band around a contour.

        The band holds the true contour with probability `level` in each direction, and not in all
        directions at once.

        Args:
            period: The return period, in years.
            level: The confidence level of the band.
            columns: Two of the columns, to get the outlines as seen in their plane.

        Returns:
            The vertices, as for `contour`, with an index of edge and vertex. `.loc["lower"]` is
            the inner edge, and `.loc["upper"]` the outer.
        """
        regions = self.regions(period, level)
        edges = {edge: self._vertices(regions[edge], columns) for edge in ("lower", "upper")}
        return pd.concat(edges, names=["edge"])

    def design_point(
        self, response: Callable[[dict[str, Any]], Any], period: float, level: float = 0.95
    ) -> pd.DataFrame:
        """The state, on or inside a contour, at which a structure's response is largest.

        That response approximates the response's own return level. It is on the safe side if the
        states with a greater response form a convex set, and may be too low if they do not.

        Args:
            response: A JAX function from a dict of the columns' values to one number, such as
                `lambda sea: sea["hs"] / sea["tz"]`.
            period: The return period, in years.
            level: The confidence level of the band.

        Returns:
            A frame of the columns' values and the `response`. Its row `estimate` is for the
            contour, and its rows `lower` and `upper` are for the edges of the band.
        """
        search = ResponseSearch(response, self.columns, self.whitening, self.bounds)
        points = [search.maximise(region) for region in self.regions(period, level).values()]
        name = "response"
        while name in self.columns:
            name += "_"
        return pd.DataFrame(points, list(INTERVAL_COLUMNS), [*self.columns, name])

    def extremes(self, period: float, level: float = 0.95) -> pd.DataFrame:
        """The contour's furthest states: where each column is highest, and where it is lowest.

        Args:
            period: The return period, in years.
            level: The confidence level of the band.

        Returns:
            A frame with an index of column and end, "highest" or "lowest". It has that column's
            `estimate`, `lower` and `upper`, and then "with NAME" for each column's value in that
            state. Where the contour is flat, that is the middle of the flat side.
        """
        corners = [self._corners(region) for region in self.regions(period, level).values()]
        rows = {}
        for number, name in enumerate(self.columns):
            for end, furthest in (("highest", np.max), ("lowest", np.min)):
                estimate, *ends = (furthest(each[:, number]) for each in corners)
                shortfall = np.abs(corners[0][:, number] - estimate)
                side = corners[0][shortfall <= _ROUNDING * self.whitening.deviations[number]]
                rows[name, end] = [estimate, *sorted(ends), *side.mean(axis=0)]
        index = pd.MultiIndex.from_tuples(list(rows), names=["column", "end"])
        names = [*INTERVAL_COLUMNS, *(f"with {name}" for name in self.columns)]
        return pd.DataFrame(list(rows.values()), index, names)

    def outside(self, period: float) -> pd.DataFrame:
        """The rows of the record that lie outside a contour. One storm may give many rows.

        Args:
            period: The return period, in years.

        Returns:
            Those rows of the fitted columns, under their own index.
        """
        points = self.whitening.whiten(self.table.to_numpy(float))
        return self.table[self.regions(period)["estimate"].gauge(points) > 1 + _ROUNDING]

    def summary(self) -> Summary:
        """A description of the record, the directions' models, the bounds and the findings."""
        counts = [tail.events for tail in self.tails if tail.law is not None]
        model = (
            f"The tail was fitted in {len(counts)} directions, each to the peaks of {min(counts)} "
            f"to {max(counts)} storms. Storms cross any one tangent to the T-year contour once in "
            "T years on average, and leave the contour by one side or another more often."
        )
        model += f" The levels are {'predictive' if self.predictive else 'posterior medians'}."
        if len(counts) < len(self.tails):
            model += " Where many rows share the record's furthest value, the contour stops there."
        texts = [self.record.note, model, self._on_bounds(), *self.record.findings]
        return paragraphs(self._heading, *map(wrapped, texts))

    def __repr__(self) -> str:
        return f"ContourFit(columns={self.columns}, nobs={len(self.table)})"

    # A short description of the fit, line by line, for the command.
    def outline(self) -> list[str]:
        return [self._heading, self.record.note, self._on_bounds()]

    @property
    def description(self) -> Description:
        used = [methods.CONTOUR, methods.PEAKS]
        if self.predictive:
            used.append(methods.PREDICTIVE_CONTOUR)
        return Description(type(self).__name__, tuple(used))

    # The whitened regions within the contour and the band's edges: "estimate", "lower" and "upper".
    def regions(self, period: float, level: float = 0.95) -> dict[str, Polytope]:
        period, level = self._read_period(period), checks.probability(level, "level")
        levels = self._levels(period, level)
        # The first directions are the columns' own, so a bound is a cap on one of their levels.
        lower, upper = (self.bounds.T - self.whitening.mean) / self.whitening.deviations
        caps = np.concatenate([upper, -lower])
        levels[: len(caps)] = np.minimum(levels[: len(caps)], caps[:, None])
        # Corners stand beyond the curve that the faces touch, which an inner edge must not do.
        levels[len(caps) :, INTERVAL_COLUMNS.index("lower")] /= corner_factor(self.directions)
        levels = np.maximum(levels, _LEAST_LEVEL)
        estimate, inner, outer = (region_below(self.directions, each) for each in levels.T)
        points = self._stretched(estimate)
        # The inner edge is not stretched, and the outer takes in the contour, so the three nest.
        return {
            "estimate": region_around(points),
            "lower": inner,
            "upper": region_around(np.vstack([points, self._stretched(outer)])),
        }

    def _stretched(self, region: Polytope) -> Float[np.ndarray, "m d"]:
        """A region's vertices, with points at which each column reaches its own two levels."""
        upwards, downwards = region.levels[: 2 * len(self.columns)].reshape(2, -1)
        box = self.whitening.mean + self.whitening.deviations * np.array([-downwards, upwards])
        return stretched_to_box(region.vertices, box, self.whitening)

    def _levels(self, period: float, level: float) -> Float[np.ndarray, "k 3"]:
        """Each direction's return level, and the ends of its interval."""
        levels = np.array([tail.interval(period, level) for tail in self.tails])
        if not self.predictive:
            return levels
        has_law = np.array([tail.law is not None for tail in self.tails])
        fitted = list(itertools.compress(self.tails, has_law))

        def probabilities(values: np.ndarray) -> np.ndarray:
            return np.array([x.yearly_probability(y) for x, y in zip(fitted, values, strict=True)])

        levels[has_law] = solve_predictive(levels[has_law], probabilities, -np.expm1(-1 / period))
        # A predictive level may lie beyond a narrow interval, and the band must hold its contour.
        estimate, lower, upper = levels.T
        return np.column_stack([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])

    def _read_period(self, period: Any) -> float:
        """Check a return period, and warn if it is far beyond the record."""
        period = checks.number(period, "period")
        if period < 1:
            raise InputError(f"A contour needs a `period` of at least 1 year, not {period:g}.")
        years = self.record.years
        if years is not None and period > _FURTHEST_EXTRAPOLATION * years:
            warn(
                f"The {period:,g}-year contour is far beyond the record's {years:.3g} years, so it "
                "rests mostly on the assumed form of the tails. Use its band, or a longer record.",
                CheckWarning,
            )
        return period

    def _corners(self, region: Polytope) -> Float[np.ndarray, "m d"]:
        """A region's vertices in the data's units."""
        corners = self.whitening.restore(region.vertices)
        for bound in self.bounds.T:
            is_on_bound = np.abs(corners - bound) < _ROUNDING * self.whitening.deviations
            corners = np.where(is_on_bound, bound, corners)
        return np.clip(corners, *self.bounds.T)

    def _vertices(self, region: Polytope, columns: Any) -> pd.DataFrame:
        """A region's vertices as a frame; in order round its outline if there are two columns."""
        names = list(self.columns)
        if columns is not None:
            names = known_columns(columns, names, "the contour")
            if len(names) != 2 or names[0] == names[1]:
                raise InputError(f"`columns` must be two different columns, not {names}.")
        corners = self._corners(region)[:, [self.columns.index(name) for name in names]]
        if len(names) == 2:
            corners = closed_outline(corners)
        return pd.DataFrame(corners, columns=names).rename_axis("vertex")

    @property
    def _heading(self) -> str:
        return f"Environmental contours of {', '.join(self.columns)}, from {len(self.table):,} rows"

    def _on_bounds(self) -> str:
        """A sentence on the physical bounds, or nothing if there are none."""
        limits = [
            f"{name} {sign} {bound:g}"
            for name, pair in zip(self.columns, self.bounds, strict=True)
            for sign, bound in zip("≥≤", pair, strict=True)
            if np.isfinite(bound)
        ]
        return f"The contours keep to {', '.join(limits)}." if limits else ""
