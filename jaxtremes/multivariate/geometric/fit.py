"""Fitting a geometric model to a table."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from jaxtremes import checks
from jaxtremes.errors import FitError, FitWarning, InputError, warn
from jaxtremes.multivariate.geometric.gauges import Gauge, read_gauge
from jaxtremes.multivariate.geometric.kernel import fit_radii, polar
from jaxtremes.multivariate.geometric.radial_threshold import fit_radial_threshold
from jaxtremes.multivariate.geometric.result import GeometricFit, radii_above
from jaxtremes.multivariate.joint.door import Clock, joint_sample
from jaxtremes.multivariate.joint.permutations import read_permutations
from jaxtremes.multivariate.joint.sample import require_exceedances
from jaxtremes.origin import remembered

_EXCEEDANCES_A_PARAMETER = 3
_MOST_PARAMETERS = 200


@remembered
def fit_geometric(
    data: Any,
    quantile: float = 0.95,
    margins: Any = "semiparametric",
    gauge: str | Gauge = "gaussian",
    *,
    exchangeable: bool = False,
    groups: Sequence[Sequence[str]] | None = None,
    columns: Sequence[str] | None = None,
    permutations: int = 2000,
    seed: int = 0,
    time: Hashable | None = None,
    per_year: float | None = None,
    window: int | str = 1,
) -> GeometricFit:
    """Fit the geometric extremes model of Wadsworth and Campbell (2024).

    On exponential margins, a row's sum given its angle is truncated gamma above a threshold.

    Args:
        data: A pandas DataFrame, a dict of columns, or a polars or Arrow table.
        quantile: The probability of that threshold, at each angle.
        margins: As for `fit_margins`, or its result.
        gauge: "gaussian", "logistic", "inverted_logistic", "asymmetric_logistic" or a `Gauge`.
        exchangeable: Whether the order of the columns does not matter. The Gaussian gauge then has
            one correlation, and probabilities are averaged over orders.
        groups: For the asymmetric gauge, the lists of columns that are extreme together: by default
            each column alone, and all at once.
        columns: Those to use; by default all.
        permutations: The most orders of the columns that an exchangeable model averages over. If
            there are more, so many are drawn.
        seed: It fixes the random draws.
        time: The column of dates, if there are several.
        per_year: How many rows make a year, which return periods need. By default the dates say.
        window: Peaks within so many rows, or within a time such as "3D", count as simultaneous.

    Returns:
        A `GeometricFit`, which answers for any box.

    Examples:
        >>> import jaxtremes as jx
        >>> flows = jx.datasets.copula("gaussian", 0.6, ["Aire", "Ouse"]).sample(3000)
        >>> round(jx.fit_geometric(flows).log_probability(above=6))
        -9
    """
    quantile = checks.probability(quantile, "quantile")
    ways = read_permutations(exchangeable, permutations, seed)
    sample = joint_sample(data, margins, columns, clock=Clock(time, per_year, window))
    search = read_gauge(gauge, groups, sample.margins.columns, exchangeable)
    expected, size = round((1 - quantile) * len(sample.values)), len(search.lower)
    require_exceedances(expected, f"would have a radius above its {quantile:g} quantile")
    if size > (room := min(expected // _EXCEEDANCES_A_PARAMETER, _MOST_PARAMETERS)):
        raise InputError(
            f"The gauge has {size:,} parameters, and {expected:,} exceedances allow {room}. Use an "
            "`exchangeable` model, fewer `columns`, or a lower `quantile`."
        )
    threshold = fit_radial_threshold(*polar(sample.exponential), quantile, exchangeable)
    rows = radii_above(sample, threshold)
    (best,) = fit_radii(search, [rows], [np.array([1.0, *start]) for start in search.starts])
    if not best.converged:
        raise FitError(
            f"The {search.name} gauge did not converge on {len(rows.radii):,} exceedances. Use a "
            "lower `quantile`, or another `gauge`."
        )
    fit = GeometricFit(sample, quantile, search, threshold, rows, best, ways)
    if best.held[1:].any():
        names = checks.listing(fit.params.index[1:][best.held[1:]])
        warn(f"The fit is on a bound for {names}. Another `gauge` may suit better.", FitWarning)
    return fit
