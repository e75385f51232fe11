"""The tail correlation χ(v) and the coefficient of tail dependence η(v), from counts and means."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import FitWarning, InputError, warn
from jaxtremes.multivariate.joint.door import joint_sample
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.margins.kernel import RankedLaw
from jaxtremes.numerics.resampling import variance_inflation
from jaxtremes.regression.summary import Summarised, Summary, paragraphs
from jaxtremes.tables.names import known_column

_QUANTILES = (0.8, 0.825, 0.85, 0.875, 0.9, 0.92, 0.94, 0.95, 0.96, 0.97, 0.98, 0.99)
_COLUMNS = ["chi", "chi_std_error", "eta", "eta_std_error"]
_FEWEST_EXCESSES = 3
# On the exponential scale, the rows within this of a level count as at it.
_NEAR = 0.3


@dataclass(frozen=True, eq=False, repr=False)
class TailDependence(Summarised):
    """The result of `tail_dependence`."""

    table: pd.DataFrame
    """By subset, any factor level, and quantile: χ, η and their standard errors."""
    dropped: int
    """The number of rows left out for missing values."""
    _note: str

    def summary(self) -> Summary:
        """The `table`, and any rows left out."""
        return paragraphs("Tail dependence", self._note, self.table)

    def __repr__(self) -> str:
        return self.summary()


def tail_dependence(
    data: Any,
    quantiles: float | Sequence[float] = _QUANTILES,
    margins: Any = "empirical",
    *,
    subsets: Any = "pairs",
    pooled: bool = False,
    by: str | None = None,
    columns: Sequence[str] | None = None,
) -> TailDependence:
    """Estimate the coefficients of tail dependence, χ and η, at several quantiles.

    χ(v) is the share of rows with every column above its v quantile, over 1 - v. η(v) is the mean
    excess of the least column, on exponential margins, over its own v quantile, capped at one
    (Ledford and Tawn 1996).

    Args:
        data: A pandas DataFrame, a dict of columns, or a polars or Arrow table.
        quantiles: The values of v.
        margins: As for `fit_margins`, or its result.
        subsets: "pairs", "all", a list of lists of columns, or a dict that names such lists.
        pooled: Whether to average over each subset's pairs instead.
        by: A factor that splits the rows. Estimated margins are then each level's own.
        columns: Those to use; by default all.

    Returns:
        A `TailDependence`, whose `table` has the estimates. The standard errors of χ allow for
        estimated margins, and those of η take the margins as known.

    Examples:
        >>> import jaxtremes as jx
        >>> flows = jx.datasets.copula("gaussian", 0.6, ["Aire", "Ouse"]).sample(3000)
        >>> jx.tail_dependence(flows, 0.95).table["chi"].round(1).tolist()
        [0.3]
    """
    asked = sorted(
        {checks.probability(v, "quantiles") for v in checks.several(quantiles, "quantiles")}
    )
    if checks.flag(pooled, "pooled") and isinstance(subsets, str) and subsets == "pairs":
        subsets = "all"
    listed = None if isinstance(subsets, str) else _named_subsets(subsets)
    if columns is None and listed is not None:
        columns = list(dict.fromkeys(itertools.chain(*listed.values())))
    sample = joint_sample(data, margins, columns, () if by is None else [by])
    names = sample.margins.columns
    if listed is None:
        pairs = checks.choice(subsets, ("pairs", "all"), "subsets") == "pairs"
        listed = _named_subsets(list(itertools.combinations(names, 2)) if pairs else {"all": names})

    parts, groups = {}, _split(sample, by)
    estimated = [isinstance(law, RankedLaw) for law in sample.margins.laws]
    for label, subset in listed.items():
        places = [names.index(known_column(name, names, "`columns`")) for name in subset]
        members = list(itertools.combinations(places, 2)) if pooled else [tuple(places)]
        for level, table in groups.items():
            found = summarise(table, members, np.array(asked), estimated, sample.timing.block)
            parts[label if by is None else (label, level)] = pd.DataFrame(found, asked, _COLUMNS)
    table = pd.concat(parts, names=["subset", *([] if by is None else [by]), "quantile"])
    if table["eta"].isna().any():
        warn(f"η is NaN where under {_FEWEST_EXCESSES} rows are above the quantile.", FitWarning)
    return TailDependence(table, sample.dropped, sample.note)


def summarise(
    exponential: Float[np.ndarray, "D n"],
    subsets: list[Any],
    quantiles: np.ndarray,
    estimated: Sequence[bool],
    block: int = 1,
) -> Float[np.ndarray, "quantiles 4"]:
    """Means over the subsets. Errors come from each row's total, so subsets may overlap.

    `estimated` says of each column whether its margin came from these same rows.
    """
    count, levels = exponential.shape[1], -np.log1p(-quantiles)[:, None]
    joint, influence = np.zeros((2, len(quantiles), count))
    eta, pulls = np.zeros(len(quantiles)), np.zeros((len(exponential), len(quantiles)))
    for subset in subsets:
        least = exponential[list(subset)].min(axis=0)
        joint += least > levels + 1e-12
        for column in subset:
            if estimated[column]:
                others = exponential[[other for other in subset if other != column]].min(axis=0)
                pulls[column] += _chance_at_threshold(exponential[column], others, levels[:, 0])
        excess = np.maximum(least - np.quantile(least, quantiles)[:, None], 0)
        above = np.count_nonzero(excess, axis=1)
        above = np.where(above < _FEWEST_EXCESSES, np.nan, above)
        mean = excess.sum(axis=1) / above
        eta += mean
        influence += (excess - (excess > 0) * mean[:, None]) / above[:, None]
    chi = joint.mean(axis=1) / len(subsets) / (1 - quantiles)
    # A row above an estimated quantile raises that quantile, which takes another row out of the
    # count. This is the influence function of the empirical copula (Segers 2012).
    for column in np.flatnonzero(pulls.any(axis=1)):
        joint -= pulls[column, :, None] * (exponential[column] > levels + 1e-12)
    joint /= len(subsets) * (1 - quantiles[:, None])
    errors = np.sqrt(variance_inflation(np.array([joint, influence]), block))
    errors *= joint.std(axis=1) / np.sqrt(count), np.linalg.norm(influence, axis=1) / len(subsets)
    return np.array([chi, errors[0], np.minimum(eta / len(subsets), 1), errors[1]]).T


def _chance_at_threshold(
    own: Float[np.ndarray, " n"], others: Float[np.ndarray, " n"], levels: Float[np.ndarray, " k"]
) -> Float[np.ndarray, " k"]:
    """For each level, the chance that `others` is above it in a row where `own` is just at it."""
    near = np.flatnonzero(own > levels.min() - _NEAR)
    nearby = np.abs(own[near] - levels[:, None]) < _NEAR
    return np.sum(nearby & (others[near] > levels[:, None]), axis=1) / np.maximum(
        nearby.sum(axis=1), 1
    )


def _named_subsets(subsets: Any) -> dict[str, list[str]]:
    if not isinstance(subsets, Mapping | list | tuple) or not subsets:
        raise InputError('`subsets` is "pairs", "all", or a list or dict of lists of columns.')
    if not isinstance(subsets, Mapping) and all(np.ndim(name) == 0 for name in subsets):
        subsets = [subsets]
    named = {}
    for label, subset in subsets.items() if isinstance(subsets, Mapping) else enumerate(subsets):
        names = list(dict.fromkeys(map(str, [subset] if np.ndim(subset) == 0 else subset)))
        if len(names) < 2:
            raise InputError(f"A subset needs two columns or more, not {checks.listing(names)}.")
        named[str(label) if isinstance(subsets, Mapping) else ", ".join(names)] = names
    return named


def _split(sample: JointSample, by: str | None) -> dict[Any, Float[np.ndarray, "D n"]]:
    if by is None:
        return {None: sample.exponential.T.copy()}
    factor = sample.covariates.iloc[:, 0]
    groups = factor.groupby(factor.to_numpy(), sort=False).indices
    if (smallest := min(map(len, groups.values()))) < 10:
        raise InputError(
            f"Column {by!r} has {len(groups):,} levels, one with {smallest} rows. `by` takes a "
            "factor; group a number first, with pandas.qcut."
        )
    return {level: sample.resample(rows).exponential.T.copy() for level, rows in groups.items()}
