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

_EXCEEDANCES_A_PARAMETER = 3
_MOST_PARAMETERS = 200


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
    """Fit a gamma law to the radii, on exponential margins, that exceed their angle's `quantile`.

    `gauge` is "gaussian", "logistic", "inverted_logistic", "asymmetric_logistic" or a `Gauge`. The
    asymmetric one takes the `groups` of columns that are extreme together: by default each column
    alone, and all at once. If `exchangeable`, the Gaussian gauge has one correlation, and
    probabilities are averaged as in `fit_hidden_regular_variation`.
    `time`, `per_year` and `window` are as for `fit_joint`.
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
