"""Each place's own distribution in `fit_spatial`: its record below, and `fit_sites` above.

The annual maxima of all the gauges are pooled by `fit_sites`, which gives return levels at any
place. A joint model needs the distribution of a single row instead. So each T-year level is put at
the probability of a row at which the place has one event in T years, which allows for storms that
last several rows. Commoner values are the gauge's own quantiles. An ungauged place borrows those,
and the length of its events, from the nearest gauge. The method is our own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.multivariate.joint.event_curves import EventCurve
from jaxtremes.multivariate.margins.result import Margins
from jaxtremes.multivariate.margins.tabulated import TabulatedLaw
from jaxtremes.multivariate.places import Places
from jaxtremes.records.chronology import Chronology
from jaxtremes.records.pace import MOST_MAXIMA_A_YEAR
from jaxtremes.univariate.sites.estimates import FEWEST_VALUES
from jaxtremes.univariate.sites.fit import fit_sites
from jaxtremes.univariate.sites.posteriors import PlacePosteriors
from jaxtremes.univariate.sites.result import SitesFit

BODY_LEVELS = np.arange(0, 14, 0.05)
"""The exponential levels at which a gauge's own quantiles are tabulated."""
# The return periods that are tabulated, in years. They hold all the usual ones, and a level between
# two of them is right to about 0.1%.
_PERIODS = np.outer(10.0 ** np.arange(8), [1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 7.5]).ravel()
# A gauge's own quantiles end this far below its first return level, to leave room for the join.
_JOIN = 0.7
# A site's year counts if it has this share of its rows, as by default in `block_maxima`.
_LEAST_COVERAGE = 0.8
# The period at which a place's size is compared with that of its nearest gauge.
_TYPICAL_PERIOD = 2.0
# Undated rows are counted off in years from zero. This is added, so that they read as dates.
_FIRST_COUNTED_YEAR = 1001
# The name under which the messages of `fit_sites` speak of the values.
_RESPONSE = "the data"


def pool_maxima(values: pd.DataFrame, chronology: Chronology, places: Places) -> SitesFit:
    """Give `fit_sites` the maxima of each site's well-observed calendar years.

    `values` has a column for each site, and its rows are in the order of the `chronology`.
    """
    assert chronology.months is not None
    by_year = values.groupby(chronology.months // 12)
    # In a list of events, a year with few rows is still wholly observed.
    rows_due = by_year.size() if chronology.events else chronology.per_year
    is_covered = by_year.count().div(rows_due, axis=0) >= _LEAST_COVERAGE
    maxima = by_year.max().where(is_covered).rename_axis(index="year", columns="site")
    is_short = maxima.count() < FEWEST_VALUES
    if np.sum(~is_short) < 2:
        raise InputError(f"Fewer than two sites have {FEWEST_VALUES} well-observed years.")
    if is_short.any():
        warn(
            f"There are fewer than {FEWEST_VALUES} well-observed years of "
            f"{checks.listing(maxima.columns[is_short])}. Such a site's return levels are those of "
            "an ungauged place. Its rows still count towards the dependence.",
            DataWarning,
        )
    long = maxima.loc[:, ~is_short].melt(value_name=_RESPONSE, ignore_index=False).reset_index()
    if long["year"].min() < _FIRST_COUNTED_YEAR:
        long["year"] += _FIRST_COUNTED_YEAR
    table = long.dropna().join(places.table, on="site")
    return fit_sites(table, _RESPONSE, "site", list(places.table.columns), time="year")


def body_quantiles(values: Float[np.ndarray, "rows D"]) -> Float[np.ndarray, "D levels"]:
    """Each column's quantiles at `BODY_LEVELS`, leaving out its gaps."""
    probabilities = -np.expm1(-BODY_LEVELS)
    ordered = (np.sort(column[~np.isnan(column)]) for column in values.T)
    return np.array(
        [np.interp(probabilities * (len(x) + 1) - 1, np.arange(len(x)), x) for x in ordered]
    )


def posteriors_of(pooled: SitesFit, table: pd.DataFrame) -> PlacePosteriors:
    """The pooled posterior at each place of a table whose index has the places' names."""
    sites = pooled.places.index
    labels = {str(label): label for label in sites}
    absent = [name for name in pooled.places.columns if name not in table.columns]
    ungauged = [name for name in table.index if name not in labels]
    if absent and ungauged:
        raise InputError(
            f"The pooled margins depend on {checks.listing(absent)}, so the table of places needs "
            f"that for {checks.listing(ungauged)}."
        )
    index = pd.Index([labels.get(name, name) for name in table.index], object, name=sites.name)
    posteriors = pooled.posteriors(table.drop(columns=sites.name, errors="ignore").set_axis(index))
    is_unknown = np.isnan(posteriors.mean).any(axis=1)
    if is_unknown.any():
        raise InputError(
            f"The pooled margins have no answer at {checks.listing(table.index[is_unknown])}. Give "
            f"each such place its {checks.listing(pooled.places.columns)}."
        )
    return posteriors


class PooledMargins(NamedTuple):
    """All that is needed to make the margins of some places, or a bootstrap replicate of them."""

    names: Sequence[str]
    pooled: SitesFit
    posteriors: PlacePosteriors
    bodies: Float[np.ndarray, "D levels"]
    """The quantiles of each place's nearest gauge, at `BODY_LEVELS`."""
    curves: Sequence[EventCurve]
    """How that gauge's events depend on its rows."""
    is_gauged: Bool[np.ndarray, " D"]
    per_year: float

    def margins(self, rng: np.random.Generator | None = None) -> Margins:
        """The margins at the posterior mean, or with `rng` at a draw from the posterior."""
        points = self.posteriors.mean if rng is None else self._draw(rng)
        # If the rows are annual maxima themselves, an event is a year.
        definition = "annual_maximum" if self.per_year < MOST_MAXIMA_A_YEAR else "recurrence"
        model = self.pooled.model_at(self.posteriors, points)
        levels = np.asarray(model.return_level(_PERIODS, definition), float)
        laws = (self._law(place, own) for place, own in enumerate(levels))
        return Margins(tuple(self.names), tuple(laws))

    def _draw(self, rng: np.random.Generator) -> Float[np.ndarray, "D 3"]:
        """One draw of every place's parameters together.

        Pooling ties the gauges' errors together, so they are taken to err all alike. An ungauged
        place's typical size has a large error of its own too, which is correlated with the others'
        only as two sites' annual maxima are.
        """
        normals = np.tile(rng.standard_normal(4), (len(self.names), 1, 1))
        shared = np.where(self.is_gauged, 1, np.clip(self.pooled.correlation, 0, 1))[:, None]
        own = rng.standard_normal((len(self.names), 1))
        normals[..., 0] = np.sqrt(shared) * normals[..., 0] + np.sqrt(1 - shared) * own
        return self.posteriors.draws(normals)[:, 0]

    def _law(self, place: int, return_levels: Float[np.ndarray, " periods"]) -> TabulatedLaw:
        """Join a place's body to its return levels, which are those of `_PERIODS`."""
        curve, body = self.curves[place], self.bodies[place]
        log_events = -np.log(_PERIODS * self.per_year)
        # A period has no level if it is shorter than the least mean gap between events.
        has_level = (log_events < curve.events[-1]) & np.isfinite(return_levels)
        levels, quantiles = curve.exponential_level(log_events[has_level]), return_levels[has_level]
        if not self.is_gauged[place]:
            typical = np.searchsorted(_PERIODS[has_level], _TYPICAL_PERIOD)
            at_gauge = np.interp(levels[typical], BODY_LEVELS, body)
            is_scaled = self.pooled.scaling.logged and min(at_gauge, quantiles[typical]) > 0
            if is_scaled:
                body = body * quantiles[typical] / at_gauge
            else:
                body = body + quantiles[typical] - at_gauge
        is_own = (levels[0] - _JOIN > BODY_LEVELS) & (body <= quantiles[0])
        # The table must start at zero, even where the pooled levels are below the whole record.
        is_own[0] = True
        levels = np.append(BODY_LEVELS[is_own], levels)
        quantiles = np.append(np.minimum(body[is_own], quantiles[0]), quantiles)
        # Near the end of a bounded tail, rounding makes the levels equal. The table stops there.
        last = np.argmax(quantiles)
        return TabulatedLaw(levels[: last + 1], quantiles[: last + 1])
