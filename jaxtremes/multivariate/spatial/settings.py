"""The statistical constants of `fit_spatial`.

"The tuning regions" are the regions of 40 basins in `benchmarks.joint_basins` whose centres set
constants. A "judgement" was never varied.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class SpatialSettings:
    """Which values `fit_spatial` fits, and how it weighs its models."""

    # The thresholds. The model of observed storms uses all the values above the fit's `quantile`.

    tail_probability: float = 0.1
    """By default, the share of each site's values that are above its threshold. Set on the tuning
    regions."""
    fewest_exceedances: int = 200
    """In a short record that share is raised, until a typical site has this many. A judgement."""
    largest_tail_probability: float = 0.3
    """It is raised no further than this. A judgement."""
    process_share: float = 0.1
    """The processes are conditioned on only this share of the exceedances, the highest. With few
    parameters they can afford to, and real dependence keeps weakening with the level. Set on the
    tuning regions."""
    censor_factor: float = 1.0
    """The processes see a neighbour's value only if its probability of being exceeded is under this
    many times the threshold's. Lower values, such as dry days, are censored. Set on the tuning
    regions."""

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
    scored_rarity: float = 1.0
    """A held-out extreme x is scored on the number of sites above x less this, which asks the
    models about the levels that the record only just reaches. A judgement."""
    most_observed_sites: int = 200
    """A larger network has no model of observed storms, whose refits would take too long."""


SPATIAL_SETTINGS = SpatialSettings()
