"""The Read step of `fit_spatial`: a table with gaps, its margins, and its threshold.

A row is kept if any site has a value in it, since a network of many gauges may have no complete row
at all. The exponential scale is -log P(X > x).
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.multivariate.joint.inputs import SiteRecords, check_laws, refuse_declared_in_window
from jaxtremes.multivariate.joint.sample import JointSample, require_exceedances
from jaxtremes.multivariate.joint.timing import estimate_timing
from jaxtremes.multivariate.margins.fit import margin_by_column, margins_of
from jaxtremes.multivariate.margins.result import Margins
from jaxtremes.multivariate.places import Places
from jaxtremes.multivariate.spatial.margins import pool_maxima
from jaxtremes.multivariate.spatial.settings import SPATIAL_SETTINGS
from jaxtremes.univariate.sites.result import SitesFit

MOST_PLACES = 3000
"""A field keeps eight matrices of places by places, which at this size take 0.6 GB."""
_FEWEST_SITES = 4
# A site with fewer values than this cannot be ranked finely enough to show its extremes.
_FEWEST_VALUES = 30
# Below the median the Laplace scale is negative, where the models' powers of x mean nothing.
_LOWEST_QUANTILE = 0.6


class NetworkSample(NamedTuple):
    """A network's record, as `fit_spatial` has read it."""

    sample: JointSample
    """Its `values` have NaN for gaps. Its `exponential` has there the value of the nearest site
    that was observed, which serves only to measure how long events last."""
    pooled: SitesFit | None
    """The fit that gives the margins, if they are pooled. The sample's own are then just ranks."""


def check_size(count: int, what: str) -> None:
    """Refuse more places than a field can hold. `what` is their name, such as "sites"."""
    if count > MOST_PLACES:
        raise InputError(
            f"A spatial model takes at most {MOST_PLACES:,} {what}, not {count:,}. Merge those "
            "that are close together, or take the region in parts."
        )


def network_sample(sites: SiteRecords, places: Places, margins: Any) -> NetworkSample:
    """Fit or check the margins of a table with gaps, and find any clusters in time."""
    table, record = sites.values, sites.record
    _check_sites(table)
    pooled = None
    if isinstance(margins, SitesFit):
        pooled, margins = _checked_pooled(margins, sites), "empirical"
    elif isinstance(margins, str) and margins == "pooled":
        pooled, note = _try_to_pool(sites, places)
        margins, record = "semiparametric" if pooled is None else "empirical", record.noting(note)
    own_margins = _margins_by_column(table, margins)
    refuse_declared_in_window(sites, margins, own_margins)
    values = table.to_numpy()
    exponential = _filled_from_neighbours(own_margins.to_exponential(values), places)
    timing, cluster_note = estimate_timing(
        sites.chronology, exponential, sites.window, record.doubt
    )
    check_laws(own_margins, exponential, table.index, timing.block)
    sample = JointSample(
        margins=own_margins,
        values=values,
        exponential=exponential,
        covariates=sites.covariates,
        dropped=sites.dropped,
        note=record.noting(_describe_gaps(table), cluster_note).note,
        known_timing=timing,
    )
    return NetworkSample(sample, pooled)


def read_quantile(quantile: Any, values: Float[np.ndarray, "rows D"], window: int) -> float:
    """The probability of the sites' thresholds: as given, or to suit the length of the records."""
    typical_count = float(np.median(np.sum(~np.isnan(values), axis=0)))
    if quantile is None:
        settings = SPATIAL_SETTINGS
        needed = max(settings.exceedances / typical_count, settings.least_tail_probability)
        # A `window` of several rows repeats each peak that many times.
        tail = min(window * needed, settings.largest_tail_probability)
        quantile = round(1 - float(tail), 3)
    quantile = checks.probability(quantile, "quantile")
    if quantile < _LOWEST_QUANTILE:
        raise InputError(f"`quantile` must be at least {_LOWEST_QUANTILE}, not {quantile:g}.")
    require_exceedances(
        int(typical_count * (1 - quantile)),
        f"of a typical site are above its {quantile:g} quantile",
    )
    return quantile


def _check_sites(table: pd.DataFrame) -> None:
    """Refuse a network that is too small or too large, and sites that are all but empty."""
    if table.shape[1] < _FEWEST_SITES:
        raise InputError(
            f"A spatial model needs {_FEWEST_SITES} sites or more, not {table.shape[1]}. For "
            "fewer, use `fit_joint`."
        )
    check_size(table.shape[1], "sites")
    is_short = table.count() < _FEWEST_VALUES
    if is_short.any():
        raise InputError(
            f"There are fewer than {_FEWEST_VALUES} values of "
            f"{checks.listing(table.columns[is_short])}. Leave such sites out of `columns`: the "
            "result's `at` can still answer for them, as ungauged places."
        )


def _checked_pooled(pooled: SitesFit, sites: SiteRecords) -> SitesFit:
    """A user's result of `fit_sites`, if it can be the margins of these records."""
    if pooled.tail != "upper":
        raise InputError(
            "A spatial model is of high values, but these `margins` are of a lower tail. Negate "
            "the data, and give `fit_sites` the negated values too."
        )
    if sites.chronology.per_year is None:
        raise InputError(
            "Margins from `fit_sites` need the number of rows in a year. Fit a table with dates, "
            "or give `per_year`."
        )
    known = {str(label) for label in pooled.places.index}
    absent = [name for name in sites.values.columns if name not in known]
    if absent:
        raise InputError(
            f"These `margins` have no site {checks.listing(absent)}. Their sites must be named as "
            f"the data's columns are, and they are {checks.listing(pooled.places.index)}."
        )
    return pooled


def _try_to_pool(sites: SiteRecords, places: Places) -> tuple[SitesFit | None, str]:
    """The pooled fit of the sites' annual maxima, or None if there can be none; and a note."""
    consequence = "so each site has a margin of its own, and other places have none."
    if sites.chronology.months is None:
        return None, f"The rows have no dates, {consequence}"
    try:
        pooled = pool_maxima(sites.values, sites.chronology, places)
    except InputError as error:
        note = f"The annual maxima could not be pooled, {consequence}"
        warn(f"{note} {error}", DataWarning)
        return None, note
    return pooled, f"The margins pool {pooled.counts.sum():,} annual maxima, by `fit_sites`."


def _margins_by_column(table: pd.DataFrame, margins: Any) -> Margins:
    """Fit or check each column's margin on the rows that it has."""
    names = list(table.columns)
    kinds: dict[str, Any]
    if isinstance(margins, Margins):
        kinds = dict.fromkeys(names, margins)
    else:
        kinds = {name: {name: kind} for name, kind in margin_by_column(margins, names).items()}
    laws = (margins_of(table[name].dropna().to_frame(), kinds[name]).laws[0] for name in names)
    return Margins(tuple(names), tuple(laws))


def _filled_from_neighbours(
    exponential: Float[np.ndarray, "rows D"], places: Places
) -> Float[np.ndarray, "rows D"]:
    """The rows with each gap filled by the nearest site that has a value. Every row has one."""
    filled, points = exponential.copy(order="F"), places.points
    for site, column in enumerate(filled.T):
        gaps = np.flatnonzero(np.isnan(column))
        for neighbour in np.argsort(np.linalg.norm(points - points[site], axis=1))[1:]:
            if not len(gaps):
                break
            column[gaps] = exponential[gaps, neighbour]
            gaps = gaps[np.isnan(column[gaps])]
    return filled


def _describe_gaps(table: pd.DataFrame) -> str:
    """A sentence on the missing values, or "" if there are none."""
    counts = table.count()
    if counts.min() == len(table):
        return ""
    return (
        f"The sites have {counts.min():,} to {counts.max():,} values each, and "
        f"{1 - counts.mean() / len(table):.1%} of the table is missing, which costs no row."
    )
