"""The statistical constants of `fit_tail`'s model of a year's extremes.

That model is a weighted average of a few *members*, which `fit.py` lists. One is a Weibull tail of
the *ordinary events*, which are all the local maxima of a record.

Each constant says what set it. "The tuning basins" are every second MOPEX basin, and "the tuning
records" are the generators of `benchmarks.record_laws` at seeds from 10,000 up. A "judgement" was
never varied. `python -m benchmarks ablation_records` shows what each part of the method is worth.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class RecordSettings:
    """The thresholds, weights and priors of the models of a year's extremes."""

    # The GPD of the events' peaks.

    usual_years: float = 20
    """The length of record for which `usual_peaks` and `usual_ordinary_events` are stated. Both
    grow with the square root of the years, so that a longer record has less bias as well as less
    noise. A judgement."""
    usual_peaks: float = 40
    """The number of events that the threshold aims to leave. On the tuning basins 80 score as well,
    but their intervals cover the truth less often."""
    share_of_most_events: float = 0.6
    """A threshold aims for at most this share of the largest number of events that any threshold
    gives, since near that number one event takes in a whole season. Set on the slow rivers of the
    tuning records."""
    season_contrast: float = 2.8
    """The standard errors by which a season's peaks must outrank the others' to get a GPD of their
    own. It is high because the best of 96 runs of months is taken. Set on the tuning records."""

    # The Weibull tail of the ordinary events.

    usual_ordinary_events: float = 60
    """The independent events that the Weibull likelihood is worth at most, since no real tail is
    exactly Weibull. On the tuning basins 25 to 60 score alike, and no limit is a little worse."""
    ordinary_weight: float = 1.0
    """The Weibull member's weight, beside the GPD's weight of 1. On the tuning basins 0.6 to 2
    score alike, and above 1 the intervals cover the flashy tuning river too seldom."""
    window_share: float = 0.25
    """An ordinary event is the largest value in a window on either side, whose length is this share
    of the time below the threshold that ends a storm. The best of 1/8, 1/4 and 1/2 on the tuning
    basins."""
    ordinary_share: float = 0.15
    """The share of the ordinary events that is fitted. From 0.1 to 0.25 score alike on the tuning
    basins, and the tuning records prefer the lower end."""
    fewest_ordinary_events: int = 30
    """The fewest ordinary events that are fitted. The record needs twice as many. A judgement."""
    origin_quantile: float = 0.25
    """The quantile of the rows from which events are measured, which is zero for rain. From 0 to
    0.25 score alike on the tuning basins, and a quartile is safe from one wild value."""
    rarity_spread: float = 0.25
    """The prior standard deviation of log z about its counted value, where exp(-z) is the share
    of the ordinary events that pass the threshold. From 0.1 to 0.5 score alike on the tuning
    basins."""
    heavier_limit: float = 2.5
    """The signed root of the likelihood ratio beyond which a tail is heavier than Weibull's, and
    the member is left out. From 2 to 3 score alike on the tuning basins, and simulated Pareto
    tails prefer the lower end."""
    lighter_limit: float = 4.0
    """The limit on that statistic for a tail that is lighter than Weibull's. It is looser, because
    the member then errs on the safe side. From 4 to 5 score alike on the tuning basins'
    temperatures, and simulated bounded tails prefer the lower end."""

    # The prior on the GPD's shape, from the variation v of the maxima and the bulk's shape b.
    # `prior.py` gives the formulas for its centre and its spread.

    centre_intercept: float = -0.05
    """The centre's three coefficients were fitted to the tuning basins."""
    centre_per_variation: float = 0.55
    centre_per_bulk: float = 0.35
    spread_intercept: float = 0.06
    """The spread's three coefficients were set on the tuning basins and records."""
    spread_per_variation: float = 0.15
    spread_per_bulk: float = 0.2
    bulk_share: float = 0.1
    """The share of the rows whose GPD shape is b. A judgement."""
    heaviest_bulk: float = 0.1
    """The limit b*. Where storms add up, b can be above it whatever the tail, so a larger b only
    widens the prior. Set on the tuning basins' flows."""
    edge_bulk: float = -0.5
    """For a direction of a contour, a b at or below this is itself the prior's centre. Set on
    `simulate_sea`, at seeds from 10,000 up."""
    usual_variation: float = 0.2
    """What stands in for v with fewer than `fewest_maxima`. It is typical of rain and flow."""
    fewest_maxima: int = 5
    """The whole years that are needed to estimate v. A judgement."""

    # Tables of annual maxima.

    censored: tuple[tuple[float, float], ...] = ((0.0, 0.25), (0.25, 0.15), (0.5, 0.1))
    """For each GEV of a table of maxima, the share of them that it censors, and its weight. Set on
    the tuning basins."""
    fewest_uncensored: int = 15
    """A censored GEV is left out if fewer maxima than this stay uncensored. A judgement."""


RECORD_SETTINGS = RecordSettings()
