"""Plots that check a fitted tail against its data."""

from typing import TYPE_CHECKING

import numpy as np

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.multivariate.geometric.result import GeometricFit
from jaxtremes.plot.canvas import BAND, GUIDE, LINE, canvas, literal, panels
from jaxtremes.plot.return_periods import return_levels
from jaxtremes.univariate.annual.result import AnnualTail
from jaxtremes.univariate.automatic.result import TailFit
from jaxtremes.univariate.lmoments.answers import YearTail
from jaxtremes.univariate.maxima.result import MaximaFit
from jaxtremes.univariate.pot.result import PotFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def qq(
    fit: PotFit | MaximaFit | TailFit | AnnualTail | YearTail | GeometricFit,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Figure":
    """QQ plot of the exceedances, each taken to the unit exponential by its own fitted law.

    The band holds each order statistic with probability `level`. It leaves out the uncertainty of
    the fit, so it errs on the wide side.
    """
    from scipy.special import betaincinv

    if not isinstance(fit, PotFit | MaximaFit | TailFit | AnnualTail | YearTail | GeometricFit):
        raise InputError(
            "A QQ plot needs `fit_tail`, `fit_pot`, `fit_maxima`, `fit_lmoments` or "
            f"`fit_geometric`, not {type(fit).__name__}."
        )
    subject = "the radial threshold" if isinstance(fit, GeometricFit) else fit.response
    kind = "blocks" if isinstance(fit, MaximaFit | AnnualTail | YearTail) else "exceedances"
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
        ylabel="Standardised value",
        title=literal(f"{count:,} {kind} of {subject}"),
    )
    ax.legend(loc="upper left", frameon=False)
    return figure


def diagnostics(
    fit: PotFit | MaximaFit | TailFit | AnnualTail | YearTail, level: float = 0.95
) -> "Figure":
    """QQ, probabilities, residuals in order, and return levels if `per_year` is known."""
    if not isinstance(fit, PotFit | MaximaFit | TailFit | AnnualTail | YearTail):
        raise InputError(
            "Diagnostics need `fit_tail`, `fit_pot`, `fit_maxima` or `fit_lmoments`, not "
            f"{type(fit).__name__}."
        )
    figure, (quantiles, shares, order, last) = panels(2, 2, (5.2, 3.9))
    qq(fit, level, quantiles)
    residuals = fit.residuals().to_numpy()
    ranks = np.arange(1, len(residuals) + 1)
    shares.axline((0, 0), slope=1, color=GUIDE, linewidth=0.8)
    shares.plot(
        ranks / (len(ranks) + 1), -np.expm1(-np.sort(residuals)), ".", color=LINE, markersize=4
    )
    shares.set(xlabel="Empirical probability", ylabel="Model probability")
    order.plot(ranks, residuals, ".", color=LINE, markersize=4)
    order.axhline(1, color=GUIDE, linewidth=0.8)
    order.set(xlabel="Order in the table", ylabel="Standardised value")
    if fit.per_year is not None:
        return_levels(fit, level=level, ax=last)
        return figure
    last.hist(residuals, "auto", density=True, color=BAND)
    grid = np.linspace(0, residuals.max())
    last.plot(grid, np.exp(-grid), color=LINE)
    last.set(xlabel="Standardised value", ylabel="Density")
    return figure
