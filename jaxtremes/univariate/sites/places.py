"""The laws at the places that a pooled fit is asked about, gauged or not."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.errors import InputError
from jaxtremes.numerics.pytrees import item
from jaxtremes.records.stations import station_number
from jaxtremes.status import Status
from jaxtremes.tables.door import as_table, spelled_as
from jaxtremes.tables.new_rows import answer_rows
from jaxtremes.univariate.sites.laws import Laws
from jaxtremes.univariate.sites.pooling import Pooling
from jaxtremes.univariate.sites.surfaces import Surfaces

_PLACES_AT_ONCE = 4096


class Region(NamedTuple):
    """What a pooled fit knows of its sites, from which it finds the law of any place."""

    sites: pd.Index
    status: np.ndarray
    gauged: Laws
    """The law of each site. One that was not pooled has NaN."""
    pooling: Pooling
    surfaces: Surfaces


def laws_at(region: Region, new: Any) -> tuple[pd.Index, Laws]:
    """With their labels: the sites, the new table's sites, or else its index."""
    gauged, sites = region.gauged, region.sites
    if new is None:
        return sites, gauged
    table = spelled_as(as_table(new, "new"), sites.names)
    if named := all(name in table for name in sites.names):
        table = table.set_index(sites.names)
    named = named or table.index.names == sites.names
    rows = sites.get_indexer(table.index) if named else np.full(len(table), -1)
    laws, fresh = item(gauged, rows), (rows < 0) | (region.status[rows] != Status.OK)
    if fresh.any():
        flat = answer_rows(
            table[fresh], region.surfaces.places, lambda x: _moments(region, x), range(12)
        )
        laws.mean[fresh], cov = np.hsplit(flat.to_numpy(), [3])
        laws.cov[fresh] = cov.reshape(-1, 3, 3)
        laws.freedom[fresh] = max((len(region.pooling.mean) - len(region.surfaces.labels)) / 2, 2)
        laws.rate[fresh] = np.median(gauged.rate[region.status == Status.OK])
        if laws.years is not None and gauged.years is not None:
            laws.years[fresh] = _typical_years(gauged.years[region.status == Status.OK])
    return table.index, laws


def _typical_years(years: np.ndarray) -> np.ndarray:
    """Counts of zero and other years whose share is as uncertain as the sites' are different."""
    shares = years[:, 0] / years.sum(axis=1)
    mean = shares.mean()
    total = np.clip(mean * (1 - mean) / max(shares.var(), 1e-9) - 1, 1, years.sum())
    return total * np.array([mean, 1 - mean])


def one_place(region: Region, place: Any) -> tuple[str, int | None, Laws]:
    """Its name, its number if it is a site, and its law."""
    if isinstance(place, Mapping | pd.DataFrame | pd.Series):
        table = as_table(place if isinstance(place, pd.DataFrame) else dict(place), "place")
        if len(table) != 1 or np.isnan((law := laws_at(region, table)[1]).mean).any():
            raise InputError("`place` must be one complete row of coordinates and covariates.")
        name = ", ".join(f"{name} {column.iloc[0]}" for name, column in table.items())
        return name or "an ungauged place", None, law
    if (status := Status(region.status[row := station_number(region.sites, place)])) != Status.OK:
        raise InputError(f"The site {place!r} has no law: its status is {status.name.lower()}.")
    return str(place), row, item(region.gauged, [row])


def _moments(region: Region, table: pd.DataFrame) -> np.ndarray:
    """An ungauged place has the surfaces' values, and an unknown departure of its own."""
    region.surfaces.warn_if_outside(table)
    pooling, basis = region.pooling, region.surfaces.basis(table)
    covs = [
        np.einsum("nk,akbl,nl->nab", part, pooling.coef_cov, part, optimize=True)
        for part in np.split(basis, range(_PLACES_AT_ONCE, len(basis), _PLACES_AT_ONCE))
    ]
    cov = np.concatenate(covs) + pooling.departure
    return np.hstack([basis @ pooling.coef.T, cov.reshape(-1, 9)])
