"""Plots that check a fitted tail against its data."""

from typing import TYPE_CHECKING

import numpy as np

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.multivariate.geometric.result import GeometricFit
from jaxtremes.plot._canvas import BAND, GUIDE, LINE, canvas, literal
from jaxtremes.univariate.pot import PotFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def qq(fit: PotFit | GeometricFit, level: float = 0.95, ax: "Axes | None" = None) -> "Figure":
    """QQ plot of the exceedances, each taken to the unit exponential by its own fitted law.

    The band holds each order statistic with probability `level`. It leaves out the uncertainty of
    the fit, so it errs on the wide side.
    """
    from scipy.special import betaincinv

    if not isinstance(fit, PotFit | GeometricFit):
        raise InputError(
            f"A QQ plot needs the result of `fit_pot` or `fit_geometric`, not {type(fit).__name__}."
        )
    subject = fit.response if isinstance(fit, PotFit) else "the radial threshold"
    level, residuals = checks.probability(level, "level"), np.sort(fit.residuals())
    count = len(residuals)
    ranks = np.arange(1, count + 1)
    lower, expected, upper = (
        -np.log(betaincinv(count + 1 - ranks, ranks, p))
        for p in ((1 + level) / 2, 0.5, (1 - level) / 2)
    )
    figure, ax = canvas(ax)
    ax.fill_between(expected, lower, upper, color=BAND, label=f"{100 * level:g}% pointwise band")
    ax.axline((0, 0), slope=1, color=GUIDE, linewidth=0.8)
    ax.plot(expected, residuals, ".", color=LINE, markersize=4)
    ax.set(
        xlabel="Unit exponential quantile",
        ylabel="Standardised excess",
        title=literal(f"{count:,} exceedances of {subject}"),
    )
    ax.legend(loc="upper left", frameon=False)
    return figure
