"""Ward clusters of columns, from Kendall's τ."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.multivariate.joint.door import joint_sample
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.structure.kendall import tau_matrix
from jaxtremes.regression.summary import Summarised, Summary, paragraphs

# A cell of the matrix is even if its spread is within so many errors, or this share of the top τ.
_NOISE_ERRORS = 2.5
_SLIGHT = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Clusters(Summarised):
    """The result of `cluster_columns`."""

    labels: pd.Series
    """Each column's cluster, numbered from one in the order of the table."""
    tau: pd.DataFrame
    """Kendall's τ, reordered so that each cluster's columns are together."""
    sample: JointSample

    @property
    def groups(self) -> list[list[str]]:
        """The columns of each cluster."""
        return [list(part.index) for _, part in self.labels.groupby(self.labels)]

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self.sample.dropped

    def chi(self, quantile: float = 0.95) -> pd.DataFrame:
        """Each pair's tail correlation at a `quantile` of the ranks, in the order of `tau`."""
        level = -math.log1p(-checks.probability(quantile, "quantile"))
        above = pd.DataFrame(self.sample.exponential > level, columns=self.labels.index)
        above = above[self.tau.columns].astype(float)
        if not (counts := above.sum()).all():
            raise InputError(
                f"No value of {checks.listing(counts.index[counts == 0])} is above its "
                f"{quantile:g} quantile. Use a lower `quantile`."
            )
        return above.T @ above / np.sqrt(np.outer(counts, counts))

    def summary(self) -> Summary:
        """Each cluster's columns, and the mean τ within and between clusters."""
        labels = self.labels[self.tau.index].to_numpy() - 1
        numbers = range(1, len(self.groups) + 1)
        means = pd.DataFrame(_cell_moments(self.tau.to_numpy(), labels)[0], numbers, numbers)
        members = (f"{k}: {', '.join(group)}" for k, group in enumerate(self.groups, 1))
        heading = f"Ward clusters of {len(labels)} columns, from {len(self.sample.values):,} rows"
        return paragraphs(heading, self.sample.note, "\n".join(members), "Mean tau", means)

    def __repr__(self) -> str:
        return f"Clusters(sizes={[len(group) for group in self.groups]})"


def cluster_columns(
    data: Any, number: int | None = None, *, columns: Sequence[str] | None = None
) -> Clusters:
    """Cluster columns by Ward's method, at the distance √(1 - τ).

    Args:
        data: A pandas DataFrame, a dict of columns, or a polars or Arrow table.
        number: How many clusters. By default it is the fewest for which τ is nearly constant within
            each cluster and between each two.
        columns: Those to use; by default all.

    Returns:
        A `Clusters`, with the `groups` of columns and the reordered matrix `tau`.

    Examples:
        >>> import jaxtremes as jx
        >>> pairs = (jx.datasets.copula("gaussian", 0.7, [*names]) for names in ("ab", "cd"))
        >>> sites = jx.datasets.independent_blocks(*pairs).sample(2000)
        >>> jx.cluster_columns(sites).groups
        [['a', 'b'], ['c', 'd']]
    """
    from scipy.cluster import hierarchy

    sample = joint_sample(data, "empirical", columns)
    names = pd.Index(sample.margins.columns)
    if number is not None and checks.whole_number(number, "number") > len(names):
        raise InputError(f"{len(names)} columns cannot make a `number` of {number} clusters.")
    tau, pairs = tau_matrix(sample.values), np.triu_indices(len(names), 1)
    tree = hierarchy.linkage(np.sqrt(np.maximum(1 - tau[pairs], 0)), "ward")
    cuts = _cuts(tree)
    if number is None:
        noise = 2 / (3 * math.sqrt(len(sample.values)))
        allowed = max(_NOISE_ERRORS * noise, _SLIGHT * np.abs(tau[pairs]).max())
        labels = next(c for c in cuts if np.nanmax(_cell_moments(tau, c)[1]) <= allowed**2)
    else:
        labels = cuts[int(number) - 1]
    order = names[sorted(hierarchy.leaves_list(tree), key=labels.__getitem__)]
    matrix = pd.DataFrame(tau, names, names).loc[order, order]
    return Clusters(pd.Series(labels + 1, names, name="cluster"), matrix, sample)


def _cuts(tree: np.ndarray) -> list[Int[np.ndarray, " D"]]:
    """The labels for one cluster, for two, and so on."""
    cuts = [np.arange(len(tree) + 1)]
    for node, joined in enumerate(tree[:, :2], len(tree) + 1):
        cuts.append(np.where(np.isin(cuts[-1], joined), node, cuts[-1]))
    return [pd.factorize(cut)[0] for cut in reversed(cuts)]


def _cell_moments(tau: np.ndarray, labels: np.ndarray) -> tuple[Float[np.ndarray, "k k"], ...]:
    """The mean and variance of τ for each two clusters; NaN within a cluster of one."""
    member, off = np.eye(labels.max() + 1)[labels], 1 - np.eye(len(tau))
    count, total, square = (member.T @ (off * tau**power) @ member for power in range(3))
    count = np.where(count > 0, count, np.nan)
    return total / count, square / count - (total / count) ** 2
