"""From a table of maxima by duration to the kernel's search, and from its points to a model."""

import numpy as np
from jaxtyping import Float

from jaxtremes.errors import FitError, FitWarning, warn
from jaxtremes.numerics.batching import in_batches, pad_to, round_up
from jaxtremes.numerics.optimum import Optimum
from jaxtremes.numerics.pytrees import item
from jaxtremes.numerics.resampling import bootstrap_weights
from jaxtremes.regression.family import GEV
from jaxtremes.univariate.durations.kernel import Search, fit_each, scaled

# A mean falls no faster than one over the duration, or a longer one would hold less in all.
_EXPONENTS = {1: (0, 1), -1: (-3, 0)}
_LONGEST_OFFSET = 10
_AT_ONCE, _YEAR_STEP = 32, 16
_MOST_FAILURES = 0.02


def search_of(values: Float[np.ndarray, "years durations"], hours: np.ndarray, sign: int) -> Search:
    """`values` are not negated. Zeros have no weight, as they are counted apart."""
    used = values > 0
    unit = np.exp(np.log(values[used]).mean())
    reach = np.log1p(_LONGEST_OFFSET * hours.max() / hours.min())
    free = used.any(axis=0).sum()
    bounds = [(-np.inf, np.inf), (-np.inf, np.inf), (-1, 3)]
    bounds += [_EXPONENTS[sign] if free > 1 else (0, 0), (0, reach if free > 2 else 0)]
    size = round_up(len(values), _YEAR_STEP)
    relative = np.where(used, values / unit, 1)
    arrays = relative if sign > 0 else -np.log10(relative), used.astype(float)
    padded, weights = (pad_to(each.T, size, 1, 0) for each in arrays)
    return Search(padded, weights, hours, unit, np.bool_(sign < 0), np.array(bounds).T)


def best_fit(search: Search) -> Optimum:
    """The better of two starts: a power law through the means, and one with a long offset."""
    used, optima = search.weights > 0, []
    durations, values = np.nonzero(used)[0], search.values[used]
    sizes = -np.log(10) * values if search.logged else np.log(values)
    for reach in np.unique([0, search.bounds[1, 4] / 3]):
        gain, offset = search.curve(1, reach)
        logs = gain * np.log((search.hours + offset) / (search.middle + offset))[durations]
        slope = np.polyfit(logs, sizes, 1)[0] if np.ptp(logs) else 0
        exponent = np.clip(-slope, *search.bounds[:, 3])
        start = GEV.starting_predictors(scaled(values, 0, exponent * logs, search.logged)[0])
        optima.append(
            item(_fit(search, np.ones((1, used.shape[1])), np.append(start, [exponent, reach])), 0)
        )
    if not (found := [each for each in optima if each.converged]):
        raise FitError(
            "The fit across durations did not converge. The usual causes are many tied values, and "
            "too few years. Use fewer `durations`, or fit each by `fit_lmoments`."
        )
    return max(found, key=lambda each: float(each.loglik))


def refits(
    search: Search, point: np.ndarray, years: int, size: int, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "fits 5"], Float[np.ndarray, "fits years"]]:
    """The points for whole years drawn with replacement, and how often each year was."""
    counts = bootstrap_weights(rng, years, size)
    found = _fit(search, counts, point)
    if (failed := int((~found.converged).sum())) == size:
        raise FitError("No resample of the years could be fitted. Use a longer record.")
    if failed > _MOST_FAILURES * size:
        warn(f"{failed:,} of {size:,} bootstrap refits failed, and were left out.", FitWarning)
    return found.point[found.converged], counts[found.converged]


def zero_shares(
    values: Float[np.ndarray, "years durations"],
    counts: Float[np.ndarray, "*fits years"],
    sign: int,
) -> Float[np.ndarray, "durations *fits"]:
    """Gaps aside, a longer duration has no more minima of zero, and no fewer maxima."""
    shares = (counts @ (values == 0) / np.maximum(counts @ ~np.isnan(values), 1)).T
    return (np.minimum if sign < 0 else np.maximum).accumulate(shares)


def _fit(search: Search, counts: np.ndarray, start: np.ndarray) -> Optimum:
    counts = pad_to(counts, search.values.shape[1], 1, 0)
    # One program serves the fit and its refits.
    return in_batches(
        lambda batch: fit_each(search, batch, start), counts.__getitem__, len(counts), _AT_ONCE
    )
