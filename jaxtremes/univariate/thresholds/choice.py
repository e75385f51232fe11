"""The choice of a constant threshold: mean residual life, stability, and a QQ distance."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.distributions import gpd
from jaxtremes.errors import FitError, InputError
from jaxtremes.numerics.batching import for_each, pad_to
from jaxtremes.numerics.resampling import bootstrap_rows
from jaxtremes.records.record import read_sample
from jaxtremes.records.summary import read_sign
from jaxtremes.regression.summary import INTERVAL_COLUMNS, Summarised, Summary, paragraphs
from jaxtremes.tables.door import as_table
from jaxtremes.tables.names import known_column
from jaxtremes.univariate.pot.fit import FEWEST_EXCEEDANCES
from jaxtremes.univariate.samples.gpd_fit import fit_gpd

_CANDIDATES = 20
_MOST_BY_DEFAULT = 2048
_FEWEST_BY_DEFAULT = 30
_PROBABILITIES = np.arange(1, 501) / 501
_BATCH_VALUES = 2**23


@dataclass(frozen=True, eq=False, repr=False)
class ThresholdChoice(Summarised):
    """The result of `choose_threshold`. Every table is indexed by threshold."""

    response: str
    """The name of the response."""
    level: float
    """The probability of the intervals."""
    table: pd.DataFrame
    """The number of `exceedances`, the QQ `distance`, and the bootstrap fits that `failed`."""
    mean_excess: pd.DataFrame
    """The mean residual life, with its interval."""
    shape: pd.DataFrame
    """The GPD's shape, with its interval."""
    modified_scale: pd.DataFrame
    """The scale less the shape times the threshold. Like the shape, it is level for a GPD."""

    @property
    def threshold(self) -> float:
        """The candidate of least distance."""
        return float(self.table["distance"].idxmin())

    def summary(self) -> Summary:
        """The best threshold, and each candidate's distance, mean excess and shape."""
        heading = f"The best threshold for {self.response} is {self.threshold:g}"
        if self.threshold == self.table.index[0]:
            heading += ", the least extreme candidate. Check that the shape is level beyond it."
        curves = {name: getattr(self, name)["estimate"] for name in ("mean_excess", "shape")}
        return paragraphs(heading, self.table.assign(**curves))

    def __repr__(self) -> str:
        return f"ThresholdChoice(threshold={self.threshold:g}, of {len(self.table)} candidates)"


def choose_threshold(
    data: Any,
    response: Hashable,
    thresholds: Sequence[float] | None = None,
    *,
    tail: str = "upper",
    level: float = 0.95,
    size: int = 100,
    seed: int = 0,
) -> ThresholdChoice:
    """Fit a GPD above each candidate threshold, and pick the one that fits best.

    The best has the least mean distance between fitted and sample quantiles (Murphy, Tawn and Varty
    2025).

    Args:
        data: A pandas DataFrame, a dict of columns, or a polars or Arrow table.
        response: The column whose tail is modelled.
        thresholds: The candidates. By default they leave from half of the rows, or 2,048, down to
            30.
        tail: "upper" for large values, or "lower" for small ones.
        level: The probability of the intervals.
        size: The number of bootstrap samples of each candidate's excesses.
        seed: It fixes the random draws.

    Returns:
        A `ThresholdChoice`, with the best `threshold`, the mean excesses and the stability curves.

    Examples:
        >>> import numpy as np
        >>> import jaxtremes as jx
        >>> table = {"y": np.random.default_rng(0).gamma(3, size=3000)}
        >>> jx.choose_threshold(table, "y", [1, 4], size=20).threshold
        4.0
    """
    sign, rng, size = read_sign(tail), checks.rng(seed), checks.draw_count(size)
    reach = checks.reach(level)
    table = as_table(data)
    name = known_column(response, table.columns)
    values = np.sort(read_sample(table, name, sign=sign).table[name])
    candidates = _candidates(values, thresholds, sign)
    excesses = [values[values > u] - u for u in candidates]
    samples = [np.vstack([own, own[bootstrap_rows(rng, len(own), size)]]) for own in excesses]
    width = len(excesses[0])
    at_once = int(np.clip(_BATCH_VALUES // (width * (size + 1)), 1, _CANDIDATES))
    fits = for_each(fit_gpd, [pad_to(each, width, 1, np.nan) for each in samples], at_once)

    rows, curves = [], []
    for u, sample, fit in zip(candidates, samples, fits, strict=True):
        scale, shape = np.array(fit.params)
        fitted = gpd.ppf(_PROBABILITIES, 0.0, scale[1:, None], shape[1:, None])
        distances = pd.Series(
            np.abs(np.quantile(sample[1:], _PROBABILITIES, axis=1).T - fitted).mean(1)
        )
        rows.append((sample.shape[1], distances.mean(), distances.isna().sum()))
        cov, slope = np.asarray(fit.cov)[0], np.array([1, -u])
        estimates = np.array([sample[0].mean(), shape[0], scale[0] - shape[0] * u])
        errors = np.sqrt([sample[0].var(ddof=1) / sample.shape[1], cov[1, 1], slope @ cov @ slope])
        curves.append(
            np.transpose([estimates, estimates - reach * errors, estimates + reach * errors])
        )
    index = pd.Index(sign * candidates, name="threshold")
    found = pd.DataFrame(rows, index, ["exceedances", "distance", "failed"])
    found.loc[2 * found["failed"] > size, "distance"] = np.nan
    if found["distance"].isna().all():
        raise FitError("No GPD could be fitted above any candidate. Check the values for ties.")
    frames = (pd.DataFrame(curve, index, INTERVAL_COLUMNS) for curve in np.swapaxes(curves, 0, 1))
    return ThresholdChoice(name, level, found, *frames)


def _candidates(ordered: np.ndarray, thresholds: Any, sign: int) -> np.ndarray:
    if thresholds is None:
        most = max(min(len(ordered) // 2, _MOST_BY_DEFAULT), 1)
        counts = np.geomspace(most, min(_FEWEST_BY_DEFAULT, most), _CANDIDATES).astype(int)
        found = np.unique(ordered[np.maximum(len(ordered) - 1 - counts, 0)])
        found = found[len(ordered) - np.searchsorted(ordered, found, "right") >= FEWEST_EXCEEDANCES]
        if len(found) < 2:
            raise InputError("There are too few distinct values to choose a threshold among.")
        return found
    given = checks.several(thresholds, "thresholds")
    found = np.unique([sign * checks.number(each, "thresholds") for each in given])
    if (count := int((ordered > found[-1]).sum())) < FEWEST_EXCEEDANCES:
        raise InputError(
            f"The threshold {sign * found[-1]:g} has {count} exceedances, and "
            f"{FEWEST_EXCEEDANCES} are needed."
        )
    return found
