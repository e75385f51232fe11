"""Each row's pull on a level of `fit_tail`, for independent rows without covariates.

The level is a posterior median, so `tails/influence.py` has the method, which needs each row's log
likelihood at each draw. A draw from `curves.py` has a GPD above the candidate threshold that it
chose. A row above that has the log of the threshold's rate times the GPD's density. Any other row
has the log probability of the gap between two candidates that it lies in.

A row also moves the median shape at the lowest candidate, on which the higher ones centre their
prior. That path is followed too, by the chain rule.
"""

import numpy as np
from jaxtyping import Float

from jaxtremes.univariate.automatic.component import Component
from jaxtremes.univariate.automatic.curves import lowest_shape_scores
from jaxtremes.univariate.automatic.kernel import row_tails
from jaxtremes.univariate.automatic.sample_size import FEWEST_ROWS
from jaxtremes.univariate.return_levels.equation import row_quantiles
from jaxtremes.univariate.tails.influence import excess_pulls, median_slopes


def curve_pulls(
    component: Component, values: Float[np.ndarray, " n"], log_tail: float
) -> Float[np.ndarray, " n"]:
    """Return the pull of each of the fitted `values` on the level with this log tail."""
    curves, base_threshold = component.curves, component.coef[:, 0]
    pieces = row_tails(curves, base_threshold, log_scale=0.0, shape=0.0)
    # The candidates are numbered from the lowest, which has the most rows above it.
    negated_counts, member = np.unique(-component.counts.astype(int), return_inverse=True)
    all_slopes = median_slopes(np.asarray(row_quantiles(log_tail, *pieces)), member)
    # A draw's pieces start at the candidates as far as the one it chose, and at any height after.
    starts = np.column_stack([piece.threshold for piece in pieces])
    ordered = np.sort(values)

    pulls = np.zeros(len(values))
    on_lowest_shape = np.zeros(len(values))
    for number, count in enumerate(-negated_counts):
        own = member == number
        slopes, heights = all_slopes[own], starts[own][0]
        midway = (ordered[-count - 1] + ordered[-count]) / 2
        chosen = int(np.abs(heights - midway).argmin())
        gap_of_row = np.searchsorted(heights[: chosen + 1], values)
        pulls += (slopes @ _log_gap_probabilities(curves.log_rate[own, : chosen + 1]))[gap_of_row]

        above = values > heights[chosen]
        excesses = values[above] - heights[chosen]
        scale, shape = np.exp(curves.log_scale[own, chosen]), curves.shape[own, chosen]
        pulls[above] += excess_pulls(slopes, excesses, scale, shape)
        if number == 0:
            on_lowest_shape[above] = excess_pulls(median_slopes(shape), excesses, scale, shape)
        elif len(values) >= FEWEST_ROWS:
            # A shorter record has one fixed prior at all its candidates.
            count_ratio = -negated_counts[0] / count
            scores = lowest_shape_scores(curves.shape[own, 0], count_ratio, shape)
            pulls += slopes @ scores * on_lowest_shape
    return pulls


def _log_gap_probabilities(
    log_rates: Float[np.ndarray, "draws k"],
) -> Float[np.ndarray, "draws k+1"]:
    """The log probabilities of lying below k thresholds, between each two, and above them all."""
    probabilities = -np.diff(np.exp(log_rates), axis=1, prepend=1, append=0)
    # Ties can make two candidates the same, and no row then lies between them.
    return np.log(np.where(probabilities > 0, probabilities, 1))
