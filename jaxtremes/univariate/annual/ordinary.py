"""A Weibull tail for a record's ordinary events, as one of the models that `kernel.py` averages.

This follows the simplified metastatistical method (Marra, Zoccatelli, Armon and Morin 2019). Every
local maximum is an *ordinary event*. If the larger ones are Weibull with the exponent w, then those
above a threshold u pass a level x with probability

    exp(-z ((x / u)ʷ - 1)),

where x and u are heights above a low quantile of the record. The threshold's *rarity* z is minus
the log of the share of the ordinary events that pass it. So counting the events fixes z, and w is
all that the peaks must tell. A GPD has two parameters to learn from them, which is why the Weibull
tail is steadier.

The rest is ours. z is treated as a multiple of its counted value, with a narrow prior about one. A
larger z makes the tail heavier, and Pareto in the limit, and a smaller one makes it lighter than
Weibull's. So the likelihood of that multiple also tests whether the tail is Weibull.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxtremes.distributions.exponential_scale import excess_to_exponential, exponential_to_excess
from jaxtremes.numerics.resampling import stratified_normals
from jaxtremes.univariate.annual.settings import RECORD_SETTINGS

# The logs of the multiples of the counted z at which the likelihood is found. The middle one is 0.
_LOG_MULTIPLES = np.linspace(-2.5, 2.5, 21)
# Draws are made on this finer grid, to which the likelihood is interpolated.
_FINE_LOG_MULTIPLES = np.linspace(-2.5, 2.5, 201)
# The likelihood is concave in the exponent and the start is close, so a few steps are enough.
_NEWTON_STEPS = 8
# A draw is kept as the GPD through its levels at three yearly rates, each 20 times smaller than the
# last: 1, 1/20 and 1/400, or less if the threshold itself is passed less than once a year.
_LOG_STEP = np.log(20)


class WeibullTail(NamedTuple):
    """The ordinary events above a threshold, and their likelihood for each multiple of z."""

    origin: float
    """The low quantile of the record from which heights are measured."""
    threshold: float
    values: Float[np.ndarray, " k"]
    rows: Int[np.ndarray, " k"]
    """The position of each value in the record."""
    shares: Float[np.ndarray, " k"]
    """The weight of each value. They add up to one."""
    yearly_rate: float
    """The number of ordinary events that pass the threshold in a year."""
    counted_rarity: float
    """Minus the log of the share of the ordinary events that pass the threshold: the counted z."""
    effective_count: float
    """The number of independent events that the values are worth."""
    log_likelihood: Float[np.ndarray, " multiples"]
    """The mean log likelihood of an event, at the best exponent."""
    log_exponent: Float[np.ndarray, " multiples"]
    """The log of the best exponent."""
    information: Float[np.ndarray, " multiples"]
    """One event's observed information on the log exponent."""

    @property
    def departure(self) -> float:
        """The signed root of the likelihood ratio against Weibull's tail. Positive is heavier."""
        at_counted_rarity = self.log_likelihood[len(_LOG_MULTIPLES) // 2]
        best = self.log_likelihood.argmax()
        deviance = 2 * len(self.values) * (self.log_likelihood[best] - at_counted_rarity)
        return float(np.sign(_LOG_MULTIPLES[best]) * np.sqrt(deviance))

    def draw(self, size: int, rng: np.random.Generator) -> Float[np.ndarray, "3 size"]:
        """Posterior draws of a GPD's log yearly rate, scale and shape, as three rows."""
        return self.as_gpd(self.parameter_draws(size, rng))

    def parameter_draws(self, size: int, rng: np.random.Generator) -> Float[np.ndarray, "3 size"]:
        """Posterior draws of the log multiple of z, the exponent and the log yearly rate."""
        log_density = self.effective_count * np.interp(
            _FINE_LOG_MULTIPLES, _LOG_MULTIPLES, self.log_likelihood - self.log_likelihood.max()
        )
        log_density -= (_FINE_LOG_MULTIPLES / RECORD_SETTINGS.rarity_spread) ** 2 / 2
        masses = np.exp(log_density - log_density.max())
        # The multiples of z are drawn by inverting their posterior at evenly spread probabilities.
        probabilities = (rng.permutation(size) + 0.5) / size
        log_multiples = np.interp(
            probabilities * masses.sum(), np.cumsum(masses) - masses / 2, _FINE_LOG_MULTIPLES
        )

        # Given z, the log exponent is close to normal, and so is the log of the rate.
        centre = np.interp(log_multiples, _LOG_MULTIPLES, self.log_exponent)
        information = self.effective_count * np.interp(
            log_multiples, _LOG_MULTIPLES, self.information
        )
        exponent = np.exp(centre + stratified_normals(size, rng) / np.sqrt(information))
        log_rate_errors = stratified_normals(size, rng) / np.sqrt(self.effective_count)
        return np.array([log_multiples, exponent, np.log(self.yearly_rate) + log_rate_errors])

    def weight_scores(
        self, draws: Float[np.ndarray, "3 size"]
    ) -> tuple[Float[np.ndarray, "k size"], Float[np.ndarray, " size"]]:
        """Differentiate the log posterior at some `parameter_draws`, with `effective_count` held.

        The first derivative is in the log weight of each value. The second is in the log length of
        the record, with which the number of all the ordinary events grows.
        """
        log_multiples, exponent, log_rate = draws
        rarity = self.counted_rarity * np.exp(log_multiples)
        log_heights = np.log((self.values - self.origin) / (self.threshold - self.origin))
        log_powers = np.outer(log_heights, exponent)
        # The terms that all the values share are left out, since the mean is subtracted.
        logs = log_powers - rarity * np.exp(log_powers)
        of_sizes = self.effective_count * (logs - self.shares @ logs)
        # The log rate and the log of z have normal laws, whose centres the count of values moves.
        of_rate = self.effective_count * (log_rate - np.log(self.yearly_rate))
        of_rarity = log_multiples / RECORD_SETTINGS.rarity_spread**2 / self.counted_rarity
        of_count = of_rate - of_rarity
        return self.shares[:, None] * (of_sizes + of_count), -of_count

    def as_gpd(self, draws: Float[np.ndarray, "3 size"]) -> Float[np.ndarray, "3 size"]:
        """The log yearly rate, scale and shape of the GPD for each of some `parameter_draws`."""
        log_multiples, exponent, log_rate = draws
        # Each of three levels is exceeded exp(extra rarity) times less often than the threshold.
        extra_rarities = np.maximum(log_rate, 0) + _LOG_STEP * np.arange(3)[:, None]
        height_ratios = (1 + extra_rarities / (self.counted_rarity * np.exp(log_multiples))) ** (
            1 / exponent
        )
        excesses = (self.threshold - self.origin) * (height_ratios - 1)
        return _gpd_through(excesses, first_log_rate=log_rate - extra_rarities[0])


def fit_weibull_tail(
    values: Float[np.ndarray, " n"], weights: Float[np.ndarray, " n"], years: float, run: float
) -> WeibullTail | None:
    """The Weibull tail of a record, or None if its events are too few or have another tail.

    The values are in order of time, and span `years`. Their `weights` make up for months that were
    observed less often. `run` is the number of time steps below a threshold that ends a storm, or
    zero if the values do not cluster.
    """
    origin = float(np.quantile(values, RECORD_SETTINGS.origin_quantile))
    window = max(round(RECORD_SETTINGS.window_share * run), 1) if run else 0
    events = local_maxima(values, window)
    events = events[values[events] > origin]
    if len(events) < 2 * RECORD_SETTINGS.fewest_ordinary_events:
        return None
    desired_count = max(
        int(RECORD_SETTINGS.ordinary_share * len(events)), RECORD_SETTINGS.fewest_ordinary_events
    )
    highest_left_out = np.sort(values[events])[-desired_count - 1]
    top = events[values[events] > highest_left_out]
    # Rounding may leave few above the tie at the threshold, or none that differ.
    if len(top) < desired_count / 2 or np.ptp(values[top]) == 0:
        return None

    threshold = float(highest_left_out + values[top].min()) / 2
    weighted_count = weights[top].sum()
    rarity = float(np.log(weights[events].sum() / weighted_count))
    max_effective_count = RECORD_SETTINGS.usual_ordinary_events * np.sqrt(
        years / RECORD_SETTINGS.usual_years
    )
    effective_count = min(weighted_count**2 / np.sum(weights[top] ** 2), max_effective_count)
    log_heights = np.log((values[top] - origin) / (threshold - origin))
    shares = weights[top] / weighted_count
    profile = _profile(log_heights, shares, rarity * np.exp(_LOG_MULTIPLES))
    log_likelihood, log_exponent, information = profile
    tail = WeibullTail(
        origin=origin,
        threshold=threshold,
        values=values[top],
        rows=top,
        shares=shares,
        yearly_rate=weighted_count / years,
        counted_rarity=rarity,
        effective_count=effective_count,
        log_likelihood=log_likelihood,
        log_exponent=log_exponent,
        information=information,
    )
    is_weibull = -RECORD_SETTINGS.lighter_limit < tail.departure < RECORD_SETTINGS.heavier_limit
    return tail if is_weibull else None


def local_maxima(values: Float[np.ndarray, " n"], steps: int) -> Int[np.ndarray, " events"]:
    """The indices of the values that are largest within `steps` either way. A tie counts once."""
    from scipy.ndimage import maximum_filter1d

    indices = np.flatnonzero(values == maximum_filter1d(values, 2 * steps + 1))
    return indices[np.diff(indices, prepend=-np.inf) > steps]


def _profile(
    log_heights: Float[np.ndarray, " k"],
    shares: Float[np.ndarray, " k"],
    rarities: Float[np.ndarray, " multiples"],
) -> Float[np.ndarray, "3 multiples"]:
    """The Weibull likelihood, maximised over the exponent at each of the threshold's `rarities`.

    `log_heights` is log(x / u) for each event, and `shares` are weights that add up to one. The
    result's rows are the mean log likelihood, the best log exponent, and one event's information on
    that log exponent.
    """
    mean = shares @ log_heights
    # This start is right if z ((x / u)ʷ - 1) is near its mean of one. The limit keeps (x / u)ʷ
    # below e⁶ for a wild value, since Newton's steps are short where one power dominates.
    exponent = np.minimum(np.log1p(1 / rarities) / mean, 6 / log_heights.max())
    for _ in range(_NEWTON_STEPS):
        powers = rarities[:, None] * np.exp(np.outer(exponent, log_heights))
        slope = 1 / exponent + mean - powers @ (shares * log_heights)
        curvature = 1 / exponent**2 + powers @ (shares * log_heights**2)
        # The step is taken in the log, which keeps the exponent positive, and is limited for
        # safety.
        exponent *= np.exp(np.clip(slope / curvature / exponent, -0.5, 0.5))
    hazards = rarities * (np.expm1(np.outer(exponent, log_heights)) @ shares)
    log_likelihood = np.log(exponent * rarities) + exponent * mean - hazards
    return np.array([log_likelihood, np.log(exponent), curvature * exponent**2])


def _gpd_through(
    excesses: Float[np.ndarray, "3 size"], first_log_rate: Float[np.ndarray, " size"]
) -> Float[np.ndarray, "3 size"]:
    """The log rate, scale and shape at the threshold of the GPD through three levels above it.

    The first level is exceeded at the log yearly rate `first_log_rate`, which falls by `_LOG_STEP`
    from each level to the next. From 1 to 1,000 years such a GPD is within about 1% of the Weibull
    tail, so these draws can be treated like those of the other models in the average.
    """
    first_excess = excesses[0]
    first_rise, second_rise = np.diff(excesses, axis=0)
    shape = np.log(second_rise / first_rise) / _LOG_STEP
    # This is the scale above the first level. The GPD is then continued down to the threshold.
    scale = first_rise / exponential_to_excess(_LOG_STEP, shape)
    log_rate = first_log_rate - excess_to_exponential(-first_excess / scale, shape)
    return np.array([log_rate, scale - shape * first_excess, shape])
