"""`extremal_variogram`, and the empirical χ of all pairs: summaries of a network's extremes.

With E the columns on the exponential scale, -log P(X > x), and u a high level, the empirical
extremal variogram is (Engelke and Volgushev 2022):

    Γᵢⱼ = the mean over the columns k of Var(Eᵢ - Eⱼ | Eₖ > u)

It estimates the γ of a Hüsler–Reiss model. Both summaries use each pair's own rows, so the columns
may have gaps.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, warn
from jaxtremes.multivariate.joint.inputs import TimeOptions, read_sites
from jaxtremes.multivariate.mgp.exceedances import ROUNDING, log_level
from jaxtremes.multivariate.mgp.husler_reiss import variogram_of
from jaxtremes.progress import progress


def extremal_variogram(
    data: Any, quantile: float = 0.95, *, columns: Sequence[str] | None = None
) -> pd.DataFrame:
    """Estimate how much each pair of columns differs in extreme rows, with no model.

    For a pair it is the variance of their log ratio on the unit Pareto scale, given that a column
    is above its quantile, and averaged over those columns (Engelke and Volgushev 2022). Margins are
    ranks. A missing value leaves its row out only for the pairs that it belongs to.

    Args:
        data: A pandas DataFrame, a dict of columns, or a polars or Arrow table.
        quantile: The probability of the threshold.
        columns: Those to use; by default all.

    Returns:
        A symmetric DataFrame, which estimates the `gamma` of `HuslerReiss`. Zero is complete
        dependence. With gaps, the matrix as a whole need not be a valid variogram.

    Examples:
        >>> import jaxtremes as jx
        >>> flows = jx.datasets.copula("logistic", 0.5, ["Aire", "Ouse"]).sample(3000)
        >>> round(float(jx.extremal_variogram(flows).loc["Aire", "Ouse"]))
        1
    """
    quantile = checks.probability(quantile, "quantile")
    table = read_sites(data, columns, covariates=(), clock=TimeOptions(), keep_gaps=True).values
    constant = table.columns[table.nunique() < 2]
    if len(constant):
        raise InputError(f"{checks.listing(constant)} is constant or empty. Leave it out.")
    variogram = empirical_variogram(ranks_with_gaps(table.to_numpy(float)), log_level(quantile))
    unknown = np.argwhere(np.triu(np.isnan(variogram), k=1))
    if len(unknown) == len(variogram) * (len(variogram) - 1) // 2:
        raise InputError(
            f"No pair of columns shares two rows with a value above its {quantile:g} quantile. "
            "Use a lower `quantile`, or more rows."
        )
    if len(unknown):
        warn(
            f"The variogram is NaN for {len(unknown):,} pairs that share too few extreme rows, "
            f"such as {checks.listing(table.columns[unknown[0]])}.",
            DataWarning,
        )
    return pd.DataFrame(variogram, table.columns, table.columns)


def ranks_with_gaps(values: Float[np.ndarray, "n D"]) -> Float[np.ndarray, "n D"]:
    """Each column on the exponential scale, by its ranks among the values that are not NaN."""
    table = pd.DataFrame(values)
    return -np.log1p(-(table.rank() / (table.count() + 1)).to_numpy())


def empirical_variogram(
    exponential: Float[np.ndarray, "n D"], log_threshold: float
) -> Float[np.ndarray, "D D"]:
    """The variogram of rows on the exponential scale. It is NaN for a pair with too few rows."""
    above = exponential > log_threshold + ROUNDING
    is_extreme = above.any(axis=1)
    rows = exponential[is_extreme]
    # A variance needs two rows.
    above = above[is_extreme][:, above.sum(axis=0) > 1]
    if np.isnan(rows).any() or not above.size:
        return _variogram_with_gaps(rows, above)
    # The mean of the conditional covariance matrices takes only three matrix products.
    counts = above.sum(axis=0)
    rows = rows - rows.mean(axis=1, keepdims=True)
    sums = rows.T @ above
    products = (rows.T * (above @ (1 / (counts - 1)))) @ rows
    variogram = variogram_of(products - sums / (counts * (counts - 1)) @ sums.T) / len(counts)
    return np.maximum((variogram + variogram.T) / 2, 0)


def empirical_chi(values: Float[np.ndarray, "n D"], quantile: float) -> Float[np.ndarray, "D D"]:
    """Each pair's rows with both above their `quantile`, over the mean number with each above.

    Only rows that have both values count. It is NaN for a pair with no exceedance in those.
    """
    above = (ranks_with_gaps(values) > log_level(quantile) + ROUNDING).astype(float)
    alone = above.T @ np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return 2 * (above.T @ above) / (alone + alone.T)


def _variogram_with_gaps(rows: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The variogram, by a loop over the conditioning columns, which are those of `above`."""
    total, used = np.zeros((2, rows.shape[1], rows.shape[1]))
    for k in progress(range(above.shape[1]), "Variogram"):
        present = np.isfinite(rows[above[:, k]]).astype(float)
        values = np.nan_to_num(rows[above[:, k]])
        counts, sums, squares = present.T @ present, values.T @ present, (values**2).T @ present
        scatter = squares + squares.T - 2 * values.T @ values
        scatter -= (sums - sums.T) ** 2 / np.maximum(counts, 1)
        total += np.where(counts > 1, scatter / np.maximum(counts - 1, 1), 0)
        used += counts > 1
    variogram = np.maximum(total, 0) / np.where(used > 0, used, np.nan)
    np.fill_diagonal(variogram, 0)
    return variogram
