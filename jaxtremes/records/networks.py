"""The Read step for the annual maxima of many stations, which are screened all at once."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxtremes.records.counted_rows import rows_that_count
from jaxtremes.records.dating import Dating
from jaxtremes.records.findings import Finding
from jaxtremes.records.peak_codes import CODE_COLUMN
from jaxtremes.records.screens.screening import Wording, describe, screen
from jaxtremes.records.stations import Stations
from jaxtremes.records.zeros import find_doubtful_floors
from jaxtremes.tables.names import columns_like


class StationMaxima(NamedTuple):
    """One station's annual maxima, without its missing values, repeats and historic peaks."""

    rows: Int[np.ndarray, " n"]
    """Their places in the table."""
    values: Float[np.ndarray, " n"]
    """Negated for a lower tail."""
    findings: list[Finding]


def read_station_maxima(
    stations: Stations, response: str, values: Float[np.ndarray, " n"], dating: Dating, sign: int
) -> list[StationMaxima]:
    """Read each station as `read_record` would, in a small part of the time.

    `values` has the response in every row of the table, negated for a lower tail.
    """
    table, found = stations.table, []
    for rows, plain in zip(stations.rows, _are_plain(stations, dating), strict=True):
        kept, findings = np.ones(len(rows), bool), list[Finding]()
        if not plain:
            own = dating._replace(station=None).at(rows)
            kept, _, findings = rows_that_count(table.iloc[rows], values[None, rows], own)
        counted = rows[kept & ~np.isnan(values[rows])]
        if dating.years is not None:
            counted = counted[np.argsort(dating.years[counted], kind="stable")]
        if sign < 0:
            findings += find_doubtful_floors([response], -values[None, counted])
        found.append(StationMaxima(counted, values[counted], findings))

    lengths = np.array([len(each.rows) for each in found])
    padded = np.full((len(found), max(lengths.max(), 1)), np.nan)
    padded[np.arange(padded.shape[1]) < lengths[:, None]] = np.concatenate(
        [x.values for x in found]
    )
    screening = screen(padded, 1.0, are_maxima=True)
    for number in screening.flagged:
        rows, _, findings = found[number]
        years = None if dating.years is None else dating.years[rows]
        described = describe(screening, number, Wording(response, sign, table.index[rows], years))
        spread = screening.values[number, : len(rows)]
        found[number] = StationMaxima(rows, spread, findings + described)
    return found


def _are_plain(stations: Stations, dating: Dating) -> np.ndarray:
    """Mark the stations that can have no repeated row and no qualified peak."""
    plain = np.ones(len(stations.rows), bool)
    rows = np.concatenate(stations.rows)
    owners = np.repeat(np.arange(len(plain)), [len(each) for each in stations.rows])
    if (times := dating.times or dating.station_times) is not None:
        repeated = pd.DataFrame({"station": owners, "time": times.days[rows]}).duplicated()
        plain[owners[repeated.to_numpy()]] = False
    for name in columns_like(CODE_COLUMN, stations.table.columns)[:1]:
        plain[owners[stations.table[name].notna().to_numpy()[rows]]] = False
    return plain
