"""Give each column of a joint model the return levels that `fit_tail` gives it alone.

`sample_from`, in `inputs.py`, does this once it has fitted the margins. A margin is a distribution
of rows, fitted to thousands of serially dependent rows above a modest quantile, and to the maxima
of any window. That serves the dependence, but it extrapolates badly. So the margin is composed with
an increasing, piecewise linear map, such that the level that the column's events exceed once in T
years is the T-year level of `fit_tail`. The method is our own.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes.errors import attempt, quietly
from jaxtremes.multivariate.joint.event_curves import event_curve
from jaxtremes.multivariate.joint.timing import Timing
from jaxtremes.multivariate.margins.kernel import Matching, RankedLaw
from jaxtremes.multivariate.margins.result import Margins, Table
from jaxtremes.numerics.pending import run_pending
from jaxtremes.progress import progress
from jaxtremes.records.record import Record
from jaxtremes.univariate.annual.result import AnnualTail
from jaxtremes.univariate.automatic.fit import fit_automatically
from jaxtremes.univariate.automatic.result import TailFit

# The return periods that are matched, in years. The levels between two of them are interpolated, to
# well within 1%.
_PERIODS = np.array([1, 1.5, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1e3, 3e3, 1e4, 1e5, 1e6, 1e7])
# A short or sparse record has no level for the shortest periods. So the first 0, 1, 3 and then 5
# are left out, until the rest have levels.
_SKIPPED = (0, 1, 3, 5)


def match_margins(margins: Margins, values: Table, timing: Timing, record: Record) -> Margins:
    """The margins with each estimated tail matched to `fit_tail`, where that can fit the column.

    `values` has the rows that the margins were fitted to, which are from the `record`. Nothing is
    matched if the number of rows in a year is unknown, and a tail from `fit_pot` never is.
    """
    if timing.per_year is None:
        return margins
    laws = list(margins.laws)
    for place in progress(range(len(laws)), "Margins"):
        law = laws[place]
        if not isinstance(law, RankedLaw) or law.tail is None or law.given is not None:
            continue
        levels = univariate_levels(record, margins.columns[place])
        if levels is None:
            continue
        curve = event_curve(timing, values[:, place])
        log_events = -np.log(levels.index.to_numpy() * timing.per_year)
        # A period has no level if it is shorter than the least mean gap between events.
        has_level = log_events < curve.events[-1]
        exponential = curve.exponential_level(log_events[has_level])
        matching = _matching(law, exponential, levels["estimate"][has_level])
        laws[place] = law._replace(matching=matching)
    return replace(margins, laws=tuple(laws))


def univariate_levels(record: Record, name: str) -> pd.DataFrame | None:
    """One column's return levels by `fit_tail`; None if that fails.

    The table is indexed by period in years, and has the estimate, lower and upper.
    """
    table = record.table.drop(columns=[other for other in record.responses if other != name])

    def fit_events() -> TailFit | AnnualTail:
        per_year, dating = record.per_year, record.dating
        return run_pending(
            fit_automatically(
                table, name, covariates=[], per_year=per_year, events_only=True, dating=dating
            )
        )

    with quietly():
        fit = attempt(fit_events)
        if fit is None:
            return None
        for skipped in _SKIPPED:
            levels = attempt(fit.return_level, _PERIODS[skipped:])
            if levels is not None:
                return levels
    return None


def _matching(
    law: RankedLaw, exponential: Float[np.ndarray, " k"], return_levels: pd.Series
) -> Matching | None:
    """The map from `return_levels` to the law's quantiles at these levels of -log P(X > x).

    It is None if fewer than two of the pairs can be its knots.
    """
    if len(exponential) < 2:
        return None
    quantiles = law.values(exponential)
    pairs = np.column_stack([return_levels.to_numpy(), quantiles])
    # The map joins the identity below the first pair, over a span that is at least the gap within
    # that pair, and at least one unit of the exponential scale.
    one_unit = quantiles[0] - law.values(np.maximum(exponential[:1] - 1, 0))[0]
    start = max(pairs[0].min() - max(one_unit, np.ptp(pairs[0])), law.lowest)
    knots = [np.array([start, start])]
    for knot in pairs:
        # Both coordinates must increase by more than rounding, or the map would have no inverse.
        if np.isfinite(knot).all() and (knot - knots[-1] > 1e-9 * np.abs(knot)).all():
            knots.append(knot)
    return Matching(*np.transpose(knots)) if len(knots) > 2 else None
