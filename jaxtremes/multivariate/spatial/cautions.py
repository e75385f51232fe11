"""The warnings of a spatial model, for answers that its record hardly supports.

They are of a threshold that few storms pass, of storms that travel between rows, of places that are
unlike the gauges, and of given values far beyond the record. Every limit here is a judgement.
"""

import math

import numpy as np
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import CheckWarning, warn
from jaxtremes.multivariate.spatial.network import Network
from jaxtremes.multivariate.spatial.rows import NetworkRows
from jaxtremes.multivariate.spatial.settings import SPATIAL_SETTINGS
from jaxtremes.records.length import LONGEST_EXTRAPOLATION
from jaxtremes.univariate.sites.surfaces import FAR_GAP, relative_gaps

# A typical site should have this many separate storms above its threshold.
_FEWEST_STORMS = 30
# Storms travel if this share of the pairs of sites are high one row apart more often than together,
# by this many standard errors.
_LAGGED_SHARE, _LAGGED_ERRORS = 0.1, 2.0
# No more sites than this are compared for that, which bounds the time.
_MOST_COMPARED = 100
# An ungauged place's size is unknown if its 95% interval reaches this factor to either side. For
# data with no natural zero it is this many GEV scales, about the step from 2 years to 50.
_UNKNOWN_FACTOR, _UNKNOWN_SCALES = 2.0, 3.5


def warn_if_few_storms(rows: NetworkRows, cluster_size: float) -> None:
    """Warn if storms, of so many rows each, are so long that few of them pass the threshold."""
    storm_count = np.median(np.sum(rows.laplace > rows.level(), axis=0)) / cluster_size
    can_be_lowered = rows.tail_probability < SPATIAL_SETTINGS.largest_tail_probability
    if storm_count < _FEWEST_STORMS and can_be_lowered:
        warn(
            f"A typical site has only about {storm_count:.0f} separate storms above its "
            f"{1 - rows.tail_probability:g} quantile, which is too few to choose a model by. Use a "
            "lower `quantile`, or a shorter `window` if there is one.",
            CheckWarning,
        )


def warn_if_storms_travel(rows: NetworkRows) -> None:
    """Warn if many sites peak a row after others, so that one storm would count as several."""
    step = math.ceil(len(rows.points) / _MOST_COMPARED)
    is_high = (rows.laplace[:, ::step] > rows.level()).astype(float)
    pairs = np.triu_indices(is_high.shape[1], k=1)
    following = is_high[:-1].T @ is_high[1:]
    together, apart = (is_high.T @ is_high)[pairs], np.maximum(following, following.T)[pairs]
    share = np.mean(apart - together > _LAGGED_ERRORS * np.sqrt(apart + together))
    if share > _LAGGED_SHARE:
        warn(
            f"Storms seem to travel: {share:.0%} of the pairs of sites are high one row apart more "
            "often than in the same row. An event is a single row, so joint events and totals will "
            "be too small for a whole storm. Give a `window` that is as long as the journey.",
            CheckWarning,
        )


def warn_of_doubtful_places(network: Network) -> None:
    """Warn of ungauged places that are far from every gauge, or whose size is all but unknown."""
    gauges, names = network.gauges, network.table.index
    margins = network.pooled_margins
    # Margins that are pooled over the map give this warning themselves.
    if margins is None or not set(gauges.places.table) <= set(margins.pooled.places):
        is_far = relative_gaps(gauges.places.points, network.places.points) > FAR_GAP
        if is_far.any():
            warn(
                f"There is no gauge anywhere near {checks.listing(names[is_far])}. Nothing "
                "supports the answers there, and their intervals may be too narrow.",
                CheckWarning,
            )
    if margins is None:
        return
    half_widths = checks.z_score(0.95) * np.sqrt(margins.posteriors.cov[:, 0, 0])
    is_logged = margins.pooled.scaling.logged
    limit = math.log(_UNKNOWN_FACTOR) if is_logged else _UNKNOWN_SCALES
    is_unknown = ~network.is_gauged & (half_widths > limit)
    if is_unknown.any():
        factor = math.exp(half_widths[is_unknown].max()) if is_logged else None
        amount = "far out" if factor is None else f"out by a factor of {factor:.1f}, either way"
        warn(
            f"The gauges say little of the size of the values at "
            f"{checks.listing(names[is_unknown])}, which may be {amount}. An event set does not "
            "show that error. Give `margins` from `fit_sites`, with a covariate that explains "
            "size, such as a catchment's area.",
            CheckWarning,
        )


def warn_of_rare_given(network: Network, exponential: Float[np.ndarray, " D"]) -> None:
    """Warn of given values that are far rarer than any in the record. Other places have NaN."""
    row_count = len(network.gauges.sample.values)
    is_beyond = exponential > math.log(LONGEST_EXTRAPOLATION * row_count)
    if is_beyond.any():
        warn(
            f"The value given for {checks.listing(network.table.index[is_beyond])} would not be "
            "expected in a record ten times as long. Check its unit. If it is right, the fields "
            "rest on the model's form more than on the data.",
            CheckWarning,
        )
