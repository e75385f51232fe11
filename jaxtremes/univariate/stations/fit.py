"""What a verb does with `by`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from jaxtremes.records.stations import Outcome, each_station, report_outcomes, split_stations
from jaxtremes.regression.batch import solve_drafts
from jaxtremes.regression.fit import Draft, Solution
from jaxtremes.tables.door import as_table
from jaxtremes.univariate.stations.result import StationFits


class Prepared(NamedTuple):
    """A fit that waits for its regression, which a batch may solve."""

    draft: Draft
    finish: Callable[[Solution | None], Any]


def fit_by(data: Any, by: Any, fit: Callable[[pd.DataFrame], Any]) -> Any:
    """The fit of the table, or those of its stations. `fit` gives a result, or a `Prepared` one."""
    table = as_table(data)
    if by is None:
        return found.finish(None) if isinstance(found := fit(table), Prepared) else found
    stations = split_stations(table, by)
    outcomes = each_station(lambda rows: fit(stations.table.iloc[rows]), stations.rows)
    if waiting := [k for k, each in enumerate(outcomes) if isinstance(each.value, Prepared)]:
        solutions = solve_drafts([outcomes[k].value.draft for k in waiting])
        pairs = list(zip(waiting, solutions, strict=True))
        finished = each_station(lambda pair: outcomes[pair[0]].value.finish(pair[1]), pairs)
        for k, (value, error, warned) in zip(waiting, finished, strict=True):
            outcomes[k] = Outcome(value, error, outcomes[k].warned + warned)
    report_outcomes(stations.labels, outcomes, "The result's `stations` has each one's note.")
    fits, notes = [each.value for each in outcomes], [each.note for each in outcomes]
    return StationFits(stations.labels, fits, notes)
