"""Whether a threshold is exceeded equally often along each covariate, as its model assumes."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxtremes.records.chronology import Chronology
from jaxtremes.tables.columns import as_numbers, is_quantity

_PARTS, _FEWEST_EXPECTED = 5, 5
_SIGNIFICANCE = 0.004
# A rate that is wrong by this factor is a return period that is wrong by as much.
_HARMFUL_FACTOR = 1.4
_BLOCKS = 50


def uneven_rate(
    covariates: pd.DataFrame, above: Bool[np.ndarray, " n"], chronology: Chronology
) -> str:
    """Describe the covariate along which the share of rows `above` the threshold differs most.

    Each level of a factor, and each fifth of a number's rows, is compared with all the rows. Its
    variance is taken between blocks of time if that is larger, so clusters raise no false alarm.
    """
    from scipy.special import ndtr

    rate, blocks = above.mean(), np.empty(len(above), int)
    blocks[chronology.order] = np.arange(len(above)) * _BLOCKS // len(above)
    worst, finding = _SIGNIFICANCE, ""
    for name, column in covariates.items():
        parts = _parts(column, int(above.sum()))
        sizes, counts = np.bincount(parts), np.bincount(parts, above)
        usable = sizes * rate >= _FEWEST_EXPECTED
        if usable.sum() < 2:
            continue
        expected = sizes * rate
        variances = expected * (1 - rate) * (1 - sizes / len(above))
        errors = np.abs(counts - expected) / np.sqrt(
            np.maximum(
                variances * _inflation(parts, above, counts / np.maximum(sizes, 1), blocks), 1e-9
            )
        )
        harmful = (counts > _HARMFUL_FACTOR * expected) | (_HARMFUL_FACTOR * counts < expected)
        tests = usable.sum() * covariates.shape[1]
        if (chance := 2 * ndtr(-np.max(errors * (harmful & usable))) * tests) < worst:
            shares = counts[usable] / sizes[usable]
            worst = chance
            finding = (
                f"The threshold's exceedance rate runs from {shares.min():.1%} to "
                f"{shares.max():.1%} along {name!r}, but the model takes it as {rate:.1%} "
                f"everywhere, so its levels at given values of {name!r} are wrong. Let the "
                "threshold vary with it too, by `fit_threshold`, or use `fit_tail`."
            )
    return finding


def _parts(column: pd.Series, exceedances: int) -> Int[np.ndarray, " n"]:
    """The number of each row's level, or of its share of the rows in order of size."""
    count = int(np.clip(exceedances // (2 * _FEWEST_EXPECTED), 2, _PARTS))
    if not is_quantity(column) or column.nunique() <= count:
        return pd.factorize(column)[0]
    values = as_numbers(column)
    return np.searchsorted(np.quantile(values, np.arange(1, count) / count), values)


def _inflation(
    parts: np.ndarray, above: np.ndarray, rates: np.ndarray, blocks: np.ndarray
) -> np.ndarray:
    """For each part, the variance of its count between blocks over that of independent rows."""
    residuals = above - rates[parts]
    cells = np.bincount(parts * _BLOCKS + blocks, residuals, len(rates) * _BLOCKS)
    between = np.sum(cells.reshape(-1, _BLOCKS) ** 2, axis=1)
    return np.maximum(between / np.maximum(np.bincount(parts, residuals**2), 1e-9), 1)
