"""The statistical constants of `fit_spatial`.

"The tuning regions" are the regions of 40 basins in `benchmarks.joint_basins` whose centres set
constants. A "judgement" was never varied.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class SpatialSettings:
    """Which values `fit_spatial` fits, and how it weighs its models."""

    # The thresholds. The model of observed storms uses all the values above the fit's `quantile`.

    exceedances: int = 300
    """By default, the threshold leaves a typical site this many values above it. Real dependence
    keeps weakening with the level, so a long record must not be fitted as low down as a short one.
    Set on 8 years of the tuning regions, and confirmed on the totals of their 56 years."""
    least_tail_probability: float = 0.015
    """The threshold is exceeded at least this share of the time, which is five days a year. That
    leaves enough storms in a record of hours, and lets common events be asked about. A
    judgement."""
    largest_tail_probability: float = 0.3
    """In a short record it is exceeded no more often than this. A judgement."""
    process_share: float = 0.1
    """The processes are conditioned on only this share of the exceedances, the highest. With few
    parameters they can afford to. Set on the tuning regions."""
    uncensored_probability: float = 0.1
    """The processes see a neighbour's value only if it is in this upper share of its own, or above
    the threshold. Lower values, such as dry days, are censored. Set on the tuning regions."""

    # The composite likelihood.

    triples: int = 2**14
    """The number of its terms, which fixes the time of a fit whatever the network's size."""
    near_share: float = 0.5
    """The share of its neighbours that are picked with a preference for the nearest. The others are
    picked from the whole network alike. A judgement."""
    prior_deviation: float = 4.0
    """The standard deviation of a normal prior on each coordinate of the search, about its start.
    It keeps a parameter finite when the data say nothing of it. A judgement."""

    # The weights and the intervals.

    time_blocks: int = 40
    """The number of stretches of time that are taken as independent. A judgement."""
    folds: int = 5
    """The number of folds that those are dealt into. A convention."""
    scored_share: float = 0.3
    """Only this share of the exceedances, the highest, is scored. Fewer would leave the choice of
    a process to chance in a small network. A judgement."""
    scored_rarity: float = 1.0
    """A held-out extreme x is scored on the number of sites above x less this, which asks the
    models about the levels that the record only just reaches. A judgement."""
    most_observed_sites: int = 200
    """A larger network has no model of observed storms, whose refits would take too long."""


SPATIAL_SETTINGS = SpatialSettings()
