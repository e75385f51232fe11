"""The synthesis of an attribution study: one estimate from several data sets and climate models.

This is the method of World Weather Attribution (Otto and others 2024). A ratio or a percentage is
first put on a log scale. Each interval is two *half-widths*, below and above its estimate, which
are kept apart so that a skewed interval stays skewed. Independent errors add in quadrature.

1. The observed data sets share one history of weather, so their errors do not average out. Their
   estimates and half-widths are averaged, and the standard deviation of the estimates is added as a
   *representation error*.
2. The models have independent weather, so each estimate xᵢ with standard error σᵢ has the weight
   1 / (σᵢ² + τ²). The *model spread* τ is zero if χ² = Σ (xᵢ − x̄)² / (σᵢ² + τ²) is then at most
   its n − 1 degrees of freedom, and otherwise makes it equal to those. τ is added to the mean's
   error, since the real climate may differ from the models as they do from each other.
3. The two results are averaged by their precisions, and also with equal weights.

The rule for an infinite end of an interval is our own.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import FitWarning, InputError, warn
from jaxtremes.regression.summary import INTERVAL_COLUMNS

Estimates = Float[np.ndarray, "*sources 3"]
"""Each estimate, and the half-widths of its interval below and above it."""


class _Scale(NamedTuple):
    """The scale on which a quantity's errors are taken as normal."""

    forward: Callable[[np.ndarray], np.ndarray]
    back: Callable[[np.ndarray], np.ndarray]


_SCALES = {
    "probability_ratio": _Scale(np.log, np.exp),
    "intensity_change": _Scale(np.asarray, np.asarray),
    "relative_change": _Scale(lambda x: np.log1p(x / 100), lambda x: 100 * np.expm1(x)),
}


def synthesise(
    observations: Any, models: Any, quantity: str = "probability_ratio", level: float = 0.95
) -> pd.DataFrame:
    """Combine the attributions of several observed data sets and climate models into one.

    This is the synthesis of World Weather Attribution (Otto and others 2024). It allows for the
    disagreement among the data sets, and for any among the models beyond their sampling errors.

    Args:
        observations: A dict of the results of `attribute`, by name; or a frame with a row for each
            data set, and the columns estimate, lower and upper. None if there are none.
        models: The same for the climate models.
        quantity: "probability_ratio", "intensity_change", or "relative_change" in percent.
        level: The confidence level of the given intervals, and so of the result's.

    Returns:
        A frame of estimate, lower and upper, by group and source. The group "synthesis" has the
        combined "observations" and "models", and their "weighted" and "unweighted" means. Its
        `attrs` have the `representation_error` and the `model_spread`, as standard deviations: of
        the logarithm, for a ratio or a relative change.

    Examples:
        >>> import pandas as pd
        >>> import jaxtremes as jx
        >>> seen = pd.DataFrame({"estimate": [4.0], "lower": [1.0], "upper": [16.0]})
        >>> runs = pd.DataFrame({"estimate": [2, 2.2], "lower": [1, 1.1], "upper": [4, 4.4]})
        >>> jx.synthesise(seen, runs).loc["synthesis", "weighted"].round(1).tolist()
        [2.3, 1.4, 3.6]
    """
    scale = _SCALES[checks.choice(quantity, _SCALES, "quantity")]
    z_score = checks.z_score(level)
    groups = {"observations": observations, "models": models}
    tables = {
        name: _read_sources(given, name, quantity)
        for name, given in groups.items()
        if given is not None
    }
    if not tables:
        raise InputError("A synthesis needs `observations` or `models`.")
    combined, errors = {}, {}
    if "observations" in tables:
        estimates = _on_scale(tables["observations"], scale)
        error = float(np.std(estimates[:, 0], ddof=1)) if len(estimates) > 1 else 0.0
        combined["observations"] = _widened(estimates.mean(axis=0), z_score * error)
        errors["representation_error"] = error
    if "models" in tables:
        estimates = _on_scale(tables["models"], scale)
        spread = _model_spread(estimates, z_score)
        combined["models"] = _widened(_precision_mean(estimates, spread), spread)
        errors["model_spread"] = spread / z_score
    if len(combined) == 2:
        both = np.array(list(combined.values()))
        combined["weighted"] = _precision_mean(both, spread=0)
        combined["unweighted"] = _weighted_mean(both, np.ones(2))

    centre, below, above = np.array(list(combined.values())).T
    intervals = scale.back(np.column_stack([centre, centre - below, centre + above]))
    tables["synthesis"] = pd.DataFrame(intervals, list(combined), INTERVAL_COLUMNS)
    table = pd.concat(tables, names=["group", "source"])
    table.attrs = {"quantity": quantity, "level": level, **errors}
    return table


def _read_sources(given: Any, name: str, quantity: str) -> pd.DataFrame:
    """Check one group's estimates, and return them as a frame with a row for each source."""
    columns = list(INTERVAL_COLUMNS)
    try:
        if isinstance(given, Mapping):
            rows = [frame.loc[quantity, columns] for frame in given.values()]
            given = pd.DataFrame(rows, list(given), columns)
        table = pd.DataFrame(given[columns].to_numpy(float), given.index.to_flat_index(), columns)
    except (KeyError, AttributeError, TypeError, ValueError, IndexError):
        raise InputError(
            f"`{name}` must be a dict of results of `attribute` that have a row {quantity!r}, or a "
            "frame with the numbers estimate, lower and upper."
        ) from None
    if table.empty:
        raise InputError(f"`{name}` is empty. Give None if there are none.")
    estimate, lower, upper = table.to_numpy().T
    is_ordered = (lower <= estimate) & (estimate <= upper) & (lower < upper)
    if not is_ordered.all():
        raise InputError(
            f"In `{name}`, the estimate of {checks.listing(table.index[~is_ordered])} is missing, "
            "or does not lie in an interval from lower to upper."
        )
    return table


def _on_scale(table: pd.DataFrame, scale: _Scale) -> Estimates:
    """Transform the intervals. One with an infinite end is made symmetric, with a warning."""
    with np.errstate(divide="ignore", invalid="ignore"):
        centre, lower, upper = scale.forward(table.to_numpy()).T
        half_widths = np.column_stack([centre - lower, upper - centre])
    is_open = np.isinf(half_widths)
    half_widths = np.where(is_open, half_widths[:, ::-1], half_widths)
    is_usable = np.isfinite(half_widths).all(axis=1) & (half_widths > 0).all(axis=1)
    if not is_usable.all():
        raise InputError(
            f"{checks.listing(table.index[~is_usable])} cannot be weighed. An estimate must be "
            "finite, strictly inside its interval, and have one finite end; a ratio must be "
            "positive, and a relative change above -100. Leave it out, or use the intensity change."
        )
    if is_open.any():
        warn(
            f"The interval of {checks.listing(table.index[is_open.any(axis=1)])} is unbounded on "
            "one side, where it is taken to be as wide as on the other. The synthesis is then too "
            "narrow on that side.",
            FitWarning,
        )
    return np.column_stack([centre, half_widths])


def _widened(estimate: Estimates, half_width: float) -> Estimates:
    """Add an independent error, whose own interval has this `half_width`."""
    return np.append(estimate[0], np.hypot(estimate[1:], half_width))


def _weighted_mean(estimates: Estimates, weights: np.ndarray) -> Estimates:
    """The weighted mean of independent estimates."""
    terms = estimates * (weights / weights.sum())[:, None]
    return np.append(terms[:, 0].sum(), np.linalg.norm(terms[:, 1:], axis=0))


def _precision_mean(estimates: Estimates, spread: float) -> Estimates:
    """The mean by precision, where each estimate has a further error of half-width `spread`."""
    return _weighted_mean(estimates, 1 / (estimates[:, 1:].mean(axis=1) ** 2 + spread**2))


def _model_spread(estimates: Estimates, z_score: float) -> float:
    """The half-width of the further error that brings χ² down to its degrees of freedom."""
    from scipy.optimize import brentq

    centres, below, above = estimates[:, 0], estimates[:, 1], estimates[:, 2]

    def surplus(spread: float) -> float:
        deviations = centres - _precision_mean(estimates, spread)[0]
        # Each model is judged by the side of its interval that faces the mean.
        facing = np.where(deviations > 0, below, above)
        chi_squared = np.sum((z_score * deviations) ** 2 / (facing**2 + spread**2))
        return chi_squared - (len(centres) - 1)

    if len(centres) == 1 or surplus(0) <= 0:
        return 0.0
    # No deviation is above the range, so at this spread χ² is at most n / 4.
    widest = 2 * z_score * np.ptp(centres)
    return brentq(surplus, 0, widest, xtol=1e-12 * widest)
