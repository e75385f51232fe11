"""Which of a table's rows count: those that are neither repeats nor historic peaks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxtremes.records.dating import Dating
from jaxtremes.records.findings import Finding
from jaxtremes.records.peak_codes import read_codes, screen_peaks
from jaxtremes.records.repeats import find_repeats, separate_clock_changes


def rows_that_count(
    table: pd.DataFrame,
    values: np.ndarray,
    dating: Dating,
    covariates: Sequence[str] = (),
    *,
    counted: bool = False,
) -> tuple[Bool[np.ndarray, " n"], Dating, list[Finding]]:
    """Which rows are neither historic peaks nor repeats, their dating, and findings on the others.

    `values` has a row for each response. `counted` says that the user gave the rows in a year, so
    that different values at one time are as they meant them to be.
    """
    kept, findings = np.ones(len(table), bool), list[Finding]()
    if dating.times is not None:
        dating = dating._replace(times=separate_clock_changes(dating.times))
    times = dating.times or dating.station_times
    if (codes := read_codes(table)) is not None:
        historic, findings = screen_peaks(codes, ~np.isnan(values).all(axis=0), times)
        kept = ~historic
    if times is not None and times.repeats:
        groups = np.zeros(len(table), int)
        if covariates:
            hashes = pd.util.hash_pandas_object(table[list(covariates)], index=False)
            groups = pd.factorize(hashes)[0]
        # Where a label or a covariate tells the rows of one time apart, they may be stations.
        told_apart = len(np.unique([times.days, groups], axis=1).T) > len(np.unique(times.days))
        alone = not (counted or dating.station or (covariates and told_apart))
        repeated, found = find_repeats(
            times[kept], values.T[kept], groups[kept], settle_conflicts=alone
        )
        kept[np.flatnonzero(kept)[repeated]] = False
        findings += found
    return kept, dating if kept.all() else dating.at(kept), findings
