"""Plots that check a fitted joint model."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.multivariate.conditional.result import ConditionalFit
from jaxtremes.multivariate.geometric.result import GeometricFit
from jaxtremes.plot.canvas import ALERT, GUIDE, LINE, canvas, literal, panels, require
from jaxtremes.tables.names import known_column

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 24
_BINS = 6
_DIRECTIONS = 81
_TRIALS = np.linspace(0, 1.3, 40) ** 2


def residuals(fit: ConditionalFit) -> "Figure":
    """Draw residuals against the conditioning value, with binned 10%, 50% and 90% quantiles.

    The lines are level where the model holds. An exchangeable model has one panel.

    Args:
        fit: The result of `fit_conditional`.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import jaxtremes as jx
        >>> flows = jx.datasets.copula("gaussian", 0.6, ["Aire", "Ouse"]).sample(3000)
        >>> jx.plot.residuals(jx.fit_conditional(flows)).savefig("residuals.png")
    """
    require(fit, ConditionalFit, "fit_conditional")
    table = fit.residuals()
    titles = table["column"] + " given " + table["given"]
    parts = [("All pairs", table)]
    if not fit.setup.exchangeable:
        parts = list(table.groupby(titles.to_numpy(), sort=False))
    if len(parts) > _MOST_PANELS:
        raise InputError(f"{len(parts)} pairs are too many to show. Plot `fit.given(column)`.")
    across = min(len(parts), 3)
    figure, axes = panels(math.ceil(len(parts) / across), across, (4.2, 3.4))
    for (title, part), ax in zip(parts, axes, strict=False):
        ax.scatter(part["x"], part["residual"], 5, LINE, alpha=0.3, linewidths=0, rasterized=True)
        bins = part.groupby((part["x"].rank().to_numpy() - 1) * _BINS // len(part))
        for share in (0.1, 0.5, 0.9):
            ax.plot(bins["x"].median(), bins["residual"].quantile(share), color=ALERT)
        ax.set(title=literal(title), xlabel="Conditioning value (Laplace)", ylabel="Residual")
    for ax in axes[len(parts) :]:
        ax.set_axis_off()
    return figure


def limit_set(
    fit: GeometricFit, columns: Sequence[str] | None = None, ax: "Axes | None" = None
) -> "Figure":
    """Draw the fitted limit set's shadow on two columns, over the exponential data / log n.

    Args:
        fit: The result of `fit_geometric`.
        columns: The two to draw; by default the first two.
        ax: Matplotlib axes to draw on; by default a new figure's.

    Returns:
        The Matplotlib figure.

    Examples:
        >>> import jaxtremes as jx
        >>> flows = jx.datasets.copula("gaussian", 0.6, ["Aire", "Ouse"]).sample(3000)
        >>> jx.plot.limit_set(jx.fit_geometric(flows)).savefig("limit.png")
    """
    require(fit, GeometricFit, "fit_geometric")
    names = fit.columns[:2] if columns is None else checks.several(columns, "columns")
    pair = [fit.columns.index(known_column(n, fit.columns, "the model")) for n in names]
    if len(set(pair)) != 2 or len(pair) != 2:
        raise InputError("`columns` must name two different columns.")
    figure, ax = canvas(ax)
    cloud = fit.data.exponential[:, pair] / math.log(fit.nobs)
    ax.scatter(cloud[:, 0], cloud[:, 1], s=4, c=LINE, alpha=0.3, linewidths=0, rasterized=True)
    ax.plot(*_shadow(fit, pair).T, color=ALERT)
    ax.plot([0, 1, 1], [1, 1, 0], color=GUIDE, linewidth=0.8, linestyle=":")
    ax.set(xlabel=literal(str(names[0])), ylabel=literal(str(names[1])), aspect="equal")
    ax.set_title(f"Limit set of the {fit.search.name} gauge")
    return figure


def _shadow(fit: GeometricFit, pair: list[int]) -> np.ndarray:
    """The gauge of two columns is its least over the others: together, and then one at a time."""
    shares = np.sin(np.linspace(0, math.pi / 2, _DIRECTIONS)) ** 2
    points = np.zeros((_DIRECTIONS, len(fit.columns)))
    points[:, pair] = np.column_stack([shares, 1 - shares])
    others = np.setdiff1d(range(len(fit.columns)), pair)
    for moved in [others, *np.tile(others, 3)[:, None]]:
        trials = np.repeat(points[None], len(_TRIALS) + 3, axis=0)
        values = np.vstack([np.outer(_TRIALS, np.ones(_DIRECTIONS)), shares, 1 - shares])
        trials[1:, :, moved] = values[..., None]
        points = trials[fit.gauge(trials).argmin(axis=0), np.arange(_DIRECTIONS)]
    return points[:, pair] / fit.gauge(points)[:, None]
