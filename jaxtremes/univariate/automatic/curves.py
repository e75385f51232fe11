"""Draw the tail that all rows share, averaged over a series of candidate thresholds.

This part of `fit_tail`'s Infer step is our own, and works on the standardised excesses. Each draw
chooses one candidate u, and takes a GPD from the exact posterior of the excesses over it:

    P(Y > y) = ζ {1 + ξ (y − u) / σ}^(−1/ξ),   for y > u.

Here ζ is the probability of exceeding u, and σ and ξ are the GPD's scale and shape. The draw's
*curve* is its whole survival function. Below u, the curve passes through each lower candidate at a
drawn exceedance rate, so it follows the data where no GPD is assumed. `component.py` calls
`sample_curves`.
"""

import functools

import numpy as np
from jaxtyping import Float

from jaxtremes.distributions.exponential_scale import exponential_to_excess
from jaxtremes.numerics.resampling import allocate_draws
from jaxtremes.univariate.automatic.kernel import (
    CANDIDATES,
    FEWEST_ABOVE,
    FEWEST_EFFECTIVE,
    TailCurves,
    threshold_places,
)
from jaxtremes.univariate.automatic.serial import SerialDependence
from jaxtremes.univariate.automatic.settings import COVARIATE_SETTINGS
from jaxtremes.univariate.bayesian.kernel import SMOOTH_NODES, sample_posterior
from jaxtremes.univariate.bayesian.shape_prior import ShapePrior

# Each candidate keeps at most this share of the rate below it, so the rates strictly fall.
_NEARLY_ALL = 1 - 1e-6
# Further draws at every candidate, so that its median shape is known even if no draw chose it.
_EXTRA_DRAWS = 256


def sample_curves(
    excess: Float[np.ndarray, " n"],
    rows: int,
    size: int,
    rng: np.random.Generator,
    serial: SerialDependence | None = None,
    shape_prior: ShapePrior | None = None,
) -> tuple[TailCurves, np.ndarray]:
    """Draw `size` curves for the tail of the standardised excesses.

    `excess` has a value for each row of the table, and the rates are those of the positive ones
    among `rows` rows. `serial` allows for clusters and uneven seasons. `shape_prior` replaces the
    vague prior on the shape, for a short record.

    Returns the curves, and the number of rows above the candidate threshold that each draw chose.
    """
    positive = excess[excess > 0]
    if serial is not None and not serial.run and not np.ptp(serial.weights()):
        # Without clusters, a season changes nothing for one row if all months are covered alike.
        serial = None
    cluster_size = 1.0 if serial is None else serial.top_cluster_size(excess)
    heights, counts = _candidate_thresholds(np.sort(positive), cluster_size)
    # The numbers of rows below the first candidate, between each two, and above the last.
    between = -np.diff(np.concatenate([[rows], counts, [0]]))
    likelihood_weights: list[np.ndarray | None] = [None] * CANDIDATES
    if serial is None:
        # The rates are a Bayesian bootstrap of the rows.
        masses = rng.gamma(between, size=(size, CANDIDATES + 1))
        # The first column is the total mass, and the others are the masses above the candidates.
        mass_above = np.cumsum(masses[:, ::-1], axis=1)[:, ::-1]
        log_rate = np.log(mass_above[:, 1:] / mass_above[:, :1])
    else:
        # Dependent rows count as fewer independent ones: for the rates, and then for the GPDs.
        weights = serial.weights()
        least_effective = np.minimum(counts, FEWEST_EFFECTIVE)
        weights_above = [weights[excess > height] for height in heights]
        effective_for_rates = counts / [
            serial.count_inflation(excess > height) for height in heights
        ]
        shares = np.array([each.sum() for each in weights_above]) / weights.mean() / rows
        log_rate = _dependent_rates(
            shares, np.maximum(effective_for_rates, least_effective), size, rng
        )
        effective_for_gpds = counts / [serial.size_inflation(excess - height) for height in heights]
        effective = np.maximum(effective_for_gpds, least_effective)
        likelihood_weights = [
            each * count / each.sum() for each, count in zip(weights_above, effective, strict=True)
        ]
    # Ties can make a candidate the same as the one below, and such a repeat gets no draws.
    candidate_weights = np.where(between[:-1] > 0, counts**COVARIATE_SETTINGS.weight_power, 0)
    chosen = allocate_draws(candidate_weights, size, rng)

    scales_and_shapes = np.empty((size, 2))
    local_shapes = np.zeros(CANDIDATES)
    for j, (height, count) in enumerate(zip(heights, counts, strict=True)):
        squared_drift = _squared_drift(counts[0] / count)
        prior = shape_prior or functools.partial(_log_prior, local_shapes[0], squared_drift)
        draw_count = int((chosen == j).sum())
        over_height = positive[positive > height] - height
        draws = sample_posterior(
            over_height, prior, draw_count + _EXTRA_DRAWS, rng, SMOOTH_NODES, likelihood_weights[j]
        )
        scales_and_shapes[chosen == j] = draws[:draw_count]
        local_shapes[j] = np.median(draws[:, 1])

    # Below its chosen candidate, each piece of a curve has the local shape, and the scale that
    # takes it to the next candidate at the drawn rate.
    # Two candidates that are the same have no such scale, and take the GPD's.
    scale, shape = scales_and_shapes.T[:, :, None]
    with np.errstate(invalid="ignore"):
        joining_scale = np.diff(heights) / exponential_to_excess(
            -np.diff(log_rate), local_shapes[:-1]
        )
    joining_scale = np.column_stack([np.where(joining_scale > 0, joining_scale, scale), scale])
    # From that candidate up, the pieces are one GPD, whose scale grows by threshold stability.
    in_gpd = np.arange(CANDIDATES) >= chosen[:, None]
    log_rate_ratio = np.take_along_axis(log_rate, chosen[:, None], axis=1) - log_rate
    log_scale = np.where(in_gpd, np.log(scale) + shape * log_rate_ratio, np.log(joining_scale))
    return TailCurves(log_rate, log_scale, np.where(in_gpd, shape, local_shapes)), counts[chosen]


def _dependent_rates(
    shares: np.ndarray, effective: np.ndarray, size: int, rng: np.random.Generator
) -> Float[np.ndarray, "size candidates"]:
    """Draw log exceedance rates that fall from each candidate threshold to the next.

    `shares` are the observed rates, and `effective` the numbers of independent exceedances that
    they are worth. Each ratio of successive rates has a beta law, chosen so that a log rate's
    variance is about (1 - share) / effective.
    """
    ratios = np.minimum(shares / np.append(1, shares[:-1]), _NEARLY_ALL)
    added_variance = np.diff(np.maximum.accumulate((1 - shares) / effective), prepend=0)
    # The log of a beta variable with mean r and n trials has a variance of about (1 - r) / (r n).
    trials = np.maximum((1 - ratios) / ratios / np.maximum(added_variance, 1e-9), FEWEST_EFFECTIVE)
    drawn = rng.beta(ratios * trials, (1 - ratios) * trials, (size, CANDIDATES))
    return np.log(np.minimum(drawn, _NEARLY_ALL)).cumsum(axis=1)


def _candidate_thresholds(
    ordered: np.ndarray, cluster_size: float
) -> tuple[np.ndarray, np.ndarray]:
    """Place the candidates among the `ordered` excesses, with counts that fall geometrically.

    Returns their heights, which start at zero and then lie midway between two values, and the
    number of excesses above each.
    """
    total = len(ordered)
    fewest, most = FEWEST_ABOVE * cluster_size, COVARIATE_SETTINGS.top_events * cluster_size
    # The highest candidate leaves a quarter of the excesses above it, within those limits.
    top_count = min(np.clip(total // 4, fewest, most), total)
    ideal_counts = np.geomspace(total, top_count, CANDIDATES)
    breaks = np.append(0, threshold_places(ordered))
    # Ties limit where a threshold can stand, so each takes the break whose count is the nearest.
    first_above = breaks[np.abs(np.log((total - breaks) / ideal_counts[:, None])).argmin(axis=1)]
    return np.where(
        first_above > 0, (ordered[first_above - 1] + ordered[first_above]) / 2, 0
    ), total - first_above


def lowest_shape_scores(
    lowest_shape: np.ndarray, count_ratio: float, shape: np.ndarray
) -> np.ndarray:
    """Return the derivative of `_log_prior` in `lowest_shape`, at each `shape` of one candidate.

    The lowest candidate has `count_ratio` times as many exceedances as this one.
    """
    drift = shape - lowest_shape
    return 5 * drift / (4 * _squared_drift(count_ratio) + drift**2)


def _squared_drift(count_ratio: float) -> float:
    """The squared scale of the shape's prior drift, as the exceedances fall by a ratio."""
    # The lowest candidate has no shape to stay near, so its drift is unlimited.
    return COVARIATE_SETTINGS.shape_drift**2 * np.log(count_ratio) or np.inf


def _log_prior(
    lowest_shape: float, squared_drift: float, scale: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """Return the log prior of a GPD's scale and shape, up to a constant.

    The prior is flat in the log scale. The shape is pulled towards its usual value, and towards
    `lowest_shape`, which is that of the lowest candidate threshold. `squared_drift` is the squared
    scale of the second pull. Both factors are Student t densities with four degrees of freedom, (1
    + t² / 4)^(−2.5), which give way to data that disagree.
    """
    from_usual = np.log1p(
        ((shape - COVARIATE_SETTINGS.usual_shape) / COVARIATE_SETTINGS.shape_spread) ** 2 / 4
    )
    return -2.5 * (from_usual + np.log1p((shape - lowest_shape) ** 2 / squared_drift / 4)) - np.log(
        scale
    )
