"""Which of a table's rows count: those that are neither repeats nor historic peaks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxtremes.records.dating import Dating
from jaxtremes.records.findings import Finding
from jaxtremes.records.peak_codes import read_codes, screen_peaks
from jaxtremes.records.repeats import (
    Conflicts,
    find_repeats,
    merge_dates_of_one_flood,
    separate_clock_changes,
)


def rows_that_count(
    table: pd.DataFrame,
    values: np.ndarray,
    dating: Dating,
    covariates: Sequence[str] = (),
    *,
    per_year_given: bool = False,
) -> tuple[Bool[np.ndarray, " n"], Dating, list[Finding]]:
    """Which rows are neither historic peaks nor repeats, their dating, and findings on the others.

    `values` has a row for each response. If the user gave the number of rows in a year, different
    values at one time all count, since to drop some would make that number wrong.
    """
    kept, findings = np.ones(len(table), bool), list[Finding]()
    if dating.times is not None:
        dating = dating._replace(times=separate_clock_changes(dating.times))
    times = dating.times or dating.station_times
    if (codes := read_codes(table)) is not None:
        historic, findings = screen_peaks(codes, ~np.isnan(values).all(axis=0), times)
        kept = ~historic
    if times is not None and (times := merge_dates_of_one_flood(times)).repeats:
        groups = _groups_by_covariates(table, covariates)
        times_and_groups = np.unique([times.days, groups], axis=1).shape[1]
        conflicts: Conflicts = "report" if per_year_given else "settle"
        # Where a label or a covariate tells the rows of one time apart, they may be stations.
        if dating.station or (covariates and times_and_groups > len(np.unique(times.days))):
            conflicts = "expect"
        repeated, found = find_repeats(
            times[kept], values.T[kept], groups[kept], conflicts=conflicts
        )
        kept[np.flatnonzero(kept)[repeated]] = False
        findings += found
    return kept, dating if kept.all() else dating.at(kept), findings


def _groups_by_covariates(table: pd.DataFrame, covariates: Sequence[str]) -> np.ndarray:
    """A number for each row, which is the same for rows with the same covariates."""
    if not covariates:
        return np.zeros(len(table), int)
    return pd.factorize(pd.util.hash_pandas_object(table[list(covariates)], index=False))[0]
