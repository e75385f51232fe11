"""How often held-out rows exceed their quantiles: overall, by prediction and by covariate."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jaxtremes.numerics.pytrees import item
from jaxtremes.regression.expressions import Column, Variable
from jaxtremes.tables.columns import as_numbers, kind_of
from jaxtremes.univariate.automatic.blocks import Blocks
from jaxtremes.univariate.automatic.component import Component
from jaxtremes.univariate.automatic.kernel import row_tails
from jaxtremes.univariate.return_levels.equation import row_quantiles

_TAILS = (0.1, 0.03, 0.01, 0.001)
_MOST_TAILS, _FEWEST_EXPECTED = 3, 5
_EDGES = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)
# A rate is off if it misses by this factor, and if chance would do that anywhere in so few fits.
_TOLERATED, _FALSE_ALARMS = 1.5, 0.01
_NAMED = 3
_ALL, _PREDICTION = "all rows", "the quantile"
COLUMNS = ["probability", "by", "stratum", "rows", "expected", "observed", "ratio", "p_value"]


def calibrate(
    drawn: Sequence[tuple[Component, np.ndarray]], blocks: Blocks, table: pd.DataFrame, sign: int
) -> pd.DataFrame:
    """A row for each probability and stratum. Each component comes with its held-out predictors."""
    observed = as_numbers(table.iloc[:, 0])
    rate = max(component.rate for component, _ in drawn)
    tails = [t for t in _TAILS if t < rate and t * len(table) >= _FEWEST_EXPECTED][-_MOST_TAILS:]
    by_covariate = [(name, list(_strata(column))) for name, column in table.iloc[:, 1:].items()]
    found = []
    for tail in tails:
        levels = np.median([_held_out_levels(*pair, tail) for pair in drawn], axis=0)
        groups = [
            (_ALL, [("", np.ones(len(table), bool))]),
            (_PREDICTION, list(_strata(pd.Series(sign * levels, name=_PREDICTION)))),
            *by_covariate,
        ]
        above, probability = observed > levels, 1 - tail if sign > 0 else tail
        found += [
            (probability, by, stratum, *_count(above[rows], blocks, rows, tail))
            for by, strata in groups
            for stratum, rows in strata
        ]
    return pd.DataFrame(found, columns=COLUMNS)


def _held_out_levels(component: Component, held_out: np.ndarray, tail: float) -> np.ndarray:
    """With the curve that gives the median level at a typical row."""
    log_tail, curves = math.log(tail), component.curves
    typical = row_quantiles(log_tail, *row_tails(curves, 0.0, 0.0, 0.0))
    middle = item(curves, np.argsort(typical)[len(typical) // 2])
    return np.asarray(row_quantiles(log_tail, *row_tails(middle, *held_out)))


def _strata(column: pd.Series) -> Iterator[tuple[str, np.ndarray]]:
    known = column.notna().to_numpy()
    variable, given = Variable(Column(column.name), column.name), column[known]
    place = np.full(len(column), -1)
    if variable.is_factor(given.to_frame()):
        place[known], names = variable.labels(given.to_frame())
        yield from ((name, place == number) for number, name in enumerate(names))
        return
    values, is_numeric = as_numbers(given), kind_of(given) == "numbers"
    place[known] = np.searchsorted(np.quantile(values, _EDGES, method="lower"), values)
    for number in np.unique(place[known]):
        own = np.flatnonzero(place[known] == number)
        ends = (given.iloc[own[extreme(values[own])]] for extreme in (np.argmin, np.argmax))
        names = [f"{end:.4g}" if is_numeric else str(end) for end in ends]
        yield " to ".join(dict.fromkeys(names)), place == number


def _count(above: np.ndarray, blocks: Blocks, rows: np.ndarray, tail: float) -> tuple:
    """The p-value is a Poisson count's, of events as large as the blocks' variance implies."""
    from scipy.special import gammainc, gammaincc

    expected, observed, size = tail * len(above), int(above.sum()), 1.0
    if blocks.dependent and 0 < observed < len(above):
        surplus = np.bincount(blocks.number[rows], above - above.mean())
        size = max(surplus @ surplus / above.var() / len(above), 1)
    if blocks.dependent and observed < expected:
        # A few exceedances cannot show how they cluster.
        size = max(size, blocks.cluster_size)
    mean, count = expected / size, observed / size
    chance = gammainc(count, mean) if observed > expected else gammaincc(count + 1, mean)
    return len(above), expected, observed, observed / expected, min(2 * float(chance), 1)


def miscalibration(table: pd.DataFrame) -> str:
    """A finding that names the strata whose rates are furthest off, or nothing."""
    far = (table["ratio"] > _TOLERATED) | (table["ratio"] < 1 / _TOLERATED)
    off = table[far & (table["p_value"] * len(table) < _FALSE_ALARMS)]
    if off.empty:
        return ""
    # A quantile that is too low is the dangerous kind.
    ordered = off.assign(safe=off["ratio"] < 1).sort_values(["safe", "p_value"])
    worst = ordered.drop_duplicates("by")[:_NAMED]
    parts = [
        f"the {row.probability:g} quantile is exceeded {row.observed:,} times, against "
        f"{row.expected:,.0f} expected, "
        + (f"where {row.by} is {row.stratum}" if row.stratum else f"in {_ALL}")
        for row in worst.itertuples()
    ]
    return (
        f"On held-out rows, {'; '.join(parts)}. Trust the quantiles less there: a covariate may "
        f"be missing. `calibration` has all the counts, of which {len(off)} are off."
    )
