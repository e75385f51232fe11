"""`fit_contour`, which fits the tail of a record in every direction.

The record is read once, and projected on each of many directions. Each projection is a time series,
whose storms' peaks get a generalized Pareto tail from `fit_tail`'s model of events. `result.py`
then intersects the half-spaces under their return levels. The contour is that of Huseby, Vanem and
Natvig (2013), who find the levels by sampling from a joint model; here there is none to choose.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.multivariate.contour.polytope import spread_directions, whitening_of
from jaxtremes.multivariate.contour.result import ContourFit, DirectionTail
from jaxtremes.numerics.runtime import serial_blas
from jaxtremes.origin import records_origin
from jaxtremes.progress import progress
from jaxtremes.records.chronology import Chronology
from jaxtremes.records.events import event_starts
from jaxtremes.records.persistence import is_sorted
from jaxtremes.records.record import fatal_date_faults, read_record
from jaxtremes.records.summary import RecordSummary
from jaxtremes.tables.columns import as_numbers
from jaxtremes.tables.inputs import as_table
from jaxtremes.tables.names import known_column, known_columns
from jaxtremes.univariate.annual.fit import fit_events
from jaxtremes.univariate.automatic.kernel import FEWEST_ABOVE
from jaxtremes.univariate.automatic.sample_size import FEWEST_ROWS
from jaxtremes.univariate.automatic.serial import serial_of

# For each number of columns, the steps from one axis to the next. They give 48, 146 and 360
# directions, and the time of a fit is in proportion. The corners between directions then
# stand at most 0.2%, 2.3% and 6.2% beyond a round contour.
_STEPS = {2: 12, 3: 6, 4: 5}
# The posterior draws that are kept for each direction. Their median is then within about 0.04
# posterior standard deviations of the exact one, and a fit of four columns takes 15 MB.
_DRAWS = 1024
# If the correlation matrix has an eigenvalue below this, the rows lie in a plane but for rounding.
_LEAST_EIGENVALUE = 1e-6


@records_origin
def fit_contour(
    data: pd.DataFrame,
    columns: Sequence[Hashable],
    *,
    bounds: Mapping[Any, tuple[float | None, float | None]] | None = None,
    time: Hashable | Sequence[Hashable] | None = None,
    per_year: float | None = None,
    predictive: bool = True,
    seed: int = 0,
) -> ContourFit:
    """Fit the environmental contours of two to four variables, such as wave height and period.

    Storms cross any one tangent to the T-year contour once in T years on average. A storm counts
    once however long it lasts, and seasons and gaps are allowed for as in `fit_tail`.

    Args:
        data: A record, such as hourly sea states: a pandas DataFrame, a dict of columns, or a
            polars or Arrow table. Rows that lack any of the `columns` are left out.
        columns: The two to four variables. An angle, such as a wave's direction, cannot be one.
        bounds: Physical limits that no contour may pass, as in `{"tz": (1, None)}`. By default a
            column that is never negative has a lower bound of zero; `(None, None)` removes it.
        time: The column of dates, or a list of the columns that make them up. By default they are
            detected.
        per_year: How many rows make a year. By default the dates say.
        predictive: Whether the contours allow for the fit's own uncertainty, so that they are
            crossed at the stated rate on average. False gives the posterior medians, which are
            somewhat smaller.
        seed: The seed of the posterior draws.

    Returns:
        A `ContourFit`, which gives the contour, its band and a design point for any return period.

    Examples:
        >>> import jaxtremes as jx
        >>> sea = jx.datasets.simulate_sea(years=10)
        >>> jx.fit_contour(sea, ["hs", "tz"]).contour(20).columns.tolist()
        ['hs', 'tz']
    """
    table = as_table(data)
    names = _read_columns(columns, table)
    predictive = checks.flag(predictive, "predictive")
    seed = checks.whole_number(seed, "seed", least=0)
    record = read_record(
        table, names, time=time, per_year=per_year, fatal=fatal_date_faults(per_year)
    )
    sample, _, chronology, summary = record.complete()
    rows = sample.table.to_numpy(float)
    _check_rows(rows, names, chronology, summary)
    # The record may have spread rounded values past a bound, so the table's own are checked.
    limits = _read_bounds(bounds, {name: as_numbers(table[name]) for name in names})

    whitening = whitening_of(rows)
    # Each column's own two directions are added, so that a contour reaches just its return levels.
    spread = spread_directions(len(names), _STEPS[len(names)])
    directions = np.vstack([whitening.axes, -whitening.axes, spread])
    points = whitening.whiten(rows)
    # Along a column's own direction, the column itself keeps its ties exact.
    standardised = (rows - whitening.mean) / whitening.deviations
    own = [*standardised.T, *-standardised.T]
    # A storm is the same in every direction, and lasts as long as it does in any column.
    run = max(serial.run if serial else 0 for serial in (serial_of(chronology, x) for x in own))
    with serial_blas():
        tails = [
            _fit_direction(
                own[k] if k < len(own) else points @ directions[k], chronology, run, seed
            )
            for k in progress(range(len(directions)), "Directions")
        ]
    on_storms = f"A storm ends after {chronology.duration(run)} below a threshold." if run else ""
    return ContourFit(
        columns=tuple(names),
        bounds=limits,
        table=sample.table,
        whitening=whitening,
        directions=directions,
        tails=tuple(tails),
        predictive=predictive,
        record=summary.noting(sample.note, on_storms),
    )


def _fit_direction(
    projection: Float[np.ndarray, " n"], chronology: Chronology, run: float, seed: int
) -> DirectionTail:
    """Fit the peaks of one projection's storms, which end after `run` steps below a threshold."""
    largest = float(projection.max())
    # A value that is reached again and again, as no wind at all is, and never passed, is a limit.
    at_largest = np.flatnonzero(projection[chronology.order] == largest)
    if event_starts(chronology, at_largest, run).sum() >= FEWEST_ABOVE:
        return DirectionTail(law=None, largest=largest, events=0)
    # Every direction has the same seed, so that the draws add little roughness to the contour.
    table, rng = pd.DataFrame({"projection": projection}), checks.rng(seed)
    model, _, _ = fit_events(table, chronology, run, RecordSummary(), rng, is_projection=True)
    if model is None:
        raise InputError(
            f"A contour needs {FEWEST_ABOVE} separate storms of different sizes in every "
            f"direction, and this record of {chronology.length} has too few in some. Use a longer "
            "record, and check that no column drifts or has only a few values."
        )
    law = model.law.first(_DRAWS)
    # Copies let the other draws be freed.
    copies = {name: getattr(law, name).copy() for name in ("member", "log_rate", "scale", "shape")}
    return DirectionTail(law._replace(zero_share=None, **copies), largest, events=model.nobs)


def _read_columns(columns: Any, table: pd.DataFrame) -> list[str]:
    """The table's own names for the user's `columns`, which must be two to four different ones."""
    names = known_columns(columns, table.columns.tolist())
    if len(set(names)) < len(names):
        raise InputError(f"`columns` names a column twice: {checks.listing(names)}.")
    if len(names) not in _STEPS:
        remedy = "For one, use `fit_tail`." if len(names) < 2 else "For more, use `fit_joint`."
        raise InputError(f"A contour needs two to four columns, not {len(names)}. {remedy}")
    return names


def _check_rows(
    rows: np.ndarray, names: list[str], chronology: Chronology, summary: RecordSummary
) -> None:
    """Raise an `InputError` unless the complete rows are a timed record that fills its space."""
    if len(rows) < FEWEST_ROWS:
        raise InputError(f"{len(rows):,} rows are too few: a contour needs {FEWEST_ROWS}.")
    if chronology.per_year is None:
        raise InputError(
            f"A contour needs to know how many rows make a year. {summary.doubt} Give the column "
            "of dates as `time`, or give `per_year`.".replace("  ", " ")
        )
    for name, column in zip(names, rows.T, strict=True):
        if np.ptp(column) == 0:
            raise InputError(f"Column {name!r} is constant, so it has no contour. Leave it out.")
        if is_sorted(chronology, column):
            raise InputError(
                f"The rows are sorted by {name!r}, so their storms cannot be found. Put them in "
                "order of time, or give the column of dates as `time`."
            )
    if np.linalg.eigvalsh(np.corrcoef(rows.T))[0] < _LEAST_EIGENVALUE:
        raise InputError(
            f"One of {checks.listing(names)} is a linear function of the others, so their contour "
            "would be flat. Leave it out."
        )


def _read_bounds(bounds: Any, values: dict[str, np.ndarray]) -> Float[np.ndarray, "d 2"]:
    """Each column's lower and upper bound, or infinity, checked against its `values`."""
    names = list(values)
    usage = f"`bounds` must be a dict of (lower, upper) pairs, such as {{{names[0]!r}: (0, None)}}."
    if not isinstance(bounds, Mapping | None):
        raise InputError(usage)
    limits = {name: (0.0 if np.nanmin(values[name]) >= 0 else -np.inf, np.inf) for name in names}
    for key, pair in (bounds or {}).items():
        name = known_column(key, names, "the contour")
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(usage)
        lower, upper = (
            absent if end is None or end == absent else checks.number(end, "bounds")
            for end, absent in zip(pair, (-np.inf, np.inf), strict=True)
        )
        outside = np.count_nonzero((values[name] < lower) | (values[name] > upper))
        if outside:
            raise InputError(
                f"Column {name!r} runs from {np.nanmin(values[name]):g} to "
                f"{np.nanmax(values[name]):g}, and {outside:,} of its values are outside its "
                f"`bounds`, {lower:g} to {upper:g}. Widen the bounds, or correct those values."
            )
        limits[name] = lower, upper
    return np.array(list(limits.values()))
